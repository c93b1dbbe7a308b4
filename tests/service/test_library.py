import configparser
import os

from stream.lsl.library import confine_to_this_machine


def test_local_replaces_a_labs_configuration_but_keeps_its_session(monkeypatch, tmp_path):
    """Only the files are looked at: liblsl never reads the lab's."""
    lab = tmp_path / "lab.cfg"
    lab.write_text("[lab]\nKnownPeers = {amplifier.invalid}\nSessionID = room 2\n")
    monkeypatch.setenv("LSLAPICFG", str(lab))
    confine_to_this_machine()
    config = configparser.ConfigParser()
    config.read(os.environ["LSLAPICFG"])
    assert dict(config["lab"]) == {"knownpeers": "{127.0.0.1}", "sessionid": "room 2"}
    assert config["multicast"]["ResolveScope"] == "machine"


def test_local_keeps_a_configuration_that_is_confined_already():
    before = os.environ["LSLAPICFG"]
    confine_to_this_machine()
    assert os.environ["LSLAPICFG"] == before

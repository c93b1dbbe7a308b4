"""The OSC output, received on this machine."""

import errno
import socket
import struct

import pytest
from pythonosc.osc_message import OscMessage
from pythonosc.osc_packet import OscPacket

from realtime_cpd.errors import InputError
from realtime_cpd.results import Feedback, HopResult
from stream.config.settings_file import load_settings
from stream.sinks.lsl_results import FEATURES
from stream.sinks.osc import OscSender
from stream.sinks.run_folder import read_run
from tests.helpers import TIMEOUT_S, running
from tests.service.rig import STIM_HZ


@pytest.fixture
def receiver():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(TIMEOUT_S)
        yield udp


# With one stimulus, the further tags are not sent.
NAMES = ("time", *FEATURES[: FEATURES.index("tag2_stim_hz")])


def next_bundle(receiver):
    messages = (timed.message for timed in OscPacket(receiver.recv(1 << 16)).messages)
    return {message.address: message.params[0] for message in messages}


def test_a_replay_sends_the_values_of_each_window_and_then_its_end(
    recording, receiver, rtcpd_command, tmp_path
):
    (tmp_path / "lab.toml").write_text(f"[output]\nosc = {receiver.getsockname()[1]}")
    options = ["--config", "lab.toml", "--speed", 8, "--duration", 10, "--hop", 0.25, "--out", "run"]
    with running([*rtcpd_command, "replay", recording, "--headless", *options], cwd=tmp_path) as replay:
        bundles = list(iter(lambda: next_bundle(receiver), {"/rtcpd/end": 1.0}))
        assert "as OSC to 127.0.0.1" in replay.communicate(timeout=TIMEOUT_S)[0]
    windows = list(read_run(tmp_path / "run").windows())
    assert list(bundles[0]) == [f"/rtcpd/{name}" for name in NAMES]
    for bundle, window in zip(bundles, windows, strict=True):
        assert bundle["/rtcpd/time"] == pytest.approx(window["time"])
        assert bundle["/rtcpd/alpha"] == pytest.approx(window["feedback"]["alpha"], rel=1e-5)
        assert bundle["/rtcpd/entrained"] == (window["state"] == "entrained")
    assert (bundles[-1]["/rtcpd/entrained"], bundles[-1]["/rtcpd/stim_hz"]) == (1, STIM_HZ)


def test_the_bytes_follow_the_specification_whatever_the_prefix(receiver):
    sender = OscSender(f"127.0.0.1:{receiver.getsockname()[1]}", "lab #2")
    sender.publish(HopResult(1.5, None, "none", feedback=Feedback(alpha=1e300)))
    sender.close()
    message = b"/lab__2/time\0\0\0\0,f\0\0" + struct.pack(">f", 1.5)
    assert receiver.recv(1 << 16).startswith(b"#bundle\0" + struct.pack(">qi", 1, len(message)) + message)


def test_a_network_that_fails_gives_one_warning(receiver, monkeypatch):
    def unreachable(*_):
        raise OSError(errno.ENETUNREACH, "Network is unreachable")

    monkeypatch.setattr(socket.socket, "sendto", unreachable)
    sender = OscSender(f"127.0.0.1:{receiver.getsockname()[1]}", "rtcpd")
    for time_s in (1.0, 2.0):
        sender.publish(HopResult(time_s, None, "none"))
    sender.close()
    (warning,) = sender.take_warnings()
    assert "Network is unreachable" in warning


def test_an_unknown_computer_is_refused(monkeypatch):
    def unknown(_):
        raise socket.gaierror

    monkeypatch.setattr(socket, "gethostbyname", unknown)
    with pytest.raises(InputError, match="no computer is known as studio"):
        OscSender("studio:9000", "rtcpd")


@pytest.mark.parametrize("target", ["studio", "studio:", "studio:0", "studio:70000", "osc://studio:9000", ""])
def test_it_is_off_by_default_and_a_target_needs_its_port(target):
    assert load_settings().output.osc is None
    with pytest.raises(InputError, match="HOST:PORT"):
        load_settings(osc=target)


def test_without_bundles_each_packet_is_one_message(receiver):
    sender = OscSender(f"127.0.0.1:{receiver.getsockname()[1]}", "rtcpd", unbundled=True)
    sender.publish(HopResult(5.0, 12.0, "none"))
    sender.close()
    messages = [OscMessage(receiver.recv(1 << 16)) for _ in range(len(NAMES) + 1)]
    assert [m.address for m in messages] == [f"/rtcpd/{name}" for name in (*NAMES, "end")]
    assert messages[3].params == [12.0]

import json

import mne
import numpy as np
import pylsl

from stream.lsl.outlets import Outlet, marker_spec
from stream.simulator.faults import Faults
from stream.simulator.publisher import start_simulator
from stream.simulator.scenario import Scenario
from stream.simulator.traits import Traits


def open_inlet(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
    inlet.open_stream(30)
    return inlet


def pull(inlet, count):
    samples, stamps = inlet.pull_chunk(30, count)
    return np.array(samples), np.array(stamps)


def test_a_client_gets_the_seeded_samples_from_the_first_and_the_sender_comes_back():
    scenario = Scenario(
        "eeg4", 5, name="published", marker_style="none", faults={"eeg": Faults(outages=((1, 0.2),))}
    )
    with start_simulator(scenario, wait_for_consumers=True) as simulator:
        inlet = open_inlet("published-eeg")
        first_uid = inlet.info(30).uid()
        samples, stamps = pull(inlet, 64)
        np.testing.assert_allclose(samples, scenario.participant().advance(0.25)[0], atol=1e-3)
        np.testing.assert_allclose(stamps - simulator.wait_until("begun"), np.arange(64) / 256, atol=1e-6)
        assert pylsl.resolve_bypred(f"name='published-eeg' and uid!='{first_uid}'", timeout=30)
    assert not simulator.is_alive()


def test_the_participant_follows_a_marker_stream():
    markers = Outlet(marker_spec("followed"))
    scenario = Scenario("eeg1", traits=Traits(response_gain=100), name="following", follow="followed")
    with start_simulator(scenario) as simulator:
        simulator.wait_until("following")
        inlet = open_inlet("following-eeg")
        markers.push_sample(["not JSON"])
        markers.push_sample([json.dumps({"event": "stim_on", "stim_hz": 15})])
        samples, _ = pull(inlet, 500)
    assert np.abs(np.fft.rfft(samples[250:, 0])).argmax() == 15


def test_the_command_writes_a_recording_and_never_overwrites(rtcpd, tmp_path):
    arguments = ["simulate", "--preset=eeg8", "--stim-freq=13", "--trait=response_gain=5", "--out=run"]
    assert rtcpd(*arguments).returncode == 0
    raw = mne.io.read_raw_fif(tmp_path / "run/sim_raw.fif", verbose="error")
    onset, duration, stim_hz = np.loadtxt(tmp_path / "run/sim_events.tsv", skiprows=1)[0]
    freqs = np.fft.rfftfreq(750, 1 / 250)
    spectrum = np.abs(np.fft.rfft(raw.get_data("Oz", tmin=onset, tmax=onset + 3)[0]))
    assert (freqs[spectrum.argmax()], stim_hz, round(duration * 13)) == (13, 13, 40)
    truth = json.loads((tmp_path / "run/sim_truth.json").read_text())
    assert next(flicker["onset_s"] for flicker in truth["flickers"]) == onset
    again = rtcpd(*arguments)
    assert again.returncode == 2
    assert "exists already" in again.stderr

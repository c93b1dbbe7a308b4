"""`rtcpd demo`, `run` and `streams` as users start them, against other processes and other LSL programs."""

import itertools
import json
import os
import signal
import sys
import time
from contextlib import closing
from pathlib import Path

import mne
import numpy as np
import psutil
import pytest
import pyxdf

from realtime_cpd.errors import InputError
from realtime_cpd.live.engine import Engine, compile_kernels
from stream.config.settings import Settings
from stream.config.settings_file import load_settings
from stream.feed.messages import Health
from stream.inputs.live import LslSource
from stream.lsl.library import load_pylsl, local_clock
from stream.lsl.outlets import Outlet
from stream.service.api import listen
from stream.simulator.publisher import start_simulator
from stream.sinks.lsl_results import END_CODE, FEATURES, STATE_CODES
from stream.sinks.run_folder import WINDOWS, read_lines, read_run
from stream.source import RawChannel, StreamSpec
from tests.helpers import TIMEOUT_S, running, wait_for
from tests.service.rig import STIM_HZ, Rig, scenario_of

EXAMPLE = Path(__file__).parents[2] / "examples" / "follow_markers.py"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    compile_kernels()


def eeg_outlet(name, source_id="", sfreq=100.0):
    return Outlet(StreamSpec(name, "EEG", sfreq, (RawChannel("O1"), RawChannel("O2")), False, source_id))


def states(folder):
    return [window["state"] for window in read_lines(folder / WINDOWS)]


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


@posix_only
def test_the_demo_reaches_another_process_from_first_marker_to_last_and_ends_on_ctrl_c(
    rtcpd_command, tmp_path
):
    for name in ("stream.py", "gui.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    command = [*rtcpd_command, "demo", "--preset", "small", "--window", 3, "--out", "demo"]
    with (
        closing(eeg_outlet("a rival")),
        running([sys.executable, EXAMPLE]) as client,
        running(command, cwd=tmp_path, start_new_session=True) as demo,
    ):
        wait_for(lambda: "entrained" in (seen := states(tmp_path / "demo")) and seen[-1] != "entrained")
        children = psutil.Process(demo.pid).children(recursive=True)
        os.killpg(demo.pid, signal.SIGINT)
        output, _ = demo.communicate(timeout=TIMEOUT_S)
        heard, _ = client.communicate(timeout=TIMEOUT_S)
    assert demo.returncode == 0 and "Traceback" not in output, output
    assert children and have_ended(children)
    run = read_run(tmp_path / "demo")
    assert run.complete and set(next(run.windows())["residual"]) == {"eeg", "mag"}
    changes = [
        next(same) for _, same in itertools.groupby(run.windows(), lambda w: (w["state"], w["stim_hz"]))
    ]
    expected = [(window["time"], window["state"]) for window in changes] + [
        (list(run.windows())[-1]["time"], "end")
    ]
    assert [(float(line.split()[0]), line.split()[2]) for line in heard.splitlines()[1:]] == expected
    assert all(window["time"] > 5 for window in run.windows() if window["state"] == "entrained")


def test_a_killed_sender_is_taken_up_again_and_a_killed_service_leaves_its_recording(rtcpd_command, tmp_path):
    scenario = scenario_of("crash", onset_s=0.5)
    command = [*rtcpd_command, "run", "--headless", "--window", 2, "--out", tmp_path]
    with running(command) as run:
        with start_simulator(scenario, wait_for_consumers=True) as first:
            wait_for(lambda: "entrained" in states(tmp_path))
            first.kill()
        wait_for(lambda: states(tmp_path)[-1] == "gap")
        with start_simulator(scenario, wait_for_consumers=True):
            wait_for(lambda: states(tmp_path)[-1] == "entrained")
            (service,) = psutil.Process(run.pid).children()
            service.kill()
            killed_at = local_clock()
        output, _ = run.communicate(timeout=TIMEOUT_S)
    assert run.returncode == 2 and "ended unexpectedly" in output
    assert (
        output.index("Reading crash-eeg")
        < output.index("crash-eeg is lost")
        < output.index("crash-eeg is back")
    )
    (eeg, markers), _ = pyxdf.load_xdf(tmp_path / "raw.xdf", dejitter_timestamps=False)
    assert killed_at - eeg["time_stamps"][-1] < 1
    assert len(markers["time_stamps"]) == 2
    assert not read_run(tmp_path).complete


def test_children_end_and_complete_their_files_when_the_parent_is_killed(rtcpd_command, tmp_path):
    command = [*rtcpd_command, "demo", "--headless", "--preset", "eeg1", "--window", 1, "--out", tmp_path]
    with running(command) as demo:
        wait_for(lambda: states(tmp_path))
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.kill()
        wait_for(lambda: have_ended(children))
    assert len(children) == 2
    assert read_run(tmp_path).complete


@pytest.mark.filterwarnings("ignore")
def test_mne_lsl_drives_the_run_and_reads_its_features_and_codes(recording, rtcpd_command, tmp_path):
    mne_lsl = pytest.importorskip("mne_lsl")
    command = [*rtcpd_command, "run", "--headless", "--stim-freq", STIM_HZ, "--window", 2, "--duration", 5]
    with running([*command, "--out", tmp_path]) as run:
        features = mne_lsl.stream.StreamLSL(10, name="rtcpd-features").connect(timeout=TIMEOUT_S)
        codes = mne_lsl.stream.StreamLSL(100, name="rtcpd-codes").connect(timeout=TIMEOUT_S)
        raw = mne.io.read_raw_fif(recording, preload=True, verbose=False).crop(5).set_annotations(None)
        with mne_lsl.player.PlayerLSL(raw, chunk_size=8, name="player"):
            output, _ = run.communicate(timeout=TIMEOUT_S)
    assert run.returncode == 0, output
    windows = list(read_run(tmp_path).windows())
    assert "entrained" in states(tmp_path)
    assert features.ch_names == list(FEATURES)
    values, stamps = (array[..., -len(windows) :] for array in features.get_data())
    np.testing.assert_allclose(
        values[FEATURES.index("alpha")], [w["feedback"]["alpha"] for w in windows], 1e-5
    )
    np.testing.assert_allclose(stamps - read_run(tmp_path).origin_s, [w["time"] for w in windows], atol=1e-4)
    sent = [STATE_CODES[state] for state, _ in itertools.groupby(states(tmp_path))]
    assert codes.get_data(picks="code")[0][0, -len(sent) - 1 :].tolist() == [*sent, END_CODE]
    features.disconnect()
    codes.disconnect()


def test_rival_streams_are_listed_with_the_option_that_chooses(rtcpd):
    with closing(eeg_outlet("Ann's cap")), closing(eeg_outlet("Bo's cap")):
        listed = json.loads(rtcpd("streams", "--json").stdout)["streams"]
        with closing(LslSource(Settings())) as source, pytest.raises(InputError, match="--stream") as refusal:
            wait_for(lambda: source.read(0.1))
        with closing(LslSource(load_settings(streams=["#2"]))) as source:
            wait_for(lambda: source.streams)
    assert [(stream["name"], stream["channels"]) for stream in listed] == [
        ("Ann's cap", ["O1", "O2"]),
        ("Bo's cap", ["O1", "O2"]),
    ]
    assert "#1 Ann's cap" in str(refusal.value) and "#2 Bo's cap" in str(refusal.value)
    assert source.settings.input.streams == (source.streams[0].name,) == ("Bo's cap",)


def test_a_stream_that_returns_at_another_rate_is_not_taken():
    outlet, said = eeg_outlet("amp"), []
    with closing(LslSource(load_settings(streams=["amp"]))) as source:
        wait_for(outlet.has_consumers)
        outlet.close()
        with closing(eeg_outlet("amp", sfreq=200.0)) as changed:
            wait_for(
                lambda: source.read(0.1) or said.extend(source.take_notices()) or "another rate" in str(said)
            )
            assert not changed.has_consumers()


def test_a_lost_headset_is_never_replaced_by_another_of_the_same_name():
    ours, theirs, chunks = eeg_outlet("headset", "serial 1"), eeg_outlet("headset", "serial 2"), []
    with closing(theirs), closing(LslSource(load_settings(streams=["serial 1"]))) as source:

        def send_until_read(outlet, value, n_chunks):
            outlet.push_sample([value, value])
            theirs.push_sample([2, 2])
            chunks.extend(source.read(0.01))
            source.take_notices()
            return sum(chunk.samples[0, 0] == value for chunk in chunks) >= n_chunks

        wait_for(lambda: send_until_read(ours, 1, n_chunks=20))
        ours.close()
        wait_for(lambda: source.connections[0].state == "lost")
        with closing(eeg_outlet("headset", "a new id")) as restarted:
            wait_for(lambda: send_until_read(restarted, 3, n_chunks=1))
    assert set(np.concatenate([chunk.samples[:, 0] for chunk in chunks])) == {1, 3}


def test_a_twin_that_answers_after_the_choice_is_reported_and_read():
    said, chunks = [], []
    with closing(eeg_outlet("amp")) as silent, closing(LslSource(load_settings(streams=["amp"]))) as source:
        wait_for(silent.has_consumers)
        with closing(eeg_outlet("amp")) as sending:

            def is_reported_and_read():
                sending.push_sample([1, 1])
                chunks.extend(source.read(0.01))
                said.extend(notice.text for notice in source.take_notices() if "several" in notice.text)
                return said and chunks

            wait_for(is_reported_and_read)
    assert said == [
        "amp: several streams have this name and source id. The first that sends samples is read."
    ]


def test_under_overload_hops_are_skipped_and_lag_stays_bounded(monkeypatch, tmp_path):
    step = Engine.step
    monkeypatch.setattr(Engine, "step", lambda engine: time.sleep(0.3) or step(engine))
    rig = Rig(scenario_of("overload", onset_s=1), tmp_path, duration_s=6)
    rig.finish()
    assert "skipped" in rig.text
    assert rig.of(Health)[-1].skipped_hops >= 20
    assert rig.of(Health)[-1].lag_s < 2  # Without skipping it would be 8 s by now.
    assert rig.of(Health)[-1].skipped_hops == read_run(tmp_path).skipped_hops


def test_python_listens_and_breaking_out_ends_the_service():
    with start_simulator(scenario_of("listened", onset_s=0.2), wait_for_consumers=True) as simulator:
        for result in listen(window=2, local=True):
            if result.state == "entrained":
                break
        assert result.response.freq_hz == pytest.approx(STIM_HZ, abs=0.1)
        assert [
            child.pid
            for child in psutil.Process().children()
            if "stream.system.child_process" in str(child.cmdline())
        ] == [simulator.pid]


def test_quick_feedback_reaches_another_process_between_the_hops(rtcpd_command, tmp_path):
    (tmp_path / "quick.toml").write_text(
        '[output]\nprefix = "quick"\n[engine]\nfeedback_bands_hz = [[15, 20]]'
    )
    options = ["--quick-feedback", "--config", tmp_path / "quick.toml", "--window", 2, "--hop", 0.5]
    scenario, pylsl, rows = scenario_of("prompt", onset_s=100), load_pylsl(), []
    with running(
        [*rtcpd_command, "run", "--headless", "--stream", "prompt-eeg", *options, "--out", tmp_path / "run"]
    ):
        (found,) = pylsl.resolve_byprop("name", "quick-feedback", timeout=TIMEOUT_S)
        inlet = pylsl.StreamInlet(found)
        inlet.open_stream(TIMEOUT_S)
        labels = inlet.info(TIMEOUT_S).get_channel_labels()
        with start_simulator(scenario):
            while len(rows) < 200:
                values, stamp = inlet.pull_sample(TIMEOUT_S)
                rows.append((stamp, *values))
    assert labels == ["held", "entrainment", "alpha", "theta", "theta_alpha_ratio", "band1"]
    stamps, held, _, alpha, theta, ratio, band = np.transpose(rows)
    assert np.median(np.diff(stamps)) == pytest.approx(0.01, abs=1e-3)
    assert not held.any() and len(set(alpha)) > 190 and band.min() > 0
    np.testing.assert_allclose(ratio, theta / alpha, rtol=1e-5)

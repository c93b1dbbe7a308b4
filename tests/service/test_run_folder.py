import dataclasses
import errno
import json
import os
import shutil
import sys

import numpy as np
import pytest
import pyxdf

from realtime_cpd.errors import InputError
from realtime_cpd.results import Component, HopResult
from stream.inputs.load import load_recording
from stream.lsl.outlets import marker_spec, stream_info
from stream.service.api import replay
from stream.sinks.append_file import AppendFile
from stream.sinks.mean_components import ComponentMeans
from stream.sinks.records import json_line, window_record
from stream.sinks.run_folder import read_run
from stream.sinks.saving import write_whole
from stream.sinks.xdf_recorder import XdfRecorder
from stream.source import Chunk, RawChannel, StreamSpec
from tests.helpers import TIMEOUT_S, running, wait_for
from tests.service.rig import STIM_HZ

# Both processes import this as their sitecustomize.
NO_LSL_NO_QT = """
import sys
class Refuse:
    def find_spec(self, name, *_):
        assert name not in ("pylsl", "PyQt5", "PySide6", "pyqtgraph"), name
sys.meta_path.insert(0, Refuse())
"""


@pytest.fixture(scope="module")
def replayed(recording, rtcpd_command, tmp_path_factory):
    """A replay at full speed, from a folder that holds a user's stream.py, where LSL and Qt cannot load."""
    folder, site = tmp_path_factory.mktemp("replay"), tmp_path_factory.mktemp("site")
    (folder / "stream.py").write_text("raise SystemExit('the wrong stream')")
    (site / "sitecustomize.py").write_text(NO_LSL_NO_QT)
    command = [*rtcpd_command, "replay", recording, "--speed", "max", "--headless"]
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    with running(command, cwd=folder, env={**os.environ, "PYTHONPATH": path}) as process:
        output, _ = process.communicate(timeout=TIMEOUT_S)
    assert process.returncode == 0, output
    (out_dir,) = (folder / "rtcpd-runs").iterdir()
    assert out_dir.name in output
    return out_dir


def test_a_replay_writes_every_hop_as_python_gives_it(replayed, recording):
    lines = (replayed / "windows.jsonl").read_bytes().splitlines(keepends=True)
    assert lines == [json_line(window_record(result)) for result in replay(recording)]
    windows = [json.loads(line) for line in lines]
    np.testing.assert_allclose([window["time"] for window in windows], 4 + 0.05 * np.arange(len(windows)))
    assert windows[-1]["time"] > 29.7
    assert {"schema", "time", "stim_hz", "state", "p_value", "reliability", "residual"} < set(windows[0])
    assert {"id", "label", "freq_hz", "recruited", "weight"} < set(windows[0]["components"][0])


def test_the_folder_reads_back(replayed):
    run = read_run(replayed)
    assert run.complete and "realtime-cpd" in run.versions
    assert [channel.name for channel in run.signals[0].channels] == ["POz", "O1", "Oz", "O2"]
    assert [(train.n_trains, train.onset_s) for train in run.trains] == [(1, 5), (2, 14), (3, 23)]
    assert run.trains[-1].components[0].maps["eeg"].shape == (4,)
    response = next(mean for mean in run.components if mean.label == "fundamental")
    assert response.freqs_hz[response.spectrum.argmax()] == pytest.approx(STIM_HZ, rel=0.1)


def test_results_are_never_overwritten(replayed, recording, rtcpd):
    before = (replayed / "windows.jsonl").read_bytes()
    refused = rtcpd("replay", recording, "--speed", "max", "--headless", "--out", replayed)
    assert (refused.returncode, "never overwritten" in refused.stderr) == (2, True)
    assert (replayed / "windows.jsonl").read_bytes() == before


def test_a_refused_recording_leaves_no_folder(rtcpd, tmp_path):
    refused = rtcpd("replay", "missing.edf", "--speed", "max", "--headless", "--out", "out")
    assert refused.returncode == 2
    assert "missing.edf" in refused.stderr and "Traceback" not in refused.stderr
    assert not (tmp_path / "out").exists()


def test_a_cut_last_line_is_forgiven_and_a_newer_schema_is_not(replayed, tmp_path):
    copy = shutil.copytree(replayed, tmp_path / "copy")
    whole = (copy / "windows.jsonl").read_bytes()
    (copy / "windows.jsonl").write_bytes(whole[:-20])
    assert len(list(read_run(copy).windows())) == whole.count(b"\n") - 1
    (copy / "windows.jsonl").write_bytes(whole.replace(b'"schema": 1', b'"schema": 2'))
    with pytest.raises(InputError, match="update realtime-cpd"):
        list(read_run(copy).windows())


def test_what_is_not_a_number_is_written_as_null():
    result = HopResult(1.0, None, "none", p_value=np.nan, residual={"eeg": np.float32("inf")})
    record = json.loads(json_line(window_record(result)))
    assert (record["p_value"], record["residual"]) == (None, {"eeg": None})


def test_mean_maps_survive_flipped_signs_and_bad_channels():
    means, freqs_hz = ComponentMeans(), np.array([9.0, 10.0])
    for values in ([1.0, -2.0, np.nan], [-3.0, np.nan, np.nan]):
        component = Component(0, "alpha", 10.0, False, 0.5, None, np.ones(2), {"eeg": np.array(values)}, {})
        means.add(HopResult(0.0, None, "intrinsic", components=(component,), freqs_hz=freqs_hz))
    np.testing.assert_array_equal(means.means()[0].maps["eeg"], [2, -2, np.nan])


def test_a_responses_harmonics_are_not_averaged_into_one():
    means = ComponentMeans()
    for freq_hz in (24.0, 36.0, 24.0):
        component = Component(0, "harmonic", freq_hz, False, 0.5, None, np.ones(2), {"eeg": np.ones(3)}, {})
        means.add(HopResult(0.0, 12.0, "entrained", components=(component,), freqs_hz=np.array([9.0, 10.0])))
    assert [(mean.freq_hz, mean.n_windows) for mean in means.means()] == [(24, 2), (36, 1)]


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "double64"])
def test_pyxdf_reads_the_recording_exactly(tmp_path, dtype):
    eeg = StreamSpec("Ä <&> 'amp'", "EEG", 100.0, (RawChannel("O1", "EEG", "µV"), RawChannel("O2")))
    specs = [dataclasses.replace(eeg, xml=stream_info(eeg, dtype).as_xml())]
    samples = np.random.default_rng(0).normal(0, 1000, (600, 2)).astype(dtype.replace("double", "float"))
    stamps = 50 + np.arange(600) / 100
    file = AppendFile(tmp_path / "raw.xdf")
    recorder = XdfRecorder(file, specs)
    recorder.record([Chunk(0, samples[:300], stamps[:300], 7.0)])
    specs.append(marker_spec("late"))
    text = np.array([["Blitz ⚡" * 50]], object)
    recorder.record([Chunk(1, text, np.array([53.5])), Chunk(0, samples[300:], stamps[300:], 7.001)])
    recorder.close()
    file.close()
    (signal, markers), _ = pyxdf.load_xdf(file.path, synchronize_clocks=False, dejitter_timestamps=False)
    assert signal["info"]["name"] == [eeg.name]
    np.testing.assert_array_equal(signal["time_series"], samples)
    np.testing.assert_array_equal(signal["time_stamps"], stamps)
    assert signal["clock_values"] == [7.0, 7.001]
    assert signal["footer"]["info"]["sample_count"] == ["600"]
    assert markers["time_series"] == text.tolist()


@pytest.mark.parametrize(
    ("first_stamp", "jump_s"), [(500.0, 15.0), (500.0, -40.0), (500.0, 1.4), (1.7e9, 0.0)]
)
def test_pyxdf_agrees_after_a_senders_clock_fault(tmp_path, first_stamp, jump_s):
    specs = [StreamSpec("amp", "EEG", 100.0, (RawChannel("O1"),)), marker_spec("stim")]
    file, rng = AppendFile(tmp_path / "raw.xdf"), np.random.default_rng(0)
    recorder, times = XdfRecorder(file, specs), 1000 + np.arange(3000) / 100
    for part in np.split(times, 60):
        offset_s = 1000 - first_stamp - jump_s * (part[0] >= 1012)
        stamps, measured_s = part - offset_s, offset_s + rng.normal(0, 1e-4)
        marker = Chunk(1, np.array([["x"]], object), stamps[:1], measured_s)
        recorder.record([Chunk(0, rng.normal(size=(50, 1)), stamps, measured_s), marker])
    recorder.close()
    file.close()
    (signal, markers), _ = pyxdf.load_xdf(file.path)
    np.testing.assert_allclose(signal["time_stamps"], times, atol=1e-3, rtol=0)
    np.testing.assert_allclose(markers["time_stamps"], times[::50], atol=1e-3, rtol=0)
    np.testing.assert_allclose(load_recording(file.path).times[0], times - 1000, atol=1e-3)


class SmallDisk:
    """Takes `room` bytes, the last record in part, and then fails as a full disk does."""

    def __init__(self, file, room):
        self._file, self.room = file, room
        self.truncate, self.seek, self.close = file.truncate, file.seek, file.close

    def write(self, data):
        if self._file.tell() >= self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return self._file.write(data[: self.room - self._file.tell()])


def test_a_full_disk_warns_keeps_whole_records_and_loses_nothing_once_there_is_room(tmp_path):
    file = AppendFile(tmp_path / "log")
    file._file = disk = SmallDisk(file._file, room=15)
    for number in range(3):
        file.write(b"record %d\n" % number)
    assert "NOT SAVING" in wait_for(file.take_warning)
    wait_for(lambda: file.path.read_bytes() == b"record 0\n")
    disk.room = 100
    assert "Nothing was lost" in wait_for(file.take_warning)
    file.close()
    assert (file.path.read_bytes(), file.is_incomplete) == (b"record 0\nrecord 1\nrecord 2\n", False)


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files in the POSIX way")
def test_the_service_goes_on_when_the_disk_is_full(recording, rtcpd_command, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); "
    command = [*rtcpd_command[:-1], limit + rtcpd_command[-1], "replay", recording, "--speed", "20"]
    with running([*command, "--headless", "--local", "--out", tmp_path]) as process:
        output, _ = process.communicate(timeout=TIMEOUT_S)
    assert "3 of 3 trials" in output[output.index("NOT SAVING") :]
    assert process.returncode == 2 and "the disk refused part of" in output
    assert 10 < len(list(read_run(tmp_path).windows())) < 200 and read_run(tmp_path).disk_was_full


def test_a_summary_is_written_while_windows_holds_it_open(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    write_whole(tmp_path / "run.json", "old")
    monkeypatch.setattr(type(tmp_path), "replace", refuse)
    write_whole(tmp_path / "run.json", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"run.json": "new"}

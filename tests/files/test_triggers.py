"""Trigger lines, analog levels, photodiodes and repeated markers; and the remedies that warnings name."""

import json
import re
import shlex
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from stream.config.settings_file import load_settings
from stream.inputs.load import load_recording
from stream.inputs.summary import summarize
from stream.stimulus.interpreter import StimulusInterpreter
from stream.stimulus.markers import train_marker
from tests.engine.signals import clock, pink
from tests.files.test_sidecars import raw_of, saved
from tests.files.test_stimulus import decode, flashes, interpret, near
from tests.files.writers import xdf_header, xdf_samples, xdf_start
from tools.cli import build_app

TIMES, ONSETS_S = clock(30), (2, 9, 16, 23)


def high(onsets_s, duration_s=4.0, times=TIMES):
    return sum((times >= onset_s) & (times < onset_s + duration_s) for onset_s in onsets_s) * 1.0


def with_triggers(folder, lines):
    raw = raw_of(pink(TIMES, 2 + len(lines)), ["O1", "O2", *lines], ["eeg"] * 2 + ["stim"] * len(lines))
    raw[2:] = np.array(list(lines.values()))
    return saved(folder, raw)


def trains(path, **flags):
    return [
        (round(t.onset_s, 2), t.stim_hz, t.duration_s and round(t.duration_s, 2))
        for t in summarize(path, load_settings(**flags)).trains
    ]


def following_the_advice(path, *given, option="--codes"):
    """The trains that `rtcpd info` finds once the first such hint is pasted behind the command."""

    def info(*options):
        done = CliRunner().invoke(
            build_app(), ["info", str(path), "--json", *options], catch_exceptions=False
        )
        return json.loads(done.stdout)

    hint = re.search(rf'{option} "[^"]*"', " ".join(info(*given)["warnings"]))[0]
    found = info(*given, *shlex.split(hint.replace("=HZ", "=12")))["trains"]
    return [
        (round(train["onset"], 2), train["stim_hz"], train["duration"] and round(train["duration"], 2))
        for train in found
    ]


FOUR_TRAINS = [(onset_s, 12, 4) for onset_s in ONSETS_S]
BITS = 5 * high([2, 16], 0.02), 5 * high([9, 16], 0.02), 5 * high([23], 0.02)
CODED = [(2, 12, 4), (9, 15, 4), (16, 18, 4), (23, 9, 4)]


@pytest.mark.parametrize(
    "names",
    ["STI001 STI002 STI003", "STI_001 STI_002 STI_003", "Trigger1 Trigger2 Trigger3", "TTL0 TTL1 TTL2"],
)
def test_binary_lines_are_one_code(tmp_path, names):
    noise = np.random.default_rng(0).normal(0, 0.02, (3, len(TIMES)))
    path = with_triggers(tmp_path, dict(zip(names.split(), BITS + noise, strict=True)))
    assert trains(path, codes="1=12,2=15,3=18,4=9", stim_duration=4) == CODED


def test_a_sum_channel_comes_before_its_lines(tmp_path):
    path = with_triggers(tmp_path, {"STI001": BITS[0], "STI002": BITS[1], "STI101": 7 * high(ONSETS_S)})
    assert trains(path, codes="7=12") == FOUR_TRAINS


def test_two_ports_stay_apart_until_the_advice_joins_them(tmp_path):
    path = with_triggers(tmp_path, {"Trigger 1": BITS[0], "Trigger 2": BITS[1]})
    assert trains(path, codes="5=12", stim_duration=4) == [(2, 12, 4), (16, 12, 4)]
    options = "--codes", "1=12,2=15,3=18", "--stim-duration", "4"
    assert following_the_advice(path, *options, option="--stim-channel") == CODED[:3]


def test_egis_din_events_keep_their_numbers_and_its_reader_prints_nothing(tmp_path, capsys):
    writers = pytest.importorskip("mffpy.writer")
    start, block = datetime(2020, 1, 1, tzinfo=UTC), writers.BinWriter(250)
    block.add_block(pink(TIMES, 33).T.astype(np.float32))
    writer = writers.Writer(str(tmp_path / "a.mff"))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(block)
    codes = zip(ONSETS_S, ("DIN2", "bgin", "DIN1", "DI12"), strict=True)
    events = [
        {"beginTime": start + timedelta(seconds=s), "duration": 1000, "code": code} for s, code in codes
    ]
    writer.addxml("eventTrack", "Events_DIN.xml", name="DIN", trackType="STIM", events=events)
    writer.write()
    capsys.readouterr()
    assert trains(tmp_path / "a.mff", codes="1=12,DIN2=15,12=18", stim_duration=4) == [
        (2, 15, 4),
        (16, 12, 4),
        (23, 18, 4),
    ]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("volts", "given"), [(5, ()), (3.3, ("--codes", "1=12")), (0.2, ())])
def test_the_advice_reads_a_noisy_level(tmp_path, volts, given):
    noise = np.random.default_rng(0).normal(0, 0.003, len(TIMES)) + 0.004 * np.sin(2 * np.pi * 50 * TIMES)
    path = with_triggers(tmp_path, {"Trigger 1": volts * high(ONSETS_S) + noise})
    assert following_the_advice(path, *given) == FOUR_TRAINS


def test_levels_of_two_heights_are_warned_of(tmp_path):
    path = with_triggers(tmp_path, {"Trigger": 3.3 * high([2, 16]) + 5 * high([9, 23])})
    assert "rises by 3.3 and also by 5" in summarize(path, load_settings(codes="channel high=12")).warnings[0]


@given(st.integers(1, 900))
def test_a_level_that_is_high_at_first_reads_alike_in_any_chunks(chunk):
    times = np.arange(3000) / 500
    level = 2.5 * high([-0.5, 1.5, 4], 1, times) + np.random.default_rng(0).normal(0, 0.01, len(times))
    found = [(s.onset_s, s.stim_hz) for s in decode(level, chunk, codes="channel high=12")]
    assert found == [(1.5, 12), (2.5, None), (4, 12), (5, None)]


def photodiode_trains(light, times):
    light = light + np.random.default_rng(0).normal(0, 0.005, len(times))
    interpreter = StimulusInterpreter(load_settings())
    parts = zip(np.array_split(times, 70), np.array_split(light, 70), strict=True)
    found = [s for part in parts for s in interpreter.trigger(*part, is_photodiode=True)]
    return list({s.onset_s: s for s in found + interpreter.advance(np.inf)}.values())


@pytest.mark.parametrize(
    ("stim_hz", "backlight_hz"),
    [(48, 0), (50, 0), (60, 0), (64, 0), (85, 0), (12, 240), (7.5, 200), (20, 360)],
)
def test_a_photodiode_is_read_up_to_85_hz_and_through_a_pulsed_backlight(stim_hz, backlight_hz):
    times = np.arange(16_000) / 1000
    light = high([2], 4, times) * ((times - 2) * stim_hz % 1 < 0.5) + high([9], 4, times) * (
        (times - 9) * stim_hz % 1 < 0.5
    )
    light *= 0.5 + 0.5 * np.cos(2 * np.pi * backlight_hz * times)
    assert photodiode_trains(light, times) == [near(onset_s, stim_hz, 4, within=0.02) for onset_s in (2, 9)]


@pytest.mark.parametrize("hum_hz", [50, 60, 100, 120, 240])
def test_a_dark_photodiodes_hum_and_a_steady_backlight_are_no_flicker(hum_hz):
    times = np.arange(8000) / 1000
    assert photodiode_trains(0.1 * np.sin(2 * np.pi * hum_hz * times), times) == []


@pytest.mark.parametrize("stim_hz", [6, 12, 40])
@pytest.mark.parametrize("duration_s", [4, None, 1 / 60])
def test_a_start_marker_on_every_frame_is_one_train(stim_hz, duration_s):
    markers = [
        marker
        for onset_s in (2, 9)
        for marker in flashes(onset_s, 60, 240, train_marker(stim_hz, duration_s))
    ]
    del markers[100:102]
    assert interpret(markers) == [near(onset_s, stim_hz, 4, within=0.05) for onset_s in (2, 9)]


def test_a_short_burst_of_start_markers_does_not_end_its_train():
    found = interpret([*flashes(2, 60, 10, train_marker(12)), (6, "stim off")])
    assert [(s.onset_s, s.stim_hz, s.duration_s) for s in found] == [(2, 12, None), (6, None, None)]


def with_markers(folder, markers):
    times_s, texts = zip(*sorted(markers), strict=True)
    (folder / "a.xdf").write_bytes(
        xdf_start()
        + xdf_header(1, "cap", "EEG", ["O1"], 250)
        + xdf_header(2, "script", "Markers", [""], 0, "string")
        + b"".join(
            xdf_samples(2, [[text]], [100 + s], "string") for s, text in zip(times_s, texts, strict=True)
        )
        + xdf_samples(1, pink(TIMES, 1), 100 + TIMES)
    )
    return folder / "a.xdf"


ODD_TEXTS = [
    "ssvep,3,1,1.00,10,12,15",
    'go"; touch pwned; "$(touch pwned) `touch pwned` !! %PATH% \\',
    "a=b",
    "Überblendung " + "x" * 60,
    '{"kind": "go", "n": [1, 2]}',
    '{"event": "go, $now"}',
]


@pytest.mark.parametrize("text", ODD_TEXTS)
def test_the_advised_code_works_and_pasting_it_runs_nothing(tmp_path, text):
    """The marker comes again each second, as Unity's does."""
    markers = [(onset_s + n, text) for onset_s in ONSETS_S for n in range(4)]
    path = with_markers(tmp_path, markers + [(onset_s + 4, "Trial Ends") for onset_s in ONSETS_S])
    assert following_the_advice(path) == FOUR_TRAINS
    hint = re.search(r'--codes ("[^"]*")', load_recording(path).warnings[0])[1]
    assert not set(hint[1:-1]) & set('$`!%\\"^')
    if shutil.which("sh"):
        echoed = subprocess.run(
            ["sh", "-c", f"printf %s {hint}"], capture_output=True, cwd=tmp_path, check=True
        )
        assert echoed.stdout.decode() == hint[1:-1] and not (tmp_path / "pwned").exists()


@pytest.mark.parametrize("n_stops", [2, 4])
def test_the_advised_stop_keeps_the_codes_that_were_given(tmp_path, n_stops):
    """Two stops are only unknown markers, and four are taken for stops."""
    markers = [(s, "go, now") for s in ONSETS_S] + [(s + 4, "$iti") for s in ONSETS_S[:n_stops]]
    found = following_the_advice(with_markers(tmp_path, markers), "--codes", "go? now=12")
    assert found[:n_stops] == FOUR_TRAINS[:n_stops]


def test_an_oversized_marker_is_warned_of(tmp_path):
    path = with_markers(tmp_path, [(2, train_marker(12, 4)), (9, "x" * (5 << 20)), (16, train_marker(12, 4))])
    summary = summarize(path, load_settings())
    assert len(summary.trains) == 2 and "script has a marker larger than the limit" in summary.warnings[0]


def test_a_condition_called_high_leaves_the_trigger_codes_alone(tmp_path):
    path = with_triggers(tmp_path, {"Trigger": 7 * high(ONSETS_S)})
    assert trains(path, codes="high=30,7=12") == FOUR_TRAINS

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from realtime_cpd.signals import Stimulus
from stream.config.settings_file import load_settings
from stream.stimulus.events import latest_by_onset
from stream.stimulus.interpreter import StimulusInterpreter
from stream.stimulus.markers import stop_marker, train_marker

SFREQ = 500


def interpret(markers, **flags):
    interpreter = StimulusInterpreter(load_settings(**flags))
    stimuli = [s for time_s, value in markers for s in interpreter.marker(time_s, [value])]
    return latest_by_onset(stimuli + interpreter.advance(math.inf))


def decode(channel, chunk=SFREQ, **flags):
    interpreter, stimuli = StimulusInterpreter(load_settings(**flags)), []
    times = np.arange(len(channel)) / SFREQ
    for start in range(0, len(channel), chunk):
        stimuli += interpreter.trigger(times[start : start + chunk], channel[start : start + chunk])
    return latest_by_onset(stimuli + interpreter.advance(math.inf))


def flashes(onset_s, stim_hz, count, text="flash"):
    return [(onset_s + n / stim_hz, text) for n in range(count)]


def near(onset_s, stim_hz, duration_s, within=0.01):
    return Stimulus(*(pytest.approx(value, abs=within) for value in (onset_s, stim_hz, duration_s)))


@pytest.mark.parametrize(
    ("marker", "stim_hz"),
    [
        (train_marker(8.57), 8.57),
        ('{"label": "STIM_ON_8p57", "payload": {"trial": 2, "event": "stim_on", "freq": 8.57}}', 8.57),
        ('{"frequency": "12 Hz"}', 12),
        ('{"event": "trial_start", "Freq": 12}', 12),
        ("PHOTO 5Hz           ", 5),
        ("Photic stimulation, eyes closed: 10,5 Hz", 10.5),
        ("Comment/15 Hz", 15),
        ("Stimulus/15Hz", 15),
        ("flicker_7p5Hz_on", 7.5),
        ("stim/12hz", 12),
        ("trial 3 freq=12", 12),
        ("LED 13Hz", 13),
    ],
)
def test_markers_that_name_a_frequency(marker, stim_hz):
    assert interpret([(1.0, marker)]) == [Stimulus(1.0, stim_hz)]


@pytest.mark.parametrize(
    "marker",
    [
        *(
            "10",
            10,
            "S 10",
            "Stimulus/S 10",
            "Trial 10",
            "stim_on_10",
            "1.4,2,10,12,15",
            "p300,m,16,1,2,15,5",
        ),
        *("Notch 50 Hz", "LP filter 70Hz", "alpha at 10 Hz", "tone 40 Hz", "tACS stim 10 Hz", "cue 12 Hz"),
        *("photic 1-30 Hz", "stim 10 Hz 12 Hz", "targets 10, 12, 15 Hz", "photic driving 10 Hz", "250 Hz"),
        '{"label": "TRIAL_START", "payload": {"trial": 1, "target_freq": 10.0}}',
        '{"event": "selection", "stim_hz": 10}',
        '{"event": "trial_start", "stim_hz": 10}',
        '{"state": "entrained", "stim_hz": 10}',
        '{"event": "stim_on", "freq": [10, "fast"]}',
        '{"event": "stim_on", "stim_hz": NaN}',
        '{"id": 10}',
        "{" * 5000,
    ],
    ids=lambda marker: str(marker)[:40],
)
def test_numbers_in_other_markers_are_no_frequency(marker):
    assert interpret([(1.0, marker)]) == []


@pytest.mark.parametrize(
    "marker",
    [
        stop_marker(),
        '{"event": "stim_off", "freq": 10}',
        "STIM_OFF_10",
        "photic off",
        "Trial Ends",
        "rest",
        "0 Hz",
    ],
)
def test_markers_that_end_a_train(marker):
    assert interpret([(1.0, "10 Hz"), (3.0, marker)]) == [Stimulus(1.0, 10), Stimulus(3.0, None)]


@pytest.mark.parametrize("marker", ["closed eyes", "ping", "REST_END", "Sync Off", '{"event": "note"}', 0])
def test_other_markers_leave_a_train_running(marker):
    assert interpret([(1.0, "10 Hz"), (3.0, marker)]) == [Stimulus(1.0, 10)]


_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["stim_on", "10 hz", "flash", "1"]),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.sampled_from(["event", "freq", "duration", "x"]), inner)
    ),
    max_leaves=5,
)
_WORDS = st.lists(
    st.sampled_from(["flash", "10", "Hz", "off", "stim", "1e9", "duration=", ".", "0"]), max_size=4
)


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.floats(-5, 5), st.text() | _JSON.map(json.dumps) | _WORDS.map(" ".join) | st.floats())
    )
)
def test_any_markers_give_sound_stimuli(markers):
    for stimulus in interpret(markers):
        assert stimulus.stim_hz is None or 0.5 <= stimulus.stim_hz <= 85
        assert stimulus.duration_s is None or 0 < stimulus.duration_s < math.inf


@pytest.mark.parametrize("marker", [1, 1.0, np.float32(1), "1", "S  1", "Stimulus/S  1", '{"code": 1}'])
def test_a_code_is_found_however_it_is_spelt(marker):
    markers = [(1.0, marker), (2.0, "Response/R  2"), (9.0, "Comment/Left")]
    assert interpret(markers, codes="1=30,2=20,left=12", stim_duration=3) == [
        Stimulus(1, 30, 3),
        Stimulus(9, 12, 3),
    ]


def test_a_fixed_frequency_or_a_table_silences_the_markers(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tstim_hz\n2\t7\n")
    assert interpret([(1.0, "10 Hz")], stim_freq=12) == [Stimulus(0, 12)]
    assert interpret([(1.0, "10 Hz")], events=tmp_path / "events.tsv") == [Stimulus(2, 7)]


@settings(max_examples=100)
@given(
    stim_hz=st.floats(1, 30), jitter_s=st.floats(0, 0.002), lost=st.integers(10, 37), seed=st.integers(0, 99)
)
def test_flashes_give_frequency_and_end(stim_hz, jitter_s, lost, seed):
    times = (
        2 + np.delete(np.arange(40), lost) / stim_hz + np.random.default_rng(seed).uniform(0, jitter_s, 39)
    )
    (train,) = interpret([(time_s, "flash") for time_s in times])
    assert train.onset_s == times[0]
    assert train.stim_hz == pytest.approx(stim_hz, rel=0.003)
    assert train.duration_s == pytest.approx(40 / stim_hz, abs=0.005)


@pytest.mark.parametrize("stim_hz", [7, 11, 13, 17, 19, 21, 23])
def test_flashes_on_the_frames_of_a_screen(stim_hz):
    (train,) = interpret([(math.ceil(n * 60 / stim_hz) / 60, "flash") for n in range(5 * stim_hz)])
    assert (train.stim_hz, train.duration_s) == pytest.approx((stim_hz, 5), abs=0.06)


@pytest.mark.parametrize(("first_hz", "second_hz"), [(10, 12), (10, 11), (10, 20), (20, 10), (12, 8)])
def test_a_change_of_rate_without_a_pause(first_hz, second_hz):
    first, second = interpret(flashes(1, first_hz, 4 * first_hz) + flashes(5, second_hz, 4 * second_hz))
    assert (first.stim_hz, second.stim_hz) == pytest.approx((first_hz, second_hz), abs=0.02)
    assert second.onset_s == pytest.approx(5, abs=0.6)


def test_flashes_end_and_correct_an_announced_train():
    markers = [(1.0, "PHOTO 8Hz"), *flashes(1.003, 8.065, 80, "Photo/HV mark")]
    assert interpret(markers) == [near(1, 8.065, 80 / 8.065)]


def test_a_marker_for_each_flash_may_name_the_frequency_or_both_edges():
    assert interpret(flashes(1, 10, 40, "flash 10 Hz")) == [near(1, 10, 4)]
    assert interpret(flashes(1, 10, 40, "3"), codes="3=10") == [near(1, 10, 4)]
    assert interpret(sorted(flashes(1, 10, 40, "flash_on") + flashes(1.05, 10, 40, "flash_off"))) == [
        near(1, 10, 4)
    ]


def test_a_code_on_every_frame_is_one_train():
    assert interpret(flashes(1, 60, 240, "3"), codes="3=10") == [Stimulus(1, 10, pytest.approx(4))]


def test_the_end_of_the_flashes_is_told_promptly():
    interpreter = StimulusInterpreter(load_settings())
    assert [s for t, text in flashes(1, 10, 40) for s in interpreter.marker(t, [text])] == [near(1, 10, None)]
    assert interpreter.advance(5.0) == []
    assert interpreter.advance(5.3) == [near(1, 10, 4)]


def test_regular_chatter_is_no_flicker():
    assert interpret(flashes(0, 5, 100, "ping")) == []
    assert interpret(flashes(0, 1, 100, "1")) == []
    assert interpret([(0.0, train_marker(10, 4)), *flashes(0, 4, 100, "99")]) == [Stimulus(0, 10, 4)]


def test_codes_at_random_times_are_no_flicker():
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.5, 2000))
    assert interpret([(time_s, "1") for time_s in times]) == []


def test_a_marker_that_the_flashes_contradict_is_reported():
    interpreter = StimulusInterpreter(load_settings())
    for time_s, text in [(1.0, "PHOTO 5Hz"), *flashes(1, 10, 40)]:
        interpreter.marker(time_s, [text])
    assert ["names 5 Hz" in warning and "10 Hz" in warning for warning in interpreter.take_warnings()] == [
        True
    ]


@pytest.mark.parametrize("resting", [0, 255, 0x110000])
def test_trigger_codes_pulsed_and_held(resting):
    channel = np.full(10 * SFREQ, float(resting))
    channel[500:505] = (resting & ~0xFF) + 1
    channel[2500:4000] = (resting & ~0xFF) + 2
    assert decode(channel, codes="1=30,2=20") == [Stimulus(1, 30), Stimulus(5, 20), Stimulus(8, None)]


def light(shape, stim_hz, dark_s=3.0):
    times = np.arange(int((2 * dark_s + 5) * SFREQ)) / SFREQ - dark_s
    phase = times * stim_hz % 1
    wave = {"square": phase < 0.5, "pulse": phase < 0.1, "sine": np.sin(np.pi * phase) ** 2}[shape]
    return wave * ((times >= 0) & (times < 5))


def test_a_trigger_pulse_for_each_flash():
    assert decode(5.0 * light("pulse", 12)) == [near(3, 12, 5)]


@given(
    shape=st.sampled_from(["square", "pulse", "sine"]),
    stim_hz=st.sampled_from([5, 8, 13, 20]),
    scale=st.sampled_from([1e-3, 3.3, 900]),
    chunk=st.integers(7, 3000),
)
def test_a_photodiode_in_any_unit_and_chunking(shape, stim_hz, scale, chunk):
    clean = light(shape, stim_hz)
    channel = scale * (2 + clean + np.random.default_rng(1).normal(0, 0.02, len(clean)))
    (train,) = decode(channel, chunk)
    assert train.stim_hz == pytest.approx(stim_hz, abs=0.03)
    assert train.onset_s == pytest.approx(3, abs=1.5 / stim_hz)
    assert train.onset_s + train.duration_s == pytest.approx(8, abs=0.5 / stim_hz)
    assert decode(channel) == [train]


@pytest.mark.parametrize("hum", [0, 5])
def test_a_dark_photodiode_sees_no_train(hum):
    times = np.arange(120 * SFREQ) / SFREQ
    assert (
        decode(np.random.default_rng(2).normal(size=len(times)) + hum * np.sin(2 * np.pi * 50 * times)) == []
    )

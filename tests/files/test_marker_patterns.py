"""Markers as labs write them: each gives the right trains, or a warning with the option to give."""

import numpy as np
import pytest

from realtime_cpd.signals import Stimulus
from stream.config.settings_file import load_settings
from stream.stimulus.events import latest_by_onset, read_events
from stream.stimulus.trains import TrainTracker
from stream.stimulus.trigger import TriggerDecoder
from stream.text.warning_log import WarningLog


def track(markers, is_live=False, **flags):
    """The stimuli and the warnings."""
    tracker = TrainTracker(load_settings(**flags).stimulus, learns_early=is_live)
    for time_s, value in markers:
        tracker.marker(time_s, value if isinstance(value, list) else [value])
    tracker.review(is_complete=not is_live)
    return latest_by_onset(tracker.stimuli), " ".join(tracker.warnings.take())


def trials(*after, freqs_hz=(10, 12, 15, 10, 12)):
    """A train every 10 s, each followed by the markers (delay, text), which may depend on its number."""
    markers = []
    for n, stim_hz in enumerate(freqs_hz):
        markers.append((10.0 * n, f"{stim_hz} Hz"))
        markers += [(10.0 * n + (d(n) if callable(d) else d), t.format(n=n, hz=stim_hz)) for d, t in after]
    return sorted(markers)


def stops_s(stimuli):
    return [round(stimulus.onset_s % 10, 3) for stimulus in stimuli if stimulus.stim_hz is None]


@pytest.mark.parametrize(
    ("marker", "stim_hz", "is_said"),
    [
        ("stim_12_0Hz", 12, False),
        ("stim_12_5Hz", 12.5, True),
        ("flicker_8_57_Hz_on", 8.57, True),
        ("freq_7_5", 7.5, True),
        ("freq_12_3", 12, True),
        ("stim_2_15Hz", 15, True),
        ("trial_12_5Hz", 5, False),
        ("stim 7point5 hertz", 7.5, False),
        ("\uff11\uff12 Hz", 12, False),
        ("LED 12Hz 20mA", 12, False),
        ("stim start hippocampus 50Hz", 50, True),
    ],
)
def test_spellings_of_a_frequency(marker, stim_hz, is_said):
    stimuli, warnings = track([(1.0, marker)])
    assert stimuli == [Stimulus(1, stim_hz)]
    assert (f"taken for flicker at {stim_hz:g} Hz" in warnings) == is_said


@pytest.mark.parametrize(
    "marker",
    [
        "stim_1_5Hz",
        "stim_10_12Hz",
        "Stim Start LA1-LA2 50Hz 2mA",
        "Stim Start B'3-4 1Hz",
        "stim 20Hz 500uA",
        "stim on 5 Hz 3.5V 90µs",
        "train 10Hz 120%RMT",
        "stimulus 40Hz 70dB",
        "VNS stim 25 Hz",
        '{"event": "stim_on", "freq": 50, "amplitude_mA": 2}',
        '{"event": "stim_on", "freq": 40, "modality": "auditory"}',
    ],
)
def test_ambiguous_markers_and_other_stimulation_start_nothing_and_say_so(marker):
    stimuli, warnings = track([(1.0, marker)])
    assert stimuli == [] and "--codes" in warnings


def test_the_end_of_an_electrical_stimulus_leaves_the_flicker_on():
    assert track([(1.0, "12 Hz"), (2.0, "Stim Stop LA1-LA2")])[0] == [Stimulus(1, 12)]


@pytest.mark.parametrize("press", ["Response/2", "Button/2", "Optic/2", ["key", 2]])
def test_a_response_is_no_stimulus_code(press):
    assert track([(1.0, 1), (2.0, press), (5.0, 2)], codes="1=12,2=off")[0] == [
        Stimulus(1, 12),
        Stimulus(5, None),
    ]


def test_a_response_may_be_given_a_meaning_by_its_whole_name():
    assert stops_s(track([(1.0, 1), (2.0, "Response/2")], codes="1=12,Response/2=off")[0]) == [2]


@pytest.mark.parametrize("cell", ["7:8", "8:7", "9;7;8", "7 | 8"])
def test_codes_that_share_a_marker(cell):
    assert track([(1.0, cell)], codes="7=12,8=start,9=off")[0] == [Stimulus(1, 12)]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    "after",
    [
        [(4, "Ruhephase")],
        [(4, "ITI {n}")],
        [(4, '{{"label": "blank", "trial": {n}}}')],
        [(4, "99")],
        [(0.01, "Trial {n}"), (4, "fixation"), (8, "get ready")],
        [(lambda n: 1.5 + 0.4 * n, "button press"), (4, "gray")],
        [(lambda n: 1.5 + 0.4 * n, "target dims"), (4, "gray")],
    ],
)
def test_an_unknown_marker_after_every_train_ends_it(after, is_live):
    stimuli, warnings = track(trials(*after), is_live)
    assert stops_s(stimuli) == [4] * 5
    assert "taken for its end" in warnings and "=off" in warnings


def test_stop_markers_of_each_frequency_and_trains_of_any_length():
    assert stops_s(track(trials((4, "1{hz}")))[0]) == [4] * 5
    assert stops_s(track(trials((lambda n: 3 + n, "Ende")))[0]) == [3, 4, 5, 6, 7]


def test_the_option_that_a_warning_names_works():
    markers = trials((4, "ITI, trial {n}"))
    option = track(markers)[1].split('--codes "')[1].split('"')[0]
    stimuli, warnings = track(markers, codes=option)
    assert (stops_s(stimuli), warnings) == ([4] * 5, "")
    assert stops_s(track(markers, codes=option.replace("=off", "=ignore"))[0]) == []


@pytest.mark.parametrize("after", [[(2, "Response/R 1")], [(2, "ping"), (4, "ping")], [(0.1, "hello")]])
def test_other_patterns_end_no_train(after):
    stimuli, warnings = track(trials(*after))
    assert stops_s(stimuli) == [] and "--stim-duration" in warnings


def test_a_recurring_marker_that_is_not_understood_is_named():
    assert '"Dunkel" (5 x)' in track(trials((3, "Dunkel"), (6, "stop")))[1]
    assert '"2" (2 x)' in track([(0, 1), (5, 2), (10, 1), (15, 2)], codes="1=30", stim_duration=3)[1]
    assert '"Dunkel" (1 x)' in track(trials((3, "Dunkel"), freqs_hz=[10]))[1]
    assert track(trials((4, "stop"), (5, "rest"), (9, "trial start")))[1] == ""


def test_a_live_run_says_that_no_train_has_started():
    tracker = TrainTracker(load_settings(codes="5=12").stimulus)
    for time_s in (1.0, 4.0, 7.0):
        tracker.marker(time_s, [3])
        tracker.review(is_complete=False)
    (warning,) = tracker.warnings.take()
    assert "so far" in warning and '"5=12,3=HZ"' in warning


def codes_of(runs, sfreq=1000, chunk=1000):
    """The (sample, code) of the edges of a channel that is given as (value, length)."""
    channel = np.repeat(*zip(*runs, strict=True))
    times, decoder = np.arange(len(channel)) / sfreq, TriggerDecoder()
    parts = (slice(start, start + chunk) for start in range(0, len(channel), chunk))
    edges = [edge for part in parts for edge in decoder.edges(times[part], channel[part])]
    return [(round(edge.time_s * sfreq), edge.code) for edge in edges if edge.code]


@pytest.mark.parametrize("chunk", [1, 7, 1000])
@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(0, 10), (3, 50), (1, 1), (0, 10)], [(10, 3)]),
        ([(0, 10), (1, 1), (3, 1), (7, 50), (0, 10)], [(12, 7)]),
        ([(0, 10), (1, 20), (3, 1), (2, 20), (0, 10)], [(10, 1), (31, 2)]),
        ([(0, 10), (3, 2), (1, 1), (0, 10)], [(10, 3)]),
        ([(0, 10), (1, 1), (0, 10), (1, 1), (2, 1), (0, 10)], [(10, 1), (21, 1), (22, 2)]),
        ([(-256, 10), (-255, 5), (-256, 10)], [(10, 1)]),
        ([(0xF0, 10), (0xF3, 5), (0xF0, 10)], [(10, 3)]),
        ([(0x101, 5), (0x100, 10), (0x101, 5), (0x100, 10)], [(15, 1)]),
        ([(0, 10), (33025, 5), (0, 10)], [(10, 33025)]),
    ],
)
def test_trigger_lines_that_switch_late_or_rest_high(runs, expected, chunk):
    assert codes_of(runs, chunk=chunk) == expected


@pytest.mark.parametrize(
    ("runs", "codes"),
    [
        ([(0, 100), (1, 100), (257, 20), (1, 80), (0, 100)], "1=12"),
        ([(-256, 100), (-255, 200), (-256, 100)], "65281=12"),
    ],
)
def test_a_held_code_beside_the_upper_lines(runs, codes):
    tracker = TrainTracker(load_settings(codes=codes).stimulus)
    for edge in TriggerDecoder().edges(np.arange(400) / 100, np.repeat(*zip(*runs, strict=True))):
        tracker.edge(edge)
    assert tracker.stimuli == [Stimulus(1, 12), Stimulus(3, None)]


@pytest.mark.parametrize(
    ("rows", "expected", "warning"),
    [
        ("onset,duration,stim_hz|6,7,12|n/a,7,10", [Stimulus(6, 12, 7)], "without an onset"),
        ("onset,duration,stim_hz|6,7,n/a", [Stimulus(6, None, 7)], "--stim-freq"),
        ("onset,stim_hz|6,12|16,10", [Stimulus(6, 12), Stimulus(16, 10)], "--stim-duration"),
        (
            "onset,stim_hz,trial_type|6,12,go|7,n/a,BAD_blink|8,n/a,response",
            [Stimulus(6, 12, condition="go")],
            "",
        ),
        (
            "onset,value,trial_type|6,1,go|7,2,response|9,2,go",
            [Stimulus(6, 12, condition="go"), Stimulus(9, None)],
            "",
        ),
    ],
)
def test_events_tables(tmp_path, rows, expected, warning):
    (tmp_path / "events.csv").write_text(rows.replace("|", "\n"))
    warnings = WarningLog()
    assert read_events(tmp_path / "events.csv", load_settings(codes="1=12,2=off"), warnings) == expected
    assert [warning in text for text in warnings.take()] == [True] * bool(warning)

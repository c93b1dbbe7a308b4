"""Every way of announcing several stimuli at once, and of labelling a train."""

import json

import pytest

from realtime_cpd import InputError, Stimulus
from realtime_cpd.schedule import Schedule
from stream.config.settings_file import dump_settings, load_settings
from stream.files.sidecars import listed_mains_hz
from stream.stimulus.events import read_events
from stream.stimulus.interpreter import StimulusInterpreter
from stream.stimulus.markers import stop_marker, train_marker
from stream.text.warning_log import WarningLog
from tests.files.test_stimulus import flashes, interpret


def spans(stimuli):
    return [(t.stim_hz, round(t.onset_s, 2), round(t.end_s, 2)) for t in Schedule(stimuli).trains]


@pytest.mark.parametrize(
    ("markers", "flags"),
    [
        ([(2, train_marker([12, 15], 4))], {}),
        ([(2, train_marker(12)), (2.001, train_marker(15)), (6, stop_marker())], {}),
        ([(2, "flicker 12Hz"), (2, "flicker 15Hz")], {"stim_duration": 4}),
        ([(2, "7"), (6, "8")], {"codes": "7=12+15,8=off"}),
        ([(2, "1"), (2.002, "2")], {"codes": "1=12,2=15", "stim_duration": 4}),
        ([(1, "7"), (2, "go"), (6, "8")], {"codes": {"7": [12, 15], "go": "start", "8": "off"}}),
        (flashes(2, 60, 240, train_marker([12, 15])), {}),
        ([*flashes(2, 1, 4, train_marker([12, 15])), (6, stop_marker())], {}),
    ],
)
def test_markers_announce_two_tags(markers, flags):
    assert spans(interpret(markers, **flags)) == [(12, 2, 6), (15, 2, 6)]


def test_a_later_marker_ends_every_tag_before_it():
    markers = [(2, train_marker([12, 15], 9)), (2.06, train_marker(20, 1)), (5, train_marker([15, 12], 1))]
    assert spans(interpret(markers)) == [
        (12, 2, 2.06),
        (15, 2, 2.06),
        (20, 2.06, 3.06),
        (15, 5, 6),
        (12, 5, 6),
    ]


def test_a_ninth_tag_is_left_out_with_a_warning():
    interpreter = StimulusInterpreter(load_settings())
    assert len(interpreter.marker(1, train_marker(range(8, 17)))) == 8
    assert "More than 8" in interpreter.take_warnings()[0]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("2,4,12|2,4,15", [(12, 2, 6), (15, 2, 6)]),
        ("2,n/a,12|2.02,n/a,15|7,1,20", [(12, 2, 7), (15, 2.02, 7), (20, 7, 8)]),
        ("0,20,6|2,3,15|4,0,n/a|8,n/a,17|12,1,19", [(6, 0, 20), (15, 2, 5), (17, 8, 12), (19, 12, 13)]),
        ("2,4.01,12|6,4,15", [(12, 2, 6), (15, 6, 10)]),
    ],
)
def test_rows_that_overlap_are_shown_together(tmp_path, rows, expected):
    (path := tmp_path / "events.csv").write_text("onset,duration,stim_hz\n" + rows.replace("|", "\n"))
    assert spans(read_events(path)) == expected


def test_fixed_frequencies_and_codes_read_back_from_a_settings_file(tmp_path):
    settings = load_settings(stim_freq="12,15", codes="1=12+15,2=7.5")
    (path := tmp_path / "settings.toml").write_text(dump_settings(settings))
    assert load_settings(path) == settings and load_settings(stim_freq="12").stimulus.stim_hz == 12
    assert interpret([], stim_freq="12,15") == [Stimulus(0, 12), Stimulus(0, 15, joins=True)]


def test_a_decimal_comma_is_not_taken_for_two_tags_in_silence():
    assert "7.5" in StimulusInterpreter(load_settings(stim_freq="7,5")).take_warnings()[0]
    with pytest.raises(InputError, match=r"2=7\.5"):
        load_settings(codes="1=7,5")


@pytest.mark.parametrize("given", ["12,12", "12,200", "12,", "1,2,3,4,5,6,7,8,9"])
def test_unusable_frequencies_are_refused(given):
    with pytest.raises(InputError, match=r"--stim-freq.*12,15"):
        load_settings(stim_freq=given)


def test_a_markers_condition_keeps_its_spelling_and_parts_two_trains():
    markers = [(2, train_marker(12, condition="Attend  Left")), (3, '{"stim_hz": 12, "condition": 2}')]
    assert [train.condition for train in Schedule(interpret(markers)).trains] == ["Attend Left", "2"]


@pytest.mark.parametrize(
    ("modality", "expected_hz"), [("visual", [12]), ("auditory", [40]), ("somatosensory", [21])]
)
def test_markers_of_the_stimulated_sense_start_trains(modality, expected_hz):
    markers = [(1, "flicker 12Hz"), (5, "tone 40Hz 70dB"), (9, "vibration 21 Hz")]
    assert [stimulus.stim_hz for stimulus in interpret(markers, modality=modality)] == expected_hz


@pytest.mark.parametrize(("value", "expected"), [(50, 50), ("n/a", None)])
def test_a_bids_sidecar_states_the_mains(tmp_path, value, expected):
    (tmp_path / "sub-1_task-a_eeg.json").write_text(json.dumps({"PowerLineFrequency": value}))
    assert listed_mains_hz(tmp_path / "sub-1_task-a_eeg.edf") == expected


@pytest.mark.parametrize(("encoding", "n_warnings"), [("utf-8", 0), ("cp1251", 1)])
def test_labels_in_an_unknown_code_page_get_a_warning(tmp_path, encoding, n_warnings):
    path, warnings = tmp_path / "events.tsv", WarningLog()
    path.write_text("onset\tduration\tstim_hz\tcondition\n1\t4\t12\tжди\n", encoding=encoding)
    assert read_events(path, None, warnings)[0].stim_hz == 12
    assert ["save it as UTF-8" in text for text in warnings.take()] == [True] * n_warnings

"""What the user marked, in a recording or beside it."""

import json

import mne
import numpy as np
import pytest

from realtime_cpd.signals import Stimulus
from stream.config.settings import Settings
from stream.config.settings_file import load_settings
from stream.inputs.load import load_recording
from stream.inputs.open import open_recording
from stream.inputs.summary import summarize
from stream.service.calibration import calibrate_file
from stream.service.pipeline import Pipeline
from tests.engine.signals import clock, free_rhythm, pink, sine

NAMES = ["Fz", "C3", "C4", "O1", "Oz", "O2", "PO3", "PO4"]


def raw_of(samples=None, names=NAMES, types="eeg", annotations=()):
    samples = pink(clock(12), len(names)) if samples is None else samples
    raw = mne.io.RawArray(1e-5 * samples.T, mne.create_info(list(names), 250.0, types), verbose="error")
    for annotation in annotations:
        raw.annotations.append(*annotation)
    return raw


def saved(folder, raw, **tables):
    """Each table is given with commas and bars, and saved as BIDS names it."""
    raw.save(folder / "sub-1_task-a_eeg.fif", overwrite=True, verbose="error")
    for kind, text in tables.items():
        name = {"electrodes": "sub-1_space-X_electrodes", "participants": kind}.get(
            kind, f"sub-1_task-a_{kind}"
        )
        (folder / f"{name}.tsv").write_text(text.replace(",", "\t").replace("|", "\n"))
    return folder / "sub-1_task-a_eeg.fif"


def names_of(recording):
    return [channel.name for channel in recording.signals[0].channels]


def test_the_events_beside_serve_where_nothing_else_gives_a_stimulus(tmp_path):
    events = "onset,duration,stim_hz|2,4,12"
    beside = load_recording(saved(tmp_path, raw_of(annotations=[(1, 0, "eyes open")]), events=events))
    assert beside.stimuli == [Stimulus(2, 12, 4)] and beside.warnings == []
    assert beside.settings.stimulus.events.name == "sub-1_task-a_events.tsv"
    path = saved(tmp_path, raw_of(annotations=[(2, 4, "10 Hz")]), events=events)
    marked = load_recording(path)
    assert marked.stimuli == [Stimulus(2, 10, 4)] and "gives other trains" in marked.warnings[0]
    assert load_recording(path, load_settings(stim_freq=7)).stimuli == [Stimulus(0, 7)]
    assert (
        load_recording(saved(tmp_path, raw_of(annotations=[(2, 4, "12 Hz")]), events=events)).warnings == []
    )


def test_a_table_agrees_with_a_marker_that_the_recordings_end_cut_short(tmp_path):
    path = saved(tmp_path, raw_of(annotations=[(9, 3, "12 Hz")]), events="onset,duration,stim_hz|9,5,12")
    assert load_recording(path).warnings == []


@pytest.mark.parametrize(
    ("tables", "flags", "warning"),
    [
        ({"events": "onset,duration,stim_hz|2000,4000,12|9000,4000,12"}, {}, "start after the end"),
        ({"events": "onset,duration,trial_type|2,4,left"}, {}, "--codes"),
        ({"events": "onset,duration,stim_hz|2,4,n/a"}, {}, "--stim-freq"),
        ({}, {"codes": "1=12"}, "--stim-channel"),
    ],
)
def test_a_replay_says_at_once_why_there_is_no_train(tmp_path, tables, flags, warning):
    assert warning in " ".join(
        open_recording(saved(tmp_path, raw_of(), **tables), load_settings(**flags)).warnings
    )


def test_a_replay_knows_the_labs_stop_marker_from_the_first_train_on(tmp_path):
    markers = [(1, 0, "10 Hz"), (4, 0, "Dunkel"), (6, 0, "12 Hz"), (9, 0, "Dunkel")]
    path = saved(tmp_path, raw_of(annotations=markers))
    assert open_recording(path, Settings()).settings.stimulus.codes == {"Dunkel": "off"}
    summary = summarize(path, Settings())
    assert [train.duration_s for train in summary.trains] == pytest.approx([3, 3])
    assert ("Dunkel", 2, "ends a train") in summary.markers and len(summary.warnings) == 1


def test_types_marks_and_alpha_of_the_tables(tmp_path):
    channels = "name,type,status|Fz,VEOG,good|C3,ECG,n/a|C4,MISC,good|o1,EEG,Bad|Oz,EEG,good|HR,EEG,good"
    raw = raw_of(names=["Fz", "C3", "C4", "O1", "Oz", "HR"])
    recording = load_recording(
        saved(tmp_path, raw, channels=channels, participants="participant_id,alpha_hz|sub-1,9")
    )
    assert names_of(recording) == ["Oz", "HR"] and recording.settings.engine.alpha_hz == 9


@pytest.mark.parametrize("axes", ["x y z", "y -x z", "-x y z", "-y x z", "z -y x"])
@pytest.mark.parametrize("names", [NAMES, ["O1", "Oz", "O2", "PO3", "PO4"]])
def test_electrodes_in_any_frame(tmp_path, axes, names):
    expected = np.array([c.position for c in load_recording(raw_of(names=names)).signals[0].channels]) * 1.1
    columns = [
        (-1 if "-" in axis else 1) * 1000 * expected[:, "xyz".index(axis[-1])] for axis in axes.split()
    ]
    table = "|".join(["name,x,y,z", *(",".join(map(str, row)) for row in zip(names, *columns, strict=True))])
    path = saved(tmp_path, raw_of(names=names), electrodes=table)
    for settings in (Settings(), load_settings(montage=tmp_path / "sub-1_space-X_electrodes.tsv")):
        recording = load_recording(path, settings)
        np.testing.assert_allclose([c.position for c in recording.signals[0].channels], expected, atol=1e-6)
        assert any("towards the nose" in text for text in recording.warnings) == (axes != "x y z")


def test_numbered_electrodes_follow_their_coordinate_system(tmp_path):
    path = saved(tmp_path, raw_of(names=["E1", "E2"]), electrodes="name,x,y,z|E1,-0.09,0,0|E2,0,0.08,0")
    (tmp_path / "sub-1_space-X_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": "CTF"}))
    assert [c.position for c in load_recording(path).signals[0].channels] == [(0, -0.09, 0), (-0.08, 0, 0)]


def test_a_fifs_types_outrank_its_labels():
    names = ["G2-HR-Y", "G2-TR-Z", "G2-DC-Y", "BIO 3", "Cz", "ECG"]
    recording = load_recording(raw_of(names=names, types=["mag", "mag", "mag", "eeg", "eog", "eeg"]))
    assert names_of(recording) == names[:4] and "left out by name: ECG" in recording.warnings[0]


def test_stored_projectors_are_applied_but_for_the_average_reference(tmp_path):
    raw = raw_of()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error")
    expected = raw.copy().apply_proj(verbose="error").get_data().T
    path = saved(tmp_path, raw.set_eeg_reference(projection=True, verbose="error"))
    recording = load_recording(path)
    np.testing.assert_allclose(recording.samples[0], expected, atol=1e-11)
    assert ["are applied" in recording.warnings[0], "not applied: Average" in recording.warnings[1]] == [
        True
    ] * 2
    plain = load_recording(path, load_settings(projectors=False))
    np.testing.assert_allclose(plain.samples[0], raw.get_data().T, atol=1e-11)


@pytest.mark.parametrize(
    ("annotations", "tables"),
    [
        ([(6, 2, "BAD_chewing")], {}),
        ([(6, 2, "Bad Interval/")], {}),
        ([], {"events": "onset,duration,trial_type|6,2,BAD_x"}),
    ],
)
def test_marked_artefacts_are_left_out(tmp_path, annotations, tables):
    path = saved(tmp_path, raw_of(annotations=annotations), **tables)
    times = load_recording(path).without_bad_spans().times[0]
    assert np.histogram(times, [0, 5.9, 6, 8, 8.1, 13])[0].tolist() == pytest.approx(
        [1475, 13, 0, 12, 976], abs=1
    )
    source = open_recording(path, load_settings(hop=1))
    pipeline = Pipeline(source.streams, source.settings, average_trains=False)
    pipeline.push([chunk for chunks in iter(source.read, None) for chunk in chunks])
    results = [pipeline.step() for _ in range(pipeline.pending_hops)]
    assert [result.time for result in results if result.state == "artifact"] == [7, 8]
    assert "2.0 s in all" in source.warnings[-1]


def test_calibration_leaves_the_marked_flicker_out(tmp_path):
    times = clock(40)
    samples = pink(times) + free_rhythm(times, 9.2, 1.5) + sine(times, 12, 6, 20, 40)
    path = saved(tmp_path, raw_of(samples, annotations=[(20, 20, "photic 12 Hz")]))
    assert calibrate_file(path, Settings()).alpha_hz == pytest.approx(9.2, abs=0.3)


def test_a_long_mark_on_one_channel_drops_only_that_channel():
    raw = raw_of()
    raw.annotations.append(0, 12, "BAD_loose", ch_names=[["Oz"]])
    recording = load_recording(raw)
    assert "Oz" not in names_of(recording) and not recording.bad_spans


@pytest.mark.parametrize("table", [{"channels": "name,type|Oz,EEG"}, {"electrodes": "name,x,y,z|Oz,0,-9,5"}])
def test_channels_that_a_table_misses_are_named(tmp_path, table):
    (warning,) = load_recording(saved(tmp_path, raw_of(names=["Oz", "O1"]), **table)).warnings
    assert " O1" in warning

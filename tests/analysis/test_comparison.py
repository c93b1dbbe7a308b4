"""The user's conditions, sessions and tags, from a recording to the tables and the report."""

import mne
import numpy as np
import pytest
from rich.console import Console
from scipy import stats

from realtime_cpd import AnalysisOptions, InputError
from realtime_cpd.estimates import ratio_over_people, ratio_over_trials
from stream import analyze, load_settings
from stream.sinks.lsl_results import FEATURES, feature_values
from stream.sinks.records import window_record
from tests.engine.signals import SFREQ, analyse, clock, pink, sine
from tests.engine.test_tags import MAP_RMS, tags
from tests.helpers import read_tsv
from tools.analysis.study import run_study
from tools.reports.comparison import comparison_rows

LABELS = {"=left<b>$x": 1.0, "right": 1.5}
ONSETS_S = np.arange(5.0, 36, 4)


def recording(size=1.0, seed=0):
    """Two tags in trains of 3 s. The response to the first is by turns as large as each of `LABELS` says."""
    times = clock(38)
    samples = pink(times, seed=seed)
    for onset_s, gain in zip(ONSETS_S, [*LABELS.values()] * 4, strict=True):
        samples += sine(times - onset_s, 14, size * gain, 0, 3) + sine(times - onset_s, 11, size, 0, 3)
    info = mne.create_info(8, SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * samples.T, info, first_samp=1000, verbose="error")


def test_the_intervals_follow_welchs_and_the_paired_test():
    a, b = np.random.default_rng(0).normal((2, 2.5), (0.3, 0.7), (12, 2)).T
    ratio, p_value = ratio_over_trials(a, b[:9])
    assert (ratio.value, p_value) == pytest.approx(
        (b[:9].mean() / a.mean(), stats.ttest_ind(a, b[:9], equal_var=False).pvalue)
    )
    assert ratio_over_people(a, b)[1] == pytest.approx(stats.ttest_rel(a / (a + b), b / (a + b)).pvalue)
    assert ratio_over_trials(a[:2], b) is None and ratio_over_people([0] * 5, [0] * 5) is None


def test_equal_conditions_differ_in_one_study_of_twenty_whatever_the_peoples_sizes():
    rng, n_studies = np.random.default_rng(0), 400

    def study(gain):
        trials = [
            {"subject": person, "condition": label, "h1_amplitude": size * factor * rng.gamma(9, 1 / 9)}
            | {"stim_hz": 12, "p_value": 0.001, "verdict": "entrained", "harmonic": 1, "unit": "V"}
            for person, size in enumerate(rng.lognormal(0, 1, 12))
            for label, factor in [("a", 1), ("b", gain)] * 10
        ]
        return comparison_rows([trials])[0]

    # Three standard errors of a binomial share.
    assert np.mean([study(1)["differs"] for _ in range(n_studies)]) == pytest.approx(0.05, abs=0.033)
    row = study(1.3)
    assert row["differs"] and row["ratio_low"] < 1.3 < row["ratio_high"]


def test_mnes_events_give_a_row_for_each_condition_and_tag_and_an_average_without_the_other_tag():
    events = [(1000 + round(onset_s * SFREQ), 0, 1 + n % 2) for n, onset_s in enumerate(ONSETS_S)]
    keywords = {"events": np.array([*events, (2500, 0, 99)]), "event_id": {"left": 1, "right": 2}}
    analysis = analyze(recording(), stim_freq=[14, 11], stim_duration=3, **keywords)
    assert [trial.onset_s for trial in analysis.trials[::2]] == ONSETS_S.tolist()
    found = {(own.stim_hz, own.condition): own.amplitude / 1e-6 / MAP_RMS for own in analysis.frequencies}
    expected = {(11, "left"): 1, (11, "right"): 1, (14, "left"): 1, (14, "right"): 1.5}
    assert found == pytest.approx(expected, rel=0.12)
    fourteen = analysis.conditions[1].sensors["eeg"]
    assert fourteen.driven[0].freq_hz == pytest.approx(14, abs=0.05)
    assert all(term.weight < fourteen.driven[0].weight / 2 for term in fourteen.intrinsic)
    with pytest.raises(InputError, match="--codes"):
        analyze(recording(), **keywords)


def test_a_study_keeps_sessions_and_conditions_apart_and_compares_them(tmp_path):
    rows = [f"{onset_s}\t3\t14\t{label}\n" for onset_s, label in zip(ONSETS_S, [*LABELS] * 4, strict=True)]
    for seed, (session, size) in enumerate((("pre", 0), ("post", 1))):
        raw = recording(size, seed)
        raw.annotations.append(ONSETS_S + raw.first_time, 3, "flicker 14Hz")
        raw.save(tmp_path / f"sub-1_ses-{session}_eeg.fif", verbose="error")
        table = tmp_path / f"sub-1_ses-{session}_events.tsv"
        table.write_text("onset\tduration\tstim_hz\ttrial_type\n" + "".join(rows))
    out = tmp_path / "out"
    run_study([tmp_path], out, load_settings(), AnalysisOptions(), Console(quiet=True), n_jobs=1)
    verdicts = {(row["session"], row["condition"]): row["verdict"] for row in read_tsv(out / "subjects.tsv")}
    assert verdicts == {
        (session, label): verdict
        for session, verdict in (("ses-post", "entrained"), ("ses-pre", "not_detected"))
        for label in ("'=left<b>$x", "right")
    }
    first = read_tsv(out / "comparisons.tsv")[0]
    assert (first["condition"], first["reference"]) == ("ses-post, right", "ses-post, =left<b>$x")
    assert float(first["ratio_low"]) < 1.5 < float(first["ratio_high"]) and first["differs"] == "true"
    report = (out / "report.html").read_text()
    assert "The conditions compared" in report and "=left&lt;b&gt;$x" in report and "left<b>" not in report


def test_every_tag_is_in_the_windows_line_and_in_the_features():
    times = clock(9)
    result = analyse(pink(times) + sine(times, 15, 1, 5), times, tags((12, 15), [5], None))[-1]
    features = dict(zip(FEATURES, feature_values(result), strict=True))
    for number, tag in enumerate(window_record(result)["tags"], start=1):
        assert tag == pytest.approx({name: features[f"tag{number}_{name}"] for name in tag}, rel=1e-5)
    assert [features[f"tag{n}_entrained"] for n in (1, 2, 3)] == [0, 1, 0] and features["tag3_p_value"] == 1
    assert features["tag2_amplitude"] == pytest.approx(MAP_RMS, rel=0.15)


@pytest.mark.parametrize(
    ("name", "table"),
    [("two-tags.edf", None), ("two-tags.xdf", None), ("two-tags.edf", "two-tags-frame-apart.tsv")],
)
def test_the_field_cases_with_two_tags(shared_data, name, table):
    folder = shared_data / "field-cases-2"
    analysis = analyze(folder / name, events=table and folder / table)
    found = [(own.stim_hz, own.verdict, own.n_entrained, own.n_trials) for own in analysis.frequencies]
    assert found == [(12, "entrained", 5, 5), (15, "not_detected", 0, 5)]


def test_the_same_condition_is_the_reference_at_every_frequency():
    def trials(stim_hz, labels):
        return [
            {"stim_hz": stim_hz, "condition": label, "h1_amplitude": {"a": 1, "b": 2}[label] + n / 100}
            | {"p_value": 0.001, "verdict": "entrained", "harmonic": 1, "unit": "V"}
            for n, label in enumerate(labels * 4)
        ]

    rows = comparison_rows([trials(12, "ab"), trials(15, "ba")])
    assert [(row["reference"], round(row["ratio"])) for row in rows] == [("a", 2), ("a", 2)]

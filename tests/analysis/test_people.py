"""Effects pooled over a person's runs and over people."""

import pytest
from scipy import stats

from realtime_cpd.estimates import Estimate
from stream.sinks.trial_tables import CONDITION_COLUMNS, estimate_cells, read_estimate
from tools.analysis.people import group_effects, subject_rows

VALUES = (0.05, 0.4, 0.95)


def condition_row(subject, estimate):
    return (
        dict.fromkeys(CONDITION_COLUMNS)
        | {"subject": subject, "stim_hz": 13.0, "n_trials": estimate.n, "n_entrained": 0, "n_undecided": 0}
        | estimate_cells("map_similarity", estimate)
        | estimate_cells("alpha_change_db", estimate)
    )


def test_over_people_only_the_correlations_interval_is_cut_to_its_range():
    group = group_effects([condition_row(str(v), Estimate(v, v - 0.04, v + 0.04, 8)) for v in VALUES])
    student = stats.ttest_1samp(VALUES, 0).confidence_interval()
    change, similarity = read_estimate(group, "alpha_change_db"), read_estimate(group, "map_similarity")
    assert student.low < 0 and student.high > 1
    assert (change.low, change.high) == pytest.approx(student)
    assert similarity == Estimate(change.value, 0.0, 1.0, 3)


def test_over_a_persons_runs_the_correlations_interval_ends_at_one():
    runs = [
        condition_row("01", estimate) for estimate in (Estimate(0.9, 0.1, 0.99, 3), Estimate(0.95, 0.3, 1, 3))
    ]
    (person,) = subject_rows(runs, {"01": None}, error_rate=0.05)
    assert person["alpha_change_db_high"] > person["map_similarity_high"] == 1
    assert person["alpha_change_db_low"] == person["map_similarity_low"] > 0

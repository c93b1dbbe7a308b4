"""A study by people: the runs of one person are pooled, and the group is counted over people."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from realtime_cpd.bands import group_by_frequency
from realtime_cpd.detection.conditions import holm_p_values
from realtime_cpd.detection.p_values import fisher
from realtime_cpd.estimates import Estimate, mean_estimate, pooled_estimate
from stream.sinks.trial_tables import CONDITION_COLUMNS, EFFECTS, estimate_cells, read_estimate
from tools.reports.section import group_by

Row = dict[str, Any]

# The paper's fractions of alpha come in these steps.
FRACTION_STEP = 0.05
_COUNTS = ("n_trials", "n_entrained", "n_undecided")
_POOLED = ("verdict", "p_value", "harmonic", "snr_db", "amplitude", "unit", "response_hz", "itc", *_COUNTS)
BIDS_COLUMNS = {
    "session": "The ses- label in the recording's path. Sessions are judged apart.",
    "task": "The task- label in the recording's path. Tasks are judged apart.",
}
_LABELS = (*BIDS_COLUMNS, "condition")
SUBJECT_COLUMNS = {
    "subject": "The sub- label in the recording's path, or else the recording's name.",
    "alpha_hz": "The person's alpha frequency in Hz: the median of their recordings'.",
    "stim_hz": CONDITION_COLUMNS["stim_hz"],
    "stim_fraction": "stim_hz over alpha_hz.",
    "n_recordings": "Recordings with this frequency. Their p-values are combined by Fisher's method.",
    **{
        name: text
        for name, text in CONDITION_COLUMNS.items()
        if name in _POOLED or name.startswith(tuple(EFFECTS))
    },
    "condition": CONDITION_COLUMNS["condition"],
    "caution": CONDITION_COLUMNS["caution"],
    **BIDS_COLUMNS,
}


def alpha_by_subject(summaries: Iterable[Mapping[str, Any]]) -> dict[str, float | None]:
    found = {
        subject: [summary["alpha_hz"] for summary in own if summary["alpha_hz"]]
        for subject, own in group_by(summaries, lambda summary: summary["subject"]).items()
    }
    return {subject: float(np.median(own)) if own else None for subject, own in found.items()}


def subject_rows(
    conditions: Iterable[Row], alphas_hz: Mapping[str, float | None], error_rate: float
) -> list[Row]:
    """A row for each person, frequency, session, task and condition, from the rows of conditions.tsv."""
    rows = []
    for subject, own in sorted(group_by(conditions, lambda row: row["subject"]).items()):
        pooled = [
            _pooled(runs)
            for alike in group_by_frequency(own, lambda row: row["stim_hz"]).values()
            for runs in group_by(alike, lambda row: tuple(map(row.get, _LABELS))).values()
        ]
        alpha_hz = alphas_hz[subject]
        for row, p_value in zip(pooled, holm_p_values([row["p_unadjusted"] for row in pooled]), strict=True):
            verdict = (
                "undecided" if p_value is None else "entrained" if p_value < error_rate else "not_detected"
            )
            fraction = alpha_hz and row["stim_hz"] / alpha_hz
            rows.append(
                row
                | {
                    "subject": subject,
                    "alpha_hz": alpha_hz,
                    "stim_fraction": fraction,
                    "p_value": p_value,
                    "verdict": verdict,
                }
            )
    return rows


def with_joint_labels(rows: Sequence[Row]) -> list[Row]:
    """The rows with one `condition` made of their session, task and condition, as far as these vary.

    A label that only names the frequency again is left out, so that it does not split the group.
    """
    n_stimuli = len({row["stim_hz"] for row in rows})
    varying = [name for name in _LABELS if len({(row["stim_hz"], row.get(name)) for row in rows}) > n_stimuli]
    return [
        row
        | {"condition": ", ".join(str(row[name]) for name in varying if row.get(name) is not None) or None}
        for row in rows
    ]


def by_place_and_label(rows: Iterable[Row], in_fractions: bool) -> dict[tuple[float, str | None], list[Row]]:
    return {
        (place, label): own
        for place, alike in by_place(rows, in_fractions).items()
        for label, own in group_by(alike, lambda row: row["condition"]).items()
    }


def by_place(rows: Iterable[Row], in_fractions: bool) -> dict[float, list[Row]]:
    """The rows by stimulus, rising: in Hz, or in fractions of alpha without those who have no peak."""
    if not in_fractions:
        return group_by_frequency(rows, lambda row: row["stim_hz"])
    groups: dict[float, list[Row]] = {}
    for row in rows:
        if row["stim_fraction"]:
            groups.setdefault(
                round(FRACTION_STEP * round(row["stim_fraction"] / FRACTION_STEP), 2), []
            ).append(row)
    return dict(sorted(groups.items()))


def prefers_fractions(rows: Sequence[Row]) -> bool:
    """Whether the people share fractions of their alpha frequency rather than frequencies."""
    without_alpha = {row["subject"] for row in rows if not row["alpha_hz"]}
    is_known = 2 * len(without_alpha) <= len({row["subject"] for row in rows})
    return is_known and len(by_place(rows, True)) < len(by_place(rows, False))


def person_values(rows: Iterable[Row], column: str) -> dict[str, float]:
    """One value for each person who has any: the mean of their rows."""
    known = group_by((row for row in rows if row[column] is not None), lambda row: row["subject"])
    return {subject: float(np.mean([row[column] for row in own])) for subject, own in known.items()}


def group_effects(rows: Sequence[Row]) -> Row:
    """Each effect's mean over people, with its interval."""
    cells: Row = {}
    for name in EFFECTS:
        cells |= _effect_cells(name, mean_estimate(list(person_values(rows, name).values())))
    return cells


def _effect_cells(name: str, estimate: Estimate | None) -> Row:
    """Student's interval on few values can leave the range of an absolute correlation."""
    if estimate and name == "map_similarity":
        estimate = replace(estimate, low=max(estimate.low, 0.0), high=min(estimate.high, 1.0))
    return estimate_cells(name, estimate)


def _pooled(runs: Sequence[Mapping[str, Any]]) -> Row:
    decided = [run for run in runs if run["p_unadjusted"] is not None]
    row = dict.fromkeys(SUBJECT_COLUMNS) | {name: sum(run[name] for run in runs) for name in _COUNTS}
    row |= {"stim_hz": runs[0]["stim_hz"], "unit": runs[0]["unit"], "n_recordings": len(runs)}
    row |= {name: runs[0].get(name) for name in _LABELS}
    row["caution"] = next(filter(None, (run.get("caution") for run in runs)), None)
    row["p_unadjusted"] = fisher([run["p_unadjusted"] for run in decided]) if decided else None
    row["phase_locked"] = all(run["phase_locked"] for run in decided)
    for name in EFFECTS:
        row |= _effect_cells(name, pooled_estimate([e for run in runs if (e := read_estimate(run, name))]))

    def mean(column: str, to_power: Any = float, among: Sequence[Mapping[str, Any]] = decided) -> Any:
        known = [
            (to_power(run[column]), run["n_trials"] - run["n_undecided"])
            for run in among
            if run.get(column) is not None
        ]
        return (
            float(np.average([value for value, _ in known], weights=[n for _, n in known])) if known else None
        )

    if harmonic := next(
        (
            run["harmonic"]
            for run in sorted(decided, key=lambda run: (run["p_unadjusted"], -(run["snr_db"] or 0)))
        ),
        None,
    ):
        alike = [run for run in decided if run["unit"] == row["unit"]]
        power = mean(f"h{harmonic}_amplitude", np.square, alike)
        row |= {
            "harmonic": harmonic,
            "amplitude": power and power**0.5,
            "snr_db": float(10 * np.log10(mean(f"h{harmonic}_snr_db", lambda db: 10 ** (db / 10)))),
            "response_hz": mean("response_hz"),
            "itc": mean("itc"),
        }
    return row

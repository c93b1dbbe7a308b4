"""What neurofeedback did to the trained value: in each block, over a person's sessions, and in a group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realtime_cpd.estimates import Estimate, mean_estimate, welch_difference
from stream.experiments.session.record import SessionRecord
from tools.reports.section import Row, group_by, percent

MEASURES = {
    "training_vs_baseline": "Training against the same day's baseline (%)",
    "per_block": "Within a session, per block (%)",
    "per_session": "Training, per session (%)",
    "baseline_per_session": "Baseline, per session (%)",
}


def block_rows(session: SessionRecord, hop_s: float, unblind: bool) -> list[Row]:
    """A row for each block of feedback, with the participant's own values, whatever was shown."""
    config, condition, baseline = session.feedback, session.condition(unblind), session.named("baseline")[-1]
    rows: list[Row] = []
    for block, lines in group_by(session.named("feedback"), lambda line: line["block"]).items():
        clean = [line for line in lines if not line["frozen"]]
        median = float(np.median([line["value"] for line in clean])) if clean else None
        change = None if median is None else percent(median - baseline["median"], baseline["median"])
        rows.append(
            {
                "block": block - baseline["block"],
                "value": config.name if config.band_hz else config.value,
                "duration_s": round(len(lines) * hop_s, 2),
                "frozen_percent": percent(len(lines) - len(clean), len(lines)),
                "median": median,
                "baseline_median": baseline["median"],
                "change_percent": change,
                "above_threshold_percent": percent(
                    sum(c["level"] > c["threshold"] for c in clean), len(clean)
                ),
                "condition": condition,
                "inhibited_percent": percent(sum(c.get("inhibited", False) for c in clean), len(clean)),
                # The score follows what was shown, so beside the own values it would give a sham away.
                "score": None if condition == "blind" else lines[-1].get("score"),
            }
        )
    return rows


def person_measures(sessions: Sequence[Row], blocks: Sequence[Sequence[Row]]) -> dict[str, float]:
    """One person's `MEASURES` as natural logarithms of ratios, or NaN where the data cannot give one.

    `sessions` are rows of sessions.tsv in the order of time, and `blocks` holds each one's `block_rows`.
    """
    training, baseline = (_logs(sessions, key) for key in ("training_median", "baseline_median"))
    return {
        "training_vs_baseline": _mean(training - baseline),
        "per_block": _mean(np.array([_slope(_logs(own, "median")) for own in blocks])),
        "per_session": _slope(training),
        "baseline_per_session": _slope(baseline),
    }


def person_courses(sessions: Sequence[Row], blocks: Sequence[Sequence[Row]]) -> tuple[np.ndarray, np.ndarray]:
    """Log ratios: each block to its day's baseline (mean of the days), and each day to the first baseline."""
    training, baseline = (_logs(sessions, key) for key in ("training_median", "baseline_median"))
    ratios = np.full((max(block["block"] for own in blocks for block in own), len(blocks)), np.nan)
    for day, own in enumerate(blocks):
        ratios[[block["block"] - 1 for block in own], day] = _logs(own, "median") - baseline[day]
    return np.array([_mean(days) for days in ratios]), training - baseline[0]


@dataclass(frozen=True)
class ArmContrast:
    """The first group's mean less the second's, with Welch's interval and two-sided p-value."""

    difference: Estimate
    p_value: float


def contrast(first: Sequence[float], second: Sequence[float]) -> ArmContrast | None:
    """None where a group has too few finite values, or none of them vary."""
    found = welch_difference(first, second)
    return found and ArmContrast(*found)


def as_percent(log_ratio: float) -> float | None:
    return float(100 * np.expm1(log_ratio)) if np.isfinite(log_ratio) else None


def geometric_mean(log_ratios: Sequence[float]) -> tuple[float | None, float | None, float | None]:
    """The group's change in percent with its interval, which is None for too few people."""
    estimate = mean_estimate(log_ratios)
    low, high = (estimate.low, estimate.high) if estimate else (np.nan, np.nan)
    return as_percent(_mean(np.array(log_ratios, float))), as_percent(low), as_percent(high)


def _logs(rows: Sequence[Row], key: str) -> np.ndarray:
    return np.log([row[key] if (row[key] or 0) > 0 else np.nan for row in rows])


def _mean(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def _slope(values: np.ndarray) -> float:
    steps = np.flatnonzero(np.isfinite(values))
    return float(np.polyfit(steps, values[steps], 1)[0]) if len(steps) > 1 else np.nan

"""Means with their confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

CONFIDENCE = 0.95
# With two trials Student's interval spans 25 standard errors, and says nothing.
FEWEST_FOR_INTERVAL = 3


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% confidence interval, from `n` independent trials or people."""

    value: float
    low: float
    high: float
    n: int

    @property
    def excludes_zero(self) -> bool:
        return not self.low <= 0 <= self.high


def t_interval(value: float, standard_error: float, n: int) -> Estimate:
    margin = _t_quantile(n) * standard_error
    return Estimate(float(value), float(value - margin), float(value + margin), n)


def mean_estimate(values: Sequence[float] | np.ndarray) -> Estimate | None:
    """The mean of the finite values with Student's interval; None where there are too few."""
    finite = np.array(values, float)[np.isfinite(values)]
    if len(finite) < FEWEST_FOR_INTERVAL:
        return None
    return t_interval(finite.mean(), finite.std(ddof=1) / math.sqrt(len(finite)), len(finite))


def pooled_estimate(estimates: Sequence[Estimate]) -> Estimate | None:
    """The mean over all trials of several recordings, from each recording's own mean and interval."""
    if len(estimates) < 2:
        return next(iter(estimates), None)
    counts, values = np.array([(estimate.n, estimate.value) for estimate in estimates]).T
    errors = np.array([(e.high - e.low) / 2 / _t_quantile(e.n) for e in estimates])
    n, mean = int(counts.sum()), np.average(values, weights=counts)
    scatter = np.sum(counts * (counts - 1) * errors**2 + counts * (values - mean) ** 2)
    return t_interval(mean, math.sqrt(scatter / (n - 1) / n), n)


def welch_difference(first: Sequence[float], second: Sequence[float]) -> tuple[Estimate, float] | None:
    """The first sample's mean less the second's with Welch's interval, and the p-value of his test.

    Only finite values count. None where a sample has too few, or none of them vary.
    """
    a, b = (np.array(values, float)[np.isfinite(values)] for values in (first, second))
    if min(len(a), len(b)) < FEWEST_FOR_INTERVAL or not (np.ptp(a) or np.ptp(b)):
        return None
    variances = np.array([a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)])
    degrees_of_freedom = 1 / ((variances / variances.sum()) ** 2 @ (1 / (len(a) - 1), 1 / (len(b) - 1)))
    return _tested(a.mean() - b.mean(), math.sqrt(variances.sum()), degrees_of_freedom, len(a) + len(b))


def ratio_over_trials(first: Sequence[float], second: Sequence[float]) -> tuple[Estimate, float] | None:
    """The second sample's mean amplitude over the first's, and the p-value of Welch's test that it is one."""
    found = welch_difference(second, first)
    return found and (_as_ratio(found[0], float(np.mean(first) + np.mean(second)) / 2), found[1])


def ratio_over_people(first: Sequence[float], second: Sequence[float]) -> tuple[Estimate, float] | None:
    """The typical ratio of each person's second amplitude to their first, and the paired t-test's p-value.

    Each difference counts as a share of that person's mean, so that large responders do not rule the group.
    """
    shares = [2 * (b - a) / (a + b) for a, b in zip(first, second, strict=True) if a + b > 0]
    if len(shares) < FEWEST_FOR_INTERVAL:
        return None
    error = np.std(shares, ddof=1) / math.sqrt(len(shares)) + 1e-15
    difference, p_value = _tested(float(np.mean(shares)), error, len(shares) - 1, len(shares))
    return _as_ratio(difference, 1.0), p_value


def _tested(value: float, standard_error: float, degrees_of_freedom: float, n: int) -> tuple[Estimate, float]:
    """Student's interval, and the two-sided p-value against zero."""
    margin = _t_quantile(degrees_of_freedom + 1) * standard_error
    p_value = float(2 * stdtr(degrees_of_freedom, -abs(value) / standard_error))
    return Estimate(float(value), float(value - margin), float(value + margin), n), p_value


def _as_ratio(difference: Estimate, mean: float) -> Estimate:
    """Turn b - a into b / a, where `mean` is that of a and b."""
    value, low, high = (
        max(0.0, (2 * mean + d) / (2 * mean - d)) if d < 2 * mean else math.inf
        for d in (difference.value, difference.low, difference.high)
    )
    return Estimate(value, low, high, difference.n)


def _t_quantile(n: float) -> float:
    return float(stdtrit(n - 1, (1 + CONFIDENCE) / 2))

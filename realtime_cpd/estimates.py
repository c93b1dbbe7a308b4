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


def ratio_over_trials(first: Sequence[float], second: Sequence[float]) -> tuple[Estimate, float] | None:
    """The second sample's mean amplitude over the first's, and the p-value of Welch's test that it is one.

    The interval is Welch's for the difference, as a share of the mean of the two means.
    """
    a, b = np.array(first, float), np.array(second, float)
    if min(len(a), len(b)) < FEWEST_FOR_INTERVAL or not (total := a.mean() + b.mean()) > 0:
        return None
    variances = np.array([a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)]) / total**2 + 1e-30
    degrees_of_freedom = variances.sum() ** 2 / (variances**2 @ (1 / (len(a) - 1), 1 / (len(b) - 1)))
    error = 2 * math.sqrt(variances.sum())
    return _as_ratio(2 * (b.mean() - a.mean()) / total, error, degrees_of_freedom, len(a) + len(b))


def ratio_over_people(first: Sequence[float], second: Sequence[float]) -> tuple[Estimate, float] | None:
    """The typical ratio of each person's second amplitude to their first, and the paired t-test's p-value.

    Each difference counts as a share of that person's mean, so that large responders do not rule the group.
    """
    shares = [2 * (b - a) / (a + b) for a, b in zip(first, second, strict=True) if a + b > 0]
    if len(shares) < FEWEST_FOR_INTERVAL:
        return None
    error = np.std(shares, ddof=1) / math.sqrt(len(shares)) + 1e-15
    return _as_ratio(float(np.mean(shares)), error, len(shares) - 1, len(shares))


def _as_ratio(share: float, error: float, degrees_of_freedom: float, n: int) -> tuple[Estimate, float]:
    """Turn d = 2 (b - a) / (a + b), with its standard error, into b / a = (2 + d) / (2 - d)."""
    margin = _t_quantile(degrees_of_freedom + 1) * error
    value, low, high = (
        max(0.0, float((2 + d) / (2 - d))) if d < 2 else math.inf
        for d in (share, share - margin, share + margin)
    )
    return Estimate(value, low, high, n), float(2 * stdtr(degrees_of_freedom, -abs(share) / error))


def _t_quantile(n: float) -> float:
    return float(stdtrit(n - 1, (1 + CONFIDENCE) / 2))

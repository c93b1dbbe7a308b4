"""Ways of joining p-values, and the thresholds that the live state holds them to."""

import math
from collections.abc import Sequence

from scipy.special.cython_special import gammaincc, ndtr, ndtri

from realtime_cpd.detection.parameters import HYSTERESIS_Z, SMALLEST_P, WIDEST_HYSTERESIS


def fisher(p_values: Sequence[float]) -> float:
    """The p-value of Fisher's combination of independent p-values, no smaller than `SMALLEST_P`."""
    return max(gammaincc(len(p_values), -sum(map(math.log, p_values))), SMALLEST_P)


def harmonic_mean(p_values: Sequence[float], weights: Sequence[float]) -> float:
    """The weighted harmonic mean, which combines dependent p-values (Wilson 2019)."""
    return sum(weights) / sum(weight / p_value for weight, p_value in zip(weights, p_values, strict=True))


def state_thresholds(false_alarm_rate: float) -> tuple[float, float]:
    """The p-value below which the state becomes `entrained`, and that below which it stays so."""
    quantile = ndtri(false_alarm_rate)
    stay = min(ndtr(quantile + HYSTERESIS_Z[1]), false_alarm_rate + WIDEST_HYSTERESIS)
    return ndtr(quantile - HYSTERESIS_Z[0]), stay

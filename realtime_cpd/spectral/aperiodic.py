"""The smooth 1/f part of each source's spectrum, without its theta and alpha peaks."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

_BELOW_RHYTHMS_HZ, _RHYTHMS_HZ = (2.0, 4.0), (4.0, 14.0)
_ABOVE_RHYTHMS_HZ = (14.0, 20.0, 28.0, 38.0, 48.0, 65.0, 85.0)
_TROUGH_HZ, _TROUGH_QUANTILE = 6.5, 0.25
_DEEPEST_FALL = np.log(300)


@dataclass(frozen=True, eq=False)
class AperiodicFit:
    """Straight lines between knots, in log frequency and log power (knot, source)."""

    log_hz: np.ndarray
    log_power: np.ndarray

    def power(self, freqs_hz: np.ndarray) -> np.ndarray:
        """The fitted power (freq, source) at `freqs_hz`. It is constant beyond the outermost knots."""
        log_hz = np.log(np.maximum(freqs_hz, 0.1))
        knots = np.arange(len(self.log_hz))
        shares = np.maximum(0, 1 - np.abs(np.interp(log_hz, self.log_hz, knots)[:, None] - knots))
        return np.exp(shares.dot(self.log_power))


def within(freqs_hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """A mask of the `freqs_hz` that lie in the band, which includes its lower edge but not its upper one."""
    return (freqs_hz >= band_hz[0]) & (freqs_hz < band_hz[1])


def fit_power_law(freqs_hz: np.ndarray, power: np.ndarray, quantile: float) -> tuple[float, float]:
    """The exponent and scale of the line under the peaks, `power = scale * freqs_hz**exponent`.

    The fit is repeated without the bins whose residual lies above the `quantile` of all residuals.
    """
    log_hz, log_power, kept = np.log(freqs_hz), np.log(power), np.ones(len(power), bool)
    for _ in range(3):
        line = np.polyfit(log_hz[kept], log_power[kept], 1, w=freqs_hz[kept] ** -0.5)
        residual = log_power - np.polyval(line, log_hz)
        kept = residual <= np.quantile(residual, quantile)
    return float(line[0]), float(np.exp(line[1]))


def fit_slope(bins_hz: np.ndarray, power: np.ndarray, n_averaged: int) -> AperiodicFit:
    """The 1/f background of each source's `power` (bin, source), a mean of `n_averaged` periodograms.

    Its knots are band medians, which keep lines from counting, and the troughs among theta and alpha.
    """
    bands = (_BELOW_RHYTHMS_HZ, *itertools.pairwise(_ABOVE_RHYTHMS_HZ))
    bins = [slice(low, high) for low, high in bins_hz.searchsorted(bands).tolist() if low < high]
    log_hz = np.array([np.log(bins_hz[own]).sum() / (own.stop - own.start) for own in bins])
    log_power = np.array([_log_level(power[own], 0.5, n_averaged) for own in bins])

    # Among theta and alpha only the troughs are background.
    rhythms = np.flatnonzero(within(bins_hz, _RHYTHMS_HZ))
    outer = AperiodicFit(log_hz, log_power)
    per_group = max(1, len(rhythms) // 10)
    rhythms = rhythms[: len(rhythms) // per_group * per_group]
    excess = (
        (power[rhythms] / outer.power(bins_hz[rhythms])).reshape(-1, per_group, power.shape[1]).mean(axis=1)
    )
    trough = np.log(outer.power(np.array([_TROUGH_HZ]))[0]) + _log_level(
        excess, _TROUGH_QUANTILE, n_averaged * per_group
    )
    log_hz = np.concatenate((log_hz[:1], [np.log(_TROUGH_HZ)], log_hz[1:]))
    log_power = np.concatenate((log_power[:1], [trough], log_power[1:]))

    # A recording's own high-pass or low-pass must not make its stop band look like signal.
    log_power[0] = np.maximum(log_power[0], trough)
    return AperiodicFit(log_hz, np.maximum(log_power, trough.min() - _DEEPEST_FALL))


def _log_level(power: np.ndarray, quantile: float, n_averaged: int) -> np.ndarray:
    """The natural log of the noise's mean power (source,), estimated from a `quantile` over the bins.

    `power` (bin, source) is taken to be a mean of `n_averaged` periodograms of that noise.
    """
    place = quantile * (len(power) - 1)
    ordered = np.sort(power, axis=0)
    value = (ordered[int(place)] + ordered[int(np.ceil(place))]) / 2
    return np.log(value * n_averaged / special.gammaincinv(n_averaged, quantile) + 1e-30)

"""For how long activity that is locked to the flicker outlasts it.

The activity after the offset that continues the train's phase is integrated, in units of the train's own
amplitude. The same integral before the onset is subtracted. A narrow rhythm, a device's line and symmetric
filter ringing carry a phase as far backwards as forwards, so they cancel. A response that merely lags the
light outlasts it too, so the delay with which it sets in is taken off.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realtime_cpd.covariance import real_gram, shrinkage_whitening
from realtime_cpd.estimates import FEWEST_FOR_INTERVAL, Estimate, t_interval
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.preprocessing.transitions import AFTER_S

# The resampler and the causal filters smear a switch by less than this.
_GUARD = to_samples(0.02)
_N_DARK = to_samples(AFTER_S) - _GUARD - 1
_STEADY = slice(to_samples(0.3), to_samples(4.3))
_LEAST_CLEAN_SHARE = 0.8
_SHRINKAGE = 0.003
_MOSTLY_GOOD = 0.8
# The rise is read in blocks, and fitted by a delay and then an exponential approach to the steady amplitude.
_N_RISE_BLOCKS, _RISE_BLOCK = 24, to_samples(0.025)
_DELAYS_S, _TIME_CONSTANTS_S = np.arange(0, 0.25, 0.005), np.geomspace(0.01, 0.6, 12)
_DELAY_ERROR_S = _RISE_BLOCK / GRID_SFREQ / 12**0.5  # of a time that is known only to within a block


@dataclass(frozen=True, eq=False)
class EdgeAmplitudes:
    """Complex amplitudes at one end of a train, with one phase origin, and NaN at bad channels.

    `steady` (channel,) is that of the lit side and `dark` (channel,) that of the unlit one. `noise`
    (stretch, channel) is how lit stretches as short as the unlit one differ from `steady`.
    `rise` (block, channel) is that of the first lit blocks. Blocks so short also hold the conjugate of the
    amplitude, times `ripple` (block,).
    """

    steady: np.ndarray
    dark: np.ndarray
    noise: np.ndarray
    rise: np.ndarray
    ripple: np.ndarray


def edge_amplitudes(
    samples: np.ndarray, weights: np.ndarray, n_dark: int, freq_hz: float
) -> EdgeAmplitudes | None:
    """The `EdgeAmplitudes` at `freq_hz` of `samples` (time, channel) whose first `n_dark` are unlit.

    None unless both sides are long and clean enough.
    """
    # First differences keep slow waves from leaking into so short a stretch.
    wave = np.exp(-2j * np.pi * freq_hz / GRID_SFREQ * np.arange(len(weights) - 1))
    shifted, weights = 2 * np.diff(samples, axis=0) * wave[:, None], weights[1:]
    first = n_dark - 1 - _GUARD - _N_DARK
    dark = slice(first, first + _N_DARK)
    lit, lit_weights = shifted[n_dark:][_STEADY], weights[n_dark:][_STEADY]
    if (
        first < 0
        or len(lit) < 2 * _N_DARK
        or min(weights[dark].mean(), 2 * lit_weights.mean()) < _LEAST_CLEAN_SHARE
    ):
        return None
    steady = np.average(lit, axis=0, weights=lit_weights)
    residual = (lit - steady - steady.conj() * (wave**2)[n_dark:][_STEADY, None]) * lit_weights[:, None]
    noise = [residual[n : n + _N_DARK].mean(axis=0) for n in range(0, len(lit) - _N_DARK, _N_DARK // 2)]
    rising = slice(n_dark, n_dark + _N_RISE_BLOCKS * _RISE_BLOCK)
    rise = shifted[rising].reshape(_N_RISE_BLOCKS, _RISE_BLOCK, -1).mean(axis=1).astype(np.complex64)
    ripple = (wave[rising] ** 2).reshape(_N_RISE_BLOCKS, -1).mean(axis=1)
    unlit = np.average(shifted[dark], axis=0, weights=weights[dark])
    return EdgeAmplitudes(steady, unlit, np.array(noise), rise, ripple)


def after_effect_s(trains: Sequence[tuple[EdgeAmplitudes, EdgeAmplitudes]]) -> Estimate | None:
    """The after-effect in seconds, with its interval, from each train's (onset, offset) amplitudes.

    It is the time at full amplitude that would give as much locked activity as outlasts the trains. None with
    too few usable trains, or with no channel that is good in most of them.
    """
    is_good = np.isfinite([onset.steady + offset.steady for onset, offset in trains])
    if len(trains) < FEWEST_FOR_INTERVAL or not (picks := is_good.mean(axis=0) >= _MOSTLY_GOOD).any():
        return None
    usable = [pair for pair, good in zip(trains, is_good, strict=True) if good[picks].all()]
    if len(usable) < FEWEST_FOR_INTERVAL:
        return None
    # An offset's samples run backwards, which conjugates its map.
    steady = np.array([(on.steady, off.steady.conj()) for on, off in usable])[..., picks]
    dark = np.array([(on.dark, off.dark.conj()) for on, off in usable])[..., picks]
    noise = np.vstack([edge.noise for pair in usable for edge in pair])[:, picks]
    whiten = shrinkage_whitening(real_gram(noise), _SHRINKAGE + 0.1 * picks.sum() / len(noise))[0]
    # The minimum-variance beamformer for the response's map.
    beamformer = (
        whiten @ np.linalg.svd(steady.reshape(-1, len(whiten)) @ whiten, full_matrices=False)[2][0].conj()
    )
    steady, dark = steady @ beamformer, dark @ beamformer
    in_phase, power = (dark * steady.conj()).real, np.mean(np.abs(steady) ** 2, axis=1)
    excess = (in_phase[:, 1] - in_phase[:, 0]) * _N_DARK / GRID_SFREQ / (power.mean() + np.finfo(float).tiny)
    misfits = np.array([_rise_misfits(onset, picks, beamformer) for onset, _ in usable])
    n_trains = len(usable)
    # The jackknife: the same without each train in turn.
    others = [
        _less_delay((excess.sum() - own) / (n_trains - 1), misfits.sum(axis=0) - misfit)
        for own, misfit in zip(excess, misfits, strict=True)
    ]
    error = max(np.std(others) * np.sqrt(n_trains - 1), excess.std(ddof=1) / np.sqrt(n_trains))
    value = _less_delay(excess.mean(), misfits.sum(axis=0))
    return t_interval(value, np.hypot(error, _DELAY_ERROR_S * (value < excess.mean())), n_trains)


def _rise_misfits(onset: EdgeAmplitudes, picks: np.ndarray, beamformer: np.ndarray) -> np.ndarray:
    """The squared error (delay, time constant) of each model of the rise, behind the `beamformer`."""
    steady = onset.steady[picks]
    whole = steady @ beamformer + steady.conj() @ beamformer * onset.ripple
    since_s = (np.arange(_N_RISE_BLOCKS) + 0.5) * _RISE_BLOCK / GRID_SFREQ - _DELAYS_S[:, None, None]
    envelopes = -np.expm1(-np.maximum(0, since_s) / _TIME_CONSTANTS_S[:, None])
    return np.sum(np.abs(onset.rise[:, picks] @ beamformer - envelopes * whole) ** 2, axis=2)


def _less_delay(excess_s: float, misfits: np.ndarray) -> float:
    """`excess_s` less the response's onset delay, in seconds. The subtraction stops at zero.

    The delay is the one with the least `misfits` (delay, time constant), less the part that the guard has
    already skipped. A negative `excess_s` is returned as it is.
    """
    delay_s = _DELAYS_S[misfits.min(axis=1).argmin()] - _GUARD / GRID_SFREQ
    return float(excess_s - max(0.0, min(delay_s, excess_s)))

"""Alpha and theta during a train against before it, and the spectra around its onset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from realtime_cpd.bands import alpha_band, theta_band
from realtime_cpd.covariance import real_gram
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.preprocessing.transitions import SETTLING_S

_SEGMENT_S, _SHORTEST_SEGMENT_S = 2.0, 0.9
_LEAST_CLEAN_SHARE = 0.7
_N_FFT = to_samples(4.0)
_BINS_HZ = fft.rfftfreq(_N_FFT, 1 / GRID_SFREQ)
# Harmonics further above the alpha band do not leak into it.
_HIGHEST_LINE_HZ = 25.0
_SPECTRUM_N_FFT = to_samples(10.0)
SPECTRUM_HZ = fft.rfftfreq(_SPECTRUM_N_FFT, 1 / GRID_SFREQ)


class RhythmChange(NamedTuple):
    """How alpha and theta changed during one train. Each array has an entry for alpha and one for theta.

    `amplitude` (RMS, sensor units) and `freq_hz` (the band's centre of gravity) are those before the train.
    """

    amplitude: np.ndarray
    freq_hz: np.ndarray
    change_db: np.ndarray
    shift_hz: np.ndarray


def rhythm_change(
    samples: np.ndarray,
    weights: np.ndarray,
    n_dark: int,
    picks: np.ndarray,
    stims_hz: Sequence[float],
    alpha_hz: float | None,
) -> tuple[RhythmChange, np.ndarray] | None:
    """The `RhythmChange` at a train's onset, and alpha's covariance (channel, channel) before the train.

    The covariance has a trace of one. The result is None without clean segments on both sides, or without
    channels for a rhythm. The first `n_dark` of `samples` (time, channel) are unlit, and `picks` (2, channel)
    are the rhythms' channels.

    Sinusoids at the harmonics of `stims_hz` are regressed out of the segments before and during the train.
    That takes the response out, and the same share of a rhythm out of both.
    """
    dark, lit = slice(n_dark), slice(n_dark + to_samples(SETTLING_S), None)
    length = min(to_samples(_SEGMENT_S), n_dark, len(weights[lit]))
    if length < to_samples(_SHORTEST_SEGMENT_S) or not picks.any(axis=1).all():
        return None
    lines_hz = np.unique(np.concatenate([np.arange(hz, _HIGHEST_LINE_HZ, hz) for hz in stims_hz]).round(3))
    plain = _segment_spectra(samples[dark], weights[dark], length, lines_hz[:0])
    before, during = (_segment_spectra(samples[own], weights[own], length, lines_hz) for own in (dark, lit))
    if not (len(before) and len(during)):
        return None
    bands = np.array(
        [(low <= _BINS_HZ) & (high > _BINS_HZ) for low, high in (alpha_band(alpha_hz), theta_band(alpha_hz))]
    )
    level_db, freq_hz = _level_and_frequency(plain, bands, picks)
    change_db, shift_hz = _level_and_frequency(during, bands, picks) - _level_and_frequency(
        before, bands, picks
    )
    covariance = real_gram(plain[:, bands[0]].reshape(-1, samples.shape[1]))
    change = RhythmChange(10 ** (level_db / 20), freq_hz, change_db, shift_hz)
    return change, covariance / (np.trace(covariance) or 1)


def power_density(samples: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The Hann periodogram over SPECTRUM_HZ, as the mean over channels, in squared sensor units per hertz.

    None if the stretch is too short, or too little of it is clean.
    """
    if len(weights) < to_samples(_SHORTEST_SEGMENT_S) or weights.mean() < _LEAST_CLEAN_SHARE:
        return None
    taper = weights * np.hanning(len(weights))
    spectra = fft.rfft(samples * taper[:, None], _SPECTRUM_N_FFT, axis=0)
    return np.mean(np.abs(spectra) ** 2, axis=1) * 2 / (GRID_SFREQ * (taper @ taper))


def _segment_spectra(
    samples: np.ndarray, weights: np.ndarray, length: int, lines_hz: np.ndarray
) -> np.ndarray:
    """The complex spectra (segment, bin, channel) of half-overlapping clean segments of `length` samples.

    Each segment's trend and the sinusoids at `lines_hz` are regressed out. Empty if no segment is clean.
    """
    times_s = np.arange(length) / GRID_SFREQ
    angles = 2 * np.pi * np.outer(times_s, lines_hz)
    regressors = np.column_stack([np.ones(length), times_s, np.cos(angles), np.sin(angles)])
    spectra = []
    for start in np.linspace(0, len(weights) - length, round(2 * len(weights) / length) - 1).astype(int):
        own = slice(start, start + length)
        if weights[own].mean() >= _LEAST_CLEAN_SHARE:
            taper = (weights[own] * np.hanning(length))[:, None]
            basis, tapered = np.linalg.qr(taper * regressors)[0], taper * samples[own]
            spectrum = fft.rfft(tapered - basis @ (basis.T @ tapered), _N_FFT, axis=0)
            spectra.append(spectrum * np.sqrt(2 / _N_FFT / np.sum(taper**2)))
    return np.array(spectra)


def _level_and_frequency(spectra: np.ndarray, bands: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """An array (2, rhythm) of each band's power in dB, and of its centre of gravity in Hz.

    Both are found in single segments and then averaged, since their bias would depend on how many segments
    were pooled.
    """
    power = np.einsum("sbc,rc->srb", np.abs(spectra) ** 2, picks / picks.sum(axis=1, keepdims=True)) * bands
    total = power.sum(axis=2) + np.finfo(float).tiny
    return np.mean([10 * np.log10(total), power @ _BINS_HZ / total], axis=1)

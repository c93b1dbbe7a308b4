"""Slow courses and fine spectra of a demodulated signal."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from realtime_cpd.covariance import real_gram, shrinkage_whitening
from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.noise import Span
from realtime_cpd.detection.parameters import ENVELOPE_S, SUDDEN_CHANGE
from realtime_cpd.jit import kernel

_QUICK_BLOCKS = 2


def local_fit(
    course: np.ndarray, shape: np.ndarray, clean: np.ndarray, block_s: float, noise: float | None = None
) -> np.ndarray:
    """The slowly changing factor on `shape` that fits `course`, which is about one plus noise.

    It changes quickly only by more than the `noise`, since less could be the person's own rhythm. That
    variance is read off the course's steps unless it is given.
    """
    if noise is None:
        steps = np.diff(course)[clean[1:] & clean[:-1]]
        noise = float(np.median(np.abs(steps) ** 2)) if len(steps) else 1.0
    windows = _hann(round(ENVELOPE_S / block_s)), _hann(_QUICK_BLOCKS)
    (factor, scratch), weights = np.empty((2, len(course)), complex), shape * clean
    _fit_locally(course * weights, shape * weights, windows, SUDDEN_CHANGE * noise, factor, scratch)
    return factor


@kernel("c16[1], f8[1], (f8[1], f8[1]), f8, c16[1], c16[1]")
def _fit_locally(
    products: np.ndarray,
    squares: np.ndarray,
    windows: tuple[np.ndarray, np.ndarray],
    sudden: float,
    factor: np.ndarray,
    rest: np.ndarray,
) -> None:
    """Three weighted least-squares passes, each of what the last one leaves: slow, quick, and slow again."""
    for step in range(len(windows) + 1):
        window = windows[step % 2]
        for n in range(len(rest)):
            rest[n] = products[n] - factor[n] * squares[n] if step else products[n]
        for n in range(len(rest)):
            real, imag, total, reach = 0.0, 0.0, 0.02, len(window) // 2
            for m in range(max(0, n - reach), min(len(rest), n + reach + 1)):
                weight = window[m - n + reach]
                real, imag = real + weight * rest[m].real, imag + weight * rest[m].imag
                total += weight * squares[m]
            value = complex(real / total, imag / total)
            if step == 1:
                size = ((real * real + imag * imag) / (total * total)) ** 2
                value *= size / (size + sudden * sudden + 1e-30)
            factor[n] = value + factor[n] if step == 2 else value


def power_at_offsets(band: Narrowband, spans: Sequence[Span], offsets_hz: np.ndarray) -> np.ndarray:
    """The spans' spatially whitened power at frequencies beside the band's, as a first guess at a line."""
    values = band.values * band.clean[:, None]
    n_clean = np.count_nonzero(band.clean) + 0.5
    whitener = shrinkage_whitening(real_gram(values) / n_clean, values.shape[1] / (2 * n_clean), np.median)[0]
    power = np.zeros(len(offsets_hz))
    rows = [band.rows(*span) for span in spans]
    times_s = np.arange(max(row.stop - row.start for row in rows)) * band.block_s
    waves = np.exp(-2j * np.pi * np.outer(offsets_hz, times_s))
    for row in rows:
        n_times = row.stop - row.start
        white = (waves[:, :n_times] @ values[row] @ whitener).view(float)
        power += np.square(white).sum(axis=1) / max(1, n_times)
    return power


@lru_cache(maxsize=64)
def _hann(reach: int) -> np.ndarray:
    return np.hanning(2 * reach + 3)[1:-1]

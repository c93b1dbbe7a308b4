"""Slow courses and fine spectra of a demodulated signal."""

import statistics
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from realtime_cpd.covariance import real_gram, shrinkage_whitening
from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.parameters import ENVELOPE_S, LINE_SHARE, SUDDEN_CHANGE
from realtime_cpd.jit import kernel

_QUICK_BLOCKS = 2


def local_fit(
    course: np.ndarray, shape: np.ndarray, clean: np.ndarray, block_s: float, noise: float | None = None
) -> np.ndarray:
    """The slowly changing complex gain (time,) by which `shape` fits the `clean` samples of `course`.

    `course` is about one plus noise. The gain follows a quick change only if that exceeds the `noise`, since
    less could be the person's own rhythm. That variance is read off the course's steps unless it is given.
    """
    if noise is None:
        steps = np.diff(course)[clean[1:] & clean[:-1]]
        noise = float(np.median(np.abs(steps) ** 2)) if len(steps) else 1.0
    windows = _hann(round(ENVELOPE_S / block_s)), _hann(_QUICK_BLOCKS)
    factor, scratch = np.empty(len(course), complex), np.empty((3, len(course)))
    _fit_locally(course, shape, clean, windows, SUDDEN_CHANGE * noise, factor, scratch)
    return factor


@kernel("c16[1], f8[1], b1[1], (f8[1], f8[1]), f8, c16[1], f8[2]")
def _fit_locally(
    course: np.ndarray,
    shape: np.ndarray,
    clean: np.ndarray,
    windows: tuple[np.ndarray, np.ndarray],
    sudden: float,
    factor: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `factor` with the local gain, by three weighted least-squares passes: slow, quick, and slow.

    Each pass fits what the last one leaves. `sums` (3, time) is scratch, for both parts of the normal
    equation's right side, and its left side.
    """
    for step in range(len(windows) + 1):
        window = windows[step % 2]
        for n in range(len(course)):
            rest, weight = course[n] - factor[n] * shape[n] if step else course[n], shape[n] * clean[n]
            sums[0, n], sums[1, n], sums[2, n] = weight * rest.real, weight * rest.imag, weight * shape[n]
        for n in range(len(course)):
            real, imag, total, reach = 0.0, 0.0, 0.02, len(window) // 2
            for m in range(np.uint64(max(0, n - reach)), np.uint64(min(len(course), n + reach + 1))):
                weight = window[m + np.uint64(reach) - np.uint64(n)]
                real, imag, total = (
                    real + weight * sums[0, m],
                    imag + weight * sums[1, m],
                    total + weight * sums[2, m],
                )
            value = complex(real / total, imag / total)
            if step == 1:
                size = ((real * real + imag * imag) / (total * total)) ** 2
                value *= size / (size + sudden * sudden + 1e-30)
            factor[n] = value + factor[n] if step == 2 else value


def power_at_offsets(band: Narrowband, spans: Sequence[Span], offsets_hz: np.ndarray) -> np.ndarray:
    """The spatially whitened power (offset,) at `offsets_hz` from the band's frequency, summed over `spans`.

    It serves as a first guess at a line. The steps from sample to sample show the background without the
    line, which would else whiten itself away.
    """
    values, n_clean = band.values * band.clean[:, None], np.count_nonzero(band.clean) + 0.5
    steps = np.diff(values, axis=0)[band.clean[1:] & band.clean[:-1]]
    covariance = (real_gram(steps) + LINE_SHARE * real_gram(values)) / (1 + LINE_SHARE) / n_clean
    whitener = shrinkage_whitening(covariance, len(covariance) / (2 * n_clean), statistics.median)[0]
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
    """A Hann window of 2 `reach` + 1 samples, with a peak of one and without the zeros at its ends."""
    return np.hanning(2 * reach + 3)[1:-1]

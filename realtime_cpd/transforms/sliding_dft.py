"""The Fourier coefficients of a tapered window, from those of the window before."""

from functools import lru_cache

import numpy as np
from scipy import fft

from realtime_cpd.jit import kernel
from realtime_cpd.preprocessing.grid import EDGE_TAPER_S, to_samples
from realtime_cpd.preprocessing.ring import Ring

# After a longer hop, the FFT is quicker.
LONGEST_SLIDE = to_samples(0.15)
_RAMP = to_samples(EDGE_TAPER_S)
# Rounding errors add up, and stay after the artefact that made them.
_MAX_SLIDES = 100


def tapered_dft(samples: np.ndarray, taper: np.ndarray, n_fft: int) -> np.ndarray:
    """(bin, column) of `samples` (time, column), padded with zeros."""
    padded = np.zeros((n_fft, samples.shape[1]), np.float32)
    np.multiply(samples, taper[:, None], out=padded[: len(samples)], casting="same_kind")
    return fft.rfft(padded, axis=0, overwrite_x=True)


class SlidingDft:
    """`tapered_dft` up to `n_bins`, as (bin, real and imaginary part, column), so that loops vectorise.

    Most hops change the samples' weights only at the window's ends.
    """

    def __init__(self, n_samples: int, n_columns: int, n_fft: int, n_bins: int) -> None:
        self._n_samples, self._n_fft, self._n_bins = n_samples, n_fft, n_bins
        self._ring, self._n_slides = Ring(n_samples + LONGEST_SLIDE, n_columns), _MAX_SLIDES
        self._taper, self._sums = np.empty(0, np.float32), np.empty((n_bins, 2, n_columns), np.float32)

    def newest(self, n_samples: int) -> np.ndarray:
        """Of the window's samples (time, column). Valid until the next `advance`."""
        return self._ring.newest(n_samples)

    def advance(self, new: np.ndarray, taper: np.ndarray) -> np.ndarray:
        """The sums with these `new` samples, a whole window at first. The next call overwrites them."""
        old_taper, self._taper, n_new = self._taper, taper, len(new)
        self._ring.append(new)
        self._n_slides += 1
        if n_new <= LONGEST_SLIDE and self._n_slides < _MAX_SLIDES:
            waves, turn = _edge_waves(self._n_fft, self._n_bins, self._n_samples, n_new)
            if _slide(self._sums, self._ring.newest(self._n_samples + n_new), old_taper, taper, waves, turn):
                return self._sums
        sums = tapered_dft(self._ring.newest(self._n_samples), taper, self._n_fft)[: self._n_bins]
        self._sums[:, 0], self._sums[:, 1], self._n_slides = sums.real, sums.imag, 0
        return self._sums


@lru_cache(maxsize=8)
def _edge_waves(n_fft: int, n_bins: int, n_samples: int, n_new: int) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's wave (2 * bin, time; real, then imaginary) over both ends, and its turn by the hop."""
    times = np.r_[-n_new:_RAMP, n_samples - _RAMP - n_new : n_samples]
    waves = np.exp(-2j * np.pi / n_fft * np.outer(np.arange(n_bins), times))
    parts = np.stack((waves.real, waves.imag), axis=1).reshape(2 * n_bins, -1)
    return parts.astype(np.float32), waves[:, 0].astype(np.complex64)


@kernel("f4[3], f4[2], f4[1], f4[1], f4[2], c8[1]")
def _slide(
    sums: np.ndarray,
    samples: np.ndarray,
    old_taper: np.ndarray,
    taper: np.ndarray,
    waves: np.ndarray,
    turn: np.ndarray,
) -> bool:
    """False, with nothing done, if the taper has changed between the ends, as by blanking."""
    n_new, n_edge = len(samples) - len(taper), waves.shape[1] // 2
    middle, old_middle, n_changed = taper[n_edge - n_new :], old_taper[n_edge:], 0
    for n in range(len(samples) - 2 * n_edge):
        n_changed += middle[n] != old_middle[n]
    if n_changed:
        return False
    changes = np.empty((2 * n_edge, samples.shape[1]), np.float32)
    for row in range(2 * n_edge):
        n = row if row < n_edge else len(samples) - 2 * n_edge + row
        change = (taper[n - n_new] if n >= n_new else 0) - (old_taper[n] if n < len(taper) else 0)
        for c in range(samples.shape[1]):
            changes[row, c] = np.float32(change) * samples[n, c]
    added = np.dot(waves, changes)
    for k in range(len(sums)):
        cosine, sine = turn[k].real, turn[k].imag
        for c in range(sums.shape[2]):
            real, imag = sums[k, 0, c], sums[k, 1, c]
            sums[k, 0, c] = cosine * real - sine * imag + added[2 * k, c]
            sums[k, 1, c] = cosine * imag + sine * real + added[2 * k + 1, c]
    return True

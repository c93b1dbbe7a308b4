"""Does a rhythm stand out from the background?"""

import math
from functools import lru_cache

import numpy as np

from realtime_cpd.jit import inlined, kernel
from realtime_cpd.spectral.whitening import Sources

_PEAK_HZ = 0.75
_FLANK_HZ = (2.0, 4.5)
_MAX_BINS, _MAX_ITERATIONS = 9, 100


def prominence(sources: Sources, freq_hz: float) -> float:
    """The strongest source around `freq_hz`, as a multiple of the strongest that noise would give there."""
    step_hz = sources.bins_hz.item(1)
    stride, half_width, near, far = _in_bins(step_hz)
    spectrum = np.ascontiguousarray(sources.spectrum[::stride])
    scratch = np.empty((2, spectrum.shape[1]), np.complex64)
    return _prominence(spectrum, round(freq_hz / step_hz / stride), half_width, near, far, scratch)


@lru_cache(maxsize=16)
def _in_bins(step_hz: float) -> tuple[int, ...]:
    """A stride, as long windows have more bins than the answer needs; and the peak's and flanks' edges."""
    stride = math.ceil(2 * _PEAK_HZ / step_hz / _MAX_BINS)
    return stride, *(math.ceil(edge_hz / step_hz / stride) for edge_hz in (_PEAK_HZ, *_FLANK_HZ))


@kernel("c8[2], i8, i8, i8, i8, c8[2]")
def _prominence(
    spectrum: np.ndarray, centre: int, half_width: int, near: int, far: int, scratch: np.ndarray
) -> float:
    band = spectrum[max(0, centre - half_width) : centre + half_width + 1]
    direction = scratch[0]
    power = _leading_direction(band, direction, scratch[1]) + 1e-30
    # The background is white only on average over frequency, so this direction's own flanks set its level.
    level = 1.0
    for side in (-1, 1):
        total, count = 1.0, 1
        for step in range(near, far + 1):
            if near <= 2 * (centre + side * step) < 2 * len(spectrum):
                share = _along(direction, spectrum[centre + side * step])
                total, count = total + float(share.real * share.real + share.imag * share.imag), count + 1
        level *= math.sqrt(total / count)
    noise = math.sqrt(len(band) * max(1.0, level)) + math.sqrt(band.shape[1])
    return power / (noise * noise)


@inlined
def _leading_direction(rows: np.ndarray, direction: np.ndarray, product: np.ndarray) -> float:
    """By power iteration. Fills `direction` at norm one, and returns the power along it."""
    previous = power = 0.0
    for iteration in range(_MAX_ITERATIONS):
        for c in range(len(product)):
            product[c] = 0
        for k in range(len(rows)):
            share = _along(direction, rows[k]) if iteration else np.complex64(1 + k % 2 * 1j)
            share = share.conjugate()
            for c in range(len(product)):
                product[c] += share * rows[k, c]
        previous, power = power, math.sqrt(_along(product, product).real)
        for c in range(len(product)):
            direction[c] = product[c] * np.float32(1 / (power + 1e-30))
        if iteration > 1 and power - previous <= 1e-4 * power:
            break
    return power


@inlined
def _along(direction: np.ndarray, row: np.ndarray) -> np.complex64:
    total = np.complex64(0)
    for c in range(len(row)):
        total += direction[c].conjugate() * row[c]
    return total

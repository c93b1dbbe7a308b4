"""Does a rhythm stand out from the background?"""

import math
from functools import lru_cache

import numpy as np

from realtime_cpd.complex_rows import add_multiple, inner_product, normalise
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
    scratch = np.empty((2, *spectrum.shape[1:]), np.float32)
    return _prominence(spectrum, round(freq_hz / step_hz / stride), half_width, near, far, scratch)


@lru_cache(maxsize=16)
def _in_bins(step_hz: float) -> tuple[int, ...]:
    """A stride, as long windows have more bins than the answer needs; and the peak's and flanks' edges."""
    stride = math.ceil(2 * _PEAK_HZ / step_hz / _MAX_BINS)
    return stride, *(math.ceil(edge_hz / step_hz / stride) for edge_hz in (_PEAK_HZ, *_FLANK_HZ))


@kernel("f4[3], i8, i8, i8, i8, f4[3]")
def _prominence(
    spectrum: np.ndarray, centre: int, half_width: int, near: int, far: int, scratch: np.ndarray
) -> float:
    band = spectrum[max(0, centre - half_width) : centre + half_width + 1]
    power, direction = _leading_direction(band, scratch[0], scratch[1])
    # The background is white only on average over frequency, so this direction's own flanks set its level.
    level = 1.0
    for side in (-1, 1):
        total, count = 1.0, 1
        for step in range(near, far + 1):
            if near <= 2 * (centre + side * step) < 2 * len(spectrum):
                real, imag = inner_product(direction, spectrum[centre + side * step])
                total, count = total + float(real * real + imag * imag), count + 1
        level *= math.sqrt(total / count)
    noise = math.sqrt(len(band) * max(1.0, level)) + math.sqrt(band.shape[2])
    return (power + 1e-30) / (noise * noise)


@inlined
def _leading_direction(
    rows: np.ndarray, direction: np.ndarray, product: np.ndarray
) -> tuple[float, np.ndarray]:
    """By power iteration: the power along it, and whichever of the two scratch vectors holds it."""
    previous = power = 0.0
    for iteration in range(_MAX_ITERATIONS):
        for c in range(product.shape[1]):
            product[0, c] = product[1, c] = 0
        for k in range(len(rows)):
            share = inner_product(rows[k], direction) if iteration else (np.float32(1), np.float32(-(k % 2)))
            add_multiple(product, share[0], share[1], rows[k])
        previous, power, direction, product = power, normalise(product), product, direction
        if iteration > 1 and power - previous <= 1e-4 * power:
            break
    return power, direction

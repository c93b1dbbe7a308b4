"""The line test's work on every sample of a span.

Arrays are (component, time), and a span is their last `len(clean)` samples.
"""

import numpy as np
from scipy.linalg import blas, lapack

from realtime_cpd.jit import kernel


def whitened_innovations(
    signals: np.ndarray,
    taps: np.ndarray,
    clean: np.ndarray,
    loading: float,
    remainder: np.ndarray,
    scale: float,
) -> tuple[np.ndarray, float]:
    """The whitened innovations (component, time) times `scale`, and their median variance before whitening.

    They are zero where not `clean`, and are whitened by their real scatter about the mean. That scatter is
    raised by the outer product of `remainder`, and on its diagonal by `loading` times the median variance.
    """
    innovations, centred = np.empty((2, len(signals), len(clean)), complex)
    scatter = np.empty((len(signals), len(signals)))
    level = _fill_innovations(signals, taps, clean, loading, remainder, innovations, centred, scatter)
    # Transposed, the arrays are in Fortran's order, and BLAS works on them in place.
    scatter = blas.dsyrk(1.0, centred.view(float).T, 1.0, scatter.T, trans=1, overwrite_c=1)
    factor = lapack.dpotrf(scatter, clean=0, overwrite_a=1)[0]
    return blas.dtrsm(scale, factor, innovations.view(float).T, side=1, overwrite_b=1).T.view(complex), level


@kernel("c16[2], c16[2], b1[1], f8, c16[1], c16[2], c16[2], f8[2]")
def _fill_innovations(
    signals: np.ndarray,
    taps: np.ndarray,
    clean: np.ndarray,
    loading: float,
    remainder: np.ndarray,
    innovations: np.ndarray,
    centred: np.ndarray,
    scatter: np.ndarray,
) -> float:
    """Fill `innovations` and their `centred` copy, and return their median variance over the components.

    `scatter` gets what is added to their scatter: the outer product of `remainder`, and the loading.
    """
    n_components, n_times = innovations.shape
    n_clean, median = 0, 0.0
    for t in range(n_times):
        n_clean += clean[t]
    for d in range(n_components):
        own, older, newer = signals[d, signals.shape[1] - n_times - 2 :], taps[0, d], taps[1, d]
        oldest, last, total, energy = own[0], own[1], 0j, 0.0
        for t in range(n_times):
            innovations[d, t] = value = older * oldest + newer * last + own[t + 2] if clean[t] else 0j
            oldest, last, total = last, own[t + 2], total + value
        mean = total * (1 / n_clean)
        for t in range(n_times):
            centred[d, t] = value = innovations[d, t] - (mean if clean[t] else 0j)
            energy += value.real * value.real + value.imag * value.imag
        scatter[0, d] = energy
    for d in range(n_components):
        n_below = 0
        for other in range(n_components):
            n_below += scatter[0, other] < scatter[0, d]
        median = max(median, scatter[0, d]) if n_below <= n_components // 2 else median
    level = median / (n_clean - 1) + 1e-30
    for d in range(n_components - 1, -1, -1):  # The first row holds the energies.
        energy, left = scatter[0, d], remainder[d]
        for other in range(n_components):
            scatter[d, other] = left.real * remainder[other].real + left.imag * remainder[other].imag
        # A tiny share of its own size keeps the scatter positive definite through the rounding.
        scatter[d, d] += loading * level + 1e-13 * (energy + scatter[d, d])
    return level


@kernel("c16[2], b1[1], c16[2], c16[1], c16[1]")
def line_and_neighbours(
    values: np.ndarray, clean: np.ndarray, waves: np.ndarray, line: np.ndarray, along: np.ndarray
) -> tuple[float, float]:
    """Fill `line` and `along`, and return the line's power and the mean power in the neighbouring bins.

    `line` (component,) is the sum of the `clean` values, and `along` (time,) their inner products with it.
    The bins' power is that of `along`, once centred, at the `waves` (bin, time), so it includes the line's
    power as a factor.
    """
    power, near, n_clean = 0.0, 0.0, 0
    for t in range(len(clean)):
        along[t], n_clean = 0, n_clean + clean[t]
    for d in range(len(values)):
        own, real, imag = values[d, values.shape[1] - len(clean) :], 0.0, 0.0
        for t in range(len(clean)):
            real, imag = real + own[t].real * clean[t], imag + own[t].imag * clean[t]
        line[d], power = complex(real, imag), power + real * real + imag * imag
        for t in range(len(clean)):
            along[t] += complex(real, -imag) * own[t]
    for k in range(len(waves)):
        total = 0j
        for t in range(len(clean)):
            total += waves[k, t] * (along[t] - power / n_clean) if clean[t] else 0j
        near += total.real * total.real + total.imag * total.imag
    return power, near / len(waves)

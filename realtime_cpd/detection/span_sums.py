"""The line test's work on every sample of a span. Arrays are (direction, time), and spans end with them."""

import math

import numpy as np

from realtime_cpd.jit import kernel


def whitened_innovations(
    signals: np.ndarray,
    taps: np.ndarray,
    clean: np.ndarray,
    loading: float,
    residue: np.ndarray,
    scale: float,
) -> tuple[np.ndarray, float]:
    """`scale` times the `clean` innovations, whitened by their real scatter about the mean.

    That scatter is raised by the `residue`'s, and by `loading` times its median variance, the second result.
    """
    white = np.empty((len(signals), len(clean)), complex)
    rows = np.empty((len(signals), 2 * len(clean) + len(signals) + 4))
    return white, _orthonormalise(signals, taps, clean, loading, residue, scale, rows, white)


@kernel("c16[2], c16[2], b1[1], f8, c16[1], f8, f8[2], c16[2]")
def _orthonormalise(
    signals: np.ndarray,
    taps: np.ndarray,
    clean: np.ndarray,
    loading: float,
    residue: np.ndarray,
    scale: float,
    rows: np.ndarray,
    white: np.ndarray,
) -> float:
    """Gram-Schmidt on `rows` whitens as the scatter's Cholesky factor would, without forming it.

    Their columns are the residuals' two parts, the loading, the residue, and the mean, which only goes along.
    """
    n_directions, n_times = white.shape
    first, n_clean, n_counted = signals.shape[1] - n_times, 0, 2 * n_times + n_directions + 2
    for t in range(n_times):
        n_clean += clean[t]
    energies = rows[:, 2 * n_times]  # until the loading takes their place
    for d in range(n_directions):
        own, row, mean, energy = signals[d, first - 2 :], rows[d], 0j, 0.0
        for t in range(n_times):
            white[d, t] = taps[0, d] * own[t] + taps[1, d] * own[t + 1] + own[t + 2] if clean[t] else 0j
            mean += white[d, t]
        real, imag = mean.real / n_clean, mean.imag / n_clean
        for t in range(n_times):
            a, b = white[d, t].real - real * clean[t], white[d, t].imag - imag * clean[t]
            row[t], row[n_times + t], energy = a, b, energy + a * a + b * b
        row[-4], row[-3], row[-2], row[-1], energies[d] = residue[d].real, residue[d].imag, real, imag, energy
    median = 0.0
    for d in range(n_directions):
        n_below = 0
        for other in range(n_directions):
            n_below += energies[other] < energies[d]
        median = max(median, energies[d]) if n_below <= n_directions // 2 else median
    level = median / (n_clean - 1) + 1e-30
    for d in range(n_directions):
        for other in range(n_directions):
            rows[d, 2 * n_times + other] = math.sqrt(loading * level) * (other == d)

    for d in range(n_directions):
        done, energy = rows[d], 0.0
        for later in range(d, n_directions):
            row, product = rows[later], 0.0
            for n in range(n_counted):
                product += done[n] * row[n]
            if later == d:
                energy = product
                continue
            share = product / energy
            for n in range(len(row)):
                row[n] -= share * done[n]
        gain = scale / math.sqrt(energy)
        for t in range(n_times):
            white[d, t] = complex(
                gain * (done[t] + done[-2] * clean[t]), gain * (done[n_times + t] + done[-1] * clean[t])
            )
    return level


@kernel("c16[2], b1[1], c16[2], c16[1], c16[1]")
def line_and_neighbours(
    values: np.ndarray, clean: np.ndarray, waves: np.ndarray, line: np.ndarray, along: np.ndarray
) -> tuple[float, float]:
    """Fill `line` with the sum of the `clean` values, and `along` (time,) with their products with it.

    Returns the line's power, and the mean power of `along`, once centred, at the `waves` (bin, time).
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

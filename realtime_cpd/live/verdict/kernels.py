"""The arithmetic of the line test."""

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.live.factored.pairs import principal_vector
from realtime_cpd.live.grid import GRID_SFREQ

PRE_EMPHASIS = 0.9
N_NEAR = 2
FLANK_HZ = 3.5
_MIN_REACH, _MAX_REACH = 7, 24


@kernel
def flatten(sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted first differences, whose flatter spectrum needs no taper. The weights are the last column."""
    n_samples, n_sources = sources.shape
    flat = np.zeros((n_samples, n_sources + 1), np.float32)
    for n in range(1, n_samples):
        for s in range(n_sources):
            flat[n, s] = weights[n] * (sources[n, s] - np.float32(PRE_EMPHASIS) * sources[n - 1, s])
        flat[n, n_sources] = weights[n]
    return flat


@kernel
def flank_bins(n_samples: int, stim_hz: float, harmonic: int, stop_bands: np.ndarray) -> np.ndarray:
    """Which bins around the line show the noise: not its near neighbours, other harmonics or stop bands."""
    bin_hz = GRID_SFREQ / n_samples
    reach = min(_MAX_REACH, max(_MIN_REACH, round(FLANK_HZ / bin_hz)))
    is_flank, is_far, count = np.zeros(2 * reach + 1, np.bool_), np.zeros(2 * reach + 1, np.bool_), 0
    for j in range(len(is_flank)):
        freq_hz = harmonic * stim_hz + (j - reach) * bin_hz
        is_far[j] = abs(j - reach) > N_NEAR
        is_flank[j] = is_far[j] and 1 < freq_hz < stop_bands[-1]
        is_flank[j] &= abs(freq_hz - stim_hz * round(freq_hz / stim_hz)) > 0.6 * bin_hz
        for mains_hz in stop_bands[:-1]:
            is_flank[j] &= abs(freq_hz - mains_hz) > 1
        count += is_flank[j]
    return is_flank if count >= 3 else is_far


@kernel
def _waves(n_samples: int, freq_hz: float, reach: int) -> np.ndarray:
    """(cosine of each bin and then minus its sine, time). Each pass doubles the times that are known."""
    n_bins = 2 * reach + 1
    waves = np.empty((2 * n_bins, n_samples), np.float32)
    for j in range(n_bins):
        real, imag, known = waves[j], waves[n_bins + j], 1
        real[0], imag[0] = 1.0, 0.0
        turn = np.exp(-2j * np.pi * (freq_hz / GRID_SFREQ + (j - reach) / n_samples))
        while known < n_samples:
            cosine, sine, new_real, new_imag = (
                np.float32(turn.real),
                np.float32(turn.imag),
                real[known:],
                imag[known:],
            )
            for n in range(min(known, n_samples - known)):
                new_real[n] = real[n] * cosine - imag[n] * sine
                new_imag[n] = real[n] * sine + imag[n] * cosine
            known, turn = 2 * known, turn * turn
    return waves


@kernel
def bins_around(flat: np.ndarray, freq_hz: float, reach: int) -> np.ndarray:
    """Fourier coefficients (bin, source) at `freq_hz` and `reach` orthogonal bins to either side.

    Blanking smears a line over its neighbours; that part is taken out of them again.
    """
    n_samples, n_sources = flat.shape[0], flat.shape[1] - 1
    n_bins = 2 * reach + 1
    waves = _waves(n_samples, freq_hz, reach)
    parts = np.dot(waves, flat)
    smear, total = np.zeros(n_bins, np.complex128), 1e-9
    for n in range(n_samples):
        total += flat[n, n_sources]
    if total < n_samples - 2:
        carrier = np.empty((n_samples, 2), np.float32)
        for n in range(n_samples):
            weight = flat[n, n_sources] / total
            carrier[n, 0], carrier[n, 1] = weight * waves[reach, n], -weight * waves[n_bins + reach, n]
        sums = np.dot(waves, carrier)
        for j in range(n_bins):
            smear[j] = complex(sums[j, 0] - sums[n_bins + j, 1], sums[j, 1] + sums[n_bins + j, 0])
    smear[reach] = 0
    bins = np.empty((n_bins, n_sources), np.complex128)
    for j in range(n_bins):
        scale = 1 / np.sqrt(total * max(0.05, 1 - abs(smear[j]) ** 2))
        for s in range(n_sources):
            line = complex(parts[reach, s], parts[n_bins + reach, s])
            bins[j, s] = scale * (complex(parts[j, s], parts[n_bins + j, s]) - smear[j] * line)
    return bins


@kernel
def whiten(
    bins: np.ndarray, is_flank: np.ndarray, past: np.ndarray, n_past: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Whiten `bins` against the flanks and the scatter `past` of `n_past` earlier bins.

    Returns them, the whitener, and the mean and relative variance of the flanks' power. Each flank bin
    counts as it would had it not helped to whiten, as the line has not.
    """
    n_bins, n_sources = bins.shape
    parts = np.empty((2 * n_bins, n_sources))
    flanks = np.zeros((2 * n_bins, n_sources))
    n_noise = n_past
    for j in range(n_bins):
        n_noise += is_flank[j]
        for s in range(n_sources):
            parts[2 * j, s], parts[2 * j + 1, s] = bins[j, s].real, bins[j, s].imag
            if is_flank[j]:
                flanks[2 * j, s], flanks[2 * j + 1, s] = bins[j, s].real, bins[j, s].imag
    scatter = np.dot(flanks.T, flanks)
    scatter += past
    ridge = 0.25 * np.trace(scatter) / n_noise + 1e-30
    for s in range(n_sources):
        scatter[s, s] += ridge
    whitener = _inverse_cholesky(scatter)
    parts = np.dot(parts, whitener.T)
    white, held_out = np.empty_like(bins), np.zeros(n_bins)
    for j in range(n_bins):
        for row in (2 * j, 2 * j + 1):
            leverage = np.dot(parts[row], parts[row])
            held_out[j] += leverage / max(1e-3, 1 - leverage)
        for s in range(n_sources):
            white[j, s] = complex(parts[2 * j, s], parts[2 * j + 1, s])
    level = square = 1e-100
    for j in range(n_bins):
        level += is_flank[j] * held_out[j] / (n_noise - n_past)
        square += is_flank[j] * held_out[j] ** 2 / (n_noise - n_past)
    return white, whitener, level, max(0.0, square / level**2 - 1)


@kernel
def _inverse_cholesky(scatter: np.ndarray) -> np.ndarray:
    size = len(scatter)
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = scatter[row, column]
            for n in range(column):
                rest -= lower[row, n] * lower[column, n]
            lower[row, column] = np.sqrt(max(rest, 1e-60)) if row == column else rest / lower[column, column]
        inverse[row, row] = 1.0
        for earlier in range(row):
            for n in range(earlier + 1):
                inverse[row, n] -= lower[row, earlier] * inverse[earlier, n]
        for n in range(row + 1):
            inverse[row, n] /= lower[row, row]
    return inverse


@kernel
def line_statistics(white: np.ndarray) -> tuple[float, float, float, float]:
    """Of the middle bin: its power; its near neighbours' mean power in its direction; its share of the
    strongest source among all these; and how many bins its frequency is off."""
    middle = len(white) // 2
    band = white[middle - N_NEAR : middle + N_NEAR + 1]
    gram = np.empty((len(band), len(band)), np.complex128)
    for row in range(len(band)):
        for column in range(len(band)):
            gram[row, column] = np.vdot(band[column], band[row])
    power, near = gram[N_NEAR, N_NEAR].real + 1e-100, 0.0
    for row in range(len(band)):
        if row != N_NEAR:
            near += abs(gram[row, N_NEAR]) ** 2 / power / (2 * N_NEAR)
    below, above = gram[N_NEAR - 1, N_NEAR], gram[N_NEAR + 1, N_NEAR]
    curvature = 2 * power - below - above
    offset = ((below - above) * curvature.conjugate()).real / (abs(curvature) ** 2 + 1e-200)
    return power, near, abs(principal_vector(gram)[N_NEAR]) ** 2, min(0.5, max(-0.5, offset))


@kernel
def filter_and_excess(
    white: np.ndarray, whitener: np.ndarray, scale_squared: float, excess: np.ndarray
) -> tuple[np.ndarray, float]:
    """The spatial filter that is matched to the middle bin, and the power of `excess` behind it."""
    line_filter, power = np.zeros(len(whitener), np.complex128), 0.0
    for row in range(len(whitener)):
        weight = white[len(white) // 2, row].conjugate() * (1 / np.sqrt(scale_squared))
        for s in range(row + 1):
            line_filter[s] += weight * whitener[row, s]
    for row in range(len(excess)):
        for s in range(len(excess)):
            power += excess[row, s] * (line_filter[row].conjugate() * line_filter[s]).real
    return line_filter, power

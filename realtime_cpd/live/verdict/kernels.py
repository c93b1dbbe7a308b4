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
def _fourier_bins(samples: np.ndarray, freq_hz: float, reach: int) -> np.ndarray:
    """Sums (bin, column). About the middle sample cosines are even and sines odd, which halves the work."""
    (n_samples, n_columns), n_bins, half = samples.shape, 2 * reach + 1, (len(samples) + 1) // 2
    even, odd = np.empty((half, n_columns), np.float32), np.empty((half, n_columns), np.float32)
    for n in range(half):
        later, earlier = samples[n_samples - half + n], samples[half - 1 - n]
        share = np.float32(0.5 if n == 0 and n_samples % 2 else 1.0)
        for c in range(n_columns):
            even[n, c], odd[n, c] = share * (later[c] + earlier[c]), later[c] - earlier[c]
    cosines, sines = np.empty((n_bins, half), np.float32), np.empty((n_bins, half), np.float32)
    angles = np.empty(n_bins)
    for j in range(n_bins):
        angles[j] = -2 * np.pi * (freq_hz / GRID_SFREQ + (j - reach) / n_samples)
        _fill_wave(cosines[j], sines[j], angles[j], 0.0 if n_samples % 2 else 0.5)
    real, imag, sums = np.dot(cosines, even), np.dot(sines, odd), np.empty((n_bins, n_columns), np.complex128)
    for j in range(n_bins):
        to_start = np.exp(0.5j * angles[j] * (n_samples - 1))
        for c in range(n_columns):
            sums[j, c] = to_start * complex(real[j, c], imag[j, c])
    return sums


@kernel
def _fill_wave(real: np.ndarray, imag: np.ndarray, angle: float, first: float) -> None:
    """Each pass doubles the part that is known."""
    real[0], imag[0] = np.cos(angle * first), np.sin(angle * first)
    known, turn = 1, np.exp(1j * angle)
    while known < len(real):
        cosine, sine = np.float32(turn.real), np.float32(turn.imag)
        new_real, new_imag = real[known:], imag[known:]
        for n in range(min(known, len(new_real))):
            new_real[n] = real[n] * cosine - imag[n] * sine
            new_imag[n] = real[n] * sine + imag[n] * cosine
        known, turn = 2 * known, turn * turn


@kernel
def bins_around(flat: np.ndarray, freq_hz: float, reach: int) -> np.ndarray:
    """Fourier coefficients (bin, source) at `freq_hz` and `reach` orthogonal bins to either side.

    Blanking smears a line over its neighbours; that part is taken out of them again.
    """
    n_samples, n_sources = flat.shape[0], flat.shape[1] - 1
    weights, total = np.empty((n_samples, 1), np.float32), 1e-9
    for n in range(n_samples):
        weights[n, 0] = flat[n, n_sources]
        total += weights[n, 0]
    sums, smears = _fourier_bins(flat, freq_hz, reach), np.zeros((2 * reach + 1, 1), np.complex128)
    if total < n_samples - 2:
        smears = _fourier_bins(weights, 0.0, reach)
        smears[reach, 0] = 0
    bins = np.empty((len(sums), n_sources), np.complex128)
    for j in range(len(sums)):
        smear = smears[j, 0] * (1 / total)
        scale = 1 / np.sqrt(total * max(0.05, 1 - smear.real**2 - smear.imag**2))
        for s in range(n_sources):
            bins[j, s] = scale * (sums[j, s] - smear * sums[reach, s])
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

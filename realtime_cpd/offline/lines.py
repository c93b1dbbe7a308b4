"""Thomson's harmonic analysis: the size of a line of constant phase, and the evidence for it."""

from functools import lru_cache

import numpy as np
from scipy.signal.windows import dpss

N_TAPERS = 5
HALF_BANDWIDTH = 3.0
# Real stimulators miss their nominal frequency.
STIMULATOR_ERROR = 0.01


def line_p_value(signal: np.ndarray, sfreq: float, freq_hz: float) -> float:
    """The F-test at the best frequency within 1% of `freq_hz`, corrected for that search."""
    n_cells = 2 * STIMULATOR_ERROR * freq_hz * len(signal) / sfreq
    line, noise = _line_and_noise(signal[:, None], sfreq, _candidates(freq_hz, n_cells))
    if not signal.any():
        return 1.0
    unexplained = np.min(noise / (noise + line / (N_TAPERS - 1)))
    # The F statistic is sharper in frequency than the periodogram, so each cell counts several times.
    return min(1.0, float(unexplained) ** (N_TAPERS - 1) * (1 + 4 * n_cells))


def line_amplitude(samples: np.ndarray, sfreq: float, freq_hz: float) -> float:
    """The amplitude at `freq_hz`, as a root mean square over channels, less what noise adds to it."""
    line, noise = _line_and_noise(samples, sfreq, np.array([freq_hz]))
    return 2 * float(np.sqrt(max(np.mean(line - noise), 0)))


def _candidates(freq_hz: float, n_cells: float) -> np.ndarray:
    steps = int(np.ceil(5 * n_cells))
    return freq_hz * (1 + STIMULATOR_ERROR * np.arange(-steps, steps + 1) / steps)


def _line_and_noise(samples: np.ndarray, sfreq: float, freqs_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(freq, channel): the squared size of the line's complex amplitude, and that estimate's variance."""
    tapers = _tapers(len(samples))
    sums = tapers.sum(axis=1)
    times_s = np.arange(len(samples)) / sfreq
    coefficients = np.array([(tapers * np.exp(-2j * np.pi * hz * times_s)) @ samples for hz in freqs_hz])
    amplitude = np.einsum("k,fkc->fc", sums, coefficients) / (sums @ sums)
    scatter = np.sum(np.abs(coefficients - sums[:, None] * amplitude[:, None]) ** 2, axis=1)
    return np.abs(amplitude) ** 2, scatter / (N_TAPERS - 1) / (sums @ sums)


@lru_cache(maxsize=32)
def _tapers(n_samples: int) -> np.ndarray:
    return dpss(n_samples, HALF_BANDWIDTH, N_TAPERS)

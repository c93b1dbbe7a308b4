"""Thomson's harmonic analysis: the size of a line of constant phase, and the evidence for it."""

from functools import lru_cache

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.signal.windows import dpss

N_TAPERS = 5
HALF_BANDWIDTH = 3.0
# Real stimulators miss their nominal frequency.
STIMULATOR_ERROR = 0.01


def line_p_value(trains: np.ndarray, sfreq: float, freq_hz: float, rhythm_width_hz: float) -> float:
    """An F-test for a line in the mean of `trains` (time, train), within 1% of `freq_hz`.

    The line must stand out from the scatter between tapers and from that between trains. The first is
    scaled up by as much as a free rhythm of `rhythm_width_hz` would resemble a line in so short a span.
    """
    n_samples, n_trains = trains.shape
    mean = trains.mean(axis=1, keepdims=True)
    if not mean.any():
        return 1.0
    n_cells = 2 * STIMULATOR_ERROR * freq_hz * n_samples / sfreq
    steps = int(np.ceil(3 * n_cells))
    candidates_hz = freq_hz * (1 + STIMULATOR_ERROR * np.arange(-steps, steps + 1) / steps)
    lines, noise = _line_and_noise(np.hstack([mean, trains - mean]), sfreq, candidates_hz)
    between_tapers = (N_TAPERS - 1) * noise[:, 0] * _line_likeness(n_samples, rhythm_width_hz / sfreq)
    scatter = between_tapers + lines[:, 1:].sum(axis=1) / n_trains
    p_value = np.min(scatter / (scatter + lines[:, 0])) ** (N_TAPERS + n_trains - 2)
    return min(1.0, float(p_value) * (1 + 2 * n_cells))


def line_amplitude(samples: np.ndarray, sfreq: float, freq_hz: float) -> float:
    """The amplitude at `freq_hz`, as a root mean square over channels, less what noise adds to it."""
    line, noise = _line_and_noise(samples, sfreq, np.array([freq_hz]))
    return 2 * float(np.sqrt(max(np.mean(line - noise), 0)))


def _line_and_noise(samples: np.ndarray, sfreq: float, freqs_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(freq, channel): the squared size of the line's complex amplitude, and that estimate's variance."""
    tapers = _tapers(len(samples))
    sums = tapers.sum(axis=1)
    times_s = np.arange(len(samples)) / sfreq
    coefficients = np.array([(tapers * np.exp(-2j * np.pi * hz * times_s)) @ samples for hz in freqs_hz])
    amplitude = np.einsum("k,fkc->fc", sums, coefficients) / (sums @ sums)
    scatter = np.sum(np.abs(coefficients - sums[:, None] * amplitude[:, None]) ** 2, axis=1)
    return np.abs(amplitude) ** 2, scatter / (N_TAPERS - 1) / (sums @ sums)


def _line_likeness(n_samples: int, width: float) -> float:
    """Expected line over expected noise, for a Lorentzian rhythm of this width in cycles a sample."""
    tapers = _tapers(n_samples)
    sums = tapers.sum(axis=1)
    covariance = tapers @ matmul_toeplitz(np.exp(-np.pi * width * np.arange(n_samples)), tapers.T)
    line = sums @ covariance @ sums / (sums @ sums)
    return float(line * (N_TAPERS - 1) / (np.trace(covariance) - line))


@lru_cache(maxsize=32)
def _tapers(n_samples: int) -> np.ndarray:
    return dpss(n_samples, HALF_BANDWIDTH, N_TAPERS)

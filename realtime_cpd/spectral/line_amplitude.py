"""A line's amplitude, less the noise that its neighbouring bins show."""

from collections.abc import Sequence

import numpy as np

# The line's own bin comes first. The next ones to it are left out, since a line that wavers fills them.
_BINS = np.array((0, -4, -3, -2, 2, 3, 4))


def line_and_noise(
    samples: np.ndarray, weights: np.ndarray, sfreq: float, freq_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies (bin,) of a line and its noise bins, and the complex amplitudes (bin, channel) there.

    The line at `freq_hz` comes first. `samples` (time, channel) count by their `weights` (time,).
    """
    freqs_hz = freq_hz + _BINS * sfreq / len(weights)
    waves = np.exp(-2j * np.pi * np.outer(freqs_hz, np.arange(len(weights)) / sfreq)) * weights
    return freqs_hz, waves @ samples * (2 / (weights.sum() + 1e-9))


def above_noise(amplitudes: np.ndarray) -> float:
    """The line's amplitude less the noise, as the RMS over the channels that are not NaN; at least zero.

    `amplitudes` (bin, channel) are those of `line_and_noise`. The noise bins' median power is subtracted.
    """
    power = np.nanmean(np.abs(amplitudes) ** 2, axis=1)
    return float(np.sqrt(max(0.0, power[0] - np.median(power[1:]))))


def without_sinusoids(
    samples: np.ndarray, sfreq: float, freqs_hz: Sequence[float], rows: slice
) -> np.ndarray:
    """A copy of `samples` (time, channel) less the sinusoids at `freqs_hz` that best fit these `rows`."""
    result = samples.copy()
    angles = (
        2 * np.pi / sfreq * np.outer(np.arange(len(samples))[rows], [hz for hz in freqs_hz if hz < sfreq / 2])
    )
    waves = np.hstack((np.cos(angles), np.sin(angles)))
    result[rows] -= waves @ np.linalg.lstsq(waves, samples[rows], rcond=1e-3)[0]
    return result

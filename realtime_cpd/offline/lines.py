"""The live detector's line test and the response's amplitude, on an average of trains."""

import numpy as np
from scipy.signal import resample_poly

from realtime_cpd.bands import near_mains
from realtime_cpd.detection.averages import average_p_values
from realtime_cpd.offline.epoching import Band
from realtime_cpd.preprocessing.grid import GRID_SFREQ, highest_usable_hz
from realtime_cpd.spectral.line_amplitude import above_noise, line_and_noise


def line_p_value(
    signal: np.ndarray, band: Band, stim_hz: float, harmonic: int, alpha_hz: float | None
) -> float:
    """The p-value of a phase-locked line in `signal` (time,), within the stimulator's tolerance."""
    freq_hz, max_hz = harmonic * stim_hz, min(1.3 * band.high_hz, highest_usable_hz(GRID_SFREQ))
    if not signal.any() or freq_hz > max_hz or near_mains(freq_hz, band.mains_hz):
        return 1.0
    on_grid = resample_poly(signal / signal.std(), round(GRID_SFREQ), round(band.sfreq)).astype(np.float32)
    p_values = average_p_values(
        on_grid[:, None], np.ones(len(on_grid)), stim_hz, [harmonic], alpha_hz, search=True
    )
    return p_values.get(harmonic, 1.0)


def line_amplitude(samples: np.ndarray, sfreq: float, freq_hz: float) -> float:
    """The RMS over channels of the amplitude at `freq_hz`, less the noise of the neighbouring bins."""
    return above_noise(line_and_noise(samples, np.ones(len(samples)), sfreq, freq_hz)[1])

"""The line test on an average of trains, which has no past to learn the noise from."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from realtime_cpd.detection.autoregression import N_LAGS
from realtime_cpd.detection.baseband import Narrowband, Span, demodulate
from realtime_cpd.detection.harmonics import block_size, may_meet_alpha
from realtime_cpd.detection.line_test import LineTest
from realtime_cpd.detection.noise import fit_noise
from realtime_cpd.detection.parameters import LEAST_BLOCKS
from realtime_cpd.detection.stimulator import Stimulator
from realtime_cpd.preprocessing.grid import GRID_SFREQ


def average_p_values(
    sources: np.ndarray,
    weights: np.ndarray,
    stim_hz: float,
    harmonics: Sequence[int],
    alpha_hz: float | None,
    search: bool = False,
) -> dict[int, float]:
    """The line test's p-values by harmonic number, for `sources` (time, source) at the grid's rate.

    Samples whose `weights` (time,) are above one half count as clean, and a harmonic with too few of them is
    left out. With `search`, the stimulator may miss `stim_hz`, and its true frequency is looked for first.
    """
    if len(sources) // block_size(stim_hz) <= LEAST_BLOCKS + N_LAGS:
        return {}
    bands = {harmonic: demodulate(sources, weights, stim_hz, harmonic) for harmonic in harmonics}
    span, stimulator, p_values = (0.0, len(sources) / GRID_SFREQ), Stimulator(stim_hz), {}

    def make_test(band: Narrowband, harmonic: int, tested: Span) -> LineTest:
        """The line test of a band, with a noise model that leaves out the `tested` span's mean."""
        may_be_narrow = may_meet_alpha(stim_hz, harmonic, alpha_hz)
        return LineTest(fit_noise(band, [tested], (), may_be_narrow), may_be_narrow)

    if search and bands:
        deque(stimulator.search(bands, span, make_test), maxlen=0)
    for harmonic, band in bands.items():
        band = band.at(harmonic * (stimulator.measured_hz or stim_hz))
        if line := make_test(band, harmonic, span)(band, span[:1], span[1])[0]:
            p_values[harmonic] = line.p_value
    return p_values

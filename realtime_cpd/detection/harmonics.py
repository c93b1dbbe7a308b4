"""Which multiples of a flicker frequency are tested, and on how much data."""

import math

from realtime_cpd.bands import alpha_band
from realtime_cpd.detection.parameters import BLOCK_S, LEAST_BLOCKS, MAX_HARMONICS, N_HARMONICS
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.preprocessing.mains import Mains


def count_harmonics(stim_hz: float) -> int:
    """How many harmonics a response is taken to have: three, or up to six if they lie below 12.5 Hz."""
    return min(MAX_HARMONICS, max(N_HARMONICS, math.floor(alpha_band(None)[1] / stim_hz)))


def usable_harmonics(stim_hz: float, mains: Mains, max_hz: float) -> list[int]:
    """The numbers of the harmonics that can be tested: from 1 Hz to 1 Hz below `max_hz`, less the mains."""
    return [
        harmonic
        for harmonic in range(1, count_harmonics(stim_hz) + 1)
        if 1 <= harmonic * stim_hz <= max_hz - 1 and not mains.hides(stim_hz, harmonic)
    ]


def block_size(stim_hz: float) -> int:
    """The number of grid samples between demodulated samples: one flicker period, kept within `BLOCK_S`."""
    return to_samples(min(BLOCK_S[1], max(BLOCK_S[0], 1 / stim_hz)))


def shortest_span_s(stim_hz: float) -> float:
    """The length in seconds of the shortest span that can be tested.

    It holds enough demodulated samples for the test, and enough cycles to tell the harmonics apart.
    """
    return max(LEAST_BLOCKS * block_size(stim_hz) / GRID_SFREQ, 3.5 / stim_hz)


def may_meet_alpha(stim_hz: float, harmonic: int, alpha_hz: float | None) -> bool:
    """Whether the stimulus frequency or this harmonic of it lies in the alpha band.

    Alpha is no pure sine, so where the stimulus lies on it, its harmonics lie on the stimulus's too.
    """
    # The usual band stays guarded as well: a person can have two alpha rhythms, or a wrong calibration.
    low_hz, *_, high_hz = sorted((*alpha_band(alpha_hz), *alpha_band(None)))
    return low_hz <= stim_hz <= high_hz or low_hz <= harmonic * stim_hz <= high_hz

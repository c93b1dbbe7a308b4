"""Which mains frequency a recording has, so that the other one is free for a stimulus."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from realtime_cpd.bands import USUAL_MAINS_HZ, near_mains
from realtime_cpd.preprocessing.grid import GRID_SFREQ

_LINE_HZ, _FLANKS_HZ = 0.5, (2.0, 6.0)  # distances from a mains frequency
_HUM_RISE = 30.0  # in power over the flanks' median; noise gets there in under one of a million channels


@dataclass(frozen=True)
class Mains:
    """`notched_hz` are filtered out. `possible_hz` are not, but the mains may still have one of them."""

    notched_hz: tuple[float, ...] = USUAL_MAINS_HZ
    possible_hz: tuple[float, ...] = ()

    def hides(self, stim_hz: float, harmonic: int) -> bool:
        """Whether a line at this harmonic could be hum, and so is no evidence.

        Where the mains is not known, a user who stimulates at 50 or 60 Hz is trusted to have the other one.
        """
        doubtful_hz = self.notched_hz if harmonic == 1 else self.notched_hz + self.possible_hz
        return bool(near_mains(harmonic * stim_hz, doubtful_hz))


def find_mains(samples: np.ndarray, stated_hz: Collection[float], stims_hz: Sequence[float]) -> Mains:
    """Choose between 50 and 60 Hz, from a first window of unfiltered `samples` (time, channel) on the grid.

    A frequency is notched if the file states it or the samples show it. Where the file states the other one,
    a line at one of the window's stimulus frequencies `stims_hz` is taken for the response.
    """
    power = np.abs(fft.rfft(np.diff(samples, axis=0) * np.hanning(len(samples) - 1)[:, None], axis=0)) ** 2
    bins_hz = fft.rfftfreq(len(samples) - 1, 1 / GRID_SFREQ)
    shown_hz = [hz for hz in USUAL_MAINS_HZ if _shows_hum(power, np.abs(bins_hz - hz))]
    if any(hz in stated_hz for hz in USUAL_MAINS_HZ):
        shown_hz = [hz for hz in shown_hz if not near_mains(stims_hz, [hz]).any()]
    notched_hz = tuple(hz for hz in USUAL_MAINS_HZ if hz in stated_hz or hz in shown_hz)
    return Mains(notched_hz, () if notched_hz else USUAL_MAINS_HZ)


def _shows_hum(power: np.ndarray, distances_hz: np.ndarray) -> bool:
    """Whether some channel of `power` (bin, channel) has a peak at the bins of distance zero."""
    flanks = np.median(power[(distances_hz >= _FLANKS_HZ[0]) & (distances_hz <= _FLANKS_HZ[1])], axis=0)
    return bool((power[distances_hz <= _LINE_HZ].max(axis=0) > _HUM_RISE * flanks).any())

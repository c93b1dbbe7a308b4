"""Evidence that the window holds a response to the flicker, over the stimulus's harmonics."""

from dataclasses import dataclass

import numpy as np

from realtime_cpd.live.conditioning import Conditioner
from realtime_cpd.live.grid import GRID_SFREQ, to_samples
from realtime_cpd.live.labels import alpha_band
from realtime_cpd.live.verdict.kernels import PRE_EMPHASIS, flatten
from realtime_cpd.live.verdict.lines import FLANK_HZ, Line, LineSite, joint_p_value, look_for_line

HARMONICS = (1, 2, 3)
MAINS_CLEARANCE_HZ = 1.2
_MIN_SPAN_S, _MIN_CYCLES = 0.7, 3.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """`flat` is the tested span, as `flatten` gives it."""

    p_value: float
    lines: list[Line]
    flat: np.ndarray

    @property
    def best(self) -> Line:
        return min(self.lines, key=lambda line: line.p_value)


def usable_harmonics(stim_hz: float, mains_hz: tuple[float, ...], max_hz: float) -> list[int]:
    return [
        harmonic
        for harmonic in HARMONICS
        if 1 <= harmonic * stim_hz <= max_hz - 1
        and all(abs(harmonic * stim_hz - mains) > MAINS_CLEARANCE_HZ for mains in mains_hz)
    ]


def shortest_span(stim_hz: float) -> int:
    return to_samples(max(_MIN_SPAN_S, _MIN_CYCLES / stim_hz))


class LockingTest:
    """The test at one nominal frequency. It holds while the conditioner's sources stay as they are."""

    def __init__(
        self, stim_hz: float, conditioner: Conditioner, mains_hz: tuple[float, ...], alpha_hz: float | None
    ) -> None:
        self._stop_bands = (*mains_hz, conditioner.max_hz)
        # The usual band stays guarded too: a person can have two alpha rhythms, or a wrong calibration.
        edges_hz = (*alpha_band(alpha_hz), *alpha_band(None))
        self._sites = [
            LineSite(h, min(edges_hz) <= h * stim_hz <= max(edges_hz), *_past_noise(conditioner, h * stim_hz))
            for h in usable_harmonics(stim_hz, mains_hz, conditioner.max_hz)
        ]

    @property
    def is_possible(self) -> bool:
        return bool(self._sites)

    def __call__(self, sources: np.ndarray, weights: np.ndarray, freq_hz: float) -> Evidence:
        return self.at(flatten(sources, weights), freq_hz)

    def at(self, flat: np.ndarray, freq_hz: float) -> Evidence:
        lines = [look_for_line(flat, freq_hz, site, self._stop_bands) for site in self._sites]
        return Evidence(joint_p_value(lines), lines, flat)


def _past_noise(conditioner: Conditioner, freq_hz: float) -> tuple[np.ndarray, int]:
    bins_hz, spectra = conditioner.past_sources(freq_hz, FLANK_HZ)
    gain = np.abs(1 - PRE_EMPHASIS * np.exp(-2j * np.pi * bins_hz / GRID_SFREQ))
    parts = np.concatenate((spectra.real, spectra.imag)) * np.tile(gain, 2)[:, None]
    return parts.T @ parts, len(spectra)

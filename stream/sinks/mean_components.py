"""The mean map and spectrum of each kind of component over a run, for the report."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from realtime_cpd.bands import matching_frequency
from realtime_cpd.mean_maps import MapAverager
from realtime_cpd.results import Component, HopResult, Label
from realtime_cpd.signals import SensorType


@dataclass(frozen=True, eq=False)
class MeanComponent:
    """The mean over `n_windows` of the components with one label. `maps` are in sensor units.

    Responses are kept apart by `stim_hz`, which is None for the other labels, and by their harmonic.
    """

    label: Label
    stim_hz: float | None
    n_windows: int
    freq_hz: float
    weight: float
    freqs_hz: np.ndarray
    spectrum: np.ndarray
    maps: Mapping[SensorType, np.ndarray]


class _Sum:
    def __init__(self, freqs_hz: np.ndarray) -> None:
        self.n = 0
        self.freq_hz = self.weight = 0.0
        self.freqs_hz = freqs_hz
        self.spectrum = np.zeros(len(freqs_hz))
        self.maps = MapAverager()

    def add(self, component: Component, freqs_hz: np.ndarray) -> None:
        self.n += 1
        self.freq_hz += component.freq_hz
        self.weight += component.weight
        # The band follows the stimulus, so windows differ in their frequencies.
        is_same = freqs_hz is self.freqs_hz
        spectrum = component.spectrum
        self.spectrum += spectrum if is_same else np.interp(self.freqs_hz, freqs_hz, spectrum, 0.0, 0.0)
        self.maps.add(component.maps)


class ComponentMeans:
    """Takes the same memory however long the run."""

    def __init__(self) -> None:
        self._sums: dict[tuple[Label, float | None, int], _Sum] = {}

    def add(self, result: HopResult) -> None:
        if result.state in ("artifact", "gap"):
            return
        for component in result.components:
            is_response = component.label in ("fundamental", "harmonic")
            stim_hz = (
                next((t.stim_hz for t in result.tags if t.entrained), result.stim_hz) if is_response else None
            )
            stim_hz = stim_hz and matching_frequency(stim_hz, (hz for _, hz, _ in self._sums if hz))
            key = component.label, stim_hz, round(component.freq_hz / stim_hz) if stim_hz else 0
            if key not in self._sums:
                self._sums[key] = _Sum(result.freqs_hz)
            self._sums[key].add(component, result.freqs_hz)

    def means(self) -> list[MeanComponent]:
        """The most frequent first."""
        means = [_mean(label, stim_hz, total) for (label, stim_hz, _), total in self._sums.items()]
        return sorted(means, key=lambda mean: -mean.n_windows)


def _mean(label: Label, stim_hz: float | None, total: _Sum) -> MeanComponent:
    n, maps = total.n, total.maps.means()
    return MeanComponent(
        label, stim_hz, n, total.freq_hz / n, total.weight / n, total.freqs_hz, total.spectrum / n, maps
    )

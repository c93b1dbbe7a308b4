"""The spatial filter of one feedback band."""

import math
from collections.abc import Sequence

import numpy as np

from realtime_cpd.jit import inlined, kernel
from realtime_cpd.spectral.background import Background
from realtime_cpd.spectral.whitening import Sources

_POWER_STEPS = 24
_LOADING = 2.0  # of the background's mean variance
_TRACKED_SHARE = 0.5  # a tracked component's part in a window's scatter, beside the whole band's
_DOUBTFUL_RISE = 3.0


class BandSource:
    """One band's strongest source, over the last few seconds, so that its filter does not jump.

    It is sought in coordinates that damp the directions with much background, such as a noisy channel. Full
    whitening would also blow up those with next to none, where a trifle would outshine every rhythm.
    Behind `filter` (source,), it has its norm over the sensors.
    """

    def __init__(self) -> None:
        self._unmixing, self._band_hz = np.empty((0, 0), np.float32), (0.0, 0.0)
        self._to_white = self._to_sensors = self._from_sensors = self._from_spectrum = np.empty((0, 0))
        self._scatter, self._direction, self.filter = np.empty((0, 0)), np.empty(0), np.empty(0)

    def update(
        self,
        sources: Sources,
        band_hz: tuple[float, float],
        background: Background,
        rhythms: Sequence[np.ndarray],
        share: float,
        is_doubtful: bool,
    ) -> None:
        """From the first sensor type's spectrum. `rhythms` are the maps tracked in the band.

        Where it `is_doubtful`, a rise in power is not learnt from.
        """
        n_sources, (low, high) = background.mixing.shape[1], sources.bins_hz.searchsorted(band_hz).tolist()
        if background.unmixing is not self._unmixing or band_hz != self._band_hz:
            self._unmixing, self._band_hz = background.unmixing, band_hz
            self._change_coordinates(sources.levels[(low + high) // 2, :n_sources], background)
        parts = sources.spectrum[low:high, :, :n_sources].reshape(-1, n_sources).dot(self._from_spectrum)
        maps = np.array(rhythms) if rhythms else np.empty((0, 0))
        most_rise = _DOUBTFUL_RISE if is_doubtful else math.inf
        patterns = np.zeros((len(maps) + 1, n_sources))
        _add_scatter(self._scatter, parts.T.dot(parts), maps, self._from_sensors, patterns, share, most_rise)
        _follow_direction(
            self._scatter, self._direction, self._to_sensors, self._to_white, self.filter, _POWER_STEPS
        )

    def amplitude(self, sources: Sources, taps: np.ndarray) -> float:
        """Of the newest samples, behind `filter` and the complex `taps`."""
        return _amplitude(sources.samples, self.filter, taps)

    def _change_coordinates(self, level: np.ndarray, background: Background) -> None:
        maps = background.mixing.astype(float) * level
        variances, axes = np.linalg.eigh(maps.T @ maps)
        variances = np.maximum(variances, 1e-12 * variances[-1])
        gains = np.sqrt(variances / (variances + _LOADING * variances.mean()))
        self._from_spectrum, self.filter = axes * gains, np.empty(len(axes))
        self._to_white = np.ascontiguousarray(axes * gains / level[:, None])
        self._from_sensors = background.unmixing @ self._to_white
        if len(self._direction):
            change = self._to_sensors.T @ self._from_sensors
            self._scatter, self._direction = change.T @ self._scatter @ change, self._direction @ change
        else:
            self._scatter, self._direction = np.zeros_like(axes), np.zeros(len(axes))
        self._to_sensors = maps @ axes / gains


@kernel("f8[2], f8[2], f8[2], f8[2], f8[2], f8, f8")
def _add_scatter(
    scatter: np.ndarray,
    newest: np.ndarray,
    maps: np.ndarray,
    from_sensors: np.ndarray,
    patterns: np.ndarray,
    share: float,
    most_rise: float,
) -> None:
    """Blend a window's `newest` scatter in, with part of it moved onto the strongest tracked map.

    Not if its trace is above `most_rise` times the old one. `patterns` is scratch, and starts at zero.
    """
    size, best, most, new_trace, old_trace = len(scatter), 0, 0.0, 0.0, 0.0
    for s in range(size):
        new_trace, old_trace = new_trace + newest[s, s], old_trace + scatter[s, s]
    if 0 < most_rise * old_trace < new_trace:
        return
    for m in range(len(maps)):
        pattern, power = patterns[m + 1], 0.0
        for c in range(maps.shape[1]):
            value = 0.0 if math.isnan(maps[m, c]) else maps[m, c]
            for s in range(size):
                pattern[s] += value * from_sensors[c, s]
        _normalise(pattern, pattern)
        for s in range(size):
            power += pattern[s] * _dot(newest[s], pattern)
        if power > most:
            best, most = m + 1, power
    tracked, pattern = _TRACKED_SHARE if len(maps) else 0.0, patterns[best]
    # A source that is suddenly far stronger takes over at once.
    growth = max(1.0, (new_trace + tracked * (most - new_trace)) / (old_trace + 1e-30))
    share = min(1.0, share * growth * growth)
    for s in range(size):
        for other in range(size):
            blend = newest[s, other] + tracked * (most * pattern[s] * pattern[other] - newest[s, other])
            scatter[s, other] += share * (blend - scatter[s, other])


@kernel("f8[2], f8[1], f8[2], f8[2], f8[1], i8")
def _follow_direction(
    scatter: np.ndarray,
    direction: np.ndarray,
    to_sensors: np.ndarray,
    to_white: np.ndarray,
    spatial: np.ndarray,
    n_steps: int,
) -> None:
    """A few steps of power iteration, after a nudge toward the strongest coordinate. Fills `spatial`."""
    strongest, trace, product = 0, 1e-100, spatial  # as scratch, until it is filled
    for s in range(len(direction)):
        strongest = s if scatter[s, s] > scatter[strongest, strongest] else strongest
        trace += scatter[s, s]
    for s in range(len(direction)):
        direction[s] += 1e-3 * scatter[strongest, s] / trace
    for _ in range(n_steps):
        for s in range(len(direction)):
            product[s] = _dot(scatter[s], direction) / trace
        _normalise(product, direction)
    energy = 0.0
    for c in range(len(to_sensors)):
        energy += _dot(to_sensors[c], direction) ** 2
    for s in range(len(spatial)):
        spatial[s] = _dot(to_white[s], direction) * math.sqrt(energy)


@kernel("f4[2], f8[1], c16[1]")
def _amplitude(samples: np.ndarray, spatial: np.ndarray, taps: np.ndarray) -> float:
    """`samples` are (time, source), and only the first sensor type's count."""
    total, first = 0j, len(samples) - len(taps)
    for n in range(len(taps)):
        total += taps[n] * _dot(spatial, samples[first + n])
    return abs(total)


@inlined
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for n in range(len(left)):
        total += left[n] * right[n]
    return total


@inlined
def _normalise(vector: np.ndarray, unit: np.ndarray) -> None:
    norm = math.sqrt(_dot(vector, vector)) + 1e-100
    for n in range(len(vector)):
        unit[n] = vector[n] / norm

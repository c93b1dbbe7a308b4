"""Values to train on. Tracked rhythms supply the spatial filters, and the newest samples the amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from realtime_cpd.bands import alpha_band, theta_band
from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.detection.monitor import Detection
from realtime_cpd.jit import inlined, kernel
from realtime_cpd.live.separation import OWN_SAMPLES_S
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.results import Component, Feedback
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.background import Background
from realtime_cpd.spectral.whitening import SourceBasis, Sources, Whitener

ALPHA_SPAN_S, THETA_SPAN_S = 0.26, 0.5
_SPAN_TIMES_WIDTH, _SPAN_LIMITS_S = 1.3, (0.1, OWN_SAMPLES_S)  # for the user's own bands, as for alpha
QUICK_SPAN_SHARE = 0.92  # of each span; tuned: 0.85 would gain 10 ms for a tenth more noise
_FILTER_MEMORY_S, _POWER_STEPS = 12.0, 6
_LOADING = 2.0  # of the background's mean variance
_TRACKED_SHARE = 0.5  # a tracked component's part in a window's scatter, beside the whole band's
_DOUBTFUL_RISE, _EDGE_REACH_HZ = 3.0, 1.5
_CERTAIN_P_VALUE, _HALF_STRENGTH_SNR = 1e-3, 2.0


@dataclass(frozen=True, eq=False)
class BandFilters:
    """From the `good` channels of one sensor type to each band's amplitude.

    First `spatial` (channel, band), then `taps` (time, band). `driven` are the terms to take out in between,
    each with its complex gain (band,).
    """

    kind: SensorType
    good: np.ndarray
    spatial: np.ndarray
    taps: np.ndarray
    driven: list[tuple[DrivenTerm, np.ndarray]]


class _BandSource:
    """One band's strongest source, over the last few seconds, so that its filter does not jump.

    It is sought in coordinates that damp the directions with much background, such as a noisy channel. Full
    whitening would also blow up those with next to none, where a trifle would outshine every rhythm.
    Behind `filter` (source,), it has its norm over the sensors.
    """

    def __init__(self) -> None:
        self._levels, self._middle = np.empty(0), 0
        self._to_white = self._to_sensors = self._from_sensors = self._from_spectrum = np.empty((0, 0))
        self._scatter, self._direction, self.filter = np.empty((0, 0)), np.empty(0), np.empty(0)

    def update(
        self,
        sources: Sources,
        bins: slice,
        background: Background,
        rhythms: Sequence[np.ndarray],
        share: float,
        is_doubtful: bool,
    ) -> None:
        """From the first sensor type's `bins`. `rhythms` are the maps tracked in them.

        Where it `is_doubtful`, a rise in power is not learnt from.
        """
        n_sources, middle = background.mixing.shape[1], (bins.start + bins.stop) // 2
        if sources.levels is not self._levels or middle != self._middle:
            self._levels, self._middle = sources.levels, middle
            self._change_coordinates(sources.levels[middle, :n_sources], background)
        band = np.ascontiguousarray(sources.spectrum[bins, :n_sources].T).view(np.float32)
        maps = np.array(rhythms) if rhythms else np.empty((0, 0))
        parts, most_rise = self._from_spectrum.dot(band), _DOUBTFUL_RISE if is_doubtful else math.inf
        patterns = np.zeros((len(maps) + 1, n_sources))
        _add_scatter(self._scatter, parts.dot(parts.T), maps, self._from_sensors, patterns, share, most_rise)
        _follow_direction(
            self._scatter, self._direction, self._to_sensors, self._to_white, self.filter, _POWER_STEPS
        )

    def _change_coordinates(self, level: np.ndarray, background: Background) -> None:
        maps = background.mixing.astype(float) * level
        variances, axes = np.linalg.eigh(maps.T @ maps)
        variances = np.maximum(variances, 1e-12 * variances[-1])
        gains = np.sqrt(variances / (variances + _LOADING * variances.mean()))
        self._from_spectrum, self.filter = (axes * gains).T, np.empty(len(axes))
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
    """Of the newest `samples` (time, source) behind both filters. The first sources count."""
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


class FeedbackMeter:
    """`values` are RMS over the good channels, in the units of the sensor type `unit_of`."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], unit_of: SensorType) -> None:
        self._bands_hz, self._unit_of = tuple(bands_hz), unit_of
        self._sources: dict[tuple[SensorType, int], _BandSource] = {}
        self._updated_s = -math.inf
        self._newest: tuple[SensorType, Background, float, float | None] | None = None
        self.values = Feedback(bands=(0.0,) * len(bands_hz))

    def update(
        self,
        time_s: float,
        sources: Sources,
        whitener: Whitener,
        rhythms: Sequence[Component],
        detection: Detection | None,
        alpha_hz: float | None,
        switched_hz: Sequence[float],
    ) -> None:
        """`sources` are without the driven response, but for traces at the edges of its trains.

        `switched_hz` are the stimulus frequencies that went on or off within the window.
        """
        kind = next(iter(sources.columns))
        background = whitener.backgrounds[kind]
        share = -math.expm1((self._updated_s - time_s) / _FILTER_MEMORY_S)
        scale, self._updated_s = 1 / math.sqrt(np.count_nonzero(background.good)), time_s
        if kind != self._unit_of and (lost := whitener.backgrounds.get(self._unit_of)):
            # A stand-in for lost sensors is scaled to their background, so that the values do not jump.
            scale = _norm(lost.mixing) / math.sqrt(lost.good.sum()) / _norm(background.mixing)
        amplitudes = []
        for n, ((low_hz, high_hz), taps) in enumerate(_band_filters(alpha_hz, self._bands_hz)):
            bins = slice(*sources.bins_hz.searchsorted((low_hz, high_hz)).tolist())
            inside = [c.maps[kind] for c in rhythms if c.label != "other" and low_hz <= c.freq_hz <= high_hz]
            source = self._sources.get((kind, n)) or self._sources.setdefault((kind, n), _BandSource())
            has_edge = any(
                (high_hz + _EDGE_REACH_HZ) // hz * hz >= max(hz, low_hz - _EDGE_REACH_HZ)
                for hz in switched_hz
            )
            source.update(sources, bins, background, inside, share, has_edge)
            amplitudes.append(scale * _amplitude(sources.samples, source.filter, taps))
        self._newest = kind, background, scale, alpha_hz
        alpha, theta, *bands = amplitudes
        strength = _strength(detection) if detection else 0.0
        self.values = Feedback(strength, alpha, theta, theta / alpha if alpha else 0.0, tuple(bands))

    def hold(self, detection: Detection | None) -> None:
        """The newest samples are spoilt. The amplitudes stay, but no entrainment outlasts its train."""
        if detection is None:
            self.values = replace(self.values, entrainment=0.0)

    def quick_filters(self, terms: Sequence[DrivenTerm], basis: SourceBasis) -> BandFilters:
        """The newest update's spatial filters, with shorter taps."""
        assert self._newest
        kind, background, scale, alpha_hz = self._newest
        taps, good = _quick_taps(alpha_hz, self._bands_hz), background.good
        filters = np.array([self._sources[kind, n].filter for n in range(taps.shape[1])])
        spatial = background.unmixing[good] @ (scale * filters.T)
        driven = [(term, term.pattern[basis.channels[kind]][good] @ spatial) for term in terms]
        return BandFilters(kind, good, spatial, taps, driven)


def _norm(values: np.ndarray) -> float:
    return float(np.linalg.norm(values.astype(float)))


@lru_cache(maxsize=16)
def _band_filters(
    alpha_hz: float | None, bands_hz: tuple[tuple[float, float], ...], share: float = 1.0
) -> list[tuple[tuple[float, float], np.ndarray]]:
    """Alpha, theta and the further bands, each with its taps, over a `share` of its span."""
    alpha, theta = alpha_band(alpha_hz), theta_band(alpha_hz)
    filters = [
        (alpha, _amplitude_filter(alpha, theta, share * ALPHA_SPAN_S)),
        (theta, _amplitude_filter(theta, alpha, share * THETA_SPAN_S)),
    ]
    for low_hz, high_hz in bands_hz:
        span_s = share * float(np.clip(_SPAN_TIMES_WIDTH / (high_hz - low_hz), *_SPAN_LIMITS_S))
        is_apart = abs(low_hz + high_hz - sum(alpha)) / 2 * span_s >= 1
        filters.append(
            ((low_hz, high_hz), _amplitude_filter((low_hz, high_hz), alpha if is_apart else None, span_s))
        )
    return filters


@lru_cache(maxsize=16)
def _quick_taps(alpha_hz: float | None, bands_hz: tuple[tuple[float, float], ...]) -> np.ndarray:
    """(time, band), with zeros before the shorter ones."""
    taps = [own for _, own in _band_filters(alpha_hz, bands_hz, QUICK_SPAN_SHARE)]
    return np.transpose([np.pad(own, (max(map(len, taps)) - len(own), 0)) for own in taps])


def _amplitude_filter(
    band_hz: tuple[float, float], blind_to_hz: tuple[float, float] | None, span_s: float
) -> np.ndarray:
    """Taps that fit a sinusoid's complex amplitude at the band's centre, and ignore another band's centre."""
    times_s = np.arange(to_samples(span_s)) / GRID_SFREQ
    root_weights = np.sin(np.pi * (np.arange(len(times_s)) + 0.5) / len(times_s))
    freqs_hz = [sign * sum(band) / 2 for band in (band_hz, blind_to_hz) if band for sign in (1, -1)]
    waves = np.exp(2j * np.pi * np.outer(times_s, freqs_hz))
    return 2 * np.linalg.pinv(waves * root_weights[:, None])[0] * root_weights


def _strength(detection: Detection) -> float:
    """How far the newest samples rise above the noise in the line's phase, times how sure the line is."""
    sureness = min(1.0, math.log(detection.p_value) / math.log(_CERTAIN_P_VALUE))
    return max(0.0, float(detection.newest_snr / (detection.newest_snr + _HALF_STRENGTH_SNR) * sureness))

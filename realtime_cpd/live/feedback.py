"""Values to train on. Tracked rhythms supply the spatial filters, and the newest samples the amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from realtime_cpd.bands import alpha_band, theta_band
from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.detection.monitor import Detection
from realtime_cpd.live.band_source import BandSource
from realtime_cpd.live.separation import OWN_SAMPLES_S
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.results import Component, Feedback
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.background import Background
from realtime_cpd.spectral.whitening import SourceBasis, Sources, Whitener

ALPHA_SPAN_S, THETA_SPAN_S = 0.26, 0.5
_SPAN_TIMES_WIDTH, _SPAN_LIMITS_S = 1.3, (0.1, OWN_SAMPLES_S)  # for the user's own bands, as for alpha
QUICK_SPAN_SHARE = 0.92  # of each span; tuned: 0.85 would gain 10 ms for a tenth more noise
_FILTER_MEMORY_S, _FILTER_EVERY_S = 12.0, 0.25
_EDGE_REACH_HZ = 1.5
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


@dataclass(frozen=True, eq=False)
class _Learnt:
    """The spatial filters' last update: when it was, what it holds for, and the `scale` of their output."""

    time_s: float
    levels: np.ndarray
    alpha_hz: float | None
    kind: SensorType
    background: Background
    scale: float


class FeedbackMeter:
    """`values` are RMS over the good channels, in the units of the sensor type `unit_of`."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], unit_of: SensorType) -> None:
        self._bands_hz, self._unit_of = tuple(bands_hz), unit_of
        self._sources: dict[tuple[SensorType, int], BandSource] = {}
        self._learnt: _Learnt | None = None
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
        learnt = self._learnt
        if (
            learnt is None
            or time_s // _FILTER_EVERY_S != learnt.time_s // _FILTER_EVERY_S
            or sources.levels is not learnt.levels
            or alpha_hz != learnt.alpha_hz
        ):
            learnt = self._learnt = self._learn(time_s, sources, whitener, rhythms, alpha_hz, switched_hz)
        amplitudes = [
            learnt.scale * self._sources[learnt.kind, n].amplitude(sources, taps)
            for n, (_, taps) in enumerate(_band_filters(alpha_hz, self._bands_hz))
        ]
        alpha, theta, *bands = amplitudes
        strength = _strength(detection) if detection else 0.0
        self.values = Feedback(strength, alpha, theta, theta / alpha if alpha else 0.0, tuple(bands))

    def hold(self, detection: Detection | None) -> None:
        """The newest samples are spoilt. The amplitudes stay, but no entrainment outlasts its train."""
        if detection is None:
            self.values = replace(self.values, entrainment=0.0)

    def quick_filters(self, terms: Sequence[DrivenTerm], basis: SourceBasis) -> BandFilters:
        """The newest update's spatial filters, with shorter taps."""
        assert self._learnt
        kind, background, scale = self._learnt.kind, self._learnt.background, self._learnt.scale
        taps, good = _quick_taps(self._learnt.alpha_hz, self._bands_hz), background.good
        filters = np.array([self._sources[kind, n].filter for n in range(taps.shape[1])])
        spatial = background.unmixing[good] @ (scale * filters.T)
        driven = [(term, term.pattern[basis.channels[kind]][good] @ spatial) for term in terms]
        return BandFilters(kind, good, spatial, taps, driven)

    def _learn(
        self,
        time_s: float,
        sources: Sources,
        whitener: Whitener,
        rhythms: Sequence[Component],
        alpha_hz: float | None,
        switched_hz: Sequence[float],
    ) -> _Learnt:
        kind = next(iter(sources.columns))
        background = whitener.backgrounds[kind]
        share = -math.expm1((self._learnt.time_s - time_s) / _FILTER_MEMORY_S) if self._learnt else 1.0
        scale = 1 / math.sqrt(np.count_nonzero(background.good))
        if kind != self._unit_of and (lost := whitener.backgrounds.get(self._unit_of)):
            # A stand-in for lost sensors is scaled to their background, so that the values do not jump.
            scale = _norm(lost.mixing) / math.sqrt(lost.good.sum()) / _norm(background.mixing)
        for n, ((low_hz, high_hz), _) in enumerate(_band_filters(alpha_hz, self._bands_hz)):
            inside = [c.maps[kind] for c in rhythms if c.label != "other" and low_hz <= c.freq_hz <= high_hz]
            source = self._sources.get((kind, n)) or self._sources.setdefault((kind, n), BandSource())
            has_edge = any(
                (high_hz + _EDGE_REACH_HZ) // hz * hz >= max(hz, low_hz - _EDGE_REACH_HZ)
                for hz in switched_hz
            )
            source.update(sources, (low_hz, high_hz), background, inside, share, has_edge)
        return _Learnt(time_s, sources.levels, alpha_hz, kind, background, scale)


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

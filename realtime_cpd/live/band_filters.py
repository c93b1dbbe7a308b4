"""Keeps each band's spatial filter up to date, or holds the one that a session trains."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.driven import RINGING_S, DrivenTerm
from realtime_cpd.errors import InputError
from realtime_cpd.head.regions import WHOLE_CORTEX, Region, region_covariance, site_region
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.rhythms.bands import RhythmBand, measured_bands
from realtime_cpd.rhythms.baseline import fit_source, held_filter
from realtime_cpd.rhythms.covariances import SegmentMemory, cut_segment
from realtime_cpd.rhythms.parameters import LEAST_CLEAN_SHARE, NEIGHBOURS_HZ, REFIT_S, SEGMENT_S
from realtime_cpd.rhythms.spatial_filter import BandModel, SpatialFilter
from realtime_cpd.rhythms.trained_source import TrainedSource
from realtime_cpd.schedule import Schedule
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Channel, SensorType

# Segments reach this high at least, so that they serve whatever alpha frequency is set later.
_LEAST_TOP_HZ = 23.0
_STEP_S = 0.05  # One filter is refitted for each such stretch of data.


@dataclass(eq=False, slots=True)
class SensorWindow:
    """One sensor type's newest samples, with all that it takes to leave only the person's own activity.

    `samples` (time, column) and `good` (column,) run over the type's channels and then the EOG.
    `clean` (time,) falls to zero at artefacts. `newest_s` is the time that the last sample shows.
    `driven` are the responses to the stimulus, each with its complex pattern over the channels.
    """

    samples: np.ndarray
    good: np.ndarray
    clean: np.ndarray
    newest_s: float
    driven: Sequence[tuple[DrivenTerm, np.ndarray]]


def own_activity(
    signals: np.ndarray, newest_s: float, driven: Sequence[tuple[DrivenTerm, np.ndarray]]
) -> np.ndarray:
    """Subtract the `driven` terms from `signals` (time, signal) in place, and return `signals`.

    Each term comes with its complex gains on the leading signals. The last sample shows the time `newest_s`.
    """
    if driven:
        waves, step_s = np.zeros((2 * len(driven), len(signals)), np.float32), 1 / GRID_SFREQ
        for n, (term, _) in enumerate(driven):
            term.fill_wave(waves[2 * n : 2 * n + 2], newest_s - (len(signals) - 1) * step_s, step_s)
        parts = np.array([part for _, gains in driven for part in (gains.real, -gains.imag)], np.float32)
        signals[:, : parts.shape[1]] -= waves.T.dot(parts)
    return signals


def behind(
    weights: np.ndarray, driven: Sequence[tuple[DrivenTerm, np.ndarray]]
) -> list[tuple[DrivenTerm, np.ndarray]]:
    """Each driven term, paired with its complex gains (source,) through the `weights` (column, source)."""
    return [(term, pattern @ weights[: len(pattern)]) for term, pattern in driven]


@dataclass(frozen=True, eq=False)
class _Fitted:
    spatial: SpatialFilter
    usable: bytes
    due_s: float


class BandFilters:
    """The spatial filter of each band and sensor type.

    It learns from a segment about once a second, and refits one filter at a time, so that no hop is slow.
    """

    def __init__(
        self,
        channels: Mapping[SensorType, tuple[Channel, ...]],
        eog: Sequence[str],
        schedule: Schedule,
        settings: EngineSettings,
    ) -> None:
        self._channels, self._eog, self._schedule, self._settings = channels, eog, schedule, settings
        first = next(iter(channels.values()))
        sites = settings.feedback_sites or [""] * len(settings.feedback_bands_hz)
        self._regions = [region_of(site, first) for site in sites]
        self._memories = {kind: SegmentMemory(len(group) + len(eog)) for kind, group in channels.items()}
        self._learnt_s = dict.fromkeys(channels, -math.inf)
        self._segment = to_samples(min(SEGMENT_S, settings.window_s))
        self._fitted: dict[tuple[SensorType, str, bool], _Fitted] = {}
        self._held: dict[str, TrainedSource] = {}
        self._windows: Mapping[SensorType, SensorWindow] = {}
        self._n_refits, self._newest_s, self._alpha_hz = 0, -math.inf, settings.alpha_hz
        self.bands = measured_bands(settings.alpha_hz, settings.feedback_bands_hz, self._regions)
        for group, band in itertools.product(channels.values(), self.bands):
            region_covariance(band.region, group)  # It is cached, which spares the first hop.

    def learn(
        self,
        windows: Mapping[SensorType, SensorWindow],
        alpha_hz: float | None,
        untested_hz: Sequence[float],
        is_busy: bool,
    ) -> None:
        """Take in a hop's windows, but nothing at the stimulus frequencies `untested_hz` and their multiples.

        A refit that can wait leaves out a short hop that `is_busy` with other slow work.
        """
        if alpha_hz != self._alpha_hz:
            self._alpha_hz, self._fitted = alpha_hz, {}
            self.bands = measured_bands(alpha_hz, self._settings.feedback_bands_hz, self._regions)
            for memory in self._memories.values():
                memory.keep_only(self.bands)
        self._windows = windows
        newest_s = next(iter(windows.values())).newest_s
        n_steps, self._newest_s = round(min(REFIT_S, newest_s - self._newest_s) / _STEP_S), newest_s
        self._n_refits = n_steps if n_steps > 1 else int(not is_busy)
        for kind, window in windows.items():
            step_s, longest_s = (
                self._segment / 2 / GRID_SFREQ,
                (len(window.clean) - self._segment) / GRID_SFREQ,
            )
            while (
                end_s := max(self._learnt_s[kind] + step_s, window.newest_s - longest_s)
            ) < window.newest_s + 1e-6:
                self._learnt_s[kind] = end_s
                self._add_segment(kind, window, end_s, untested_hz)

    def tracking_filter(self, kind: SensorType, band: RhythmBand) -> SpatialFilter | None:
        """The filter that follows the band's rhythm. None until there is something to fit it on."""
        return self._current(kind, band, None)

    def feedback_filter(self, kind: SensorType, band: RhythmBand) -> SpatialFilter | None:
        """The band's held filter if this sensor type has one, else its tracking filter.

        None if there is no usable channel for that filter.
        """
        held = self._held.get(band.name)
        return self._current(kind, band, held if held and held.sensor_type == kind else None)

    def fit_sources(self, duration_s: float, sites: Mapping[str, str]) -> tuple[TrainedSource, ...]:
        """Each band's source in the newest `duration_s` seconds of the first sensor type."""
        kind, channels = next(iter(self._channels.items()))
        since_s = self._learnt_s[kind] - duration_s + SEGMENT_S
        segments = [segment for segment in self._memories[kind].segments if segment.end_s >= since_s]
        bands = [
            replace(band, region=region_of(sites[band.name], channels)) if sites.get(band.name) else band
            for band in self.bands
        ]
        return tuple(fit_source(band, segments, channels, self._eog) for band in bands)

    def hold(self, sources: Sequence[TrainedSource]) -> None:
        for source in sources:
            self._check(source)
        self._held = {source.name: source for source in sources}
        self._fitted = {key: fitted for key, fitted in self._fitted.items() if not key[2]}

    def _check(self, source: TrainedSource) -> None:
        if source.name not in (names := [band.name for band in self.bands]):
            raise InputError(f"there is no band {source.name!r} to hold: give one of {', '.join(names)}")
        sizes = {len(source.channels), len(source.weights), len(source.map)}
        if len(sizes) > 1 or not np.isfinite([*source.weights, *source.map]).all():
            raise InputError(f"the stored source of {source.name} is damaged: fit it anew on a baseline")
        if not any(channel.name in source.channels for channel in self._channels.get(source.sensor_type, ())):
            raise InputError(
                f"the source of {source.name} was fitted on other channels: fit it anew on a baseline"
            )

    def _add_segment(
        self, kind: SensorType, window: SensorWindow, end_s: float, untested_hz: Sequence[float]
    ) -> None:
        stop = len(window.clean) - to_samples(window.newest_s - end_s)
        rows = slice(stop - self._segment, stop)
        if window.clean[rows].mean() < LEAST_CLEAN_SHARE:
            return
        # A response is not taken out well while it builds up or rings out.
        start_s = end_s - SEGMENT_S - RINGING_S / 2
        switched_hz = [
            train.stim_hz
            for train in self._schedule.between(start_s, end_s)
            if train.onset_s > start_s or train.end_s < end_s
        ]
        top_hz = max(_LEAST_TOP_HZ, *(band.edges_hz[1] + NEIGHBOURS_HZ[1] for band in self.bands))
        samples = own_activity(window.samples[rows].copy(), end_s, window.driven)
        driven = window.samples[rows] - samples if window.driven else None
        self._memories[kind].add(
            cut_segment(
                end_s, samples, driven, window.clean[rows], window.good, top_hz, [*switched_hz, *untested_hz]
            )
        )

    def _current(
        self, kind: SensorType, band: RhythmBand, held: TrainedSource | None
    ) -> SpatialFilter | None:
        """The band's spatial filter, refitted first if that is due or the usable channels have changed.

        It reads the `held` source if one is given, else the band's rhythm. None without a usable channel.
        """
        window, memory, key = self._windows[kind], self._memories[kind], (kind, band.name, held is not None)
        usable, fitted = window.good & memory.complete, self._fitted.get(key)
        state = window.good.tobytes() + usable.tobytes()
        if fitted and fitted.usable == state:
            if window.newest_s < fitted.due_s or self._n_refits <= 0:
                return fitted.spatial
            self._n_refits -= 1
        channels, covariances, due_s = self._channels[kind], memory.covariances(band), math.inf
        if held:
            spatial, is_whole = held_filter(held, [*(c.name for c in channels), *self._eog], len(channels))
            if not (is_whole and window.good[spatial.used].all()):
                # The channels that are left read the same source at the same gain.
                usable[: len(channels)] &= spatial.used[: len(channels)]
                if not usable[: len(channels)].any():
                    return None
                spatial = BandModel(covariances, usable, channels, band.region).filter_for(
                    spatial.patterns[0]
                )
        elif usable[: len(channels)].any():
            spatial = BandModel(covariances, usable, channels, band.region).rhythm_filter()
            due_s = (window.newest_s // REFIT_S + 1) * REFIT_S
        else:
            return None
        self._fitted[key] = _Fitted(spatial, state, due_s)
        return spatial


def region_of(site: str, channels: Sequence[Channel]) -> Region:
    """The region beneath an electrode, or the whole cortex for ""."""
    if not site:
        return WHOLE_CORTEX
    if (region := site_region(site, channels)) is None:
        raise InputError(
            f"the site {site!r} is neither a channel nor an electrode of the 10-05 system: "
            f"give a name such as {channels[0].name!r} or 'C3'"
        )
    return region

"""The analysis of one hop: from a cleaned window to its `HopResult`."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.decomposition.factored.decompose import Decomposer
from realtime_cpd.detection.detector import Detector
from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.detection.monitor import Detection
from realtime_cpd.detection.parameters import N_HARMONICS, RAMP_S
from realtime_cpd.harmonic_rule import leading_harmonic
from realtime_cpd.live.band_filters import BandFilters, SensorWindow
from realtime_cpd.live.degeneracy import without_cancelling
from realtime_cpd.live.feedback import FeedbackMeter
from realtime_cpd.live.rhythms import RhythmTracker
from realtime_cpd.live.separation import Separation, Separator
from realtime_cpd.live.terms import describe
from realtime_cpd.live.traces import TraceReader
from realtime_cpd.live.tracking import Tracker, locked_harmonics
from realtime_cpd.live.whole_patterns import WholePatterns
from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.preprocessing.eog import EogBuffer
from realtime_cpd.preprocessing.grid import Window, to_samples
from realtime_cpd.results import RHYTHM_NAMES, Component, HopResult, Response, Rhythm, State, Tag
from realtime_cpd.rhythms.parameters import PEAK_HZ
from realtime_cpd.schedule import Schedule, Train
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Channel, SensorType
from realtime_cpd.spectral.whitening import SourceBasis, Whitener, plain_coefficients
from realtime_cpd.transforms.morlet_plan import MorletPlan, morlet_plan, widened_band

_LEAST_CLEAN_SHARE, _CLEAN_AGAIN_SHARE = 0.35, 0.38
_UNTESTED_S = 1.5  # Even a strong response can take this long to find.
# What is left of a response lies this close to its frequency and its edge, and has little course elsewhere.
_TRACE_HZ, _TRACE_S, _TRACE_COURSE = 1.5, 2 * RAMP_S, 0.3
_ARTIFACT_RECENT_S = (0.05, 0.25)


class Analyser:
    """Turns the buffer's windows into results. Call `advance` at every hop, then `analyse` for its result."""

    def __init__(
        self,
        buffer: GridBuffer,
        eog: EogBuffer,
        schedule: Schedule,
        channels: Mapping[SensorType, tuple[Channel, ...]],
        settings: EngineSettings,
        max_hz: float,
    ) -> None:
        self._buffer, self._eog, self._schedule, self._settings = buffer, eog, schedule, settings
        self._n_samples = to_samples(settings.window_s)
        self._n_recent = to_samples(float(np.clip(settings.hop_s, *_ARTIFACT_RECENT_S)))
        self._is_blind = settings.model == "blind" or not settings.condition
        self._whitener = Whitener(channels, self._n_samples, max_hz, settings.modality)
        units = {kind: group[0].unit for kind, group in channels.items()}
        self.detector = Detector(buffer, schedule, settings, max_hz, units)
        self._separator, self._decomposer, self._tracker = Separator(), Decomposer(), Tracker()
        self.band_filters = BandFilters(channels, eog.names, schedule, settings)
        self.feedback = FeedbackMeter(self.band_filters, next(iter(channels)), settings.hop_s)
        self._rhythms = {name: RhythmTracker(self.band_filters, n) for n, name in enumerate(RHYTHM_NAMES)}
        self._patterns, self._is_busy = WholePatterns(), False
        self._traces = TraceReader(channels, self._n_samples)
        self._planned_hz: list[float] = []
        self._plan = self._plan_for(self._planned_hz)
        self._previous_s, self._locked_s, self._is_blanked = 0.0, -np.inf, False

    def advance(self, time_s: float) -> Window:
        """Learn from the buffer's newest window, and return it."""
        window = self._buffer.window(self._n_samples)
        if window.samples:
            trains = self._schedule.between(time_s - self._settings.window_s, time_s)
            self._is_busy = self._whitener.learn(window, self._buffer.index, [t.stim_hz for t in trains])
        self.detector.advance(time_s, self._whitener.basis() if window.samples else None)
        return window

    def analyse(self, time_s: float, trains: Sequence[Train], window: Window) -> HopResult:
        """The result of the window that `advance` returned. `trains` are those that are on at `time_s`."""
        stims_hz, alpha_hz, whitener = [t.stim_hz for t in trains], self.detector.alpha_hz, self._whitener
        stim_hz = next(iter(stims_hz), None)
        bad_channels = self._buffer.bad_channels(self._n_samples)
        if not window.samples:
            self.feedback.reader = None
            state: State = "gap" if self._buffer.lacks_data(self._n_samples) else "artifact"
            return HopResult(
                time_s,
                stim_hz,
                state,
                feedback=self.feedback.values,
                bad_channels=bad_channels,
                alpha_hz=alpha_hz,
                tags=tuple(map(Tag, stims_hz)),
            )
        if stims_hz and stims_hz != self._planned_hz:
            # The band stays wide between trains: the window still holds the last one.
            self._plan, self._planned_hz = self._plan_for(stims_hz), stims_hz
        plan, is_artifact = self._plan, self._is_artifact(window)
        detections, driven_terms = self.detector.monitor(trains)
        locked = [own for own in detections if own and own.is_locked and not is_artifact]
        sources, basis = whitener.sources(window, plan), whitener.basis()
        split = self._separator.separate(sources, driven_terms, basis, plan, time_s - self._buffer.delay_s)

        if self._settings.condition:
            coefficients = whitener.coefficients(sources if self._is_blind else split.own, plan)
        else:
            coefficients = plain_coefficients(window, plan)
        fit = without_cancelling(
            self._decomposer.decompose(coefficients.tensors, plan, time_s - self._previous_s)
        )
        shares = dict.fromkeys(fit.tensors, 1.0) if self._is_blind else split.shares
        terms, self._previous_s = describe(fit, coefficients, window.good, shares), time_s
        lines = [line for own in locked for line in _locked_lines(own)] if self._is_blind else []
        tracked = self._tracker.components(time_s, terms, lines, stim_hz, alpha_hz)
        edges = self._edges(time_s)
        components = self._relabel_responses(tracked, edges, time_s) if edges else tracked
        windows = self._sensor_windows(time_s, window, driven_terms, basis)
        strays_hz = self._stray_lines_hz(time_s)
        rhythms = self._own_rhythms(time_s, windows, strays_hz, _untested_hz(time_s, trains, detections))
        components = tuple(_with_earned_label(component, rhythms, strays_hz) for component in components)
        intrinsic = tuple(c for c in components if c.label not in ("fundamental", "harmonic"))

        tags = tuple(
            self._tag(hz, own, split if own in locked else None, components)
            for hz, own in zip(stims_hz, detections, strict=True)
        )
        driven, detection = (
            next((tag.driven for tag in tags if tag.driven), None),
            next(iter(detections), None),
        )
        if driven:
            self._locked_s = time_s
        if driven and not self._is_blind:
            beside = min(intrinsic, key=lambda c: ("alpha", "theta", "other").index(c.label), default=None)
            components = tuple(sorted(filter(None, (driven, beside)), key=lambda c: -c.weight))
        if is_artifact:
            self.feedback.hold(detection)
        else:
            self.feedback.update(*next(iter(windows.items())), detection)
        own_state: State = "intrinsic" if any(rhythm.present for rhythm in rhythms.values()) else "none"
        return HopResult(
            time=time_s,
            stim_hz=stim_hz,
            state="artifact" if is_artifact else "entrained" if driven else own_state,
            p_value=detection.p_value if detection else None,
            reliability=fit.reliability,
            residual={kind: tensor.residual * shares[kind] ** 2 for kind, tensor in fit.tensors.items()},
            components=components,
            response=tags[0].response if tags else None,
            feedback=self.feedback.values,
            bad_channels=bad_channels,
            alpha_hz=alpha_hz,
            freqs_hz=plan.freqs_hz,
            times_s=plan.times_s,
            traces=self._traces.newest(window, self._buffer.index),
            intrinsic=intrinsic,
            driven=driven,
            harmonics=detection.harmonics if detection else (),
            spectrum_hz=sources.bins_hz,
            spectrum_db=sources.power_db,
            rhythms=rhythms,
            tags=tags,
        )

    def _tag(
        self,
        stim_hz: float,
        detection: Detection | None,
        split: Separation | None,
        terms: Sequence[Component],
    ) -> Tag:
        """The `Tag` of one stimulus: its p-value and harmonics and, while it is entrained, its response.

        `detection` is None while the stimulus is untested, and `split` is None unless it is entrained.
        `terms` are the decomposition's components.
        """
        if detection is None:
            return Tag(stim_hz)
        if split is None:
            return Tag(stim_hz, detection.p_value, None, detection.harmonics)
        shown = leading_harmonic(detection.harmonics)
        term = split.response_term(shown, self._plan)
        driven = self._tracker.response(term, shown.harmonic, stim_hz, self.detector.alpha_hz)
        is_component = not self._is_blind or any(c.label in ("fundamental", "harmonic") for c in terms)
        freq_hz = self.detector.stimulator(stim_hz).measured_hz or stim_hz
        response = Response(freq_hz, shown.harmonic, is_component, shown.maps)
        return Tag(stim_hz, detection.p_value, response, detection.harmonics, driven)

    def _plan_for(self, stims_hz: Sequence[float]) -> MorletPlan:
        """The wavelet plan for the settings' band, widened to hold these frequencies and their doubles."""
        band_hz = widened_band(self._settings.band_hz, stims_hz, self._whitener.max_hz)
        return morlet_plan(band_hz, self._n_samples, self._settings)

    def _is_artifact(self, window: Window) -> bool:
        """Whether an artefact is under way, or blanking has left too little of the window."""
        clean = window.clean_share
        self._is_blanked = bool(clean < (_CLEAN_AGAIN_SHARE if self._is_blanked else _LEAST_CLEAN_SHARE))
        return self._is_blanked or self._buffer.is_artifact_under_way(self._n_recent, self._n_samples)

    def _edges(self, time_s: float) -> list[tuple[float, float]]:
        """The (time in s, stimulus frequency in Hz) of each onset and offset in or just before the window."""
        start_s = time_s - self._settings.window_s - _TRACE_S
        trains = self._schedule.between(start_s, time_s)
        return [
            (s, train.stim_hz)
            for train in trains
            for s in (train.onset_s, train.end_s)
            if start_s < s < time_s
        ]

    def _relabel_responses(
        self, components: tuple[Component, ...], edges: Sequence[tuple[float, float]], time_s: float
    ) -> tuple[Component, ...]:
        """The `components`, with those that are left over from the latest response relabelled `other`."""
        trains = self._schedule.at(self._locked_s)
        return tuple(
            replace(c, label="other") if any(self._is_response(c, t, edges, time_s) for t in trains) else c
            for c in components
        )

    def _is_response(
        self, component: Component, train: Train, edges: Sequence[tuple[float, float]], time_s: float
    ) -> bool:
        """Whether an alpha or theta component is really what is left of the response to `train`.

        A response's onset or end can leave a trace, and the blind model keeps all of an ended response. Such
        a component lies near the stimulus frequency or its double, and is weak at all other times.
        """
        offset_hz = min(abs(component.freq_hz - train.stim_hz), abs(component.freq_hz - 2 * train.stim_hz))
        if offset_hz > _TRACE_HZ or component.label not in ("alpha", "theta"):
            return False
        course, times_s = next(iter(component.time_courses.values())).tolist(), self._plan.times_s.data
        start = bisect(times_s, train.end_s - time_s) if self._is_blind and train.end_s < time_s else 0
        elsewhere = []
        for edge_s, _ in edges:
            elsewhere += course[start : bisect(times_s, edge_s - time_s - _TRACE_S - 1e-9)]
            start = max(start, bisect(times_s, edge_s - time_s + _TRACE_S))
        elsewhere += course[start:]
        return sum(elsewhere) <= _TRACE_COURSE * len(elsewhere)

    def _sensor_windows(
        self, time_s: float, window: Window, terms: Sequence[DrivenTerm], basis: SourceBasis
    ) -> dict[SensorType, SensorWindow]:
        """Each sensor type's `SensorWindow`: its samples, the EOG's, and the driven terms' patterns."""
        newest_s, windows = time_s - self._buffer.delay_s, {}
        for kind, samples in window.samples.items():
            good = window.good[kind]
            driven = [(term, self._patterns.of(term, kind, window, newest_s, basis)) for term in terms]
            if self._eog.names:
                eog, is_good = self._eog.newest(self._n_samples)
                samples, good = np.hstack((samples, eog)), np.concatenate((good, is_good))
            windows[kind] = SensorWindow(samples, good, window.weights, newest_s, driven)
        return windows

    def _stray_lines_hz(self, time_s: float) -> list[float]:
        """The frequencies of strong lines too far off a stimulus in the window to count as its response."""
        trains = self._schedule.between(time_s - self._settings.window_s - _TRACE_S, time_s)
        return [hz for train in trains if (hz := self.detector.stimulator(train.stim_hz).stray_hz)]

    def _own_rhythms(
        self,
        time_s: float,
        windows: Mapping[SensorType, SensorWindow],
        strays_hz: Sequence[float],
        untested_hz: Sequence[float],
    ) -> dict[str, Rhythm]:
        """Update the band filters and the rhythm trackers, and return the alpha and theta rhythms by name.

        A rhythm at one of the stray lines `strays_hz` is marked as not present.
        """
        self.band_filters.learn(windows, self.detector.alpha_hz, [*untested_hz, *strays_hz], self._is_busy)
        lines_hz = [harmonic * stim_hz for stim_hz in untested_hz for harmonic in range(1, N_HARMONICS + 1)]
        for tracker in self._rhythms.values():
            tracker.update(time_s, windows, lines_hz)
        rhythms = {name: tracker.rhythm for name, tracker in self._rhythms.items()}
        return {
            name: replace(own, present=False) if _is_among(own.freq_hz or 0, strays_hz) else own
            for name, own in rhythms.items()
        }


def _untested_hz(
    time_s: float, trains: Sequence[Train], detections: Sequence[Detection | None]
) -> list[float]:
    """The frequencies of the stimuli whose response may not have been found and taken out yet."""
    return [
        train.stim_hz
        for train, detection in zip(trains, detections, strict=True)
        if detection is None or time_s < train.onset_s + _UNTESTED_S
    ]


def _with_earned_label(
    component: Component, rhythms: Mapping[str, Rhythm], strays_hz: Sequence[float]
) -> Component:
    """The component, relabelled `other` if it is called alpha or theta without good reason.

    That is the case where its band has no rhythm, or where it lies at one of the stray lines `strays_hz`.
    """
    rhythm = rhythms.get(component.label)
    if rhythm and (not rhythm.present or _is_among(component.freq_hz, strays_hz)):
        return replace(component, label="other")
    return component


def _is_among(freq_hz: float, lines_hz: Sequence[float]) -> bool:
    """Whether `freq_hz` lies within `PEAK_HZ` of one of `lines_hz`."""
    return any(abs(freq_hz - line_hz) < PEAK_HZ for line_hz in lines_hz)


def _locked_lines(detection: Detection) -> list[tuple[int, float]]:
    """The (number, frequency in Hz) of each harmonic of a detected response with evidence of its own."""
    first = detection.harmonics[0]
    return locked_harmonics(
        {h.harmonic: h.p_value for h in detection.harmonics}, first.freq_hz / first.harmonic
    )

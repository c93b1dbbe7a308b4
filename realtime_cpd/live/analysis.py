"""From one clean window to its result."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.decomposition.factored.decompose import Decomposer
from realtime_cpd.detection.detector import Detector
from realtime_cpd.detection.monitor import Detection, Latch
from realtime_cpd.detection.parameters import RAMP_S
from realtime_cpd.detection.response import main_harmonic
from realtime_cpd.live.degeneracy import without_cancelling
from realtime_cpd.live.feedback import THETA_SPAN_S, BandFilters, FeedbackMeter
from realtime_cpd.live.separation import Separator
from realtime_cpd.live.terms import describe
from realtime_cpd.live.tracking import Tracker, locked_harmonics
from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.preprocessing.grid import Window, to_samples
from realtime_cpd.preprocessing.ring import Ring
from realtime_cpd.results import Component, HopResult, Response, State
from realtime_cpd.schedule import Schedule, Train
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Channel, SensorType
from realtime_cpd.spectral.prominence import prominence
from realtime_cpd.spectral.whitening import Sources, Whitener, plain_coefficients
from realtime_cpd.transforms.morlet_plan import MorletPlan, morlet_plan, widened_band

N_TRACES = 4
_LEAST_CLEAN_SHARE, _CLEAN_AGAIN_SHARE = 0.35, 0.38
_RHYTHM_ENTER, _RHYTHM_STAY, _RHYTHM_DWELL_S = 2.0, 1.3, 0.5
# What is left of a response lies this close to its frequency and its edge, and has little course elsewhere.
_TRACE_HZ, _TRACE_S, _TRACE_COURSE = 1.5, 2 * RAMP_S, 0.3
_N_UNBLANKED = to_samples(THETA_SPAN_S / 2)  # the newest samples that the feedback needs
_ARTIFACT_RECENT_S = (0.05, 0.25)


class Analyser:
    """Each hop is first taken in by `advance`, and may then be analysed."""

    def __init__(
        self,
        buffer: GridBuffer,
        schedule: Schedule,
        channels: Mapping[SensorType, tuple[Channel, ...]],
        settings: EngineSettings,
        max_hz: float,
    ) -> None:
        self._buffer, self._schedule, self._settings = buffer, schedule, settings
        self._n_samples = to_samples(settings.window_s)
        self._n_recent = to_samples(float(np.clip(settings.hop_s, *_ARTIFACT_RECENT_S)))
        self._is_blind = settings.model == "blind" or not settings.condition
        self._whitener = Whitener(channels, self._n_samples, max_hz)
        units = {kind: group[0].unit for kind, group in channels.items()}
        self.detector = Detector(buffer, schedule, settings, max_hz, units)
        self._decomposer, self._tracker, self._rhythm = Decomposer(), Tracker(), Latch(_RHYTHM_DWELL_S)
        self._separator = Separator()
        self._feedback = FeedbackMeter(settings.feedback_bands_hz, next(iter(channels)))
        self.quick_filters: BandFilters | None = None  # of the last analysis, if the settings ask for them
        self._plan = self._plan_for(None)
        self._planned_hz: float | None = None
        self._previous_s, self._locked_s, self._is_blanked = 0.0, -np.inf, False
        self._traced_until: tuple[SensorType | None, int] = None, 0
        self._traced = {kind: np.array(_spread_front_to_back(group)) for kind, group in channels.items()}
        self._trace_rings = {kind: Ring(self._n_samples, len(picks)) for kind, picks in self._traced.items()}
        self._traced_names = {
            kind: [channels[kind][c].name for c in picks] for kind, picks in self._traced.items()
        }

    def advance(self, time_s: float) -> Window:
        """Learn from the buffer's newest window, and return it."""
        window, is_busy = self._buffer.window(self._n_samples), False
        if window.samples:
            trains = self._schedule.between(time_s - self._settings.window_s, time_s)
            stims_hz, has_work = [train.stim_hz for train in trains], self.detector.has_work(time_s)
            is_busy = self._whitener.learn(window, self._buffer.index, stims_hz, has_work)
        self.detector.advance(time_s, self._whitener.basis() if window.samples else None, is_busy)
        return window

    def analyse(self, time_s: float, train: Train | None, window: Window) -> HopResult:
        stim_hz, alpha_hz, whitener = train.stim_hz if train else None, self.detector.alpha_hz, self._whitener
        bad_channels = self._buffer.bad_channels(self._n_samples)
        self.quick_filters = None
        if not window.samples:
            state: State = "gap" if self._buffer.lacks_data(self._n_samples) else "artifact"
            return HopResult(
                time_s,
                stim_hz,
                state,
                feedback=self._feedback.values,
                bad_channels=bad_channels,
                alpha_hz=alpha_hz,
            )
        if stim_hz not in (None, self._planned_hz):
            # The band stays wide between trains: the window still holds the last one.
            self._plan, self._planned_hz = self._plan_for(stim_hz), stim_hz
        plan, is_artifact = self._plan, self._is_artifact(window)
        detection, driven_terms = self.detector.monitor(train)
        locked = detection if detection and detection.is_locked and not is_artifact else None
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
        lines = _locked_lines(locked) if locked and self._is_blind else {}
        tracked = self._tracker.components(time_s, terms, lines, stim_hz, alpha_hz)
        edges = self._edges(time_s)
        components = self._relabel_responses(tracked, edges, time_s) if edges else tracked
        intrinsic = tuple(c for c in components if c.label not in ("fundamental", "harmonic"))

        response = driven = None
        if locked and stim_hz:
            self._locked_s, stimulator = time_s, self.detector.stimulator(stim_hz)
            shown = main_harmonic(locked.harmonics)
            best = min(locked.harmonics, key=lambda harmonic: (harmonic.p_value, -harmonic.snr_db))
            driven = self._tracker.response(
                split.response_term(shown, plan), shown.harmonic, stim_hz, alpha_hz
            )
            if not self._is_blind:
                beside = min(
                    intrinsic, key=lambda c: ("alpha", "theta", "other").index(c.label), default=None
                )
                components = tuple(sorted(filter(None, (driven, beside)), key=lambda c: -c.weight))
            is_component = any(c.label in ("fundamental", "harmonic") for c in components)
            response = Response(stimulator.measured_hz or stim_hz, best.harmonic, is_component, best.maps)
        has_rhythm = self._has_rhythm(time_s, split.own, intrinsic)
        if not is_artifact and np.count_nonzero(window.weights[-_N_UNBLANKED:]) == _N_UNBLANKED:
            self._feedback.update(
                time_s, split.own, whitener, intrinsic, detection, alpha_hz, [hz for _, hz in edges]
            )
            if self._settings.quick_feedback:
                self.quick_filters = self._feedback.quick_filters(driven_terms, basis)
        else:
            self._feedback.hold(detection)
        own_state: State = "intrinsic" if has_rhythm else "none"
        return HopResult(
            time=time_s,
            stim_hz=stim_hz,
            state="artifact" if is_artifact else "entrained" if response else own_state,
            p_value=detection.p_value if detection else None,
            reliability=fit.reliability,
            residual={kind: tensor.residual * shares[kind] ** 2 for kind, tensor in fit.tensors.items()},
            components=components,
            response=response,
            feedback=self._feedback.values,
            bad_channels=bad_channels,
            alpha_hz=alpha_hz,
            freqs_hz=plan.freqs_hz,
            times_s=plan.times_s,
            traces=self._traces(window),
            intrinsic=intrinsic,
            driven=driven,
            harmonics=detection.harmonics if detection else (),
            spectrum_hz=sources.bins_hz,
            spectrum_db=sources.power_db,
        )

    def _plan_for(self, stim_hz: float | None) -> MorletPlan:
        band_hz = widened_band(self._settings.band_hz, stim_hz, self._whitener.max_hz)
        return morlet_plan(band_hz, self._n_samples, self._settings)

    def _is_artifact(self, window: Window) -> bool:
        """An artefact is under way, or blanking has left too little of the window."""
        clean = window.clean_share
        self._is_blanked = bool(clean < (_CLEAN_AGAIN_SHARE if self._is_blanked else _LEAST_CLEAN_SHARE))
        return self._is_blanked or self._buffer.is_artifact_under_way(self._n_recent, self._n_samples)

    def _edges(self, time_s: float) -> list[tuple[float, float]]:
        """The times and frequencies at which the light went on or off within the window."""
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
        if (train := self._schedule.at(self._locked_s)) is None:
            return components
        return tuple(
            [
                replace(c, label="other") if self._is_response(c, train, edges, time_s) else c
                for c in components
            ]
        )

    def _is_response(
        self, component: Component, train: Train, edges: Sequence[tuple[float, float]], time_s: float
    ) -> bool:
        """A response's onset or end can leave a trace, and the blind model keeps all of an ended response."""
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

    def _has_rhythm(self, time_s: float, sources: Sources, components: Sequence[Component]) -> bool:
        height = 0.0
        for component in components:
            if height <= _RHYTHM_ENTER and component.label in ("alpha", "theta"):
                height = max(height, prominence(sources, component.freq_hz))
        return self._rhythm.update(time_s, enter=height > _RHYTHM_ENTER, stay=height > _RHYTHM_STAY)

    def _traces(self, window: Window) -> dict[str, np.ndarray]:
        """Only the new samples are read from the buffer: its columns lie scattered over memory."""
        (kind, samples), index = next(iter(window.samples.items())), self._buffer.index
        old_kind, old_index = self._traced_until
        n_old = max(0, len(samples) - index + old_index) if kind == old_kind else 0
        self._traced_until, ring = (kind, index), self._trace_rings[kind]
        ring.append(samples[n_old:].take(self._traced[kind], 1))
        return dict(zip(self._traced_names[kind], ring.newest(len(samples)).T.copy(), strict=True))


def _locked_lines(detection: Detection) -> dict[int, float]:
    first = detection.harmonics[0]
    return locked_harmonics(
        {h.harmonic: h.p_value for h in detection.harmonics}, first.freq_hz / first.harmonic
    )


def _spread_front_to_back(channels: tuple[Channel, ...]) -> list[int]:
    """A few channels from the eyes, where blinks show, to the visual cortex."""
    order = sorted(range(len(channels)), key=lambda c: -(channels[c].position or (0, 0, 0))[1])
    return [order[n] for n in np.unique(np.linspace(0, len(order) - 1, N_TRACES).round().astype(int))]

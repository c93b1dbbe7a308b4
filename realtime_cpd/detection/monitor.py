"""The evidence for a response while its train runs, and the driven terms that follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from realtime_cpd.detection.autoregression import N_LAGS
from realtime_cpd.detection.baseband import Baseband, Narrowband
from realtime_cpd.detection.context import TrainContext
from realtime_cpd.detection.driven import DrivenTerm, fit_driven
from realtime_cpd.detection.harmonics import shortest_span_s
from realtime_cpd.detection.line_test import LineEvidence, LineTest
from realtime_cpd.detection.p_values import fisher, harmonic_mean, state_thresholds
from realtime_cpd.detection.parameters import (
    DRIVEN_P_VALUE,
    DWELL_S,
    ENDED_LOG_ODDS,
    LATENCY_S,
    LEARN_P_VALUE,
    LONGEST_SPAN_S,
    RAMP_S,
    REFIT_S,
    SPAN_WEIGHTS,
)
from realtime_cpd.detection.response import ResponseFit, describe_response, fit_response
from realtime_cpd.latch import Latch
from realtime_cpd.results import HarmonicResponse
from realtime_cpd.settings import EngineSettings
from realtime_cpd.spectral.whitening import SourceBasis

_NEWEST_S = 0.5
# A response that rings out is followed for this long. The little that is then left keeps its envelope.
_FOLLOWED_S = 2 * RAMP_S


@dataclass(eq=False, slots=True)
class Detection:
    """The live evidence on one train: its p-value, the latched verdict, and each harmonic's response.

    `newest_snr` is the power over the noise, in the line's phase, of the last half second.
    """

    p_value: float
    is_locked: bool
    harmonics: tuple[HarmonicResponse, ...]
    newest_snr: float


@dataclass(eq=False)
class _Harmonic:
    basis: SourceBasis
    freq_hz: float
    test: LineTest
    fitted_s: float
    fit: ResponseFit | None = None


class TrainMonitor:
    """Tests half a window, a window and the whole train so far, at each new demodulated sample.

    The context's stimulus-free baseline must have been checked for standing lines already.
    """

    def __init__(
        self,
        context: TrainContext,
        baseband: Baseband,
        settings: EngineSettings,
        filter_gain: Callable[[float], complex],
    ) -> None:
        self.context, self._baseband, self._settings, self._filter_gain = (
            context,
            baseband,
            settings,
            filter_gain,
        )
        self.detection: Detection | None = None
        self.terms: list[DrivenTerm] = []
        self._harmonics: dict[int, _Harmonic] = {}
        self._latch, self._n_blocks = Latch(DWELL_S), baseband.n_whole - 1
        self._enter, self._stay = state_thresholds(settings.false_alarm_rate)

    def update(self, time_s: float, basis: SourceBasis) -> None:
        """Bring `detection` and `terms` up to date with the buffer, which has reached this time."""
        baseband, is_lit = self._baseband, self.is_lit(time_s)
        is_new, self._n_blocks = baseband.n_whole != self._n_blocks, baseband.n_whole
        if not is_new or (is_lit and self._is_early(time_s)):
            # The hops between two samples, and before the first test, have time for the noise models.
            if is_lit and (due := self._due(time_s, basis, REFIT_S)):
                baseband.update(basis.good)
                self._refit(due[0], time_s, basis)
            return
        if is_lit:
            baseband.update(basis.good)
            for harmonic in sorted(self._due(time_s, basis, 1.5 * REFIT_S)):
                self._refit(harmonic, time_s, basis)
        self.detection = self._detect(time_s) if is_lit else None
        if self.detection is None:
            self._latch.update(time_s, enter=False, stay=False)
            if self.terms and time_s < self.context.train.end_s + _FOLLOWED_S + 2 * baseband.block_s:
                baseband.update(basis.good)
                self.terms = [self._followed(term, time_s) for term in self.terms]

    def is_lit(self, time_s: float) -> bool:
        """Whether the train has not yet ended at this time."""
        return time_s <= self.context.train.end_s + 1e-9

    def _is_early(self, time_s: float) -> bool:
        """Whether too little of the train has passed at this time for a first test."""
        return time_s < self.context.start_s + shortest_span_s(self.context.train.stim_hz)

    def _due(self, time_s: float, basis: SourceBasis, age_s: float) -> list[int]:
        """The numbers of the harmonics whose noise model needs fitting, with missing and oldest ones first.

        A model is due if it is missing, at least `age_s` old, or fitted to other channels or frequencies.
        """
        due, tested_hz = {}, self.context.tested_hz
        for harmonic in self.context.shares(time_s).fitted:
            if (state := self._harmonics.get(harmonic)) is None:
                due[harmonic] = -math.inf
            elif (
                time_s - state.fitted_s >= age_s
                or state.freq_hz != tested_hz * harmonic
                or state.basis.good.tobytes() != basis.good.tobytes()
            ):
                due[harmonic] = state.fitted_s
        return sorted(due, key=due.__getitem__)

    def _band(self, harmonic: int, basis: SourceBasis, since_s: float = -math.inf) -> Narrowband:
        """One harmonic's band at the tested frequency, with other tags' and standing lines subtracted.

        What lies before `since_s` may be left out.
        """
        band = self._baseband.narrowband(harmonic, basis)
        if self.context.others and not self.context.standing:  # Fitting other tags' lines takes time.
            band = band.between(since_s - (N_LAGS + 1) * band.block_s)
        return self.context.tuned(band, harmonic, basis)

    def _refit(self, harmonic: int, time_s: float, basis: SourceBasis) -> None:
        band = self._band(harmonic, basis)
        span = (
            max(self.context.start_s, time_s - self._settings.window_s),
            max(self.context.start_s, time_s),
        )
        test = self.context.line_test(band, harmonic, basis, span)
        self._harmonics[harmonic] = _Harmonic(basis, band.freq_hz, test, time_s)

    def _detect(self, time_s: float) -> Detection | None:
        """Test the three spans, update `terms` and the latched verdict, and return the `Detection`.

        It is None if the train is still too short, too little of the window is clean, or no harmonic counts.
        """
        context, window_s = self.context, self._settings.window_s
        shortest_s, stop_s = shortest_span_s(context.train.stim_hz), self._baseband.until_s
        shares = context.shares(time_s)
        if stop_s - context.start_s < shortest_s or not shares.fitted:
            return None
        states = {harmonic: self._harmonics[harmonic] for harmonic in shares.fitted}
        spans_s = (window_s / 2, window_s, max(window_s, LONGEST_SPAN_S))
        starts_s = [max(context.start_s, stop_s - max(span_s, shortest_s)) for span_s in spans_s]
        bands = {h: self._band(h, state.basis, starts_s[2] - LATENCY_S) for h, state in states.items()}
        tested = [state.test(bands[h], starts_s, stop_s) for h, state in states.items()]
        by_span = {
            n: {h: line for h, line in zip(states, lines, strict=True) if line}
            for n, lines in enumerate(zip(*tested, strict=True))
            if all(lines)
        }
        if 1 not in by_span:
            return None
        counted = shares.counted or shares.fitted  # A tag that is too close to another is still taken out.
        own = {n: [lines[harmonic] for harmonic in counted] for n, lines in by_span.items()}
        if 2 in own and starts_s[2] < starts_s[1] and _has_ended(own[2]):
            del own[2]
        p_values = {n: fisher([line.p_value for line in lines]) for n, lines in own.items()}
        p_value = harmonic_mean([p_values.get(n, 1.0) for n in range(3)], SPAN_WEIGHTS)
        is_locked = self._latch.update(time_s, enter=p_value < self._enter, stay=p_value < self._stay)

        clearest = max(own, key=lambda n: sum(line.power for line in own[n]))
        responses = self._fit_terms(by_span[clearest], bands, is_locked, time_s)
        if not shares.counted:
            return None
        newest = _in_phase(own[clearest])[-max(1, round(_NEWEST_S / self._baseband.block_s)) :]
        harmonics = tuple(responses[harmonic] for harmonic in counted)
        return Detection(p_value, is_locked, harmonics, max(0.0, newest.sum()) ** 2 / len(newest))

    def _fit_terms(
        self,
        lines: Mapping[int, LineEvidence],
        bands: Mapping[int, Narrowband],
        is_locked: bool,
        time_s: float,
    ) -> dict[int, HarmonicResponse]:
        """Make `terms` of the harmonics with enough evidence, and return all responses by harmonic."""
        context, best_p_value = self.context, min(line.p_value for line in lines.values())
        self.terms, responses = [], {}
        for harmonic, line in lines.items():
            state = self._harmonics[harmonic]
            known = context.maps.get(context.stimulator.nominal_hz, harmonic, state.basis)
            state.fit = fit_response(state.test, line, self._baseband.block_s, state.basis, known)
            term, scale = self._driven(bands[harmonic], state.fit, harmonic, time_s)
            responses[harmonic] = describe_response(
                state.fit, harmonic, term.freq_hz, context.train.onset_s, self._filter_gain, scale
            )
            limit = LEARN_P_VALUE if known or is_locked else DRIVEN_P_VALUE
            if line.p_value < limit or (is_locked and line.p_value == best_p_value):
                self.terms.append(term)
        return responses

    def _followed(self, term: DrivenTerm, time_s: float) -> DrivenTerm:
        """The term with the last test's map, and an envelope that is up to date."""
        state = self._harmonics[term.harmonic]
        if state.fit is None:
            return term
        band = self._band(term.harmonic, state.basis, self.context.train.onset_s)
        return self._driven(band, state.fit, term.harmonic, time_s)[0]

    def _driven(
        self, band: Narrowband, fit: ResponseFit, harmonic: int, time_s: float
    ) -> tuple[DrivenTerm, complex]:
        """The driven term over about the newest window, and its mean amplitude as a multiple of `fit`."""
        return fit_driven(band, fit, harmonic, self.context.train, time_s - self._settings.window_s - DWELL_S)


def _in_phase(lines: list[LineEvidence]) -> np.ndarray:
    """The harmonics' innovations (time,) in the phase of their lines, summed with weights by their SNR.

    The sum has a variance of one half in noise.
    """
    total = sum(line.snr for line in lines)
    return np.dot([math.sqrt(line.snr / total) for line in lines], [line.in_phase for line in lines])


def _has_ended(lines: list[LineEvidence]) -> bool:
    """Whether a line that stopped at some time explains the span much better than one that goes on."""
    sums, counts = np.cumsum(_in_phase(lines)), np.cumsum(lines[0].clean)
    log_likelihoods = sums**2 / np.maximum(counts, 1)
    return bool(log_likelihoods.max() - log_likelihoods[-1] > ENDED_LOG_ODDS)

"""The verdict on a whole train. A long one is tested in stretches, whose evidence adds up."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.context import TrainContext
from realtime_cpd.detection.harmonics import shortest_span_s
from realtime_cpd.detection.line_test import LineTest
from realtime_cpd.detection.p_values import fisher, harmonic_mean
from realtime_cpd.detection.parameters import LATE_SHARE, LATENCY_S, LEARN_P_VALUE, LEAST_CLEAN_SHARE, PIECE_S
from realtime_cpd.detection.response import ResponseFit, describe_response, fit_response
from realtime_cpd.harmonic_rule import leading_harmonic
from realtime_cpd.results import HarmonicResponse, TrialResult
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.whitening import SourceBasis


@dataclass(frozen=True, eq=False)
class _Line:
    """One harmonic in one stretch. `p_values` are those of the whole, of its late part and of its pieces."""

    p_values: tuple[float, float, float]
    response: HarmonicResponse
    coefficients: dict[SensorType, np.ndarray]


@dataclass(frozen=True, eq=False)
class _Stretch:
    clean_s: float
    lines: dict[int, _Line]

    def p_value(self, harmonics: Sequence[int]) -> float:
        """The stretch's p-value: the harmonic mean of the tests of its whole, its late part and its pieces.

        Within each test, Fisher's method joins the `harmonics`.
        """
        views = zip(*(self.lines[harmonic].p_values for harmonic in harmonics), strict=True)
        return harmonic_mean([fisher(view) for view in views], (1, 1, 1))


@dataclass(eq=False)
class TrialEvidence:
    """The evidence on one train up to `tested_until_s`. Samples were missing for `missing_s` of that."""

    context: TrainContext
    filter_gain: Callable[[float], complex]
    tested_until_s: float
    missing_s: float = 0.0
    _stretches: list[_Stretch] = field(default_factory=list)
    _fits: dict[int, ResponseFit] = field(default_factory=dict)

    def add(self, bands: Mapping[int, Narrowband], basis: SourceBasis, span: Span) -> Iterator[None]:
        """Test one stretch and keep its evidence. Yields None between harmonics, so that no hop is slow."""
        context, onset_s = self.context, self.context.train.onset_s
        lines, clean_s = {}, 0.0
        for harmonic in context.shares(span[1]).counted:
            yield
            band = context.tuned(bands[harmonic], harmonic, basis)
            test = context.line_test(band, harmonic, basis, span)
            whole, late = test(band, (span[0], span[0] + LATE_SHARE * (span[1] - span[0])), span[1])
            if whole is None:
                return
            p_values = whole.p_value, (late or whole).p_value, _piecewise(test, band, span) or whole.p_value
            known = context.maps.get(context.stimulator.nominal_hz, harmonic, basis)
            fit = fit_response(test, whole, band.block_s, basis, known)
            p_value = harmonic_mean(p_values, (1, 1, 1))
            if p_value < LEARN_P_VALUE:
                self._fits[harmonic] = fit
                if late and late.p_value < whole.p_value:
                    self._fits[harmonic] = fit_response(test, late, band.block_s, basis, known)
            response = describe_response(fit, harmonic, band.freq_hz, onset_s, self.filter_gain)
            turn = np.exp(2j * np.pi * band.freq_hz * onset_s) / self.filter_gain(band.freq_hz)
            coefficients = np.where(basis.good, fit.at_sensors(whole.mean) * turn, np.nan)
            by_type = {kind: coefficients[channels] for kind, channels in basis.channels.items()}
            lines[harmonic] = _Line(p_values, replace(response, p_value=p_value), by_type)
            clean_s = np.count_nonzero(whole.clean) * band.block_s
        self._stretches.append(_Stretch(clean_s, lines))

    def result(
        self, end_s: float, false_alarm_rate: float, units: Mapping[SensorType, str], was_skipped: bool
    ) -> TrialResult:
        """The `TrialResult` of the train up to `end_s`: its verdict and measures, or why it is `undecided`.

        A decided trial's clear maps are also learnt, and guide the later trains' tests from now on.
        """
        context, train = self.context, self.context.train
        trial = TrialResult(
            train.onset_s,
            end_s - train.onset_s,
            train.stim_hz,
            "undecided",
            condition=train.condition,
            tag=train.tag,
            beside_hz=tuple(dict.fromkeys(other.stim_hz for other in context.beside)),
        )
        shares, testable_s = context.shares(end_s), trial.duration_s - LATENCY_S
        if not context.harmonics:
            return replace(trial, reason="untestable")
        if testable_s < shortest_span_s(train.stim_hz):
            return replace(trial, reason="too short")
        if not (counted := shares.counted):
            return replace(trial, reason="too close to another tag" if shares.is_too_close else "untestable")
        stretches = [stretch for stretch in self._stretches if stretch.lines.keys() >= set(counted)]
        p_value = fisher([stretch.p_value(counted) for stretch in stretches]) if stretches else 1.0
        clean_s = sum(stretch.clean_s for stretch in stretches)
        if not stretches or (clean_s < LEAST_CLEAN_SHARE * testable_s and p_value >= false_alarm_rate):
            is_gap = 2 * self.missing_s >= testable_s - clean_s
            return replace(trial, reason="skipped" if was_skipped else "gap" if is_gap else "artifact")
        for harmonic, fit in self._fits.items():
            context.maps.learn(context.stimulator.nominal_hz, harmonic, fit)
        weights = [stretch.clean_s for stretch in stretches]
        harmonics = tuple(_pooled([own.lines[h].response for own in stretches], weights) for h in counted)
        first = [stretches[0].lines[harmonic].coefficients for harmonic in counted]
        best = leading_harmonic(harmonics)
        kind = next(iter(units))
        return replace(
            trial,
            verdict="entrained" if p_value < false_alarm_rate else "not_detected",
            p_value=p_value,
            snr_db=best.snr_db,
            amplitude=best.amplitude.get(kind),
            unit=units[kind],
            response_hz=context.stimulator.measured_hz or train.stim_hz,
            harmonics=harmonics,
            coefficients={own: np.array([line[own] for line in first]) for own in first[0]},
            standing_hz=context.standing_hz,
            harmonic=best.harmonic,
            caution=shares.caution,
        )


def _piecewise(test: LineTest, band: Narrowband, span: Span) -> float | None:
    """The p-value of a long span's pieces by Fisher's method, which holds also if the phase drifts or jumps.

    It is None if the span is shorter than two pieces of `PIECE_S`, or no piece is clean enough.
    """
    edges = np.linspace(*span, max(1, math.floor((span[1] - span[0]) / PIECE_S)) + 1)
    if len(edges) < 3:
        return None
    lines = [test(band, [start_s], stop_s)[0] for start_s, stop_s in itertools.pairwise(edges)]
    return fisher([line.p_value for line in lines if line]) if any(lines) else None


def _pooled(parts: Sequence[HarmonicResponse], weights: list[float]) -> HarmonicResponse:
    """One harmonic's response over all stretches, with Fisher's p-value and the weighted mean power and SNR.

    Its map and phase are those of the stretch with the smallest p-value.
    """
    amplitude = {
        kind: math.sqrt(np.average([part.amplitude[kind] ** 2 for part in parts], weights=weights))
        for kind in parts[0].amplitude
        if all(kind in part.amplitude for part in parts)
    }
    return replace(
        min(parts, key=lambda part: part.p_value),
        p_value=fisher([part.p_value for part in parts]),
        amplitude=amplitude,
        snr_db=10 * math.log10(np.average([10 ** (part.snr_db / 10) for part in parts], weights=weights)),
    )

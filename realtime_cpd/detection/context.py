"""What the tests of one train share: its harmonics, earlier trials' maps, and lines found in the baseline."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.harmonics import may_meet_alpha
from realtime_cpd.detection.line_test import LineTest
from realtime_cpd.detection.noise import fit_noise
from realtime_cpd.detection.parameters import (
    AFTER_EFFECT_S,
    HISTORY_S,
    LATENCY_S,
    LONGEST_SPAN_S,
    PIECE_S,
    STANDING_REACH_HZ,
    STIMULATOR_TOLERANCE,
)
from realtime_cpd.detection.response import ResponseMaps
from realtime_cpd.detection.standing import StandingLine, find_standing_line
from realtime_cpd.detection.stimulator import Stimulator
from realtime_cpd.detection.stray import find_stray_line
from realtime_cpd.detection.tags import HarmonicShares, other_lines_hz, share_harmonics, without_other_tags
from realtime_cpd.schedule import Train
from realtime_cpd.spectral.whitening import SourceBasis


@dataclass(eq=False)
class TrainContext:
    """All that the tests of one train need to know besides its samples.

    Attributes
    ----------
    harmonics
        The numbers of the harmonics that can be tested.
    earlier
        The trains before it, as far back as the history reaches.
    maps
        The response maps from earlier trials.
    others
        In a run with several tags: every other train in the history so far, with its stimulator.
    standing
        By harmonic, the lines that the stimulus-free baseline shows. They are known once `is_checked`.
    """

    train: Train
    harmonics: list[int]
    earlier: list[Train]
    stimulator: Stimulator
    maps: ResponseMaps
    alpha_hz: float | None
    others: list[tuple[Train, Stimulator]] = field(default_factory=list)
    standing: dict[int, StandingLine] = field(default_factory=dict)
    is_checked: bool = False

    @property
    def start_s(self) -> float:
        """The time from which the train is tested: its onset plus the response's latency."""
        return self.train.onset_s + LATENCY_S

    @property
    def tested_hz(self) -> float:
        """The fundamental that is tested: the announced one, unless the stimulator was found to miss it."""
        return self.stimulator.true_hz(self.train.stim_hz)

    @property
    def beside(self) -> list[Train]:
        """The trains of the other tags that have been shown together with this train so far."""
        return [other for other, _ in self.others if self.train.overlaps(other)]

    def shares(self, until_s: float) -> HarmonicShares:
        """The harmonics that count for this train, and those it fits, beside the other tags.

        The train's length up to `until_s` sets how close two lines can lie and still be told apart.
        """
        if not self.others:
            return HarmonicShares(self.harmonics, self.harmonics)
        length_s = min(min(until_s, self.train.end_s) - self.start_s, LONGEST_SPAN_S)
        return share_harmonics(self.train, self.harmonics, self.beside, length_s)

    @property
    def standing_hz(self) -> tuple[float, ...]:
        """The frequencies of the lines in the stimulus-free baseline that are certain enough to report."""
        return tuple(line.freq_hz for line in self.standing.values() if line.is_certain)

    def check_baseline(self, bands: Mapping[int, Narrowband], basis: SourceBasis) -> Iterator[None]:
        """Fill `standing` with the lines in the stimulus-free time before the onset, and set `is_checked`.

        Yields None between steps, so that no hop is slow.
        """
        for n, (harmonic, band) in enumerate(bands.items()):
            if n:
                yield
            lit = self.lit(harmonic)
            starts_s = [self.train.onset_s - HISTORY_S, *(stop_s + AFTER_EFFECT_S for _, stop_s in lit)]
            stops_s = [start_s - LATENCY_S - band.block_s for start_s, _ in (*lit, (self.start_s, math.inf))]
            dark = list(zip(starts_s, stops_s, strict=True))
            band, may_be_narrow = self._without_other_tags(band), self._may_be_narrow(harmonic)
            if line := (yield from find_standing_line(band, dark, basis, may_be_narrow)):
                self.standing[harmonic] = line
        self.is_checked = True

    def search(
        self, bands: Mapping[int, Narrowband], basis: SourceBasis, span: Span, is_whole: bool
    ) -> Iterator[None]:
        """Search a span of the train for the stimulator's true frequency, or else for a stray line.

        What is found is kept in `stimulator`. Yields None between steps.
        """
        bands = {h: self._without_other_lines(bands[h], h, basis) for h in self.shares(span[1]).counted}
        if not bands:
            return

        def make_test(band: Narrowband, harmonic: int, tested: Span) -> LineTest:
            """This train's line test of the `tested` span, in the sources of `basis`."""
            return self.line_test(band, harmonic, basis, tested)

        yield from self.stimulator.search(bands, span, make_test, is_whole)
        if 1 in bands and self.stimulator.measured_hz is None:
            yield
            stray_hz = find_stray_line(bands[1], (max(span[0], span[1] - PIECE_S), span[1]), make_test)
            others_hz = other_lines_hz(self.train.stim_hz, [other.stim_hz for other in self.beside], PIECE_S)
            if stray_hz and all(abs(stray_hz - hz) > self._reach_hz(hz) for hz in others_hz):
                self.stimulator.stray_hz = stray_hz

    def lit(self, harmonic: int) -> list[Span]:
        """The spans before this train in which an earlier one had a harmonic near this `harmonic`.

        Each is a start and a stop in seconds. Spans that overlap are merged.
        """
        freq_hz, spans = harmonic * self.train.stim_hz, list[Span]()
        for train in self.earlier:
            start_s, stop_s = train.onset_s + LATENCY_S, min(train.end_s, self.train.onset_s)
            nearest_hz = train.stim_hz * max(1, round(freq_hz / train.stim_hz))
            if abs(freq_hz - nearest_hz) < 2 * self._reach_hz(freq_hz) and start_s < stop_s:
                if spans and start_s < spans[-1][1]:
                    start_s, stop_s = spans[-1][0], max(stop_s, spans.pop()[1])
                spans.append((start_s, stop_s))
        return spans

    def tuned(self, band: Narrowband, harmonic: int, basis: SourceBasis) -> Narrowband:
        """The band at the stimulator's real frequency, without other tags and without a standing line."""
        return self._without_other_lines(band, harmonic, basis).at(harmonic * self.tested_hz)

    def line_test(self, band: Narrowband, harmonic: int, basis: SourceBasis, span: Span) -> LineTest:
        """The `LineTest` for a `tuned` band, valid from the train's start to the end of `span`.

        It suits `span` best: the noise model leaves out that span's mean apart from the earlier part's.
        """
        may_be_narrow, line = self._may_be_narrow(harmonic), self.standing.get(harmonic)
        return LineTest(
            fit_noise(
                band, [(self.start_s, span[0]), span], self.lit(harmonic), may_be_narrow, basis.columns
            ),
            may_be_narrow,
            self.maps.expected(self.stimulator.nominal_hz, harmonic, basis),
            line.subtraction_error(basis, span[1] - span[0]) if line else None,
        )

    def _without_other_tags(self, band: Narrowband) -> Narrowband:
        """The band with the other tags' lines subtracted, at their stimulators' true frequencies."""
        if not self.others:
            return band
        others = [replace(other, stim_hz=own.true_hz(other.stim_hz)) for other, own in self.others]
        return without_other_tags(band, self.train, others)

    def _without_other_lines(self, band: Narrowband, harmonic: int, basis: SourceBasis) -> Narrowband:
        """The band with the other tags' lines subtracted, and this harmonic's standing line if it has one."""
        band = self._without_other_tags(band)
        return line.removed_from(band, basis) if (line := self.standing.get(harmonic)) else band

    @staticmethod
    def _reach_hz(freq_hz: float) -> float:
        """How far from its announced frequency a line can show."""
        return STANDING_REACH_HZ + STIMULATOR_TOLERANCE * freq_hz

    def _may_be_narrow(self, harmonic: int) -> bool:
        """Whether alpha, or a harmonic of alpha, may lie at this harmonic of the train."""
        return may_meet_alpha(self.train.stim_hz, harmonic, self.alpha_hz)

"""The frequency that the stimulator really has, and a strong line that lies too far off to count as it."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import special

from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.line_test import LineEvidence, LineTest
from realtime_cpd.detection.p_values import harmonic_mean
from realtime_cpd.detection.parameters import (
    PROMISING_RISE,
    RETUNE_LOG_ODDS,
    RETUNE_P_VALUE,
    SEARCH_MEMORY,
    SEARCH_STEP_HZ,
    SMALLEST_P,
    STIMULATOR_TOLERANCE,
)
from realtime_cpd.detection.smoothing import power_at_offsets

# Gives the test of a span at a band's frequency, which is this harmonic's.
TestFactory = Callable[[Narrowband, int, Span], LineTest]


class Stimulator:
    """Gathers evidence for frequencies around a nominal one, from stretches of trains that do not overlap.

    `test_hz` is where to look for the response. `measured_hz` is None unless one frequency stands out.
    `stray_hz` is that of a strong line further off, once a train has shown one.
    """

    def __init__(self, nominal_hz: float) -> None:
        self.nominal_hz = self.test_hz = nominal_hz
        self.measured_hz: float | None = None
        self.stray_hz: float | None = None
        reach = math.ceil(STIMULATOR_TOLERANCE * nominal_hz / SEARCH_STEP_HZ) + 2
        self._candidates_hz = nominal_hz + SEARCH_STEP_HZ * np.arange(-reach, reach + 1)
        # By a stretch's start: its length, and -log p (harmonic, candidate).
        self._evidence: dict[float, tuple[float, np.ndarray]] = {}

    def true_hz(self, stim_hz: float) -> float:
        """The frequency to test: the announced `stim_hz`, or `test_hz` if the stimulator misses that."""
        return stim_hz if self.test_hz == self.nominal_hz else self.test_hz

    def search(
        self, bands: Mapping[int, Narrowband], span: Span, make_test: TestFactory, is_whole: bool = True
    ) -> Iterator[None]:
        """Add a stretch's evidence on the true frequency, and update `measured_hz` and `test_hz`.

        The stretch replaces an earlier look at its beginning. Unless it `is_whole`, it is tested only if it
        shows a promising line off `test_hz`. Yields None between steps, so that no hop is slow.
        """
        # The noise model would take a line for a rhythm anywhere but where it is told to leave one out.
        power = np.zeros(len(self._candidates_hz))
        for harmonic, band in bands.items():
            power += power_at_offsets(band, [span], harmonic * self._candidates_hz - band.freq_hz)
        guess_hz, length_s = float(self._candidates_hz[np.argmax(power)]), span[1] - span[0]
        if (
            not is_whole
            and np.max(power) - np.interp(self.test_hz, self._candidates_hz, power) < PROMISING_RISE
        ):
            return
        curves = []
        for harmonic, band in bands.items():
            yield
            band = band.at(harmonic * guess_hz)
            test = make_test(band, harmonic, span)
            if line := test(band, span[:1], span[1])[0]:
                curves.append(_evidence_at(test, line, harmonic * (self._candidates_hz - guess_hz)))
        if curves:
            self._evidence[span[0]] = length_s, np.array(curves)
            self._evidence = dict(list(self._evidence.items())[-SEARCH_MEMORY:])
            self._choose()

    def _choose(self) -> None:
        lengths_s, curves = zip(*self._evidence.values(), strict=True)
        evidence = np.concatenate(curves)
        total, lowest = evidence.sum(axis=0), np.sum([own[0] for own in curves], axis=0)
        best = 1 + int(np.argmax(total[1:-1]))
        n_searched = 1 + 2 * max(lengths_s) * SEARCH_STEP_HZ * len(total)
        # Many responses have no harmonics, which would then only water the evidence down.
        p_values = special.gammaincc((len(evidence), len(curves)), (total[best], lowest[best])) + SMALLEST_P
        if harmonic_mean(p_values.tolist(), (1, 1)) * n_searched > RETUNE_P_VALUE:
            if len(curves) == 1:  # An early look that a later one does not bear out.
                self.measured_hz, self.test_hz = None, self.nominal_hz
            return
        below, top, above = total[best - 1 : best + 2]
        vertex = np.clip((above - below) / (2 * (2 * top - below - above) + 1e-9), -1, 1)
        self.measured_hz = float(self._candidates_hz[best] + SEARCH_STEP_HZ * vertex)
        is_off = top > total[len(total) // 2] + RETUNE_LOG_ODDS
        self.test_hz = self.measured_hz if is_off else self.nominal_hz


def _evidence_at(test: LineTest, line: LineEvidence, offsets_hz: np.ndarray) -> np.ndarray:
    """Minus the log p-value at frequencies beside a tested line, discounted like the line's own."""
    statistics = test.statistic_at(line, offsets_hz)
    unguarded = -math.log(test.tail(line.statistic, line.degrees_of_freedom))
    discount = min(1.0, -math.log(line.p_value) / (unguarded + 1e-9))
    # The second term keeps the peak where the p-values are too small to hold.
    return -discount * np.log(test.tail(statistics, line.degrees_of_freedom)) + 1e-4 * statistics

"""The frequency that the stimulator really has."""

import math
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.harmonics import may_meet_alpha
from realtime_cpd.detection.line_test import LineTest
from realtime_cpd.detection.noise import Span, fit_noise
from realtime_cpd.detection.parameters import (
    LONGEST_SPAN_S,
    MISSED_SHARE,
    PIECE_S,
    RETUNE_LOG_ODDS,
    SEARCH_MEMORY,
    SEARCH_P_VALUE,
    SEARCH_STEP_HZ,
    STIMULATOR_TOLERANCE,
)
from realtime_cpd.detection.smoothing import power_at_offsets


class Stimulator:
    """Gathers evidence for frequencies around a nominal one, over pieces of trains that do not overlap.

    `test_hz` is where to look for the response. `measured_hz` is None until one frequency stands out.
    """

    def __init__(self, nominal_hz: float) -> None:
        self.nominal_hz = self.test_hz = nominal_hz
        self.measured_hz: float | None = None
        reach = math.ceil(STIMULATOR_TOLERANCE * nominal_hz / SEARCH_STEP_HZ) + 1
        self._candidates_hz = nominal_hz + SEARCH_STEP_HZ * np.arange(-reach, reach + 1)
        self._evidence: deque[np.ndarray] = deque(maxlen=SEARCH_MEMORY)

    def search(
        self,
        bands: Mapping[int, Narrowband],
        tested: Sequence[Span],
        lit: Sequence[Span],
        alpha_hz: float | None,
    ) -> Iterator[None]:
        """Add the evidence of the last span `tested`. Pauses after each harmonic, so that no hop is slow."""
        candidates_hz, piece, evidence = self._candidates_hz, tested[-1], []
        # The noise model would take a line for a rhythm anywhere but where it is told to leave one out.
        so_far = (max(tested[0][0], piece[1] - LONGEST_SPAN_S), piece[1])
        guess_hz, is_clearly_off = yield from self._guess(bands, so_far)
        for harmonic, band in bands.items():
            yield
            band = band.at(harmonic * guess_hz)
            may_be_narrow = may_meet_alpha(self.nominal_hz, harmonic, alpha_hz)
            test = LineTest(fit_noise(band, tested, lit, may_be_narrow), may_be_narrow)
            if line := test(band, piece[:1], piece[1])[0]:
                offsets_hz = harmonic * (candidates_hz - guess_hz)
                statistics = test.statistic_at(line, offsets_hz).tolist()
                curve = -np.log([test.tail(statistic, line.freedom) for statistic in statistics])
                unguarded = -math.log(test.tail(line.statistic, line.freedom))
                evidence.append(curve * min(1.0, -math.log(line.p_value) / (unguarded + 1e-9)))
        if evidence:
            self._evidence.append(np.array(evidence))
            self._choose(np.concatenate(self._evidence))
        # A long train shows the frequency more finely than its pieces, and its test needs that.
        is_long = so_far[1] - so_far[0] > 1.5 * PIECE_S
        if is_long and self.measured_hz and abs(guess_hz - self.measured_hz) < 2 * SEARCH_STEP_HZ:
            self.measured_hz = guess_hz
            if is_clearly_off or self.test_hz != self.nominal_hz:
                self.test_hz = guess_hz

    def _guess(
        self, bands: Mapping[int, Narrowband], span: Span
    ) -> Generator[None, None, tuple[float, bool]]:
        """The frequency of the strongest line in a span, and whether the nominal one misses much of it."""
        step_hz = min(SEARCH_STEP_HZ, 1 / (8 * (span[1] - span[0])))
        reach = math.ceil((self._candidates_hz[-1] - self.nominal_hz) / step_hz)
        freqs_hz = self.nominal_hz + step_hz * np.arange(-reach, reach + 1)
        power = np.zeros(len(freqs_hz))
        for n, (harmonic, band) in enumerate(bands.items(), 1):
            power += power_at_offsets(band, [span], harmonic * freqs_hz - band.freq_hz)
            if n % 2 == 0 and n < len(bands):
                yield
        best, n_blocks = int(np.argmax(power)), (span[1] - span[0]) / next(iter(bands.values())).block_s
        return float(freqs_hz[best]), bool(power[best] - power[reach] > MISSED_SHARE * n_blocks)

    def _choose(self, evidence: np.ndarray) -> None:
        """`evidence` (test, candidate) is in -log p."""
        total = evidence.sum(axis=0)
        best = 1 + int(np.argmax(total[1:-1]))
        n_searched = 1 + 2 * PIECE_S * SEARCH_STEP_HZ * len(total)
        if special.gammaincc(len(evidence), total[best]) * n_searched > SEARCH_P_VALUE:
            return
        below, top, above = total[best - 1 : best + 2]
        vertex = np.clip((above - below) / (2 * (2 * top - below - above) + 1e-9), -1, 1)
        self.measured_hz = float(self._candidates_hz[best] + SEARCH_STEP_HZ * vertex)
        is_off = top > total[len(total) // 2] + RETUNE_LOG_ODDS
        self.test_hz = self.measured_hz if is_off else self.nominal_hz

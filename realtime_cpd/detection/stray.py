"""A strong line beside the announced frequency, as from a monitor that rounds each flash to whole frames."""

import numpy as np

from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.parameters import CERTAIN_P_VALUE, STIMULATOR_TOLERANCE, STRAY_TOLERANCE
from realtime_cpd.detection.smoothing import power_at_offsets
from realtime_cpd.detection.stimulator import TestFactory

_STEPS_A_BIN = 8
_LEAST_RISE = 4.0  # over the median of the searched powers; a lower peak cannot be certain


def find_stray_line(band: Narrowband, span: Span, make_test: TestFactory) -> float | None:
    """The frequency of a strong line in the fundamental's `band` that lies beyond the stimulator's tolerance.

    It is None unless such a line reaches `CERTAIN_P_VALUE` in `span`, after correction for the search.
    """
    bin_hz = 1 / (span[1] - span[0])
    reach_hz = min(STRAY_TOLERANCE * band.freq_hz + bin_hz / 2, 0.45 / band.block_s)
    offsets_hz = np.arange(-reach_hz, reach_hz, bin_hz / _STEPS_A_BIN)
    power = power_at_offsets(band, [span], offsets_hz)
    best = 1 + int(power[1:-1].argmax())
    below, top, above = power[best - 1 : best + 2]
    if top <= max(below, above, _LEAST_RISE * np.median(power)):
        return None
    offset_hz = offsets_hz[best] + bin_hz / _STEPS_A_BIN * (above - below) / (2 * (2 * top - below - above))
    if abs(offset_hz) < STIMULATOR_TOLERANCE * band.freq_hz + bin_hz / 4:
        return None
    band = band.at(band.freq_hz + offset_hz)
    line = make_test(band, 1, span)(band, span[:1], span[1])[0]
    return float(band.freq_hz) if line and line.p_value * 2 * reach_hz / bin_hz < CERTAIN_P_VALUE else None

"""Second-order IIR sections on the grid. Designed here because importing scipy.signal delays the start."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.preprocessing.grid import GRID_SFREQ

Section = tuple[float, float, float, float, float]
PASS_THROUGH: Section = (1.0, 0.0, 0.0, 0.0, 0.0)


def _section(freq_hz: float, quality: float, low: float, high: float) -> Section:
    """The bilinear transform of (high s^2 + low) / (s^2 + s / quality + 1)."""
    k = math.tan(math.pi * freq_hz / GRID_SFREQ)
    scale = 1 + k / quality + k * k
    outer, middle = (high + low * k * k) / scale, 2 * (low * k * k - high) / scale
    return outer, middle, outer, 2 * (k * k - 1) / scale, (1 - k / quality + k * k) / scale


def butterworth(freq_hz: float, order: int, *, high_pass: bool) -> list[Section]:
    angles = [math.pi * (2 * n + 1) / (2 * order) for n in range(order // 2)]
    return [_section(freq_hz, 0.5 / math.cos(a), float(not high_pass), float(high_pass)) for a in angles]


def notch(freq_hz: float, width_hz: float) -> Section:
    if not 0 < freq_hz < GRID_SFREQ / 2:
        return PASS_THROUGH
    angle = 2 * math.pi * freq_hz / GRID_SFREQ
    return _section(freq_hz, freq_hz / width_hz * math.sin(angle) / angle, 1.0, 1.0)


class Cascade:
    """Sections in series, with their state. A channel's state is cleared while it has a fault."""

    def __init__(self, sections: Sequence[Section], n_channels: int) -> None:
        self.sections = np.array(sections)
        self._firsts, self._seconds = np.zeros((2, len(sections), n_channels))

    def set_sections(self, sections: Sequence[Section]) -> None:
        """Go on with other sections. The state is kept if they are as many."""
        if len(sections) != len(self.sections):
            self._firsts, self._seconds = np.zeros((2, len(sections), self._firsts.shape[1]))
        self.sections = np.array(sections)

    def gain(self, freq_hz: float) -> complex:
        delay = cmath.exp(-2j * math.pi * freq_hz / GRID_SFREQ)
        return math.prod(
            (b0 + delay * (b1 + delay * b2)) / (1 + delay * (a1 + delay * a2))
            for b0, b1, b2, a1, a2 in self.sections.tolist()
        )

    def apply(self, samples: np.ndarray, codes: np.ndarray) -> None:
        """Filter `samples` (time, channel) in place."""
        _run_sections(samples, codes, self.sections, self._firsts, self._seconds)


@kernel("f8[2], u1[2], f8[1]")
def remove_offsets(samples: np.ndarray, codes: np.ndarray, offsets: np.ndarray) -> None:
    """Subtract each channel's first value after a fault, so that filters start without a step."""
    for n in range(samples.shape[0]):
        for c in range(samples.shape[1]):
            value, offset, is_sound = samples[n, c], offsets[c], codes[n, c] == 0
            offset = value if np.isnan(offset) else offset
            offsets[c], samples[n, c] = offset if is_sound else np.nan, value - offset if is_sound else 0.0


@kernel("f8[2], u1[2], f8[2], f8[2], f8[2]")
def _run_sections(
    samples: np.ndarray, codes: np.ndarray, sections: np.ndarray, firsts: np.ndarray, seconds: np.ndarray
) -> None:
    """`firsts` and `seconds` (section, channel) are the two states of the transposed direct form."""
    for n in range(len(samples)):
        row, code = samples[n], codes[n]
        for s in range(len(sections)):
            own = sections[s]
            b0, b1, b2, a1, a2 = own[0], own[1], own[2], own[3], own[4]
            for c in range(len(row)):
                given = row[c]
                row[c] = value = b0 * given + firsts[s, c]
                firsts[s, c], seconds[s, c] = b1 * given - a1 * value + seconds[s, c], b2 * given - a2 * value
        worst = np.uint8(0)
        for c in range(len(row)):
            worst = max(worst, code[c])
        for c in range(len(row) if worst else 0):
            if code[c]:
                row[c] = 0
                for s in range(len(sections)):
                    firsts[s, c] = seconds[s, c] = 0

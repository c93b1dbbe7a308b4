"""What the verdict rests on: the window's spectrum, and the tested power around each harmonic."""

import math
from collections.abc import Iterable

import numpy as np
import pyqtgraph as pg

from gui.app import MUTED, TEXT, WARNING
from gui.operator.signatures import FrequencyMark
from gui.widgets import Panel, Qt, add_curve, plot, set_range
from realtime_cpd.bands import matching_frequency
from realtime_cpd.detection.parameters import MAX_HARMONICS
from realtime_cpd.results import HopResult
from realtime_cpd.schedule import MAX_TAGS
from realtime_cpd.viz.colours import RESPONSE
from stream.feed import wording

_FLOOR_DB, _STEP_DB = -5.0, 5.0
_LEAST_TOP_HZ = 20
_HALF_WIDTH = 0.44  # of a harmonic's share of the axis


def steady_top_db(peak_db: float, previous_db: float) -> float:
    """A round upper limit with room above the peak, which changes only when it must."""
    wanted_db = max(2 * _STEP_DB, _STEP_DB * math.ceil(1.2 * peak_db / _STEP_DB))
    return previous_db if wanted_db <= previous_db <= wanted_db + _STEP_DB else wanted_db


def _fit_height(widget: pg.PlotWidget, values_db: np.ndarray) -> None:
    peak_db = float(values_db[np.isfinite(values_db)].max(initial=0))
    set_range(widget, y=(_FLOOR_DB, steady_top_db(peak_db, widget.getViewBox().targetRange()[1][1])))


class Spectrum(Panel):
    """The harmonics are marked, or else the tags, in colour where they hold a response."""

    def __init__(self) -> None:
        self._plot = plot("Frequency (Hz)", "Over 1/f (dB)", 40)
        super().__init__("", self._plot)
        self.curve = add_curve(self._plot, TEXT)
        self.marks = [FrequencyMark(self._plot, 0.87) for _ in range(max(MAX_HARMONICS, MAX_TAGS))]
        self.reset()

    def reset(self) -> None:
        self._standing_hz: set[float] = set()
        self._top_hz = _LEAST_TOP_HZ
        self.heading.show_text("Spectrum", TEXT)
        set_range(self._plot, (0, self._top_hz), (_FLOOR_DB, 2 * _STEP_DB))

    def name_standing_lines(self, freqs_hz: Iterable[float]) -> None:
        """Such a line shows in the spectrum, and is no response."""
        for freq_hz in freqs_hz:
            self._standing_hz.add(matching_frequency(freq_hz, self._standing_hz))
        if self._standing_hz:
            listed = ", ".join(f"{freq_hz:.1f}" for freq_hz in sorted(self._standing_hz))
            self.heading.show_text(f"Spectrum. In the dark too: {listed} Hz", WARNING)

    def show_result(self, result: HopResult) -> None:
        self.curve.setData(result.spectrum_hz, result.spectrum_db)
        if result.spectrum_hz.size:
            # The axis only widens, so that it stands still from one train to the next.
            self._top_hz = max(self._top_hz, math.ceil(result.spectrum_hz[-1]))
            set_range(self._plot, x=(0, self._top_hz))
            _fit_height(self._plot, result.spectrum_db)
        found = wording.found_harmonics(result)
        lines = {h.harmonic: (h.freq_hz, RESPONSE if h in found else MUTED) for h in result.harmonics}
        lines = lines or ({1: (result.stim_hz, MUTED)} if result.stim_hz else {})
        if is_tagged := len(result.tags) > 1:
            lines = {n: (t.stim_hz, RESPONSE if t.entrained else MUTED) for n, t in enumerate(result.tags, 1)}
        for number, mark in enumerate(self.marks, start=1):
            freq_hz, colour = lines.get(number, (None, MUTED))
            mark.move(freq_hz, f"f{number}" if is_tagged else f"{number}f" if number > 1 else "f", colour)


class HarmonicPower(Panel):
    """The harmonics side by side, or each tag's leading one. A response is a narrow peak at the centre."""

    def __init__(self) -> None:
        self._plot = plot("Around each harmonic (Hz)", "Over noise (dB)", 40)
        super().__init__("", self._plot)
        self._noise_level = add_curve(self._plot, MUTED, Qt.PenStyle.DotLine, smooth=False)
        self.plain, self.found = add_curve(self._plot, MUTED), add_curve(self._plot, RESPONSE)
        self._ticks: list[tuple[int, str]] | None = None
        set_range(self._plot, y=(_FLOOR_DB, 2 * _STEP_DB))

    def show_result(self, result: HopResult) -> None:
        harmonics, found = result.harmonics, wording.found_harmonics(result)
        if len(result.tags) > 1:
            harmonics = tuple(tag.leading for tag in result.tags if tag.leading)
            found = [tag.leading for tag in result.tags if tag.leading and tag.entrained]
        self._label([(index, f"{h.freq_hz:.1f}") for index, h in enumerate(harmonics)])
        for curve, is_found in ((self.plain, False), (self.found, True)):
            parts = [
                (np.r_[index + _HALF_WIDTH * h.offsets_hz / h.offsets_hz[-1], 0], np.r_[h.excess_db, np.nan])
                for index, h in enumerate(harmonics)
                if (h in found) == is_found
            ]
            x, y_db = np.hstack([np.empty((2, 0)), *parts])
            curve.setData(x, np.maximum(y_db, _FLOOR_DB), connect="finite")
        title = "Evidence"
        if harmonics:
            _fit_height(self._plot, np.concatenate([h.excess_db for h in harmonics]))
            reaches = sorted({f"{h.offsets_hz[-1]:.1f}" for h in harmonics}, key=float)
            title += f" (±{' to '.join(dict.fromkeys((reaches[0], reaches[-1])))} Hz)"
        self.heading.show_text(title, TEXT if harmonics else MUTED)

    def _label(self, ticks: list[tuple[int, str]]) -> None:
        if ticks != self._ticks:
            self._ticks, right = ticks, max(1, len(ticks)) - 0.5
            self._plot.getAxis("bottom").setTicks([ticks])
            set_range(self._plot, x=(-0.5, right))
            self._noise_level.setData([-0.5, right], [0, 0])

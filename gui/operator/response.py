"""The row of the response: its maps, its measures at each harmonic or for each tag, and its envelope."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from gui.app import MUTED, TEXT
from gui.operator.signatures import Envelopes, FieldMaps
from gui.widgets import Panel, Qt, sized_font
from realtime_cpd.results import HopResult
from realtime_cpd.signals import Signal
from realtime_cpd.units import sensor_units
from realtime_cpd.viz.colours import RESPONSE
from stream.feed import wording

# Each column's heading, and its right edge as a share of the width.
_COLUMNS = {"Hz": 0.19, "Amplitude": 0.54, "SNR": 0.78, "Phase": 0.98}
_TAG_COLUMNS = {"Tag": 0.13, "Amplitude": 0.44, "SNR": 0.66, "p": 0.99}


class HarmonicTable(QtWidgets.QWidget):
    """`rows` of cells with their colour, or else a `message`."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[tuple[Sequence[str], str]] = ()
        self.message = ""
        self._columns: Mapping[str, float] = _COLUMNS

    def show_rows(
        self,
        rows: Sequence[tuple[Sequence[str], str]],
        message: str,
        columns: Mapping[str, float] = _COLUMNS,
    ) -> None:
        if (rows, message) != (self.rows, self.message):
            self.rows, self.message, self._columns = rows, message, columns
            self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setPen(QtGui.QColor(MUTED))
        if not self.rows:
            painter.setFont(sized_font(13))
            option = QtGui.QTextOption(Qt.AlignmentFlag.AlignCenter)
            painter.drawText(QtCore.QRectF(self.rect()).adjusted(8, 0, -8, 0), self.message, option)
            return
        step = min(self.height() / (len(self.rows) + 1), 30)
        top = (self.height() - step * (len(self.rows) + 1)) / 2
        pixels = max(8, min(int(0.8 * step), self.width() // 20, 16))
        for index, (cells, colour) in enumerate([([*self._columns], MUTED), *self.rows]):
            painter.setFont(sized_font(pixels if index else min(pixels, 12)))
            painter.setPen(QtGui.QColor(colour))
            for cell, right in zip(cells, self._columns.values(), strict=False):
                box = QtCore.QRectF(0, top + index * step, right * self.width(), step)
                painter.drawText(box, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, cell)


class ResponseRow(Panel):
    """Empty but for the reason unless the state is `entrained`: a fit to noise looks like a response too."""

    def __init__(self) -> None:
        self.maps, self.table, self.envelopes = FieldMaps(), HarmonicTable(), Envelopes("Course (s)")
        super().__init__("", (self.maps, 1), (self.table, 6), (self.envelopes.plot, 3))
        self._units: dict[str, str] = {}

    def set_signals(self, signals: tuple[Signal, ...], window_s: float) -> None:
        self._units = sensor_units(signals)
        self.maps.set_signals(signals)
        self.body.setStretch(0, self.maps.stretch)
        self.envelopes.set_window(window_s)

    def show_result(self, result: HopResult) -> None:
        driven, found = result.driven, wording.found_harmonics(result)
        colour = RESPONSE if driven else MUTED
        self.heading.show_text(f"Response: {wording.response_text(result, self._units)}", colour)
        self.maps.show_maps(driven.maps if driven else {})
        first_course = dict(list(driven.time_courses.items())[:1]) if driven else {}
        self.envelopes.show_courses(result.times_s, first_course, colour)
        if len(result.tags) > 1 and result.state not in ("artifact", "gap"):
            tags = [
                (wording.tag_texts(tag, self._units), RESPONSE if tag.entrained else MUTED)
                for tag in result.tags
            ]
            self.table.show_rows(tags, "", _TAG_COLUMNS)
            return
        rows = [
            (wording.harmonic_texts(harmonic, self._units), TEXT)
            if harmonic in found
            else ((f"{harmonic.freq_hz:.2f}", "not found"), MUTED)
            for harmonic in (result.harmonics if found else ())
        ]
        self.table.show_rows(rows, wording.why_no_response(result))

"""The trials so far by frequency and condition: how many were entrained, the verdict, and the amplitude."""

from collections.abc import Sequence
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from gui.app import MUTED, TEXT
from gui.widgets import Panel, Qt, plain_tooltip, sized_font
from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.units import readable_unit
from stream.feed import wording

_NAMES_PIXELS, _WIDEST_COLUMN_PIXELS, _LINE_PIXELS = 88, 130, 17
_LABEL_CHARS = 14
_SIGNS = {"entrained": "yes", "not_detected": "no", "undecided": "?"}


class _Columns(QtWidgets.QWidget):
    """A column for each frequency. Only a detected response has a bar, since the rest may be noise."""

    def __init__(self) -> None:
        super().__init__()
        self.conditions: Sequence[FrequencyResult] = ()

    def cells(self) -> list[tuple[str, ...]]:
        """The names of the lines from the top down, and then each frequency's texts."""
        factor, unit = readable_unit(self._peak(), self.conditions[0].unit or "a.u.")
        has_labels = len({condition.condition for condition in self.conditions}) > 1
        return [(f"Ampl. ({unit})", "Stimulus (Hz)", "Entrained", "Trials", *["Condition"] * has_labels)] + [
            (
                f"{float(f'{factor * _amplitude(condition):.2g}'):g}" * (condition.verdict == "entrained"),
                f"{condition.stim_hz:.3g}",
                _SIGNS[condition.verdict],
                f"{condition.n_entrained}/{condition.n_trials}",
                *[(condition.condition or "")[:_LABEL_CHARS]] * has_labels,
            )
            for condition in self.conditions
        ]

    def _peak(self) -> float:
        return max(map(_amplitude, self.conditions))

    def _column_width(self) -> float:
        return min((self.width() - _NAMES_PIXELS) / max(1, len(self.conditions)), _WIDEST_COLUMN_PIXELS)

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setPen(QtGui.QColor(MUTED))
        painter.setFont(sized_font(12))
        if not self.conditions:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "Each train is judged when it ends.")
            return
        names, *columns = self.cells()
        width, base = self._column_width(), self.height() - (len(names) - 1) * _LINE_PIXELS - 2
        for line, name in enumerate(names, start=-1):
            box = QtCore.QRectF(0, base + line * _LINE_PIXELS + 2, _NAMES_PIXELS, _LINE_PIXELS)
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, name)
        painter.drawLine(QtCore.QLineF(_NAMES_PIXELS, base, _NAMES_PIXELS + width * len(columns), base))
        widest = max(painter.fontMetrics().horizontalAdvance(text) for texts in columns for text in texts)
        painter.setFont(sized_font(max(7, min(14, int(12 * (width - 3) / widest)))))
        for index, (condition, texts) in enumerate(zip(self.conditions, columns, strict=True)):
            left = _NAMES_PIXELS + index * width
            colour = wording.STATE_COLOURS["entrained"] if condition.verdict == "entrained" else MUTED
            height = (base - _LINE_PIXELS) * _amplitude(condition) / (self._peak() or 1.0)
            bar_width = min(0.6 * width, 36)
            bar = QtCore.QRectF(left + (width - bar_width) / 2, base - height, bar_width, height)
            painter.fillRect(bar, QtGui.QColor(colour))
            if height and (suffix := wording.harmonic_suffix(condition)):
                size = f"{texts[0]} {suffix}"
                fits = painter.fontMetrics().horizontalAdvance(size) < width
                texts = (size if fits else f"{texts[0]}*", *texts[1:])
            tops = [
                bar.top() - _LINE_PIXELS,
                *(base + 2 + line * _LINE_PIXELS for line in range(len(names) - 1)),
            ]
            for text, top, pen in zip(texts, tops, (TEXT, TEXT, colour, TEXT, TEXT), strict=False):
                painter.setPen(QtGui.QColor(pen))
                box = QtCore.QRectF(left, top, width, _LINE_PIXELS)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def event(self, event: Any) -> bool:
        if event.type() == QtCore.QEvent.Type.ToolTip:
            index = int((event.pos().x() - _NAMES_PIXELS) // self._column_width())
            under = self.conditions[index : index + 1] if index >= 0 else ()
            self.setToolTip(plain_tooltip("".join(map(wording.condition_text, under))))
        return bool(super().event(event))


def _amplitude(condition: FrequencyResult) -> float:
    return (condition.amplitude or 0.0) if condition.verdict == "entrained" else 0.0


class TallyPanel(Panel):
    def __init__(self) -> None:
        self.columns = _Columns()
        super().__init__("All trains so far", self.columns)

    def show_conditions(self, conditions: Sequence[FrequencyResult]) -> None:
        self.columns.conditions = conditions
        self.columns.update()

"""The state, large enough to read from across a room, with its evidence and the feedback values."""

import time
from collections import deque
from typing import Any

from pyqtgraph.Qt import QtGui, QtWidgets

from gui.app import MUTED, PANEL, TEXT
from gui.widgets import Qt, TextLine, column, label, row, sized_font
from realtime_cpd.results import RHYTHM_NAMES, Feedback
from realtime_cpd.viz.colours import LABEL_COLOURS
from stream.feed import wording
from stream.feed.status import RunStatus

# A fast replay would otherwise make the large coloured field flash.
_MAX_CHANGES_PER_S = 3
_ON_LIGHT = "#101214"
_LIGHT_STATES = ("entrained", "gap")
_TWO_JUDGEMENTS = (
    "The large word follows the newest seconds. Each train also gets one verdict, as a whole, when it ends."
)


class StateWord(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.text, self._fill, self._foreground = "", PANEL, TEXT
        self._changes_s: deque[float] = deque(maxlen=_MAX_CHANGES_PER_S)

    def may_show(self, text: str) -> bool:
        is_below_limit = (
            len(self._changes_s) < _MAX_CHANGES_PER_S or time.monotonic() - self._changes_s[0] >= 1.0
        )
        return is_below_limit or text == self.text

    def show_word(self, text: str, state: str | None = None) -> None:
        if text != self.text:
            self.text = text
            if state:
                self._changes_s.append(time.monotonic())
            self._fill = wording.STATE_COLOURS[state] if state else PANEL
            self._foreground = _ON_LIGHT if state in _LIGHT_STATES else "#FFFFFF"
            self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor(self._fill))
        painter.setPen(QtGui.QColor(self._foreground))
        painter.setFont(sized_font(max(8, min(int(0.72 * self.height()), self.width() // 9)), bold=True))
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)


class Banner(QtWidgets.QWidget):
    """`hides_feedback` is for blind sessions, where the values would give the sham away."""

    def __init__(self) -> None:
        super().__init__()
        self.hides_feedback = False
        self.word = StateWord()
        self.verdict = TextLine(pixels=18, bold=True)
        self.evidence = TextLine(pixels=14)
        self.values = {
            name: TextLine(pixels=13, bold=True) for name in wording.feedback_texts(Feedback(), "")
        }
        table = QtWidgets.QGridLayout()
        table.setVerticalSpacing(0)
        table.setHorizontalSpacing(5)
        for index, (name, value) in enumerate(self.values.items()):
            caption = label(name, 11)
            caption.setStyleSheet(f"color: {LABEL_COLOURS.get(name, MUTED)}")
            # Alpha stands above theta, as their rows do.
            line, place = int(index > 1), 2 * (name not in RHYTHM_NAMES)
            table.addWidget(caption, line, place)
            table.addWidget(value, line, place + 1)
            table.setColumnStretch(place + 1, 3 if name in RHYTHM_NAMES else 2)
        feedback = column(None, TextLine("Values for neurofeedback", MUTED, 11), table, None, spacing=1)
        texts = column(None, self.verdict, self.evidence, None, spacing=2)
        self.setLayout(row((self.word, 27), (texts, 50), (feedback, 23), spacing=12))
        self.setMinimumHeight(62)

    def show_status(self, status: RunStatus) -> None:
        result = status.result
        if status.error is not None:
            self._show_no_result(
                "STOPPED", "The service has stopped", "The reason is at the foot of the window."
            )
        elif status.signal_is_lost:
            self._show_no_result("NO DATA", "The signal is lost", "Waiting for it to come back.", "gap")
        elif result is not None:
            if not self.word.may_show(wording.state_word(result)):
                return
            self.word.show_word(wording.state_word(result), result.state)
            self.verdict.show_text(wording.verdict_text(result, status.stimulus_word))
            self.evidence.show_text(wording.reason_text(result, status.false_alarm_rate))
            for name, text in wording.feedback_texts(result.feedback, status.feedback_unit).items():
                self.values[name].show_text("hidden" if self.hides_feedback else text)
        elif status.started is not None:
            self._show_no_result("STARTING", f"Filling the first {status.started.window_s:g} s window", "")
        else:
            self._show_no_result("STARTING", "Waiting for data", status.notice.text if status.notice else "")

    def _show_no_result(self, word: str, headline: str, detail: str, state: str | None = None) -> None:
        self.word.show_word(word, state)
        self.verdict.show_text(headline)
        self.evidence.show_text(detail)
        for value in self.values.values():
            value.show_text("-")


class LastTrial(QtWidgets.QWidget):
    """The verdict on the newest train, and how it relates to the state that the banner showed meanwhile."""

    def __init__(self) -> None:
        super().__init__()
        self.verdict, self.note = TextLine(pixels=13, bold=True), TextLine(pixels=12)
        self.setLayout(column(self.verdict, self.note, spacing=0))

    def show_status(self, status: RunStatus) -> None:
        trial, verdict, why = status.trial, "none has ended yet", ""
        if len(status.shown_together) > 1:
            verdict = ", ".join(
                f"{tag.stim_hz:.4g} Hz {tag.verdict.replace('_', ' ')}" for tag in status.shown_together
            )
        elif trial is not None:
            verdict = wording.last_trial_text(trial, status.false_alarm_rate)
            why = wording.disagreement_text(trial, status.was_entrained)
        self.verdict.show_text(f"Last train: {verdict}")
        self.note.show_text(why or _TWO_JUDGEMENTS, TEXT if why else MUTED)

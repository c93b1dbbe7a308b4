"""Open, pause, seek and speed, for recordings."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from gui.app import BACKGROUND, MUTED, TEXT
from gui.widgets import Policy, Qt, TextLine, button, row, sized_font
from realtime_cpd.results import TrialResult
from realtime_cpd.schedule import TOGETHER_S
from realtime_cpd.signals import Stimulus
from stream.feed.messages import Command, Pause, RecordingTrains, Seek, SetSpeed, Update
from stream.feed.wording import STATE_COLOURS, clock_text

_SPEEDS = (0.5, 1.0, 2.0, 4.0, 8.0, math.inf)
_STEPS_PER_S = 10
_DEBOUNCE_MS = 150
_BAR_PIXELS = 11
_VERDICT_COLOURS = {
    "entrained": STATE_COLOURS["entrained"],
    "not_detected": TEXT,
    "undecided": STATE_COLOURS["artifact"],
}


class _Slider(QtWidgets.QSlider):
    """Shows each train as a bar above the groove, in the colour of its verdict once there is one."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal, singleStep=5 * _STEPS_PER_S, pageStep=30 * _STEPS_PER_S)
        self.trains: Sequence[Stimulus] = ()
        self.verdicts: dict[tuple[float, float | None], str | None] = {}  # by onset and frequency
        self.setMinimumHeight(36)

    def trains_at(self, x: int) -> list[Stimulus]:
        return [t for t in self.trains if self.bar_of(t).left() - 1 <= x <= self.bar_of(t).right() + 1]

    def _groups(self) -> list[list[Stimulus]]:
        """The trains, with those that start together in one list. They share a bar."""
        groups: list[list[Stimulus]] = []
        for train in self.trains:
            if groups and train.onset_s - groups[-1][0].onset_s <= TOGETHER_S:
                groups[-1].append(train)
            else:
                groups.append([train])
        return groups

    def verdict_of(self, train: Stimulus) -> str | None:
        return self.verdicts.get((round(train.onset_s, 3), train.stim_hz))

    def bar_of(self, train: Stimulus) -> Any:
        pixels_per_s = (self.width() - self._handle_pixels()) * _STEPS_PER_S / max(self.maximum(), 1)
        left = self._handle_pixels() / 2 + train.onset_s * pixels_per_s
        width = max(1.0, train.duration_s * pixels_per_s) if train.duration_s else self.width() - left
        return QtCore.QRectF(left, 0, width, _BAR_PIXELS)

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        painter = QtGui.QPainter(self)
        painter.setFont(sized_font(9))
        painter.setPen(QtGui.QColor(BACKGROUND))
        for tags in self._groups():
            bar, text = self.bar_of(tags[0]), "+".join(f"{tag.stim_hz:.3g}" for tag in tags)
            verdicts = [self.verdict_of(tag) for tag in tags]
            verdict = "entrained" if "entrained" in verdicts else verdicts[0] or ""
            painter.fillRect(bar, QtGui.QColor(_VERDICT_COLOURS.get(verdict, MUTED)))
            if bar.width() > painter.fontMetrics().horizontalAdvance(text):
                painter.drawText(bar, Qt.AlignmentFlag.AlignCenter, text)

    def event(self, event: Any) -> bool:
        if event.type() == QtCore.QEvent.Type.ToolTip:
            lines = (
                f"{train.stim_hz:.4g} Hz from {clock_text(train.onset_s)}: "
                + (self.verdict_of(train) or "not judged yet").replace("_", " ")
                for train in self.trains_at(event.pos().x())
            )
            self.setToolTip("\n".join(lines))
        return bool(super().event(event))

    def _handle_pixels(self) -> int:
        return int(self.style().pixelMetric(QtWidgets.QStyle.PixelMetric.PM_SliderLength))

    def mousePressEvent(self, event: Any) -> None:
        """A click goes to that time, where Qt would move by a page."""
        x, span = event.pos().x() - self._handle_pixels() // 2, self.width() - self._handle_pixels()
        self.setSliderPosition(QtWidgets.QStyle.sliderValueFromPosition(0, self.maximum(), x, span))
        super().mousePressEvent(event)
        self.actionTriggered.emit(0)


class ReplayBar(QtWidgets.QWidget):
    def __init__(self, send: Callable[[Command], None], choose_file: Callable[[], None] | None) -> None:
        super().__init__()
        self._send = send
        self._paused = False
        self.open_button = button("Open file", choose_file or (lambda: None))
        self.open_button.setEnabled(choose_file is not None)
        self.pause_button = button("Pause", self._toggle_pause)
        self.pause_button.setShortcut("Space")
        self.slider = _Slider()
        # Each seek restarts the engine, so wait until the slider has come to rest.
        self._debounce = QtCore.QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._seek)
        self.slider.actionTriggered.connect(lambda _: self._debounce.start())
        self.slider.sliderReleased.connect(self._debounce.start)
        self.position = TextLine()
        self.position.setFixedWidth(124)
        self.position.setSizePolicy(Policy.Fixed, Policy.Fixed)
        self.speed = QtWidgets.QComboBox(placeholderText="Speed", minimumWidth=80)
        for speed in _SPEEDS:
            self.speed.addItem(_speed_text(speed), speed)
        self.speed.textActivated.connect(lambda _: send(SetSpeed(self.speed.currentData())))
        self.setLayout(row(self.open_button, self.pause_button, (self.slider, 1), self.position, self.speed))

    def reset(self) -> None:
        self._paused = False
        self.pause_button.setText("Pause")
        self.speed.setCurrentIndex(-1)
        self.slider.setValue(0)
        self.slider.trains, self.slider.verdicts = (), {}

    def apply(self, updates: Iterable[Update]) -> None:
        for update in updates:
            if isinstance(update, RecordingTrains):
                self.slider.trains = update.trains
                self.slider.update()
            elif isinstance(update, TrialResult):
                self.slider.verdicts[round(update.onset_s, 3), update.stim_hz] = (
                    None if update.reason == "skipped" else update.verdict
                )
                self.slider.update()

    def show_speed(self, speed: float) -> None:
        """Show the replay's initial speed, unless the operator has chosen another."""
        if self.speed.currentIndex() < 0:
            name = _speed_text(speed)
            if self.speed.findText(name) < 0:
                self.speed.addItem(name, speed)
            self.speed.setCurrentText(name)

    def show_position(self, time_s: float | None, duration_s: float) -> None:
        self.slider.setMaximum(round(duration_s * _STEPS_PER_S))
        if time_s is not None and not (self.slider.isSliderDown() or self._debounce.isActive()):
            self.slider.setValue(round(time_s * _STEPS_PER_S))
        shown_s = self.slider.sliderPosition() / _STEPS_PER_S
        self.position.show_text(f"{clock_text(shown_s)} / {clock_text(duration_s)}")

    def _toggle_pause(self) -> None:
        self._paused = not self._paused
        self.pause_button.setText("Play" if self._paused else "Pause")
        self.pause_button.setShortcut("Space")
        self._send(Pause(self._paused))

    def _seek(self) -> None:
        if not self.slider.isSliderDown():
            self._send(Seek(self.slider.sliderPosition() / _STEPS_PER_S))


def _speed_text(speed: float) -> str:
    return "max" if speed == math.inf else f"{speed:g}x"

"""The signal check, and the operator's controls in `run` and `replay`."""

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore

from gui.operator import report_button, run_bar, signal_check
from gui.operator.window import OperatorWindow
from realtime_cpd.results import AlphaPeak, TrialResult
from realtime_cpd.signals import Channel, Signal, Stimulus
from stream.feed import messages
from stream.feed.messages import ExcludeChannels, RawSamples, RecordingTrains, SendSamples, Started
from tests.gui.fakes import ScriptedFeed, make_result, make_signals

LEFT = QtCore.Qt.MouseButton.LeftButton


@pytest.fixture
def window(qtbot, monkeypatch):
    monkeypatch.setattr(signal_check, "_REDRAW_MS", 0)
    window = OperatorWindow(ScriptedFeed(), lambda folder: (folder / "report.html", []))
    qtbot.addWidget(window)
    window.resize(1366, 700)
    window.show()
    return window


def tell(window, *updates):
    window.feed.updates += updates
    window.refresh()


def samples_of(signals, hum_uv):
    for index, signal in enumerate(signals):
        times_s = np.arange(round(3 * signal.sfreq))[:, None] / signal.sfreq
        noise = np.random.default_rng(0).normal(0, 15, (len(times_s), len(signal.channels)))
        yield RawSamples(index, noise + hum_uv * np.sin(2 * np.pi * 50 * times_s))


@pytest.mark.parametrize("layout", [(1, True), (8, False), (64, True), (8, True, True)])
def test_hum_on_every_channel_is_shown_and_a_click_excludes_one(window, qtbot, layout):
    signals, check = make_signals(*layout), window.signal
    tell(window, Started("run", signals, 4.0))
    window.run_bar.signal_check.click()
    tell(window, *samples_of(signals, 500))
    qtbot.waitUntil(lambda: (check.redraw(), "with mains hum" in check.headline.text)[1])
    assert [float(cell.text) for cell in check.mains.cells] == pytest.approx([354] * layout[0], rel=0.02)
    window.grab()
    qtbot.mouseClick(check.mains, LEFT, pos=check.mains.centre_of(0).toPoint())
    assert "(1 excluded)" in check.headline.text
    qtbot.mouseClick(check.traces, LEFT, pos=QtCore.QPoint(20, 18))
    window.run_bar.signal_check.click()
    excluded = [ExcludeChannels(("E0",)), ExcludeChannels(())]
    assert window.feed.commands == [SendSamples(True), *excluded, SendSamples(False)]


@pytest.mark.parametrize("unit", ["µV", ""])
def test_a_good_signal_without_a_unit_says_what_was_not_checked(window, qtbot, unit):
    signals, check = (Signal(250.0, tuple(Channel(f"E{n}", unit=unit) for n in range(4))),), window.signal
    tell(window, Started("run", signals, 4.0))
    window.run_bar.signal_check.click()
    tell(window, *samples_of(signals, 0))
    qtbot.waitUntil(lambda: (check.redraw(), "look good" in check.headline.text)[1])
    assert check.advice.text.endswith("Give --unit.") == (not unit)


def test_the_operator_sets_the_stimulus_adds_a_marker_and_measures_alpha(window, qtbot):
    signals, bar = make_signals(4), window.run_bar
    tell(window, Started("run", signals, 4.0), make_result(signals, 5.0))
    bar.stim_hz.setValue(12.5)
    for button in (bar.on_button, bar.off_button, bar.alpha_button):
        qtbot.mouseClick(button, LEFT)
    qtbot.keyClicks(bar.marker, "door opened\r")
    tell(window, make_result(signals, 5.0 + run_bar.REST_S))
    tell(window, AlphaPeak(9.3, None, ("E0",), np.arange(2.0, 30), np.zeros(28)))
    qtbot.mouseClick(bar.use_button, LEFT)
    assert window.feed.commands == [
        messages.SetStimulus(12.5),
        messages.SetStimulus(None),
        messages.StartCalibration(),
        messages.AddNote("door opened"),
        messages.FinishCalibration(),
        messages.SetAlpha(9.3),
    ]


def test_recording_is_claimed_only_while_the_file_grows(window, qtbot, tmp_path, monkeypatch):
    opened, signals, bar = [], make_signals(4), window.run_bar
    monkeypatch.setattr(run_bar, "_LOOK_AT_FILE_S", 0.0)
    monkeypatch.setattr(report_button, "open_in_desktop", opened.append)
    tell(window, Started("run", signals, 4.0, out_dir=tmp_path))
    assert "NOT recording" in bar.recording.text
    (tmp_path / "raw.xdf").write_bytes(bytes(200_000))
    tell(window, make_result(signals, 65.0))
    assert "Recording 1:05, 0.2 MB" in bar.recording.text
    monkeypatch.setattr(run_bar, "_NOT_GROWING_S", -1.0)
    tell(window, make_result(signals, 66.0))
    assert "NOT growing" in bar.recording.text
    qtbot.mouseClick(bar.report, LEFT)
    qtbot.waitUntil(lambda: opened == [tmp_path / "report.html"])


def test_the_slider_shows_the_trains(window, qtbot):
    trains, slider = (Stimulus(10.0, 8.0, 10.0), Stimulus(75.0, 12.0)), window.replay_bar.slider
    tell(window, RecordingTrains(trains), Started("file", make_signals(4), 4.0, duration_s=100.0))
    qtbot.waitUntil(lambda: slider.width() > 500)
    found = [
        next(iter(slider.trains_at(round(share * slider.width()))), None) for share in (0.05, 0.15, 0.5, 0.9)
    ]
    assert found == [None, trains[0], None, trains[1]]
    tell(window, TrialResult(10.0, 10.0, 8.0, "entrained"))
    corners = [(slider.bar_of(train).topLeft().toPoint() + QtCore.QPoint(2, 2)) for train in trains]
    assert [slider.grab().toImage().pixelColor(corner).name() for corner in corners] == ["#d4b000", "#9aa3ae"]

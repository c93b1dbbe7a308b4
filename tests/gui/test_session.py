"""A simulated session over real LSL, from the first screen to the report."""

import dataclasses
from contextlib import ExitStack
from functools import partial

import pytest
from pyqtgraph.Qt import QtCore

from gui.operator import report_button
from gui.session.window import SessionWindow
from stream.config.settings import with_changes
from stream.config.settings_file import load_settings
from stream.experiments import safety
from stream.experiments.session import runner, steps
from stream.experiments.session.plan import SessionPlan
from stream.experiments.session.protocol import Protocol
from stream.experiments.session.record import read_session
from stream.experiments.session.speaker import PresenterWithSound
from stream.simulator.traits import Traits
from stream.sinks.run_folder import read_run
from tests.helpers import read_tsv
from tools.live import session as live_session
from tools.live.session import (
    default_screen,
    session_outlet,
    simulated_participant,
    start_session,
    write_course,
)
from tools.live.watch import write_report

PERSON = Traits(alpha_hz=11.4, resonance_hz=14.2, resonance_width_hz=1.2, response_gain=8, blinks_per_min=0)
TRAINS = {
    "fractions": [0.8, 1.0, 1.15, 1.21, 1.27, 1.33, 1.42],
    "trains": 1,
    "flashes": 20,
    "block_gap_s": 0.5,
}


def first_row(path):
    return read_tsv(path)[0]


class Operator:
    """Clicks through the window, with a simulated participant on LSL."""

    def __init__(self, qtbot, stack, plan):
        self.qtbot = qtbot
        outlet = stack.enter_context(session_outlet(plan))
        settings = stack.enter_context(simulated_participant(plan.settings, "eeg8", PERSON, 22))
        plan = dataclasses.replace(plan, settings=settings)
        start = partial(start_session, outlet=outlet)
        self.window = window = SessionWindow(plan, "markers", start, write_report, write_course)
        qtbot.addWidget(window)
        stack.callback(lambda: window.controller and window.controller.stop())
        stack.callback(window.close)
        window.show()

    def wait_for(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=240_000)

    def click(self, button):
        button = self.window.controls.buttons.get(button, button)
        self.wait_for(lambda: button.isVisible() and button.isEnabled())
        self.qtbot.mouseClick(button, QtCore.Qt.MouseButton.LeftButton)

    def confirm(self):
        dialog = self.window.dialog
        dialog.tick.setChecked(True)
        self.click(dialog.accept_button)

    def begin(self, alpha_hz):
        self.wait_for(self.window.setup.streams.chosen)
        self.click(self.window.setup.connect_button)
        self.click("Measure alpha")
        self.wait_for(self.window.alpha.isVisible)
        self.window.alpha.alpha_hz.setValue(alpha_hz)
        self.click("Start the protocol")

    def wait_for_report(self):
        page = self.window.report
        self.wait_for(lambda: page.isVisible() and page.findings.text() != "Writing the report ...")
        assert page.report.path, page.findings.text()
        return page.report.path.parent


@pytest.fixture
def operate(qtbot, monkeypatch):
    monkeypatch.setattr(safety, "SILENCE_S", 10.0)  # a busy test machine is no lost signal
    for module in (runner, safety, steps):
        monkeypatch.setattr(module, "LEAD_IN_S", 0.5)
    monkeypatch.setattr(steps, "INSTRUCTION_S", 0.5)
    monkeypatch.setattr(report_button, "open_in_desktop", lambda path: None)
    monkeypatch.setattr(live_session, "PresenterWithSound", partial(PresenterWithSound, backends=["NULL"]))
    with ExitStack() as stack:
        yield partial(Operator, qtbot, stack)


def test_only_a_rehearsal_defaults_to_the_small_window():
    assert [default_screen(None, n_monitors, False) for n_monitors in (1, 2, 3)] == [0, 1, 1]
    assert (default_screen(None, 2, True), default_screen(1, 2, True)) == ("window", 0)


def test_from_the_first_screen_to_the_report(operate, qtbot, tmp_path):
    protocol = Protocol(name="short", rest_s=10.5, stimulation=TRAINS)
    plan = SessionPlan(protocol, load_settings(window=1, hop=0.1), 0, "led", tmp_path, is_simulated=True)
    operator = operate(plan)
    window = operator.window
    operator.click(window.setup.connect_button)
    assert "no stream is ticked" in window.setup.problem.text()
    operator.begin(11.55)
    for _warning_then_dose in range(2):
        assert window.controller.status().stage == "alpha"
        operator.confirm()
    qtbot.keyClick(window.windowHandle(), QtCore.Qt.Key.Key_Escape)
    assert window.controller.status().paused == "Escape was pressed"
    operator.click("Resume")
    operator.click("Stop")
    assert window.controller.status().paused == "Stop was pressed"
    operator.click(window.dialog.cancel_button)
    operator.click("Resume")
    folder = operator.wait_for_report()

    assert window.report.headline.text() == "The session is complete"
    assert float(first_row(folder / "alpha.tsv")["measured_hz"]) == pytest.approx(11.4, abs=0.5)
    assert {window["alpha_hz"] for window in read_run(tmp_path).windows()} == {None, 11.55}
    # Seven short trains place the peak only roughly, but apart from alpha and from the range's middle.
    assert float(first_row(folder / "resonance.tsv")["resonance_hz"]) == pytest.approx(14.2, abs=1.0)
    assert len(window.view.details.resonance.curve.getData()[0]) == 7


def test_two_sessions_of_one_participant_by_ear_on_a_band_of_their_own(operate, tmp_path):
    feedback = {"band_hz": [12, 15], "inhibit_hz": [22, 30], "eyes": "closed", "baseline_s": 2, "block_s": 2}
    protocol = Protocol(name="smr", rest_s=4, feedback=feedback | {"blocks": 1})
    settings = with_changes(load_settings(window=1, hop=0.1, alpha_freq=9), "output", folder=tmp_path)
    operator = operate(
        SessionPlan(protocol, settings, is_simulated=True, participant="P07", notes="<b>tired")
    )
    window = operator.window
    for alpha_hz in (8.5, 9.5):
        operator.begin(alpha_hz)
        operator.wait_for(lambda: window.feedback.isVisible() and "Score" in window.feedback.headline.text)
        assert "12 to 15 Hz" in window.feedback.detail.text and "licker" not in window.controls.remark.text()
        folder = operator.wait_for_report().parent
        run, session = read_run(folder), read_session(folder)
        assert run.settings.engine.feedback_bands_hz == ((12, 15), (22, 30))
        assert (session.summary["alpha_hz"], list(run.windows())[-1]["alpha_hz"]) == (alpha_hz, alpha_hz)
        assert min(line["value"] for line in session.named("feedback")) > 0
        if alpha_hz == 8.5:
            operator.click(window.report.same_button)
            assert "1 earlier session" in window.setup.history.text()
            window.setup.protocol.setCurrentIndex(0)
            operator.click(window.setup.as_before)
            recalled = window.setup.plan()
            assert (recalled.protocol, recalled.settings.engine.alpha_hz) == (protocol, 8.5)
    operator.click(window.report.course)
    operator.wait_for(lambda: window.report.course.path)
    page = window.report.course.path
    assert page.parents[1] == tmp_path / "sub-P07" and "&lt;b&gt;tired" in page.read_text()
    rows = read_tsv(page.parent / "sessions.tsv")
    assert [(row["alpha_used_hz"], row["trained"]) for row in rows] == [
        ("8.5", "12 to 15 Hz"),
        ("9.5", "12 to 15 Hz"),
    ]
    operator.click(window.report.next_button)
    following = window.setup.plan()
    assert (following.participant, following.settings.engine.alpha_hz) == ("", None)

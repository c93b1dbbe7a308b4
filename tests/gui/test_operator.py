from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore

from gui.operator import banner
from gui.operator.components import assign_rows
from gui.operator.field_map import Bars, Discs, HeadMap
from gui.operator.history import ResultHistory
from gui.operator.window import OperatorWindow
from realtime_cpd.errors import InputError
from realtime_cpd.results import Feedback, HopResult, Response, Tag, TrialResult
from realtime_cpd.units import amount_text
from realtime_cpd.viz.topography import EXTENT, FieldInterpolator
from stream.feed.messages import Finished, Health, Notice, Pause, Seek, SetSpeed, Started, StreamHealth, Tally
from tests.gui.fakes import (
    ScriptedFeed,
    make_average,
    make_conditions,
    make_result,
    make_signals,
    make_tested,
    with_tag,
)


@pytest.fixture
def show(qtbot):
    windows = []  # qtbot holds them weakly, and one that is collected while it paints crashes Qt

    def show(*updates, open_file=None):
        window = OperatorWindow(ScriptedFeed(*updates), None, open_file)
        qtbot.addWidget(window)
        windows.append(window)
        window.resize(1366, 700)
        window.show()
        window.refresh()
        return window

    yield show


def tell(window, *updates):
    window.feed.updates += updates
    window.refresh()


@pytest.mark.parametrize(
    ("layout", "pictures"),
    [
        ((1, True), [Bars]),
        ((4, True), [Discs]),
        ((8, False), [Bars]),
        ((32, True, True), [HeadMap] * 3),
    ],
)
def test_every_layout_draws_two_one_and_no_components(show, layout, pictures):
    signals = make_signals(*layout)
    window = show(Started("run", signals, 4.0))
    window.view.own.setCurrentIndex(1)
    assert [type(shown.picture) for shown in window.view.own.terms[0].maps.by_type.values()] == pictures
    for time_s, ids, top_hz in ((5, (1, 2), 15), (6, (2,), 44), (7, (), 15)):
        tell(window, make_result(signals, time_s, ids, top_hz, stim_hz=21.0))
        window.grab()
        assert [row.spectrum.isVisible() for row in window.view.own.terms] == [1 in ids, 2 in ids]
        assert window.view.own.terms[1].spectrum.getViewBox().viewRange()[0] == [4, top_hz]
    tell(window, HopResult(8.0, None, "gap"))
    assert window.view.banner.word.text == "NO DATA"
    assert (window.width(), window.height()) == (1366, 700)


def test_the_verdict_comes_with_its_evidence(show):
    signals = make_signals(8)
    result = make_result(
        signals,
        state="entrained",
        stim_hz=12.0,
        p_value=0.0031,
        response=Response(12.2, 1, False, {}),
        feedback=Feedback(0.8, 4.5, 2.0, 0.44),
        bad_channels={"<b>E3</b>": "flat"},
    )
    view = show(Started("run", signals, 4.0, false_alarm_rate=0.02), result).view
    assert view.banner.word.text == "ENTRAINED"
    assert view.banner.evidence.text == "p = 0.0031, below the threshold of 0.0061."
    assert view.banner.verdict.text == "The brain follows the 12 Hz flicker."
    assert view.banner.values["alpha"].text == "4.5 µV"
    assert view.details.tabText(1) == "1 bad"
    assert view.details.quality.bad_names.text() == "<b>E3</b> (flat)"
    assert view.details.quality.bad_names.textFormat() == QtCore.Qt.TextFormat.PlainText


def test_a_stale_verdict_is_not_shown_once_the_signal_is_lost(show):
    signals = make_signals(4)
    window = show(Started("run", signals, 4.0), make_tested(signals))
    tell(window, Health((StreamHealth("eeg", "stalled", 250.0), StreamHealth("markers", "ok"))))
    assert window.view.banner.word.text == "NO DATA"
    assert window.view.response.heading.text == "Response: no verdict"


def test_the_response_is_shown_beside_both_rhythms_with_its_evidence(show):
    signals = make_signals(8)
    window = show(Started("run", signals, 4.0), make_tested(signals))
    view = window.view
    window.grab()
    assert view.response.heading.text == "Response: 12.00 Hz, 3 µV, SNR 14 dB, phase 90°"
    assert [cells[:2] for cells, _ in view.response.table.rows] == [
        ("12.00", "3 µV"),
        ("24.00", "not found"),
        ("36.00", "1 µV"),
    ]
    assert [row.heading.text for row in view.own.rhythms.values()] == [
        "Alpha: 10.2 Hz, 4.5 µV, SNR 12 dB",
        "Theta: none rises above the background",
    ]
    assert [mark.freq_hz for mark in view.spectrum.marks if mark.freq_hz] == [12, 24, 36]
    assert view.spectrum.curve.getViewBox().viewRange()[1][1] > 18
    x, y_db = view.tested.found.getData()
    np.testing.assert_allclose(x[y_db == 14], [0, 2], atol=1e-9)


def test_noise_is_not_shown_as_a_response(show):
    signals = make_signals(8)
    window = show(Started("run", signals, 4.0), make_tested(signals))
    tell(window, make_tested(signals, 6.0, is_entrained=False))
    response, tested = window.view.response, window.view.tested
    assert response.heading.text == "Response: none found at 12 Hz"
    assert not response.table.rows and response.maps.by_type["eeg"].caption.text == "EEG"
    assert not any(curve.isVisible() for curve in response.envelopes.curves.values())
    assert np.isfinite(tested.plain.getData()[1]).sum() == 3 * 37 and not len(tested.found.getData()[1])


def test_background_and_artefacts_are_never_drawn_as_a_rhythm(show):
    signals = make_signals(8)
    window = show(Started("run", signals, 4.0), make_result(signals, 5.0), make_result(signals, 5.2))
    alpha, theta = window.view.own.rhythms.values()
    assert "±" in alpha.maps.by_type["eeg"].caption.text and theta.maps.by_type["eeg"].caption.text == "EEG"
    tell(window, make_result(signals, 5.41, state="artifact"))
    assert alpha.heading.text == "Alpha: not measured" and alpha.maps.by_type["eeg"].caption.text == "EEG"
    np.testing.assert_array_equal(alpha.course.getData()[1][-3:], [4.5, 4.5, np.nan])
    assert (
        np.isnan(theta.course.getData()[1]).all() and np.isnan(window.view.history.series["theta_hz"]).all()
    )


def test_a_blind_session_hides_the_rhythms(show):
    signals = make_signals(8)
    window = show(Started("run", signals, 4.0))
    window.view.banner.hides_feedback = True
    tell(window, make_result(signals))
    alpha = window.view.own.rhythms["alpha"]
    assert alpha.heading.text == "Alpha: hidden in a blind session" and not alpha.course.isVisible()


@pytest.mark.parametrize(
    ("entrained_at_s", "verdict", "note"),
    [
        (6, "not_detected", "ENTRAINED showed during it"),
        (6, "entrained", "The large word"),
        (3, "entrained", "ENTRAINED did not show during it"),
        (9, "not_detected", "The large word"),
    ],
)
def test_a_verdict_that_differs_from_the_state_is_explained(show, entrained_at_s, verdict, note):
    hops = [with_tag(HopResult(s, 12.0, "entrained" if s == entrained_at_s else "none")) for s in range(10)]
    started = Started("run", make_signals(4), 4.0, false_alarm_rate=0.02)
    last = show(started, *hops, TrialResult(4.0, 4.0, 12.0, verdict, p_value=0.03)).view.last_trial
    assert last.note.text.startswith(note) and last.verdict.text.endswith("p = 0.03 (threshold 0.02)")


def test_each_tag_has_its_row_and_the_banner_names_the_one_that_is_followed(show):
    signals = make_signals(8)
    first, second = make_tested(signals, is_entrained=False), make_tested(signals)
    tags = (*first.tags, replace(second.tags[0], stim_hz=15.0), Tag(15.1))
    started = Started("run", signals, 4.0, false_alarm_rate=0.02, modality="auditory")
    view = show(started, replace(second, tags=tags, response=None)).view
    assert view.banner.verdict.text == "The brain follows the 15 Hz sound."
    rows = [cells[:2] for cells, _ in view.response.table.rows]
    assert [rows[0], rows[1][0], rows[2]] == [("12", "not found"), "15", ("15.1", "not tested")]
    series = view.history.series
    assert [series[name][-1] for name in ("stimulus", "stimulus2", "stimulus3")] == [12, 15, 15.1]
    assert np.isnan(series["response_hz"][-1]) and np.isfinite(series["response_hz2"][-1])


def test_the_last_train_has_the_verdict_on_each_of_its_tags(show):
    trials = [
        TrialResult(onset_s, 4.0, stim_hz, verdict, beside_hz=(27 - stim_hz,))
        for onset_s, verdicts in ((4.0, ["undecided"] * 2), (8.0, ["entrained", "not_detected"]))
        for stim_hz, verdict in zip((12.0, 15.0), verdicts, strict=True)
    ]
    view = show(Started("run", make_signals(4), 4.0), *trials).view
    assert view.last_trial.verdict.text == "Last train: 12 Hz entrained, 15 Hz not detected"


def test_nothing_is_said_of_a_state_that_a_seek_passed_over(show):
    trial = TrialResult(4.0, 4.0, 12.0, "entrained")
    view = show(Started("run", make_signals(4), 4.0), HopResult(7.9, 12.0, "none"), trial).view
    assert view.last_trial.note.text.startswith("The large word")


def test_a_term_gets_no_frequency_that_its_picture_denies(show):
    signals = make_signals(8)
    result = make_result(signals)  # its spectra peak at 10 and 11 Hz
    terms = tuple(
        replace(c, label="other", freq_hz=hz) for c, hz in zip(result.intrinsic, (6.4, 11), strict=True)
    )
    view = show(Started("run", signals, 4.0), replace(result, components=terms, intrinsic=terms)).view
    view.own.setCurrentIndex(1)
    assert [row.heading.text.split(",")[0] for row in view.own.terms] == [
        "Term 1: no single rhythm",
        "Term 2: other 11.00 Hz",
    ]


def test_the_blind_model_keeps_its_own_term_for_the_response(show):
    signals = make_signals(8)
    result = make_tested(signals)
    alpha, term = result.intrinsic[0], replace(result.driven, id=5)
    view = show(
        Started("run", signals, 4.0), replace(result, components=(alpha, term), intrinsic=(alpha,))
    ).view
    view.own.setCurrentIndex(1)
    assert view.own.terms[1].heading.text.startswith("Term 2: fundamental 12.00 Hz")


def test_the_tally_gives_amplitudes_of_responses_only_and_starts_again_after_a_seek(show):
    started = Started("run", make_signals(4), 4.0)
    trial = TrialResult(3.0, 0.2, 16.7, "undecided", "too short", standing_hz=(16.68, 16.7))
    window = show(started, trial, Tally(make_conditions()))
    window.grab()
    assert window.view.tally.columns.cells() == [
        ("Ampl. (µV)", "Stimulus (Hz)", "Entrained", "Trials"),
        ("", "8", "no", "0/4"),
        ("1.5", "12", "yes", "7/8"),
        ("", "50", "?", "0/1"),
    ]
    assert window.view.last_trial.verdict.text.endswith("16.7 Hz undecided (too short)")
    assert window.view.spectrum.heading.text.endswith(": 16.7 Hz")
    tell(window, started)
    assert not window.view.tally.columns.conditions and window.view.spectrum.heading.text == "Spectrum"


def test_a_warning_stays_until_it_is_dismissed(show):
    line, late = Notice("warning", "A <b>line</b>."), Notice("warning", "Late markers.")
    bar = show(line, late, late, Notice("info", "Reading.")).view.messages
    assert bar.warning.text() == "1 of 2 warnings. Late markers."
    bar.dismiss_button.click()
    assert bar.warning.isVisible() and bar.warning.text() == line.text
    assert bar.warning.textFormat() == QtCore.Qt.TextFormat.PlainText
    bar.dismiss_button.click()
    assert not bar.warning.isVisible()


def test_a_tab_is_up_to_date_when_it_is_opened_in_a_pause(show):
    signals = make_signals(4)
    details = show(Started("run", signals, 4.0), make_result(signals)).view.details
    details.setCurrentWidget(details.fit)
    assert details.fit.heading.text.startswith("Residual EEG 60%")


def test_the_state_does_not_flash_in_a_fast_replay(show, monkeypatch):
    window, words = show(), []
    for frame in range(90):
        monkeypatch.setattr(banner, "time", SimpleNamespace(monotonic=lambda frame=frame: frame / 30))
        window.view.status.apply(HopResult(frame, 10.0, ("entrained", "intrinsic")[frame % 2]))
        window.view.banner.show_status(window.view.status)
        words.append(window.view.banner.word.text)
    assert 6 <= len(list(groupby(words))) <= 9


def test_notices_show_before_any_data(show):
    assert show(Notice("info", "Compiling.")).view.banner.evidence.text == "Compiling."


def test_the_resonance_curve_fills_in(show):
    window = show(Started("run", make_signals(4), 4.0), make_average(12, 1.0), make_average(8, 2.0))
    tell(window, make_average(12, 3.0))
    np.testing.assert_array_equal(window.view.details.resonance.curve.getData(), [[8, 12], [2, 3]])


def test_components_keep_their_rows():
    first, second = make_result(make_signals(1), ids=(7, 3)).components
    assert assign_rows([3, 7], [first, second]) == [second, first]
    assert assign_rows([5, 7], [first, second]) == [second, first]
    assert assign_rows([5, 7], [first]) == [None, first]


@pytest.mark.parametrize("hop_s", [0.05, 2.0])
def test_history_is_unbroken_at_any_hop_and_blank_where_results_were_missed(hop_s):
    history = ResultHistory()
    for time_s in np.arange(0.01, 10.02, hop_s):
        history.add(HopResult(time_s, None, "none"))
    history.add(HopResult(30.01, None, "none"))
    assert np.isfinite(history.series["state"]).sum() == 51 + 1


def test_replay_controls_send_commands(show, qtbot):
    signals = make_signals(4)
    window = show(Started("file", signals, 4.0, duration_s=100.0, speed=2.0), make_result(signals, 25.0))
    bar = window.replay_bar
    assert bar.speed.currentText() == "2x"
    assert bar.position.text == "0:25 / 1:40"
    qtbot.mouseClick(bar.pause_button, QtCore.Qt.MouseButton.LeftButton)
    qtbot.keyClick(bar.speed, QtCore.Qt.Key.Key_End)
    qtbot.waitUntil(lambda: bar.slider.width() > 500)
    qtbot.mouseClick(bar.slider, QtCore.Qt.MouseButton.LeftButton, pos=bar.slider.rect().center())
    qtbot.waitUntil(lambda: len(window.feed.commands) == 3)
    assert window.feed.commands == [Pause(True), SetSpeed(np.inf), Seek(pytest.approx(50, abs=1))]


def test_opening_an_unreadable_file_leaves_the_window_open(show, tmp_path):
    def open_file(path):
        if path.suffix == ".doc":
            raise InputError("no recording")
        return ScriptedFeed(Notice("error", "cut short"), Finished())

    window = show(Started("file", make_signals(4), 4.0, duration_s=100.0), open_file=open_file)
    first = window.feed
    for name, message in (("a.doc", "no recording"), ("b.edf", "cut short")):
        window.open(tmp_path / name)
        if name == "b.edf":
            window.refresh()
        assert first.stopped and window.isVisible()
        assert window.view.notice.text == message


def test_a_field_map_shows_a_known_field_the_right_way_round():
    positions = np.array([channel.position for channel in make_signals(64)[0].channels])
    interpolator = FieldInterpolator(positions)
    x, y = interpolator.points.T
    values = x + 2 * y
    values[5] = np.nan
    axis = ((np.arange(64) + 0.5) / 32 - 1) * EXTENT
    inside = np.hypot(axis, axis[:, None]) < 0.8
    assert np.corrcoef(x, positions[:, 0])[0, 1] > 0.95 and np.corrcoef(y, positions[:, 1])[0, 1] > 0.95
    np.testing.assert_allclose(
        interpolator.image(values)[inside], (axis + 2 * axis[:, None])[inside], atol=0.03
    )


def test_gradiometer_pairs_do_not_cancel():
    positions = np.repeat([channel.position for channel in make_signals(20)[0].channels], 2, axis=0)
    assert np.nanmin(FieldInterpolator(positions).image(np.tile([3.0, -3.0], 20))) == pytest.approx(3)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (4.56e-6, "V", "4.56 µV"),
        (4.5e-7, "V", "0.45 µV"),
        (2e-14, "T", "20 fT"),
        (2345, "µV", "2340 µV"),
        (3e-5, "a.u.", "3.0e-05 a.u."),
    ],
)
def test_amounts_are_short_and_true(value, unit, text):
    assert amount_text(value, unit) == text

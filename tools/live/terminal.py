"""The live view in a terminal, and plain lines where the output is a file or a pipe."""

import math
import time
from collections.abc import Callable
from typing import IO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from realtime_cpd.results import RHYTHM_NAMES, AlphaPeak, HopResult, TrialResult
from stream.feed import wording
from stream.feed.messages import ActionTaken, Feed, Finished, Notice, Started, Update
from stream.feed.status import RunStatus, drain
from stream.stimulus.operator import describe_action
from stream.text.printable import printable

_POLL_S = 0.05
_REDRAW_S = 0.1
_PLAIN_LINE_EVERY_S = 10.0  # of data, while the state stays the same


def watch_in_terminal(feed: Feed, console: Console | None = None, hides_feedback: bool = False) -> None:
    """Return when the feed finishes. Raises InputError if it failed."""
    console = console or Console(highlight=False)
    status = RunStatus(hides_feedback=hides_feedback)
    if console.is_terminal and not console.is_dumb_terminal:
        _watch_live(feed, status, console)
    else:
        _follow(feed, status, _PlainLines(status, console.file).write, lambda: None)
    status.raise_error()


def _follow(
    feed: Feed, status: RunStatus, on_update: Callable[[Update], None], redraw: Callable[[], None]
) -> None:
    def show(updates: list[Update]) -> None:
        for update in updates:
            status.apply(update)
            on_update(update)

    drawn_at = -math.inf
    try:
        while not status.finished:
            time.sleep(_POLL_S)
            show(drain(feed))
            if status.finished or time.monotonic() - drawn_at >= _REDRAW_S:
                drawn_at = time.monotonic()
                redraw()
    except KeyboardInterrupt:  # The service judges the train that was running while it closes.
        feed.stop()
        show(feed.drain())
        redraw()
        status.raise_error()
        raise


def _watch_live(feed: Feed, status: RunStatus, console: Console) -> None:
    def log(update: Update) -> None:
        if text := _event_text(update, status):
            style = "yellow" if isinstance(update, Notice) and update.level == "warning" else ""
            console.print(Text(_encodable(text, console.encoding), style))

    with Live(console=console, auto_refresh=False) as live:
        _follow(feed, status, log, lambda: live.update(_panel(status, console.encoding), refresh=True))


def _encodable(text: str, encoding: str | None) -> str:
    """Channel names and units may hold what a Windows console cannot print."""
    encoding = encoding or "ascii"
    return printable(text).encode(encoding, "replace").decode(encoding)


def _event_text(update: Update, status: RunStatus) -> str | None:
    """The line for an update that is worth keeping on the screen. Errors are the caller's to print."""
    match update:
        case Started(title=title, signals=signals):
            sizes = ", ".join(
                f"{len(signal.channels)} channels at {signal.sfreq:.5g} Hz" for signal in signals
            )
            return f"{title}: {sizes}"
        case Notice(level="info"):
            return update.text
        case Notice(level="warning"):
            return f"Warning: {update.text}"
        case ActionTaken():
            return describe_action(update.action)
        case AlphaPeak(alpha_hz=None):
            return f"No alpha peak: {update.reason}"
        case AlphaPeak():
            return f"Alpha peak at {update.alpha_hz:.2f} Hz"
        case TrialResult():
            verdict = wording.last_trial_text(update, status.false_alarm_rate)
            why = wording.disagreement_text(update, status.was_entrained)
            return f"Trial at {wording.clock_text(update.onset_s)}: {verdict}" + f". {why}" * bool(why)
    return None


def _rows(status: RunStatus, result: HopResult) -> list[tuple[str, str]]:
    feedback = wording.feedback_texts(result.feedback, status.feedback_unit)
    values = ", ".join(f"{name} {value}" for name, value in feedback.items())
    rhythms = {name: wording.rhythm_text(result, name, status.units) for name in RHYTHM_NAMES}
    tags = [wording.tag_texts(tag, status.units) for tag in result.tags]
    return [
        ("Evidence", wording.reason_text(result, status.false_alarm_rate)),
        ("Response", wording.response_text(result, status.units)),
        *((f"{hz} Hz", "  ".join(texts)) for hz, *texts in (tags if len(tags) > 1 else ())),
        *(
            (name.capitalize(), wording.HIDDEN if status.hides_feedback else text)
            for name, text in rhythms.items()
        ),
        ("Feedback", "hidden" if status.hides_feedback else values),
        ("Bad channels", wording.bad_channels_text(result.bad_channels) or "none"),
    ]


def _headline(status: RunStatus) -> Text:
    result = status.result
    if status.signal_is_lost:
        return Text.assemble((" NO DATA ", "bold reverse"), " The signal is lost.")
    if result is None:
        return Text("Filling the first window ..." if status.started else "Starting ...")
    foreground = "black" if result.state in ("entrained", "gap") else "bright_white"
    word = (
        f" {wording.state_word(result):^12} ",
        f"bold {foreground} on {wording.STATE_COLOURS[result.state]}",
    )
    return Text.assemble(
        word, f" {wording.clock_text(result.time)}  {wording.verdict_text(result, status.stimulus_word)}"
    )


def _panel(status: RunStatus, encoding: str) -> RenderableType:
    result = status.result
    rows = _rows(status, result) if result and not status.signal_is_lost else []
    for index, condition in enumerate(status.conditions):
        rows.append(("" if index else "Trials", wording.condition_text(condition)))
    if status.health:
        rows.append(("Streams", wording.health_text(status.health)))
    table = Table.grid(padding=(0, 2))
    for name, text in rows:
        table.add_row(Text(name, "dim"), Text(_encodable(text, encoding)))
    if result and status.started and (duration_s := status.started.duration_s):
        bar = ProgressBar(duration_s, result.time, width=40)
        table.add_row(
            Text(f"{_percent(result, duration_s)}% of {wording.clock_text(duration_s)}", "dim"), bar
        )
    return Group(_headline(status), table)


def _percent(result: HopResult, duration_s: float) -> int:
    return min(100, round(100 * result.time / duration_s))


class _PlainLines:
    """A line for each change of state, stimulus or bad channels, and one now and then in between."""

    def __init__(self, status: RunStatus, file: IO[str]) -> None:
        self._status, self._file = status, file
        self._last: object = None
        self._last_time_s = -math.inf
        self._was_lost = False

    def write(self, update: Update) -> None:
        text = (
            self._result_text(update) if isinstance(update, HopResult) else _event_text(update, self._status)
        )
        if self._status.signal_is_lost and not self._was_lost:
            text, self._last = "The signal is lost.", None
        self._was_lost = self._status.signal_is_lost
        if text:
            self._print(text)
        if isinstance(update, Finished):
            for condition in self._status.conditions:
                self._print(f"In all: {wording.condition_text(condition)}")

    def _print(self, text: str) -> None:
        print(_encodable(text, getattr(self._file, "encoding", None)), file=self._file, flush=True)

    def _result_text(self, result: HopResult) -> str | None:
        summary = (result.summary, dict(result.bad_channels))
        if summary == self._last and result.time - self._last_time_s < _PLAIN_LINE_EVERY_S:
            return None
        self._last, self._last_time_s = summary, result.time
        duration_s = self._status.started.duration_s if self._status.started else None
        progress = f" {_percent(result, duration_s):3}%" if duration_s else ""
        parts = [wording.evidence_text(result)]
        if result.driven:
            parts.append(f"response {wording.response_text(result, self._status.units)}")
        if result.state not in ("artifact", "gap") and not self._status.hides_feedback:
            for name in RHYTHM_NAMES:
                rhythm = wording.shown_rhythm(result, name)
                parts.append(f"{name} {rhythm.freq_hz:.1f} Hz" if rhythm else f"no {name}")
        if result.bad_channels:
            parts.append(f"bad: {wording.bad_channels_text(result.bad_channels)}")
        return f"{result.time:8.2f} s{progress}  {result.state:<9}  {' | '.join(parts)}"

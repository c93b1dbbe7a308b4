"""A session's LSL markers, and the two files that it adds to the run folder: a summary and an event log."""

import contextlib
import json
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from realtime_cpd.errors import InputError
from realtime_cpd.results import TrainAverage
from realtime_cpd.rhythms.trained_source import TrainedSource
from realtime_cpd.validation import validate
from stream.experiments.presenter import FlickerOffset
from stream.experiments.session.protocol import Neurofeedback
from stream.experiments.session.steps import Step
from stream.parsing.text import read_text
from stream.parsing.versions import refuse_newer
from stream.sinks.saving import write_whole
from stream.stimulus.markers import stop_marker, train_marker

# Version 2 is written only where `sham.active` is withheld, which an older reader would take for real.
SESSION_VERSION, _PLAIN_VERSION, _EVENTS_SCHEMA = 2, 1, 1
SUMMARY_FILE, EVENTS_FILE = "session.json", "session.jsonl"
_SAME_ONSET_S = 0.25


class SessionWriter:
    """Writes as things happen, so that a session that is stopped or killed keeps what it had.

    `publish(text, stamp_s)` sends a marker. Stamps are LSL times; the files count seconds from `origin_s`,
    the first sample. No file is written until `open` names a folder.
    """

    def __init__(self, publish: Callable[[str, float], None]) -> None:
        self.origin_s = 0.0
        self._publish = publish
        self._train: tuple[Step, float] | None = None
        self._cut_onsets_s: list[float] = []
        self.folder: Path | None = None
        self._summary: dict[str, Any] = {"version": _PLAIN_VERSION}
        self._events: IO[str] | None = None

    def open(self, folder: Path) -> None:
        self._events = (folder / EVENTS_FILE).open("x", encoding="utf-8", buffering=1)
        self.folder = folder
        self.summarise()

    def summarise(self, **fields: Any) -> None:
        self._summary.update(fields)
        if self.folder is not None:
            write_whole(
                self.folder / SUMMARY_FILE, json.dumps(self._summary, indent=2, allow_nan=False) + "\n"
            )

    def log(self, time_s: float, event: str, **fields: Any) -> None:
        if self._events is not None:
            line = {"schema": _EVENTS_SCHEMA, "time": round(time_s, 4), "event": event, **fields}
            self._events.write(json.dumps(line, allow_nan=False) + "\n")

    def mark(self, stamp_s: float, event: str, **fields: Any) -> None:
        self.publish(stamp_s, event, **fields)
        self.log(stamp_s - self.origin_s, event, **fields)

    def publish(self, stamp_s: float, event: str, **fields: Any) -> None:
        """Send a marker without logging it."""
        self._publish(json.dumps({"event": event, **fields}), stamp_s)

    def train_began(self, step: Step, stamp_s: float) -> None:
        assert step.stim_hz is not None
        # The duration lets a stimulator end the train by itself, should this program die.
        marker = json.loads(train_marker(step.stim_hz, step.duration_s, step.condition))
        self._publish(json.dumps({**marker, **step.light.fields()}), stamp_s)
        self._train = (step, stamp_s)

    def train_ended(self, offset: FlickerOffset) -> None:
        if self._train is None:
            return
        (step, onset_s), self._train = self._train, None
        self._publish(stop_marker(), offset.stamp_s)
        lit_s = offset.stamp_s - onset_s
        is_complete = lit_s > step.duration_s - 0.05
        if not is_complete:
            self._cut_onsets_s.append(onset_s - self.origin_s)
        self.log(
            onset_s - self.origin_s,
            "train",
            block=step.block,
            stim_hz=step.stim_hz,
            **step.light.fields(),
            duration=round(lit_s, 4),
            complete=is_complete,
            dropped_frames=offset.dropped_frames,
        )

    def was_cut(self, onset_s: float) -> bool:
        """Whether the train with this onset, in seconds from the first sample, was ended early."""
        return any(abs(onset_s - cut_s) < _SAME_ONSET_S for cut_s in self._cut_onsets_s)

    def close(self) -> None:
        events, self._events = self._events, None
        if events is not None:
            events.close()


@dataclass(frozen=True)
class SessionRecord:
    summary: dict[str, Any]
    events: list[dict[str, Any]]

    def named(self, event: str) -> list[dict[str, Any]]:
        return [line for line in self.events if line["event"] == event]

    @property
    def participant(self) -> str:
        """Empty where no code was given."""
        return str(self.summary.get("participant") or "")

    @property
    def feedback(self) -> Neurofeedback:
        """Of a session that gave feedback."""
        return validate(Neurofeedback, self.summary["protocol"]["feedback"], SUMMARY_FILE)

    @property
    def is_blind(self) -> bool:
        return bool(self.summary["sham"] and self.summary["sham"]["blind"])

    @property
    def was_allocated(self) -> bool:
        """Whether the arm was the participant's for the whole trial, and not tossed for this session."""
        return self.is_blind and self.summary["sham"]["active"] is None

    def condition(self, unblind: bool) -> str:
        """real, sham, or blind where that must not be told."""
        if self.is_blind and not unblind:
            return "blind"
        if self.was_allocated:  # Read from what was shown, so that the folder needs no allocation beside it.
            is_sham = any(
                line[f"shown_{key}"] != line[key]
                for line in self.named("feedback")
                for key in ("level", "threshold")
            )
        else:
            is_sham = bool(self.summary["sham"] and self.summary["sham"]["active"])
        return "sham" if is_sham else "real"

    def train_at(self, onset_s: float) -> dict[str, Any] | None:
        """The line of the train with this onset, in seconds from the first sample."""
        return next((line for line in self._trains if abs(line["time"] - onset_s) < _SAME_ONSET_S), None)

    def comparable_trains(self, trains: Iterable[TrainAverage]) -> list[TrainAverage]:
        """Those that were not cut short, at the highest contrast: one curve cannot fit several contrasts."""
        highest = max((line.get("contrast", 1.0) for line in self._trains), default=1.0)
        lines = ((train, self.train_at(train.onset_s) or {}) for train in trains)
        return [
            t for t, line in lines if line.get("complete", True) and line.get("contrast", highest) == highest
        ]

    @cached_property
    def _trains(self) -> list[dict[str, Any]]:
        return self.named("train")


def stored_sources(summary: dict[str, Any]) -> tuple[TrainedSource, ...]:
    """The sources that a session held. There are none in folders from before sources were held."""
    return tuple(validate(TrainedSource, fields, SUMMARY_FILE) for fields in summary.get("sources", ()))


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY_FILE
    try:
        summary = json.loads(read_text(path))
        version = operator.index(summary["version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: restore it from a copy, or move it away") from None
    refuse_newer(path, version, SESSION_VERSION)
    return dict(summary)


def read_session(folder: Path) -> SessionRecord | None:
    """None for the folder of a plain run or replay."""
    if not (folder / SUMMARY_FILE).is_file():
        return None
    summary, events = read_summary(folder), []
    for line in read_text(folder / EVENTS_FILE).splitlines():
        with contextlib.suppress(ValueError):  # a crash may have cut the last line
            events.append(json.loads(line))
    return SessionRecord(summary, [line for line in events if isinstance(line, dict) and "event" in line])

"""The folder that a run leaves: its names, and how to read it back."""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.errors import InputError
from realtime_cpd.results import AlphaPeak, TrainAverage
from realtime_cpd.rhythm_summary import COURSE_FIELDS, RhythmSummary
from realtime_cpd.signals import Signal
from stream.config.settings import Settings
from stream.config.settings_file import load_settings
from stream.feed.messages import StreamHealth
from stream.parsing.versions import refuse_newer
from stream.sinks import trial_tables
from stream.sinks.mean_components import MeanComponent
from stream.sinks.records import SCHEMA, read_alpha, read_signal, read_train, rebuild
from stream.sinks.saving import cannot_write, check_free
from stream.sinks.tables import read_table

WINDOWS = "windows.jsonl"
TRAINS = "trains.jsonl"
SUMMARY = "run.json"
SETTINGS = "settings.toml"
RECORDING = "raw.xdf"
ACTIONS = "actions.jsonl"
# An empty file, which even a full disk takes.
DISK_WAS_FULL = "INCOMPLETE-disk-was-full"


@dataclass(frozen=True, eq=False)
class Run:
    """All of a run's folder but its hops, which `windows` reads one by one. `warnings` are (time_s, text).

    A run that was killed is not `complete`, and its means and counts are then up to a minute old.
    `trials` are the rows of trials.tsv, or None in a folder of a release that had none, and `conditions`
    those of conditions.tsv. Both may be ahead of `frequencies` after a crash or a full disk. `duration_s` is
    how much of its recording a replay was to analyse. `rhythms` is empty in a folder of a release that
    did not track alpha and theta.
    """

    folder: Path
    title: str
    started: str
    complete: bool
    versions: dict[str, str]
    settings: Settings
    signals: tuple[Signal, ...]
    origin_s: float | None
    trains: list[TrainAverage]
    components: list[MeanComponent]
    alpha: AlphaPeak | None
    streams: tuple[StreamHealth, ...]
    skipped_hops: int
    warnings: list[tuple[float, str]]
    trials: list[dict[str, Any]] | None
    frequencies: list[FrequencyResult]
    duration_s: float | None
    conditions: list[dict[str, Any]]
    rhythms: dict[str, RhythmSummary]

    def windows(self) -> Iterator[dict[str, Any]]:
        """The lines of windows.jsonl."""
        return read_lines(self.folder / WINDOWS)

    @property
    def disk_was_full(self) -> bool:
        """Whether the disk refused part of the run's files."""
        return (self.folder / DISK_WAS_FULL).exists()


def make_run_folder(out_dir: Path | None, settings: Settings, label: str = "") -> Path:
    """`out_dir` if it holds no run's files, or without one a new folder named after the time."""
    try:
        if out_dir is None:
            return _make_new_folder(settings.output.folder, label)
        out_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(out_dir or settings.output.folder, error) from None
    check_free(out_dir, WINDOWS, TRAINS, SUMMARY, SETTINGS, RECORDING, *trial_tables.FILES)
    return out_dir


def read_run(folder: Path) -> Run:
    """Also reads a run that is still going, or that was killed."""
    if not (folder / SUMMARY).is_file() and (folder / DISK_WAS_FULL).exists():
        raise InputError(f"{folder} holds no {SUMMARY}, as the disk was full: replay its {RECORDING}, if any")
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} holds no {SUMMARY}: give the folder of a run, a replay or a session")
    try:
        summary = _checked(json.loads((folder / SUMMARY).read_bytes()), folder / SUMMARY)
        frequencies = list(map(trial_tables.read_frequency, summary.get("frequencies", [])))
        trials, conditions = summary.get("trials"), list(map(trial_tables.condition_row, frequencies))
        if not summary["complete"] or (folder / DISK_WAS_FULL).exists():
            trials, conditions = _newest_verdicts(folder, trials, conditions)
        return Run(
            folder=folder,
            **{key: summary[key] for key in ("title", "started", "complete", "versions", "origin_s")},
            settings=load_settings(folder / SETTINGS),
            signals=tuple(map(read_signal, summary["signals"])),
            trains=list(map(read_train, read_lines(folder / TRAINS))),
            components=[
                rebuild(MeanComponent, mean, "freqs_hz", "spectrum", "maps") for mean in summary["components"]
            ],
            alpha=summary["alpha"] and read_alpha(summary["alpha"]),
            streams=tuple(rebuild(StreamHealth, stream) for stream in summary["streams"]),
            skipped_hops=summary["skipped_hops"],
            warnings=[(time_s, text) for time_s, text in summary["warnings"]],
            trials=trials,
            conditions=conditions,
            frequencies=frequencies,
            duration_s=summary.get("duration_s"),
            rhythms={
                name: rebuild(RhythmSummary, own, "maps", *COURSE_FIELDS)
                for name, own in summary.get("rhythms", {}).items()
            },
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"the files in {folder} are damaged ({error!r}): replay the recording to make them anew"
        ) from None


def read_lines(path: Path) -> Iterator[dict[str, Any]]:
    """The records of a .jsonl file, less a last line that a crash cut short."""
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            try:
                record = json.loads(line)
            except ValueError:
                if not line.endswith(b"\n"):  # In a file that is still being written, its rest may follow.
                    return
                if line.strip():
                    raise InputError(f"line {number} of {path} is damaged: mend or delete it") from None
                continue
            yield _checked(record, path)


def _newest_verdicts(
    folder: Path, trials: list[dict[str, Any]] | None, conditions: list[dict[str, Any]]
) -> tuple[list[dict[str, Any]] | None, list[dict[str, Any]]]:
    """The tables' rows where they hold more than run.json, which is larger and is written after them."""
    if not all((folder / name).is_file() for name in (trial_tables.TRIALS, trial_tables.CONDITIONS)):
        return trials, conditions
    saved_trials, saved = (
        read_table(folder / name) for name in (trial_tables.TRIALS, trial_tables.CONDITIONS)
    )
    n_saved, n_known = (sum(row["n_trials"] for row in rows) for rows in (saved, conditions))
    if len(saved_trials) > len(trials or ()):
        trials = saved_trials
    return trials, saved if n_saved > n_known else conditions


def _checked(record: Any, path: Path) -> dict[str, Any]:
    schema = record.get("schema") if isinstance(record, dict) else None
    if not isinstance(schema, int):
        raise InputError(f"{path} has no schema number, so rtcpd did not write it: give the folder of a run")
    refuse_newer(path, schema, SCHEMA)
    return dict(record)


def _make_new_folder(parent: Path, label: str) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    name = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{re.sub(r'[^A-Za-z0-9-]+', '_', label)[:60]}".rstrip("_")
    for number in itertools.count(1):
        folder = parent / (name if number == 1 else f"{name}_{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError

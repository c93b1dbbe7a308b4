"""Writes the run folder as the run goes."""

import contextlib
import json
import math
import platform
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.results import AlphaPeak, HopResult, TrainAverage, TrialResult
from realtime_cpd.rhythm_summary import RhythmAverager
from realtime_cpd.schedule import TrainKey
from stream.config.settings import Settings
from stream.config.settings_file import dump_settings
from stream.feed.messages import ActionTaken, Health, Notice, Started, Tally, Update
from stream.sinks import run_folder, trial_tables
from stream.sinks.append_file import AppendFile
from stream.sinks.mean_components import ComponentMeans
from stream.sinks.records import SCHEMA, json_line, plain, train_record, window_record
from stream.sinks.saving import cannot_write, write_whole
from stream.sinks.xdf_recorder import XdfRecorder
from stream.source import Chunk, StreamSpec
from stream.stimulus.operator import action_fields

_SUMMARY_EVERY_S = 60.0
_MAX_WARNINGS = 1000
_PACKAGES = ("realtime-cpd", "numpy", "scipy", "numba", "mne", "pylsl")


class RunWriter:
    """Claims the folder at once, so that a mistake shows before the participant is ready.

    Only `close` waits for the disk. After a seek, times that were already written are not written again.
    """

    def __init__(self, out_dir: Path | None, settings: Settings, label: str) -> None:
        root = out_dir or settings.output.folder
        is_root_new = not root.exists()
        self.folder = run_folder.make_run_folder(out_dir, settings, label)
        self._made_folders = [self.folder] * (out_dir is None) + [root] * is_root_new
        self._files: dict[str, AppendFile] = {}
        for name in (run_folder.WINDOWS, run_folder.TRAINS, run_folder.SETTINGS):
            self.add_file(name)
        self._recorder: XdfRecorder | None = None
        self._has_data = False
        self._actions: set[ActionTaken] = set()
        self._means, self._rhythms = ComponentMeans(), RhythmAverager()
        self._last_window_s = -math.inf
        self._averaged: set[tuple[float, float]] = set()  # the trains' onsets and frequencies
        self._thread = ThreadPoolExecutor(1, "run summary")
        self._summary_at = math.inf
        self._waiting_summary: Future[None] | None = None
        self._unsaved: set[str] = set()
        self._trials: dict[TrainKey, trial_tables.Row] = {}
        self._frequencies: tuple[FrequencyResult, ...] = ()
        self._versions = _versions()
        self._started: Started | None = None
        self._started_at = ""
        self._health = Health(())
        self._alpha: AlphaPeak | None = None
        self._warnings: list[tuple[float, str]] = []

    def begin(self, settings: Settings, specs_to_record: Sequence[StreamSpec] | None) -> None:
        """The streams are chosen."""
        self._files[run_folder.SETTINGS].write(dump_settings(settings).encode())
        if specs_to_record is not None:
            self._recorder = XdfRecorder(self.add_file(run_folder.RECORDING), specs_to_record)

    def add_file(self, name: str) -> AppendFile:
        """A new file in the folder, which is watched and closed with the others."""
        try:
            self._files[name] = AppendFile(self.folder / name)
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        return self._files[name]

    def record(self, chunks: Sequence[Chunk]) -> None:
        if self._recorder:
            self._has_data |= bool(chunks)
            self._recorder.record(chunks)

    def write(self, update: Update) -> None:
        match update:
            case HopResult() if update.time > self._last_window_s:
                self._last_window_s = update.time
                self._files[run_folder.WINDOWS].write(json_line(window_record(update)))
                self._means.add(update)
                self._rhythms.add(update)
            case TrainAverage() if (key := (round(update.onset_s, 3), update.stim_hz)) not in self._averaged:
                self._averaged.add(key)
                self._files[run_folder.TRAINS].write(json_line(train_record(update)))
            case Started() if self._started is None:
                self._has_data, self._started, self._summary_at = True, update, 0.0
                self._started_at = datetime.now().astimezone().isoformat(timespec="seconds")
                self._thread.submit(self._write_tables, [], ())
            case TrialResult():
                self._trials[update.key] = trial_tables.trial_row(update)
            case Tally():
                self._frequencies, self._summary_at = update.conditions, 0.0
                self._thread.submit(self._write_tables, self._trial_rows(), self._frequencies)
            case AlphaPeak():
                self._alpha, self._summary_at = update, 0.0
            case ActionTaken() if update not in self._actions:
                self._write_action(update)
            case Health():
                self._health = update
            case Notice(level="warning" | "error") if len(self._warnings) < _MAX_WARNINGS:
                self._warnings.append((round(max(self._last_window_s, 0.0), 3), update.text))
        if self._started and time.monotonic() >= self._summary_at:
            self._summary_at = time.monotonic() + _SUMMARY_EVERY_S
            self._submit_summary(self._summary(self._started, complete=False))

    def complete(self) -> None:
        """Nothing more is expected, though the service stays."""
        if self._started:
            self._summary_at = math.inf
            self._submit_summary(self._summary(self._started, complete=True))

    def take_warnings(self) -> list[str]:
        return [warning for file in self._files.values() if (warning := file.take_warning())]

    def close(self) -> list[Path]:
        """Returns the files that lack something. A run without data leaves nothing behind."""
        if self._recorder:
            self._recorder.close()
        for file in self._files.values():
            file.close()
        self._thread.shutdown()
        if not self._has_data:
            self._remove_files()
            return []
        if self._started:
            self._write_summary(self._summary(self._started, complete=True))
            self._write_tables(self._trial_rows(), self._frequencies)
        incomplete = [file.path for file in self._files.values() if file.is_incomplete]
        incomplete += [self.folder / name for name in sorted(self._unsaved)]
        if incomplete:
            with contextlib.suppress(OSError):
                (self.folder / run_folder.DISK_WAS_FULL).touch()
        return incomplete

    def _write_action(self, taken: ActionTaken) -> None:
        self._actions.add(taken)
        try:
            if run_folder.ACTIONS not in self._files:
                self._files[run_folder.ACTIONS] = AppendFile(self.folder / run_folder.ACTIONS)
        except OSError as error:
            self.write(Notice("warning", f"{taken.action} was not saved: {error}"))
        else:
            record = {"schema": SCHEMA, "time": round(taken.time, 4), **action_fields(taken.action)}
            self._files[run_folder.ACTIONS].write(json_line(record))

    def _remove_files(self) -> None:
        with contextlib.suppress(OSError):
            for name in (*self._files, run_folder.SUMMARY):
                (self.folder / name).unlink(missing_ok=True)
            for folder in self._made_folders:
                folder.rmdir()

    def _summary(self, started: Started, complete: bool) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "title": started.title,
            "started": self._started_at,
            "complete": complete,
            "versions": self._versions,
            "origin_s": started.origin_s,
            "warnings": list(self._warnings),
            "skipped_hops": self._health.skipped_hops,
            "streams": self._health.streams,
            "signals": started.signals,
            "alpha": self._alpha,
            "components": self._means.means(),
            "duration_s": started.duration_s,
            "trials": self._trial_rows(),
            "frequencies": self._frequencies,
            "rhythms": self._rhythms.summaries(),
        }

    def _submit_summary(self, summary: dict[str, Any]) -> None:
        """In a fast replay, a summary that still waits for the disk gives way to the newer one."""
        if self._waiting_summary:
            self._waiting_summary.cancel()
        self._waiting_summary = self._thread.submit(self._write_summary, summary)

    def _write_summary(self, summary: dict[str, Any]) -> None:
        rounded = {
            key: plain(summary[key])
            for key in ("streams", "signals", "alpha", "components", "frequencies", "rhythms")
        }
        with self._noting_failure(run_folder.SUMMARY):
            write_whole(
                self.folder / run_folder.SUMMARY, json.dumps(summary | rounded, allow_nan=False) + "\n"
            )

    def _trial_rows(self) -> list[trial_tables.Row]:
        return [row for _, row in sorted(self._trials.items())]

    def _write_tables(self, trials: list[trial_tables.Row], frequencies: Sequence[FrequencyResult]) -> None:
        with self._noting_failure(trial_tables.TRIALS):
            trial_tables.write_trial_tables(self.folder, trials, map(trial_tables.condition_row, frequencies))

    @contextlib.contextmanager
    def _noting_failure(self, name: str) -> Iterator[None]:
        """Each of these files is written whole every time, so a later attempt makes up for a failed one."""
        try:
            yield
            self._unsaved.discard(name)
        except OSError:
            self._unsaved.add(name)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "system": platform.platform()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions

"""Events tables: BIDS's onset and duration, in seconds from the first sample, and stim_hz."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from realtime_cpd.errors import InputError
from realtime_cpd.schedule import MAX_TAGS, TOGETHER_S, Schedule
from realtime_cpd.signals import Stimulus
from stream.config.settings import MAX_STIM_HZ, MIN_STIM_HZ, Settings
from stream.parsing.dialect import is_missing
from stream.parsing.table import SmallTable, read_small_table
from stream.parsing.text import code_page_warning, line_error, read_text
from stream.stimulus.meaning import condition_label, duration_note, is_bad_mark, read_marker
from stream.stimulus.trains import TrainTracker
from stream.text.warning_log import WarningLog

_FREQUENCY_COLUMNS = ("stim_hz", "stimhz", "stim_hz_hz", "stim_freq", "stim_frequency", "flicker_hz")
_MARKER_COLUMNS = ("value", "trial_type", "marker", "description", "label", "event")
_CONDITION_COLUMNS = ("condition", "trial_type")


def read_events(
    path: Path, settings: Settings | None = None, warnings: WarningLog | None = None
) -> list[Stimulus]:
    """The stimuli of a table, by onset. Without a stim_hz column its rows are read as markers.

    Rows of different frequencies that overlap are shown together.
    """
    warnings = warnings or WarningLog()
    table = read_events_table(Path(path), warnings)
    if warning := code_page_warning(table.path):
        warnings.warn(warning)
    settings = settings or Settings()
    stimulus = settings.stimulus
    if not any(name in table.columns for name in _FREQUENCY_COLUMNS):
        return _from_markers(table, TrainTracker(stimulus, False, settings.engine), warnings)
    stimuli: list[Stimulus] = []
    running: list[int] = []  # the places in `stimuli` of the trains that are on
    rows = zip(table.rows, _rows(table), _marker_cells(table), strict=True)
    # Trains come first among rows of one onset.
    for line, row, cells in sorted(rows, key=lambda r: (r[1].onset_s, not r[1].stim_hz)):
        if not row.stim_hz and any(is_bad_mark(cell) or _is_response(cell) for cell in cells):
            continue
        lasting = [n for n in running if _outlasts(stimuli[n], row)]
        if not row.stim_hz and lasting:  # A row inside a train, such as a button press, does not end it.
            continue
        beside = [n for n in lasting if stimuli[n].stim_hz != row.stim_hz]
        if len(beside) >= MAX_TAGS:
            raise line_error(
                table.path,
                line,
                f"more than {MAX_TAGS} frequencies are on at once: shorten or leave out some",
            )
        for n in (n for n in running if beside and n not in lasting and not stimuli[n].duration_s):
            stimuli[n] = replace(stimuli[n], duration_s=row.onset_s - stimuli[n].onset_s)
        if row.stim_hz:
            row = replace(row, duration_s=row.duration_s or stimulus.duration_s, joins=bool(beside))
        running = [*beside, len(stimuli)] if row.stim_hz else []
        stimuli.append(row if row.stim_hz else replace(row, condition=None))
    if not any(stimulus.stim_hz for stimulus in stimuli):
        warnings.warn(
            f"No row of {table.path.name} has a stim_hz, so nothing is tested for entrainment. Fill that "
            "column in, or give --stim-freq."
        )
    elif any(
        a.stim_hz and b.stim_hz and not (a.duration_s or b.joins) for a, b in itertools.pairwise(stimuli)
    ):
        warnings.warn(
            f"Trains without a duration in {table.path.name} are taken to last until the next one starts. If "
            "there are rests between them, give --stim-duration."
        )
    return latest_by_onset(stimuli)


def read_trials(path: Path) -> list[Stimulus]:
    """One entry for every row with an onset, in the table's order. Only the onset column is needed."""
    return _rows(read_events_table(Path(path)))


def read_bad_spans(path: Path) -> list[tuple[float, float]]:
    """(start, stop) in seconds of the rows whose trial type begins with BAD, as MNE-BIDS writes them."""
    if "bad" not in read_text(path).lower():  # far quicker than parsing a long table once more
        return []
    table = read_events_table(path)
    is_bad = [any(map(is_bad_mark, cells)) for cells in _marker_cells(table)]
    rows = itertools.compress(_rows(table), is_bad) if any(is_bad) else ()
    return [(row.onset_s, row.onset_s + (row.duration_s or 0.0)) for row in rows]


def latest_by_onset(stimuli: Iterable[Stimulus]) -> list[Stimulus]:
    """In order of onset, where a later stimulus has replaced an earlier one of the same onset."""
    return Schedule(stimuli).stimuli


def _outlasts(train: Stimulus, row: Stimulus) -> bool:
    """Whether a train goes on beside a later row.

    One without a duration does not, unless both start together.
    """
    if row.onset_s - train.onset_s <= TOGETHER_S + 1e-6:
        return True
    return train.onset_s + (train.duration_s or 0) - row.onset_s > (TOGETHER_S if row.stim_hz else 1e-3)


def read_events_table(path: Path, warnings: WarningLog | None = None) -> SmallTable:
    """An events table without the rows whose onset is n/a, which BIDS allows."""
    table = read_small_table(path, "onset")
    if table is None:
        raise InputError(
            f"{path} has no column named onset: an events table needs the headings onset, duration and "
            "stim_hz, with times in seconds from the first sample"
        )
    if not table.rows:
        raise InputError(f"{path} has headings but no events: add a row for each train")
    if misnamed := [name for name in table.columns if name.startswith("duration_") and name != "duration_s"]:
        raise InputError(f"{path} has a column {misnamed[0]}: name it duration, and give it in seconds")
    onsets = dict(zip(table.rows, table.texts("onset"), strict=True))
    if not (undated := [line for line, cell in onsets.items() if is_missing(cell)]):
        return table
    if len(undated) == len(onsets):
        raise line_error(path, undated[0], "the onset is missing: give seconds from the first sample")
    if warnings:
        warnings.warn(
            f"Rows of {path.name} without an onset are left out: {len(undated)}, first line {undated[0]}."
        )
    return replace(
        table, rows={line: row for line, row in table.rows.items() if not is_missing(onsets[line])}
    )


def _marker_cells(table: SmallTable) -> list[tuple[str, ...]]:
    """For each row, its cells in the columns that may hold a marker."""
    columns = [table.texts(name) for name in _MARKER_COLUMNS if name in table.columns]
    return list(zip(*columns, strict=True)) if columns else [()] * len(table.rows)


def _is_response(cell: str) -> bool:
    meaning = read_marker([cell], {})
    return meaning is not None and meaning.kind == "response"


def _rows(table: SmallTable) -> list[Stimulus]:
    def optional(names: Iterable[str], unit: str) -> list[float]:
        name = next((name for name in names if name in table.columns), None)
        return table.numbers(name, unit) if name else [math.nan] * len(table.rows)

    columns = (
        table.numbers("onset", "s"),
        optional(["duration", "duration_s"], "s"),
        optional(_FREQUENCY_COLUMNS, "hz"),
    )
    labelled_by = next((name for name in _CONDITION_COLUMNS if name in table.columns), None)
    labels = table.texts(labelled_by) if labelled_by else [""] * len(table.rows)
    return [
        replace(_row(table, *cells), condition=condition_label(label.removeprefix("'")))
        for label, cells in zip(labels, zip(table.rows, *columns, strict=True), strict=True)
    ]


def _row(table: SmallTable, line: int, onset_s: float, duration_s: float, stim_hz: float) -> Stimulus:
    if not abs(onset_s) < 1e8:
        raise line_error(table.path, line, "the onset is a clock time: give seconds from the first sample")
    if duration_s < 0 or duration_s == math.inf:
        raise line_error(
            table.path, line, f"the duration is {duration_s:g}: give seconds, or n/a for until the next row"
        )
    if stim_hz < 0 or 0 < stim_hz < MIN_STIM_HZ or stim_hz > MAX_STIM_HZ:
        raise line_error(
            table.path,
            line,
            f"stim_hz is {stim_hz:g}: give {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz, or n/a for no stimulus",
        )
    return Stimulus(onset_s, stim_hz if stim_hz > 0 else None, duration_s if duration_s > 0 else None)


def _from_markers(table: SmallTable, tracker: TrainTracker, warnings: WarningLog) -> list[Stimulus]:
    for row, cells in sorted(
        zip(_rows(table), _marker_cells(table), strict=True), key=lambda r: r[0].onset_s
    ):
        values = [cell for cell in cells if not is_missing(cell)]
        # The value of a response, or of an artefact, is no stimulus code.
        values = [value for value in values if _is_response(value) or is_bad_mark(value)] or values
        # Columns are alternatives: the first that says something of the stimulus counts.
        understood = [value for value in values if tracker.understands(value)] or values
        tracker.marker(
            row.onset_s, [*understood[:1], duration_note(row.duration_s or 0)], condition=row.condition
        )
    tracker.review(is_complete=True)
    for text in tracker.warnings.take():
        warnings.warn(f"{table.path.name}: {text}")
    if not tracker.stimuli:
        raise InputError(
            f"{table.path} names no flicker frequency (its columns are {', '.join(table.columns)}): add a "
            "column stim_hz, or say what the values in its value or trial_type column mean with --codes"
        )
    return latest_by_onset(tracker.stimuli)

"""The events table of an exported recording: trains, markers and missing samples."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from realtime_cpd.preprocessing.faults import MAX_BRIDGE_S
from realtime_cpd.schedule import Schedule
from realtime_cpd.signals import Stimulus
from stream.files.continuous import Continuous
from stream.sinks.saving import write_whole
from stream.sinks.tables import format_value, text_cell

_SIDECAR: dict[str, dict[str, Any]] = {
    "onset": {"Description": "Time from the first sample of this file.", "Units": "s"},
    "duration": {"Description": "Length of the event; 0 for a marker.", "Units": "s"},
    "trial_type": {
        "Description": "flicker/<frequency>Hz is a train of flashes, and marker a marker as it was received. "
        "BAD_gap and, where it is short, interpolated mark missing samples, which a straight line replaces."
    },
    "stim_hz": {"Description": "Nominal frequency of the flicker.", "Units": "Hz"},
    "marker": {"Description": "The marker's text."},
    "condition": {"Description": "The label that the train's marker or events table gave it."},
}


def event_rows(
    data: Continuous, stimuli: Sequence[Stimulus], markers: Sequence[tuple[float, str]]
) -> list[dict[str, Any]]:
    """By onset. `stimuli` and `markers` are in the run's time."""
    rows = list(_trains(data, stimuli))
    rows += [
        {"onset": data.file_time(time_s), "duration": 0, "trial_type": "marker", "marker": text or None}
        for time_s, text in markers
        if data.anchor_times[0] <= time_s <= data.anchor_times[-1]
    ]
    for onset_s, duration_s in data.missing_spans():
        kind = "BAD_gap" if duration_s > MAX_BRIDGE_S else "interpolated"
        rows.append({"onset": onset_s, "duration": duration_s, "trial_type": kind})
    return sorted(rows, key=lambda row: row["onset"])


def write_events(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Cells are never quoted: mne-bids would keep the quotes, and so garble a JSON marker."""
    lines = [list(_SIDECAR), *([_cell(row.get(name)) for name in _SIDECAR] for row in rows)]
    write_whole(path, "".join("\t".join(cells) + "\n" for cells in lines))
    # BIDS takes every key of a sidecar for a column, so this one cannot hold our version.
    write_whole(path.with_suffix(".json"), json.dumps(_SIDECAR, indent=2) + "\n")


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return format_value(value, digits=9)
    text = text_cell(value)
    return f"'{text}" if text.startswith('"') else text  # Other readers would take it for a quoted cell.


def _trains(data: Continuous, stimuli: Sequence[Stimulus]) -> Iterator[dict[str, Any]]:
    for train in Schedule(stimuli).trains:
        start_s, stop_s = data.file_time(train.onset_s), data.file_time(train.end_s)
        if stop_s > start_s:
            kind = f"flicker/{train.stim_hz:g}Hz"
            yield {
                "onset": start_s,
                "duration": stop_s - start_s,
                "trial_type": kind,
                "stim_hz": train.stim_hz,
                "condition": train.condition,
            }

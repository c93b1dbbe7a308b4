"""MNE's events array as an events table."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from realtime_cpd.errors import InputError


def write_mne_events(
    path: Path, events: Any, event_id: Mapping[str, int] | None, recording: Any, stims_hz: Sequence[float]
) -> None:
    """Write the `events` (event, 3) that `event_id` names, or all of them, with each name as `trial_type`.

    With `stims_hz`, every event starts trains at these frequencies. Else its number or name must say which.
    """
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or not np.issubdtype(events.dtype, np.integer):
        raise InputError(
            "events is no array of MNE's: give whole numbers in three columns, a path or a data frame"
        )
    if not isinstance(event_id, Mapping | None):
        raise InputError('event_id must map names to numbers, as in {"left": 1, "right": 2}')
    names = {int(number): name for name, number in (event_id or {}).items()}
    sfreq, first_sample = _clock_of(recording)
    rows = [
        ((sample - first_sample) / sfreq, number, names.get(number, "n/a"), *[stim_hz] * bool(stims_hz))
        for sample, _, number in events.tolist()
        if number in names or not names
        for stim_hz in stims_hz or [0.0]
    ]
    if not rows:
        raise InputError(
            f"no event has a number of event_id: the events have {sorted(set(events[:, 2].tolist()))}"
        )
    with path.open("w", encoding="utf-8", newline="") as file:
        heading = ("onset", "value", "trial_type", *["stim_hz"] * bool(stims_hz))
        csv.writer(file, delimiter="\t").writerows([heading, *rows])


def _clock_of(recording: Any) -> tuple[float, int]:
    """The sampling rate, and MNE's number of the first sample, from which its events count."""
    import mne

    if isinstance(recording, str | os.PathLike):
        try:
            recording = mne.io.read_raw(recording, verbose="error")
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"MNE cannot open {recording} ({error}): give the events as a table") from None
    if not isinstance(recording, mne.io.BaseRaw):
        raise InputError("an events array counts the samples of a Raw: give that, or the events as a table")
    return float(recording.info["sfreq"]), int(recording.first_samp)

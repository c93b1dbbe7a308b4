"""The keywords that `replay`, `listen` and `analyze` share, as settings."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from realtime_cpd.errors import InputError
from stream.config.mne_events import write_mne_events
from stream.config.settings import Settings
from stream.config.settings_file import load_settings

PathLike = str | os.PathLike[str]


@contextmanager
def keyword_settings(
    config: PathLike | None, keywords: Mapping[str, Any], recording: Any = None
) -> Iterator[Settings]:
    """`events` may be a data frame, or MNE's array for the `recording`, with `event_id`.

    It is then a file until the block ends, and gets every check of one.
    """
    path, keywords = None if config is None else Path(config), dict(keywords)
    events, is_array = keywords.get("events"), isinstance(keywords.get("events"), np.ndarray | list)
    if not (is_array or hasattr(events, "to_csv")):
        yield load_settings(path, **keywords)
        return
    with tempfile.TemporaryDirectory(prefix="rtcpd-") as folder:
        table = Path(folder) / "events.tsv"
        if is_array:
            fixed = load_settings(stim_freq=keywords.pop("stim_freq", keywords.pop("stim_hz", None)))
            write_mne_events(
                table, events, keywords.pop("event_id", None), recording, fixed.stimulus.fixed_hz
            )
        else:
            _write_events(events, table)
        try:
            yield load_settings(path, **{**keywords, "events": table})
        except InputError as error:
            name = f"the events {'array' if is_array else 'data frame'} (whose first row is line 2)"
            raise InputError(str(error).replace(str(table), name)) from None


def _write_events(frame: Any, path: Path) -> None:
    frame.to_csv(path, sep="\t", na_rep="n/a", index=frame.index.name == "onset", encoding="utf-8")

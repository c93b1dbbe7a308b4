"""The BIDS tables that lie beside a recording: its events, channels, electrodes and participant."""

import contextlib
import json
import re
from dataclasses import replace
from pathlib import Path, PurePath

from realtime_cpd.errors import InputError
from realtime_cpd.settings import EngineSettings
from realtime_cpd.validation import validate
from stream.channels.labels import Role, has_meg_type, name_key, role_of
from stream.channels.positions import read_montage
from stream.config.settings import Settings
from stream.parsing.dialect import is_missing
from stream.parsing.table import read_small_table
from stream.source import RawChannel, StreamSpec
from stream.text.printable import listed

TABLE_KINDS = ("events", "channels", "electrodes")
# BIDS's channel types in MNE's words, where the words differ. An axial gradiometer counts as a magnetometer.
_TYPES = {
    "megmag": "mag",
    "meggradaxial": "mag",
    "meggradplanar": "grad",
    "megother": "other",
    "pd": "photodiode",
    "sysclock": "clock",
    "fiterr": "other",
    "dac": "misc",
    "hlu": "other",
}


def stem(path: Path) -> str:
    """The file's name without its ending, be that .fif or .fif.gz."""
    return Path(path.name.removesuffix(".gz")).stem


def entity_of(path: PurePath, key: str) -> str | None:
    """The BIDS entity with this key, such as ses-pre for `ses`, in a recording's name or folders."""
    labels = re.findall(rf"(?:^|[/_])({key}-[0-9A-Za-z]+)", path.as_posix())
    return labels[-1] if labels else None


def participant_of(path: Path) -> str | None:
    return entity_of(path, "sub")


def sidecar(path: Path, kind: str, ending: str = "tsv") -> Path | None:
    """The table of this kind for a recording: under its own name, or inherited as BIDS allows."""
    base = re.sub(r"([-_](raw|i?eeg|meg|epo|ave|split-\d+))+$", "", stem(path))
    for name in (f"{base}_{kind}.{ending}", f"{stem(path)}_{kind}.{ending}"):
        if (path.parent / name).is_file():
            return path.parent / name
    entities = set(base.split("_"))
    for folder in _up_to_bids_root(path) or [path.parent] * base.startswith("sub-"):
        fitting = [
            table
            for table in sorted(folder.glob(f"*_{kind}.{ending}"))
            if {part for part in table.stem.split("_")[:-1] if not part.startswith("space-")} <= entities
        ]
        if fitting:
            return max(fitting, key=lambda table: len(table.name))
    return None


def listed_mains_hz(recording: Path) -> float | None:
    """PowerLineFrequency in the recording's JSON sidecar. None where that cannot be read."""
    for path in filter(None, (sidecar(recording, kind, "json") for kind in ("eeg", "meg", "ieeg"))):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return float(json.loads(path.read_bytes())["PowerLineFrequency"])
    return None


def listed_alpha_hz(recording: Path) -> float | None:
    """The column alpha_hz of participants.tsv, for this recording's participant."""
    tables = (folder / "participants.tsv" for folder in _up_to_bids_root(recording) or [recording.parent])
    table = (path := next(filter(Path.is_file, tables), None)) and read_small_table(path, "participant_id")
    if not table or "alpha_hz" not in table.columns:
        return None
    by_participant = dict(zip(table.texts("participant_id"), table.numbers("alpha_hz", "hz"), strict=True))
    alpha_hz = by_participant.get(participant_of(recording.absolute()) or "", 0.0)
    return alpha_hz if alpha_hz > 0 else None


def with_listed_alpha(settings: Settings, recording: Path, notes: list[str]) -> Settings:
    """The settings with the participant's alpha frequency, unless they give one."""
    try:
        if settings.engine.alpha_hz is None and (alpha_hz := listed_alpha_hz(recording)):
            engine = validate(EngineSettings, settings.engine.model_dump() | {"alpha_hz": alpha_hz})
            return settings.model_copy(update={"engine": engine})
    except InputError as error:
        notes.append(f"participants.tsv gives no alpha frequency that can be used: {error}.")
    return settings


def with_channel_tables(spec: StreamSpec, recording: Path, notes: list[str]) -> StreamSpec:
    """The stream with the types and bad marks of channels.tsv, and the positions of electrodes.tsv."""
    channels = list(spec.channels)
    for kind, apply in (("channels", _with_types), ("electrodes", _with_positions)):
        try:
            if table := sidecar(recording, kind):
                channels = apply(channels, table, notes)
        except InputError as error:
            notes.append(f"The {kind} table was not used: {error}.")
    return replace(spec, channels=tuple(channels))


def _with_types(channels: list[RawChannel], path: Path, notes: list[str]) -> list[RawChannel]:
    table = read_small_table(path, "name")
    if table is None:
        raise InputError(f"{path} has no column called name")
    kinds, states = (
        table.texts(c) if c in table.columns else [""] * len(table.rows) for c in ("type", "status")
    )
    rows = dict(zip(map(name_key, table.texts("name")), zip(kinds, states, strict=True), strict=True))
    if unlisted := [c.label for c in channels if c.label and name_key(c.label) not in rows]:
        notes.append(f"{path.name} does not list {listed(unlisted)}, so their names and types decide.")
    described = []
    for channel in channels:
        kind, state = (cell.lower() for cell in rows.get(name_key(channel.label), ("", "")))
        if not is_missing(kind):
            was_bad = channel.type.startswith("bad") and state != "good"
            channel = replace(channel, type="bad " * was_bad + _TYPES.get(kind, kind), is_typed=True)
        described.append(replace(channel, type=f"bad {channel.type}") if state == "bad" else channel)
    return described


def _with_positions(channels: list[RawChannel], path: Path, notes: list[str]) -> list[RawChannel]:
    positions = read_montage(path, notes)
    electrodes = [c.label for c in channels if role_of(c) is Role.BRAIN and not has_meg_type(c)]
    if unplaced := [label for label in electrodes if name_key(label) not in positions]:
        notes.append(f"{path.name} has no position for {listed(unplaced)}.")
    return [replace(c, position=positions.get(name_key(c.label), c.position)) for c in channels]


def _up_to_bids_root(path: Path) -> list[Path]:
    folders = list(path.absolute().parents)[:4]
    depths = [n for n, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()]
    return folders[: depths[0] + 1] if depths else []

"""Results as strict JSON, and back."""

import dataclasses
import json
import math
from collections.abc import Mapping
from types import NoneType
from typing import Any

import numpy as np

from realtime_cpd.results import RHYTHM_MEASURES, AlphaPeak, Component, HopResult, Tag, TrainAverage
from realtime_cpd.signals import Channel, Signal

SCHEMA = 1
_COMPONENT_FIELDS = ("id", "label", "freq_hz", "recruited", "weight", "alpha_fraction")
_HARMONIC_FIELDS = ("harmonic", "freq_hz", "p_value", "amplitude", "snr_db", "phase")
TAG_FIELDS = ("stim_hz", "entrained", "p_value", "harmonic", "amplitude", "snr_db", "phase")

# The usual types come first, as `plain` sees some hundred values a hop.
_FLOATS, _EXACT, _SEQUENCES, _MAPPINGS = (
    (float, np.floating),
    (str, int, NoneType),
    (list, tuple),
    (dict, Mapping),
)
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def json_line(record: Mapping[str, Any]) -> bytes:
    return (_encode({"schema": SCHEMA, **record}) + "\n").encode()


def plain(value: Any) -> Any:
    """Dataclasses, arrays and numbers as JSON holds them: six digits, and null for what is not finite."""
    if isinstance(value, _FLOATS):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if isinstance(value, _EXACT):
        return value
    if isinstance(value, _SEQUENCES):
        return [plain(item) for item in value]
    if isinstance(value, _MAPPINGS):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return [plain(item) for item in value]


def window_record(result: HopResult) -> dict[str, Any]:
    """A line of windows.jsonl."""
    response = result.response
    record = {
        "stim_hz": result.stim_hz,
        "state": result.state,
        "p_value": result.p_value,
        "reliability": result.reliability,
        "residual": result.residual,
        "components": [_fields(component, *_COMPONENT_FIELDS) for component in result.components],
        "response": response and _fields(response, "freq_hz", "harmonic", "is_component"),
        "feedback": result.feedback,
        "bad_channels": result.bad_channels,
        "alpha_hz": result.alpha_hz,
        "intrinsic": [_fields(component, *_COMPONENT_FIELDS) for component in result.intrinsic],
        "harmonics": [_fields(harmonic, *_HARMONIC_FIELDS) for harmonic in result.harmonics],
        "rhythms": {name: _fields(rhythm, *RHYTHM_MEASURES) for name, rhythm in result.rhythms.items()},
        "tags": [tag_record(tag) for tag in result.tags],
    }
    return {"time": round(float(result.time), 6), **plain(record)}


def tag_record(tag: Tag) -> dict[str, Any]:
    """One stimulus's `TAG_FIELDS`. The measures are its leading harmonic's, in the first sensor type."""
    line = tag.leading
    measures = (
        (line.harmonic, next(iter(line.amplitude.values())), line.snr_db, line.phase) if line else [None] * 4
    )
    return dict(zip(TAG_FIELDS, (tag.stim_hz, tag.entrained, tag.p_value, *measures), strict=True))


def train_record(average: TrainAverage) -> dict[str, Any]:
    """A line of trains.jsonl."""
    return plain(average) | {"onset_s": round(float(average.onset_s), 6)}


def read_train(record: Mapping[str, Any]) -> TrainAverage:
    components = tuple(
        rebuild(Component, component, "spectrum", "maps", "time_courses")
        for component in record["components"]
    )
    arrays = ("freqs_hz", "times_s", "waveform", "waveform_times_s", "train_bins_hz", "train_bins")
    return rebuild(TrainAverage, {**record, "components": components}, *arrays)


def read_alpha(record: Mapping[str, Any]) -> AlphaPeak:
    return rebuild(AlphaPeak, {**record, "channels": tuple(record["channels"])}, "freqs_hz", "excess_db")


def read_signal(record: Mapping[str, Any]) -> Signal:
    channels = (
        rebuild(Channel, {**channel, "position": channel["position"] and tuple(channel["position"])})
        for channel in record["channels"]
    )
    return Signal(
        record["sfreq"],
        tuple(channels),
        tuple(record.get("eog", ())),
        record.get("reference", ""),
        record.get("mains_hz"),
    )


def rebuild(kind: Any, record: Mapping[str, Any], *arrays: str) -> Any:
    """The dataclass `kind`, whose fields named in `arrays` are arrays or mappings of them."""
    fields = {field.name: record[field.name] for field in dataclasses.fields(kind) if field.name in record}
    return kind(**{name: _array(value) if name in arrays else value for name, value in fields.items()})


def _array(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _array(item) for key, item in value.items()}
    return np.array(value, float)


def _fields(value: object, *names: str) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}

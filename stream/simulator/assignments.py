"""Reads traits and faults from text such as `alpha_uv=20` and `eeg.gaps=[[10, 0.5]]`."""

import dataclasses
import tomllib
from collections.abc import Iterable
from typing import Any, TypeVar

from realtime_cpd.errors import InputError
from realtime_cpd.validation import unknown_key_message, validate
from stream.simulator.faults import Faults
from stream.simulator.traits import Traits

_Built = TypeVar("_Built", Traits, Faults)


def parse_traits(assignments: Iterable[str]) -> Traits:
    return _build(Traits, dict(map(_split, assignments)))


def parse_conditions(assignments: Iterable[str]) -> dict[str, float]:
    """Each label with its factor on the response, from text such as `attended=1.3`."""
    gains = dict(map(_split, assignments))
    for label, gain in gains.items():
        if not (label.isprintable() and label and type(gain) in (int, float) and 0 <= gain <= 100):
            raise InputError(
                f"the condition {label!r} cannot have the gain {gain!r}: write it as attended=1.3"
            )
    return gains


def parse_faults(assignments: Iterable[str]) -> dict[str, Faults]:
    """A fault that names no stream is the EEG's."""
    by_stream: dict[str, dict[str, Any]] = {}
    for key, value in map(_split, assignments):
        part, _, name = key.rpartition(".")
        by_stream.setdefault(part or "eeg", {})[name] = value
    return {part: _build(Faults, values) for part, values in by_stream.items()}


def _split(assignment: str) -> tuple[str, Any]:
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"{assignment!r} gives no value: write NAME=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), text.strip()


def _build(kind: type[_Built], values: dict[str, Any]) -> _Built:
    names = {field.name: field.name for field in dataclasses.fields(kind)}
    if unknown := values.keys() - names.keys():
        raise InputError(unknown_key_message(min(unknown), names))
    return validate(kind, values)

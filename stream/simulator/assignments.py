"""Reads traits and faults from text such as `alpha_uv=20` and `eeg.gaps=[[10, 0.5]]`."""

import dataclasses
import tomllib
from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from realtime_cpd.errors import InputError
from stream.simulator.faults import Faults
from stream.simulator.traits import Traits

_Built = TypeVar("_Built", Traits, Faults)


def parse_traits(assignments: Iterable[str]) -> Traits:
    return _build(Traits, dict(map(_split, assignments)))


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
    names = [field.name for field in dataclasses.fields(kind)]
    if unknown := set(values) - set(names):
        raise InputError(f"{min(unknown)!r} is none of the {kind.__name__.lower()}: use {', '.join(names)}")
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(str(first["ctx"]["error"])) from None
        name = str(first["loc"][0])
        raise InputError(f"{name} cannot be {values[name]!r}: {first['msg'].lower()}") from None

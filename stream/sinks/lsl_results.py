"""Publishes the results as three LSL streams: markers, the same events as codes, and features."""

import json
import math
from collections.abc import Sequence

from realtime_cpd.results import RHYTHM_MEASURES, RHYTHM_NAMES, Component, HopResult
from realtime_cpd.schedule import MAX_TAGS
from stream.lsl.outlets import Outlet, code_spec, marker_spec
from stream.sinks.records import SCHEMA, TAG_FIELDS, plain, tag_record
from stream.source import RawChannel, StreamSpec

STATE_CODES = {"entrained": 1, "intrinsic": 2, "none": 3, "artifact": 4, "gap": 5}
LABEL_CODES = {"fundamental": 1, "harmonic": 2, "alpha": 3, "theta": 4, "other": 5}
END_CODE = 9
_N_COMPONENTS, _N_HARMONICS = 2, 3
_COMPONENT_FEATURES, _HARMONIC_FEATURES = ("freq_hz", "weight", "label"), ("amplitude", "snr_db", "phase")
FEATURES = (
    "entrained",
    "state",
    "stim_hz",
    "p_value",
    "response_hz",
    "entrainment",
    "alpha",
    "theta",
    "theta_alpha_ratio",
    "reliability",
    *(f"c{n + 1}_{name}" for n in range(_N_COMPONENTS) for name in _COMPONENT_FEATURES),
    *(f"h{n + 1}_{name}" for n in range(_N_HARMONICS) for name in _HARMONIC_FEATURES),
    *(f"intrinsic{n + 1}_{name}" for n in range(_N_COMPONENTS) for name in _COMPONENT_FEATURES),
    *(f"{rhythm}_{name}" for rhythm in RHYTHM_NAMES for name in RHYTHM_MEASURES),
    *(f"tag{n + 1}_{name}" for n in range(MAX_TAGS) for name in TAG_FIELDS),
)
_ABSENT_TAG = [float(name == "p_value") for name in TAG_FIELDS]


class ResultOutlets:
    """The streams appear at once, so that clients can connect before the first result."""

    def __init__(self, prefix: str, hop_s: float) -> None:
        self._markers = Outlet(marker_spec(f"{prefix}-markers"))
        self._codes = Outlet(code_spec(f"{prefix}-codes"), "int32")
        channels = tuple(RawChannel(name, "misc", "none") for name in FEATURES)
        self._features = Outlet(StreamSpec(f"{prefix}-features", "Features", 1 / hop_s, channels))
        self._announced: tuple[object, ...] | None = None
        self._last = (0.0, 0.0)

    def publish(self, result: HopResult, stamp: float) -> None:
        """`stamp` is the LSL time of the result's newest sample."""
        self._features.push_sample(feature_values(result), stamp)
        self._last = (result.time, stamp)
        if result.summary != self._announced:
            self._announced = result.summary
            fields = {
                "state": result.state,
                "stim_hz": result.stim_hz,
                "p_value": result.p_value,
                "response_hz": result.response.freq_hz if result.response else None,
                "tags": [tag_record(tag) for tag in result.tags],
            }
            self._announce("state", plain(fields), STATE_CODES[result.state])

    def close(self) -> None:
        """Says that the last state no longer holds."""
        if self._announced:
            self._announce(
                "end", {**dict.fromkeys(("state", "stim_hz", "p_value", "response_hz")), "tags": []}, END_CODE
            )
        for outlet in (self._markers, self._codes, self._features):
            outlet.close()

    def _announce(self, event: str, fields: dict[str, object], code: int) -> None:
        time_s, stamp = self._last
        marker = {"schema": SCHEMA, "event": event, "time": round(float(time_s), 6), **fields}
        self._markers.push_sample([json.dumps(marker, allow_nan=False)], stamp)
        self._codes.push_sample([code], stamp)


def feature_values(result: HopResult) -> list[float]:
    """In the order of `FEATURES`. What is absent is 0, or 1 for p: a NaN would poison a client's filters."""
    feedback = result.feedback
    values = [
        result.state == "entrained",
        STATE_CODES[result.state],
        result.stim_hz,
        1.0 if result.p_value is None else result.p_value,
        result.response.freq_hz if result.response else None,
        feedback.entrainment,
        feedback.alpha,
        feedback.theta,
        feedback.theta_alpha_ratio,
        result.reliability,
    ]
    values += _component_values(result.components)
    by_number = {harmonic.harmonic: harmonic for harmonic in result.harmonics}
    for found in map(by_number.get, range(1, _N_HARMONICS + 1)):
        values += [next(iter(found.amplitude.values())), found.snr_db, found.phase] if found else [None] * 3
    values += _component_values(result.intrinsic)
    values += [getattr(result.rhythms[rhythm], name) for rhythm in RHYTHM_NAMES for name in RHYTHM_MEASURES]
    for tag in result.tags[:MAX_TAGS]:
        values += (tag_record(tag) | {"p_value": 1.0 if tag.p_value is None else tag.p_value}).values()
    values += _ABSENT_TAG * (MAX_TAGS - len(result.tags))
    return [float(value) if value is not None and math.isfinite(value) else 0.0 for value in values]


def _component_values(components: Sequence[Component]) -> list[float | None]:
    values: list[float | None] = []
    for component in components[:_N_COMPONENTS]:
        values += [component.freq_hz, component.weight, LABEL_CODES[component.label]]
    return values + [None] * (_N_COMPONENTS * len(_COMPONENT_FEATURES) - len(values))

"""Lets the simulated participant see the stimuli that another program announces on a marker stream."""

import json
import math
import queue
import socket
import threading
from typing import Any

from stream.lsl.library import load_pylsl
from stream.simulator.participant import Participant

EYES_CLOSED_GAIN = 3.0
_POLL_S = 0.02
_CONNECT_S = 2.0


class MarkerFollower:
    """Finds the stream called `name` whenever it appears, without ever holding up its caller."""

    def __init__(self, name: str, participant: Participant) -> None:
        self.is_connected = False
        self._name = name
        self._participant = participant
        self._eyes_open_uv = participant.traits.alpha_uv
        self._markers: queue.SimpleQueue[tuple[float, str]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def apply_markers(self, origin_s: float) -> None:
        while not self._markers.empty():
            stamp, text = self._markers.get()
            obey(self._participant, text, stamp - origin_s, self._eyes_open_uv)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CONNECT_S)

    def _listen(self) -> None:
        pylsl = load_pylsl()
        resolver, ended = pylsl.ContinuousResolver(), set()
        while not self._closing.wait(_POLL_S):
            found = [
                info for info in resolver.results() if info.name() == self._name and info.uid() not in ended
            ]
            try:
                if found:
                    self._read(pylsl.StreamInlet(found[0], recover=False), found[0].hostname())
                    ended.add(found[0].uid())
                    self.is_connected = False
            except (pylsl.util.LostError, pylsl.util.TimeoutError, UnicodeDecodeError):
                self.is_connected = False

    def _read(self, inlet: Any, hostname: str) -> None:
        """Hangs up at `stream_end`, as liblsl logs an error when a stream goes away under its reader."""
        inlet.open_stream(_CONNECT_S)
        self.is_connected = True
        is_remote = hostname != socket.gethostname()
        while not self._closing.is_set():
            values, stamp = inlet.pull_sample(_POLL_S)
            if values:
                offset_s = inlet.time_correction(_CONNECT_S) if is_remote else 0.0
                self._markers.put((stamp + offset_s, str(values[0])))
                if _fields(str(values[0])).get("event") == "stream_end":
                    inlet.close_stream()
                    return


def obey(participant: Participant, marker: str, time_s: float, eyes_open_uv: float) -> None:
    """Act on `stim_on` (with any `phase` in radians and `contrast`), `stim_off`, `learnt`, and any `eyes`."""
    fields = _fields(marker)
    if fields.get("eyes") in ("open", "closed"):
        participant.set_alpha(eyes_open_uv * (EYES_CLOSED_GAIN if fields["eyes"] == "closed" else 1))
    if fields.get("event") == "learnt":
        participant.set_learnt_gains(
            *(_number(fields.get(key)) or 1.0 for key in ("alpha_gain", "theta_gain"))
        )
    phase, duration_s = (_number(fields.get(key)) for key in ("phase", "duration"))
    named = fields.get("stim_hz")
    tags_hz = [hz for hz in map(_number, named if isinstance(named, list) else [named]) if hz and hz > 0]
    if fields.get("event") == "stim_on":
        duration_s = None if duration_s is None else max(duration_s, 0.0)
        contrast = _number(fields.get("contrast")) or 1.0
        for tag, stim_hz in enumerate(tags_hz):
            participant.set_stimulus(
                stim_hz, phase or 0.0, onset_s=time_s, duration_s=duration_s, contrast=contrast, joins=tag > 0
            )
    elif fields.get("event") == "stim_off":
        participant.set_stimulus(None, onset_s=time_s)


def _fields(marker: str) -> dict[str, Any]:
    try:
        fields = json.loads(marker)
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None

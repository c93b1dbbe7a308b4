"""Sends the features as Open Sound Control, for Max, Pure Data, Unity and the like."""

import re
import socket
from collections.abc import Mapping

from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import OscMessageBuilder

from realtime_cpd.errors import InputError
from realtime_cpd.results import HopResult, QuickFeedback
from realtime_cpd.schedule import MAX_TAGS
from stream.sinks.lsl_feedback import feedback_channels, feedback_values
from stream.sinks.lsl_results import FEATURES, feature_values
from stream.sinks.records import TAG_FIELDS
from stream.text.warning_log import WarningLog

_LARGEST_FLOAT32 = 3.4e38


class OscSender:
    """One UDP bundle a hop, with a message `/PREFIX/NAME` of one float for each feature. It never waits.

    `unbundled` sends the same messages one by one, for receivers that take no bundles.
    """

    def __init__(self, target: str, prefix: str, unbundled: bool = False) -> None:
        self._target, self._unbundled = target, unbundled
        self._root = "/" + re.sub(r"[^A-Za-z0-9_.-]", "_", prefix)  # OSC reserves most other characters.
        self._warnings, self._n_tags = WarningLog(), 1
        host, _, port = target.rpartition(":")
        try:
            # Looked up once, and as IPv4: "localhost" may mean ::1 first, where few receivers listen.
            self._address = (socket.gethostbyname(host), int(port))
        except (OSError, UnicodeError):
            raise InputError(
                f"--osc: no computer is known as {host}. Check the name, or give its address"
            ) from None
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def publish(self, result: HopResult) -> None:
        """The features of tags that the run has not had so far are left out, which keeps the bundle small."""
        self._n_tags = min(MAX_TAGS, max(self._n_tags, len(result.tags)))
        names = FEATURES[: len(FEATURES) - (MAX_TAGS - self._n_tags) * len(TAG_FIELDS)]
        self._send({"time": result.time, **dict(zip(names, feature_values(result), strict=False))})

    def publish_feedback(self, quick: QuickFeedback) -> None:
        names = (f"feedback/{name}" for name in ("time", *feedback_channels(len(quick.feedback.bands))))
        self._send(dict(zip(names, (quick.time, *feedback_values(quick)), strict=True)))

    def take_warnings(self) -> list[str]:
        return self._warnings.take()

    def close(self) -> None:
        """Says that the last values no longer hold."""
        with self._socket:
            self._send({"end": 1.0})

    def _send(self, values: Mapping[str, float]) -> None:
        bundle, messages = OscBundleBuilder(IMMEDIATELY), []
        for name, value in values.items():
            message = OscMessageBuilder(f"{self._root}/{name}")
            message.add_arg(max(-_LARGEST_FLOAT32, min(value, _LARGEST_FLOAT32)), message.ARG_TYPE_FLOAT)
            messages.append(message.build())
            bundle.add_content(messages[-1])
        try:
            for packet in messages if self._unbundled else [bundle.build()]:
                self._socket.sendto(packet.dgram, self._address)
        except OSError as error:
            self._warnings.warn(f"OSC cannot reach {self._target} ({error.strerror}). Check the network.")

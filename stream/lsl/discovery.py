"""Finds the streams in reach."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from realtime_cpd.errors import InputError
from stream.lsl.library import load_pylsl
from stream.parsing.stream_xml import spec_from_xml
from stream.source import RESULT_STREAM_KINDS, StreamSpec

CONNECT_S = 2.0
FORGET_S = 3.0


@dataclass(frozen=True, eq=False)
class ResolvedStream:
    """An outlet. `uid` is new each time that its sender starts. `info` is pylsl's, to connect with."""

    spec: StreamSpec
    uid: str
    hostname: str
    info: Any


class Discovery:
    """Asks for all streams and sorts them out here: a query stops at its first match and trips on quotes.

    `unreachable` names the streams that answered the search but gave no usable description.
    """

    def __init__(self) -> None:
        self.unreachable: list[str] = []
        self._resolver = load_pylsl().ContinuousResolver(forget_after=FORGET_S)
        self._described: dict[str, ResolvedStream] = {}

    def look(self) -> list[ResolvedStream]:
        """The streams now in reach, in an order that does not depend on who answered first."""
        infos = {info.uid(): info for info in self._resolver.results()}
        new = [info for uid, info in infos.items() if uid not in self._described]
        with ThreadPoolExecutor(16) as pool:  # A firewall makes each of them wait.
            described = list(pool.map(_describe, new))
        self.unreachable = [info.name() for info, found in zip(new, described, strict=True) if not found]
        known = [*self._described.values(), *filter(None, described)]
        self._described = {found.uid: found for found in known if found.uid in infos}
        return _in_order(list(self._described.values()))


def find_streams(wait_s: float) -> tuple[list[ResolvedStream], list[str]]:
    """The streams that answer within this time, and the names of those that cannot be read."""
    discovery = Discovery()
    time.sleep(wait_s)
    return discovery.look(), discovery.unreachable


def list_streams(wait_s: float = 1.5) -> list[StreamSpec]:
    return [found.spec for found in find_streams(wait_s)[0]]


def lsl_errors() -> tuple[type[Exception], ...]:
    """What pylsl raises when a sender is gone or does not answer."""
    util = load_pylsl().util
    return util.LostError, util.TimeoutError, util.InternalError


def _describe(info: Any) -> ResolvedStream | None:
    unreadable: tuple[type[Exception], ...] = (*lsl_errors(), InputError, UnicodeError)
    try:
        xml = load_pylsl().StreamInlet(info, recover=False).info(CONNECT_S).as_xml()
        return ResolvedStream(
            dataclasses.replace(spec_from_xml(xml), xml=xml), info.uid(), info.hostname(), info
        )
    except unreadable:
        return None


def _in_order(streams: list[ResolvedStream]) -> list[ResolvedStream]:
    """Our own results come last, so that the numbers of `rtcpd streams` hold once a run has added them."""
    ours = {
        found.spec.name.removesuffix("codes") + kind
        for found in streams
        if found.spec.name.endswith("-codes")
        for kind in RESULT_STREAM_KINDS
    }
    return sorted(
        streams, key=lambda f: (f.spec.name in ours, f.spec.name, f.spec.source_id, f.hostname, f.uid)
    )

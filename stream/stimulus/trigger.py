"""Turns a trigger or photodiode channel into codes and flashes, the same for any chunking."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from stream.stimulus.analog import Brightness, LevelReader, Photodiode

_CODE_BITS = 0xFFFF  # BioSemi reports its battery and speed in the bits above
LOW_BYTE = 0xFF
# The lines of a port do not switch at once. A value this brief may lie on the way to another.
_TRANSITION_S, _MAX_UNSETTLED = 0.0025, 64
_ANALOG_CHANGES = 8  # no code changes on so many samples in a row


@dataclass(frozen=True)
class Edge:
    """The channel took the value `code` (0 is its resting level), or a photodiode lit up (None).

    `code` leaves out the upper lines where they were high already, and `whole_code` includes them.
    A level that rises or falls has the code 1 or 0, and a fall tells the `height` that it had.
    `is_bright` says that the channel swings far more than it does in the dark.
    """

    time_s: float
    code: int | None
    whole_code: int = 0
    is_high_bits_only: bool = False
    is_from_rest: bool = False
    is_level: bool = False
    height: float = 0.0
    is_bright: bool = False


class TriggerDecoder:
    """Reads codes until the channel shows itself to be analog, and light from then on.

    With `reads_levels` the channel is only ever high or low, whatever its values and its noise.
    """

    def __init__(self, reads_levels: bool = False) -> None:
        self._recent = np.empty(0)
        self._codes = _CodeReader()
        self._levels = LevelReader() if reads_levels else None
        self._photodiode: Photodiode | None = None
        self._brightness = Brightness()

    def edges(self, times: np.ndarray, samples: np.ndarray) -> list[Edge]:
        values = np.asarray(samples, dtype=float).reshape(len(times))
        usable = np.abs(values) < 2**53
        times, values = times[usable], values[usable]
        if not len(values):
            return []
        if self._levels:
            changes = self._levels.changes(times, values)
            return [Edge(time_s, int(is_high), is_level=True, height=h) for time_s, is_high, h in changes]
        is_bright = self._brightness.of(times, values)
        return [
            replace(edge, is_bright=bool(is_bright[times.searchsorted(edge.time_s)]))
            for edge in self._codes_and_flashes(times, values)
        ]

    def _codes_and_flashes(self, times: np.ndarray, values: np.ndarray) -> list[Edge]:
        edges: list[Edge] = []
        if self._photodiode is None:
            n_digital = self._count_digital(values)
            edges = self._codes.edges(times[:n_digital], values[:n_digital])
            self._recent = np.concatenate([self._recent, values[:n_digital]])[-_ANALOG_CHANGES:]
            times, values = times[n_digital:], values[n_digital:]
            if len(values):
                self._photodiode = Photodiode(self._recent[-1] if len(self._recent) else values[0])
        if self._photodiode is not None and len(values):
            edges += [Edge(time_s, None) for time_s in self._photodiode.flashes(times, values)]
        return edges

    def _count_digital(self, values: np.ndarray) -> int:
        """How many samples come before the first sign of an analog signal."""
        joined = np.concatenate([self._recent, values])
        changed = np.diff(joined, prepend=joined[0]) != 0
        same_code = np.diff(np.round(joined), prepend=np.round(joined[0])) == 0
        restless = np.convolve(changed, np.ones(_ANALOG_CHANGES))[: len(joined)] == _ANALOG_CHANGES
        analog = restless | (changed & (same_code | (np.abs(joined - np.round(joined)) > 0.1)))
        found = np.flatnonzero(analog[len(self._recent) :])
        return int(found[0]) if len(found) else len(values)


class _CodeReader:
    """Finds the changes of a digital channel. A new value is held back until it has proved to be stable."""

    def __init__(self) -> None:
        self._resting: int | None = None
        self._stable = self._reported = self._last = 0
        self._unsettled: list[tuple[float, int]] = []

    def edges(self, times: np.ndarray, values: np.ndarray) -> list[Edge]:
        if not len(values):
            return []
        codes = np.round(values).astype(np.int64) & _CODE_BITS
        if self._resting is None:  # ports with pull-up resistors rest at 255
            self._resting = self._stable = self._reported = self._last = int(codes[0])
        changes = np.flatnonzero(np.diff(codes, prepend=self._last)).tolist()
        self._last = int(codes[-1])
        edges = []
        for start, stop in itertools.pairwise([0, *changes, len(codes)]):
            if start == stop:
                continue
            if start or changes[:1] == [0]:
                self._unsettled.append((float(times[start]), int(codes[start])))
            held_s = times[stop - 1] - self._unsettled[-1][0] if self._unsettled else 0.0
            if held_s >= _TRANSITION_S or len(self._unsettled) > _MAX_UNSETTLED:
                edges += self._settle()
        return edges

    def _settle(self) -> list[Edge]:
        """The newest value is stable. Brief ones on the way to it are dropped."""
        (times_s, codes), before = zip(*self._unsettled, strict=True), self._stable
        self._stable, self._unsettled = codes[-1], []
        levels, lengths_s = [before, *codes], [0.0, *np.diff(times_s), 0.0]
        edges = []
        for i, (time_s, code) in enumerate(zip(times_s, codes, strict=True), start=1):
            is_transient = i < len(codes) and (
                _is_between(code, before, codes[-1])
                or (  # on the flank of a pulse that is itself brief
                    1.5 * lengths_s[i] < max(lengths_s[i - 1], lengths_s[i + 1])
                    and _is_between(code, levels[i - 1], levels[i + 1])
                )
            )
            if not is_transient and code != self._reported:
                edges.append(self._edge(time_s, code))
        return edges

    def _edge(self, time_s: float, whole: int) -> Edge:
        previous, self._reported = self._reported, whole
        is_from_rest = previous == self._resting
        code, resting = whole, self._resting or 0
        if whole > LOW_BYTE and whole >> 8 == previous >> 8:
            code, resting = whole & LOW_BYTE, resting & LOW_BYTE
        if whole & resting == resting and code ^ resting < resting & -resting:  # upper lines rest high
            code ^= resting
        if code == 0 and (whole == 0 or whole >> 8 == (self._resting or 0) >> 8):
            self._resting = whole  # the recording began during a code
        is_high_bits_only = (whole ^ previous) & LOW_BYTE == 0
        return Edge(
            time_s,
            0 if whole == self._resting else code,
            whole,
            is_high_bits_only,
            is_from_rest and code != 0,
        )


def _is_between(code: int, before: int, after: int) -> bool:
    """Whether some lines have switched and others not yet, or a filter has smeared the step."""
    is_partly_switched = code & ~(before | after) == 0 and before & after & ~code == 0
    return before != after and (is_partly_switched or min(before, after) < code < max(before, after))

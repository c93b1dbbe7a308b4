"""Turns a trigger or photodiode channel into codes and flashes, the same for any chunking."""

from collections import deque
from dataclasses import dataclass

import numpy as np

_CODE_BITS = 0xFFFF  # BioSemi reports its battery and speed in the bits above
_ANALOG_CHANGES = 8  # no code changes on so many samples in a row
_RANGE_BLOCK_S = 5.0
_LOW, _HIGH = 0.3, 0.7


@dataclass(frozen=True)
class Edge:
    """The channel took the value `code` (0 is its resting level), or a photodiode lit up (None)."""

    time_s: float
    code: int | None


class TriggerDecoder:
    """Reads codes until the channel shows itself to be analog, and light from then on."""

    def __init__(self) -> None:
        self._recent = np.empty(0)
        self._resting: int | None = None
        self._photodiode: _Photodiode | None = None

    def edges(self, times: np.ndarray, samples: np.ndarray) -> list[Edge]:
        values = np.asarray(samples, dtype=float).reshape(len(times))
        usable = np.abs(values) < 2**53
        times, values = times[usable], values[usable]
        edges: list[Edge] = []
        if self._photodiode is None and len(values):
            n_digital = self._count_digital(values)
            edges = self._codes(times[:n_digital], values[:n_digital])
            times, values = times[n_digital:], values[n_digital:]
            if len(values):
                self._photodiode = _Photodiode(self._recent[-1] if len(self._recent) else values[0])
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

    def _codes(self, times: np.ndarray, values: np.ndarray) -> list[Edge]:
        if not len(values):
            return []
        joined = np.concatenate([self._recent[-1:] if len(self._recent) else values[:1], values])
        codes = np.round(joined).astype(np.int64) & _CODE_BITS
        self._recent = np.concatenate([self._recent, values])[-_ANALOG_CHANGES:]
        if self._resting is None:
            self._resting = int(codes[0])  # ports with pull-up resistors rest at 255
        edges = []
        for i in np.flatnonzero(np.diff(codes)):
            code = int(codes[i + 1])
            if code == 0:
                self._resting = 0
            edges.append(Edge(float(times[i]), 0 if code == self._resting else code))
        return edges


class _Photodiode:
    """A Schmitt trigger within the range of the last 10 to 15 s."""

    def __init__(self, first: float) -> None:
        self._ranges = deque([(first, first)], maxlen=3)
        self._block: float | None = None
        self._is_lit = False
        self._n_samples = self._n_between = 0

    def flashes(self, times: np.ndarray, values: np.ndarray) -> list[float]:
        level = self._level(times, values)
        between = (level > _LOW) & (level < _HIGH)
        decided = np.flatnonzero(~between)
        lit = np.concatenate([[self._is_lit], level[decided] >= _HIGH])
        self._is_lit = bool(lit[-1])
        flashes, start = [], 0
        for rise in decided[lit[1:] & ~lit[:-1]]:
            # Light is mostly near one end of its range, and the noise of a dark sensor near the middle.
            if self._n_between + between[start:rise].sum() <= 0.5 * (self._n_samples + rise - start):
                flashes.append(float(times[rise]))
            start, self._n_samples, self._n_between = rise, 0, 0
        self._n_samples += len(values) - start
        self._n_between += int(between[start:].sum())
        return flashes

    def _level(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each value between 0, the lowest of late, and 1, the highest."""
        blocks = times // _RANGE_BLOCK_S
        levels = []
        for part in np.split(np.arange(len(values)), np.flatnonzero(np.diff(blocks)) + 1):
            if blocks[part[0]] != self._block:
                self._block = blocks[part[0]]
                self._ranges.append((np.inf, -np.inf))
            x = values[part]
            low = np.minimum(np.minimum.accumulate(x), min(low for low, _ in self._ranges))
            high = np.maximum(np.maximum.accumulate(x), max(high for _, high in self._ranges))
            self._ranges[-1] = (min(self._ranges[-1][0], x.min()), max(self._ranges[-1][1], x.max()))
            levels.append((x - low) / np.maximum(high - low, np.finfo(float).tiny))
        return np.concatenate(levels)

"""Reads an analog channel as flashes of light or as a level, the same for any chunking."""

from collections import deque

import numpy as np

_RANGE_BLOCK_S, _BRIGHTNESS_BLOCK_S = 5.0, 0.25
_LOW, _HIGH = 0.3, 0.7
_DAWN_RATIO = 4.0
# A backlight that is pulsed at 200 Hz or more is dark for less than this, and flicker at 85 Hz for longer.
_SHORTEST_DARK_S = 0.0055
# In standard deviations of all samples before it. Noise and hum never get so far.
_FIRST_STEP, _SAMPLES_OF_NOISE = 12.0, 32


class Photodiode:
    """A Schmitt trigger within the range of the last 10 to 15 s."""

    def __init__(self, first: float) -> None:
        self._ranges = deque([(first, first)], maxlen=3)
        self._block: float | None = None
        self._is_lit, self._lit_s, self._span = False, -np.inf, 0.0
        self._n_samples = self._n_between = 0

    def flashes(self, times: np.ndarray, values: np.ndarray) -> list[float]:
        level, spans = self._level(times, values)
        # After darkness the range is that of the noise, and says nothing about the light that now widens it.
        is_dawn = (spans > _DAWN_RATIO * np.r_[self._span, spans[:-1]]) & (level >= _HIGH)
        self._span = spans[-1]
        between = (level > _LOW) & (level < _HIGH)
        decided = np.flatnonzero(~between)
        lit = np.concatenate([[self._is_lit], level[decided] >= _HIGH])
        self._is_lit = bool(lit[-1])
        lit_s = np.maximum.accumulate(np.r_[self._lit_s, np.where(level >= _HIGH, times, -np.inf)])
        self._lit_s = lit_s[-1]
        rises = decided[lit[1:] & ~lit[:-1]]
        flashes, start = [], 0
        rises = rises[times[rises] - lit_s[rises] > _SHORTEST_DARK_S]
        for rise in np.union1d(rises, np.flatnonzero(is_dawn)):
            # Light is mostly near one end of its range, and the noise of a dark sensor near the middle.
            n_between = self._n_between + between[start:rise].sum()
            if is_dawn[rise] or n_between <= 0.5 * (self._n_samples + rise - start):
                flashes.append(float(times[rise]))
            start, self._n_samples, self._n_between = rise, 0, 0
        self._n_samples += len(values) - start
        self._n_between += int(between[start:].sum())
        return flashes

    def _level(self, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each value between 0, the lowest of late, and 1, the highest; and the width of that range."""
        blocks = times // _RANGE_BLOCK_S
        levels, spans = [], []
        for part in np.split(np.arange(len(values)), np.flatnonzero(np.diff(blocks)) + 1):
            if blocks[part[0]] != self._block:
                self._block = blocks[part[0]]
                self._ranges.append((np.inf, -np.inf))
            x = values[part]
            low = np.minimum(np.minimum.accumulate(x), min(low for low, _ in self._ranges))
            high = np.maximum(np.maximum.accumulate(x), max(high for _, high in self._ranges))
            self._ranges[-1] = (min(self._ranges[-1][0], x.min()), max(self._ranges[-1][1], x.max()))
            spans.append(high - low)
            levels.append((x - low) / np.maximum(spans[-1], np.finfo(float).tiny))
        return np.concatenate(levels), np.concatenate(spans)


class Brightness:
    """Tells light from the hum that a dark sensor picks up, by the range of values in each quarter second."""

    def __init__(self) -> None:
        self._block: float | None = None
        self._low, self._high = np.inf, -np.inf
        self._narrowest, self._widest = np.inf, 0.0
        self._is_whole = self._is_bright = False

    def of(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each sample: whether the block before its own ranged far wider than the quietest so far."""
        blocks, is_bright = times // _BRIGHTNESS_BLOCK_S, np.empty(len(times), bool)
        for part in np.split(np.arange(len(values)), np.flatnonzero(np.diff(blocks)) + 1):
            if blocks[part[0]] != self._block:
                self._end_block()
                self._is_whole, self._block = self._block is not None, blocks[part[0]]
            self._low, self._high = min(self._low, values[part].min()), max(self._high, values[part].max())
            is_bright[part] = self._is_bright
        return is_bright

    def _end_block(self) -> None:
        span, self._low, self._high = self._high - self._low, np.inf, -np.inf
        if self._is_whole:
            self._narrowest, self._widest = min(self._narrowest, span), max(self._widest, span)
            self._is_bright = span > max(_DAWN_RATIO * self._narrowest, self._widest / _DAWN_RATIO)


class LevelReader:
    """A Schmitt trigger within the range of all samples so far, once a first step has left the noise."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._sums = np.zeros(3)  # of 1, x and x squared, where x is a sample less the first
        self._low = self._high = self._peak = 0.0
        self._is_high: bool | None = None

    def changes(self, times: np.ndarray, values: np.ndarray) -> list[tuple[float, bool, float]]:
        """The time of each change, whether the level is then high, and for a fall how high it had been."""
        self._first = float(values[0]) if self._first is None else self._first
        x = values - self._first
        low, high = (
            np.minimum.accumulate(np.minimum(x, self._low)),
            np.maximum.accumulate(np.maximum(x, self._high)),
        )
        self._low, self._high, start = float(low[-1]), float(high[-1]), 0
        if self._is_high is None:
            if (found := self._first_step(x)) is None:
                return []
            start, self._is_high = found, False
        level = (x - low) / np.maximum(high - low, np.finfo(float).tiny)
        decided = start + np.flatnonzero((level[start:] <= _LOW) | (level[start:] >= _HIGH))
        changes = []
        for at in decided[np.diff(level[decided] >= _HIGH, prepend=self._is_high)]:
            height = float(x[start:at].max(initial=self._peak) - low[at]) if self._is_high else 0.0
            self._is_high, self._peak, start = not self._is_high, -np.inf, at
            changes.append((float(times[at]), self._is_high, height))
        self._peak = float(x[start:].max(initial=self._peak))
        return changes

    def _first_step(self, x: np.ndarray) -> int | None:
        sums = np.cumsum(np.vstack([self._sums, x[:, None] ** np.arange(3)]), axis=0)
        self._sums, n = sums[-1], np.maximum(sums[:-1, 0], 1)
        mean = sums[:-1, 1] / n
        is_step = (x - mean) ** 2 > _FIRST_STEP**2 * np.maximum(sums[:-1, 2] / n - mean**2, 0)
        return next(map(int, np.flatnonzero(is_step & (n >= _SAMPLES_OF_NOISE))), None)

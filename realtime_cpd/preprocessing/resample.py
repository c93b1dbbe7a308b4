"""Causal anti-alias filtering of one signal onto the grid, by the samples' own times."""

import math
from collections import deque

import numpy as np

from realtime_cpd.jit import inlined, kernel
from realtime_cpd.preprocessing.faults import MAX_BRIDGE_S, FaultFinder
from realtime_cpd.preprocessing.grid import GRID_SFREQ

_KAISER_BETA = 6.0
_TABLE_SIZE = 2049
_ROUNDING_S = 1e-7


def filter_delay_s(lowest_sfreq: float) -> float:
    """Half the filter's length. All signals share it, so that they stay aligned."""
    return max(0.05, 5 / lowest_sfreq)


class Resampler:
    """Grid sample k uses no sample later than k / GRID_SFREQ, and shows the signal `delay_s` before that.

    `known_until` is the first grid index that can still change, or None before anything is known.
    """

    def __init__(self, n_channels: int, sfreq: float, delay_s: float) -> None:
        self._delay_s = delay_s
        self._faults = FaultFinder(n_channels, float(sfreq), 2 * delay_s)
        self._n_held = 0  # The newest samples are the first so many rows.
        self._times = np.empty(0)
        self._samples = np.empty((0, n_channels))
        self._codes = np.empty((0, n_channels), np.uint8)
        self._ready: deque[tuple[int, np.ndarray, np.ndarray]] = deque()
        self.known_until: int | None = None
        self.sfreq = sfreq
        lags_s = np.linspace(-self._delay_s, self._delay_s, _TABLE_SIZE)
        self._table = np.sinc(min(sfreq, GRID_SFREQ) * lags_s) * np.kaiser(_TABLE_SIZE, _KAISER_BETA)

    @property
    def first_ready(self) -> int | None:
        return self._ready[0][0] if self._ready else None

    def mark_absent(self, until_s: float) -> None:
        self._know_until(_index_after(until_s))

    def push(self, samples: np.ndarray, times: np.ndarray) -> None:
        """Of `samples` (time, channel), those that are no later than an earlier one are dropped."""
        previous_s = self._times.item(self._n_held - 1) if self._n_held else -math.inf
        shortest_s, longest_s = _step_range(times, previous_s)
        if not shortest_s > 0:
            latest = np.fmax.accumulate(np.concatenate(((previous_s,), times[:-1])))
            if (is_new := times > latest).any():
                self.push(samples[is_new], times[is_new])
            return
        if longest_s <= 1.5 / self.sfreq:
            rows = self._hold(samples, times)
            self._faults.mend(self._samples[rows], self._codes[rows])
            self._filter_held()
            return
        samples, codes = np.array(samples, float, order="C"), np.empty(samples.shape, np.uint8)
        self._faults.mend(samples, codes)
        start, steps = 0, np.diff(times, prepend=previous_s)
        for jump in np.flatnonzero(steps > 1.5 / self.sfreq).tolist():
            self._append(samples[start:jump], times[start:jump], codes[start:jump])
            self._cross_jump(samples[jump], times[jump], codes[jump], steps[jump])
            start = jump
        self._append(samples[start:], times[start:], codes[start:])

    def take(self, start: int, samples: np.ndarray, codes: np.ndarray) -> None:
        """Write the grid samples from index `start` on, and forget them. Rows without data are left."""
        stop = start + len(samples)
        self.peek(start, samples, codes)
        while self._ready and self._ready[0][0] + len(self._ready[0][1]) <= stop:
            self._ready.popleft()

    def peek(self, start: int, samples: np.ndarray, codes: np.ndarray) -> None:
        """Write the same as `take`, but keep the samples."""
        stop = start + len(samples)
        for first, ready_samples, ready_codes in self._ready:
            if first >= stop:
                break
            low, high = max(first, start), min(first + len(ready_samples), stop)
            if low < high:
                samples[low - start : high - start] = ready_samples[low - first : high - first]
                codes[low - start : high - start] = ready_codes[low - first : high - first]

    def _cross_jump(self, sample: np.ndarray, time_s: float, code: np.ndarray, step_s: float) -> None:
        if step_s <= MAX_BRIDGE_S + 1.5 / self.sfreq:
            share = np.linspace(0, 1, max(2, round(step_s * self.sfreq)) + 1)[1:-1]
            last, last_s = self._samples[self._n_held - 1], self._times[self._n_held - 1]
            bridge = last + share[:, None] * (sample - last)
            self._append(bridge, last_s + share * step_s, np.tile(code, (len(share), 1)))
            return
        # A new stretch starts as if its first value had always been there.
        self._n_held = n_held = math.ceil(2 * self._delay_s * self.sfreq)
        self._times = time_s - np.arange(n_held, 0, -1) / self.sfreq
        self._samples, self._codes = np.tile(sample, (n_held, 1)), np.tile(code, (n_held, 1))
        self._know_until(math.ceil((time_s - _ROUNDING_S) * GRID_SFREQ))

    def _append(self, samples: np.ndarray, times: np.ndarray, codes: np.ndarray) -> None:
        if len(times):
            rows = self._hold(samples, times)
            self._codes[rows] = codes
            self._filter_held()

    def _hold(self, samples: np.ndarray, times: np.ndarray) -> slice:
        if self._n_held + len(times) > len(self._times):
            self._make_room(len(times))
        rows = slice(self._n_held, self._n_held + len(times))
        self._samples[rows], self._times[rows], self._n_held = samples, times, rows.stop
        return rows

    def _filter_held(self) -> None:
        assert self.known_until is not None
        first, stop = self.known_until, _index_after(self._times.item(self._n_held - 1))
        if first < stop:
            shape = stop - first, self._samples.shape[1]
            samples, codes, taps = np.empty(shape), np.empty(shape, np.uint8), np.empty(self._n_held)
            held = self._samples, self._times, self._codes
            _filter_onto_grid(*held, self._table, self._delay_s, first, taps, samples, codes)
            self._ready.append((first, samples, codes))
            self.known_until = stop

    def _make_room(self, n_new: int) -> None:
        """Keep the samples that the filter still reaches. The arrays stay if they can, and so stay cached."""
        times = self._times[: self._n_held]
        kept = slice(int(times.searchsorted(times[-1] - 2 * self._delay_s)), self._n_held)
        moved: list[np.ndarray] = []
        self._n_held = kept.stop - kept.start
        n_rows, n_spare = self._n_held + n_new, 2 * self._n_held
        is_fit = n_rows <= len(self._times) <= 2 * (n_rows + n_spare)
        for old in (self._samples, self._times, self._codes):
            moved.append(old if is_fit else np.empty((n_rows + n_spare, *old.shape[1:]), old.dtype))
            moved[-1][: self._n_held] = old[kept]
        self._samples, self._times, self._codes = moved

    def _know_until(self, index: int) -> None:
        self.known_until = index if self.known_until is None else max(self.known_until, index)


def _index_after(time_s: float) -> int:
    return math.floor((time_s + _ROUNDING_S) * GRID_SFREQ) + 1


@kernel("f8[1], f8")
def _step_range(times: np.ndarray, previous_s: float) -> tuple[float, float]:
    shortest = longest = times[0] - previous_s
    for n in range(1, len(times)):
        shortest, longest = min(shortest, times[n] - times[n - 1]), max(longest, times[n] - times[n - 1])
    return shortest, longest


@kernel("f8[2], f8[1], u1[2], f8[1], f8, i8, f8[1], f8[2], u1[2]")
def _filter_onto_grid(
    samples: np.ndarray,
    times: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    delay_s: float,
    first: int,
    taps: np.ndarray,
    grid_samples: np.ndarray,
    grid_codes: np.ndarray,
) -> None:
    """From grid index `first` on. `taps` is scratch, and as long as the samples that count."""
    n_channels, oldest, end = samples.shape[1], 0, 0
    for row in range(len(grid_samples)):
        now_s = (first + row) / GRID_SFREQ
        while times[oldest] < now_s - 2 * delay_s + _ROUNDING_S:
            oldest += 1
        while end < len(taps) and times[end] <= now_s + _ROUNDING_S:
            end += 1
        total = _fill_taps(taps, times[oldest:end], now_s, table, (len(table) - 1) / (2 * delay_s))
        _add_weighted(grid_samples[row], taps, samples[oldest:end])
        # Taps that sum to exactly one keep a huge electrode offset from turning into ripple.
        for c in range(n_channels):
            grid_samples[row, c] /= total
            grid_codes[row, c] = codes[end - 1, c]


@inlined
def _fill_taps(taps: np.ndarray, times: np.ndarray, now_s: float, table: np.ndarray, per_s: float) -> float:
    total = 0.0
    for n in range(len(times)):
        place = abs(now_s - times[n]) * per_s
        below = np.uint32(place)
        taps[n] = table[below] + (place - below) * (table[below + np.uint32(1)] - table[below])
        total += taps[n]
    return total


@inlined
def _add_weighted(total: np.ndarray, taps: np.ndarray, rows: np.ndarray) -> None:
    """Eight rows in a pass, so that the total is stored less often."""
    n_passes = len(rows) // 8
    for c in range(len(total)):
        total[c] = 0
    for start in range(0, 8 * n_passes, 8):
        t, r = taps[start:], rows[start:]
        weights = t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]
        for c in range(len(total)):
            part = 0.0
            for n in range(8):
                part += weights[n] * r[n, c]
            total[c] += part
    for n in range(8 * n_passes, len(rows)):
        for c in range(len(total)):
            total[c] += taps[n] * rows[n, c]

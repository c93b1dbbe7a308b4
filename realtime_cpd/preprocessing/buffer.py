"""All signals on one grid: filtered, with their faults and artefacts marked."""

import heapq
from collections.abc import Sequence

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.preprocessing.alignment import AlignedSignals
from realtime_cpd.preprocessing.artifacts import FAST, ArtifactDetector
from realtime_cpd.preprocessing.faults import ABSENT, FAULT_NAMES, NAN
from realtime_cpd.preprocessing.filters import Section, butterworth, notch
from realtime_cpd.preprocessing.grid import Window, to_samples
from realtime_cpd.preprocessing.mains import Mains
from realtime_cpd.preprocessing.ring import Ring
from realtime_cpd.results import Fault
from realtime_cpd.signals import Signal, channels_by_type

HIGH_PASS_HZ = 0.7
MAINS_NOTCH_HZ = 1.5
# The slow band sees a blink late, so blanking reaches further back than forward.
_BLANK_BEFORE, _BLANK_AFTER, _BLANK_RAMP = to_samples(0.2), to_samples(0.02), to_samples(0.08)
BLANKING_REACH = _BLANK_BEFORE + _BLANK_RAMP
_BLINK, _PAUSE, _LONGER_THAN_BLINK = to_samples(0.15), to_samples(0.15), to_samples(1.5)
_OUTLIER_CHECK = to_samples(0.25)


def cleaning_sections(mains_hz: Sequence[float]) -> list[Section]:
    """The filter against drift and hum."""
    return butterworth(HIGH_PASS_HZ, 2, high_pass=True) + [notch(hz, MAINS_NOTCH_HZ) for hz in mains_hz]


class GridBuffer(AlignedSignals):
    """Holds the newest `capacity` grid samples before `index`."""

    def __init__(self, signals: tuple[Signal, ...], capacity: int, mains_hz: tuple[float, ...]) -> None:
        super().__init__(signals, cleaning_sections(mains_hz))
        self.index, self.capacity, self.mains = 0, capacity, Mains(mains_hz)
        self._channels = [channel for signal in signals for channel in signal.channels]
        types = np.array([channel.type for channel in self._channels])
        self._picks = {kind: np.flatnonzero(types == kind) for kind in channels_by_type(signals)}
        n_channels = self.n_channels = len(self._channels)
        self._indexers = {kind: _as_slice(picks) for kind, picks in self._picks.items()}
        self._order = np.concatenate(list(self._picks.values()))
        self.detector = ArtifactDetector(n_channels, has_meg=bool((types != "eeg").any()))
        self._rings = {kind: Ring(capacity, len(picks)) for kind, picks in self._picks.items()}
        self._flags = Ring(capacity, n_channels, np.uint8)
        self._is_flagged = Ring(capacity, 1, np.bool_)
        self._is_sound = Ring(capacity, n_channels, np.bool_)
        self._fault = np.zeros(n_channels, np.uint8)
        self._good_since = np.zeros(n_channels, np.int64)
        self._all_good_since = 0
        self._all_good = {kind: np.ones(len(picks), bool) for kind, picks in self._picks.items()}
        self._marked: list[tuple[int, int]] = []  # a heap of grid indices (start, stop)

    def set_mains(self, mains: Mains) -> None:
        """Notch only these frequencies. Call it before the first samples are taken in."""
        freed_hz = [hz for hz in self.mains.notched_hz if hz not in mains.notched_hz]
        self.mains = mains
        self._filter.set_sections(cleaning_sections(mains.notched_hz))
        self.detector.hum_notches = [notch(hz, MAINS_NOTCH_HZ) for hz in freed_hz]
        self.detector.expect(())

    def mark_artifact(self, start_s: float, stop_s: float) -> None:
        """Flag a stretch in every channel, when its samples are taken in."""
        start, stop = (to_samples(time_s + self.delay_s) for time_s in (start_s, stop_s))
        heapq.heappush(self._marked, (start, max(start, stop) + 1))

    def restart(self, index: int) -> None:
        """Go on from a later grid index, with nothing before it."""
        self.index = self._good_since[:] = self._all_good_since = index
        self._fault[:], self._offsets[:] = ABSENT, np.nan
        self._is_sound = Ring(self.capacity, self.n_channels, np.bool_)

    def advance(self, stop: int) -> None:
        """Take in the grid samples before index `stop`, in steps that do not depend on the hop."""
        while self.index < stop:
            # A hop ends just after a multiple of its length, so the usual one is taken in one step.
            check = self.index + _OUTLIER_CHECK - (self.index - 1) % _OUTLIER_CHECK
            self._take(min(stop, check))
            if self.index == check:
                self._drop_outliers()

    def window(self, n_samples: int) -> Window:
        """The newest samples. A channel is good if it had no fault among them."""
        good = self._good_since <= self.index - n_samples
        by_type = self._all_good
        if self._all_good_since > self.index - n_samples:
            by_type = {kind: mask for kind, picks in self._picks.items() if (mask := good[picks]).any()}
        samples = {kind: self._rings[kind].newest(n_samples) for kind in by_type}
        return Window(samples, by_type, self._weights(n_samples, good))

    def newest(self, n_samples: int) -> list[np.ndarray]:
        """The samples (time, channel) of each sensor type, whatever their state. Valid until the next hop."""
        return [ring.newest(n_samples) for ring in self._rings.values()]

    def usable(self, n_samples: int, good: np.ndarray, keeps_blinks: bool) -> np.ndarray:
        """Two masks of the newest samples: all `good` channels had values, and these are not blanked either.

        `good` runs over one sensor type after another. With `keeps_blinks`, a slow artefact blanks nothing
        unless it shows in half of the good channels.
        """
        counted = np.empty_like(good)
        counted[self._order] = good
        n_reached, masks = min(self.capacity, n_samples + BLANKING_REACH), np.empty((2, n_samples), bool)
        flags, is_flagged = self._flags.newest(n_reached), self._is_flagged.newest(n_reached)
        if keeps_blinks and is_flagged.any():
            own = flags * counted
            is_wide = 2 * np.count_nonzero(own, axis=1) >= np.count_nonzero(counted)
            is_flagged = (is_wide | (own == FAST).any(axis=1))[:, None]
        weights = np.empty(n_reached, np.float32)
        _blank(flags, is_flagged, counted, weights)
        _fill_masks(self._is_sound.newest(n_samples), counted, weights[-n_samples:], masks)
        return masks

    def is_artifact_under_way(self, n_recent: int, n_samples: int) -> bool:
        """Whether a good channel has one in the newest samples. The tail of a blink is only blanked."""
        if not np.count_nonzero(self._is_flagged.newest(_PAUSE + n_recent)):
            return False
        flags = self._flags.newest(_LONGER_THAN_BLINK + _PAUSE + n_recent)
        rows = self._is_flagged.newest(len(flags)).nonzero()[0]
        worst = np.maximum.reduce(flags[rows] * (self._good_since <= self.index - n_samples), axis=1)
        flagged = [(row, flag) for row, flag in zip(rows.tolist(), worst.tolist(), strict=True) if flag]
        if not flagged or flagged[-1][0] < _LONGER_THAN_BLINK:
            return False
        start = last = flagged[-1][0]
        for row, flag in reversed(flagged):
            if start - row > 2 * _PAUSE:
                break
            if flag == FAST or last - row >= _LONGER_THAN_BLINK - _PAUSE:
                return True
            start = row
        return len(flags) - n_recent - start <= _BLINK

    def lacks_data(self, n_samples: int) -> bool:
        """Whether any channel was without values during the newest samples."""
        return bool(np.isin(self._fault[self._good_since > self.index - n_samples], (ABSENT, NAN)).any())

    def bad_channels(self, n_samples: int) -> dict[str, Fault]:
        if self._all_good_since <= self.index - n_samples:
            return {}
        bad = (self._good_since > self.index - n_samples).nonzero()[0]
        return {self._channels[c].name: FAULT_NAMES[self._fault[c]] for c in bad if self._fault[c] != ABSENT}

    def _weights(self, n_samples: int, good: np.ndarray) -> np.ndarray:
        weights = np.empty(n_samples, np.float32)
        _blank(self._flags.newest(n_samples), self._is_flagged.newest(n_samples), good, weights)
        return weights

    def _take(self, stop: int) -> None:
        samples, codes = self._read(self.index, stop)
        is_sound = np.empty(codes.shape, bool)
        self._all_good_since = _note_faults(codes, self.index, self._fault, self._good_since, is_sound)
        flags, is_flagged = self.detector.flags(samples, codes)
        while self._marked and self._marked[0][0] < stop:
            start, end = heapq.heappop(self._marked)
            rows = slice(max(0, start - self.index), max(0, end - self.index))
            flags[rows], is_flagged[rows] = FAST, True
            if end > stop:
                heapq.heappush(self._marked, (stop, end))
        self._is_sound.append(is_sound)
        self._flags.append(flags)
        self._is_flagged.append(is_flagged)
        for kind, ring in self._rings.items():
            ring.append(samples[:, self._indexers[kind]])
        self.index = stop

    def _drop_outliers(self) -> None:
        for picks in self._picks.values():
            present = picks[self._good_since[picks] < self.index]
            for code, outliers in self.detector.outliers(present):
                self._fault[outliers], self._good_since[outliers] = code, self.index
                self._all_good_since = self.index


def _as_slice(picks: np.ndarray) -> slice | np.ndarray:
    """Where they lie side by side, which spares a copy."""
    return slice(picks[0], picks[-1] + 1) if picks[-1] - picks[0] + 1 == len(picks) else picks


@kernel("u1[2], i8, u1[1], i8[1], b1[2]")
def _note_faults(
    codes: np.ndarray, first: int, fault: np.ndarray, good_since: np.ndarray, is_sound: np.ndarray
) -> int:
    """Returns the grid index since which every channel is good."""
    latest = good_since[0]
    for n in range(codes.shape[0]):
        for c in range(codes.shape[1]):
            is_sound[n, c] = codes[n, c] == 0
            if codes[n, c]:
                fault[c], good_since[c] = codes[n, c], first + n + 1
            latest = max(latest, good_since[c])
    return int(latest)


@kernel("u1[2], b1[2], b1[1], f4[1]")
def _blank(flags: np.ndarray, is_flagged: np.ndarray, good: np.ndarray, weights: np.ndarray) -> None:
    """Fill `weights` from each sample's distance to the blanked stretches of the `good` channels' flags."""
    since = -len(weights) - BLANKING_REACH
    for n in range(len(weights)):
        if is_flagged[n, 0]:
            for c in range(len(good)):
                if flags[n, c] and good[c]:
                    since = n
                    break
        weights[n] = n - since - _BLANK_AFTER
    ahead = 2 * len(weights) + BLANKING_REACH
    for n in range(len(weights) - 1, -1, -1):
        ahead = n if weights[n] == -_BLANK_AFTER else ahead
        distance = min(float(weights[n]), float(ahead - n - _BLANK_BEFORE))
        share = max(0.0, min(1.0, distance / _BLANK_RAMP))
        weights[n] = share * share * (3 - 2 * share)


@kernel("b1[2], b1[1], f4[1], b1[2]")
def _fill_masks(is_sound: np.ndarray, counted: np.ndarray, weights: np.ndarray, masks: np.ndarray) -> None:
    for n in range(len(is_sound)):
        has_fault = False
        for c in range(len(counted)):
            has_fault |= counted[c] & (not is_sound[n, c])
        masks[0, n], masks[1, n] = not has_fault, (not has_fault) & (weights[n] > 0.5)

"""Decides which stretches of a recording are averaged together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median, median_high

import numpy as np

from realtime_cpd.bands import group_by_frequency
from realtime_cpd.offline.options import AnalysisOptions
from realtime_cpd.preprocessing.faults import MAX_BRIDGE_S
from realtime_cpd.schedule import TOGETHER_S, Schedule
from realtime_cpd.signals import Stimulus

MIN_DURATION_S = 0.5
# The margins show the response's onset and its decay.
BEFORE_S, AFTER_S = 0.5, 1.0


@dataclass(frozen=True)
class Interval:
    """A train, or a stretch without a known stimulus."""

    start_s: float
    stop_s: float
    stim_hz: float | None = None

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s


@dataclass(frozen=True)
class Condition:
    """The stretches of one average: from `before_s` ahead of each onset to `after_s` past its end.

    `others_hz` are the frequencies of the tags that were shown with any of them.
    """

    stim_hz: float | None
    onsets_s: tuple[float, ...]
    duration_s: float
    before_s: float = 0.0
    after_s: float = 0.0
    n_too_short: int = 0
    others_hz: tuple[float, ...] = ()

    def pieces(self, longest_s: float) -> list["Condition"]:
        """Equal consecutive parts, for a stretch whose tensor would be too large."""
        count = math.ceil(self.duration_s / longest_s)
        if count == 1:
            return [self]
        step_s = self.duration_s / count
        return [
            Condition(
                self.stim_hz, tuple(t + k * step_s for t in self.onsets_s), step_s, others_hz=self.others_hz
            )
            for k in range(count)
        ]


def continuous_runs(times_s: np.ndarray) -> list[slice]:
    """The samples between gaps."""
    edges = [0, *(np.flatnonzero(np.diff(times_s) > MAX_BRIDGE_S) + 1), len(times_s)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def train_intervals(stimuli: Sequence[Stimulus], end_s: float) -> list[Interval]:
    """When the light flickered, by the same rules as in a live run."""
    return [
        Interval(train.onset_s, min(train.end_s, end_s), train.stim_hz)
        for train in Schedule(stimuli).between(0, end_s)
    ]


def plan_conditions(
    trains: Sequence[Interval], times_s: np.ndarray, options: AnalysisOptions
) -> list[Condition]:
    """A condition for each stimulation frequency, rising; where there is no train, one for the stretch."""
    stretch = Interval(max(options.start_s, times_s[0]), min(options.stop_s or math.inf, times_s[-1]))
    epochs = _epochs(times_s)
    intervals = [_clipped(train, stretch) for train in trains if options.use_events]
    intervals = [interval for interval in intervals if interval.duration_s >= MIN_DURATION_S] or [stretch]
    intervals = [part for interval in intervals for part in _split_at_epochs(interval, epochs)]
    intervals = [interval for interval in intervals if interval.duration_s >= MIN_DURATION_S]
    by_frequency = group_by_frequency(intervals, lambda interval: interval.stim_hz or 0.0).values()
    groups = by_frequency if options.average else [[interval] for interval in intervals]
    return [_condition(group, trains) for group in groups]


def _epochs(times_s: np.ndarray) -> list[Interval]:
    """Runs of one length between gaps are the epochs of an epoched file."""
    runs = continuous_runs(times_s)
    if len(runs) < 2 or len({run.stop - run.start for run in runs}) > 1:
        return []
    return [Interval(times_s[run.start], times_s[run.stop - 1]) for run in runs]


def _clipped(train: Interval, stretch: Interval) -> Interval:
    """The part within the stretch. It begins at a flash, so that it stays in phase with other trains."""
    assert train.stim_hz is not None
    skipped = max(0, math.ceil((stretch.start_s - train.start_s) * train.stim_hz - 1e-6))
    return Interval(train.start_s + skipped / train.stim_hz, min(train.stop_s, stretch.stop_s), train.stim_hz)


def _split_at_epochs(interval: Interval, epochs: Sequence[Interval]) -> list[Interval]:
    slack_s = MAX_BRIDGE_S
    inside = [
        e for e in epochs if e.start_s >= interval.start_s - slack_s and e.stop_s <= interval.stop_s + slack_s
    ]
    return [replace(epoch, stim_hz=interval.stim_hz) for epoch in inside] or [interval]


def _condition(group: Sequence[Interval], all_trains: Sequence[Interval]) -> Condition:
    usual_s = median_high(interval.duration_s for interval in group)
    kept = sorted(
        (interval for interval in group if interval.duration_s >= 0.75 * usual_s), key=lambda s: s.start_s
    )
    duration_s = float(min(interval.duration_s for interval in kept))
    onsets_s = tuple(float(interval.start_s) for interval in kept)
    if group[0].stim_hz is None:
        return Condition(None, onsets_s, duration_s)
    # The margins must not reach into a neighbouring train.
    before_s = median(
        min([BEFORE_S, *(t - o.stop_s for o in all_trains if o.start_s < t - TOGETHER_S)]) for t in onsets_s
    )
    ends_s = [onset_s + duration_s for onset_s in onsets_s]
    after_s = median(
        min([AFTER_S, *(o.start_s - t for o in all_trains if o.stop_s > t + 0.1)]) for t in ends_s
    )
    stim_hz = median_high(interval.stim_hz or 0 for interval in kept)
    others_hz = {
        other.stim_hz or 0.0
        for own in kept
        for other in all_trains
        if other.stim_hz != own.stim_hz
        and min(own.stop_s, other.stop_s) - max(own.start_s, other.start_s) > TOGETHER_S
    }
    margins_s = max(before_s, 0), max(after_s, 0)
    return Condition(
        stim_hz, onsets_s, duration_s, *margins_s, len(group) - len(kept), tuple(sorted(others_hz))
    )

"""Which stimulus is on when."""

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

from realtime_cpd.signals import Stimulus

MAX_TAGS = 8
# Stimuli that start within this time, three frames of a monitor, start together. A shorter overlap is none.
TOGETHER_S = 0.05

_onset_s = attrgetter("onset_s")
TrainKey = tuple[float, int]


def train_key(onset_s: float, tag: int) -> TrainKey:
    """What identifies a train, and sorts trains into the order in which they were announced."""
    return round(onset_s, 3), tag


@dataclass(frozen=True)
class Train:
    """One frequency without a break, after `onset_s` and up to `end_s`.

    `tag` is the number of other trains that were already on at its onset, and `condition` the user's label.
    """

    stim_hz: float
    onset_s: float
    end_s: float
    tag: int = 0
    condition: str | None = None

    @property
    def key(self) -> TrainKey:
        return train_key(self.onset_s, self.tag)

    def overlaps(self, other: "Train") -> bool:
        """Whether the two are shown together. A train does not overlap itself."""
        shared_s = min(self.end_s, other.end_s) - max(self.onset_s, other.onset_s)
        return shared_s > TOGETHER_S and self.key != other.key


class Schedule:
    """Stimuli are merged into trains as they arrive, so that a hop's cost does not grow with their number.

    `stimuli` are by onset, without those that were replaced. `has_tags` says whether any joins another.
    """

    def __init__(self, stimuli: Iterable[Stimulus] = ()) -> None:
        self.stimuli: list[Stimulus] = []
        self.trains: list[Train] = []
        self.has_tags = False
        self._reach_s: list[float] = []  # the latest end of each train and of all before it
        for stimulus in stimuli:
            self.add(stimulus)

    def add(self, stimulus: Stimulus) -> None:
        stimuli = self.stimuli
        first = bisect.bisect_left(stimuli, stimulus.onset_s, key=_onset_s)
        stop = bisect.bisect_right(stimuli, stimulus.onset_s, key=_onset_s)
        at_onset = {own.stim_hz if own.joins else 0.0: own for own in (*stimuli[first:stop], stimulus)}
        stimuli[first:stop] = sorted(at_onset.values(), key=attrgetter("joins"))
        self.has_tags |= stimulus.joins
        self._merge_from(self._group_start(max(0, first - 1)))

    def between(self, start_s: float, stop_s: float) -> list[Train]:
        """The trains that overlap a stretch, in the order of their onsets."""
        first = bisect.bisect_left(self._reach_s, start_s)
        trains = self.trains[first : bisect.bisect_left(self.trains, stop_s, key=_onset_s)]
        return [train for train in trains if train.end_s >= start_s] if self.has_tags else trains

    def at(self, time_s: float) -> list[Train]:
        """The trains that are on at this time."""
        return self.between(time_s - 1e-9, time_s - 1e-9)

    def beside(self, train: Train) -> list[Train]:
        """The trains that are shown together with this one, for all or part of it."""
        return list(filter(train.overlaps, self.between(train.onset_s, train.end_s))) if self.has_tags else []

    def _group_start(self, place: int) -> int:
        """The index of the stimulus that the one at `place` joins, or else `place` itself."""
        while place and self.stimuli[place].joins:
            place -= 1
        return place

    def _merge_from(self, first: int) -> None:
        """Make the trains anew from this stimulus on. A repeat of a lone stimulus continues its train."""
        trains, stimuli = self.trains, self.stimuli
        del trains[bisect.bisect_left(trains, stimuli[first].onset_s, key=_onset_s) :]
        if trains and trains[-1].end_s > stimuli[first].onset_s:
            trains[-1] = replace(trains[-1], end_s=stimuli[first].onset_s)
        n_kept = max(0, len(trains) - 1)
        starts = [first, *(n for n in range(first + 1, len(stimuli)) if not stimuli[n].joins), len(stimuli)]
        for start, stop in itertools.pairwise(starts):
            next_s = stimuli[stop].onset_s if stop < len(stimuli) else math.inf
            group = _trains_of(stimuli[start:stop], next_s)
            if stop - start == 1 and start and trains and _repeats(stimuli[start], stimuli[start - 1]):
                group = [replace(group[0], onset_s=trains.pop().onset_s)] if group else []
            trains += group
        del self._reach_s[n_kept:]
        for train in trains[n_kept:]:
            self._reach_s.append(max([train.end_s, *self._reach_s[-1:]]))


def _trains_of(group: Sequence[Stimulus], next_s: float) -> list[Train]:
    """The trains of a stimulus and of those that join it. All end by `next_s`."""
    trains: list[Train] = []
    for stimulus in group:
        onset_s, end_s = stimulus.onset_s, min(_end_s(stimulus), next_s)
        if stimulus.stim_hz is None or end_s <= onset_s:
            continue
        # A frequency is on only once at a time.
        trains = [
            replace(train, end_s=onset_s)
            if train.stim_hz == stimulus.stim_hz and train.end_s > onset_s
            else train
            for train in trains
            if (train.stim_hz, train.onset_s) != (stimulus.stim_hz, onset_s)
        ]
        tag = sum(train.end_s > onset_s for train in trains)
        trains.append(Train(stimulus.stim_hz, onset_s, end_s, tag, stimulus.condition))
    return trains


def _repeats(stimulus: Stimulus, previous: Stimulus) -> bool:
    is_same = (stimulus.stim_hz, stimulus.condition) == (previous.stim_hz, previous.condition)
    is_still_on = _end_s(previous) > stimulus.onset_s + 1e-6
    return stimulus.stim_hz is not None and is_same and is_still_on and not previous.joins


def _end_s(stimulus: Stimulus) -> float:
    return stimulus.onset_s + (stimulus.duration_s or math.inf)

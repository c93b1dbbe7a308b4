"""What flickers when."""

import bisect
import math
from dataclasses import dataclass

from realtime_cpd.signals import Stimulus


@dataclass(frozen=True)
class Flicker:
    """An unbroken train, after `onset_s` and up to `end_s`."""

    stim_hz: float
    onset_s: float
    end_s: float


class Schedule:
    def __init__(self) -> None:
        self._onsets: list[float] = []
        self._stimuli: list[Stimulus] = []

    def add(self, stimulus: Stimulus) -> None:
        place = bisect.bisect_left(self._onsets, stimulus.onset_s)
        stop = bisect.bisect_right(self._onsets, stimulus.onset_s)
        self._onsets[place:stop], self._stimuli[place:stop] = [stimulus.onset_s], [stimulus]

    def between(self, start_s: float, stop_s: float) -> list[Flicker]:
        """The trains that overlap a stretch, oldest first. A repeated announcement continues its train."""
        first = max(0, bisect.bisect_left(self._onsets, start_s) - 1)
        while self._continues(first):
            first -= 1
        trains = []
        while first < len(self._onsets) and self._onsets[first] < stop_s:
            last = first
            while self._continues(last + 1):
                last += 1
            stim_hz = self._stimuli[first].stim_hz
            if stim_hz is not None and self._end_s(last) >= start_s:
                trains.append(Flicker(stim_hz, self._onsets[first], self._end_s(last)))
            first = last + 1
        return trains

    def at(self, time_s: float) -> Flicker | None:
        return next(iter(self.between(time_s - 1e-9, time_s - 1e-9)), None)

    def _end_s(self, place: int) -> float:
        duration_s = self._stimuli[place].duration_s
        next_s = self._onsets[place + 1] if place + 1 < len(self._onsets) else math.inf
        return min(next_s, self._onsets[place] + (duration_s or math.inf))

    def _continues(self, place: int) -> bool:
        return (
            0 < place < len(self._onsets)
            and self._stimuli[place].stim_hz is not None
            and self._stimuli[place].stim_hz == self._stimuli[place - 1].stim_hz
            and self._end_s(place - 1) == self._onsets[place]
        )

"""What flickers when."""

import bisect
import math
from dataclasses import dataclass, replace
from operator import attrgetter

from realtime_cpd.signals import Stimulus

_onset_s, _train_end_s = attrgetter("onset_s"), attrgetter("end_s")


@dataclass(frozen=True)
class Train:
    """An unbroken train, after `onset_s` and up to `end_s`."""

    stim_hz: float
    onset_s: float
    end_s: float


class Schedule:
    """Stimuli are merged into trains as they arrive, so that a hop's cost does not grow with their number."""

    def __init__(self) -> None:
        self._stimuli: list[Stimulus] = []
        self._trains: list[Train] = []

    def add(self, stimulus: Stimulus) -> None:
        place = bisect.bisect_left(self._stimuli, stimulus.onset_s, key=_onset_s)
        stop = bisect.bisect_right(self._stimuli, stimulus.onset_s, key=_onset_s)
        self._stimuli[place:stop] = [stimulus]
        self._merge_from(max(0, place - 1))

    def between(self, start_s: float, stop_s: float) -> list[Train]:
        """The trains that overlap a stretch, oldest first."""
        first = bisect.bisect_left(self._trains, start_s, key=_train_end_s)
        return self._trains[first : bisect.bisect_left(self._trains, stop_s, key=_onset_s)]

    def at(self, time_s: float) -> Train | None:
        trains = self.between(time_s - 1e-9, time_s - 1e-9)
        return trains[0] if trains else None

    def _merge_from(self, first: int) -> None:
        """An announcement that repeats one still in force continues its train."""
        trains, stimuli = self._trains, self._stimuli[first:]
        del trains[bisect.bisect_left(trains, stimuli[0].onset_s, key=_onset_s) :]
        if trains and trains[-1].end_s > stimuli[0].onset_s:
            trains[-1] = replace(trains[-1], end_s=stimuli[0].onset_s)
        ends_s = (*map(_onset_s, stimuli[1:]), math.inf)
        for place, (stimulus, next_s) in enumerate(zip(stimuli, ends_s, strict=True), first):
            if stimulus.stim_hz is None:
                continue
            onset_s, end_s = stimulus.onset_s, _end_s(stimulus)
            is_repeat = place > 0 and _end_s(self._stimuli[place - 1]) > onset_s + 1e-6
            if is_repeat and trains and (trains[-1].stim_hz, trains[-1].end_s) == (stimulus.stim_hz, onset_s):
                onset_s = trains.pop().onset_s
            trains.append(Train(stimulus.stim_hz, onset_s, min(end_s, next_s)))


def _end_s(stimulus: Stimulus) -> float:
    return stimulus.onset_s + (stimulus.duration_s or math.inf)

"""Copies each train out of the buffer once it has ended."""

from collections import deque
from dataclasses import dataclass, field

from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.preprocessing.grid import Window, to_samples
from realtime_cpd.preprocessing.mains import Mains
from realtime_cpd.schedule import Schedule, Train, TrainKey

# Of a longer train only the start is kept. The tail after a train shows the response's offset.
LONGEST_TRAIN_S, TAIL_S = 20.0, 0.5
_LATEST_MARKER_S = 3.0


@dataclass(frozen=True, eq=False)
class TrainEpoch:
    """`window` starts at the onset and ends TAIL_S after the train.

    `true_hz` is the train's measured frequency, and `others_hz` are those of the tags shown with it.
    """

    stim_hz: float
    true_hz: float
    onset_s: float
    alpha_hz: float | None
    window: Window
    others_hz: tuple[float, ...] = ()
    mains: Mains = field(default_factory=Mains)


class TrainEpocher:
    HISTORY = to_samples(LONGEST_TRAIN_S + TAIL_S + _LATEST_MARKER_S)

    def __init__(self, buffer: GridBuffer, schedule: Schedule) -> None:
        self._buffer, self._schedule = buffer, schedule
        self._done: deque[TrainKey] = deque(maxlen=256)  # the newest first, where searches end

    def cut(self, time_s: float) -> list[tuple[Train, Window]]:
        """The trains that have just become whole. Those with a gap in every channel are left out."""
        trains = []
        for flicker in self._schedule.between(time_s - TAIL_S - _LATEST_MARKER_S, time_s):
            length = to_samples(min(flicker.end_s - flicker.onset_s, LONGEST_TRAIN_S) + TAIL_S)
            age = self._buffer.index - to_samples(flicker.onset_s + self._buffer.delay_s)
            if length <= age <= self._buffer.capacity and flicker.key not in self._done:
                self._done.appendleft(flicker.key)
                since = self._buffer.window(age)
                samples = {kind: values[:length].copy() for kind, values in since.samples.items()}
                if samples:
                    trains.append((flicker, Window(samples, since.good, since.weights[:length])))
        return trains

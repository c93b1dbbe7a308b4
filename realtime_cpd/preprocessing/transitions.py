"""Cuts the seconds around each train's onset and offset out of the buffer."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.preprocessing.grid import Window, to_samples
from realtime_cpd.schedule import TOGETHER_S, Schedule, Train, TrainKey

# The most that is kept of the light-off stretch before a train, of its two ends, and of what follows it.
BASELINE_S, LIT_S, AFTER_S = 3.0, 8.0, 0.45
# A response rings on for this long, and takes as long to settle.
SETTLING_S = 0.5
# The cut of one end leaves out the other, where the response ramps.
_RAMP_S = 0.3
_LATEST_MARKER_S = 3.0


@dataclass(frozen=True, eq=False)
class Transition:
    """The samples around one switch of the light: `n_dark` of them with the light off, then the lit ones.

    At an offset they run backwards in time, so that both ends of a train can be measured alike.
    `true_hz` is the stimulator's measured frequency, and `others_hz` are those of the tags shown with it.
    """

    train: Train
    true_hz: float
    alpha_hz: float | None
    is_onset: bool
    window: Window
    n_dark: int
    others_hz: tuple[float, ...] = ()


class TransitionCutter:
    def __init__(self, buffer: GridBuffer, schedule: Schedule) -> None:
        self._buffer, self._schedule = buffer, schedule
        self._done: deque[tuple[TrainKey, bool]] = deque(maxlen=256)  # the newest first, where searches end

    def cut(
        self, time_s: float, true_hz: Callable[[float], float], alpha_hz: float | None
    ) -> list[Transition]:
        """The transitions that have just become whole. Those with a gap in every channel are left out."""
        found = []
        for train in self._schedule.between(time_s - AFTER_S - _LATEST_MARKER_S, time_s):
            lit_s = min(LIT_S, train.end_s - train.onset_s - _RAMP_S)
            for is_onset, due_s in ((True, train.onset_s + lit_s), (False, train.end_s + AFTER_S)):
                is_due = 0 < time_s - due_s - self._buffer.delay_s < _LATEST_MARKER_S and lit_s > SETTLING_S
                if is_due and (train.key, is_onset) not in self._done:
                    self._done.appendleft((train.key, is_onset))
                    window, n_dark = (self._onset if is_onset else self._offset)(train, lit_s)
                    others_hz = tuple(true_hz(other.stim_hz) for other in self._schedule.beside(train))
                    found.append(
                        Transition(
                            train, true_hz(train.stim_hz), alpha_hz, is_onset, window, n_dark, others_hz
                        )
                    )
        return [transition for transition in found if transition.window.samples]

    def _onset(self, train: Train, lit_s: float) -> tuple[Window, int]:
        earlier = self._schedule.between(train.onset_s - BASELINE_S - SETTLING_S, train.onset_s - TOGETHER_S)
        dark_s = max(0, min([BASELINE_S, *(train.onset_s - t.end_s - SETTLING_S for t in earlier)]))
        # The recording may have begun, or come back from a gap, only just before the train.
        for n_dark in (to_samples(share * dark_s) for share in (1, 0.5, 0)):
            if (window := self._around(train.onset_s, n_dark, to_samples(lit_s), 1)).samples:
                break
        return window, n_dark

    def _offset(self, train: Train, lit_s: float) -> tuple[Window, int]:
        later = self._schedule.between(train.end_s + 1e-6, train.end_s + AFTER_S)
        n_dark = 0 if later else to_samples(AFTER_S)
        return self._around(train.end_s, to_samples(lit_s), n_dark, -1), n_dark

    def _around(self, switch_s: float, n_before: int, n_after: int, step: int) -> Window:
        age = self._buffer.index - to_samples(switch_s + self._buffer.delay_s) + n_before
        since, n = self._buffer.window(age), n_before + n_after
        samples = {kind: values[:n][::step].copy() for kind, values in since.samples.items()}
        return Window(samples, since.good, since.weights[:n][::step])

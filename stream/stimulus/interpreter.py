"""The stimulus of a run, from whichever origin the settings choose."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.signals import Stimulus, shown_together
from stream.config.settings import Settings
from stream.feed.messages import SetStimulus
from stream.stimulus.events import read_events
from stream.stimulus.operator import read_action
from stream.stimulus.trains import TrainTracker, reads_levels
from stream.stimulus.trigger import TriggerDecoder


class StimulusInterpreter:
    """Each call returns the new stimuli. One with the onset of an earlier one replaces it.

    A fixed frequency or an events table comes whole with the first call, and markers are then ignored.
    Only the operator can change a fixed frequency. Each of the `epochs` (onset, duration) is a train of it.
    """

    def __init__(self, settings: Settings, epochs: Sequence[tuple[float, float]] = ()) -> None:
        stimulus = settings.stimulus
        self._tracker = TrainTracker(stimulus, engine=settings.engine)
        self._decoder = TriggerDecoder(reads_levels(stimulus))
        self._is_fixed = stimulus.stim_hz is not None or stimulus.events is not None
        self._has_table = stimulus.events is not None
        if stimulus.stim_hz is not None:
            for onset_s, duration_s in epochs or [(0.0, 0.0)]:
                self._tracker.stimuli += shown_together(onset_s, stimulus.fixed_hz, duration_s or None)
            if stimulus.fixed_hz[1:] == (5,) and stimulus.fixed_hz[0].is_integer():
                self._tracker.warnings.warn(
                    f"The frequencies {stimulus.fixed_hz[0]:g} and 5 Hz are taken as two stimuli at once. "
                    f"If you meant one, write it with a point: {stimulus.fixed_hz[0]:g}.5"
                )
        elif stimulus.events is not None:
            self._tracker.stimuli += read_events(stimulus.events, settings, self._tracker.warnings)

    def marker(
        self, time_s: float, values: Sequence[object] | np.ndarray | str, is_ours: bool = False
    ) -> list[Stimulus]:
        """One sample of a marker stream, with a value for each of its channels."""
        row = [values] if isinstance(values, str) else list(values)
        action = read_action(row)
        if not isinstance(action, SetStimulus):
            if not (self._is_fixed or action):
                self._tracker.marker(float(time_s), row, is_ours)
        elif self._has_table:
            self._tracker.warnings.warn("The events table gives the stimulus, so the operator's is not used.")
        elif self._is_fixed:
            self._tracker.stimuli.append(Stimulus(float(time_s), action.stim_hz))
        else:
            self._tracker.marker(float(time_s), row)
        return self._take()

    def trigger(self, times: np.ndarray, samples: np.ndarray, is_photodiode: bool = False) -> list[Stimulus]:
        """The next samples of the trigger or photodiode channel."""
        if not self._is_fixed:
            for edge in self._decoder.edges(times, samples):
                self._tracker.edge(edge, is_photodiode)
        return self._take()

    def advance(self, time_s: float) -> list[Stimulus]:
        """All markers up to this time have been given, so flashes that are overdue have ceased."""
        self._tracker.advance(time_s)
        return self._take()

    def review(self) -> None:
        """Warn if the markers so far have started no train, or some are not understood."""
        self._tracker.review(is_complete=False)

    def take_warnings(self) -> list[str]:
        return self._tracker.warnings.take()

    def _take(self) -> list[Stimulus]:
        stimuli, self._tracker.stimuli = self._tracker.stimuli, []
        return stimuli

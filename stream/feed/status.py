"""What a feed has said so far, as the window and the terminal view need it. No Qt here."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.errors import InputError
from realtime_cpd.results import HopResult, TrialResult
from realtime_cpd.signals import STIMULUS_WORDS
from realtime_cpd.units import sensor_units
from stream.feed.messages import Feed, Finished, Health, Notice, Started, Tally, Update

SERVICE_DIED = (
    "the service ended unexpectedly. What it wrote so far is in the results folder; "
    "look above for its last words, and check that the machine has memory left"
)
_KEPT_STATES = 12_000  # ten minutes at the default hop
_LONGEST_UNSEEN_S = 1.0


def drain(feed: Feed) -> list[Update]:
    """The feed's updates, closed by an error and `Finished` if the service died without a word."""
    was_alive = feed.is_alive()
    updates = feed.drain()
    if was_alive or updates:
        return updates
    return [Notice("error", SERVICE_DIED), Finished()]


@dataclass
class RunStatus:
    started: Started | None = None
    result: HopResult | None = None
    conditions: tuple[FrequencyResult, ...] = ()
    health: Health | None = None
    notice: Notice | None = None
    error: str | None = None
    finished: bool = False
    hides_feedback: bool = False  # in a blind session, where the values would give the sham away
    shown_together: tuple[TrialResult, ...] = ()  # `trial`, and the tags that were on beside it
    was_entrained: bool | None = None  # whether that state came during `trial`; None if that is not known
    # Each window's time, and the frequencies that were entrained in it.
    _states: deque[tuple[float, list[float]]] = field(default_factory=lambda: deque(maxlen=_KEPT_STATES))

    def apply(self, update: Update) -> None:
        match update:
            case Started():
                self.started, self.result, self.conditions, self.shown_together = update, None, (), ()
                self._states.clear()
            case HopResult():
                self._states.append((update.time, [tag.stim_hz for tag in update.tags if tag.entrained]))
                self.result = update
            case TrialResult():
                beside = (t for t in self.shown_together if t.onset_s + t.duration_s > update.onset_s)
                self.shown_together = (*(t for t in beside if t.stim_hz in update.beside_hz), update)
                self.was_entrained = self._was_entrained_during(update)
            case Tally():
                self.conditions = update.conditions
            case Health():
                self.health = update
            case Notice():
                self.notice = update
                if update.level == "error" and self.error is None:
                    self.error = update.text
            case Finished():
                self.finished = True

    def _was_entrained_during(self, trial: TrialResult) -> bool | None:
        """None if the state may have come in windows that never arrived, as in a seek or a fast replay."""
        end_s = trial.onset_s + trial.duration_s
        seen = {time_s: own_hz for time_s, own_hz in self._states if trial.onset_s < time_s < end_s}
        if any(trial.stim_hz in own_hz if trial.beside_hz else own_hz for own_hz in seen.values()):
            return True
        unseen_s = max(later - earlier for earlier, later in pairwise([trial.onset_s, *seen, end_s]))
        return False if seen and unseen_s <= _LONGEST_UNSEEN_S else None

    @property
    def trial(self) -> TrialResult | None:
        return self.shown_together[-1] if self.shown_together else None

    @property
    def false_alarm_rate(self) -> float | None:
        return self.started.false_alarm_rate if self.started else None

    @property
    def stimulus_word(self) -> str:
        """What to call the stimulus: flicker, sound or vibration."""
        return STIMULUS_WORDS[self.started.modality if self.started else "visual"]

    @property
    def signal_is_lost(self) -> bool:
        """True while nothing flows, so that the last verdict is not shown as if it were current."""
        streams = self.health.streams if self.health else ()
        states = {stream.state for stream in streams if stream.sfreq}
        return bool(states) and states <= {"stalled", "lost"}

    @property
    def units(self) -> dict[str, str]:
        return sensor_units(self.started.signals) if self.started else {}

    @property
    def feedback_unit(self) -> str:
        return next(iter(self.units.values()), "")

    def raise_error(self) -> None:
        if self.error is not None:
            raise InputError(self.error)

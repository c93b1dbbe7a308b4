"""The trials of a run, which outlast a seek, and the verdict on each frequency so far."""

from collections.abc import Callable

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.effects.tally import TrialTally
from realtime_cpd.live.engine import Engine
from realtime_cpd.results import TrialResult
from realtime_cpd.schedule import TrainKey
from stream.feed.messages import Tally


class TrialLedger:
    """A train that is met again keeps its first verdict, unless that was `undecided`.

    Without `gives_tallies`, the frequencies are judged only when they are asked for.
    """

    def __init__(self, gives_tallies: bool = True) -> None:
        self._gives_tallies = gives_tallies
        self._trials: dict[TrainKey, TrialResult] = {}
        self._transitions: set[tuple[TrainKey, bool]] = set()  # those met again after a seek count once
        self._tally: TrialTally | None = None

    @property
    def trials(self) -> tuple[TrialResult, ...]:
        return tuple(trial for _, trial in sorted(self._trials.items()))

    @property
    def frequencies(self) -> tuple[FrequencyResult, ...]:
        return self._tally.conditions() if self._tally else ()

    def collect(self, engine: Engine) -> tuple[list[TrialResult], Callable[[], Tally | None] | None]:
        """The engine's new trials, and the work that adds them to the tally, which is too slow for a hop."""
        trials, transitions = list(filter(self._admit, engine.take_trials())), engine.take_transitions()
        if not (trials or transitions):
            return [], None
        tally = self._tally = self._tally or TrialTally(engine.signals, engine.settings)

        def add() -> Tally | None:
            for trial in trials:
                tally.add_trial(trial)
            for transition in transitions:
                if (key := (transition.train.key, transition.is_onset)) not in self._transitions:
                    self._transitions.add(key)
                    tally.add_transition(transition)
            is_news = trials or not all(transition.is_onset for transition in transitions)
            return Tally(tally.conditions()) if is_news and self._gives_tallies else None

        return trials, add

    def _admit(self, trial: TrialResult) -> bool:
        known = self._trials.get(trial.key)
        if is_new := known is None or (known.verdict == "undecided" and trial.reason != "skipped"):
            self._trials[trial.key] = trial
        return is_new

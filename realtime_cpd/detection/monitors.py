"""The monitors of all the trains that are on, or whose response is still ringing out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from realtime_cpd.detection.context import TrainContext
from realtime_cpd.detection.driven import RINGING_S, DrivenTerm
from realtime_cpd.detection.monitor import Detection, TrainMonitor
from realtime_cpd.detection.parameters import SETTLED_S, TEST_TURN_S
from realtime_cpd.settings import EngineSettings
from realtime_cpd.spectral.whitening import SourceBasis


class Monitors:
    """Starts and ends a `TrainMonitor` for each train, and lets several tags take turns."""

    def __init__(self, start: Callable[[TrainContext], TrainMonitor], settings: EngineSettings) -> None:
        self._start, self._window_s = start, settings.window_s
        self._n_turns = max(1, round(settings.hop_s / TEST_TURN_S))
        self._running: dict[TrainContext, TrainMonitor] = {}  # the one that has waited longest comes first
        self._ended_terms: list[DrivenTerm] = []

    def update(
        self, current: Sequence[TrainContext | None], time_s: float, basis: SourceBasis
    ) -> tuple[list[Detection | None], list[DrivenTerm]]:
        """Update the monitors, and return the evidence on each `current` train and the window's driven terms.

        The evidence is None for a train that has no context or cannot be tested now. The terms include those
        of ended trains that still reach into the window.
        """
        contexts = [context for context in current if context]
        for context in [context for context in self._running if context not in contexts]:
            train = context.train
            is_followed = not all(own.train.overlaps(train) for own in contexts)
            if is_followed or time_s > train.end_s + RINGING_S + SETTLED_S:
                self._ended_terms += [replace(term, train=train) for term in self._running.pop(context).terms]
        for context in contexts:
            if context.is_checked and context not in self._running:
                self._running[context] = self._start(context)
        waiting = [context for context, monitor in self._running.items() if monitor.is_lit(time_s)]
        for context in [context for context in self._running if context not in waiting[self._n_turns :]]:
            self._running[context] = monitor = self._running.pop(context)
            monitor.update(time_s, basis)
        oldest_s = time_s - self._window_s - RINGING_S
        self._ended_terms = [term for term in self._ended_terms if term.train.end_s > oldest_s]
        monitors = sorted(self._running.values(), key=lambda monitor: monitor.context.train.key)
        detections = [self._running[own].detection if own in self._running else None for own in current]
        return detections, self._ended_terms + [term for monitor in monitors for term in monitor.terms]

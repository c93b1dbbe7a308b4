"""Follows the trains: the live verdict on the current one, and a verdict on each when it has ended."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from realtime_cpd.bands import matching_frequency, near_mains
from realtime_cpd.detection.baseband import Baseband, Basebands, Narrowband, Span
from realtime_cpd.detection.context import TrainContext
from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.detection.harmonics import shortest_span_s, usable_harmonics
from realtime_cpd.detection.monitor import Detection, TrainMonitor
from realtime_cpd.detection.monitors import Monitors
from realtime_cpd.detection.parameters import (
    BLOCK_S,
    EARLY_LOOKS_S,
    HISTORY_S,
    LONGEST_SPAN_S,
    SEARCH_SPAN_S,
    SETTLED_S,
    STANDING_REACH_HZ,
)
from realtime_cpd.detection.response import ResponseMaps
from realtime_cpd.detection.stimulator import Stimulator
from realtime_cpd.detection.tags import SUM_TAG, intermodulation_trains
from realtime_cpd.detection.trials import TrialEvidence
from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.results import TrialResult
from realtime_cpd.schedule import TOGETHER_S, Schedule, Train, TrainKey
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.whitening import SourceBasis

# A train's first hop may have to widen the band. The next ones demodulate the history, each its share.
_SETTING_UP_S, _DEMODULATING_S = 0.051, 0.15
_STEPS_A_SECOND, _MAX_WAITING_JOBS = 20, 6


@dataclass(eq=False)
class _OpenTrain:
    context: TrainContext
    evidence: TrialEvidence
    searched_until_s: float
    looked_until_s: float = -math.inf
    has_begun: bool = False


class Detector:
    """Follows the schedule's trains, and gives the live evidence on each and a verdict once it has ended.

    `trials` and `warnings` gather until the caller takes them. The work on whole trains waits in a queue and
    is spread over hops. It is done in order and on copies of the data, so the verdicts do not depend on the
    hop.
    """

    def __init__(
        self,
        buffer: GridBuffer,
        schedule: Schedule,
        settings: EngineSettings,
        max_hz: float,
        units: Mapping[SensorType, str],
    ) -> None:
        self._buffer, self._schedule, self._settings = buffer, schedule, settings
        self._max_hz, self._units = max_hz, units
        self._filter_gain = lru_cache(maxsize=32)(buffer.filter_gain)
        self.alpha_hz = settings.alpha_hz
        self.trials: list[TrialResult] = []
        self.warnings: list[str] = []
        self._stimulators: dict[float, Stimulator] = {}
        self._maps = ResponseMaps()
        self._open: dict[TrainKey, _OpenTrain] = {}
        self._closed: set[TrainKey] = set()
        self._jobs: deque[Iterator[None]] = deque()
        self._basebands, self._monitors = Basebands(buffer), Monitors(self._start_monitor, settings)
        self._basis: SourceBasis | None = None
        self._intermodulation: deque[TrialResult] = deque(maxlen=4)  # the newest, for their tags' trials
        self._named_hz: list[float] = []
        self._first_s, self._time_s = math.inf, -math.inf

    def stimulator(self, stim_hz: float) -> Stimulator:
        """The `Stimulator` that all trains at about this frequency share, which is made on first use."""
        stim_hz = matching_frequency(stim_hz, self._stimulators)
        if stim_hz not in self._stimulators:
            self._stimulators[stim_hz] = Stimulator(stim_hz)
        return self._stimulators[stim_hz]

    def advance(self, time_s: float, basis: SourceBasis | None) -> None:
        """Queue the work on the trains up to `time_s`, which the buffer has reached, and do a share of it.

        `basis` is None where no channel is good.
        """
        self._first_s = min(self._first_s, time_s - self._settings.window_s)
        since_s, self._time_s, self._basis = max(self._time_s, self._first_s), time_s, basis or self._basis
        # Markers can be late, so trains are looked for some way back.
        self._follow_all(self._schedule.between(since_s - LONGEST_SPAN_S, time_s), time_s - SETTLED_S)
        n_steps = max(1, round(_STEPS_A_SECOND * (time_s - since_s)))
        while self._jobs and (n_steps > 0 or len(self._jobs) > _MAX_WAITING_JOBS):
            if next(self._jobs[0], False) is False:
                self._jobs.popleft()
            n_steps -= 1

    def monitor(self, trains: Sequence[Train]) -> tuple[list[Detection | None], list[DrivenTerm]]:
        """Run the live tests, and return the evidence on each of the `trains` and the window's driven terms.

        The `trains` are those that are on. The evidence is None for one that cannot be tested now.
        """
        assert self._basis
        current = [state.context if (state := self._open.get(train.key)) else None for train in trains]
        return self._monitors.update(current, self._time_s, self._basis)

    def finish(self) -> None:
        """No more samples will come: every train that has no verdict yet gets one."""
        trains = [
            replace(train, end_s=max(train.onset_s, self._time_s)) if train.end_s == math.inf else train
            for train in self._schedule.trains
        ]
        self._follow_all(trains, math.inf)
        while self._jobs:
            deque(self._jobs.popleft(), maxlen=0)

    def _start_monitor(self, context: TrainContext) -> TrainMonitor:
        """A new `TrainMonitor` for this train, on the baseband of its frequency."""
        return TrainMonitor(context, self._baseband_for(context), self._settings, self._filter_gain)

    def _follow_all(self, trains: Sequence[Train], until_s: float) -> None:
        """Queue the work before `until_s` on each of the `trains` that is not closed yet.

        A pair's intermodulation terms go first, so that its tags' trials can report them.
        """
        trains = [train for train in trains if train.key not in self._closed]
        for train in (*self._intermodulation_of(trains), *trains):
            if train.key not in self._closed:
                self._follow(train, until_s)

    def _intermodulation_of(self, trains: Sequence[Train]) -> list[Train]:
        """Made-up trains at the sum and difference frequencies of each pair that is shown with no third."""
        if not self._schedule.has_tags:
            return []
        lone = [train for train in trains if len(self._schedule.beside(train)) == 1]
        pairs = (pair for pair in itertools.combinations(lone, 2) if pair[0].overlaps(pair[1]))
        return [term for pair in pairs for term in intermodulation_trains(*pair)]

    def _follow(self, train: Train, until_s: float) -> None:
        """Queue the work on a train's samples before `until_s`."""
        state = self._open.get(train.key)
        if state is None or state.context.train.stim_hz != train.stim_hz:
            state = self._open[train.key] = self._begin(train)
        context, evidence = state.context, state.evidence
        context.train, context.alpha_hz, has_ended = train, self.alpha_hz, until_s >= train.end_s
        if self._schedule.has_tags:
            known = self._schedule.between(train.onset_s - HISTORY_S, min(self._time_s, train.end_s))
            context.others = [(own, self.stimulator(own.stim_hz)) for own in known if own.key != train.key]
        is_held = self._time_s - HISTORY_S < train.end_s and train.onset_s < self._time_s
        if self._basis and context.harmonics and is_held:
            basis, stop_s = self._basis, min(train.end_s, self._time_s)
            age_s = self._time_s - train.onset_s - _SETTING_UP_S
            if not state.has_begun and age_s < _DEMODULATING_S and self._time_s < train.end_s:
                if age_s > 0:
                    self._baseband_for(context).demodulate_share(self._settings.hop_s / _DEMODULATING_S)
            elif not state.has_begun:
                state.has_begun = True
                self._jobs.append(self._check_baseline(context, self._bands(context, train.onset_s), basis))
            if train.tag >= 0:
                self._queue_searches(state, basis, min(until_s, stop_s), has_ended)
            elif len(pair := context.beside) == 2:  # An intermodulation term follows its tags' frequencies.
                one, other = (self.stimulator(tag.stim_hz).true_hz(tag.stim_hz) for tag in pair)
                context.stimulator.test_hz = one + other if train.tag == SUM_TAG else abs(one - other)
            for span in _spans(evidence.tested_until_s, min(until_s, stop_s), LONGEST_SPAN_S, has_ended, 0.0):
                evidence.tested_until_s = span[1]
                self._jobs.append(evidence.add(self._bands(context, span[1]), basis, span))
                evidence.missing_s += self._baseband_for(context).missing_s(*span)
        elif has_ended and not self._basis:
            evidence.missing_s = math.inf
        if has_ended:
            self._closed.add(train.key)
            del self._open[train.key]
            was_skipped = (
                train.onset_s < self._first_s - BLOCK_S[1] or train.end_s > self._time_s or not is_held
            )
            self._jobs.append(self._close(evidence, train.end_s, was_skipped))

    def _queue_searches(self, state: _OpenTrain, basis: SourceBasis, until_s: float, has_ended: bool) -> None:
        """Search each whole stretch for the stimulator's frequency, and the first also while it grows."""
        context, shortest_s = state.context, 2 * shortest_span_s(state.context.train.stim_hz)
        state.searched_until_s = max(state.searched_until_s, self._time_s - HISTORY_S)
        looks = [
            (span, True)
            for span in _spans(state.searched_until_s, until_s, SEARCH_SPAN_S, has_ended, shortest_s)
        ]
        start_s = state.searched_until_s = looks[-1][0][1] if looks else state.searched_until_s
        lengths_s = EARLY_LOOKS_S if start_s < context.start_s + SEARCH_SPAN_S - 1 else ()
        stop_s = max(
            (start_s + own for own in lengths_s if start_s + own <= self._time_s - BLOCK_S[1]),
            default=-math.inf,
        )
        if stop_s > state.looked_until_s and not has_ended:
            state.looked_until_s = stop_s
            looks.append(((start_s, stop_s), False))
        for span, is_whole in looks:
            self._jobs.append(self._search(context, self._bands(context, span[1]), basis, span, is_whole))

    def _begin(self, train: Train) -> _OpenTrain:
        """The starting state of a newly seen train: its context, and evidence that is still empty."""
        earlier = self._schedule.between(train.onset_s - HISTORY_S, train.onset_s)
        harmonics = usable_harmonics(train.stim_hz, self._buffer.mains, self._max_hz) if train.stim_hz else []
        if train.tag >= 0:
            stimulator = self.stimulator(train.stim_hz)
        else:
            terms = [term for term in self._intermodulation_of(earlier) if term.tag == train.tag]
            earlier = sorted(earlier + terms, key=lambda own: own.onset_s)
            stimulator, harmonics = Stimulator(train.stim_hz), [1] * (1 in harmonics)
        context = TrainContext(train, harmonics, earlier, stimulator, self._maps, self.alpha_hz)
        start_s = max(context.start_s, self._first_s)
        return _OpenTrain(context, TrialEvidence(context, self._filter_gain, start_s), start_s)

    def _baseband_for(self, context: TrainContext) -> Baseband:
        """The `Baseband` of this train's frequency and harmonics, which is made if there is none yet."""
        in_use_hz = {state.context.train.stim_hz for state in self._open.values()}
        return self._basebands.get(context.train.stim_hz, context.harmonics, in_use_hz)

    def _bands(self, context: TrainContext, stop_s: float) -> dict[int, Narrowband]:
        """Update the train's baseband, and return each harmonic's band over `HISTORY_S` before `stop_s`."""
        assert self._basis
        baseband = self._baseband_for(context)
        baseband.update(self._basis.good)
        return {
            h: baseband.narrowband(h, self._basis).between(stop_s - HISTORY_S, stop_s)
            for h in context.harmonics
        }

    def _check_baseline(
        self, context: TrainContext, bands: Mapping[int, Narrowband], basis: SourceBasis
    ) -> Iterator[None]:
        """A job that looks for lines in the stimulus-free baseline, and warns of those that are certain."""
        yield from context.check_baseline(bands, basis)
        for freq_hz in context.standing_hz if context.train.tag >= 0 else ():
            self._name_line(
                freq_hz,
                f"A line at {freq_hz:.1f} Hz is also there without the stimulus, so only what the trains at "
                f"{context.train.stim_hz:g} Hz add to it counts. Look for a device or lamp that makes it, "
                "or choose another frequency.",
            )

    def _search(
        self,
        context: TrainContext,
        bands: Mapping[int, Narrowband],
        basis: SourceBasis,
        span: Span,
        is_whole: bool,
    ) -> Iterator[None]:
        """A job that searches `span` for the stimulator's true frequency, and warns of a stray line."""
        yield from context.search(bands, basis, span, is_whole)
        freq_hz = context.stimulator.stray_hz
        if is_whole and freq_hz and not near_mains(freq_hz, self._settings.mains_hz):
            self._name_line(
                freq_hz,
                f"The trains announced at {context.train.stim_hz:g} Hz show a strong line at "
                f"{freq_hz:.2f} Hz, which is too far off to count as their response. If the stimulus "
                "really ran at that rate, as when a monitor rounds to whole frames, announce that frequency.",
            )

    def _name_line(self, freq_hz: float, warning: str) -> None:
        """Add the `warning` about a line, unless one at about this frequency has been named already."""
        if not np.isclose(self._named_hz, freq_hz, atol=STANDING_REACH_HZ).any():
            self._named_hz.append(freq_hz)
            self.warnings.append(warning)

    def _close(self, evidence: TrialEvidence, end_s: float, was_skipped: bool) -> Iterator[None]:
        """A job that adds the result of an ended train to `trials`.

        The result of an intermodulation term is kept instead, for the trials of its tags to report.
        """
        trial = evidence.result(end_s, self._settings.false_alarm_rate, self._units, was_skipped)
        if trial.tag < 0:
            # At a tag's own harmonic, the term cannot be told from that.
            unmeasured = TrialResult(
                trial.onset_s, trial.duration_s, trial.stim_hz, "undecided", "untestable"
            )
            self._intermodulation.append(unmeasured if trial.caution else trial)
        else:
            terms = (t for t in self._intermodulation if trial.onset_s <= t.onset_s < end_s - TOGETHER_S)
            self.trials.append(
                replace(trial, intermodulation=tuple(terms) if len(trial.beside_hz) == 1 else ())
            )
        yield


def _spans(
    start_s: float, stop_s: float, length_s: float, with_rest: bool, shortest_s: float
) -> Iterator[Span]:
    """Yield consecutive spans (start, stop) of `length_s` from `start_s`, as many as fit before `stop_s`.

    If `with_rest`, the remainder follows as a last span, provided it is longer than `shortest_s`.
    """
    while start_s + length_s <= stop_s:
        yield start_s, (start_s := start_s + length_s)
    if with_rest and stop_s - start_s > shortest_s:
        yield start_s, stop_s

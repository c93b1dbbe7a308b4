"""What the live and the replay loop share: stepping the pipeline, commands, and reports on its health."""

import gc
import math
import statistics
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from realtime_cpd.errors import InputError
from realtime_cpd.results import HopResult
from stream.feed.messages import (
    Action,
    Command,
    EngineCommand,
    FinishCalibration,
    FitSources,
    Health,
    Notice,
    SendQuickFeedback,
    SendSamples,
    StartCalibration,
    Started,
    StreamHealth,
    StreamState,
)
from stream.inputs.signal_input import SignalInput
from stream.service.jobs import Job
from stream.service.outputs import Outputs
from stream.service.pipeline import Pipeline, fitted_sources
from stream.system.child_process import Link

_HEALTH_EVERY_S = 0.5


class Loop(ABC):
    def __init__(self, job: Job, control: Link, outputs: Outputs) -> None:
        self.pipeline: Pipeline | None = None
        self._duration_s = math.inf if job.duration_s is None else job.duration_s
        self._control, self._outputs = control, outputs
        self._has_started = False
        self._commands: deque[EngineCommand] = deque()
        self._sends_samples = False
        self._hop_costs_s: deque[float] = deque([0.0] * 3, maxlen=15)  # The first hops are slow.
        self._lag_s = 0.0
        self._skipped_hops = 0
        self._health_at = -math.inf
        self._states: list[str] = []
        if self._duration_s <= job.settings.engine.window_s:
            outputs.warn(["The run ends before its first window is full: a longer --duration gives results."])

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def _started(self, pipeline: Pipeline) -> Started: ...

    @abstractmethod
    def _stream_health(self) -> Sequence[StreamHealth]: ...

    @abstractmethod
    def _stamp(self, pipeline: Pipeline, result: HopResult) -> float:
        """The LSL time to publish a result with."""

    @abstractmethod
    def _act(self, pipeline: Pipeline, action: Action) -> None:
        """Bring an operator's action into effect."""

    def close(self) -> None:
        """However the run ends, every train gets its row."""
        if self.pipeline:
            try:
                self._finish_trials(self.pipeline)
            finally:
                self.pipeline.close()

    def _finish_trials(self, pipeline: Pipeline) -> None:
        pipeline.finish()
        self._outputs.emit(*pipeline.take_news(0))

    @property
    def _hop_cost_s(self) -> float:
        return statistics.median(self._hop_costs_s)

    def _is_over(self, pipeline: Pipeline) -> bool:
        """Whether the job's duration is reached, and every result within it given."""
        if pipeline.engine is None or pipeline.engine.next_hop_s <= self._duration_s + 1e-6:
            return False
        return pipeline.pending_hops > 0 or pipeline.intake.now_s >= self._duration_s

    def _announce_start(self, pipeline: Pipeline) -> None:
        if pipeline.engine and not self._has_started:
            self._has_started = True
            engine = pipeline.engine.settings
            self._outputs.emit(
                replace(self._started(pipeline), mains_hz=engine.mains_hz, modality=engine.modality)
            )
            gc.freeze()  # What exists now is never searched for garbage again, which would take a hop's time.

    def _step(self, pipeline: Pipeline) -> None:
        began = time.perf_counter()
        result = pipeline.step()
        self._outputs.emit_result(result, self._stamp(pipeline, result))
        self._hop_costs_s.append(time.perf_counter() - began)

    def _obey(self, command: Command) -> None:
        if isinstance(command, EngineCommand):
            self._commands.append(command)
        elif isinstance(command, SendSamples):
            self._sends_samples = command.is_on
        elif isinstance(command, SendQuickFeedback):
            self._outputs.shows_quick_feedback = command.is_on

    def _housekeep(self, max_pending_trains: float = math.inf, is_last: bool = False) -> None:
        for command in self._control.receive():
            self._obey(command)
        if self.pipeline:
            self.pipeline.sends_samples = self._sends_samples
            self._run_commands(self.pipeline)
            self._outputs.emit(*self.pipeline.take_news(max_pending_trains))
        if self._outputs.writer:
            self._outputs.warn(self._outputs.writer.take_warnings())
        streams = tuple(self._stream_health())
        states: list[str] = [stream.state for stream in streams]
        if is_last or states != self._states or time.monotonic() - self._health_at > _HEALTH_EVERY_S:
            self._health_at, self._states = time.monotonic(), states
            self._outputs.emit(Health(streams, self._lag_s, 1000 * self._hop_cost_s, self._skipped_hops))

    def _run_commands(self, pipeline: Pipeline) -> None:
        """Commands that come before the first data wait for it."""
        while pipeline.engine and math.isfinite(pipeline.engine.next_hop_s) and self._commands:
            command = self._commands.popleft()
            try:
                if isinstance(command, StartCalibration):
                    pipeline.engine.start_calibration()
                elif isinstance(command, FinishCalibration):
                    self._outputs.emit(pipeline.engine.finish_calibration(adopt=False))
                elif isinstance(command, FitSources):
                    self._outputs.emit(fitted_sources(pipeline.engine, command))
                else:
                    self._act(pipeline, command)
            except InputError as error:  # No reason to end a recording.
                self._outputs.warn([str(error)])

    def _say(self, text: str) -> None:
        self._outputs.emit(Notice("info", text))


def input_health(inlet: SignalInput, state: StreamState) -> StreamHealth:
    clock = inlet.clock
    return StreamHealth(inlet.spec.name, state, clock.sfreq, clock.lost_samples, clock.gaps)

"""The service on a recording."""

import math
import time

from realtime_cpd.errors import InputError
from realtime_cpd.results import HopResult
from stream.feed.messages import (
    Action,
    AddNote,
    Command,
    HoldAtEnd,
    Pause,
    Seek,
    SetAlpha,
    SetSpeed,
    Started,
    StreamHealth,
)
from stream.feed.wording import clock_text
from stream.inputs.open import open_recording
from stream.lsl.library import local_clock
from stream.service.jobs import ReplayJob
from stream.service.loop import Loop, input_health
from stream.service.outputs import Outputs
from stream.service.pipeline import Pipeline
from stream.sinks.run_writer import RunWriter
from stream.system.child_process import Link

_CHUNK_S = 0.25
_IDLE_S = 0.05
_MAX_PENDING_TRAINS, _MAX_AT_ONCE = 4, 10
_LAST_SEEK_BEFORE_END_S, _LONG_WAY_S = 0.5, 60.0
# A replay that has fallen further behind goes on from where it is, and does not race to catch up.
_MAX_BEHIND_S = 0.5


class ReplayLoop(Loop):
    """Reads only when no hop is pending, and paces the results, so that the speed changes none of them."""

    def __init__(self, job: ReplayJob, control: Link, outputs: Outputs) -> None:
        super().__init__(job, control, outputs)
        self._job = job
        if job.save:
            outputs.writer = RunWriter(job.out_dir, job.settings, job.path.name.partition(".")[0])
            outputs.writer.begin(job.settings, None)
        self._source = open_recording(job.path, job.settings)
        self._source.chunk_s = _CHUNK_S
        self.pipeline = Pipeline(self._source.streams, self._source.settings)
        self.pipeline.ignores_recorded_alpha = job.keeps_alpha
        self._standing_actions: dict[type, Action] = {}
        self._speed = job.speed
        self._is_paused = self._has_ended = self._holds_at_end = self._has_sought = self._has_verdict = False
        self._shows_one, self._sought_s = False, 0.0
        self._shown: object = None
        self._pace: tuple[float, float] | None = None  # A time in the data, and the wall time that it is due.
        if math.isfinite(job.speed):
            outputs.open_outlets(job.settings)

    def run(self) -> None:
        if writer := self._outputs.writer:
            self._say(f"Saving the results in {writer.folder}")
        if table := self._source.settings.stimulus.events:
            self._say(f"The stimulus is read from {table.name}.")
        self._outputs.warn(self._source.warnings)  # last, as a display shows the newest notice
        self._pace = (0.0, time.perf_counter())
        while not self._control.stopping.is_set():
            assert self.pipeline is not None
            if self._is_over(self.pipeline) or (self._has_ended and not self.pipeline.pending_hops):
                if not self._wait_at_end(self.pipeline):
                    return
            elif self._is_seeking(self.pipeline):
                self._pass_over(self.pipeline)
            elif self._speed == math.inf and not (self._is_paused or self._outputs.outlets):
                self._race(self.pipeline)
            elif self.pipeline.pending_hops:
                self._step_when_due(self.pipeline)
            else:
                self._read(self.pipeline)
            self._housekeep(_MAX_PENDING_TRAINS)
        self._housekeep(is_last=True)

    def close(self) -> None:
        self._source.close()
        super().close()

    def _read(self, pipeline: Pipeline) -> None:
        chunks = self._source.read(0.0)
        if chunks is None:
            self._has_ended = True
            pipeline.flush()
        else:
            pipeline.push(chunks)
        self._announce_start(pipeline)

    def _race(self, pipeline: Pipeline) -> None:
        """A chunk's hops in one go, and then their outputs, which keeps the processor's caches warm."""
        if not pipeline.pending_hops:
            self._read(pipeline)
            self._pass_over(pipeline)
        began = time.perf_counter()
        results: list[HopResult] = []
        while pipeline.pending_hops and len(results) < _MAX_AT_ONCE and not self._is_over(pipeline):
            results.append(pipeline.step())
        for result in results:
            stamp, shown = self._stamp(pipeline, result), (result.summary, result.bad_channels)
            if self._job.shows_every_hop or shown != self._shown or result is results[-1]:
                self._outputs.emit_result(result, stamp)
            else:
                self._outputs.save(result)
            self._shown, self._shows_one = shown, False
        if results:
            self._hop_costs_s.append((time.perf_counter() - began) / len(results))

    def _step_when_due(self, pipeline: Pipeline) -> None:
        assert pipeline.engine is not None
        time_s, now = pipeline.engine.next_hop_s, time.perf_counter()
        since_s, since = self._pace = self._pace or (time_s, now)
        wait_s = math.inf if self._is_paused else since + (time_s - since_s) / self._speed - now
        if wait_s > 0 and not self._shows_one:
            self._idle(min(wait_s, _IDLE_S))
            return
        if wait_s < -_MAX_BEHIND_S:
            self._pace = None
        self._shows_one = False
        if self._outputs.outlets:
            for quick in pipeline.engine.take_quick_feedback():
                self._outputs.emit_feedback(quick, local_clock() - (time_s - quick.time) / self._speed)
        self._step(pipeline)

    def _wait_at_end(self, pipeline: Pipeline) -> bool:
        """True if a seek makes the replay go on."""
        self._finish_trials(pipeline)
        self._housekeep(0, is_last=True)
        if not (self._has_verdict or self._has_sought or self._is_over(pipeline)):
            raise InputError(
                f"{self._job.path} is too short: it has no {self._job.settings.engine.window_s:g} s of "
                "usable samples without a gap, which one window needs. Give a shorter --window"
            )
        if self._holds_at_end and self._job.duration_s is None:
            if self._outputs.writer:
                self._outputs.writer.complete()
            self._say("End of the recording.")
            while self.pipeline is pipeline and not self._control.stopping.is_set():
                self._idle(_IDLE_S)
                self._housekeep()
        return self.pipeline is not pipeline

    def _idle(self, timeout_s: float) -> None:
        for command in self._control.receive(timeout_s):
            self._obey(command)

    def _obey(self, command: Command) -> None:
        match command:
            case Pause(paused):
                self._is_paused, self._pace = paused, None
            case SetSpeed(speed) if speed > 0:
                self._speed, self._pace = speed, None
            case Seek(time_s) if math.isfinite(time_s):
                self._seek(min(time_s, self._source.duration_s - _LAST_SEEK_BEFORE_END_S))
            case HoldAtEnd():
                self._holds_at_end = True
            case _:
                super()._obey(command)

    def _act(self, pipeline: Pipeline, action: Action) -> None:
        pipeline.act(action)
        if not isinstance(action, AddNote):
            self._standing_actions[type(action)] = action

    def _seek(self, time_s: float) -> None:
        """Go on so that the next result is at about this time.

        The verdicts depend on all that came before, so every hop on the way is analysed and saved, though
        not shown. The way back leads through the start.
        """
        assert self.pipeline is not None
        old = self.pipeline
        if self._has_ended or (old.engine and time_s < old.engine.next_hop_s < math.inf):
            self._outputs.emit(*old.take_news(0))
            old.close()
            self._source.seek(0.0)
            self.pipeline = Pipeline(self._source.streams, self._source.settings)
            self.pipeline.ledger = old.ledger
            self.pipeline.ignores_recorded_alpha = self._job.keeps_alpha or SetAlpha in self._standing_actions
            self._commands.extendleft(self._standing_actions.values())
        self._has_started = self._has_ended = False
        self._has_sought = self._shows_one = True
        self._sought_s, self._pace = time_s, None
        self._announce_start(self.pipeline)
        if time_s - self.pipeline.intake.now_s > _LONG_WAY_S:
            self._say(f"Going to {clock_text(time_s)}. What comes before is analysed first, at full speed.")

    def _is_seeking(self, pipeline: Pipeline) -> bool:
        return bool(pipeline.engine and pipeline.pending_hops and pipeline.engine.next_hop_s < self._sought_s)

    def _pass_over(self, pipeline: Pipeline) -> None:
        while self._is_seeking(pipeline) and not self._is_over(pipeline):
            self._outputs.save(pipeline.step())
        if pipeline.engine:
            pipeline.engine.take_quick_feedback()  # It would be stale.

    def _started(self, pipeline: Pipeline) -> Started:
        assert pipeline.intake.signals is not None
        job, writer = self._job, self._outputs.writer
        duration_s = min(self._source.duration_s, self._duration_s)
        folder = writer.folder if writer else None
        signals, window_s = pipeline.intake.signals, job.settings.engine.window_s
        rate = job.settings.engine.false_alarm_rate
        return Started(
            job.path.name, signals, window_s, duration_s, folder, speed=self._speed, false_alarm_rate=rate
        )

    def _stamp(self, pipeline: Pipeline, result: HopResult) -> float:
        self._has_verdict |= result.state != "gap"
        return local_clock() if self._outputs.outlets else 0.0

    def _stream_health(self) -> list[StreamHealth]:
        assert self.pipeline is not None
        intake = self.pipeline.intake
        return [
            input_health(inlet, "lost" if inlet.absent_until_s >= intake.now_s else "ok")
            for inlet in intake.inputs
        ]

"""What passes between the service and a display, which live in different processes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.results import AlphaPeak, HopResult, QuickFeedback, TrainAverage, TrialResult
from realtime_cpd.rhythms.trained_source import TrainedSource
from realtime_cpd.signals import Modality, Signal, Stimulus
from stream.text.printable import printable, printable_lines

StreamState = Literal["waiting", "ok", "stalled", "lost"]


@dataclass(frozen=True)
class Started:
    """Data flows. Comes before the first result, and again after a seek.

    `duration_s` and `speed` are a replay's. `origin_s` is the LSL time of the first sample of a live run.
    `false_alarm_rate` is the engine's setting, from which the thresholds of its p-values follow.
    `modality` is its setting too, and chooses the words for the stimulus.
    """

    title: str
    signals: tuple[Signal, ...]
    window_s: float
    duration_s: float | None = None
    out_dir: Path | None = None
    origin_s: float | None = None
    speed: float = 1.0
    mains_hz: tuple[float, ...] = (50.0, 60.0)
    false_alarm_rate: float | None = None
    modality: Modality = "visual"

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", printable(self.title))


@dataclass(frozen=True)
class Notice:
    """Something that the operator should read. An error ends the service."""

    level: Literal["info", "warning", "error"]
    text: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", printable_lines(self.text))


@dataclass(frozen=True)
class StreamHealth:
    name: str
    state: StreamState
    sfreq: float | None = None
    lost_samples: int = 0
    gaps: int = 0


@dataclass(frozen=True)
class Health:
    """Sent about twice a second, also while no data flows."""

    streams: tuple[StreamHealth, ...]
    lag_s: float = 0.0
    hop_ms: float = 0.0
    skipped_hops: int = 0


@dataclass(frozen=True)
class Finished:
    """The last message: the source ended, or the service was stopped or failed."""


@dataclass(frozen=True, eq=False)
class RawSamples:
    """Unfiltered samples (time, channel) of `Started.signals[signal]`. Sent only after `SendSamples`."""

    signal: int
    samples: np.ndarray


@dataclass(frozen=True)
class RecordingTrains:
    """All trains of the recording that is replayed. One without a duration lasts to the end."""

    trains: tuple[Stimulus, ...]


@dataclass(frozen=True)
class SetAlpha:
    """Use this individual alpha frequency from now on."""

    alpha_hz: float


@dataclass(frozen=True)
class SetStimulus:
    """From now on the light flickers at this frequency, or is off where that is None."""

    stim_hz: float | None


@dataclass(frozen=True)
class ExcludeChannels:
    """Leave out just these channels from now on. They are still recorded."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class AddNote:
    text: str


@dataclass(frozen=True)
class HoldSources:
    """Read the feedback values of these bands from just these sources from now on. The others adapt."""

    sources: tuple[TrainedSource, ...]


Action = SetAlpha | SetStimulus | ExcludeChannels | AddNote | HoldSources


@dataclass(frozen=True)
class ActionTaken:
    """An operator's action, live or from the recording, took effect at `time` (s from the first sample)."""

    time: float
    action: Action


@dataclass(frozen=True, eq=False)
class Tally:
    """The verdict on each stimulation frequency so far, in rising order. It follows every `TrialResult`."""

    conditions: tuple[FrequencyResult, ...]


@dataclass(frozen=True)
class FittedSources:
    """The answer to `FitSources`: one for each band, or none and the `problem`."""

    sources: tuple[TrainedSource, ...]
    problem: str | None = None


Update = (
    Started
    | HopResult
    | TrialResult
    | Tally
    | TrainAverage
    | AlphaPeak
    | FittedSources
    | QuickFeedback
    | RawSamples
    | RecordingTrains
    | ActionTaken
    | Notice
    | Health
    | Finished
)


@dataclass(frozen=True)
class Pause:
    paused: bool


@dataclass(frozen=True)
class Seek:
    time_s: float


@dataclass(frozen=True)
class SetSpeed:
    """Times real time; `math.inf` for as fast as possible."""

    speed: float


@dataclass(frozen=True)
class HoldAtEnd:
    """At the end of a recording, wait for a `Seek` in place of finishing. A set duration still ends it."""


@dataclass(frozen=True)
class StartCalibration:
    """Begin to gather resting data for the alpha frequency."""


@dataclass(frozen=True)
class FinishCalibration:
    """Answer with an `AlphaPeak`. The engine uses a frequency only once `SetAlpha` gives it."""


@dataclass(frozen=True)
class FitSources:
    """Answer with the `FittedSources` of the newest `duration_s` seconds. Only `HoldSources` applies them.

    `sites` pairs a band's name with the electrode beneath which its source is sought.
    """

    duration_s: float
    sites: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class SendQuickFeedback:
    """Begin or cease to send `QuickFeedback`, which needs the engine's setting `quick_feedback`."""

    is_on: bool


@dataclass(frozen=True)
class SendSamples:
    """Begin or cease to send `RawSamples`."""

    is_on: bool


EngineCommand = StartCalibration | FinishCalibration | FitSources | Action
Command = Pause | Seek | SetSpeed | HoldAtEnd | SendSamples | SendQuickFeedback | EngineCommand


class Feed(Protocol):
    """A display's end of a running service. No call but `stop` blocks."""

    def drain(self) -> list[Update]:
        """The updates since the last call. A reader that falls behind loses old hops and samples only."""

    def send(self, command: Any) -> None:
        """A `Command`, or one that an experiment's own loop takes."""

    def is_alive(self) -> bool: ...

    def stop(self) -> None:
        """End the service, with all its files complete."""

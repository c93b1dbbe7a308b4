"""What defines one simulated run: its equipment, participant, faults and flicker trains."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from realtime_cpd.errors import InputError
from realtime_cpd.schedule import MAX_TAGS
from realtime_cpd.signals import Stimulus, shown_together
from stream.simulator.faults import Faults
from stream.simulator.participant import Participant
from stream.simulator.sensors import preset_signals
from stream.simulator.traits import Traits

MarkerStyle = Literal["json", "text", "flashes", "none"]


@dataclass(frozen=True)
class TrainPlan:
    """`trains_each` trains at each frequency in turn, without end. No frequencies give a resting run.

    An entry of `freqs_hz` that holds several shows them together, for `n_flashes` of the first. `conditions`
    are labels, each with a factor on the response. Every train is shown once in each.
    """

    freqs_hz: tuple[float | tuple[float, ...], ...] = (10.0, 12.0, 5.5, 8.0)
    trains_each: int = 1
    n_flashes: int = 40
    rest_s: float = 4.0
    first_onset_s: float = 5.0
    conditions: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if any(len(set(tags_hz)) != len(tags_hz) or len(tags_hz) > MAX_TAGS for tags_hz in self._tags_hz):
            raise InputError(
                f"lights that are shown together need different frequencies, and {MAX_TAGS} at most"
            )
        for freq_hz in itertools.chain(*self._tags_hz):
            if not 0.5 <= freq_hz <= 100:
                raise InputError(f"the light cannot flicker at {freq_hz:g} Hz: give 0.5 to 100 Hz")
        if self.trains_each < 1 or self.n_flashes < 1:
            raise InputError("a schedule needs at least one train at each frequency, and one flash a train")
        if not (0 <= self.rest_s < math.inf and 0 <= self.first_onset_s < math.inf):
            raise InputError("the rests before and between the trains must last 0 s or more")

    def trains(self) -> Iterator[Stimulus]:
        onset_s, labels = self.first_onset_s, [*self.conditions] or [""]
        for tags_hz in itertools.cycle(self._tags_hz):
            for label in self.trains_each * labels:
                yield from shown_together(onset_s, tags_hz, self.n_flashes / tags_hz[0], label or None)
                onset_s += self.n_flashes / tags_hz[0] + self.rest_s

    @property
    def _tags_hz(self) -> list[tuple[float, ...]]:
        return [entry if isinstance(entry, tuple) else (entry,) for entry in self.freqs_hz]


@dataclass(frozen=True)
class Scenario:
    """The streams are called NAME-eeg, NAME-meg and NAME-markers, or NAME-meeg where `mixed`.

    `faults` is keyed by "eeg", "meg" or "markers". A mixed stream has the rate and the faults of the EEG.
    `follow` names a marker stream whose stimuli take the place of the schedule and of its markers.
    """

    preset: str = "paper"
    seed: int = 0
    traits: Traits = field(default_factory=Traits)
    schedule: TrainPlan = field(default_factory=TrainPlan)
    duration_s: float | None = None
    sfreq: float | None = None
    name: str = "sim"
    mixed: bool = False
    marker_style: MarkerStyle = "json"
    faults: dict[str, Faults] = field(default_factory=dict)
    follow: str | None = None

    def __post_init__(self) -> None:
        signals = preset_signals(self.preset)
        if self.duration_s is not None and not 0 < self.duration_s < float("inf"):
            raise InputError(f"a run cannot last {self.duration_s:g} s: give a duration above 0")
        if not self.name.strip():
            raise InputError("the simulated streams need a name: give one that is not empty")
        parts = ["eeg", "meg"][: 1 if self.mixed else len(signals)] + ["markers"] * self.has_markers
        if unknown := set(self.faults) - set(parts):
            raise InputError(
                f"there is no {min(unknown)!r} stream for the fault: choose from {', '.join(parts)}"
            )

    @property
    def signal_parts(self) -> list[str]:
        if len(preset_signals(self.preset)) == 1:
            return ["eeg"]
        return ["meeg"] if self.mixed else ["eeg", "meg"]

    @property
    def signal_names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}-{part}" for part in self.signal_parts)

    @property
    def has_markers(self) -> bool:
        return self.marker_style != "none" and self.follow is None

    def faults_of(self, part: str) -> Faults:
        return self.faults.get("eeg" if part == "meeg" else part, Faults())

    def participant(self) -> Participant:
        sfreq = self.sfreq
        if self.mixed and sfreq is None:
            sfreq = preset_signals(self.preset)[0].sfreq
        drifts = [self.faults_of(part).drift_ppm * 1e-6 for part in ("eeg", "eeg" if self.mixed else "meg")]
        return Participant(self.preset, self.seed, self.traits, sfreq=sfreq, rate_errors=drifts)

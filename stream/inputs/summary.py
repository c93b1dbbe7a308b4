"""What the product sees in a recording: its signals, markers and stimuli."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from realtime_cpd.schedule import Schedule
from realtime_cpd.settings import MIN_SFREQ
from realtime_cpd.signals import Channel, SensorType, Stimulus, channels_by_type
from stream.channels.selection import ChannelSelection, channel_names, select_channels
from stream.channels.stream_choice import choose_streams
from stream.config.settings import Settings
from stream.files.source import FileSource
from stream.inputs.load import RecordingReader
from stream.inputs.marker_survey import survey_markers
from stream.inputs.open import inspect_recording, replay_obstacle
from stream.stimulus.marker_log import MarkerMeaning


@dataclass(frozen=True)
class SignalSummary:
    """The channels of one sensor type in one stream. `sfreq` is the declared rate."""

    stream: str
    type: SensorType
    sfreq: float
    channels: tuple[Channel, ...]
    n_samples: int


@dataclass
class Summary:
    """`markers` holds each marker text and trigger code. `obstacle` says why a replay would be refused."""

    duration_s: float
    obstacle: str | None
    signals: list[SignalSummary] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    eog: list[str] = field(default_factory=list)
    reference: str = ""
    marker_origins: list[str] = field(default_factory=list)
    markers: list[MarkerMeaning] = field(default_factory=list)
    trains: list[Stimulus] = field(default_factory=list)
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    events_table: str = ""

    @property
    def n_markers(self) -> int:
        return sum(marker.n_times for marker in self.markers)


def summarize(path: Path, settings: Settings) -> Summary:
    """Reads the whole recording, piecewise, as a replay would."""
    source = inspect_recording(path, settings)
    settings = source.settings
    choice = choose_streams(source.streams, settings)
    summary = Summary(source.duration_s, replay_obstacle(source, settings))
    summary.marker_origins = [source.streams[i].name for i in choice.markers]
    summary.markers = survey_markers(source, settings).log.meanings()
    summary.events_table = settings.stimulus.events.name if settings.stimulus.events else ""
    if settings.stimulus.stim_hz or summary.events_table:
        origin = summary.events_table or "--stim-freq"
        summary.markers = [marker._replace(meaning=f"not used: see {origin}") for marker in summary.markers]
    if all(source.streams[i].sfreq >= MIN_SFREQ for i in choice.signals):
        selections = _read_through(source, summary)
    else:
        selections = [select_channels(source.streams[i], settings) for i in choice.signals]
        summary.warnings = source.warnings + [note for selection in selections for note in selection.warnings]
    for index, selection in zip(choice.signals, selections, strict=True):
        spec = source.streams[index]
        summary.left_out += selection.left_out
        summary.eog += selection.signal.eog
        summary.reference = summary.reference or selection.signal.reference
        summary.signals += [
            SignalSummary(spec.name, kind, spec.sfreq, channels, source.lengths[index])
            for kind, channels in channels_by_type((selection.signal,)).items()
        ]
        for pick in selection.trigger.picks if selection.trigger else ():
            summary.marker_origins.append(f"channel {channel_names(spec)[pick]}")
    return summary


def _read_through(source: FileSource, summary: Summary) -> list[ChannelSelection]:
    reader = RecordingReader(source)
    for _ in reader.steps():
        reader.intake.take_markers()
    summary.trains, summary.bad_spans = _trains(reader.stimuli), reader.intake.bad_spans
    summary.warnings = reader.take_warnings()
    return [inlet.selection for inlet in reader.intake.inputs]


def _trains(stimuli: list[Stimulus]) -> list[Stimulus]:
    """A stimulus for each train, with its true duration. One that never ends has none."""
    return [
        Stimulus(
            train.onset_s,
            train.stim_hz,
            round(train.end_s - train.onset_s, 9) if train.end_s < math.inf else None,
            condition=train.condition,
            joins=train.tag > 0,
        )
        for train in Schedule(stimuli).trains
    ]

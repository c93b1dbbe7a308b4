"""Completes a recording with what its sidecars, events table and markers say, for every command alike."""

from dataclasses import replace
from pathlib import Path

from realtime_cpd.errors import InputError
from realtime_cpd.signals import Stimulus
from stream.channels.naming import as_described
from stream.channels.stream_choice import check_channel_names, choose_streams
from stream.config.settings import with_changes
from stream.files.sidecars import listed_mains_hz, with_channel_tables, with_listed_alpha
from stream.files.source import FileSource
from stream.inputs.marker_survey import survey_markers
from stream.stimulus.events import latest_by_onset, read_bad_spans, read_events
from stream.stimulus.trains import TRAINS_TO_LEARN
from stream.text.warning_log import WarningLog


def describe_source(source: FileSource, has_sidecars: bool) -> None:
    """Add the user's channel names and unit, and the sidecars' types, bad marks, positions and alpha."""
    signals = choose_streams(source.streams, source.settings).signals
    described = as_described([source.streams[i] for i in signals], source.settings.channels, [])
    check_channel_names(described, source.settings)
    if has_sidecars:
        described = [with_channel_tables(spec, source.path, source.warnings) for spec in described]
        if mains_hz := listed_mains_hz(source.path):
            described = [replace(spec, mains_hz=mains_hz) for spec in described]
        source.settings = with_listed_alpha(source.settings, source.path, source.warnings)
    by_index = dict(zip(signals, described, strict=True))
    source.streams = tuple(by_index.get(index, spec) for index, spec in enumerate(source.streams))
    source.prepare_filters()


def find_stimulus(source: FileSource, events_beside: Path | None) -> None:
    """Settle where the stimulus comes from: an option, else the markers, else the table `events_beside`."""
    stimulus = source.settings.stimulus
    if stimulus.stim_hz is None and stimulus.events is None:
        _choose_markers_or_table(source, events_beside)
    if events := source.settings.stimulus.events:
        trains = _trains(read_events(events, source.settings))
        if n_outside := sum(
            not -(t.duration_s or source.duration_s) < t.onset_s < source.duration_s for t in trains
        ):
            source.warnings.append(
                f"Trains in {events.name} that start after the end, or end before the start: {n_outside} of "
                f"{len(trains)}. Give --events with onsets in seconds from the first sample."
            )


def add_bad_spans(source: FileSource, events: Path | None) -> None:
    """Add the artefacts that an events table marks, and say how much is marked in all."""
    try:
        listed = read_bad_spans(events) if events else []
    except InputError:  # reported where the table is read for its trains
        listed = []
    source.streams = tuple(replace(spec, bad_spans=(*spec.bad_spans, *listed)) for spec in source.streams)
    if spans := {span for spec in source.streams for span in spec.bad_spans}:
        marked_s, reached_s = 0.0, 0.0
        for start_s, stop_s in sorted(spans):
            marked_s += max(0.0, min(stop_s, source.duration_s) - max(start_s, reached_s))
            reached_s = max(reached_s, stop_s)
        source.warnings.append(f"Stretches that are marked bad are left out: {marked_s:.1f} s in all.")


def _choose_markers_or_table(source: FileSource, table: Path | None) -> None:
    settings = source.settings
    survey = survey_markers(source, settings)
    notes = survey.warnings.take()
    about_table = WarningLog()
    try:
        listed = _trains(read_events(table, settings, about_table)) if table else []
    except InputError as error:
        listed = []
        about_table.warn(f"The events table was not used: {error}.")
    marked = _trains(latest_by_onset(survey.stimuli))
    listed = [_cut_at(train, source.duration_s) for train in listed]  # as MNE cuts the last annotation
    if table and listed and (not survey.log.n_trains or _adds_to(listed, marked)):
        source.settings = with_changes(settings, "stimulus", events=table)
        return
    if not survey.log.n_trains:
        notes += about_table.take()
    if table and listed and not _agree(listed, marked):
        notes.append(f"The markers are used, though {table.name} gives other trains. --events chooses it.")
    if not survey.log.n_markers and (settings.stimulus.codes or settings.stimulus.duration_s):
        notes.append(
            "The recording has no markers or trigger codes, so no train starts. Name a trigger channel with "
            "--stim-channel, or give --events or --stim-freq."
        )
    # The replay of a live run learns as late as that run did, and so gives its results.
    if survey.learnt_stops and not (source.is_ours and survey.log.n_trains > TRAINS_TO_LEARN):
        codes = settings.stimulus.codes | dict.fromkeys(survey.learnt_stops, "off")
        source.settings = with_changes(settings, "stimulus", codes=codes)
    source.warnings += notes


def _trains(stimuli: list[Stimulus]) -> list[Stimulus]:
    return [stimulus for stimulus in stimuli if stimulus.stim_hz]


def _cut_at(train: Stimulus, end_s: float) -> Stimulus:
    is_cut = train.onset_s < end_s < train.onset_s + (train.duration_s or 0)
    return replace(train, duration_s=end_s - train.onset_s) if is_cut else train


def _adds_to(listed: list[Stimulus], marked: list[Stimulus]) -> bool:
    """Whether a table has the markers' trains, and also tells apart conditions that the markers do not."""
    n_listed, n_marked = (
        len({(own.stim_hz, own.condition) for own in trains}) for trains in (listed, marked)
    )
    return n_listed > n_marked and all(own.duration_s for own in listed) and _agree(listed, marked)


def _agree(listed: list[Stimulus], marked: list[Stimulus]) -> bool:
    """Whether frequencies, spacing and known durations agree. The markers' times have another origin."""
    return len(listed) == len(marked) and all(
        abs((a.stim_hz or 0) / (b.stim_hz or 1) - 1) < 0.02
        and abs(a.onset_s - listed[0].onset_s - b.onset_s + marked[0].onset_s) < 0.1
        and not (a.duration_s and b.duration_s and abs(a.duration_s - b.duration_s) > 0.1)
        for a, b in zip(listed, marked, strict=True)
    )

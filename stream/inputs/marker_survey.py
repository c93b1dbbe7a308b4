"""A quick pass over a recording's markers and trigger channel, before its signals are analysed.

A live run learns what its markers mean as they come. With a file, every command knows it from the start.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from realtime_cpd.settings import MIN_SFREQ
from stream.channels.selection import select_channels
from stream.channels.stream_choice import choose_streams
from stream.channels.trigger_lines import Trigger
from stream.clock.model import PREVIEW_S, ClockModel
from stream.clock.sender import unix_unit_s
from stream.config.settings import Settings
from stream.files.source import FileSource
from stream.inputs.event_input import MarkerFilter, is_own_stream
from stream.source import Chunk, StreamSpec
from stream.stimulus.operator import read_action
from stream.stimulus.trains import TrainTracker, reads_levels
from stream.stimulus.trigger import Edge, TriggerDecoder

# A time; a marker's values or an edge; and whether the marker is rtcpd's own, or the edge a photodiode's.
_Event = tuple[float, list | Edge, bool]


def survey_markers(source: FileSource, settings: Settings) -> TrainTracker:
    """A tracker that has seen and reviewed every marker. Its times are stamps, and not the run's."""
    tracker = TrainTracker(settings.stimulus, learns_early=False, engine=settings.engine)
    events = heapq.merge(_markers(source, settings), _edges(source, settings), key=lambda event: event[0])
    for time_s, event, flag in events:
        if isinstance(event, Edge):
            tracker.edge(event, is_photodiode=flag)
        else:
            tracker.marker(time_s, event, is_ours=flag or read_action(event) is not None)
    tracker.review(is_complete=True)
    return tracker


def _markers(source: FileSource, settings: Settings) -> list[_Event]:
    streams = choose_streams(source.streams, settings).markers
    by_stream: dict[int, list[_Event]] = {stream: [] for stream in streams}
    markers = MarkerFilter()
    for chunk in source.marker_chunks() if streams else ():
        if chunk.stream in by_stream:
            spec = source.streams[chunk.stream]
            is_ours = is_own_stream(spec, settings)
            found = markers.markers_in(spec, chunk)
            by_stream[chunk.stream] += [
                (stamp * unix_unit_s(stamp), values, is_ours) for stamp, values in found
            ]
    # Each stream keeps its order, also where its clock was reset.
    return list(heapq.merge(*by_stream.values(), key=lambda event: event[0]))


def _edges(source: FileSource, settings: Settings) -> Iterator[_Event]:
    for stream in choose_streams(source.streams, settings).signals:
        spec = source.streams[stream]
        if spec.sfreq < MIN_SFREQ:
            continue
        selection = select_channels(spec, settings, _first_samples(source, stream))
        if trigger := selection.trigger:
            decoder = TriggerDecoder(reads_levels(settings.stimulus))
            for times, columns in _with_times(source.channel_chunks(stream, trigger.picks), spec, trigger):
                edges = decoder.edges(times, trigger.values(columns))
                yield from ((edge.time_s, edge, trigger.is_photodiode) for edge in edges)
            return


def _with_times(
    chunks: Iterator[Chunk], spec: StreamSpec, trigger: Trigger
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The samples with repaired times, without which stamps in bursts would hide regular flashes."""
    if spec.has_exact_stamps:
        yield from ((chunk.stamps, chunk.samples) for chunk in chunks)
        return
    clock, held = ClockModel(spec.sfreq), np.empty((0, len(trigger.picks)))
    for chunk in chunks:
        times, held = clock.repair(chunk.stamps + chunk.clock_offset_s), np.concatenate([held, chunk.samples])
        yield times, held[: len(times)]
        held = held[len(times) :]
    yield clock.flush(), held


def _first_samples(source: FileSource, stream: int) -> np.ndarray:
    """As many as a run chooses its channels by."""
    n_wanted = max(8, round(PREVIEW_S * source.streams[stream].sfreq))
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < n_wanted and (chunks := source.read()) is not None:
        parts += [chunk.samples for chunk in chunks if chunk.stream == stream]
    source.seek(0.0)
    return np.concatenate(parts)[:n_wanted]

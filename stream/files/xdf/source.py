"""An XDF file as a source: raw stamps, with the clock offsets that a live run would have had."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from realtime_cpd.errors import InputError
from stream.channels.stream_choice import choose_streams
from stream.config.settings import Settings
from stream.files.source import FileSource, Piece, Playhead, check_size
from stream.files.xdf.chunks import MAX_TEXT_BYTES, ChunkTag, XdfChunk, XdfFile
from stream.files.xdf.clock_jumps import JumpFinder
from stream.files.xdf.survey import ClockOffset, XdfStream, read_offset, survey_xdf
from stream.source import MIN_LINE_SFREQ, Chunk
from stream.stimulus.meaning import is_bad_mark, read_marker

_BLOCK_S = 1.0
_STALE_OFFSET_S = 60.0  # recorders measure the offset every few seconds
_SAME_CLOCK_S = 600.0


class XdfSource(FileSource):
    """Lists the streams that have samples, and reads those that the settings choose.

    Recorders write each stream in turn, so streams on one clock are merged by their time. Otherwise, and in
    rtcpd's own recordings, the order in the file is the order of arrival, and is kept.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        self._file = XdfFile(path)
        survey = survey_xdf(self._file)
        self._ids = [stream_id for stream_id, stream in survey.streams.items() if stream.length]
        self._streams = [survey.streams[stream_id] for stream_id in self._ids]
        if not self._ids:
            reason = (
                survey.unreadable[0] if survey.unreadable else "the recording was stopped before any came"
            )
            raise InputError(f"{path} holds no samples: {reason}")
        super().__init__(path, [s.spec for s in self._streams], [s.length for s in self._streams], settings)
        self.warnings += [f"A stream is left out: {reason}." for reason in survey.unreadable]
        self.warnings += [
            f"{stream.spec.name} has a marker larger than the limit of {MAX_TEXT_BYTES >> 20} MB. It is left "
            f"out, with those written together with it: {stream.n_dropped} in all. If one starts a train, "
            "give --events."
            for stream in survey.streams.values()
            if stream.n_dropped
        ]
        if survey.n_damaged:
            self.warnings.append("The file is cut short or damaged. Its whole parts are read.")
        self.empty_streams = [stream.spec for stream in survey.streams.values() if not stream.length]
        self.is_ours = survey.is_ours
        choice = choose_streams(self.streams, settings)
        self._signals, self._chosen = choice.signals, (*choice.markers, *choice.signals)
        self._starts_s: dict[int, float] = {}
        self._is_on_one_clock = False
        self._corrections: dict[int, dict[int, float]] = {}
        irregular = [
            i for i in choice.markers if self.streams[i].is_text or self.streams[i].sfreq < MIN_LINE_SFREQ
        ]
        check_size(path, 0.0, sum(self.lengths[i] for i in irregular))
        if self._signals:
            finders = self._measure()
            self._corrections = {
                i: finder.corrections(self.streams[i].name, self.warnings) for i, finder in finders.items()
            }
            if any(self._corrections.values()):
                self._measure()
            check_size(path, self.duration_s, 0)
            if self._is_on_one_clock and not self.is_ours:
                spans = tuple(self._bad_spans())
                self.streams = tuple(replace(spec, bad_spans=spans) for spec in self.streams)

    def _bad_spans(self) -> Iterator[tuple[float, float]]:
        """Markers such as `BAD_blink duration=2`."""
        for chunk in self._chunks([i for i in self._chosen if self.streams[i].is_text]):
            for row, stamp in zip(chunk.samples, chunk.stamps.tolist(), strict=True):
                if len(row) and is_bad_mark(row[0]) and (meaning := read_marker(row, {})):
                    start_s = stamp + chunk.clock_offset_s - self.origin
                    yield start_s, start_s + (meaning.duration_s or 0.0)

    def _measure(self) -> dict[int, JumpFinder]:
        """Finds where each signal starts and ends, and whether all stamps can be compared."""
        firsts: dict[int, float] = {}
        spans: dict[int, tuple[float, float]] = {}
        playheads = {i: Playhead(self.streams[i].sfreq) for i in self._signals}
        units_s = {i: self._streams[i].unit_s for i in self._signals}
        # A live run has judged its jumps by their arrival already.
        checked = [i for i in self._signals if self.streams[i].sfreq and units_s[i] == 1 and not self.is_ours]
        finders = {i: JumpFinder(self.streams[i].sfreq) for i in checked}
        for chunk in self._chunks(self._chosen):
            times = chunk.stamps + chunk.clock_offset_s
            if chunk.stream in finders:
                finders[chunk.stream].add_samples(times)
            for finder in finders.values() if chunk.stream not in playheads else ():
                finder.add_marker(float(times[-1]))
            firsts.setdefault(chunk.stream, float(times[0]))
            low, high = spans.get(chunk.stream, (np.inf, -np.inf))
            spans[chunk.stream] = (np.minimum(low, times.min()), np.maximum(high, times.max()))
            if chunk.stream in playheads:
                playheads[chunk.stream].advance(_seconds(chunk, units_s[chunk.stream]))
        self.origin = min(firsts[i] for i in self._signals)
        late_s = {i: firsts[i] - self.origin for i in self._signals}
        self._starts_s = {i: s if s < _SAME_CLOCK_S else 0.0 for i, s in late_s.items()}
        self.duration_s = self.stretch_s = max(
            self._starts_s[i] + head.position_s + 1 / (self.streams[i].sfreq or np.inf)
            for i, head in playheads.items()
        )
        reach_s = self.duration_s + _SAME_CLOCK_S
        self._is_on_one_clock = set(units_s.values()) == {1.0} and all(
            low > self.origin - (1 if i in playheads else _SAME_CLOCK_S) and high < self.origin + reach_s
            for i, (low, high) in spans.items()
        )
        return finders

    def marker_chunks(self) -> Iterator[Chunk]:
        return self._chunks([stream for stream in self._chosen if stream not in self._signals])

    def _blocks(self, from_s: float) -> Iterator[list[Piece]]:
        if self.is_ours or not self._is_on_one_clock:
            return ([piece] for piece in self._pieces(self._chosen))
        merged = heapq.merge(*(self._by_block(i) for i in self._chosen), key=lambda numbered: numbered[0])
        return ([piece for _, piece in block] for _, block in itertools.groupby(merged, lambda n: n[0]))

    def _by_block(self, stream: int) -> Iterator[tuple[float, Piece]]:
        for piece in self._pieces([stream]):
            yield from piece.cut(_BLOCK_S)

    def _pieces(self, streams: Sequence[int]) -> Iterator[Piece]:
        playheads = {i: Playhead(self.streams[i].sfreq) for i in self._signals}
        units_s = {i: self._streams[i].unit_s for i in self._signals}
        position_s = 0.0
        for chunk in self._chunks(streams):
            if chunk.stream in playheads:
                elapsed_s = playheads[chunk.stream].advance(_seconds(chunk, units_s[chunk.stream]))
                positions_s = self._starts_s[chunk.stream] + elapsed_s
            elif len(streams) == 1:
                positions_s = np.maximum.accumulate(chunk.stamps + chunk.clock_offset_s - self.origin)
                positions_s = np.maximum(positions_s, position_s)
            else:
                positions_s = np.full(len(chunk.stamps), position_s)
            position_s = float(positions_s[-1])
            yield Piece(chunk, positions_s)

    def _chunks(self, streams: Sequence[int]) -> Iterator[Chunk]:
        """These streams' samples, in file order."""
        readers = {
            self._ids[i]: _StreamReader(i, self._streams[i], not self.is_ours, self._corrections.get(i, {}))
            for i in streams
        }
        for chunk in self._file.chunks(readers.__contains__):
            if chunk.stream_id is None:
                continue
            if chunk.tag is ChunkTag.SAMPLES:
                yield from readers[chunk.stream_id].chunks(chunk)
            elif offset := read_offset(chunk):
                readers[chunk.stream_id].offset = offset


class _StreamReader:
    """Pairs one stream's samples with the latest clock offset, or with the first before there is any."""

    def __init__(
        self, index: int, stream: XdfStream, looks_ahead: bool, corrections: dict[int, float]
    ) -> None:
        self.offset = stream.offset_jumps[0] if stream.offset_jumps else ClockOffset(0.0, 0.0)
        self._index, self._corrections = index, corrections
        self._n_read, self._correction_s = 0, 0.0
        self._decoder = stream.decoder()
        self._jumps = stream.offset_jumps if looks_ahead and len(stream.offset_jumps) > 1 else []

    def chunks(self, chunk: XdfChunk) -> Iterator[Chunk]:
        samples, stamps = self._decoder.decode(chunk)
        first, self._n_read = self._n_read, self._n_read + len(stamps)
        cuts = {sample - first for sample in self._corrections if first <= sample < self._n_read}
        if self._jumps:
            cuts.update((np.flatnonzero(np.abs(np.diff(stamps)) > _STALE_OFFSET_S) + 1).tolist())
        for start, stop in itertools.pairwise(sorted({0, *cuts, len(stamps)})):
            self._correction_s = self._corrections.get(first + start, self._correction_s)
            offset_s = self._offset_at(stamps[start]) + self._correction_s
            yield Chunk(self._index, samples[start:stop], stamps[start:stop], offset_s)

    def _offset_at(self, stamp: float) -> float:
        """The clock offset for a stamp. After a sender's reset, the first one measured later."""
        if abs(stamp - self.offset.stamp) <= _STALE_OFFSET_S:
            return self.offset.offset_s
        return min([self.offset, *self._jumps], key=lambda offset: abs(stamp - offset.stamp)).offset_s


def _seconds(chunk: Chunk, unit_s: float | None) -> np.ndarray:
    return chunk.stamps * unit_s + chunk.clock_offset_s if unit_s else np.full(len(chunk.stamps), np.nan)

"""Records raw streams as XDF 1.0 (https://github.com/sccn/xdf/wiki/Specifications)."""

import math
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stream.channels.stream_choice import is_marker_stream
from stream.clock.model import MIN_OFFSET_JUMP_S
from stream.files.xdf.chunks import BOUNDARY, MAGIC, NUMBER_FORMATS, ChunkTag
from stream.lsl.outlets import stream_info
from stream.parsing.stream_xml import RECORDING_VERSION, parse_xml
from stream.sinks.append_file import AppendFile
from stream.source import Chunk, StreamSpec, joined

_GATHER_S = 0.2
_OFFSET_EVERY_S = 5.0
_BOUNDARY_EVERY_S = 10.0
# pyxdf's fit of the offsets loses its precision with stamps as large as Unix time.
_LARGEST_STAMP_S = 1e8
_MIN_MARKER_STEP_S = 1e-3


@dataclass
class _Track:
    number: int
    dtype: str | None  # None for text
    least_step_s: float
    shifts: list[tuple[int, float]] = field(default_factory=list)
    gathered: list[Chunk] = field(default_factory=list)
    offset_s: float = math.nan
    offset_stamp: float = math.nan
    first_stamp: float = 0.0
    last_stamp: float = 0.0
    n_samples: int = 0


class XdfRecorder:
    """Stores each new clock offset before the samples that it applies to, so that a replay repairs time as
    the live run did. `specs` may grow.

    Stamps are stored as they came until the offset jumps. Other readers fit one line through the offsets, so
    a jump is moved from the offset into the stamps, which keeps their sum. The footer lists these shifts.
    """

    def __init__(self, file: AppendFile, specs: Sequence[StreamSpec]) -> None:
        self._file, self._specs = file, specs
        self._tracks: list[_Track] = []
        self._written_at = self._boundary_at = time.monotonic()
        header = (
            '<?xml version="1.0"?><info><version>1.0</version><writer>rtcpd</writer>'
            f"<rtcpd_version>{RECORDING_VERSION}</rtcpd_version></info>"
        )
        file.write(MAGIC + _chunk(ChunkTag.FILE_HEADER, header.encode()), essential=True)

    def record(self, chunks: Sequence[Chunk]) -> None:
        """Call it often, also with no chunks: that is when the last ones get written."""
        for spec in self._specs[len(self._tracks) :]:
            self._add_track(spec)
        for chunk in chunks:
            if len(chunk.stamps):
                self._tracks[chunk.stream].gathered.append(chunk)
        if time.monotonic() - self._written_at > _GATHER_S:
            self.flush()

    def flush(self) -> None:
        self._written_at = time.monotonic()
        # Markers first, so that a replay knows them no later than the live run did.
        tracks = sorted(
            zip(self._specs, self._tracks, strict=False), key=lambda pair: not is_marker_stream(pair[0])
        )
        record = b"".join(_gathered_bytes(track) for _, track in tracks)
        if record and self._written_at - self._boundary_at > _BOUNDARY_EVERY_S:
            self._boundary_at = self._written_at
            record += _chunk(ChunkTag.BOUNDARY, BOUNDARY)
        if record:
            self._file.write(record)

    def close(self) -> None:
        self.flush()
        for track in self._tracks:
            footer = (
                f'<?xml version="1.0"?><info><first_timestamp>{track.first_stamp!r}</first_timestamp>'
                f"<last_timestamp>{track.last_stamp!r}</last_timestamp>"
                f"<sample_count>{track.n_samples}</sample_count>"
                + "".join(
                    f'<rtcpd_shift sample="{n}">{shift_s!r}</rtcpd_shift>' for n, shift_s in track.shifts
                )
                + "</info>"
            )
            self._file.write(
                _chunk(ChunkTag.STREAM_FOOTER, struct.pack("<I", track.number) + footer.encode())
            )

    def _add_track(self, spec: StreamSpec) -> None:
        xml = spec.xml or stream_info(spec, "string" if spec.is_text else "float32").as_xml()
        dtype = NUMBER_FORMATS.get(parse_xml(xml).findtext("channel_format", ""))
        least_step_s = _MIN_MARKER_STEP_S if is_marker_stream(spec) else MIN_OFFSET_JUMP_S
        self._tracks.append(_Track(len(self._tracks) + 1, dtype, least_step_s))
        self._file.write(
            _chunk(ChunkTag.STREAM_HEADER, struct.pack("<I", len(self._tracks)) + xml.encode()), True
        )


def _gathered_bytes(track: _Track) -> bytes:
    parts = []
    chunks, track.gathered = track.gathered, []
    for whole in joined(chunks):
        shift_s = _shift_s(track, whole)
        samples, stamps, offset_s = whole.samples, whole.stamps + shift_s, whole.clock_offset_s - shift_s
        if offset_s != track.offset_s or not abs(stamps[0] - track.offset_stamp) < _OFFSET_EVERY_S:
            track.offset_s, track.offset_stamp = offset_s, float(stamps[0])
            parts.append(
                _chunk(ChunkTag.CLOCK_OFFSET, struct.pack("<Idd", track.number, stamps[0], offset_s))
            )
        rows = _number_rows(samples, stamps, track.dtype) if track.dtype else _text_rows(samples, stamps)
        parts.append(_chunk(ChunkTag.SAMPLES, struct.pack("<I", track.number) + _length(len(stamps)) + rows))
        track.first_stamp = track.first_stamp if track.n_samples else float(stamps[0])
        track.last_stamp = float(stamps[-1])
        track.n_samples += len(stamps)
    return b"".join(parts)


def _shift_s(track: _Track, chunk: Chunk) -> float:
    """The part of the chunk's clock offset that is stored in its stamps."""
    shift_s = track.shifts[-1][1] if track.shifts else 0.0
    if math.isnan(track.offset_s):
        step_s = chunk.clock_offset_s if abs(chunk.stamps[0]) > _LARGEST_STAMP_S else 0.0
    else:
        step_s = chunk.clock_offset_s - shift_s - track.offset_s
    if abs(step_s) >= track.least_step_s:
        shift_s += float(step_s)
        track.shifts.append((track.n_samples, shift_s))
    return shift_s


def _number_rows(samples: np.ndarray, stamps: np.ndarray, dtype: str) -> bytes:
    rows = np.empty(
        len(stamps), [("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", dtype, samples.shape[1:])]
    )
    rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, samples
    return rows.tobytes()


def _text_rows(samples: np.ndarray, stamps: np.ndarray) -> bytes:
    parts = []
    for row, stamp in zip(samples, stamps, strict=True):
        texts = [str(value).encode(errors="replace") for value in row]
        parts += [struct.pack("<Bd", 8, stamp), *(_length(len(text)) + text for text in texts)]
    return b"".join(parts)


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(2 + len(content)) + struct.pack("<H", tag) + content


def _length(n: int) -> bytes:
    return struct.pack("<BB", 1, n) if n < 256 else struct.pack("<BI", 4, n)

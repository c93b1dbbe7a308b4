"""One pass over an XDF file that keeps what replay must know beforehand, and none of the samples."""

import math
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from realtime_cpd.errors import InputError
from stream.clock.preview import stamp_unit_s
from stream.files.source import MAX_MARKERS
from stream.files.xdf.chunks import NUMBER_FORMATS, ChunkTag, SampleDecoder, XdfChunk, XdfFile
from stream.parsing.stream_xml import RECORDING_VERSION, parse_xml, spec_from_xml
from stream.parsing.text import decode_text
from stream.parsing.versions import refuse_newer
from stream.source import StreamSpec

MAX_STREAMS = 128
_JUMP_S, _MAX_JUMPS = 1.0, 1000
_FIRST_STAMPS = 2000


@dataclass(frozen=True)
class ClockOffset:
    """Measured when the sender's clock showed `stamp`."""

    stamp: float
    offset_s: float


@dataclass
class XdfStream:
    """`offset_jumps` holds the first clock offset, and the first after each reset of the sender's clock."""

    spec: StreamSpec
    number_format: str
    length: int = 0
    n_dropped: int = 0
    first_stamps: list[float] = field(default_factory=list)
    offset_jumps: list[ClockOffset] = field(default_factory=list)

    def decoder(self) -> SampleDecoder:
        return SampleDecoder(self.number_format, len(self.spec.channels), self.spec.sfreq)

    @property
    def unit_s(self) -> float | None:
        """Seconds in a unit of the stamps, or None where they do not advance."""
        return stamp_unit_s(np.array(self.first_stamps), self.spec.sfreq) if self.spec.sfreq else 1.0


@dataclass
class XdfSurvey:
    streams: dict[int, XdfStream] = field(default_factory=dict)
    is_ours: bool = False
    n_damaged: int = 0
    unreadable: list[str] = field(default_factory=list)


def survey_xdf(file: XdfFile) -> XdfSurvey:
    survey, path = XdfSurvey(), file.path
    decoders: dict[int, SampleDecoder] = {}
    for chunk in file.chunks():
        survey.n_damaged += chunk.tag is ChunkTag.DAMAGE
        if chunk.stream_id is None:
            survey.is_ours |= chunk.tag is ChunkTag.FILE_HEADER and _is_our_header(path, chunk.content)
        elif (stream := survey.streams.get(chunk.stream_id)) is None:
            if chunk.tag is ChunkTag.STREAM_HEADER and (stream := _read_header(chunk, survey)):
                survey.streams[chunk.stream_id], decoders[chunk.stream_id] = stream, stream.decoder()
            if len(survey.streams) + len(survey.unreadable) > MAX_STREAMS:
                raise InputError(f"{path} has more streams than the limit of {MAX_STREAMS}: record fewer")
        elif chunk.tag is ChunkTag.SAMPLES:
            if stream.spec.is_text and stream.length > MAX_MARKERS:
                continue  # it will be refused, unless other markers are chosen
            _, stamps = decoders[chunk.stream_id].decode(chunk)
            stream.length += len(stamps)
            stream.n_dropped = decoders[chunk.stream_id].n_dropped
            stream.first_stamps += stamps[: _FIRST_STAMPS - len(stream.first_stamps)].tolist()
        elif (offset := read_offset(chunk)) and _is_jump(offset, stream.offset_jumps):
            stream.offset_jumps.append(offset)
    return survey


def _is_our_header(path: Path, header: bytes) -> bool:
    if version := re.search(rb"<rtcpd_version>(\d{1,9})<", header):
        refuse_newer(path, int(version[1]), RECORDING_VERSION)
    return b"rtcpd" in header


def read_offset(chunk: XdfChunk) -> ClockOffset | None:
    if chunk.tag is not ChunkTag.CLOCK_OFFSET or len(chunk.content) != 16:
        return None
    offset = ClockOffset(*struct.unpack("<dd", chunk.content))
    return offset if math.isfinite(offset.stamp + offset.offset_s) else None


def _is_jump(offset: ClockOffset, jumps: list[ClockOffset]) -> bool:
    return not jumps or (abs(offset.offset_s - jumps[-1].offset_s) > _JUMP_S and len(jumps) < _MAX_JUMPS)


def _read_header(chunk: XdfChunk, survey: XdfSurvey) -> XdfStream | None:
    """Parse a stream header. An unreadable stream is noted and skipped."""
    xml = decode_text(chunk.content)
    try:
        spec, number_format = spec_from_xml(xml), parse_xml(xml).findtext("channel_format", "").strip()
    except InputError as error:
        survey.unreadable.append(str(error))
        return None
    if number_format != "string" and number_format not in NUMBER_FORMATS:
        survey.unreadable.append(f"the stream {spec.name} has the unknown number format {number_format!r}")
        return None
    return XdfStream(spec, number_format)

"""Reads XDF chunks and decodes their samples. Damage loses the chunks up to the next boundary."""

import gzip
import struct
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO

import numpy as np

from realtime_cpd.errors import InputError
from stream.clock.preview import without_wild_stamps
from stream.parsing.text import decode_text, read_head

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
NUMBER_FORMATS = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}

MAX_PACKING_RATIO, _FREELY_UNPACKED_BYTES = 100, 16 << 20
# Of a header, a footer, or one sample.
MAX_TEXT_BYTES = 4 << 20
_PART_BYTES, _SEARCH_BYTES = 1 << 18, 1 << 12


class ChunkTag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6
    DAMAGE = -1  # not XDF's: bytes that had to be passed over


_TAGS = frozenset(ChunkTag)
_HAS_STREAM_ID = (ChunkTag.STREAM_HEADER, ChunkTag.SAMPLES, ChunkTag.CLOCK_OFFSET, ChunkTag.STREAM_FOOTER)


@dataclass(frozen=True)
class XdfChunk:
    """A chunk, or a part of a large chunk of samples: all parts but the first are `continued`."""

    tag: ChunkTag
    stream_id: int | None = None
    content: bytes = b""
    continued: bool = False


class XdfFile:
    """An XDF file that several readers may pass through at once. A packed one is unpacked first."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unpacked: IO[bytes] | None = None
        self._is_cut = False
        if read_head(path, 2) == b"\x1f\x8b":
            self._unpacked = tempfile.TemporaryFile(prefix="rtcpd-")  # noqa: SIM115
            weakref.finalize(self, self._unpacked.close)
            self._unpack(self._unpacked)

    def chunks(self, wants: Callable[[int], bool] = lambda _: True) -> Iterator[XdfChunk]:
        """The chunks in file order, without those of unwanted streams. The last may be partial."""
        with nullcontext(self._unpacked) if self._unpacked else self.path.open("rb") as file:
            if _read_at(file, 0, len(MAGIC)) != MAGIC:
                raise InputError(f"{self.path} does not begin as an XDF file does: check that it is one")
            yield from _chunks(file, wants)
        if self._is_cut:
            yield XdfChunk(ChunkTag.DAMAGE)

    def _unpack(self, target: IO[bytes]) -> None:
        most_bytes = _FREELY_UNPACKED_BYTES + MAX_PACKING_RATIO * self.path.stat().st_size
        try:
            with gzip.open(self.path) as packed:
                while target.tell() <= most_bytes and (block := packed.read1(_PART_BYTES)):
                    target.write(block)
                target.flush()
        except (EOFError, gzip.BadGzipFile, zlib.error):
            self._is_cut = True
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be unpacked into {tempfile.gettempdir()} ({error.strerror}): free some "
                "space, or unpack it yourself"
            ) from None
        if target.tell() > most_bytes:
            raise InputError(
                f"{self.path} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size, as no "
                "real signal does: if it is a recording, unpack it yourself"
            )


def _chunks(file: IO[bytes], wants: Callable[[int], bool]) -> Iterator[XdfChunk]:
    at, size = len(MAGIC), file.seek(0, 2)
    while head := _read_at(file, at, 15):
        width = head[0] if head[0] in (1, 4, 8) else 0
        length, tag = (
            int.from_bytes(part, "little") for part in (head[1 : 1 + width], head[1 + width : 3 + width])
        )
        n_head = 6 if tag in _HAS_STREAM_ID else 2
        stream_id = int.from_bytes(head[3 + width : 7 + width], "little") if tag in _HAS_STREAM_ID else None
        start, stop = at + 1 + width + n_head, at + 1 + width + length
        is_sound = tag in _TAGS and n_head <= length <= (
            1 << 40 if tag == ChunkTag.SAMPLES else MAX_TEXT_BYTES
        )
        resume = stop if is_sound and stop <= size else _after_boundary(file, at + 1)
        # With no boundary behind a chunk that ends too late, the writer was stopped within it.
        is_readable = is_sound and (stop <= size or (resume is None and tag == ChunkTag.SAMPLES))
        if is_readable and (stream_id is None or wants(stream_id)):
            n_part = _PART_BYTES if tag == ChunkTag.SAMPLES else MAX_TEXT_BYTES
            for first in range(start, min(stop, size), n_part):
                yield XdfChunk(
                    ChunkTag(tag), stream_id, _read_at(file, first, min(n_part, stop - first)), first > start
                )
        if not is_sound or stop > size:
            yield XdfChunk(ChunkTag.DAMAGE)
        at = size if resume is None else resume


def _read_at(file: IO[bytes], at: int, n_bytes: int) -> bytes:
    file.seek(at)
    return file.read(n_bytes)


def _after_boundary(file: IO[bytes], at: int) -> int | None:
    while len(block := _read_at(file, at, _SEARCH_BYTES)) >= len(BOUNDARY):
        if (found := block.find(BOUNDARY)) >= 0:
            return at + found + len(BOUNDARY)
        at += len(block) - len(BOUNDARY) + 1
    return None


class SampleDecoder:
    """Decodes one stream's chunks in order. A sample without a stamp comes one period after the last."""

    def __init__(self, number_format: str, n_channels: int, sfreq: float) -> None:
        self._values = None if number_format == "string" else np.dtype(NUMBER_FORMATS[number_format])
        self._n_channels = n_channels
        self._period_s = 1 / sfreq if sfreq else 0.0
        self._last_stamp = 0.0
        self._n_left, self._unfinished = 0, b""
        self.n_dropped = 0  # samples beyond the size limit, and those behind them in their chunk

    def decode(self, chunk: XdfChunk) -> tuple[np.ndarray, np.ndarray]:
        """The whole samples (n, channels) and their stamps. A sample's start waits for the next part."""
        content, at = self._unfinished + chunk.content if chunk.continued else chunk.content, 0
        if not chunk.continued:
            try:
                self._n_left, at = _counted(content, 0)
            except (IndexError, ValueError):
                self._n_left = 0
        parts = []
        while self._n_left and at < len(content) and content[at] in (0, 8):
            samples, stamps, at = self._alike(content, at) or self._one_by_one(content, at)
            if not len(stamps):
                break
            stamps = without_wild_stamps(stamps)
            parts.append((samples, stamps))
            self._n_left, self._last_stamp = self._n_left - len(stamps), float(stamps[-1])
        if len(content) - at > MAX_TEXT_BYTES:
            self.n_dropped, self._n_left = self.n_dropped + self._n_left, 0
        self._unfinished = content[at:] if self._n_left else b""
        if not parts:
            return np.empty(
                (0, self._n_channels), object if self._values is None else self._values
            ), np.empty(0)
        samples, stamps = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if samples.dtype.kind == "f":
            samples[np.isnan(samples)] = np.nan  # damage may leave a signalling NaN, which warns in any cast
        return samples, stamps

    def _alike(self, content: bytes, at: int) -> tuple[np.ndarray, np.ndarray, int] | None:
        """All the numbers that follow, at once, if every sample has a stamp or none has."""
        if self._values is None:
            return None
        width = content[at]
        row = np.dtype(
            [("width", "u1"), *[("stamp", "<f8")] * (width == 8), ("x", self._values, (self._n_channels,))]
        )
        rows = np.frombuffer(content, row, min(self._n_left, (len(content) - at) // row.itemsize), at)
        if not len(rows) or (rows["width"] != width).any():
            return None
        stamps = (
            rows["stamp"]
            if width
            else np.cumsum(np.r_[self._last_stamp, np.full(len(rows), self._period_s)])[1:]
        )
        return rows["x"], stamps, at + rows.nbytes

    def _one_by_one(self, content: bytes, at: int) -> tuple[np.ndarray, np.ndarray, int]:
        rows: list[list[bytes]] = []
        stamps, stamp = [], self._last_stamp
        with suppress(IndexError, ValueError, struct.error):
            while len(rows) < self._n_left and content[at] in (0, 8):
                stamp = (
                    struct.unpack_from("<d", content, at + 1)[0] if content[at] else stamp + self._period_s
                )
                row, end = self._row(content, at + 1 + content[at])
                if end > len(content):
                    break
                rows.append(row)
                stamps.append(stamp)
                at = end
        if self._values is None:
            samples = np.array([[decode_text(cell) for cell in row] for row in rows], dtype=object)
        else:
            samples = np.frombuffer(b"".join(row[0] for row in rows), self._values)
        return samples.reshape(len(rows), self._n_channels), np.array(stamps, dtype=float), at

    def _row(self, content: bytes, at: int) -> tuple[list[bytes], int]:
        if self._values is not None:
            end = at + self._values.itemsize * self._n_channels
            return [content[at:end]], end
        cells = []
        for _ in range(self._n_channels):
            length, at = _counted(content, at)
            cells.append(content[at : at + length])
            at += length
        return cells, at


def _counted(content: bytes, at: int) -> tuple[int, int]:
    """An integer that follows its own width, and the place after it."""
    width = content[at]
    if width not in (1, 4, 8):
        raise ValueError(width)
    return int.from_bytes(content[at + 1 : at + 1 + width], "little"), at + 1 + width

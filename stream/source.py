"""The interface of every source (LSL, file, simulator): raw streams with their senders' time stamps."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from stream.text.printable import printable

OPERATOR_STREAM = "rtcpd-operator"  # the operator's actions, as markers in a recording
# The service publishes each of these as `<prefix>-<kind>`.
RESULT_STREAM_KINDS = ("markers", "codes", "features", "trials", "feedback")
# From this rate on, a numeric marker stream is a sampled trigger line.
MIN_LINE_SFREQ = 100.0


@dataclass(frozen=True)
class RawChannel:
    """A channel as its stream declares it. Any field may be absent or wrong.

    `is_typed` says that the `type` was given channel by channel, as in FIF or a channels.tsv.
    """

    label: str = ""
    type: str = ""
    unit: str = ""
    position: tuple[float, float, float] | None = None
    is_typed: bool = False

    def __post_init__(self) -> None:
        for name in ("label", "type", "unit"):
            object.__setattr__(self, name, printable(getattr(self, name)))


@dataclass(frozen=True)
class StreamSpec:
    """A stream as it declares itself. `sfreq` is 0 for an irregular one.

    `xml` is the sender's whole description, where there is one, for the recording. A file may know more:
    `bad_spans` are (start, stop) of marked artefacts, in seconds from the first sample, and with
    `has_exact_stamps` a jump of the stamps is a break that the file itself records. `epochs` are the
    (onset, duration) of an epoched file's parts, and `mains_hz` is the mains frequency that it states.
    """

    name: str
    type: str
    sfreq: float
    channels: tuple[RawChannel, ...]
    is_text: bool = False
    source_id: str = ""
    xml: str = field(default="", repr=False, compare=False)
    bad_spans: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)
    epochs: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)
    has_exact_stamps: bool = field(default=False, repr=False, compare=False)
    mains_hz: float | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("name", "type"):
            object.__setattr__(self, name, printable(getattr(self, name)))

    @property
    def is_one_hot(self) -> bool:
        """Whether these are mne-lsl's annotations: a channel for each text, whose value is a duration."""
        is_irregular_numbers = self.sfreq == 0 and not self.is_text
        return is_irregular_numbers and self.type == "annotations" and all(c.label for c in self.channels)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples (n, channels) of the source's stream number `stream`; text comes as an object array.

    `stamps` are the sender's own. Adding `clock_offset_s` brings them onto the receiver's clock.
    """

    stream: int
    samples: np.ndarray
    stamps: np.ndarray
    clock_offset_s: float = 0.0


def joined(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Concatenate consecutive chunks of the same stream and clock offset."""
    in_order = sorted(chunks, key=lambda chunk: chunk.stream)
    runs = itertools.groupby(in_order, lambda chunk: (chunk.stream, chunk.clock_offset_s))
    wholes = []
    for (stream, offset_s), run in runs:
        samples, stamps = zip(*((chunk.samples, chunk.stamps) for chunk in run), strict=True)
        wholes.append(Chunk(stream, np.concatenate(samples), np.concatenate(stamps), offset_s))
    return wholes


class Source(Protocol):
    """Streams that are read in the order of their time."""

    @property
    def streams(self) -> Sequence[StreamSpec]:
        """The streams so far. A live source may add one, such as markers that start late."""

    def read(self, timeout_s: float) -> list[Chunk] | None:
        """What has come since the last call, waiting at most `timeout_s`. None at the end."""

    def close(self) -> None: ...

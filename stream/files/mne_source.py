"""MNE's Raw, Epochs and Evoked objects as a source, with their annotations as a marker stream."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from realtime_cpd.errors import InputError
from realtime_cpd.signals import SENSOR_TYPES
from stream.channels.labels import Role, name_key, role_of
from stream.channels.selection import channel_names, match_channels
from stream.config.settings import Settings
from stream.files.edf import TriggerChannel
from stream.files.edf_timeline import Timeline
from stream.files.mne_formats import declared_channels, mne_errors
from stream.files.segments import Segment, bad_spans, channels_marked_bad, count_padding, lay_out
from stream.files.source import SIGNAL_TYPE, FileSource, Piece, text_spec
from stream.files.stored_filters import stored_filters
from stream.source import Chunk, StreamSpec
from stream.stimulus.meaning import duration_note

_BLOCK_S, _TRIGGER_BLOCK_S = 2.0, 20.0


class MneSource(FileSource):
    """Stamps are seconds from the first sample, and jump where the recording has a break.

    `triggers` are channels of the file that `data` lacks. Without `has_types` the format states no types.
    """

    def __init__(
        self,
        path: Path,
        data: Any,
        settings: Settings,
        has_types: bool = True,
        timeline: Timeline | None = None,
        triggers: Sequence[TriggerChannel] = (),
    ) -> None:
        data = [data] if isinstance(data, mne.Evoked) else data
        info = data[0].info if isinstance(data, list) else data.info
        self._raw = data if isinstance(data, mne.io.BaseRaw) else None
        self._sfreq, self._triggers, self._has_types = float(info["sfreq"]), triggers, has_types
        # Lazy epochs close their file when they go, but as part of a reference cycle they would be too late.
        weakref.finalize(self, id, data)
        self._segments, markers = lay_out(data, self._sfreq, timeline)
        if not any(segment.length for segment in self._segments):
            raise InputError(f"{path} holds no samples: the recording was stopped before any came")
        self._markers = sorted(markers, key=lambda marker: marker.onset_s)
        bads = {*info["bads"], *(() if self._raw is None else channels_marked_bad(self._raw))}
        channels = list(declared_channels(info, has_types, bads))
        roles = [role_of(channel) for channel in channels]
        named = set(map(name_key, settings.stimulus.channels))
        self._triggers_in_volts = [
            pick
            for pick, channel in enumerate(channels)
            if channel.unit == "V" and (roles[pick] is Role.TRIGGER or name_key(channel.label) in named)
        ]
        for trigger in triggers:
            channels.insert(trigger.column, trigger.channel)
        epochs = tuple((part.first / self._sfreq, part.length / self._sfreq) for part in self._segments)
        signal = StreamSpec(
            path.name,
            SIGNAL_TYPE,
            self._sfreq,
            tuple(channels),
            bad_spans=bad_spans(markers),
            epochs=epochs if self._raw is None and len(epochs) > 1 else (),
            has_exact_stamps=True,
            mains_hz=info["line_freq"],
        )
        streams = [signal, text_spec("annotations", 2)][: 2 if markers else 1]
        lengths = [sum(segment.length for segment in self._segments), len(markers)][: len(streams)]
        super().__init__(path, streams, lengths, settings)
        self._info = info
        self._filters: np.ndarray | None = None
        last = self._segments[-1]
        self.duration_s = (last.first + last.length) / self._sfreq
        self.stretch_s = max(segment.length for segment in self._segments) / self._sfreq
        brain = [pick for pick, role in enumerate(roles) if role == min(roles)]
        if self._raw is not None and (n_padding := count_padding(last, brain, self._sfreq)):
            self._segments[-1] = replace(last, length=last.length - n_padding)
            self.warnings.append(f"The last {n_padding / self._sfreq:.2f} s are padding, and are left out.")

    def prepare_filters(self) -> None:
        spec, wanted = self.streams[0], self.settings.channels
        excluded = match_channels(wanted.exclude, channel_names(spec))[0]
        columns = [n for n in range(len(spec.channels)) if all(t.column != n for t in self._triggers)]
        left_out = []
        for name, kind, n in zip(
            self._info["ch_names"], self._info.get_channel_types(), columns, strict=True
        ):
            role = role_of(spec.channels[n])
            if n in excluded or role is Role.BAD or (kind in SENSOR_TYPES and role >= Role.AUXILIARY):
                left_out.append(name)
        with mne_errors(self.path, self.warnings):
            self._filters = stored_filters(self._info, left_out, wanted.projectors, self.warnings)

    def marker_chunks(self) -> Iterator[Chunk]:
        return (piece.chunk for block in self._blocks(self.duration_s + 1) for piece in block)

    def channel_chunks(self, stream: int, picks: Sequence[int]) -> Iterator[Chunk]:
        if self._raw is None:
            yield from super().channel_chunks(stream, picks)
            return
        apart = {trigger.column: trigger for trigger in self._triggers}
        in_raw = {pick: pick - sum(column < pick for column in apart) for pick in picks if pick not in apart}
        for segment, start, stop in self._spans(0.0, _TRIGGER_BLOCK_S):
            span = segment.raw_start + start, segment.raw_start + stop
            with mne_errors(self.path, self.warnings):
                columns = {pick: apart[pick].read(*span) for pick in picks if pick in apart}
                rows = self._raw.get_data(list(in_raw.values()), *span).real if in_raw else ()
            for (pick, own), values in zip(in_raw.items(), rows, strict=True):
                columns[pick] = self._as_codes(values) if own in self._triggers_in_volts else values
            stamps = (segment.first + np.arange(start, stop)) / self._sfreq
            yield Chunk(0, np.column_stack([columns[pick] for pick in picks]), stamps)

    def _blocks(self, from_s: float) -> Iterator[list[Piece]]:
        onsets = np.array([marker.onset_s for marker in self._markers])
        texts = np.array([[m.text, duration_note(m.duration_s)] for m in self._markers], dtype=object)
        markers = Piece(Chunk(1, texts, onsets), onsets)
        n_sent = 0
        for signal in self._signal_pieces(from_s):
            n_due = int(np.searchsorted(onsets, signal.positions_s[-1], side="right"))
            yield [markers.part(n_sent, n_due), signal] if n_due > n_sent else [signal]
            n_sent = n_due
        if n_sent < len(onsets):
            yield [markers.part(n_sent)]

    def _spans(self, from_s: float, block_s: float) -> Iterator[tuple[Segment, int, int]]:
        n_block = max(1, round(block_s * self._sfreq))
        for segment in self._segments:
            for start in range(max(0, int(from_s * self._sfreq) - segment.first), segment.length, n_block):
                yield segment, start, min(start + n_block, segment.length)

    def _signal_pieces(self, from_s: float) -> Iterator[Piece]:
        for segment, start, stop in self._spans(from_s, _BLOCK_S):
            with mne_errors(self.path, self.warnings):
                samples = np.array(segment.read(start, stop).T.real, order="C")
                for pick in self._triggers_in_volts:
                    samples[:, pick] = self._as_codes(samples[:, pick])
                if self._filters is not None:  # a missing value must not spread to the other channels
                    is_known = np.isfinite(samples)
                    samples = np.where(is_known, np.where(is_known, samples, 0) @ self._filters.T, np.nan)
                for trigger in self._triggers:
                    values = trigger.read(segment.raw_start + start, segment.raw_start + stop)
                    samples = np.insert(samples, trigger.column, values, axis=1)
            stamps = (segment.first + np.arange(start, stop)) / self._sfreq
            yield Piece(Chunk(0, samples, stamps), stamps)

    def _as_codes(self, volts: np.ndarray) -> np.ndarray:
        """MNE scales a trigger that it takes for EEG from microvolts to volts. A FIF file may hold either."""
        codes = volts * 1e6
        are_millionths = np.all((np.abs(codes) < 2**16) & (np.abs(codes - np.round(codes)) < 0.01))
        return codes if are_millionths or not self._has_types else volts

"""A signal table as a source, with its marker columns as a marker stream."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from realtime_cpd.errors import InputError
from stream.clock.model import ClockModel
from stream.config.settings import Settings
from stream.files.source import SIGNAL_TYPE, FileSource, Piece, Playhead, check_size, text_spec
from stream.files.tables.layout import FREQUENCY_HEADING, find_layout
from stream.files.tables.rows import RowReader, Rows
from stream.files.tables.shape import find_shape
from stream.files.tables.timing import Timestamper, find_timing
from stream.parsing.dialect import is_missing, is_number, plain_number
from stream.parsing.text import code_page_warning
from stream.source import Chunk, StreamSpec
from stream.stimulus.markers import stop_marker
from stream.stimulus.meaning import is_bad_mark

_TIMING_ROWS = 30_000
_HELD_MARKER_S = 0.5
_MAX_EVENT_SHIFT_S = 2.0


class TableSource(FileSource):
    """The whole table is checked when it is opened, so that a bad row never ends a replay midway."""

    def __init__(self, path: Path, settings: Settings) -> None:
        shape = find_shape(path)
        if "onset" in map(str.lower, shape.headings):
            raise InputError(f"{path} is a table of events, with no samples: give it with --events")
        layout = find_layout(shape)
        if not layout.channels:
            raise InputError(f"{path} has no column of samples: give a column of numbers for each channel")
        self._rows = RowReader(path, shape, layout)
        self._timing = find_timing(path, *self._first_times_and_counts(), layout, settings.input.sfreq)
        signal = StreamSpec(path.name, SIGNAL_TYPE, self._timing.sfreq, tuple(layout.channels.values()))
        super().__init__(path, [signal, text_spec("markers", 1)], [], settings)
        self.warnings += filter(None, [layout.warning, self._timing.warning, code_page_warning(path)])
        self._survey()

    def marker_chunks(self) -> Iterator[Chunk]:
        return iter([self._markers] if len(self._markers.stamps) else [])

    def _first_times_and_counts(self) -> tuple[np.ndarray, np.ndarray]:
        times, counts = np.empty(0), np.empty(0)
        for rows in self._rows:
            times, counts = np.append(times, rows.times), np.append(counts, rows.counts)
            if len(times) >= _TIMING_ROWS:
                break
        if not len(times):
            raise InputError(f"{self._rows.path} holds no samples: check that the recording was started")
        return times, counts

    def _survey(self) -> None:
        """Measures the table, and finds its markers. Each gets the repaired time of its row."""
        layout, stamper = self._rows.layout, Timestamper(self._timing)
        columns = [_MarkerColumn(self._rows.shape.headings[column]) for column in layout.markers]
        has_raw_stamps = self._timing.counter is None and self._timing.unit_s is not None
        clock = ClockModel(self._timing.sfreq) if columns and has_raw_stamps else None
        found: list[tuple[int, str, float]] = []
        times_s: list[float] = []
        n_rows = n_timed = n_missing = 0

        def note_times(times: np.ndarray) -> None:
            nonlocal n_timed
            times_s.extend(
                times[row - n_timed] for row, _, _ in found[len(times_s) :] if row < n_timed + len(times)
            )
            n_timed += len(times)

        for rows, signal in self._signal_pieces(stamper):
            self.origin = self.origin if n_rows else float(signal.chunk.stamps[0])
            found += [
                (n_rows + row, text, shift_s)
                for row, text, shift_s in self._markers_in(rows, signal, columns)
            ]
            note_times(clock.repair(signal.chunk.stamps) if clock else signal.chunk.stamps)
            n_rows, n_missing = n_rows + len(rows.times), n_missing + int(np.isnan(rows.samples).sum())
            self.duration_s = self.stretch_s = float(signal.positions_s[-1]) + 1 / self._timing.sfreq
            check_size(self.path, self.duration_s, len(found))
        note_times(clock.flush() if clock else np.empty(0))
        self._marker_rows = np.array([row for row, _, _ in found], int)
        texts = np.array([text for _, text, _ in found], object)[:, None]
        self._markers = Chunk(1, texts, np.add(times_s, [shift_s for _, _, shift_s in found]))
        self.streams, self.lengths = (
            self.streams[: 2 if found else 1],
            (n_rows, len(found))[: 2 if found else 1],
        )
        spans = tuple(
            (float(a), float(min(b, self.duration_s))) for column in columns for a, b in column.bad_spans
        )
        self.streams = (replace(self.streams[0], bad_spans=spans), *self.streams[1:])
        if self._rows.is_cut:
            self.warnings.append("The last row is cut short, and is left out.")
        if n_missing:
            self.warnings.append(f"Values missing from the table: {n_missing}.")
        if stamper.lost_samples:
            self.warnings.append(f"Samples lost, by the sample counter: {stamper.lost_samples}.")

    def _blocks(self, from_s: float) -> Iterator[list[Piece]]:
        n_rows = 0
        for rows, signal in self._signal_pieces(Timestamper(self._timing)):
            due = slice(*np.searchsorted(self._marker_rows, [n_rows, n_rows + len(rows.times)]))
            markers = Chunk(1, self._markers.samples[due], self._markers.stamps[due])
            yield [Piece(markers, signal.positions_s[self._marker_rows[due] - n_rows]), signal]
            n_rows += len(rows.times)

    def _signal_pieces(self, stamper: Timestamper) -> Iterator[tuple[Rows, Piece]]:
        playhead = Playhead(self._timing.sfreq)
        for rows in self._rows:
            stamps = stamper.stamps(rows.times, rows.counts)
            yield rows, Piece(Chunk(0, rows.samples, stamps), playhead.advance(stamps))

    def _markers_in(
        self, rows: Rows, signal: Piece, columns: list["_MarkerColumn"]
    ) -> list[tuple[int, str, float]]:
        """The row, the text and the seconds after the row of each marker."""
        return [
            (row, text, shift_s)
            for row in np.flatnonzero(np.r_[True, (rows.marks[1:] != rows.marks[:-1]).any(axis=1)]).tolist()
            for column, cell in zip(columns, rows.marks[row], strict=False)
            for text, shift_s in self._dated(column.marker(cell, signal.positions_s[row]), rows, row)
        ]

    def _dated(self, text: str, rows: Rows, row: int) -> list[tuple[str, float]]:
        """OpenViBE dates its events exactly, and joins those of one row by colons."""
        if not text or self._rows.layout.event_dates is None:
            return [(text, 0.0)] if text else []
        codes, dates = text.split(":"), [date.strip() for date in rows.marks[row, -1].split(":")]
        shifts_s = [float(plain_number(date)) - rows.times[row] if is_number(date) else 0.0 for date in dates]
        if len(dates) != len(codes) or not np.all(np.abs(shifts_s) < _MAX_EVENT_SHIFT_S):
            shifts_s = [0.0] * len(codes)
        # Codes of one instant stay one marker, whose parts are then read in a sensible order.
        return [(text, shifts_s[0])] if np.ptp(shifts_s) == 0 else list(zip(codes, shifts_s, strict=True))


class _MarkerColumn:
    """A marker is a change of the cell. A value that fills the rows of a train marks its end too.

    One that begins with BAD marks its rows as an artefact.
    """

    def __init__(self, heading: str) -> None:
        self._is_frequency = FREQUENCY_HEADING.fullmatch(heading) is not None
        self._cell = self._text = ""
        self._since_s = math.inf
        self.bad_spans: list[tuple[float, float]] = []

    def marker(self, cell: str, position_s: float) -> str:
        if cell == self._cell:
            return ""
        self._cell, text = cell, self._spell(cell.strip())
        if text == self._text:
            return ""
        was_held = position_s - self._since_s >= _HELD_MARKER_S
        if is_bad_mark(self._text):
            self.bad_spans[-1], was_held = (self._since_s, position_s), False
        if is_bad_mark(text):
            self.bad_spans.append((position_s, math.inf))
        self._text, self._since_s = text, position_s
        return text or (stop_marker() if was_held else "")

    def _spell(self, cell: str) -> str:
        if not is_number(cell):
            return "" if is_missing(cell) else cell
        value = float(plain_number(cell))
        return f"{value:.10g}{' Hz' if self._is_frequency else ''}" if value else ""

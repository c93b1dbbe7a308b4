"""Feedback values between the hops, and with less delay than the window's."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.live.feedback import AmplitudeReader, feedback_of
from realtime_cpd.preprocessing.alignment import AlignedSignals
from realtime_cpd.preprocessing.buffer import cleaning_sections
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.preprocessing.ring import Ring
from realtime_cpd.results import Feedback, QuickFeedback
from realtime_cpd.rhythms.bands import LONGEST_SPAN_S
from realtime_cpd.settings import QUICK_FEEDBACK_S
from realtime_cpd.signals import Channel, Signal

# The bands lie far below the grid's Nyquist frequency, so a short resampling filter will do.
_DELAY_S, _DELAY_SAMPLES = 0.01, 2.5
_STEP, _LONGEST_SPAN = to_samples(QUICK_FEEDBACK_S), to_samples(LONGEST_SPAN_S)
_BLOCK, _MAX_WAITING = 200, 6000


class QuickMeter(AlignedSignals):
    """Resamples the signals once more, and applies the spatial filters of the last hop to them.

    Each signal's samples are pushed with its eye channels after the brain channels.
    A hop that holds its values, as in an artefact, gives no reader, and the quick values hold with it.
    """

    def __init__(self, signals: Sequence[Signal], mains_hz: Sequence[float]) -> None:
        delay_s = max(_DELAY_S, _DELAY_SAMPLES / min(signal.sfreq for signal in signals))
        whole = [Signal(signal.sfreq, (*signal.channels, *map(Channel, signal.eog))) for signal in signals]
        super().__init__(whole, cleaning_sections(mains_hz), delay_s)
        self._types = np.concatenate(
            [[*(c.type for c in s.channels), *["eog"] * len(s.eog)] for s in signals]
        )
        self._ring = Ring(_LONGEST_SPAN + _BLOCK, len(self._types))
        self._reader: AmplitudeReader | None = None
        self._held: Feedback | None = None
        self._picks, self._index = np.empty(0, int), 0
        self.values: deque[QuickFeedback] = deque(maxlen=_MAX_WAITING)

    @property
    def next_s(self) -> float:
        """The time of the next quick feedback value."""
        return -(-self._index // _STEP) * _STEP / GRID_SFREQ

    def restart(self, index: int) -> None:
        """Go on from a later grid index, with nothing before it."""
        self._index, self._offsets[:], self._reader, self._held = index, np.nan, None, None

    def follow(self, feedback: Feedback, reader: AmplitudeReader | None) -> None:
        """Adopt a hop's `feedback` and the `reader` that made it. Without a reader the values are held."""
        self._held, self._reader = feedback, reader
        if reader:
            # A fault in a channel that no filter uses must not hold the values.
            columns = np.concatenate([np.flatnonzero(self._types == kind) for kind in (reader.kind, "eog")])
            is_used = reader.weights.any(axis=1)
            self._picks, self._reader = columns[is_used], replace(reader, weights=reader.weights[is_used])

    def advance(self, stop: int) -> None:
        """Take in the grid samples before index `stop`. There are no values before the first hop."""
        while self._index < stop:
            start, self._index = self._index, min(stop, self._index + _BLOCK)
            samples, codes = self._read(start, self._index)
            samples[codes > 0] = np.nan
            self._ring.append(samples)
            if self._held and (indices := range(start + -start % _STEP, self._index, _STEP)):
                self._measure(indices, self._held)

    def _measure(self, indices: range, held: Feedback) -> None:
        for index in indices:
            amplitudes = [np.nan]
            if self._reader:
                samples = self._ring.newest(_LONGEST_SPAN + self._index - 1 - index)[:_LONGEST_SPAN]
                newest_s = index / GRID_SFREQ - self.delay_s
                amplitudes = self._reader.amplitudes(samples.take(self._picks, axis=1), newest_s)
            # NaN also where a channel has a fault that the last hop did not know of.
            is_held = not sum(amplitudes) < np.inf
            feedback = held if is_held else feedback_of(held.entrainment, amplitudes)
            self.values.append(QuickFeedback(index / GRID_SFREQ, feedback, is_held))

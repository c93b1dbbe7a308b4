"""Several signals side by side on the time grid, causally filtered."""

import itertools
from collections.abc import Sequence

import numpy as np

from realtime_cpd.preprocessing.faults import ABSENT, EXCLUDED
from realtime_cpd.preprocessing.filters import Cascade, Section, remove_offsets
from realtime_cpd.preprocessing.resample import Resampler, filter_delay_s
from realtime_cpd.signals import Signal


class AlignedSignals:
    """Samples are pushed to `resamplers`, one for each signal, and come out `delay_s` later."""

    def __init__(
        self, signals: Sequence[Signal], sections: Sequence[Section], delay_s: float | None = None
    ) -> None:
        self.delay_s = delay_s or filter_delay_s(min(signal.sfreq for signal in signals))
        self.resamplers = [Resampler(len(s.channels), s.sfreq, self.delay_s) for s in signals]
        edges = list(itertools.accumulate((len(signal.channels) for signal in signals), initial=0))
        self._columns = list(itertools.starmap(slice, itertools.pairwise(edges)))
        self._filter = Cascade(sections, edges[-1])
        self._offsets = np.full(edges[-1], np.nan)
        self.excluded: list[int] = []  # channels, counted through all signals, that are treated as faulty

    def filter_gain(self, freq_hz: float) -> complex:
        """What the high-pass and the notches do to a sinusoid's complex amplitude."""
        return self._filter.gain(freq_hz)

    def peek(self, start: int, stop: int) -> np.ndarray:
        """The samples (time, channel) between two grid indices, before they are read and filtered.

        A channel that has a fault among them is zero.
        """
        samples = np.zeros((stop - start, len(self._offsets)))
        codes = np.full(samples.shape, ABSENT, np.uint8)
        for resampler, columns in zip(self.resamplers, self._columns, strict=True):
            resampler.peek(start, samples[:, columns], codes[:, columns])
        return np.where(codes.any(axis=0), 0.0, samples)

    def _read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Filtered samples (time, channel) between two grid indices, zero at a fault, and the fault codes."""
        samples = np.zeros((stop - start, len(self._offsets)))
        codes = np.empty(samples.shape, np.uint8)
        codes.fill(ABSENT)
        for resampler, columns in zip(self.resamplers, self._columns, strict=True):
            resampler.take(start, samples[:, columns], codes[:, columns])
        if self.excluded:
            codes[:, self.excluded] = EXCLUDED
        remove_offsets(samples, codes, self._offsets)
        self._filter.apply(samples, codes)
        return samples, codes

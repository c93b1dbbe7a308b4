"""A driven term's pattern over all channels of a dense cap, of which the detector sees only some sources."""

from weakref import WeakKeyDictionary

import numpy as np

from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.preprocessing.grid import GRID_SFREQ, Window, to_samples
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.background import MAX_SOURCES
from realtime_cpd.spectral.whitening import SourceBasis

_DAMPING = to_samples(0.1)  # A wave with fewer samples in the window than this counts for little.


class WholePatterns:
    """Extends the driven terms' patterns from the detector's sources to all channels.

    The rhythms' filters use all channels, so they would see the part of a response outside the sources. That
    part is fitted by least squares on the window, once for each term.
    """

    def __init__(self) -> None:
        self._known: WeakKeyDictionary[DrivenTerm, dict[SensorType, np.ndarray]] = WeakKeyDictionary()

    def of(
        self, term: DrivenTerm, kind: SensorType, window: Window, newest_s: float, basis: SourceBasis
    ) -> np.ndarray:
        """The term's complex pattern (channel,) over all channels of one sensor type.

        `newest_s` is the time that the window's last sample shows.
        """
        rows, samples, known = basis.channels[kind], window.samples[kind], self._known.setdefault(term, {})
        if samples.shape[1] <= MAX_SOURCES:
            return term.pattern[rows]
        if kind not in known:
            wave = term.wave(newest_s - (len(samples) - 1) / GRID_SFREQ, newest_s, len(samples))
            power, weighted = np.abs(wave) ** 2, wave * window.weights
            real, imag = np.array((weighted.real, -weighted.imag)) @ samples * window.good[kind]
            fit = 2 * (real + 1j * imag) / (power @ window.weights + _DAMPING * power.max() + 1e-30)
            known[kind] = term.pattern[rows] + fit - basis.mixing[rows] @ (fit @ basis.unmixing[rows])
        return known[kind]

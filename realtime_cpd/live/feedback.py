"""Values to train on: each band's amplitude in the newest samples, behind its spatial filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.detection.monitor import Detection
from realtime_cpd.live.band_filters import BandFilters, SensorWindow, behind, own_activity
from realtime_cpd.results import Feedback
from realtime_cpd.rhythms.bands import RhythmBand, amplitude_taps
from realtime_cpd.rhythms.parameters import BLINK_RISE, USUAL_MEMORY_S
from realtime_cpd.rhythms.spatial_filter import SpatialFilter
from realtime_cpd.signals import SensorType

_CERTAIN_P_VALUE, _HALF_STRENGTH_SNR = 1e-3, 2.0


@dataclass(frozen=True, eq=False)
class AmplitudeReader:
    """Reads each band's amplitude from the newest samples of one sensor type and the EOG.

    `weights` (column, source) hold all bands' filters, and `band_of` (source,) numbers each one's band.
    `driven` are the terms to take out of the sources, each with its complex gains (source,).
    """

    kind: SensorType
    bands: tuple[RhythmBand, ...]
    weights: np.ndarray
    band_of: np.ndarray
    driven: Sequence[tuple[DrivenTerm, np.ndarray]] = ()

    def amplitudes(self, samples: np.ndarray, newest_s: float) -> list[float]:
        """Each band's amplitude in sensor units, over the band's span at the end of `samples`.

        `samples` are (time, column), and the last shows the time `newest_s`. The driven terms are left out.
        """
        taps = amplitude_taps(self.bands)
        sources = own_activity(samples[-len(taps) :] @ self.weights, newest_s, self.driven)
        fits = (sources.T @ taps)[np.arange(len(self.band_of)), self.band_of]
        return np.sqrt(np.bincount(self.band_of, np.abs(fits) ** 2)).tolist()


def feedback_of(entrainment: float, amplitudes: Sequence[float]) -> Feedback:
    """The `Feedback` for the `amplitudes` of alpha, theta and any further bands, in that order."""
    alpha, theta, *bands = amplitudes
    return Feedback(entrainment, alpha, theta, theta / alpha if alpha else 0.0, tuple(bands))


class FeedbackMeter:
    """Keeps the feedback `values` up to date, in the units of the sensor type `unit_of`.

    `reader` is the `AmplitudeReader` that made them, and is None while they are held.
    """

    def __init__(self, filters: BandFilters, unit_of: SensorType, hop_s: float) -> None:
        self._filters, self._unit_of, self._hop_s = filters, unit_of, hop_s
        self._spatials: list[SpatialFilter] = []
        self._plain_reader: AmplitudeReader | None = None
        self._backgrounds: list[float] = []  # of each band, in the sensor type `unit_of`
        self._usual = np.zeros(len(filters.bands))  # each band's mean square in clean hops
        self._n_clean = 0
        self.reader: AmplitudeReader | None = None
        self.values = Feedback(bands=(0.0,) * (len(filters.bands) - 2))

    def update(self, kind: SensorType, window: SensorWindow, detection: Detection | None) -> None:
        """Read the values from a window in which no artefact is under way."""
        if (reader := self._reader_for(kind)) is None:
            return self.hold(detection)
        if window.driven:
            reader = replace(reader, driven=behind(reader.weights, window.driven))
        amplitudes = reader.amplitudes(window.samples, window.newest_s)
        powers = np.square(amplitudes)
        if window.clean[-len(amplitude_taps(reader.bands)) :].all():
            self._n_clean += 1
            self._usual += max(1 / self._n_clean, min(1.0, self._hop_s / USUAL_MEMORY_S)) * (
                powers - self._usual
            )
        elif (powers > BLINK_RISE**2 * self._usual).any():
            # The filters suppress the blinks that they have learnt. Anything else may have come through.
            return self.hold(detection)
        self.reader, self.values = reader, feedback_of(_strength(detection) if detection else 0.0, amplitudes)

    def hold(self, detection: Detection | None) -> None:
        """The newest samples are spoilt. The amplitudes stay, but no entrainment outlasts its train."""
        self.reader = None
        if detection is None:
            self.values = replace(self.values, entrainment=0.0)

    def _reader_for(self, kind: SensorType) -> AmplitudeReader | None:
        """A reader with this sensor type's feedback filters and no driven terms; None if a band has none."""
        bands = self._filters.bands
        spatials = [spatial for band in bands if (spatial := self._filters.feedback_filter(kind, band))]
        if len(spatials) < len(bands):
            return None
        if spatials != self._spatials:
            self._spatials, scales = spatials, [1.0] * len(bands)
            backgrounds = [
                own.background for band in bands if (own := self._filters.tracking_filter(kind, band))
            ]
            if kind == self._unit_of:
                self._backgrounds = backgrounds
            elif len(self._backgrounds) == len(backgrounds) == len(bands):
                # A stand-in for lost sensors is scaled to their background, so that the values do not jump.
                scales = np.divide(self._backgrounds, backgrounds).tolist()
            weights = np.hstack([own.weights * scale for own, scale in zip(spatials, scales, strict=True)])
            band_of = np.repeat(np.arange(len(bands)), [own.weights.shape[1] for own in spatials])
            self._plain_reader = AmplitudeReader(kind, bands, weights, band_of)
        return self._plain_reader


def _strength(detection: Detection) -> float:
    """The `entrainment` value, from 0 to 1.

    It is how far the newest samples rise above the noise in the line's phase, times how sure the line is.
    """
    sureness = min(1.0, math.log(detection.p_value) / math.log(_CERTAIN_P_VALUE))
    return max(0.0, float(detection.newest_snr / (detection.newest_snr + _HALF_STRENGTH_SNR) * sureness))

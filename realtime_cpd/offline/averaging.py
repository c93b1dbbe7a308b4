"""Averages the trains of one condition, without bad channels and spoilt trains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.parameters import LATENCY_S
from realtime_cpd.detection.tags import other_lines_hz
from realtime_cpd.offline.conditions import MIN_DURATION_S, Condition
from realtime_cpd.offline.epoching import Band, cut_epoch
from realtime_cpd.sensors import FEWEST_FOR_AVERAGE_REFERENCE
from realtime_cpd.signals import SENSOR_TYPES, Channel, SensorType, Signal, is_reference_open
from realtime_cpd.spectral.line_amplitude import without_sinusoids

MIN_COVERAGE = 0.5
# Against the median channel's size in the band. Posterior alpha reaches about four times.
FLAT, NOISY = 1e-3, 8.0
# Against the median train's peak.
ARTIFACT = 3.0


@dataclass(frozen=True, eq=False)
class SensorAverage:
    """`samples` (time, channel) holds only the channels that are `good`.

    `residuals` (train, time, channel) are the single trains less the average.
    """

    channels: tuple[Channel, ...]
    good: np.ndarray
    samples: np.ndarray
    residuals: np.ndarray

    @property
    def n_trains(self) -> int:
        return len(self.residuals)

    @property
    def background(self) -> np.ndarray:
        """The noise estimate (train, time, channel): the residuals, or a lone train itself."""
        return self.residuals if self.n_trains > 1 else self.samples[None]

    def pad_bad_channels(self, values: np.ndarray) -> np.ndarray:
        """Values for the good channels (first axis), with NaN put in for the others."""
        full = np.full((len(self.channels), *values.shape[1:]), np.nan, values.dtype)
        full[self.good] = values
        return full


@dataclass(frozen=True, eq=False)
class Average:
    """`times_s` counts from the onset. Sensor types without usable data are left out."""

    condition: Condition
    band: Band
    times_s: np.ndarray
    sensors: dict[SensorType, SensorAverage]


def average_trains(
    signals: Sequence[Signal],
    samples: Sequence[np.ndarray],
    times: Sequence[np.ndarray],
    condition: Condition,
    band: Band,
) -> Average:
    """The evoked response of each sensor type, without the lines of other tags.

    Many electrodes get the average reference by default.
    """
    first, last = -condition.before_s, condition.duration_s + condition.after_s
    grid_s = np.arange(np.ceil(first * band.sfreq), np.floor(last * band.sfreq) + 1) / band.sfreq
    lit = (grid_s >= 0) & (grid_s <= condition.duration_s)
    trains = np.array(
        [
            np.hstack([cut_epoch(x, t, onset_s + grid_s, band) for x, t in zip(samples, times, strict=True)])
            for onset_s in condition.onsets_s
        ]
    )
    channels = [channel for signal in signals for channel in signal.channels]
    steady = slice(*grid_s.searchsorted((LATENCY_S, condition.duration_s + LATENCY_S)))
    lines_hz = other_lines_hz(condition.stim_hz or 0.0, condition.others_hz, condition.duration_s)
    sensors = {}
    for kind in SENSOR_TYPES:
        picks = [index for index, channel in enumerate(channels) if channel.type == kind]
        if picks and (found := _average(trains[:, :, picks], lit)):
            good, mean, residuals = found
            if lines_hz:
                mean, *rest = (without_sinusoids(x, band.sfreq, lines_hz, steady) for x in (mean, *residuals))
                residuals = np.array(rest)
            if kind == "eeg" and is_reference_open(signals) and good.sum() >= FEWEST_FOR_AVERAGE_REFERENCE:
                mean -= mean.mean(axis=1, keepdims=True)
                residuals -= residuals.mean(axis=2, keepdims=True)
            sensors[kind] = SensorAverage(tuple(channels[index] for index in picks), good, mean, residuals)
    # Margins that the recording does not hold, as around epochs, are cut off.
    held = np.flatnonzero(np.any([sensor.samples.any(axis=1) for sensor in sensors.values()], axis=0))
    if len(held) < 0.8 * MIN_DURATION_S * band.sfreq:
        return Average(condition, band, grid_s, {})
    span = slice(held[0], held[-1] + 1)
    sensors = {
        k: replace(s, samples=s.samples[span], residuals=s.residuals[:, span]) for k, s in sensors.items()
    }
    return Average(condition, band, grid_s[span], sensors)


def _average(trains: np.ndarray, lit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Of `trains` (train, time, channel): the good channels, their mean, and the residuals from it."""
    trains = trains[np.isfinite(trains[:, lit]).any(axis=2).mean(axis=1) >= MIN_COVERAGE]
    if len(trains) == 0 or not (good := good_channels(trains[:, lit])).any():
        return None
    trains = trains[:, :, good]
    peaks = np.sqrt(np.mean(np.nan_to_num(trains) ** 2, axis=2)).max(axis=1)
    typical = np.sort(peaks[peaks > 0])[(np.count_nonzero(peaks) - 1) // 2]
    trains = trains[(peaks > FLAT * typical) & (peaks <= ARTIFACT * typical)]
    counts = np.isfinite(trains).sum(axis=0)
    # Where few trains have data the mean is noisier, and would draw a component of its own.
    mean = np.where(2 * counts >= counts.max(axis=0), np.nansum(trains, axis=0) / np.maximum(counts, 1), 0)
    return good, mean, np.nan_to_num(trains - mean)


def good_channels(trains: np.ndarray) -> np.ndarray:
    """Which channels of `trains` (train, time, channel) are neither flat, missing nor far too large."""
    counts = np.isfinite(trains).sum(axis=1)
    sizes = np.median(np.nansum(np.abs(trains), axis=1) / np.maximum(counts, 1), axis=0)
    alive = sizes > 1e-9 * sizes.max()
    if not alive.any():
        return alive
    typical = np.sort(sizes[alive])[(alive.sum() - 1) // 2]
    return (sizes > FLAT * typical) & (sizes < NOISY * typical)

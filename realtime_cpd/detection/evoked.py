"""What several trials show together of one harmonic: its map and its evoked power."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.results import HarmonicResponse, TrialResult
from realtime_cpd.signals import SensorType

# A channel counts if it is good in this share of the trials.
MOSTLY_GOOD = 0.8


def lines_of(trials: Sequence[TrialResult], harmonic: int) -> list[tuple[TrialResult, HarmonicResponse]]:
    """A pair of the trial and its response at this harmonic, for each trial that has one."""
    return [(trial, line) for trial in trials for line in trial.harmonics if line.harmonic == harmonic]


def map_samples(
    trials: Sequence[TrialResult], harmonic: int, kind: SensorType, is_locked: bool
) -> np.ndarray:
    """Each trial's estimate of the map (trial, channel) in one sensor type, for `common_map`.

    The rows are complex coefficients if the trials share a phase (`is_locked`), and else their real maps.
    """
    return np.array(
        [
            trial.coefficients[kind][trial.harmonics.index(line)] if is_locked else line.maps[kind]
            for trial, line in lines_of(trials, harmonic)
            if kind in line.maps and kind in trial.coefficients
        ]
    )


def common_map(samples: np.ndarray) -> np.ndarray:
    """The real map (channel,) that `samples` (trial, channel) share, with RMS one and its peak positive.

    It is the principal axis of the mean of complex samples, or of real samples whatever their signs. A
    channel that is missing from too many trials is NaN.
    """
    is_good = np.isfinite(samples).mean(axis=0) >= min(MOSTLY_GOOD, np.isfinite(samples).mean(axis=0).max())
    rows = np.nan_to_num(samples[:, is_good])
    if np.iscomplexobj(rows):
        rows = np.array([rows.real.mean(axis=0), rows.imag.mean(axis=0)])
    axis, full = np.linalg.svd(rows, full_matrices=False)[2][0], np.full(len(is_good), np.nan)
    full[is_good] = axis * np.sign(axis[np.abs(axis).argmax()]) * np.sqrt(len(axis))
    return full


def evoked_power(coefficients: np.ndarray) -> float:
    """The phase-locked power per channel: the mean product of different trials' coefficients.

    `coefficients` is (trial, channel), and NaN is left out. Noise cancels, so the result can be negative.
    """
    counts = np.isfinite(coefficients).sum(axis=0)
    products = np.abs(np.nansum(coefficients, axis=0)) ** 2 - np.nansum(np.abs(coefficients) ** 2, axis=0)
    return float(np.sum(products) / max(1, np.sum(counts * (counts - 1))))

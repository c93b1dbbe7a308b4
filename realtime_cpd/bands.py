"""Frequency bands, the names that components get from them, and when two frequencies count as one."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.results import Label

T = TypeVar("T")

DEFAULT_ALPHA_HZ = 10.0
# Where the alpha of anyone may lie, for what must avoid alpha without knowing the person's own band.
ANY_ALPHA_HZ = (7.0, 13.5)
RECRUITED_TOLERANCE = 0.05
USUAL_MAINS_HZ = (50.0, 60.0)
# The mains notch is 1.5 Hz wide, and the mains itself wanders.
MAINS_CLEARANCE_HZ = 1.2
# Frequencies measured from single flashes scatter by this share from train to train.
SAME_FREQUENCY = 0.006


def alpha_band(alpha_hz: float | None) -> tuple[float, float]:
    """7.5 to 12.5 Hz for an alpha frequency of 10 Hz, and in proportion for others."""
    centre = alpha_hz or DEFAULT_ALPHA_HZ
    return 0.75 * centre, 1.25 * centre


def theta_band(alpha_hz: float | None) -> tuple[float, float]:
    """4 to 7.5 Hz for an alpha frequency of 10 Hz, and in proportion for others."""
    centre = alpha_hz or DEFAULT_ALPHA_HZ
    return 0.4 * centre, 0.75 * centre


def is_recruited(freq_hz: float, stim_hz: float | None) -> bool:
    """The paper's rule: within 5% of the stimulus frequency or of twice it."""
    if stim_hz is None:
        return False
    return bool(min(abs(freq_hz / stim_hz - 1), abs(freq_hz / (2 * stim_hz) - 1)) <= RECRUITED_TOLERANCE)


def intrinsic_label(freq_hz: float, alpha_hz: float | None) -> Label:
    """The name of a rhythm that does not follow the stimulus."""
    low_hz, high_hz = alpha_band(alpha_hz)
    if low_hz <= freq_hz <= high_hz:
        return "alpha"
    return "theta" if theta_band(alpha_hz)[0] <= freq_hz < low_hz else "other"


def near_mains(freqs_hz: ArrayLike, mains_hz: Sequence[float]) -> np.ndarray:
    """For each frequency, whether a line there cannot be told from mains hum."""
    return np.asarray(
        (np.abs(np.asarray(freqs_hz)[..., None] - np.array(mains_hz)) <= MAINS_CLEARANCE_HZ).any(axis=-1)
    )


def matching_frequency(stim_hz: float, known_hz: Iterable[float]) -> float:
    """The nearest of `known_hz` that is the same stimulation frequency, or else `stim_hz` itself."""
    nearest_hz = min(known_hz, key=lambda hz: abs(hz - stim_hz), default=stim_hz)
    return nearest_hz if abs(nearest_hz - stim_hz) <= SAME_FREQUENCY * stim_hz else stim_hz


def group_by_frequency(items: Iterable[T], stim_hz: Callable[[T], float]) -> dict[float, list[T]]:
    """Groups in rising order, each under its first item's frequency, as a live run would form them."""
    groups: dict[float, list[T]] = {}
    for item in items:
        groups.setdefault(matching_frequency(stim_hz(item), groups), []).append(item)
    return dict(sorted(groups.items()))

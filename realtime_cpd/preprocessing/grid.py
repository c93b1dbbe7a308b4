"""The time grid that all signals are resampled onto, and the window that is cut from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.signals import SensorType

GRID_SFREQ = 200.0
USABLE_SHARE_OF_SFREQ = 0.425
EDGE_TAPER_S = 0.1


def to_samples(duration_s: float) -> int:
    return round(duration_s * GRID_SFREQ)


def highest_usable_hz(sfreq: float) -> float:
    """The top of the resampling filter's pass band for a signal of this rate."""
    return USABLE_SHARE_OF_SFREQ * min(sfreq, GRID_SFREQ)


@lru_cache(maxsize=8)
def edge_taper(n_samples: int) -> np.ndarray:
    """Ones with short cosine ramps, so that the cut ends of strong slow waves do not leak."""
    distance = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) + 0.5
    ramp = np.minimum(distance / to_samples(EDGE_TAPER_S), 1)
    return (np.sin(np.pi / 2 * ramp) ** 2).astype(np.float32)


@dataclass(eq=False, slots=True)
class Window:
    """Filtered samples (time, channel) of each sensor type that has a good channel.

    `weights` are one, and fall to zero around artefacts. The arrays are valid until the next hop.
    """

    samples: Mapping[SensorType, np.ndarray]
    good: Mapping[SensorType, np.ndarray]
    weights: np.ndarray

    @property
    def clean_share(self) -> float:
        return float(np.add.reduce(self.weights)) / len(self.weights)

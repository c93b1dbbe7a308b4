"""The one real map that stands for a complex pattern over the sensors."""

import math

import numpy as np

from realtime_cpd.jit import inlined


@inlined
def fill_real_map(values: np.ndarray, real: np.ndarray, imag: np.ndarray, good: np.ndarray) -> float:
    """Fill `values` with the real map of a complex pattern, and return the map's phase in radians.

    The map is Re(pattern * exp(-i phase)) at the phase that gives it the greatest norm, with its largest
    value positive. Channels that are not `good` get NaN.
    """
    cross, difference, largest = 0.0, 1e-200, 0.0
    for c in range(len(values)):
        cross, difference = cross + real[c] * imag[c], difference + real[c] * real[c] - imag[c] * imag[c]
    phase = 0.5 * math.atan2(2 * cross, difference)
    cosine, sine = math.cos(phase), math.sin(phase)
    for c in range(len(values)):
        values[c] = cosine * real[c] + sine * imag[c]
        largest = values[c] if abs(values[c]) > abs(largest) else largest
    for c in range(len(values)):
        values[c] = (values[c] if largest >= 0 else -values[c]) if good[c] else np.nan
    return phase if largest >= 0 else phase + math.pi

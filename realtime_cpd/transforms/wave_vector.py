"""Space-time-wave-vector tensors: a local Fourier transform over the sensors at each instant."""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

MIN_RADIUS_M = 0.05


def window_radius_m(positions_m: np.ndarray) -> float:
    """A narrow window separates close sources best, but it must give weight to a sensor's neighbours."""
    distances = cdist(positions_m, positions_m)
    spacing = np.median(np.where(distances > 1e-3, distances, np.inf).min(axis=1))
    return max(MIN_RADIUS_M, 2 * float(spacing))


def wave_vectors(radius_m: float) -> np.ndarray:
    """63 vectors in rad/m: half of a 5 x 5 x 5 grid, as a real field makes the other half redundant."""
    grid = [steps for steps in product(range(-2, 3), repeat=3) if steps >= (0, 0, 0)]
    return np.array(grid) * np.pi / radius_m


def wave_vector_tensor(
    samples: np.ndarray, positions_m: np.ndarray, radius_m: float | None = None
) -> np.ndarray:
    """Coefficients (wave vector, time, channel) of `samples` (time, channel).

    Each channel is the centre of a spherical Blackman window. The window's mean is taken out, so the
    EEG reference does not matter. A superficial source gives a nearly rank-one tensor whatever its waveform.
    """
    radius_m = radius_m or window_radius_m(positions_m)
    angles = np.pi * np.minimum(cdist(positions_m, positions_m) / radius_m, 1)
    window = 0.42 + 0.5 * np.cos(angles) + 0.08 * np.cos(2 * angles)
    offsets = positions_m[:, None] - positions_m[None]
    kernels = window * np.exp(-1j * np.einsum("kx,scx->ksc", wave_vectors(radius_m), offsets))
    kernels -= kernels.sum(axis=1, keepdims=True) * window / window.sum(axis=0)
    return samples @ kernels

"""Parts of kernels for complex vectors as two rows, the real part first. Loops over such rows vectorise."""

import math

import numpy as np

from realtime_cpd.jit import inlined


@inlined
def inner_product(left: np.ndarray, right: np.ndarray) -> tuple[np.float32, np.float32]:
    """Both parts of the conjugate of `left` times `right`."""
    real = imag = np.float32(0)
    for n in range(left.shape[1]):
        real += left[0, n] * right[0, n] + left[1, n] * right[1, n]
        imag += left[0, n] * right[1, n] - left[1, n] * right[0, n]
    return real, imag


@inlined
def add_multiple(total: np.ndarray, real: np.float32, imag: np.float32, vector: np.ndarray) -> None:
    for n in range(vector.shape[1]):
        a, b = vector[0, n], vector[1, n]
        total[0, n] += real * a - imag * b
        total[1, n] += real * b + imag * a


@inlined
def normalise(vector: np.ndarray) -> float:
    """Returns the old norm."""
    total = np.float32(0)
    for n in range(vector.shape[1]):
        total += vector[0, n] * vector[0, n] + vector[1, n] * vector[1, n]
    scale = np.float32(1 / math.sqrt(total) if total > 1e-30 else 0.0)
    for n in range(vector.shape[1]):
        vector[0, n] *= scale
        vector[1, n] *= scale
    return math.sqrt(total)

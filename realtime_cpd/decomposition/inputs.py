"""Checks the tensors that a caller passes, and takes their units out."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from realtime_cpd.errors import InputError

MAX_RANK = 100


def check_rank(rank: int, name: str = "rank") -> None:
    if isinstance(rank, bool) or not isinstance(rank, Integral) or not 1 <= rank <= MAX_RANK:
        raise InputError(f"the {name} is {rank!r}: give a whole number from 1 to {MAX_RANK}")


def checked_tensors(tensors: Sequence[ArrayLike], shared: Sequence[int] = (0,)) -> list[np.ndarray]:
    """Finite three-way arrays of one type, float64 or complex128, that agree in the shared modes."""
    if isinstance(tensors, np.ndarray) and tensors.ndim == 3:
        raise InputError("expected a sequence of tensors and got one tensor: pass [tensor]")
    if not isinstance(tensors, Sequence | np.ndarray) or len(tensors) == 0:
        raise InputError("no tensors were given: pass a list of one or more three-way arrays")
    arrays = [_checked_tensor(tensor, f"tensors[{index}]") for index, tensor in enumerate(tensors)]
    for mode in shared:
        sizes = [array.shape[mode] for array in arrays]
        if len(set(sizes)) > 1:
            raise InputError(
                f"the tensors share their {('first', 'second', 'third')[mode]} mode, but its sizes are "
                f"{sizes}: build them on one grid, or transpose them"
            )
    dtype = np.complex128 if any(map(np.iscomplexobj, arrays)) else np.float64
    return [np.ascontiguousarray(array, dtype=dtype) for array in arrays]


def _checked_tensor(tensor: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(tensor)
    except ValueError as error:
        raise InputError(f"{name} has rows of unequal length: pass a three-way array") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds values of type {array.dtype}: pass real or complex numbers")
    if array.ndim != 3 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}: pass a three-way array with no empty mode")
    if np.ma.is_masked(tensor) or not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN, infinite or masked values: drop those channels or times first")
    return array


def unit_tensors(tensors: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[float]]:
    """Each tensor at norm one, and the norms. A zero tensor stays zero."""
    # SciPy's vector norm neither overflows nor underflows.
    norms = [float(norm(tensor.ravel(), check_finite=False)) for tensor in tensors]
    return [tensor / (size or 1.0) for tensor, size in zip(tensors, norms, strict=True)], norms

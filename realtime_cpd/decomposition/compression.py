"""Spares iterative solvers most of their passes over large tensors."""

from collections.abc import Callable, Sequence

import numpy as np

from realtime_cpd.decomposition.algebra import Factors
from realtime_cpd.decomposition.hosvd import coupled_hosvd

# Takes tensors, a start, and the most steps that it may take.
Iteration = Callable[[Sequence[np.ndarray], Sequence[Factors], int], list[Factors]]

LARGE = 100_000
POLISH_STEPS = 5


def iterate_compressed(
    iterate: Iteration, tensors: Sequence[np.ndarray], start: Sequence[Factors], max_steps: int
) -> list[Factors]:
    """Converges on the tensors' cores, and ends with a few steps on the tensors themselves.

    The cores keep their scale, so one minus the explained energy is still the whole tensor's error.
    """
    if sum(tensor.size for tensor in tensors) < LARGE:
        return iterate(tensors, start, max_steps)
    tuckers = coupled_hosvd(tensors, 2 * start[0][0].shape[1] + 8)
    small = [tucker.project(model) for tucker, model in zip(tuckers, start, strict=True)]
    small = iterate([tucker.core for tucker in tuckers], small, max_steps)
    return iterate(tensors, [t.expand(model) for t, model in zip(tuckers, small, strict=True)], POLISH_STEPS)

"""Every solver behind one call, with any one mode shared, or two."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.decomposition.algebra import Factors, other_modes, squared_error
from realtime_cpd.decomposition.als import ERROR_FLOOR, coupled_als
from realtime_cpd.decomposition.block_terms import block_term_model
from realtime_cpd.decomposition.csecsi import Solver, csecsi_models, refined_models, solve
from realtime_cpd.decomposition.gauss_newton import coupled_gauss_newton
from realtime_cpd.decomposition.inputs import check_rank
from realtime_cpd.decomposition.result import CoupledCP
from realtime_cpd.decomposition.salt import salt_models
from realtime_cpd.errors import InputError

Solution = tuple[list[Factors], float | None]


def _als_models(tensors: list[np.ndarray], rank: int) -> Solution:
    start, rel = csecsi_models(tensors, rank)
    return coupled_als(tensors, start), rel


def _gauss_newton_models(tensors: list[np.ndarray], rank: int) -> Solution:
    start, rel = csecsi_models(tensors, rank)
    return coupled_gauss_newton(tensors, start), rel


SOLVERS: dict[str, Solver] = {
    "csecsi": csecsi_models,
    "als": _als_models,
    "als-weighted": refined_models,
    "gauss-newton": _gauss_newton_models,
    "salt": salt_models,
}


def decompose(
    tensors: Sequence[ArrayLike], rank: int, method: str = "csecsi", shared: Sequence[int] = (0,)
) -> CoupledCP:
    """The coupled CP decomposition of three-way arrays that have the `shared` modes (0, 1 or 2) in common.

    `method` is csecsi, als, als-weighted, gauss-newton or salt. The iterative ones start from C-SECSI and
    report its reliability. With two shared modes the tensors are stacked into one, which has none.
    """
    if method not in SOLVERS:
        raise InputError(f"there is no method {method!r}: choose among {', '.join(SOLVERS)}")
    modes = _checked_modes(shared, (1, 2))
    if len(modes) == 1:
        return solve(
            partial(_transposed, SOLVERS[method], (*modes, *other_modes(*modes))), tensors, rank, modes
        )
    stacked = _stacked_by_noise if method == "als-weighted" else _stacked
    return solve(partial(stacked, SOLVERS[method], 3 - sum(modes)), tensors, rank, modes)


def block_terms(
    tensors: Sequence[ArrayLike],
    rank: int,
    block_size: int = 2,
    rank_one_mode: int = 2,
    shared: Sequence[int] = (0, 1),
) -> CoupledCP:
    """`rank` terms, each of rank one in `rank_one_mode` and of rank `block_size` in the other two modes.

    Several tensors must have two modes in common.
    """
    check_rank(block_size, "block size")
    _checked_modes([rank_one_mode], (1,))
    modes = _checked_modes(shared, (2,))

    def one_tensor(stack: list[np.ndarray], n_terms: int) -> Solution:
        return [block_term_model(stack[0], n_terms, block_size)], None

    solver = partial(_transposed, one_tensor, (*other_modes(rank_one_mode), rank_one_mode))
    return solve(partial(_stacked, solver, 3 - sum(modes)), tensors, rank, modes, block_size)


def _checked_modes(modes: Sequence[int], counts: tuple[int, ...]) -> tuple[int, ...]:
    given = list(modes) if isinstance(modes, Sequence) else [modes]
    known = tuple(mode for mode in range(3) if mode in given)
    if len(known) != len(given) or len(known) not in counts:
        raise InputError(
            f"the modes {given} cannot be used: give {' or '.join(map(str, counts))} of 0, 1 and 2"
        )
    return known


def _transposed(solver: Solver, order: tuple[int, ...], tensors: list[np.ndarray], rank: int) -> Solution:
    models, rel = solver([np.ascontiguousarray(tensor.transpose(order)) for tensor in tensors], rank)
    return [[model[order.index(mode)] for mode in range(3)] for model in models], rel


def _stacked(
    solver: Solver, own_mode: int, tensors: list[np.ndarray], rank: int, errors: ArrayLike = 1.0
) -> Solution:
    """Solves the tensors as one, joined along the mode that they do not share.

    Each is scaled so that `errors`, its squared error, comes to the same per entry.
    """
    sizes = [tensor.shape[own_mode] for tensor in tensors]
    gains = np.sqrt(np.divide(sizes, errors))
    gains /= np.linalg.norm(gains)
    stack = np.concatenate([gain * tensor for gain, tensor in zip(gains, tensors, strict=True)], own_mode)
    (model,), _ = solver([stack], rank)
    parts = np.split(model[own_mode], np.cumsum(sizes)[:-1])
    return [
        [*model[:own_mode], p / g, *model[own_mode + 1 :]] for p, g in zip(parts, gains, strict=True)
    ], None


def _stacked_by_noise(solver: Solver, own_mode: int, tensors: list[np.ndarray], rank: int) -> Solution:
    errors = np.ones(len(tensors))
    for _ in range(3 if len(tensors) > 1 else 1):
        models, _ = _stacked(solver, own_mode, tensors, rank, errors)
        errors = np.maximum(list(map(squared_error, tensors, models)), ERROR_FLOOR)
    return models, None

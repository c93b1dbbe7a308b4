"""Every solver behind one call, with any one mode shared, or two."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.decomposition.algebra import other_modes, squared_error
from realtime_cpd.decomposition.als import ERROR_FLOOR, coupled_als, weighted_als
from realtime_cpd.decomposition.block_terms import block_term_model
from realtime_cpd.decomposition.csecsi import Solution, Solver, csecsi_models, refined, solve
from realtime_cpd.decomposition.gauss_newton import coupled_gauss_newton
from realtime_cpd.decomposition.inputs import check_rank
from realtime_cpd.decomposition.result import CoupledCP
from realtime_cpd.decomposition.salt import salt_models
from realtime_cpd.errors import InputError

SOLVERS: dict[str, Solver] = {
    "csecsi": csecsi_models,
    "als": partial(refined, coupled_als),
    "als-weighted": partial(refined, weighted_als),
    "gauss-newton": partial(refined, coupled_gauss_newton),
    "salt": salt_models,
}


def decompose(
    tensors: Sequence[ArrayLike], rank: int, method: str = "csecsi", shared: Sequence[int] = (0,)
) -> CoupledCP:
    """The coupled CP decomposition by a method of choice. `tensors`, `rank` and the result are `csecsi`'s.

    Parameters
    ----------
    method
        csecsi; als, als-weighted or gauss-newton, which start from C-SECSI and report its REL; or salt
        (Becker, Comon and Albera 2012, EUSIPCO, 275-279).
    shared
        The one or two modes (0, 1, 2) that the tensors have in common. With two, the tensors are stacked
        along the third, and there is no REL.

    Examples
    --------
    >>> tensor = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).normal(size=(3, 8, 2)))
    >>> np.allclose(decompose([tensor], 2, method="als").reconstruct(0), tensor)
    True
    """
    if method not in SOLVERS:
        raise InputError(f"there is no method {method!r}: choose among {', '.join(SOLVERS)}")
    modes = _checked_modes(shared, (1, 2))
    if len(modes) == 1:
        order = (*modes, *other_modes(*modes))
        return solve(partial(_transposed, SOLVERS[method], order), tensors, rank, modes)
    stacked = _stacked_by_noise if method == "als-weighted" else _stacked
    return solve(partial(stacked, SOLVERS[method], 3 - sum(modes)), tensors, rank, modes)


def block_terms(
    tensors: Sequence[ArrayLike],
    rank: int,
    block_size: int = 2,
    rank_one_mode: int = 2,
    shared: Sequence[int] = (0, 1),
) -> CoupledCP:
    """Rank-(L, L, 1) block term decomposition (Hunyadi et al. 2014, EURASIP J. Adv. Signal Process.).

    Parameters
    ----------
    tensors
        Real or complex three-way arrays.
    rank
        The number of terms.
    block_size
        L, each term's rank in two of the modes.
    rank_one_mode
        The mode (0, 1 or 2) in which a term is one vector: for EEG, the channels.
    shared
        The two modes that several tensors have in common.

    Returns
    -------
    CoupledCP
        Factors (size of the mode, rank * block_size), in which consecutive columns make a term.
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
    parts = np.split(model[own_mode] / np.repeat(gains, sizes)[:, None], np.cumsum(sizes)[:-1])
    return [[*model[:own_mode], part, *model[own_mode + 1 :]] for part in parts], None


def _stacked_by_noise(solver: Solver, own_mode: int, tensors: list[np.ndarray], rank: int) -> Solution:
    errors = np.ones(len(tensors))
    for _ in range(3 if len(tensors) > 1 else 1):
        models, _ = _stacked(solver, own_mode, tensors, rank, errors)
        errors = np.maximum(list(map(squared_error, tensors, models)), ERROR_FLOOR)
    return models, None

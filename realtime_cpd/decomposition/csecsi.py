"""C-SECSI: the coupled CP decomposition by simultaneous matrix diagonalisations."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.decomposition.algebra import Factors, squared_error
from realtime_cpd.decomposition.als import coupled_als
from realtime_cpd.decomposition.deficient import deficient_models
from realtime_cpd.decomposition.estimates import all_estimates
from realtime_cpd.decomposition.hosvd import coupled_hosvd
from realtime_cpd.decomposition.inputs import check_rank, checked_tensors, unit_tensors
from realtime_cpd.decomposition.matching import align, reliability
from realtime_cpd.decomposition.result import CoupledCP, build_result

# Takes non-zero unit tensors and the rank. Gives models with corresponding columns, and REL.
Solver = Callable[[list[np.ndarray], int], tuple[list[Factors], float | None]]

# Squared errors this close are a tie, which the earlier, coupled estimate wins.
TIE = 1e-13


def csecsi(tensors: Sequence[ArrayLike], rank: int, refine: bool = False) -> CoupledCP:
    """Decomposes real or complex three-way arrays that share their first mode into `rank` terms each.

    Each tensor counts alike, whatever its units, and takes the estimate that reconstructs it best, so the
    first factors may differ; `reliability` says by how much. `refine` goes on with coupled alternating
    least squares, weighted by each tensor's noise. That is more accurate where the tensors do share a
    factor, and makes it identical; `reliability` stays that of the first stage.

    Terms that a tensor has no use for get weight zero. A lone tensor with a mode of size one is a
    matrix, whose terms are not unique: it gets its SVD.
    """
    return solve(refined_models if refine else csecsi_models, tensors, rank)


def solve(
    solver: Solver, tensors: Sequence[ArrayLike], rank: int, shared: Sequence[int] = (0,), block_size: int = 1
) -> CoupledCP:
    """Checks and scales the input for a solver. Tensors that are all zero take no part."""
    check_rank(rank)
    units, norms = unit_tensors(checked_tensors(tensors, shared))
    models = [[np.zeros((size, rank * block_size), unit.dtype) for size in unit.shape] for unit in units]
    active = np.flatnonzero(norms)
    if len(active) == 0:
        return build_result(units, norms, models, None, block_size)
    solved, rel = solver([units[index] for index in active], rank)
    for index, model in zip(active, solved, strict=True):
        models[index] = model
    return build_result(units, norms, models, rel, block_size)


def csecsi_models(tensors: list[np.ndarray], rank: int) -> tuple[list[Factors], float | None]:
    tuckers = coupled_hosvd(tensors, rank)
    if rank == 1:
        models = [list(tucker.bases) for tucker in tuckers]
        return models, reliability([model[0] for model in models])

    estimates = all_estimates(tensors, tuckers, rank)
    chosen = {
        index: _best_fit(tensor, candidates)
        for index, tensor in enumerate(tensors)
        if (candidates := [estimate[index] for estimate in estimates if index in estimate])
    }
    for index, tensor in enumerate(tensors):
        if index not in chosen:
            partner = next((model[0] for model in chosen.values() if model[0].any(axis=0).all()), None)
            chosen[index] = _best_fit(tensor, deficient_models(tensor, rank, partner))

    reference = next(iter(chosen.values()))[0]
    models = [align(chosen[index], reference) for index in range(len(tensors))]
    return models, reliability([model[0] for model in models])


def refined_models(tensors: list[np.ndarray], rank: int) -> tuple[list[Factors], float | None]:
    models, rel = csecsi_models(tensors, rank)
    return coupled_als(tensors, models, weigh_noise=True), rel


def _best_fit(tensor: np.ndarray, candidates: Sequence[Factors]) -> Factors:
    """The paper's REC PS: the candidate with the least reconstruction error."""
    errors = np.array([squared_error(tensor, model) for model in candidates])
    return candidates[int(np.argmax(errors <= errors.min() + TIE))]

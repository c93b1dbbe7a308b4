"""C-SECSI: the coupled CP decomposition by simultaneous matrix diagonalisations."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.decomposition.algebra import Factors, squared_error
from realtime_cpd.decomposition.als import weighted_als
from realtime_cpd.decomposition.estimates import all_estimates, deficient_models
from realtime_cpd.decomposition.hosvd import coupled_hosvd
from realtime_cpd.decomposition.inputs import check_rank, checked_tensors, unit_tensors
from realtime_cpd.decomposition.matching import align, reliability
from realtime_cpd.decomposition.result import CoupledCP, build_result

# A solver takes non-zero unit tensors and the rank. It gives models with corresponding columns, and REL.
Solution = tuple[list[Factors], float | None]
Solver = Callable[[list[np.ndarray], int], Solution]

# Squared errors this close are a tie, which the earlier, coupled estimate wins.
TIE = 1e-13


def csecsi(tensors: Sequence[ArrayLike], rank: int, refine: bool = False) -> CoupledCP:
    """The coupled CP decomposition by C-SECSI (Naskovska et al. 2020, Front. Neurosci. 14:261).

    Parameters
    ----------
    tensors
        Real or complex arrays (I, J_n, K_n) that share their first mode. Each counts alike, whatever its
        units, and takes the estimate that fits it best, so the first factors may differ.
    rank
        The number of terms. Those that a tensor has no use for get weight zero. A lone tensor with a mode of
        size one is a matrix, whose terms are not unique: it gets its SVD.
    refine
        Go on with coupled ALS, weighted by each tensor's noise. The first factors become identical, and more
        accurate where the tensors do share them. `reliability` stays that of C-SECSI.

    Returns
    -------
    CoupledCP
        Factors (I, rank), (J_n, rank) and (K_n, rank) for each tensor, with weights, residuals and REL.

    Examples
    --------
    Two tensors of rank 2 with the same first factor:

    >>> rng = np.random.default_rng(0)
    >>> shared = rng.normal(size=(6, 2))
    >>> tensors = [np.einsum("ir,jr,kr->ijk", shared, *rng.normal(size=(2, n, 2))) for n in (5, 7)]
    >>> fit = csecsi(tensors, rank=2)
    >>> round(fit.reliability), np.allclose(fit.reconstruct(1), tensors[1])
    (100, True)
    """
    return solve(partial(refined, weighted_als) if refine else csecsi_models, tensors, rank)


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


def csecsi_models(tensors: list[np.ndarray], rank: int) -> Solution:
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


def refined(iterate: Callable[..., list[Factors]], tensors: list[np.ndarray], rank: int) -> Solution:
    """An iterative solver that starts from C-SECSI, and reports its REL."""
    models, rel = csecsi_models(tensors, rank)
    return iterate(tensors, models), rel


def _best_fit(tensor: np.ndarray, candidates: Sequence[Factors]) -> Factors:
    """The paper's REC PS: the candidate with the least reconstruction error."""
    errors = np.array([squared_error(tensor, model) for model in candidates])
    return candidates[int(np.argmax(errors <= errors.min() + TIE))]

"""Models for a tensor that spans too few dimensions for any joint diagonalisation.

That is a tensor with one channel, or of lower rank than was asked for, or with two modes below the rank.
Its decomposition is seldom unique, so the first factor of a partner tensor decides where there is one.
"""

import numpy as np

from realtime_cpd.decomposition.algebra import (
    Factors,
    complete_from_first,
    random_matrix,
    squared_error,
    unit_columns,
)
from realtime_cpd.decomposition.als import coupled_als
from realtime_cpd.decomposition.estimates import all_estimates
from realtime_cpd.decomposition.hosvd import Tucker, coupled_hosvd

EXACT = 1e-12
N_RANDOM_STARTS = 3


def deficient_models(tensor: np.ndarray, rank: int, partner: np.ndarray | None) -> list[Factors]:
    """Candidates for a unit tensor, the preferred first."""
    (tucker,) = coupled_hosvd([tensor], rank)
    candidates = []
    if partner is not None:
        # The partner's columns, moved into this tensor's own subspace, fit a matrix as well as its SVD.
        nearest = unit_columns(tucker.bases[0] @ (tucker.bases[0].conj().T @ partner))
        candidates += [complete_from_first(tensor, partner), complete_from_first(tensor, nearest)]
    if min(tucker.core.shape) == 1:
        return [*candidates, _padded(_singular_terms(tucker), rank)]

    lower_rank = sorted(tucker.core.shape)[1]
    estimates = all_estimates([tensor], coupled_hosvd([tensor], lower_rank), lower_rank)
    candidates += [_padded(estimate[0], rank) for estimate in estimates]
    if all(squared_error(tensor, model) > EXACT for model in candidates):
        candidates += _from_random_starts(tensor, rank)
    return candidates


def _singular_terms(tucker: Tucker) -> Factors:
    """The SVD of a tensor that is a matrix times a vector, which is its best fit at every rank."""
    thin = int(np.argmin(tucker.core.shape))
    left, values, right = np.linalg.svd(tucker.core.squeeze(thin), full_matrices=False)
    small = [left, right.T]
    small.insert(thin, values[None, :])
    return tucker.expand(small)


def _padded(model: Factors, rank: int) -> Factors:
    return [np.pad(factor, ((0, 0), (0, rank - factor.shape[1]))) for factor in model]


def _from_random_starts(tensor: np.ndarray, rank: int) -> list[Factors]:
    rng = np.random.default_rng(0)
    starts = [
        [random_matrix(rng, (size, rank), np.iscomplexobj(tensor)) for size in tensor.shape]
        for _ in range(N_RANDOM_STARTS)
    ]
    return [coupled_als([tensor], [start])[0] for start in starts]

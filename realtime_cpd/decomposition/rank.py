"""Suggests a rank from REL, the residual and core consistency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.decomposition.algebra import multiply_modes
from realtime_cpd.decomposition.inputs import check_rank, checked_tensors
from realtime_cpd.decomposition.methods import decompose
from realtime_cpd.decomposition.result import CoupledCP

MIN_RELIABILITY = 85.0
MIN_CORE_CONSISTENCY = 50.0
MIN_GAIN = 0.01


@dataclass(frozen=True)
class RankScore:
    """How well one rank fits. `residual` is the mean over tensors, and `core_consistency` the lowest."""

    rank: int
    residual: float
    reliability: float | None
    core_consistency: float


@dataclass(frozen=True)
class RankSuggestion:
    rank: int
    scores: tuple[RankScore, ...]


def suggest_rank(
    tensors: Sequence[ArrayLike], max_rank: int = 6, shared: Sequence[int] = (0,), min_gain: float = MIN_GAIN
) -> RankSuggestion:
    """The highest rank that the data supports, at least 1, and the `scores` of all that were tried.

    A rank passes if the tensors agree on the shared factor (REL at least 85%; Naskovska et al. 2020), if
    the model is trilinear (core consistency at least 50%), and if it explains more than every lower rank.

    Parameters
    ----------
    tensors, shared
        As for `decompose`.
    max_rank
        The highest rank to try.
    min_gain
        The share of the energy that a rank must add. It must also beat a term fitted to noise.

    Examples
    --------
    >>> tensor = np.einsum("ir,jr,kr->ijk", *np.random.default_rng(0).normal(size=(3, 8, 2)))
    >>> suggest_rank([tensor]).rank
    2
    """
    check_rank(max_rank, "highest rank")
    arrays = checked_tensors(tensors, shared=())
    noise_share = float(np.mean([np.sum(np.sqrt(array.shape)) ** 2 / array.size for array in arrays]))
    scores: list[RankScore] = []
    best = 1
    for rank in range(1, max_rank + 1):
        result = decompose(arrays, rank, "als-weighted", shared)
        consistency = min(core_consistency(array, result, index) for index, array in enumerate(arrays))
        score = RankScore(rank, float(np.mean(result.residuals)), result.reliability, consistency)
        gain = min((lower.residual for lower in scores), default=1.0) - score.residual
        if (
            gain > max(min_gain, noise_share * score.residual)
            and consistency >= MIN_CORE_CONSISTENCY
            and (score.reliability is None or score.reliability >= MIN_RELIABILITY)
        ):
            best = rank
        scores.append(score)
    return RankSuggestion(best, tuple(scores))


def core_consistency(tensor: np.ndarray, result: CoupledCP, index: int = 0) -> float:
    """Bro's diagnostic in percent: 100 where the least-squares Tucker core on the factors is superdiagonal.

    Only the part of the core that the factors can determine counts, so a mode below the rank costs nothing.
    """
    weights = result.weights[index]
    if not weights.any():
        return 100.0
    # Each mode takes an equal share of the weights, so that no term's size favours a mode.
    factors = [f * np.cbrt(weights / weights.max()) for f in result.factors[index]]
    inverses = [np.linalg.pinv(factor) for factor in factors]
    excess = multiply_modes((tensor - result.reconstruct(index)) / weights.max(), inverses)
    return 100 * (1 - float(np.sum(np.abs(excess) ** 2)) / np.count_nonzero(weights))

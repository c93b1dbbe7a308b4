"""Repairs degenerate CP fits.

Two large terms that cancel each other (Kruskal, Harshman and Lundy 1989) are not two rhythms.
"""

import math
from dataclasses import replace

import numpy as np

from realtime_cpd.decomposition.factored.decompose import TensorFit, WindowFit
from realtime_cpd.decomposition.factored.two_by_two import inner_products, mix_rows, squared
from realtime_cpd.jit import inlined, kernel

# The terms cancel where their energies add up to this many times that of their sum.
_CANCELLING = 1.5
_N_SWEEPS, _PARALLEL = 4, 1e-6


def without_cancelling(fit: WindowFit) -> WindowFit:
    """The fit with each pair of cancelling terms replaced, or `fit` itself if it has no such pair.

    A pair gives way to the one term that is closest to its sum, and the one closest to the rest. The terms of
    every tensor are then put in the order of the first tensor's spectra.
    """
    cancelling = [kind for kind, tensor in fit.tensors.items() if _cancels(tensor)]
    if not cancelling:
        return fit
    tensors = {**fit.tensors, **{kind: _deflated(fit.tensors[kind]) for kind in cancelling}}
    reference = next(iter(tensors.values())).freq
    for kind, tensor in tensors.items():
        (a, b), (c, d) = reference.conj().dot(tensor.freq.T).tolist()
        if abs(b) + abs(c) > abs(a) + abs(d):
            swapped = {
                name: getattr(tensor, name)[::-1].copy() for name in ("freq", "time", "channel", "weights")
            }
            tensors[kind] = replace(tensor, **swapped)
    return WindowFit(fit.plan, tensors, fit.reliability)


def _cancels(tensor: TensorFit) -> bool:
    """Whether the two terms' energies add up to more than `_CANCELLING` times the energy of their sum."""
    return bool(math.hypot(*tensor.weights.tolist()) ** 2 > _CANCELLING * (1 - tensor.residual) + 1e-6)


def _deflated(tensor: TensorFit) -> TensorFit:
    """A new fit whose first term is the closest to the old terms' sum, and whose second fits the rest."""
    factors, weights = (tensor.freq.copy(), tensor.time.copy(), tensor.channel.copy()), tensor.weights.copy()
    left = _deflate(factors, weights, np.empty((3, 3, 2), complex), np.empty(8, complex))
    return TensorFit(*factors, weights, tensor.norm, min(1.0, tensor.residual + left))


@kernel("(c16[2], c16[2], c16[2]), f8[1], c16[3], c16[1]")
def _deflate(
    factors: tuple[np.ndarray, np.ndarray, np.ndarray],
    weights: np.ndarray,
    terms: np.ndarray,
    core: np.ndarray,
) -> float:
    """Replace the two terms in place by successive rank-one fits to their sum, and return the energy lost.

    `core` is scratch for the flat 2 x 2 x 2 core. `terms` (term, mode, 2) is scratch for the new terms in the
    core's bases, and then the old second one.
    """
    old = terms[2]
    # In each mode's orthonormal basis, the first factor is (1, 0) and the second (cosine, sine).
    for mode in range(len(old)):
        cosine = inner_products(factors[mode], factors[mode], factors[mode].shape[1])[1]
        old[mode, 0], old[mode, 1] = cosine, math.sqrt(max(0.0, 1 - squared(cosine)))
    for n in range(len(core)):
        core[n] = weights[1] * _entry(old, n, -1) + weights[0] * (n == 0)
    left = 0.0
    for r in range(len(weights)):
        weights[r], left = _rank_one(core, terms[r]), 0.0
        for n in range(len(core)):
            core[n] -= weights[r] * _entry(terms[r], n, -1)
            left += squared(core[n])
    for mode in range(len(old)):
        cosine, sine = old[mode, 0], old[mode, 1].real
        scale = 1 / sine if sine > _PARALLEL else 0.0
        b, d = terms[0, mode, 1] * scale, terms[1, mode, 1] * scale
        mixing = terms[0, mode, 0] - b * cosine, b, terms[1, mode, 0] - d * cosine, d
        mix_rows(mixing, factors[mode], factors[mode], factors[mode].shape[1])
    return left


@inlined
def _rank_one(core: np.ndarray, term: np.ndarray) -> float:
    """Fill `term` (mode, 2) with the unit factors closest to `core`, and return their weight.

    They are found by ALS, starting from the core's largest entry.
    """
    start, norm = 0, 0.0
    for n in range(len(core)):
        start = n if squared(core[n]) > squared(core[start]) else start
    term[1, 0], term[1, 1] = 1 - _place(start, 1), _place(start, 1)
    term[2, 0], term[2, 1] = core[start // 2 * 2], core[start // 2 * 2 + 1]
    for step in range(_N_SWEEPS * len(term)):
        mode = step % 3
        term[mode, 0] = term[mode, 1] = 0
        for n in range(len(core)):
            term[mode, _place(n, mode)] += core[n] * _entry(term, n, mode).conjugate()
        norm = math.sqrt(squared(term[mode, 0]) + squared(term[mode, 1]))
        term[mode, 0] *= 1 / (norm + 1e-100)
        term[mode, 1] *= 1 / (norm + 1e-100)
    return norm


@inlined
def _entry(term: np.ndarray, n: int, left_out: int) -> complex:
    """Entry `n` of the flat outer product of the factors in `term`, without mode `left_out` (-1: none)."""
    product = 1 + 0j
    for mode in range(len(term)):
        if mode != left_out:
            product *= term[mode, _place(n, mode)]
    return product


@inlined
def _place(n: int, mode: int) -> int:
    """The index, 0 or 1, along `mode` of entry `n` of the flat 2 x 2 x 2 core."""
    return (n >> (2 - mode)) & 1

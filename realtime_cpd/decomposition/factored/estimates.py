"""C-SECSI's eight estimates and the choice among them, at rank 2.

`bases` (tensor, mode, 2, size) and `partial` (tensor, mode, 4, size) are as `hosvd.contract` fills them, up
to `sizes` (tensor, mode). A transform (mode, 2, 2) has a row for each term: its factor in the mode's basis.
"""

import math

import numpy as np

from realtime_cpd.decomposition.factored.two_by_two import (
    Matrix,
    conditioning,
    inner_products,
    inverse,
    joint_eigenvectors,
    load,
    mix_rows,
    normalise_rows,
    squared,
    store,
    times,
)
from realtime_cpd.jit import inlined, kernel

FREQ, TIME, CHANNEL = range(3)
# Transforms: from all tensors' slices along time, or along channels; from a tensor's own; and of a matrix.
_POOLED_TIME, _POOLED_CHANNEL, _EXACT, _SVD = range(4)
# The estimates in order of preference: their transform, and the mode that is fitted to the whole tensor.
# A 2 x 2 x 2 core has one exact decomposition, whichever mode is sliced, so the paper's eight come to five.
# The last is for one channel, or one map for everything, where none of the five exists.
_TRANSFORMS = _POOLED_TIME, _POOLED_CHANNEL, _EXACT, _EXACT, _EXACT, _SVD
_FITTED = CHANNEL, TIME, FREQ, TIME, CHANNEL, TIME
# Shares of the energy this close are a tie, which the earlier, coupled estimate wins.
_TIE = 1e-9
_SWAP = 0j, 1 + 0j, 1 + 0j, 0j


class Estimator:
    """Holds the working memory for tensors of these `sizes`. The caller fills `bases` and `partial`."""

    def __init__(self, sizes: list[tuple[int, int, int]]) -> None:
        n, size = len(sizes), max(map(max, sizes))
        self._sizes, self._n_freqs = np.array(sizes), sizes[0][FREQ]
        self.bases, self.partial = np.empty((n, 3, 2, size), complex), np.empty((n, 3, 4, size), complex)
        self._pencils, self._pivots = np.empty((2, 2 * n, 2, 2), complex), np.empty((2, n, 2, 2), complex)
        self._transforms, self._scratch = np.zeros((n, 4, 3, 2, 2), complex), np.empty((4, 2, size), complex)

    def best(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Each tensor's best factors, like `bases`, with unit rows in one order across tensors.

        Also their weights (tensor, 2), the share of each tensor's energy that they explain, and REL.
        """
        bases, partial, sizes, transforms = self.bases, self.partial, self._sizes, self._transforms
        factors, explained = np.zeros(bases.shape, complex), np.zeros(len(bases))
        weights = np.empty((len(bases), 2))
        _fill_pencils(bases, partial, sizes, self._pencils, self._pivots)
        _diagonalise(self._pencils, self._pivots, transforms)
        if len(bases) > 1:
            _fit_shared_factor(partial, self._n_freqs, transforms, self._scratch)
        _choose(bases, partial, sizes, transforms, self._scratch, factors, explained)
        return factors, weights, explained, _normalise_and_match(factors, sizes, weights)


@kernel("c16[4], c16[4], i8[2], c16[4], c16[4]")
def _fill_pencils(
    bases: np.ndarray, partial: np.ndarray, sizes: np.ndarray, pencils: np.ndarray, pivots: np.ndarray
) -> None:
    """The cores' slices along time, then along channels, each times the inverse of its pivot.

    The pivot is the best conditioned slice of the core when that mode is expanded again.
    """
    for sliced in range(TIME, CHANNEL + 1):
        for i in range(len(bases)):
            basis, slices, size = bases[i, sliced], pencils[sliced - 1, 2 * i :], sizes[i, sliced]
            for row in range(len(basis)):
                products = inner_products(basis, partial[i, sliced, 2 * row :], size)
                slices[0, row, 0], slices[0, row, 1], slices[1, row, 0], slices[1, row, 1] = products
            (a, b, c, d), (e, f, g, h) = load(slices[0]), load(slices[1])
            pivot, best = (a, b, c, d), -1.0
            for n in range(size):
                u, v = basis[0, n], basis[1, n]
                trial = u * a + v * e, u * b + v * f, u * c + v * g, u * d + v * h
                quality, energy = conditioning(trial), squared(u) + squared(v)
                if energy > 1e-8 and quality > best:
                    scale = 1 / math.sqrt(energy) + 0j
                    pivot, best = times(trial, (scale, 0j, 0j, scale)), quality
            store(pivots[sliced - 1, i], pivot)
            for s in range(2):
                store(slices[s], times(load(slices[s]), inverse(pivot)))


@kernel("c16[4], c16[4], c16[5]")
def _diagonalise(pencils: np.ndarray, pivots: np.ndarray, transforms: np.ndarray) -> None:
    """Eigenvectors give the frequency mode, eigenvalues the sliced mode, and the pivot the third."""
    for i in range(len(transforms)):
        for kind in range(_SVD):
            sliced, transform = TIME if kind == _POOLED_TIME else CHANNEL, transforms[i, kind]
            own = pencils[sliced - 1, 2 * i : 2 * i + 2]
            a, b, c, d = vectors = joint_eigenvectors(own if kind == _EXACT else pencils[sliced - 1])
            unmixing = inverse(vectors)
            store(transform[FREQ], (a, c, b, d))
            store(transform[3 - sliced], times(unmixing, load(pivots[sliced - 1, i])))
            for s in range(2):
                values = times(unmixing, times(load(own[s]), vectors))
                transform[sliced, 0, s], transform[sliced, 1, s] = values[0], values[3]
            for mode in range(len(transform)):
                normalise_rows(transform[mode], 2)
        store(transforms[i, _SVD, FREQ], (1 + 0j, 0j, 0j, 1 + 0j))
        store(transforms[i, _SVD, CHANNEL], (1 + 0j, 0j, 1 + 0j, 0j))


@inlined
def _normal_equations(
    partial: np.ndarray, transform: np.ndarray, fitted: int, target: np.ndarray, size: int
) -> Matrix:
    """Fills `target` and returns `gram`, so that gram @ factor = target for the mode `fitted`."""
    first, second = transform[1 if fitted == FREQ else 0], transform[1 if fitted == CHANNEL else 2]
    for r in range(len(first)):
        a, b = first[r, 0].conjugate(), first[r, 1].conjugate()
        c, d = second[r, 0].conjugate(), second[r, 1].conjugate()
        for n in range(size):
            upper, lower = c * partial[0, n] + d * partial[1, n], c * partial[2, n] + d * partial[3, n]
            target[r, n] = a * upper + b * lower
    a, b, c, d = inner_products(first, first, len(first))
    e, f, g, h = inner_products(second, second, len(second))
    return a * e, b * f, c * g, d * h


@kernel("c16[4], i8, c16[5], c16[3]", is_optional=True)
def _fit_shared_factor(partial: np.ndarray, size: int, transforms: np.ndarray, scratch: np.ndarray) -> None:
    """Fit one frequency factor, `scratch[0]`, to all tensors, once their terms agree in order and scale."""
    shared, target, alone, reference = scratch[0], scratch[1], scratch[2], scratch[3]
    has_reference, total = False, (0j, 0j, 0j, 0j)
    for n in range(size):
        shared[0, n] = shared[1, n] = 0
    for i in range(len(partial)):
        exact = transforms[i, _EXACT]
        gram = _normal_equations(partial[i, FREQ], exact, FREQ, target, size)
        own = alone if has_reference else reference
        mix_rows(inverse(gram), target, own, size)
        upper, lower = normalise_rows(own, size)
        if upper != upper:
            continue
        has_reference = True
        a, b, c, d = inner_products(reference, own, size)
        change = a * (upper / abs(a)), 0j, 0j, d * (lower / abs(d))
        if abs(b) + abs(c) > abs(a) + abs(d):
            change = 0j, b * (lower / abs(b)), c * (upper / abs(c)), 0j
        for mode in range(len(exact)):
            if mode == TIME or change[0] == 0:
                mix_rows(change if mode == TIME else _SWAP, exact[mode], exact[mode], 2)
        gram = _normal_equations(partial[i, FREQ], exact, FREQ, target, size)
        total = total[0] + gram[0], total[1] + gram[1], total[2] + gram[2], total[3] + gram[3]
        for r in range(len(shared)):
            for n in range(size):
                shared[r, n] += target[r, n]
    mix_rows(inverse(total), shared, shared, size)


@kernel("c16[4], c16[4], i8[2], c16[5], c16[3], c16[4], f8[1]")
def _choose(
    bases: np.ndarray,
    partial: np.ndarray,
    sizes: np.ndarray,
    transforms: np.ndarray,
    scratch: np.ndarray,
    factors: np.ndarray,
    explained: np.ndarray,
) -> None:
    """The paper's REC PS: each tensor takes the estimate that explains most of it."""
    shared, target, factor = scratch[0], scratch[1], scratch[2]
    for i in range(len(bases)):
        for estimate in range(len(_FITTED)):
            if _TRANSFORMS[estimate] == _SVD and explained[i] > 0:
                break
            transform, fitted = transforms[i, _TRANSFORMS[estimate]], _FITTED[estimate]
            size = sizes[i, fitted]
            a, b, c, d = gram = _normal_equations(partial[i, fitted], transform, fitted, target, size)
            solution, rows = inverse(gram), target
            if fitted == FREQ and len(bases) > 1:  # Only the shared factor's two weights are free.
                (e, f, g, h), fit = inner_products(shared, shared, size), inner_products(shared, target, size)
                weights = times(inverse((a * e, b * f, c * g, d * h)), (fit[0], 0j, fit[3], 0j))
                solution, rows = (weights[0], 0j, 0j, weights[2]), shared
            mix_rows(solution, rows, factor, size)
            fit = inner_products(factor, target, size)
            if (fit[0] + fit[3]).real > explained[i] + _TIE:
                explained[i] = (fit[0] + fit[3]).real
                for mode in range(len(transform)):
                    m = solution if mode == fitted else load(transform[mode])
                    source = rows if mode == fitted else bases[i, mode]
                    mix_rows(m, source, factors[i, mode], sizes[i, mode])


@kernel("c16[4], i8[2], f8[2]")
def _normalise_and_match(factors: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> float:
    """Returns REL."""
    agreement, n_pairs = 0.0, 0
    for i in range(len(factors)):
        weights[i, 0] = weights[i, 1] = 1
        for mode in range(sizes.shape[1]):
            upper, lower = normalise_rows(factors[i, mode], sizes[i, mode])
            weights[i, 0], weights[i, 1] = weights[i, 0] * upper, weights[i, 1] * lower
        for other in range(i):
            a, b, c, d = inner_products(factors[other, FREQ], factors[i, FREQ], sizes[i, FREQ])
            straight, crossed = abs(a) + abs(d), abs(b) + abs(c)
            agreement, n_pairs = agreement + max(straight, crossed) / 2, n_pairs + 1
            if other == 0 and crossed > straight:
                weights[i, 0], weights[i, 1] = weights[i, 1], weights[i, 0]
                for mode in range(sizes.shape[1]):
                    mix_rows(_SWAP, factors[i, mode], factors[i, mode], sizes[i, mode])
    return min(100.0, 100 * agreement / max(1, n_pairs))

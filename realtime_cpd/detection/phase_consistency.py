"""Whether the trials share a phase at one harmonic: a multichannel Rayleigh test, and their coherence."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import gammaincc

from realtime_cpd.covariance import real_gram, shrinkage_whitening
from realtime_cpd.detection.evoked import MOSTLY_GOOD, common_map, lines_of
from realtime_cpd.detection.harmonics import may_meet_alpha
from realtime_cpd.detection.parameters import SMALLEST_P
from realtime_cpd.results import HarmonicResponse, TrialResult

# Fewer trials agree in phase by chance too often to be worth a share of the error rate.
FEWEST_FOR_PHASE = 5
# The covariance is shrunk by this times (channels / trials) squared.
# Tuned on responses added to 10 people at rest.
_SHRINKAGE = 4.0
# How long a free rhythm keeps its phase: 1 / (pi x width), for alpha of 0.25 Hz and others of 1 Hz.
_ALPHA_MEMORY_S, _OTHER_MEMORY_S = 1.3, 0.3
_MOST_CORRELATION = 0.05
_SAME_LINE_HZ = 0.5


def phase_test(trials: Sequence[TrialResult], harmonic: int) -> tuple[float | None, float | None]:
    """The p-value of a phase common to the trials, and their inter-trial phase coherence (0 to 1).

    Both are None with fewer than two trials at this harmonic, or no usable channel. The p-value alone is None
    where a standing line lies at the harmonic, or too few trials are independent.
    """
    pairs = lines_of(trials, harmonic)
    if len(pairs) < 2 or not (vectors := _whitened_coefficients(pairs)).size:
        return None, None
    # A line that never stops has one phase at all onsets, if these come at a whole number of its cycles.
    is_standing = any(
        abs(hz - line.freq_hz) < _SAME_LINE_HZ for trial, line in pairs for hz in trial.standing_hz
    )
    is_narrow = may_meet_alpha(pairs[0][0].stim_hz, harmonic, None)
    starts = _independent_blocks(
        [trial for trial, _ in pairs], _ALPHA_MEMORY_S if is_narrow else _OTHER_MEMORY_S
    )
    if is_standing or len(starts) < FEWEST_FOR_PHASE:
        return None, _phase_coherence(vectors)
    return rayleigh_p_value(np.add.reduceat(vectors, starts)), _phase_coherence(vectors)


def rayleigh_p_value(vectors: np.ndarray) -> float:
    """The p-value of Rayleigh's test that complex `vectors` (trial, channel) share a phase.

    Under the null, their phases are independent. The statistic is the sum of the inner products between
    different trials, each of norm one. A gamma distribution stands for it, with its exact variance and an
    upper bound on its skewness.
    """
    unit = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.finfo(float).tiny)
    products = unit @ unit.conj().T
    np.fill_diagonal(products, 0)
    if (variance := np.sum(np.abs(products) ** 2)) < 1e-12:
        return 1.0
    shape = variance**2 / np.sum(np.abs(products @ products) ** 2)
    statistic = max(0.0, shape + products.sum().real * np.sqrt(shape / variance))
    return max(float(gammaincc(shape, statistic)), SMALLEST_P)


def _independent_blocks(trials: Sequence[TrialResult], memory_s: float) -> list[int]:
    """The index of the first trial in each block of trials that counts as one independent sample.

    Blocks are long enough, or far enough apart, to share no phase of a rhythm that keeps it for `memory_s`.
    """
    starts, lit_s = [0], 0.0
    for index, (trial, following) in enumerate(pairwise(trials), start=1):
        lit_s += trial.duration_s
        gap_s = max(0.0, following.onset_s - trial.onset_s - trial.duration_s)
        if memory_s / (2 * lit_s) * math.exp(-gap_s / memory_s) <= _MOST_CORRELATION:
            starts, lit_s = [*starts, index], 0.0
    return starts


def _whitened_coefficients(pairs: Sequence[tuple[TrialResult, HarmonicResponse]]) -> np.ndarray:
    """The trials' complex coefficients (trial, channel) of all sensor types, spatially whitened.

    The array is empty if no channel is usable. The covariance is blind to the phases, so the null holds.
    """
    blocks = []
    for kind in dict.fromkeys(kind for trial, _ in pairs for kind in trial.coefficients):
        rows = {
            n: t.coefficients[kind][t.harmonics.index(line)]
            for n, (t, line) in enumerate(pairs)
            if kind in t.coefficients
        }
        block = np.full((len(pairs), len(next(iter(rows.values())))), np.nan, complex)
        block[list(rows)] = list(rows.values())
        block = np.nan_to_num(block[:, np.isfinite(block).mean(axis=0) >= MOSTLY_GOOD])
        if block.any():
            blocks.append(block / np.sqrt(np.mean(np.abs(block) ** 2)))
    if not blocks:
        return np.empty((0, 0))
    joined = np.hstack(blocks)
    shrinkage = _SHRINKAGE * (joined.shape[1] / len(joined)) ** 2
    return joined @ shrinkage_whitening(real_gram(joined), shrinkage, _median_of_nonzero)[0]


def _median_of_nonzero(variances: np.ndarray) -> float:
    """The median of the variances that exceed 1e-9 of the largest."""
    return float(np.median(variances[variances > 1e-9 * variances.max()]))


def _phase_coherence(vectors: np.ndarray) -> float:
    """The inter-trial phase coherence of `vectors` (trial, channel), from 0 to 1.

    Each trial passes the spatial filter of the others' mean, so that its own noise cannot align it.
    """
    total = vectors.sum(axis=0)
    reference = common_map(total[None])
    filters = np.array([common_map((total - vector)[None]) for vector in vectors])
    filtered = np.sum(vectors * filters, axis=1) * np.where(filters @ reference < 0, -1, 1)
    return float(np.abs(np.mean(np.exp(1j * np.angle(filtered)))))

"""The noise model: the person's own activity around one frequency. Steps 2 and 3 of docs/verdict.md.

A free rhythm is an autoregression of the demodulated signal, whose pole says how long it keeps its phase.
What that does not predict, the innovations, is white however narrow the rhythm, and a response is their mean.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from realtime_cpd.covariance import real_gram
from realtime_cpd.detection.autoregression import fit_autoregression
from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.parameters import (
    LATENCY_S,
    LEAST_BLOCKS,
    PIECE_S,
    RAMP_S,
    SMOOTHING_S,
    UNLEARNT_ALPHA,
)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Spatial components of the activity around one frequency, each with its own autoregression.

    Attributes
    ----------
    filters, patterns
        The spatial filters (source, component), and their inverse.
        The components' innovations have unit variance.
    taps
        (lag, component), the older lag first. An innovation is a sample plus the taps times the two before
        it.
    variance
        (component,): the variance of the components themselves.
    inflation
        The factor by which the true noise at the line may exceed the model's.
    degrees_of_freedom
        Those of each component's estimated noise level at the line, counted in complex samples.
    """

    filters: np.ndarray
    patterns: np.ndarray
    taps: np.ndarray
    variance: np.ndarray
    inflation: float
    degrees_of_freedom: float

    @cached_property
    def gain(self) -> np.ndarray:
        """The factor (component,) by which a constant, and so a response, shows in the innovations."""
        return 1 + self.taps[0] + self.taps[1]

    @cached_property
    def line_precision(self) -> np.ndarray:
        """The precision (component,) that each demodulated sample adds to a component's mean: |`gain`|^2."""
        return np.abs(self.gain) ** 2

    def mean_variance(self, n_blocks: float) -> np.ndarray:
        """The variance (component,) of the mean of this many demodulated samples."""
        return 1 / (n_blocks * self.line_precision + 1 / self.variance)


def fit_noise(
    band: Narrowband,
    tested: Sequence[Span],
    lit: Sequence[Span],
    may_be_narrow: bool,
    groups: Sequence[slice] = (),
) -> NoiseModel:
    """The `NoiseModel` for a test of the spans `tested`, fitted on all of the band's history.

    The mean of each of them, and of each earlier train's span in `lit`, is left out, so that a response is
    not learnt as a rhythm. `may_be_narrow` says that alpha may lie at this frequency. `groups` are each
    sensor type's sources. Away from alpha they get components of their own, since the history is too short to
    choose among all.
    """
    # Early in a run most of the history is empty.
    band = band.between(band.times_s[max(0, int(band.clean.argmax()) - LEAST_BLOCKS)])
    used = band.clean.copy()
    # A response that builds up or rings out is neither noise nor steady.
    for start_s, stop_s in lit:
        used[band.rows(start_s - LATENCY_S - band.block_s, start_s + RAMP_S)] = False
        used[band.rows(stop_s - RAMP_S, stop_s + 2 * RAMP_S)] = False
    used[band.rows(tested[0][0] - LATENCY_S - band.block_s, tested[0][0])] = False
    values, n_used = band.values * used[:, None], max(2, int(np.count_nonzero(used)))

    n_summed = min(round(SMOOTHING_S[not may_be_narrow] / band.block_s), len(values) - 1)
    filters, patterns = np.zeros((2, values.shape[1], values.shape[1]))
    # Alpha shows in every sensor type, and must not count once in each.
    for own in groups if groups and not may_be_narrow else [slice(None)]:
        filters[own, own], patterns[own, own] = _components(values[:, own], n_summed, n_used)
    spans = [band.rows(*span) for span in (*lit, *tested)]
    components = mixed(filters, time_last(values))
    taps, innovation, variance = fit_autoregression(components, used, spans, band.block_s, may_be_narrow)
    # The more of its power a component has at the line, the fewer independent samples show that level.
    peak = np.maximum(1, innovation / (np.abs(1 + taps[0] + taps[1]) ** 2 * variance))
    unlearnt = _unlearnt_share(band, [*lit, *tested]) if may_be_narrow else 0.0
    return NoiseModel(
        filters=filters / np.sqrt(innovation),
        patterns=patterns * np.sqrt(innovation)[:, None],
        taps=taps,
        variance=variance / innovation,
        inflation=1 + (UNLEARNT_ALPHA - 1) * unlearnt,
        degrees_of_freedom=n_used / (2 * (1 + float(peak.mean()))),
    )


def time_last(values: np.ndarray) -> np.ndarray:
    """`values` (time, source) as a contiguous complex array (source, time), which `mixed` needs."""
    return np.ascontiguousarray(values.T, complex)


def mixed(filters: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """The complex components (component, time) that real `filters` (source, component) make of `signals`.

    `signals` (source, time) must be complex and contiguous, so that one real matrix product does the work.
    """
    return filters.T.dot(signals.view(float)).view(complex)


def _components(values: np.ndarray, n_summed: int, n_used: int) -> tuple[np.ndarray, np.ndarray]:
    """Filters (source, component) that sort the power near the line from the rest, and their inverse.

    This is a spatio-spectral decomposition (Nikulin et al. 2011), with sums of `n_summed` samples as the
    narrow band. The line stays in the `values`: treated like its neighbouring bins, it cannot bias the test.
    """
    sums = np.cumsum(values, axis=0)
    wide, near = real_gram(values), real_gram(sums[n_summed:] - sums[: len(sums) - n_summed])
    variances = wide.diagonal().tolist()
    loading = len(wide) / (2 * n_used) * statistics.median(variances) + 1e-9 * sum(variances) + 1e-30
    wide += loading * np.eye(len(wide))
    filters = linalg.eigh(near, wide, check_finite=False)[1]
    return filters, filters.T.dot(wide)


def _unlearnt_share(band: Narrowband, spans: Sequence[Span]) -> float:
    """The weight of the allowance for unseen narrow alpha, from 1 with only short trains in the history to 0.

    Leaving out a short train's mean hides narrow alpha. It takes 3 s outside the trains, or beyond a train's
    first piece, to bring the weight to 0.
    """
    is_free = band.clean.copy()
    for start_s, stop_s in spans:
        hidden_s = start_s - LATENCY_S - band.block_s, min(stop_s + 2 * RAMP_S, start_s + PIECE_S)
        is_free[band.rows(*hidden_s)] = False
    n_lagged = round(1 / band.block_s)  # Only samples a second apart show how long a phase lasts.
    n_free = np.count_nonzero(is_free[n_lagged:] & is_free[:-n_lagged])
    return max(0.0, 1 - 2 * int(n_free) * band.block_s / PIECE_S)

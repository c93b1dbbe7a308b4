"""What the person's own activity does around one frequency: its spatial directions, and each one's memory.

A free rhythm is an autoregression of the demodulated signal, whose pole says how long it keeps its phase.
What that does not predict, the innovations, is white however narrow the rhythm, and a response is their mean.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from realtime_cpd.detection.autoregression import N_LAGS, fit_autoregression
from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.parameters import (
    LATENCY_S,
    LINGER_S,
    LIT_WEIGHT,
    PIECE_S,
    RAMP_S,
    SMOOTHING_S,
    UNLEARNT_ALPHA,
)
from realtime_cpd.jit import kernel

Span = tuple[float, float]

_ROUNDING = 4e-6  # of a scatter's trace: more than single precision can take off an eigenvalue


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """`filters` (source, direction) give signals whose innovations have unit variance; `patterns` undo them.

    `taps` (lag, direction; oldest first) turn those signals into their innovations, and scale a constant by
    `gain`. `variance` is each signal's own. `inflation` is how much stronger noise looks where the model was
    not fitted, and `freedom` the complex degrees of freedom of each direction's noise level.
    `rhythm_share` of that level is due to narrow rhythms, on average.
    """

    filters: np.ndarray
    patterns: np.ndarray
    taps: np.ndarray
    gain: np.ndarray
    variance: np.ndarray
    inflation: float
    freedom: float
    rhythm_share: float

    @cached_property
    def line_precision(self) -> np.ndarray:
        """What each demodulated sample adds to the inverse variance of a direction's mean."""
        return np.abs(self.gain) ** 2

    def mean_variance(self, n_blocks: float) -> np.ndarray:
        """The variance of each direction's mean over this many demodulated samples."""
        return 1 / (n_blocks * self.line_precision + 1 / self.variance)


def fit_noise(
    band: Narrowband,
    tested: Sequence[Span],
    lit: Sequence[Span],
    may_be_narrow: bool,
    groups: Sequence[slice] = (),
) -> NoiseModel:
    """The model for a test of the spans `tested`. The earlier spans `lit` may hold a response too.

    Each span's mean is left out, so that a response is not learnt as a rhythm. The `groups` of sources, one
    for each sensor type, get directions of their own: the history is too short to choose among all.
    """
    weights, tested_weight = np.ones(len(band.clean)), 1.0 if may_be_narrow else LIT_WEIGHT
    for _, stop_s in lit:
        weights[band.rows(stop_s, stop_s + LINGER_S)] = LIT_WEIGHT
    for span in (*lit, *tested):
        weights[band.rows(*span)] = tested_weight
    # A response that builds up or rings out is neither noise nor steady.
    for start_s, stop_s in lit:
        weights[band.rows(start_s - LATENCY_S - band.block_s, start_s + RAMP_S)] = 0
        weights[band.rows(stop_s - RAMP_S, stop_s + 2 * RAMP_S)] = 0
    weights[band.rows(tested[0][0] - LATENCY_S - band.block_s, tested[0][0])] = 0
    weights *= band.clean
    usual_weight = (weights @ weights + 1e-9) / (weights.sum() + 1e-9)
    n_blocks = max(2.0, weights.sum() / usual_weight)
    n_times, n_sources = band.values.shape
    sources, weighted = np.empty((2, 2, n_times, n_sources), np.float32)
    smoothed = np.empty((2, max(1, n_times - round(SMOOTHING_S / band.block_s)), n_sources), np.float32)
    parts = np.ascontiguousarray(band.values, complex).view(float)
    _weigh_and_smooth(parts, np.sqrt(weights), sources, weighted, smoothed, np.zeros((2, n_sources)))
    wide, near = _scatter(weighted), _scatter(smoothed)
    filters, patterns = np.zeros((2, n_sources, n_sources))
    # Alpha shows in every sensor type, and must not count once in each.
    groups = [slice(0, n_sources)] if may_be_narrow or not groups else groups
    for own in groups:
        filters[own, own], patterns[own, own] = _directions(near[own, own], wide[own, own], n_blocks)
    signals = filters.T.astype(np.float32).dot(sources.reshape(-1, n_sources).T).reshape(n_sources, 2, -1)
    spans = [band.rows(*span) for span in (*lit, *tested)]
    taps, innovation, variance = fit_autoregression(signals, weights, spans, band.block_s, may_be_narrow)
    order = N_LAGS if taps[0].any() else 1
    scales, n_together = np.sqrt(innovation), max(own.stop - own.start for own in groups)
    held_out = max(0.0, 1 - tested_weight / usual_weight)
    unlearnt = (UNLEARNT_ALPHA - 1) * _unlearnt_share(band, [*lit, *tested]) if may_be_narrow else 0.0
    gain = 1 + taps[0] + taps[1]
    peak = np.maximum(1, innovation / (np.abs(gain) ** 2 * variance))
    return NoiseModel(
        filters=filters / scales,
        patterns=patterns * scales[:, None],
        taps=taps,
        gain=gain,
        variance=variance / innovation,
        inflation=1 + unlearnt + held_out * n_together * (order + 0.5) / (2 * n_blocks),
        freedom=n_blocks / (2 * (order - 1 + float(peak.sum()) / len(peak))),
        rhythm_share=1 - float((1 / peak).sum()) / len(peak) if may_be_narrow else 0.0,
    )


def time_last(values: np.ndarray) -> np.ndarray:
    """(source, time), so that real matrices can take the real and imaginary parts as so many columns."""
    return np.ascontiguousarray(values.T, complex)


def mixed(filters: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Real `filters` (source, direction) applied to `signals` (source, time)."""
    return filters.T.dot(signals.view(float)).view(complex)


def _unlearnt_share(band: Narrowband, spans: Sequence[Span]) -> float:
    """One where all data lie in short spans, whose means may hide narrow alpha. Zero with 3 s more."""
    is_free = band.clean.copy()
    for start_s, stop_s in spans:
        is_free[
            band.rows(start_s - LATENCY_S - band.block_s, min(stop_s + 2 * RAMP_S, start_s + PIECE_S))
        ] = False
    n_lagged = round(1 / band.block_s)  # Only samples a second apart show how long a phase lasts.
    n_free = np.count_nonzero(is_free[n_lagged:] & is_free[:-n_lagged])
    return max(0.0, 1 - 2 * int(n_free) * band.block_s / PIECE_S)


def _scatter(parts: np.ndarray) -> np.ndarray:
    rows = parts.reshape(-1, parts.shape[-1])
    return rows.T.dot(rows).astype(float)


def _directions(near: np.ndarray, wide: np.ndarray, n_blocks: float) -> tuple[np.ndarray, np.ndarray]:
    """Spatio-spectral decomposition (Nikulin et al. 2011): power close to the line against that around it.

    The line stays in: treated like its neighbours, it cannot bias the test. Both arguments are scatters
    (source, source). Returns the filters and their inverse.
    """
    variances, loaded = wide.diagonal().tolist(), wide.copy()
    loading = len(wide) / (2 * n_blocks) * statistics.median(variances) + _ROUNDING * sum(variances) + 1e-30
    loaded.reshape(-1)[:: len(wide) + 1] += loading
    filters = lapack.dsygvd(near, loaded)[1]
    return filters, filters.T.dot(loaded)


@kernel("f8[2], f8[1], f4[3], f4[3], f4[3], f8[2]")
def _weigh_and_smooth(
    parts: np.ndarray,
    gains: np.ndarray,
    sources: np.ndarray,
    weighted: np.ndarray,
    smoothed: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Fill in the `sources` (real and imaginary, time, source), those times `gains`, and their moving sums.

    `parts` (time, 2 * source) has the two parts in turn. `totals` is scratch, and starts at zero.
    """
    n_summed = len(parts) - smoothed.shape[1]
    for part in range(len(sources)):
        for t in range(len(parts)):
            row, gain = parts[t, part:], gains[t]
            for s in range(sources.shape[2]):
                sources[part, t, s] = row[2 * s]
            for s in range(sources.shape[2]):
                weighted[part, t, s] = value = np.float32(gain * sources[part, t, s])
                totals[part, s] += value
            for s in range(sources.shape[2] if t >= n_summed else 0):
                totals[part, s] -= weighted[part, t - n_summed, s]
                smoothed[part, t - n_summed, s] = totals[part, s]

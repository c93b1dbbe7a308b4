"""Each direction's memory: an autoregression that leaves out the means of spans that may hold a response."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from realtime_cpd.detection.parameters import EDGE_LOG_ODDS, NARROWEST_GAIN, PIECE_S
from realtime_cpd.jit import kernel

N_LAGS = 2


def fit_autoregression(
    signals: np.ndarray, weights: np.ndarray, spans: Sequence[slice], block_s: float, may_be_narrow: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taps (N_LAGS, direction), the innovations' variances, and the signals' own.

    `signals` are (direction, real and imaginary part, time), in single precision.
    A rhythm over a noise floor needs two lags. Elsewhere the second would only add error, except on the edge
    of a recording's own filter. There one lag sees too little noise at the line, and does so in most
    directions, which tells it from a response.
    """
    pieces = [piece for rows in spans for piece in _pieces(rows, block_s)]
    edges = np.array([*pieces, *((rows.start, rows.stop) for rows in spans)], np.int64)
    narrowest_gain = NARROWEST_GAIN if may_be_narrow else 1.0
    covariance, n_blocks = _covariance(signals, weights, edges, len(pieces), N_LAGS, narrowest_gain)
    if not (may_be_narrow or _is_on_edge(covariance, n_blocks)):
        covariance = _covariance(signals, weights, edges, len(pieces), 1, narrowest_gain)[0]
    return *_predictor(covariance), covariance[:, -1, -1].real.copy()


def _is_on_edge(covariance: np.ndarray, n_blocks: float) -> bool:
    (taps, error), (one_tap, one_error) = _predictor(covariance), _predictor(covariance[:, 1:, 1:].copy())
    is_noisier = _level(taps, error) > _level(one_tap, one_error)
    is_better = n_blocks * (one_error - error) > EDGE_LOG_ODDS * one_error
    return bool(np.count_nonzero(is_noisier & is_better) > max(1, len(error) / 2))


def _covariance(
    signals: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    n_pieces: int,
    order: int,
    narrowest_gain: float,
) -> tuple[np.ndarray, float]:
    """(direction, lag, lag), and how many samples that is worth. `edges` are the pieces', then the spans'."""
    weights = np.minimum(np.minimum(weights[order:], weights[:-order]), weights[order - 1 : -1])
    total, of_pieces, of_spans = scatters = np.zeros((3, len(signals), order + 1, order + 1), complex)
    floor, sums = np.empty(len(signals)), np.empty(order + 1, complex)
    edges = np.maximum(0, edges - order)
    n_means, n_spans = _fill_scatters(signals, weights, edges, n_pieces, scatters, floor, sums)
    within, between, n_total = total - of_pieces, of_pieces - of_spans, float(weights.sum()) + 1e-9

    # A mean took the noise's own share of that bin along. It is put back as the model expects it.
    level = np.minimum(_level(*_predictor(within)) / n_total, within[:, -1, -1].real / max(n_means, 1e-9))
    # Means that differ from piece to piece show a narrow rhythm or, beyond any rhythm's, a changing response.
    most = narrowest_gain * (n_means - n_spans) * level
    share = np.minimum(1, np.maximum(0, most / (between[:, -1, -1].real + floor)))
    scatter = within + share[:, None, None] * between + (n_spans * level)[:, None, None]
    return scatter / n_total, n_total**2 / (float(weights.dot(weights)) + 1e-9)


def _predictor(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    taps, error = np.empty((N_LAGS, len(covariance)), complex), np.empty(len(covariance))
    _fill_predictor(covariance, taps, error)
    return taps, error


def _level(taps: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The model's spectrum at the line."""
    return error / np.abs(1 + taps[0] + taps[1]) ** 2


def _pieces(rows: slice, block_s: float) -> list[tuple[int, int]]:
    n_rows = rows.stop - rows.start
    n_pieces = max(1, round(n_rows * block_s / PIECE_S))
    return list(itertools.pairwise(rows.start + n_rows * n // n_pieces for n in range(n_pieces + 1)))


@kernel("f4[3], f8[1], i8[2], i8, c16[4], f8[1], c16[1]")
def _fill_scatters(
    signals: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    n_pieces: int,
    scatters: np.ndarray,
    floor: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, float]:
    """`scatters`[0, d, i, j] is the weighted sum over t of signal d's conjugate at t + i times it at t + j.

    The other two, which start at zero, are what the means between the first `n_pieces` pairs of `edges`
    explain of that, and the means between the rest. Returns the weight that each set of means has. A `floor`
    on the diagonal keeps noise-free and empty directions finite. `sums` (lag,) is scratch.
    """
    n_lags, n_means, n_spans = scatters.shape[2], 0.0, 0.0
    for d in range(len(signals)):
        for i in range(n_lags):
            for j in range(i, n_lags):
                early, late, real, imag = np.uint64(i), np.uint64(j), 0.0, 0.0
                for t in range(np.uint64(len(weights))):
                    a, b = weights[t] * signals[d, 0, t + early], weights[t] * signals[d, 1, t + early]
                    real += a * signals[d, 0, t + late] + b * signals[d, 1, t + late]
                    imag += a * signals[d, 1, t + late] - b * signals[d, 0, t + late]
                scatters[0, d, i, j], scatters[0, d, j, i] = complex(real, imag), complex(real, -imag)
        floor[d] = 1e-9 * scatters[0, d, -1, -1].real + 1e-30
        for i in range(n_lags):
            scatters[0, d, i, i] += floor[d]
    for g in range(len(edges)):
        start, stop, total, squares = np.uint64(edges[g, 0]), np.uint64(edges[g, 1]), 1e-9, 0.0
        for t in range(start, stop):
            total, squares = total + weights[t], squares + weights[t] * weights[t]
        n_means, n_spans = (
            n_means + (g < n_pieces) * squares / total,
            n_spans + (g >= n_pieces) * squares / total,
        )
        for d in range(len(signals)):
            for i in range(n_lags):
                lag, real, imag = np.uint64(i), 0.0, 0.0
                for t in range(start, stop):
                    real, imag = (
                        real + weights[t] * signals[d, 0, t + lag],
                        imag + weights[t] * signals[d, 1, t + lag],
                    )
                sums[i] = complex(real, imag) * (1 / math.sqrt(total))
            for i in range(n_lags):
                for j in range(n_lags):
                    scatters[1 if g < n_pieces else 2, d, i, j] += sums[i].conjugate() * sums[j]
    return n_means, n_spans


@kernel("c16[3], c16[2], f8[1]")
def _fill_predictor(scatter: np.ndarray, taps: np.ndarray, error: np.ndarray) -> None:
    """The least-squares `taps` of order one or two for a `scatter` (direction, lag, lag), and their error."""
    for d in range(len(scatter)):
        own = scatter[d]
        inverse = 1 / own[-2, -2].real
        older, newer = 0j, own[-2, -1] * -inverse
        error[d] = (own[-1, -1] + own[-1, -2] * newer).real
        if len(own) > 2:
            # What the older sample adds, once the newer one is known.
            link = own[1, 0] * inverse
            rest = own[0, 2] + own[0, 1] * newer
            older = rest * (-1 / (own[0, 0] - own[0, 1] * link).real)
            newer, error[d] = newer - link * older, error[d] + (rest.conjugate() * older).real
        taps[0, d], taps[1, d] = older, newer

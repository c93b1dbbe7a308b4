"""A second-order autoregression of each component, which leaves out the means of spans with a response."""

import itertools
import statistics
from collections.abc import Sequence

import numpy as np

from realtime_cpd.detection.parameters import NARROWEST_GAIN, STEADY_S

# A rhythm over a noise floor needs two lags, and so does the edge of a recording's own filter.
N_LAGS = 2
_N_ROUNDS = 2


def fit_autoregression(
    signals: np.ndarray, used: np.ndarray, spans: Sequence[slice], block_s: float, may_be_narrow: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit each component's autoregression, and return its taps, innovation variance and signal variance.

    The taps are (lag, component), the older lag first, and both variances are (component,). The fit is by
    least squares over the `used` samples of `signals` (component, time). Each of the `spans` of rows may hold
    a response, and is cut into pieces of about `STEADY_S`, whose means are left out.
    """
    used = used[:-2] & used[1:-1] & used[2:]
    lagged = np.empty((len(signals), N_LAGS + 1, len(used)), complex)
    for lag in range(N_LAGS + 1):
        np.multiply(signals[:, lag : lag + len(used)], used, out=lagged[:, lag])
    total, n_total = _scatter(lagged), np.count_nonzero(used) + 1e-9
    floor = 1e-9 * total[:, -1, -1].real + 1e-30  # keeps noise-free and empty components finite
    total += floor[:, None, None] * np.eye(N_LAGS + 1)
    of_pieces, n_pieces = _scatter_of_means(
        lagged, used, [p for rows in spans for p in _pieces(rows, STEADY_S[not may_be_narrow] / block_s)]
    )
    of_spans, n_spans = _scatter_of_means(lagged, used, spans)
    within, between = total - of_pieces, of_pieces - of_spans

    # A mean took the noise's own share of its bin along. That is put back at the level that the model then
    # predicts, which a few rounds settle.
    level, highest = np.zeros(len(signals)), within[:, -1, -1].real / max(n_pieces, 1)
    for _ in range(_N_ROUNDS):
        taps, error = _predictor(within + (n_pieces * level)[:, None, None], may_be_narrow)
        level = np.minimum(error / np.abs(1 + taps[0] + taps[1]) ** 2 / n_total, highest)
    covariance = within + (n_pieces * level)[:, None, None]
    if may_be_narrow:
        # Means that differ from piece to piece show a narrow rhythm or, beyond any rhythm's, a changing
        # response.
        expected = (n_pieces - n_spans) * level
        share = np.minimum(1, NARROWEST_GAIN * expected / (np.abs(between[:, -1, -1].real) + floor))
        covariance += share[:, None, None] * between - expected[:, None, None]
    covariance /= n_total
    return *_predictor(covariance, may_be_narrow), covariance[:, -1, -1].real


def _scatter(lagged: np.ndarray) -> np.ndarray:
    """The scatter matrices (component, lag, lag): sums over time of each lag's conjugate times each lag."""
    return lagged.conj() @ lagged.transpose(0, 2, 1)


def _scatter_of_means(lagged: np.ndarray, used: np.ndarray, spans: Sequence[slice]) -> tuple[np.ndarray, int]:
    """The part of the scatter that the spans' means explain, and how many spans have a used sample."""
    members = np.zeros((len(spans), len(used)))
    for row, rows in zip(members, spans, strict=True):
        row[max(0, rows.start - N_LAGS) : max(0, rows.stop - N_LAGS)] = 1
    counts = members.dot(used)
    sums = lagged.reshape(-1, len(used)).dot(members.T / np.sqrt(np.maximum(counts, 1)))
    return _scatter(sums.reshape(*lagged.shape[:2], -1)), int(np.count_nonzero(counts))


def _predictor(scatter: np.ndarray, may_be_narrow: bool) -> tuple[np.ndarray, np.ndarray]:
    """The taps (lag, component) that best predict the newest lag, and the error (component,) they leave.

    The taps come from Levinson's recursion, and the squared prediction error is on the scale of `scatter`.
    Away from alpha, all components share their median second coefficient. The edge of a recording's own
    filter shows in most of them, while a single one would only learn a response whose size wavers.
    """
    middle = scatter[:, 1, 1].real
    forward, backward = scatter[:, 1, 2] / middle, scatter[:, 1, 0] / middle
    # What is left of the newest and the oldest lag, and of their product, once the middle one is known.
    newest = (scatter[:, 2, 2] - scatter[:, 2, 1] * forward).real
    oldest = (scatter[:, 0, 0] - scatter[:, 0, 1] * backward).real
    best = (scatter[:, 0, 1] * forward - scatter[:, 0, 2]) / oldest
    older = (
        best
        if may_be_narrow
        else np.full_like(best, complex(*map(statistics.median, (best.real, best.imag))))
    )
    error = newest + oldest * (np.abs(older - best) ** 2 - np.abs(best) ** 2)
    return np.array((older, -forward - backward * older)), error


def _pieces(rows: slice, n_steady: float) -> list[slice]:
    """Consecutive slices that cut `rows` evenly into pieces of about `n_steady` rows; at least one."""
    n_rows = rows.stop - rows.start
    n_pieces = max(1, round(n_rows / n_steady))
    edges = (rows.start + n_rows * n // n_pieces for n in range(n_pieces + 1))
    return list(itertools.starmap(slice, itertools.pairwise(edges)))

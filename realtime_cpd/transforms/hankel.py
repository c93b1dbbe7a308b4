"""Hankel tensors, in which a sum of L damped exponentials is a matrix of rank L."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def hankel_tensor(samples: np.ndarray, n_rows: int | None = None) -> np.ndarray:
    """H[lag, time, channel] = samples[lag + time, channel]; as nearly square as can be by default."""
    n_rows = n_rows or (len(samples) + 1) // 2
    return np.ascontiguousarray(sliding_window_view(samples, n_rows, axis=0).transpose(2, 0, 1))


def hankel_signals(lag_factor: np.ndarray, time_factor: np.ndarray) -> np.ndarray:
    """For each pair of columns, the signal (time, column) whose Hankel matrix is nearest their product."""
    counts = np.convolve(np.ones(len(lag_factor)), np.ones(len(time_factor)))
    sums = [np.convolve(lags, times) for lags, times in zip(lag_factor.T, time_factor.T, strict=True)]
    return np.column_stack(sums) / counts[:, None]

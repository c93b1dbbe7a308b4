"""The background as a vector autoregression, whose prediction errors are white in time and in space."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LAGS_S = 0.08
_MOST_REGRESSORS = 320
_SAMPLES_PER_REGRESSOR = 8
_MEMORY_S = 60.0
# As if every channel had this much white noise. It keeps flat and duplicated channels harmless.
_NOISE_FLOOR = 1e-4
# The past's covariance counts as this much signal when an epoch estimates its own.
_TRUST_S = 0.5
_BURST_S = 0.025
_BURST_DEGREES = 4.0


@dataclass(frozen=True, eq=False)
class Whitener:
    """`taps` (lag, channel, error) act on channels that were multiplied by `gains` to a variance of one."""

    gains: np.ndarray
    taps: np.ndarray
    sfreq: float
    learnt_s: float

    def errors(self, samples: np.ndarray, lead_in: np.ndarray) -> np.ndarray:
        order, n_channels = len(self.taps) - 1, len(self.gains)
        joined = np.vstack([lead_in[max(0, len(lead_in) - order) :], samples]) * self.gains
        return _lagged(joined, order) @ self.taps.reshape(-1, n_channels)

    def whiten(self, samples: np.ndarray, lead_in: np.ndarray) -> tuple[np.ndarray, float]:
        """Errors whose Fourier sums have unit covariance, and the seconds of signal that they are worth.

        Noise that has changed since the background was learnt is measured in the epoch itself: bursts get
        the weights of a Student t model, and directions that have become loud are turned down.
        """
        errors = self.errors(samples, lead_in)
        n_samples, n_channels = errors.shape
        floor = _NOISE_FLOOR * np.einsum("lci,lcj->ij", self.taps, self.taps)
        weights, burst = np.ones(n_samples), np.ones(max(1, round(_BURST_S * self.sfreq)))
        for _ in range(3):
            turn = self._equaliser((errors.T * weights) @ errors / n_samples + floor, n_samples)
            power = np.convolve(np.sum((errors @ turn) ** 2, axis=1), burst / len(burst), "same")
            weights = np.minimum((_BURST_DEGREES + n_channels) / (_BURST_DEGREES + power), 1.2)
        white = (errors * weights[:, None]) @ turn
        variance = (np.sum(white**2) + np.sum(weights**2) * np.trace(turn @ floor @ turn)) / n_channels
        return white / math.sqrt(variance), weights.sum() ** 2 / np.sum(weights**2) / self.sfreq

    def rotations(self, freqs_hz: np.ndarray) -> np.ndarray:
        """Unitary (freq, channel, error) that turn the errors' Fourier sums back towards the channels.

        In those axes a source has much the same pattern at neighbouring frequencies, and from fit to fit.
        """
        delays = np.exp(-2j * np.pi * np.outer(freqs_hz, np.arange(len(self.taps))) / self.sfreq)
        left, _, right = np.linalg.svd(np.tensordot(delays, self.taps, 1))
        return (left @ right).conj()

    def _equaliser(self, covariance: np.ndarray, n_samples: int) -> np.ndarray:
        variances, axes = np.linalg.eigh(covariance)
        trust = _TRUST_S * self.sfreq
        shrunk = (n_samples * variances + trust * np.median(variances)) / (n_samples + trust)
        return (axes / np.sqrt(np.maximum(shrunk, 0.8 * variances))) @ axes.T


class Background:
    """Learns from blocks of signal, and forgets over a minute."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self.whitener: Whitener | None = None
        self._n_channels = n_channels
        self._sfreq = sfreq
        self._order = max(1, min(round(_LAGS_S * sfreq), _MOST_REGRESSORS // n_channels))
        self._moments = np.zeros(((self._order + 1) * n_channels,) * 2)
        self._count = 0.0

    def learn(self, samples: np.ndarray, lead_in: np.ndarray) -> Whitener:
        rows = _lagged(np.vstack([lead_in[max(0, len(lead_in) - self._order) :], samples]), self._order)
        kept = math.exp(-len(rows) / self._sfreq / _MEMORY_S)
        rows = rows * np.sqrt(self._weights(samples, lead_in)[-len(rows) :, None])
        self._moments = kept * self._moments + rows.T @ rows
        self._count = kept * self._count + len(rows)
        self.whitener = self._fit()
        return self.whitener

    def _weights(self, samples: np.ndarray, lead_in: np.ndarray) -> np.ndarray:
        """A loud block counts no more than a quiet one, and a burst no more than the rest of its block."""
        if self.whitener is None:
            return np.ones(len(samples))
        power = np.mean(self.whitener.errors(samples, lead_in) ** 2, axis=1)
        power = np.convolve(power, np.ones(self._order) / self._order, "same")
        return 1 / np.maximum(power / 1.5, max(float(np.median(power)), 1e-3))

    def _fit(self) -> Whitener:
        n = self._n_channels
        order = min(self._order, max(1, int(self._count / (_SAMPLES_PER_REGRESSOR * n))))
        size = (order + 1) * n
        deviations = np.sqrt(np.diag(self._moments)[:n] / self._count)
        gains = np.divide(1, deviations, out=np.zeros(n), where=deviations > 0)
        scaling = np.tile(gains, order + 1)
        covariance = self._moments[:size, :size] / self._count * np.outer(scaling, scaling)
        covariance += _NOISE_FLOOR * np.eye(size)
        taps = np.vstack([np.eye(n), -np.linalg.solve(covariance[n:, n:], covariance[n:, :n])])
        variances, axes = np.linalg.eigh(taps.T @ covariance @ taps)
        taps = taps @ (axes / np.sqrt(variances)) @ axes.T
        return Whitener(gains, taps.reshape(order + 1, n, n), self._sfreq, self._count / self._sfreq)


def _lagged(samples: np.ndarray, order: int) -> np.ndarray:
    """Rows of a sample and the `order` before it, the newest first."""
    windows = sliding_window_view(samples, order + 1, axis=0)
    return windows[:, :, ::-1].transpose(0, 2, 1).reshape(len(windows), -1)

"""The reduced interference distribution of Choi and Williams: sharper than wavelets, and quadratic."""

import numpy as np
from scipy import fft


def rid_tensor(
    analytic: np.ndarray, sfreq: float, freqs_hz: np.ndarray, sigma: float = 1.0, max_lag_s: float = 1.0
) -> np.ndarray:
    """Power density (freq, time, channel) of `analytic` signals (time, channel); real, in places negative.

    It is the Wigner-Ville distribution smoothed by exp(-(theta tau)^2 / sigma) in the ambiguity plane.
    A smaller `sigma` suppresses more cross terms, and a longer `max_lag_s` resolves finer frequencies.
    """
    n_times, n_channels = analytic.shape
    half_lags = np.arange(max(1, min(round(max_lag_s * sfreq / 2), n_times // 2)))
    lags_s = 2 * half_lags / sfreq
    n_fft = fft.next_fast_len(2 * n_times)
    thetas = 2 * np.pi * fft.fftfreq(n_fft, 1 / sfreq)
    kernel = np.exp(-(np.outer(lags_s, thetas) ** 2) / sigma)
    # Negative lags are the conjugates of positive ones, so these count twice.
    taper = np.cos(0.5 * np.pi * half_lags / len(half_lags)) ** 2 * np.where(half_lags > 0, 2, 1)
    to_freqs = np.exp(-2j * np.pi * np.outer(freqs_hz, lags_s)) * taper * 2 / sfreq

    padded = np.pad(analytic, ((len(half_lags), len(half_lags)), (0, 0)))
    now, shift = np.arange(n_times) + len(half_lags), half_lags[:, None]
    tensor = np.empty((len(freqs_hz), n_times, n_channels))
    for index, channel in enumerate(padded.T):
        ambiguity = fft.fft(channel[now + shift] * channel[now - shift].conj(), n_fft)
        tensor[:, :, index] = (to_freqs @ fft.ifft(ambiguity * kernel)[:, :n_times]).real
    return tensor

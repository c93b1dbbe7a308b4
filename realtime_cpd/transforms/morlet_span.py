"""The Morlet tensor in few dimensions. The paper's 200 wavelets overlap so much that about 20 span them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import qr

from realtime_cpd.transforms.morlet import morlet_tensor, wavelet_spectra

TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class MorletSpan:
    """`basis` (freq, dimension) is orthonormal, so a decomposition may work on the small tensor.

    `synthesis` (freq,) inverts the transform within the band: the real part of the coefficients, summed
    with these weights, is the signal.
    """

    sfreq: float
    n_cycles: float
    basis: np.ndarray
    synthesis: np.ndarray
    kept_hz: np.ndarray
    mixing: np.ndarray

    def tensor(self, samples: np.ndarray) -> np.ndarray:
        """(dimension, time, channel). With its first mode multiplied by `basis` it is the Morlet tensor."""
        kept = morlet_tensor(samples, self.sfreq, self.kept_hz, self.n_cycles)
        # The mixing is real, so it can treat real and imaginary parts as so many columns.
        return np.tensordot(self.mixing, kept.view(float), axes=1).view(complex)


@lru_cache(maxsize=32)
def morlet_span(freqs_hz: tuple[float, ...], sfreq: float, n_cycles: float) -> MorletSpan:
    freqs = np.array(freqs_hz)
    bins_hz = np.geomspace(freqs.min() / 4, sfreq / 2, 600)
    spectra = wavelet_spectra(freqs, bins_hz, sfreq, n_cycles)
    triangle, pivots = qr(spectra.T, mode="r", pivoting=True)
    kept = pivots[: np.sum(np.abs(np.diag(triangle)) > TOLERANCE * abs(triangle[0, 0]))]
    basis, mixing = np.linalg.qr(np.linalg.lstsq(spectra[kept].T, spectra.T, rcond=None)[0].T)
    return MorletSpan(sfreq, n_cycles, basis, _synthesis(freqs, sfreq, n_cycles), freqs[kept], mixing)


def _synthesis(freqs_hz: np.ndarray, sfreq: float, n_cycles: float) -> np.ndarray:
    """Weights under which the wavelets' spectra add up to two, by multiplicative updates.

    Unlike an exact inverse they are all positive, so they hold for the terms of a decomposition too,
    which are not quite wavelet transforms.
    """
    spectra = wavelet_spectra(freqs_hz, freqs_hz, sfreq, n_cycles)
    weights = np.ones(len(freqs_hz))
    for _ in range(100):
        weights *= spectra @ (2 / (weights @ spectra)) / spectra.sum(axis=1)
    return weights

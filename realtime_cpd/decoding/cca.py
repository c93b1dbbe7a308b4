"""The usual baselines: canonical correlation with sines and cosines, plain and behind a filter bank."""

from functools import lru_cache

import numpy as np

from realtime_cpd.decoding.filter_bank import FilterBank
from realtime_cpd.decoding.protocol import DecoderSetup, Epoch

N_HARMONICS = 3


class CcaDecoder:
    """Lin et al. (2007), on the first band of the filter bank."""

    n_bands = 1

    def __init__(self, setup: DecoderSetup) -> None:
        self._setup = setup
        self._bank = FilterBank(setup, self.n_bands)

    def scores(self, epoch: Epoch) -> np.ndarray:
        signals = _orthonormal(self._bank.split(epoch))
        cross = _references(self._setup, len(epoch.samples)).swapaxes(1, 2) @ signals[:, None]
        squared_correlations = np.linalg.eigvalsh(cross @ cross.swapaxes(2, 3))[..., -1]
        return self._bank.weights @ squared_correlations / self._bank.weights.sum()


class FilterBankCcaDecoder(CcaDecoder):
    """Chen et al. (2015)."""

    n_bands = 3


@lru_cache(maxsize=64)
def _references(setup: DecoderSetup, n_samples: int) -> np.ndarray:
    """Orthonormal (target, time, wave)."""
    freqs_hz, is_usable = setup.harmonics(N_HARMONICS)
    angles = 2 * np.pi * freqs_hz[:, None] * np.arange(n_samples)[:, None] / setup.sfreq
    return _orthonormal(
        np.concatenate([np.sin(angles), np.cos(angles)], axis=2) * np.tile(is_usable, 2)[:, None]
    )


def _orthonormal(waves: np.ndarray) -> np.ndarray:
    """A basis for each (time, wave) matrix, with a zero column for each wave that adds nothing."""
    waves = waves - waves.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(waves, axis=1, keepdims=True)
    waves = waves / np.where(norms > 0, norms, 1)
    variances, axes = np.linalg.eigh(waves.swapaxes(1, 2) @ waves)
    return waves @ (axes / np.sqrt(np.where(variances > 1e-8, variances, np.inf))[:, None])

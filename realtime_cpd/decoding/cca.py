"""The usual baselines: canonical correlation with sines and cosines, plain and behind a filter bank."""

import numpy as np

from realtime_cpd.decoding.filter_bank import FilterBank
from realtime_cpd.decoding.protocol import DecoderSetup, Epoch
from realtime_cpd.decoding.references import orthonormal, references

N_HARMONICS = 3


class CcaDecoder:
    """Lin et al. (2007), on the first band of the filter bank."""

    n_bands = 1

    def __init__(self, setup: DecoderSetup) -> None:
        self._setup = setup
        self._bank = FilterBank(setup, self.n_bands)

    def scores(self, epoch: Epoch) -> np.ndarray:
        signals = orthonormal(self._bank.split(epoch))
        cross = references(self._setup, len(epoch.samples), N_HARMONICS).swapaxes(1, 2) @ signals[:, None]
        squared_correlations = np.linalg.eigvalsh(cross @ cross.swapaxes(2, 3))[..., -1]
        return self._bank.weights @ squared_correlations / self._bank.weights.sum()


class FilterBankCcaDecoder(CcaDecoder):
    """Chen et al. (2015)."""

    n_bands = 3

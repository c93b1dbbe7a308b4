"""What this person's responses look like, learnt without labels.

A line is one harmonic of one target. Its whitened Fourier sum over T seconds is complex Gaussian, with
covariance I + T R while the target is looked at and I otherwise. The leading eigenvectors of R are the
components of the response.
"""

import math

import numpy as np

# Before anything is learnt: signal-to-noise ratio of a fundamental in each direction, per second.
_EXPECTED_SNR = 0.4
_LEAST_SHARE_OF_EXPECTED = 0.15
# Seconds of looking at which a line's own data, and its neighbours' data, outweigh what was expected.
_OWN_PRIOR_S, _SHARED_PRIOR_S = 24.0, 12.0
_NEIGHBOURHOOD_OCTAVES = 0.7
_OTHER_HARMONIC_SHARE = 0.3
_LOUDEST_SNR = 30.0
_MEMORY_S = 900.0


class Responses:
    """`snrs` (line, component) and `components` (line, channel, component) are the eigensystem of each R."""

    def __init__(self, freqs_hz: np.ndarray, harmonic_numbers: np.ndarray, n_channels: int) -> None:
        self._identity = np.eye(n_channels)
        self._expected = _EXPECTED_SNR / harmonic_numbers
        octaves = np.log2(freqs_hz[:, None] / freqs_hz)
        self._kinship = np.exp(-0.5 * (octaves / _NEIGHBOURHOOD_OCTAVES) ** 2)
        self._kinship[harmonic_numbers[:, None] != harmonic_numbers] *= _OTHER_HARMONIC_SHARE
        np.fill_diagonal(self._kinship, 0)
        self._excess = np.zeros((len(freqs_hz), n_channels, n_channels), complex)
        self._looked_s = np.zeros(len(freqs_hz))
        self._estimate()

    def learn(self, sums: np.ndarray, duration_s: float, chances: np.ndarray, new_s: float) -> None:
        """One step of online expectation maximisation.

        `sums` (line, channel) span `duration_s`, of which `new_s` were not seen before. `chances` are the
        probabilities that each line's target was looked at.
        """
        power = np.sum(np.abs(sums) ** 2, axis=1)
        sums = sums / np.sqrt(np.maximum(power / (_LOUDEST_SNR + sums.shape[1]), 1))[:, None]
        excess = (sums[:, :, None] * sums[:, None].conj() - self._identity) / duration_s
        kept = math.exp(-new_s / _MEMORY_S)
        self._excess = kept * self._excess + (new_s * chances)[:, None, None] * excess
        self._looked_s = kept * self._looked_s + new_s * chances
        self._estimate()

    def _estimate(self) -> None:
        """Each line is shrunk towards its neighbours in frequency, and they towards the expectation."""
        looked_s = self._looked_s[:, None, None]
        expected = self._expected[:, None, None] * self._identity
        surprises = np.tensordot(self._kinship, self._excess - looked_s * expected, 1)
        prior = expected + surprises / (self._kinship @ self._looked_s + _SHARED_PRIOR_S)[:, None, None]
        snrs, self.components = np.linalg.eigh(
            (self._excess + _OWN_PRIOR_S * prior) / (looked_s + _OWN_PRIOR_S)
        )
        self.snrs = np.maximum(snrs, _LEAST_SHARE_OF_EXPECTED * self._expected[:, None])

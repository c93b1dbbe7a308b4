"""The sines and cosines that a steady response to each target is made of."""

from functools import lru_cache

import numpy as np

from realtime_cpd.decoding.protocol import DecoderSetup


@lru_cache(maxsize=64)
def references(setup: DecoderSetup, n_samples: int, n_harmonics: int) -> np.ndarray:
    """Orthonormal (target, time, wave)."""
    freqs_hz, is_usable = setup.harmonics(n_harmonics)
    angles = 2 * np.pi * freqs_hz[:, None] * np.arange(n_samples)[:, None] / setup.sfreq
    return orthonormal(
        np.concatenate([np.sin(angles), np.cos(angles)], axis=2) * np.tile(is_usable, 2)[:, None]
    )


def orthonormal(waves: np.ndarray) -> np.ndarray:
    """A basis for each (time, wave) matrix, with a zero column for each wave that adds nothing."""
    waves = waves - waves.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(waves, axis=1, keepdims=True)
    waves = waves / np.where(norms > 0, norms, 1)
    variances, axes = np.linalg.eigh(waves.swapaxes(1, 2) @ waves)
    return waves @ (axes / np.sqrt(np.where(variances > 1e-8, variances, np.inf))[:, None])

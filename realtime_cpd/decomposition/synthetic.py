"""Random coupled tensors with known factors, for experiments and tests."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.decomposition.algebra import Factors, random_matrix


def random_models(
    rng: np.random.Generator, shapes: Sequence[tuple[int, int, int]], rank: int, is_complex: bool = False
) -> list[Factors]:
    """Gaussian factors for tensors of these shapes, the first factor common to all."""
    shared = random_matrix(rng, (shapes[0][0], rank), is_complex)
    return [[shared, *(random_matrix(rng, (n, rank), is_complex) for n in shape[1:])] for shape in shapes]


def correlate_columns(factor: np.ndarray, correlation: float) -> np.ndarray:
    """Mixes independent columns so that each pair has this expected correlation."""
    rank = factor.shape[1]
    return factor @ np.linalg.cholesky((1 - correlation) * np.eye(rank) + correlation).T


def add_noise(rng: np.random.Generator, clean: np.ndarray, snr_db: float) -> np.ndarray:
    """Adds white Gaussian noise, complex to a complex array."""
    level = np.sqrt(np.mean(np.abs(clean) ** 2)) * 10 ** (-snr_db / 20)
    return clean + level * random_matrix(rng, clean.shape, np.iscomplexobj(clean))

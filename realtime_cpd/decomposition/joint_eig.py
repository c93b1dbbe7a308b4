"""Joint eigenvalue decomposition: one non-orthogonal T that makes every T^-1 M T nearly diagonal."""

import numpy as np

from realtime_cpd.decomposition.algebra import random_matrix, unit_columns

MAX_STEPS = 50
MAX_CONDITION = 1e7
STEP_SIZES = (1.0, 0.5, 0.2, 0.05)


def pencil(slices: np.ndarray, mixes: np.ndarray) -> np.ndarray | None:
    """The square `slices` (k, R, R) times the inverse of a pivot; None where every pivot is singular.

    The pivot is the best conditioned of the combinations that the rows of `mixes` give.
    """
    # Where a factor has zeros, each of the tensor's own slices may be singular and a generic mix not.
    for candidates in (mixes, random_matrix(np.random.default_rng(0), (8, len(slices)), False)):
        pivots = np.tensordot(candidates, slices, axes=1)
        values = np.linalg.svd(pivots, compute_uv=False)
        inverse_condition = values[:, -1] / np.maximum(values[:, 0], 1e-8 * values.max() + 1e-150)
        best = np.argmax(inverse_condition)
        if inverse_condition[best] * MAX_CONDITION > 1:
            return slices @ np.linalg.inv(pivots[best] / np.linalg.norm(candidates[best]))
    return None


def joint_eigenvectors(matrices: np.ndarray) -> np.ndarray:
    """Common eigenvectors of `matrices` (k, R, R), as unit columns; real for real matrices."""
    transform = min(_starts(matrices), key=lambda start: _off_diagonal(matrices, start))
    cost = _off_diagonal(matrices, transform)
    for _ in range(MAX_STEPS):
        step = transform @ _newton_step(np.linalg.solve(transform, matrices @ transform))
        for size in STEP_SIZES:
            trial = unit_columns(transform + size * step)
            trial_cost = _off_diagonal(matrices, trial)
            if trial_cost < cost * (1 - 1e-6):
                transform, cost = trial, trial_cost
                break
        else:
            break
    return transform


def joint_eigenvalues(matrices: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """A row of eigenvalues for each matrix."""
    return np.diagonal(np.linalg.solve(transform, matrices @ transform), axis1=1, axis2=2)


def _starts(matrices: np.ndarray) -> list[np.ndarray]:
    """The eigenvectors of the set's principal matrices, which do not depend on the slices' basis."""
    size = matrices.shape[1]
    identity = np.eye(size, dtype=matrices.dtype)
    traceless = matrices - np.trace(matrices, axis1=1, axis2=2)[:, None, None] * identity / size
    _, strengths, principal = np.linalg.svd(traceless.reshape(len(matrices), -1), full_matrices=False)
    principal = principal[: size - 1].reshape(-1, size, size)
    blend = np.tensordot(strengths[: size - 1], principal, axes=1)
    values, vectors = np.linalg.eig(np.concatenate([principal, blend[None]]))
    if not np.iscomplexobj(matrices):
        # A conjugate pair spans the same plane as its real and imaginary parts.
        vectors = np.where(values.imag[:, None, :] < 0, vectors.imag, vectors.real)
    return [*map(unit_columns, vectors), identity]


def _newton_step(matrices: np.ndarray) -> np.ndarray:
    """The Z for which (I + Z)^-1 M (I + Z) is diagonal to first order, by least squares over the set."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    gaps = diagonals[:, :, None] - diagonals[:, None, :]
    spread = np.sum(np.abs(gaps) ** 2, axis=0)
    step = -np.sum(gaps.conj() * matrices, axis=0) / (spread + 1e-12 * spread.max() + 1e-150)
    return step / np.maximum(np.abs(step), 1)


def _off_diagonal(matrices: np.ndarray, transform: np.ndarray) -> float:
    values = np.linalg.svd(transform, compute_uv=False)
    if values[-1] * MAX_CONDITION < values[0]:
        return np.inf
    rotated = np.linalg.solve(transform, matrices @ transform)
    return float(np.sum(np.abs(rotated[:, ~np.eye(len(transform), dtype=bool)]) ** 2))

"""The two leading eigenvectors of a Gram matrix, from the last window's."""

import numpy as np

from realtime_cpd.jit import kernel

_MAX_STEPS = 40
_FIRST_CHECK, _CHECK_EVERY = 8, 4
_TOLERANCE = 1e-2
_SPARE_SHARE = 0.25


@kernel
def leading_pair(gram: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Rows are the eigenvectors of `gram` (complex64); `previous` holds two guesses, or zeros to start cold.

    Lanczos iteration runs until the residuals are small, so a poor guess costs time but not accuracy.
    """
    size = len(gram)
    n_steps = min(size, _MAX_STEPS)
    krylov = np.zeros((n_steps + 1, size), np.complex64)
    projected = np.zeros((n_steps + 1, n_steps + 1))
    _start(gram, previous, krylov[0])
    for step in range(n_steps):
        krylov[step + 1] = np.dot(gram, krylov[step])
        projected[step, step] = _orthogonalise(krylov, step + 1)
        _orthogonalise(krylov, step + 1)
        remainder = _normalise(krylov[step + 1])
        projected[step, step + 1] = projected[step + 1, step] = remainder
        done = step + 1
        is_last = done == n_steps or remainder <= 1e-6 * projected[0, 0]
        if is_last or (done >= _FIRST_CHECK and done % _CHECK_EVERY == 0):
            values, vectors = np.linalg.eigh(projected[:done, :done].copy())
            if (
                is_last
                or remainder * max(abs(vectors[-1, -1]), abs(vectors[-1, -2])) < _TOLERANCE * values[-2]
            ):
                break
    pair = np.zeros((2, size), np.complex64)
    for row in range(min(2, done)):
        for step in range(done):
            weight = np.float32(vectors[step, done - 1 - row])
            for n in range(size):
                pair[row, n] += weight * krylov[step, n]
    return pair


@kernel
def _start(gram: np.ndarray, previous: np.ndarray, start: np.ndarray) -> None:
    """The guesses, and a spare part wherever the energy is now, by which a new source can enter."""
    strongest = 0
    for n in range(len(gram)):
        if gram[n, n].real > gram[strongest, strongest].real:
            strongest = n
    peak = np.sqrt(gram[strongest, strongest].real) + 1e-18
    for n in range(len(gram)):
        scattered = 1.0 if (n * n // 3 + n // 2) % 2 else -1.0
        start[n] = gram[n, strongest] / peak + 0.5 * scattered * np.sqrt(abs(gram[n, n].real))
    _normalise(start)
    for n in range(len(gram)):
        start[n] = _SPARE_SHARE * start[n] + previous[0, n] + 1j * previous[1, n]
    _normalise(start)


@kernel
def _orthogonalise(krylov: np.ndarray, row: int) -> float:
    """Take the earlier rows out of `row`. Returns its share in the row just before."""
    vector = krylov[row].view(np.float32)
    real = np.float32(0)
    for earlier in range(row):
        other = krylov[earlier].view(np.float32)
        real = imag = np.float32(0)
        for n in range(len(vector) // 2):
            real += other[2 * n] * vector[2 * n] + other[2 * n + 1] * vector[2 * n + 1]
            imag += other[2 * n] * vector[2 * n + 1] - other[2 * n + 1] * vector[2 * n]
        for n in range(len(vector) // 2):
            vector[2 * n] -= real * other[2 * n] - imag * other[2 * n + 1]
            vector[2 * n + 1] -= real * other[2 * n + 1] + imag * other[2 * n]
    return float(real)


@kernel
def _normalise(vector: np.ndarray) -> float:
    parts = vector.view(np.float32)
    total = 0.0
    for part in parts:
        total += float(part) ** 2
    norm = np.sqrt(total)
    scale = np.float32(1 / norm if norm > 1e-30 else 0.0)
    for n in range(len(parts)):
        parts[n] *= scale
    return norm

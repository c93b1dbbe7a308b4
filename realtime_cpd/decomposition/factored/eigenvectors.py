"""The leading eigenvectors of a Gram matrix: cold by Lanczos iteration, or warm from the last window's.

All arrays are real, so that loops vectorise and BLAS is at its best. Complex vectors are (vector, 2, size),
the real part first. A Hermitian matrix is packed as the sum of its real and imaginary parts, which are that
sum's symmetric and antisymmetric parts. That of Z Z^H takes one real product: the parts of
(1 - i) Z times those of Z, transposed.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from realtime_cpd.complex_rows import add_multiple, inner_product, normalise
from realtime_cpd.jit import inlined, kernel

# The two that are wanted, and two that are next in line to take their place.
N_VECTORS = 4
# Both tuned on simulated and real EEG, for fits within 1% of those from exact eigenvectors.
_TOLERANCE = 3e-3  # Lanczos: the first two vectors' residuals, over the second eigenvalue
_SETTLED = 0.07  # warm: a step's squared movement, over the relative gap from the second to the third
_MAX_STEPS, _FIRST_CHECK, _CHECK_EVERY = 40, 9, 4
_MAX_WARM_STEPS, _MAX_SWEEPS = 4, 8


def refine(multiply: Callable[[np.ndarray, np.ndarray], None], vectors: np.ndarray) -> bool:
    """Subspace iteration, in place. False if the `vectors` do not settle, and Lanczos has to take over.

    `multiply` fills its second argument with the matrix times its first.
    """
    product = np.empty(vectors.shape, np.float32)
    for _ in range(_MAX_WARM_STEPS):
        multiply(vectors, product)
        if _singular_vectors(product, vectors):
            return True
    return False


def lanczos(gram: np.ndarray) -> np.ndarray:
    """N_VECTORS vectors, with zeros for those that the matrix does not have."""
    n_steps = min(len(gram), _MAX_STEPS)
    krylov, tridiagonal = np.empty((n_steps + 1, 2, len(gram)), np.float32), np.zeros((2, n_steps))
    done, stop = 0, min(n_steps, _FIRST_CHECK)
    while stop > done:
        done, is_complete = _extend_krylov_basis(gram, krylov, tridiagonal, done, stop)
        values, rotation, _ = lapack.dstev(tridiagonal[0, :done], tridiagonal[1, : max(1, done - 1)])
        if is_complete:
            break
        if tridiagonal[1, done - 1] * max(map(abs, rotation[-1, -2:].tolist())) > _TOLERANCE * values[-2:][0]:
            stop = min(n_steps, done + _CHECK_EVERY)
    leading = rotation.T[::-1][:N_VECTORS].astype(np.float32)
    vectors = np.zeros((N_VECTORS, 2, len(gram)), np.float32)
    vectors[: len(leading)] = leading.dot(krylov[:done].reshape(done, -1)).reshape(-1, 2, len(gram))
    return vectors


@kernel("f4[2], f4[3], f4[3]")
def packed_product(gram: np.ndarray, vectors: np.ndarray, product: np.ndarray) -> None:
    """`_multiply` for several vectors, for which BLAS is quicker."""
    rows = vectors.reshape(2 * len(vectors), len(gram))
    columns = np.empty((len(gram), len(rows)), np.float32)  # A transposed factor would take thrice as long.
    for r in range(len(rows)):
        for n in range(len(gram)):
            columns[n, r] = rows[r, n]
    plain, transposed = np.dot(gram, columns), np.dot(rows, gram)
    for r in range(len(vectors)):
        for n in range(len(gram)):
            a, b, c, d = plain[n, 2 * r], plain[n, 2 * r + 1], transposed[2 * r, n], transposed[2 * r + 1, n]
            product[r, 0, n], product[r, 1, n] = a - b + c + d, a + b - c + d


@kernel("f4[2], f4[3], f8[2], i8, i8")
def _extend_krylov_basis(
    gram: np.ndarray, krylov: np.ndarray, tridiagonal: np.ndarray, start: int, stop: int
) -> tuple[int, bool]:
    """Returns the number of steps so far, and whether the basis spans all that there is."""
    size = len(gram)
    if start == 0:
        strongest = 0
        for n in range(size):
            strongest = n if gram[n, n] > gram[strongest, strongest] else strongest
        # The strongest column, and patternless signs wherever there is energy, so that no source is missed.
        scale = 0.5 / (math.sqrt(abs(gram[strongest, strongest])) + 1e-18)
        for n in range(size):
            scattered = 0.5 if (n * n // 3 + n // 2) % 2 else -0.5
            krylov[0, 0, n] = scale * (gram[n, strongest] + gram[strongest, n])
            krylov[0, 0, n] += scattered * math.sqrt(abs(gram[n, n]))
            krylov[0, 1, n] = scale * (gram[n, strongest] - gram[strongest, n])
        normalise(krylov[0])
    for step in range(start, stop):
        product = krylov[step + 1]
        _multiply(gram, krylov[step], product)
        for turn in range(2 * (step + 1)):  # twice over all earlier vectors, against rounding
            earlier = turn if turn <= step else turn - step - 1
            real, imag = inner_product(krylov[earlier], product)
            add_multiple(product, -real, -imag, krylov[earlier])
            tridiagonal[0, step] += real if earlier == step else 0.0
        tridiagonal[1, step] = normalise(product)
        if tridiagonal[1, step] <= 1e-6 * tridiagonal[0, 0]:
            return step + 1, True
    return stop, False


@inlined
def _multiply(gram: np.ndarray, vector: np.ndarray, product: np.ndarray) -> None:
    """Twice the Hermitian matrix is (1 + i) times `gram`, plus (1 - i) times its transpose."""
    size = len(gram)
    for n in range(size):
        product[0, n] = product[1, n] = 0
    # Two rows in a pass halve the stores. An odd last row comes twice, and counts once.
    for upper in range(0, size, 2):
        lower, counts = min(upper + 1, size - 1), np.float32(upper + 1 < size)
        a, b = vector[0, upper], vector[1, upper]
        c, d = counts * vector[0, lower], counts * vector[1, lower]
        a, b, c, d = a + b, b - a, c + d, d - c
        upper_real = upper_imag = lower_real = lower_imag = np.float32(0)
        for n in range(size):
            first, second, real, imag = gram[upper, n], gram[lower, n], vector[0, n], vector[1, n]
            upper_real, upper_imag = upper_real + first * real, upper_imag + first * imag
            lower_real, lower_imag = lower_real + second * real, lower_imag + second * imag
            product[0, n] += first * a + second * c
            product[1, n] += first * b + second * d
        product[0, upper] += upper_real - upper_imag
        product[1, upper] += upper_real + upper_imag
        product[0, lower] += counts * (lower_real - lower_imag)
        product[1, lower] += counts * (lower_real + lower_imag)


@kernel("f4[3], f4[3]")
def _singular_vectors(product: np.ndarray, vectors: np.ndarray) -> bool:
    """Replace `vectors` by the left singular vectors of their `product` with the matrix. True if settled.

    By the one-sided Jacobi method, which needs few sweeps as they are nearly orthogonal already.
    """
    n_vectors, _, size = vectors.shape
    for _ in range(_MAX_SWEEPS):
        is_done = True
        for r in range(n_vectors):
            for s in range(r + 1, n_vectors):
                is_done &= _rotate(product[r], product[s])
        if is_done:
            break
    first = second = third = moved = 0.0
    for r in range(min(size, n_vectors)):
        norm = normalise(product[r])
        first, second, third = max(first, norm), norm if r == 1 else second, norm if r == 2 else third
        if not norm > 1e-6 * first:  # A lost dimension would never come back.
            return False
        if r < 2:
            outside = np.float32(1)
            for s in range(n_vectors):
                real, imag = inner_product(vectors[s], product[r])
                outside -= real * real + imag * imag
            moved = max(moved, float(outside))
    for r in range(min(size, n_vectors)):
        for n in range(size):
            vectors[r, 0, n], vectors[r, 1, n] = product[r, 0, n], product[r, 1, n]
    return moved * second <= _SETTLED * (second - third)


@inlined
def _rotate(upper: np.ndarray, lower: np.ndarray) -> bool:
    """Make two vectors orthogonal, with the longer one first. True if they were."""
    first = second = real = imag = np.float32(0)
    for n in range(upper.shape[1]):
        a, b, c, d = upper[0, n], upper[1, n], lower[0, n], lower[1, n]
        first, second = first + a * a + b * b, second + c * c + d * d
        real, imag = real + a * c + b * d, imag + a * d - b * c
    overlap = math.sqrt(np.float64(real) * real + np.float64(imag) * imag)
    if first >= second and overlap <= 1e-5 * math.sqrt(np.float64(first) * second) + 1e-12 * first:
        return True
    angle = 0.5 * math.atan2(2 * overlap, first - second)
    x, y = (real / overlap, imag / overlap) if overlap else (1.0, 0.0)
    cosine, u, v = (
        np.float32(math.cos(angle)),
        np.float32(math.sin(angle) * x),
        np.float32(math.sin(angle) * y),
    )
    for n in range(upper.shape[1]):
        a, b, c, d = upper[0, n], upper[1, n], lower[0, n], lower[1, n]
        upper[0, n], upper[1, n] = cosine * a + u * c + v * d, cosine * b + u * d - v * c
        lower[0, n], lower[1, n] = cosine * c - u * a + v * b, cosine * d - u * b - v * a
    return abs(angle) < 1e-3

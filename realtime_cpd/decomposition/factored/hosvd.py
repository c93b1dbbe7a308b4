"""The coupled truncated HOSVD at rank 2, from the Fourier coefficients.

Kernels see a tensor's coefficients as `parts` (bin, 2 * channel), real and imaginary in turn. Vectors and
Gram matrices are laid out as in `eigenvectors`.
"""

import math
from functools import lru_cache, partial

import numpy as np

from realtime_cpd.decomposition.factored.eigenvectors import lanczos, packed_product, refine
from realtime_cpd.jit import inlined, kernel
from realtime_cpd.transforms.morlet_plan import MorletPlan


def shared_basis(plan: MorletPlan, bin_power: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    """The leading frequency vectors of all tensors side by side."""
    gram = (plan.wavelets * bin_power.astype(np.float32)).dot(plan.wavelets.T)
    return _leading_vectors(gram, guess)


def _leading_vectors(gram: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
    return guess if guess is not None and refine(partial(packed_product, gram), guess) else lanczos(gram)


class FactoredTensor:
    """One sensor type's tensor and its own two bases, which are the next window's first guess."""

    def __init__(self, plan: MorletPlan) -> None:
        self._plan = plan
        self._parts: np.ndarray = np.empty(0)
        self._time = self._channel = self._parts
        self._power, self.norm = np.empty(len(plan.bins_hz)), 0.0

    def update(self, coefficients: np.ndarray, shift_s: float | None, bin_power: np.ndarray) -> None:
        """Take a window that is `shift_s` later, or None to start cold.

        Adds the power in each bin, at norm one, to `bin_power`: the shared basis follows from that.
        """
        plan, values = self._plan, np.ascontiguousarray(coefficients, np.complex64)
        self._parts = parts = values.view(np.float32)
        self.norm = norm = _add_power(parts, plan.bin_energy, bin_power, self._power)
        if shift_s is not None:
            _turn(self._time, _time_shift(plan, round(shift_s, 6)))
        gram = _time_gram(parts, 1 / norm, plan.overlap)
        self._time = _leading_vectors(gram, None if shift_s is None else self._time)
        multiply = partial(_channel_product, parts, plan.bin_energy, 1 / norm)
        if shift_s is None or not refine(multiply, self._channel):
            rows = np.multiply(values.T, np.sqrt(plan.bin_energy) / norm, order="C")
            self._channel = lanczos((rows * (1 - 1j)).view(np.float32) @ rows.view(np.float32).T)

    def contract(self, freq: np.ndarray, bases: np.ndarray, partial: np.ndarray) -> None:
        """Fill `bases` (mode, 2, size) and `partial` (mode, 4, size), up to each mode's size.

        `partial[m]` is the tensor at norm one with its other two modes projected onto their bases: all that
        a least-squares fit of mode m needs.
        """
        vectors = freq, self._time, self._channel
        _contract(self._parts, 1 / self.norm, self._plan.wavelets, vectors, bases, partial)


@lru_cache(maxsize=4)
def _time_shift(plan: MorletPlan, shift_s: float) -> np.ndarray:
    return np.exp(2j * np.pi * shift_s * plan.bins_hz).astype(np.complex64)


@kernel("f4[3], c8[1]")
def _turn(vectors: np.ndarray, phasors: np.ndarray) -> None:
    for r in range(len(vectors)):
        for k in range(len(phasors)):
            value = complex(vectors[r, 0, k], vectors[r, 1, k]) * phasors[k]
            vectors[r, 0, k], vectors[r, 1, k] = value.real, value.imag


@kernel("f4[2], f4[1], f8[1], f8[1]")
def _add_power(parts: np.ndarray, bin_energy: np.ndarray, bin_power: np.ndarray, power: np.ndarray) -> float:
    """Returns the tensor's norm. `power` is scratch."""
    total = 0.0
    for k in range(len(parts)):
        own = 0.0
        for c in range(parts.shape[1]):
            own += np.float64(parts[k, c]) * parts[k, c]
        power[k], total = own, total + own * bin_energy[k]
    norm = math.sqrt(total) + 1e-30
    for k in range(len(parts)):
        bin_power[k] += power[k] / (norm * norm)
    return norm


@kernel("f4[2], f8, f4[2]")
def _time_gram(parts: np.ndarray, scale: float, overlap: np.ndarray) -> np.ndarray:
    """Two bins meet as far as they share wavelets."""
    turned, gain = np.empty((parts.shape[1], len(parts)), np.float32), np.float32(scale)
    for c in range(0, parts.shape[1], 2):
        for k in range(len(parts)):
            real, imag = gain * parts[k, c], gain * parts[k, c + 1]
            turned[c, k], turned[c + 1, k] = gain * (real - imag), gain * (imag + real)
    gram = np.dot(parts, turned)
    flat, weights = gram.reshape(gram.size), overlap.reshape(gram.size)
    for n in range(len(flat)):
        flat[n] *= weights[n]
    return gram


@inlined
def _interleave(vectors: np.ndarray, scale: float, columns: np.ndarray) -> None:
    """So that `parts` @ `columns` holds both parts of each bin times each conjugate vector."""
    for c in range(vectors.shape[2]):
        for r in range(columns.shape[1] // 2):
            real, imag = scale * vectors[r, 0, c], scale * vectors[r, 1, c]
            columns[2 * c, 2 * r], columns[2 * c + 1, 2 * r] = real, imag
            columns[2 * c, 2 * r + 1], columns[2 * c + 1, 2 * r + 1] = -imag, real


@inlined
def _entry(sums: np.ndarray, r: int, c: int) -> complex:
    """Channel c of conjugate vector r times the coefficients, from `sums`, its two rows times `parts`."""
    return complex(
        sums[2 * r, 2 * c] + sums[2 * r + 1, 2 * c + 1], sums[2 * r, 2 * c + 1] - sums[2 * r + 1, 2 * c]
    )


@kernel("f4[2], f4[1], f8, f4[3], f4[3]")
def _channel_product(
    parts: np.ndarray, bin_energy: np.ndarray, scale: float, vectors: np.ndarray, product: np.ndarray
) -> None:
    """The channels' Gram matrix times `vectors`. For a step or two it does not pay to form it."""
    columns = np.empty((parts.shape[1], 2 * len(vectors)), np.float32)
    _interleave(vectors, scale, columns)
    by_bin, weights = np.dot(parts, columns), np.empty((2 * len(vectors), len(parts)), np.float32)
    for k in range(len(parts)):
        for r in range(len(weights)):
            weights[r, k] = by_bin[k, r] * bin_energy[k]
    sums = np.dot(weights, parts)
    for r in range(len(vectors)):
        for c in range(vectors.shape[2]):
            value = _entry(sums, r, c)
            product[r, 0, c], product[r, 1, c] = scale * value.real, scale * value.imag


@kernel("f4[2], f8, f4[2], (f4[3], f4[3], f4[3]), c16[3], c16[3]")
def _contract(
    parts: np.ndarray,
    scale: float,
    wavelets: np.ndarray,
    vectors: tuple[np.ndarray, np.ndarray, np.ndarray],
    bases: np.ndarray,
    partial: np.ndarray,
) -> None:
    freq, time, channel = vectors
    n_modes, n_pairs, rank = len(bases), partial.shape[1], bases.shape[1]
    for mode in range(n_modes):
        for r in range(rank):
            for n in range(vectors[mode].shape[2]):
                bases[mode, r, n] = complex(vectors[mode][r, 0, n], vectors[mode][r, 1, n])
    columns = np.empty((parts.shape[1], 2 * rank), np.float32)
    _interleave(channel, scale, columns)
    by_freq, by_channel = np.dot(freq.reshape(2 * len(freq), len(wavelets)), wavelets), np.dot(parts, columns)
    for_freq, for_channel = np.empty((len(parts), 8), np.float32), np.empty((8, len(parts)), np.float32)
    for pair in range(n_pairs):
        r, s = pair // 2, pair % 2
        for k in range(len(parts)):
            in_freq = complex(by_freq[2 * r, k], by_freq[2 * r + 1, k])
            in_channel = complex(by_channel[k, 2 * s], by_channel[k, 2 * s + 1])
            partial[1, pair, k] = in_freq.conjugate() * in_channel
            value = complex(time[r, 0, k], -time[r, 1, k]) * in_channel
            for_freq[k, 2 * pair], for_freq[k, 2 * pair + 1] = value.real, value.imag
            value = complex(time[s, 0, k], time[s, 1, k]) * in_freq
            for_channel[2 * pair, k], for_channel[2 * pair + 1, k] = value.real, value.imag
    freq_sums, channel_sums = np.dot(wavelets, for_freq), np.dot(for_channel, parts)
    for pair in range(n_pairs):
        for d in range(len(wavelets)):
            partial[0, pair, d] = complex(freq_sums[d, 2 * pair], freq_sums[d, 2 * pair + 1])
        for c in range(channel.shape[2]):
            partial[2, pair, c] = scale * _entry(channel_sums, pair, c)

"""The coupled truncated HOSVD at rank 2, from the Fourier coefficients."""

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.live.factored.lanczos import leading_pair


@kernel
def own_bases(
    coefficients: np.ndarray,
    overlap: np.ndarray,
    bin_power: np.ndarray,
    time_basis: np.ndarray,
    channel_basis: np.ndarray,
) -> float:
    """Scale one tensor to norm one, and update its time and channel bases (2, size) from their old values.

    Adds its power in each bin to `bin_power`, from which the shared basis follows. Returns its old norm.
    """
    n_bins, n_channels = coefficients.shape
    power, total = np.zeros(n_bins), 0.0
    for k in range(n_bins):
        for c in range(n_channels):
            power[k] += float(coefficients[k, c].real) ** 2 + float(coefficients[k, c].imag) ** 2
        total += power[k] * overlap[k, k]
    norm = np.sqrt(total) + 1e-35
    scale, conjugate = np.float32(1 / norm), np.empty((n_bins, n_channels), np.complex64)
    for k in range(n_bins):
        bin_power[k] += power[k] / norm**2
        for c in range(n_channels):
            coefficients[k, c] *= scale
            conjugate[k, c] = coefficients[k, c].conjugate()

    gram = np.dot(coefficients, conjugate.T)
    for k in range(n_bins):
        row, weights = gram[k].view(np.float32), overlap[k]
        for other in range(n_bins):
            row[2 * other] *= weights[other]
            row[2 * other + 1] *= weights[other]
    time_basis[:] = leading_pair(gram, time_basis)

    for k in range(n_bins):
        for c in range(n_channels):
            conjugate[k, c] *= overlap[k, k]
    channel_basis[:] = leading_pair(np.dot(coefficients.T, conjugate), channel_basis)
    return norm


@kernel
def shared_basis(wavelets: np.ndarray, bin_power: np.ndarray, basis: np.ndarray) -> None:
    """Update the frequency basis (2, size) of all tensors side by side."""
    size = len(wavelets)
    gram = np.empty((size, size), np.complex64)
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for k in range(len(bin_power)):
                total += wavelets[row, k] * wavelets[column, k] * bin_power[k]
            gram[row, column] = gram[column, row] = total
    basis[:] = leading_pair(gram, basis)


@kernel
def contract(
    coefficients: np.ndarray,
    wavelets: np.ndarray,
    freq_basis: np.ndarray,
    time_basis: np.ndarray,
    channel_basis: np.ndarray,
    bases: np.ndarray,
    partial: np.ndarray,
) -> None:
    """Fill `bases` (mode, 2, size) and `partial` (mode, 4, size), both zero-padded to one size.

    `partial[m]` is the tensor with its other two modes projected onto their bases: all that a
    least-squares fit of mode m needs.
    """
    n_bins, n_channels = coefficients.shape
    for r in range(2):
        for mode, basis in enumerate((freq_basis, time_basis, channel_basis)):
            for n in range(basis.shape[1]):
                bases[mode, r, n] = basis[r, n]
    by_freq, by_channel = np.zeros((2, n_bins), np.complex128), np.dot(np.conj(channel_basis), coefficients.T)
    for r in range(2):
        for d in range(len(wavelets)):
            real, imag = freq_basis[r, d].real, -freq_basis[r, d].imag
            for k in range(n_bins):
                by_freq[r, k] += complex(wavelets[d, k] * real, wavelets[d, k] * imag)
    without_freq, without_channel = np.empty((8, n_bins), np.float32), np.empty((4, n_bins), np.complex64)
    for pair in range(4):
        first, second = pair // 2, pair % 2
        for k in range(n_bins):
            product = time_basis[first, k].conjugate() * by_channel[second, k]
            without_freq[pair, k], without_freq[4 + pair, k] = product.real, product.imag
            without_channel[pair, k] = by_freq[first, k] * time_basis[second, k].conjugate()
            partial[1, pair, k] = by_freq[first, k] * by_channel[second, k]
    in_freq, in_channel = np.dot(without_freq, wavelets.T), np.dot(without_channel, coefficients)
    for pair in range(4):
        for d in range(len(wavelets)):
            partial[0, pair, d] = complex(in_freq[pair, d], in_freq[4 + pair, d])
        for c in range(n_channels):
            partial[2, pair, c] = in_channel[pair, c]

"""The complex Morlet transform, dense. The live path never builds this tensor, and is tested against it."""

import numbers

import numpy as np
from scipy import fft

from realtime_cpd.errors import InputError
from realtime_cpd.validation import real_array

_MAX_WAVELET_SAMPLES = 1e8


def wavelet_freqs(low_hz: float, high_hz: float, n_freqs: int) -> np.ndarray:
    """Rising frequencies in even steps of their period, as in the paper."""
    return 1 / np.linspace(1 / low_hz, 1 / high_hz, n_freqs)


def wavelet_sigma_s(freq_hz: float, n_cycles: float) -> float:
    """Standard deviation of a wavelet's Gaussian envelope."""
    return n_cycles / (2 * np.pi * freq_hz)


def wavelet_spectra(freqs_hz: np.ndarray, bins_hz: np.ndarray, sfreq: float, n_cycles: float) -> np.ndarray:
    """Real spectra (freq, bin) of zero-mean wavelets of equal energy, scaled like MNE's."""
    centre = np.asarray(freqs_hz, float)[:, None]
    width = centre / n_cycles
    gain = 2 * np.pi**0.25 * np.sqrt(sfreq / (2 * np.pi * width))
    bell = np.exp(-0.5 * ((bins_hz - centre) / width) ** 2)
    offset = np.exp(-0.5 * (bins_hz**2 + centre**2) / width**2)
    return gain * (bell - offset)


def morlet_tensor(
    samples: np.ndarray, sfreq: float, freqs_hz: np.ndarray, n_cycles: float = 7.0, decim: int = 1
) -> np.ndarray:
    """The complex Morlet wavelet transform, scaled like `mne.time_frequency.tfr_array_morlet`.

    Parameters
    ----------
    samples
        (time, channel), in any unit. They count as zero outside their ends: remove offsets first.
    sfreq
        The sampling rate in Hz.
    freqs_hz
        (freq,), the wavelets' centres.
    n_cycles
        A wavelet's envelope has the standard deviation n_cycles / (2 pi freq) seconds.
    decim
        Keep every `decim`-th sample.

    Returns
    -------
    np.ndarray
        Complex coefficients (freq, ceil(time / decim), channel).

    Raises
    ------
    InputError
        For another shape, or a rate or frequency that is not above zero.

    Examples
    --------
    >>> samples = np.sin(2 * np.pi * 10 * np.arange(400) / 100)[:, None]
    >>> tensor = morlet_tensor(samples, 100.0, np.array([6.0, 10.0, 14.0]))
    >>> tensor.shape, int(np.abs(tensor[:, 200, 0]).argmax())
    ((3, 400, 1), 1)
    """
    samples, freqs_hz = real_array("samples", samples), real_array("frequencies", freqs_hz)
    _check_arguments(samples, sfreq, freqs_hz, n_cycles, decim)
    n_samples = len(samples)
    padding = int(5 * wavelet_sigma_s(float(np.min(freqs_hz)), n_cycles) * sfreq)
    n_times = fft.next_fast_len(-(-(n_samples + padding) // decim))
    spectrum = fft.fft(samples, n_times * decim, axis=0)
    wavelets = wavelet_spectra(freqs_hz, fft.fftfreq(len(spectrum), 1 / sfreq), sfreq, n_cycles)
    tensor = np.empty((len(wavelets), -(-n_samples // decim), spectrum.shape[1]), complex)
    for row, wavelet in zip(tensor, wavelets, strict=True):
        # Folding the spectrum decimates without computing the samples in between.
        folded = (wavelet[:, None] * spectrum).reshape(decim, n_times, -1).mean(axis=0)
        row[:] = fft.ifft(folded, axis=0)[: len(row)]
    return tensor


def _check_arguments(
    samples: np.ndarray, sfreq: float, freqs_hz: np.ndarray, n_cycles: float, decim: int
) -> None:
    if samples.ndim != 2 or not samples.size:
        raise InputError(
            f"the samples have shape {samples.shape}: give (time, channel), as in x[:, None] for one channel"
        )
    for name, value in (("sfreq", sfreq), ("n_cycles", n_cycles)):
        if not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
            raise InputError(f"{name} cannot be {value!r}: give a number above 0")
    if not (isinstance(decim, numbers.Integral) and 1 <= int(decim) < _MAX_WAVELET_SAMPLES):
        raise InputError(f"decim cannot be {decim!r}: give a whole number of 1 or more")
    is_usable = (freqs_hz > n_cycles * sfreq / _MAX_WAVELET_SAMPLES) & np.isfinite(freqs_hz)
    if freqs_hz.ndim != 1 or not freqs_hz.size or not is_usable.all():
        raise InputError(f"the frequencies cannot be {freqs_hz}: give a list of frequencies above 0 Hz")

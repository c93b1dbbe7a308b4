"""The fixed part of a window's Morlet tensor.

With Z the window's Fourier coefficients, X[f, t, c] = sum over k of H[f, k] E[t, k] Z[k, c]. The window is
padded with zeros, so nothing wraps around and E is unitary: time and bins are one mode in two bases.
H spans few dimensions, so the frequency mode is kept as coordinates in that span.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.settings import EngineSettings
from realtime_cpd.transforms.morlet import wavelet_freqs, wavelet_sigma_s, wavelet_spectra

N_TIMES = 120
_BAND_MARGIN = 1.1
_SIGMAS = 3.3
# The displayed spectrum and the rhythms' neighbours reach this far, whatever the band.
_RHYTHMS_AND_FLANKS_HZ = 30.0
_SMALLEST_ENERGY = 1e-7


@dataclass(frozen=True, eq=False)
class MorletPlan:
    """H = `to_freqs` @ `wavelets`; `overlap` is H'H, and `to_times` is E at `times_s`."""

    freqs_hz: np.ndarray
    n_fft: int
    used_bins_hz: np.ndarray
    bins: slice
    bins_hz: np.ndarray
    to_freqs: np.ndarray
    wavelets: np.ndarray
    overlap: np.ndarray
    bin_energy: np.ndarray
    times_s: np.ndarray
    to_times: np.ndarray


def widened_band(
    band_hz: tuple[float, float], stims_hz: Iterable[float], max_hz: float
) -> tuple[float, float]:
    """The band that also holds each stimulus frequency and its double, as far as the signals reach."""
    low_hz, high_hz = band_hz
    for stim_hz in (hz for hz in stims_hz if hz <= max_hz):
        top_hz = 2 * stim_hz if 2 * stim_hz <= max_hz else stim_hz
        low_hz, high_hz = min(low_hz, max(1.0, stim_hz / _BAND_MARGIN)), max(high_hz, _BAND_MARGIN * top_hz)
    return low_hz, min(high_hz, max_hz)


@lru_cache(maxsize=16)
def morlet_plan(band_hz: tuple[float, float], n_samples: int, settings: EngineSettings) -> MorletPlan:
    """`times_s` counts from the newest of the window's `n_samples`."""
    low_hz, high_hz = band_hz
    padding = to_samples(_SIGMAS * wavelet_sigma_s(low_hz, settings.n_cycles))
    n_fft = fft.next_fast_len(n_samples + padding, real=True)
    all_hz = fft.rfftfreq(n_fft, 1 / GRID_SFREQ)
    reach = _SIGMAS / settings.n_cycles
    bins = slice(*np.searchsorted(all_hz, (max(all_hz[1], low_hz * (1 - reach)), high_hz * (1 + reach))))
    freqs_hz = wavelet_freqs(low_hz, high_hz, settings.n_freqs)
    spectra = wavelet_spectra(freqs_hz, all_hz[bins], GRID_SFREQ, settings.n_cycles)
    energies, directions = np.linalg.eigh(spectra @ spectra.T)
    freq_basis = directions[:, energies > _SMALLEST_ENERGY * energies[-1]][:, ::-1].copy()
    wavelets = (freq_basis.T @ spectra).astype(np.float32)
    overlap, energy = wavelets.T @ wavelets, (wavelets**2).sum(axis=0)
    times_s = np.linspace(0, (n_samples - 1) / GRID_SFREQ, N_TIMES)
    return MorletPlan(
        freqs_hz=freqs_hz,
        n_fft=n_fft,
        used_bins_hz=all_hz[: max(bins.stop, int(np.searchsorted(all_hz, _RHYTHMS_AND_FLANKS_HZ)))],
        bins=bins,
        bins_hz=all_hz[bins],
        to_freqs=freq_basis.astype(np.float32),
        wavelets=wavelets,
        overlap=overlap,
        bin_energy=energy,
        times_s=times_s - times_s[-1],
        to_times=np.exp(2j * np.pi * np.outer(times_s, all_hz[bins])).astype(np.complex64),
    )

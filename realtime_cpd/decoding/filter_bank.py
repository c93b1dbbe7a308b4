"""The filter bank of Chen et al. (2015), in which each band leaves out one more harmonic."""

import numpy as np
from scipy import fft

from realtime_cpd.decoding.protocol import DecoderSetup, Epoch

_MARGIN_HZ = 2.0
_PADDING = 64
_ORDER = 2


class FilterBank:
    """Zero-phase filters that see the epoch and its lead-in, and nothing later."""

    def __init__(self, setup: DecoderSetup, n_bands: int) -> None:
        lowest_hz = min(target.freq_hz for target in setup.targets)
        edges_hz = np.arange(1, n_bands + 1) * lowest_hz - min(_MARGIN_HZ, lowest_hz / 4)
        self._edges_hz = edges_hz[edges_hz < setup.highest_hz - _MARGIN_HZ / 2]
        self._sfreq = setup.sfreq
        self.weights = np.arange(1, len(self._edges_hz) + 1) ** -1.25 + 0.25

    def split(self, epoch: Epoch, later_by_s: float = 0.0) -> np.ndarray:
        """(band, time, channel), delayed by `later_by_s`, which is a fraction of a sample."""
        joined = np.vstack([epoch.lead_in, epoch.samples])
        # An odd reflection continues the slow waves, whose cut ends would ring in every band.
        padded = np.pad(joined, ((_PADDING, _PADDING), (0, 0)), "reflect", reflect_type="odd")
        n_fft = fft.next_fast_len(len(padded), real=True)
        freqs_hz = fft.rfftfreq(n_fft, 1 / self._sfreq)
        steepness = (freqs_hz / self._edges_hz[:, None]) ** (2 * _ORDER)
        gains = steepness / (1 + steepness) * np.exp(-2j * np.pi * freqs_hz * later_by_s)
        bands = fft.irfft(gains[..., None] * fft.rfft(padded, n_fft, axis=0), n_fft, axis=1)
        return bands[:, _PADDING + len(epoch.lead_in) : _PADDING + len(joined)]

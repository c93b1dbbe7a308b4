"""Tracks alpha and theta: each band's sources are decomposed, and the stronger term is the rhythm."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from realtime_cpd.decomposition.factored.decompose import Decomposer
from realtime_cpd.latch import Latch
from realtime_cpd.live.band_filters import BandFilters, SensorWindow, behind, own_activity
from realtime_cpd.live.degeneracy import without_cancelling
from realtime_cpd.live.terms import describe
from realtime_cpd.preprocessing.grid import GRID_SFREQ, edge_taper
from realtime_cpd.results import Rhythm
from realtime_cpd.rhythms.bands import RhythmBand
from realtime_cpd.rhythms.parameters import DWELL_S, NEIGHBOURS_HZ, STAY_SHARE, TRACK_EVERY_S
from realtime_cpd.rhythms.peak import measure_peak
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.whitening import Coefficients
from realtime_cpd.transforms.morlet_plan import MorletPlan, morlet_plan
from realtime_cpd.transforms.sliding_dft import tapered_dft

_WAVELETS = EngineSettings(n_freqs=16)  # So many span one band.


class RhythmTracker:
    """Tracks the rhythm in band `number` of the filters' bands. `rhythm` is renewed every `TRACK_EVERY_S`."""

    def __init__(self, filters: BandFilters, number: int) -> None:
        self._filters, self._number = filters, number
        self._decomposer, self._latch = Decomposer(1.25 * TRACK_EVERY_S), Latch(DWELL_S)
        self._tracked_s = self._turn = -math.inf
        self.rhythm = Rhythm()

    def update(
        self, time_s: float, windows: Mapping[SensorType, SensorWindow], lines_hz: Sequence[float]
    ) -> None:
        """Renew `rhythm` if that is due. A peak at one of `lines_hz` is the stimulus's, and no rhythm."""
        first = next(iter(windows.values()))
        turn = math.floor(time_s / TRACK_EVERY_S + 1e-6)
        if turn == self._turn and self.rhythm.maps.keys() <= windows.keys():
            return
        self._turn = turn
        band = self._filters.bands[self._number]
        plan, gain = _plan_and_gain(band, len(first.clean))
        taper = first.clean * edge_taper(len(first.clean))
        energy = max(1.0, float(taper @ taper))
        spatials, spectra = {}, {}
        for kind, window in windows.items():
            if spatial := self._filters.tracking_filter(kind, band):
                weights = spatial.weights.astype(np.float32)
                sources = own_activity(
                    window.samples @ weights, window.newest_s, behind(weights, window.driven)
                )
                spectrum = tapered_dft(sources, taper / math.sqrt(energy), plan.n_fft)
                spatials[kind], spectra[kind] = spatial, spectrum[: len(plan.used_bins_hz)]
        shift_s, self._tracked_s = min(1e3, time_s - self._tracked_s), time_s
        if not spectra:
            self.rhythm = Rhythm()
            return

        coefficients = Coefficients(
            {kind: spectrum[plan.bins] * gain for kind, spectrum in spectra.items()},
            {kind: np.tile(np.maximum(gain, 1e-6), spectrum.shape[1]) for kind, spectrum in spectra.items()},
            {kind: spatial.patterns.astype(np.float32) for kind, spatial in spatials.items()},
            plan.n_fft / 4,
        )
        fit = without_cancelling(self._decomposer.decompose(coefficients.tensors, plan, shift_s))
        used = {kind: spatial.used[: spatial.patterns.shape[1]] for kind, spatial in spatials.items()}
        if not (terms := describe(fit, coefficients, used)):
            self.rhythm = Rhythm()
            return
        term, stronger = terms[0], int(np.sum([t.weights for t in fit.tensors.values()], axis=0).argmax())
        heights = []
        for kind, spectrum in spectra.items():
            power = np.abs(spectrum @ fit.tensors[kind].channel[stronger].conj()) ** 2
            peak = measure_peak(
                plan.used_bins_hz, power, term.freq_hz, energy / GRID_SFREQ, spatials[kind].n_sources
            )
            heights.append((peak.snr / (peak.limit * spatials[kind].overfit), peak.snr_db))
        height, snr_db = max(heights)
        is_own = all(abs(term.freq_hz - hz) > NEIGHBOURS_HZ[0] for hz in lines_hz)
        present = self._latch.update(time_s, enter=is_own and height > 1, stay=height > STAY_SHARE)
        shown = next(term.maps[kind][is_used] for kind, is_used in used.items())
        amplitude = math.sqrt(shown @ shown / len(shown))
        self.rhythm = Rhythm(present, term.freq_hz, snr_db, amplitude, term.maps)


@lru_cache(maxsize=8)
def _plan_and_gain(band: RhythmBand, n_samples: int) -> tuple[MorletPlan, np.ndarray]:
    """The band's wavelets, and gains (bin, 1) that cut the band out and make its 1/f background level."""
    plan = morlet_plan(band.edges_hz, n_samples, _WAVELETS)
    is_inside = (plan.bins_hz >= band.edges_hz[0]) & (plan.bins_hz <= band.edges_hz[1])
    gain = is_inside * np.sqrt(plan.bins_hz / (plan.bin_energy / plan.bin_energy.max() + 1e-3))
    return plan, gain.astype(np.float32)[:, None]

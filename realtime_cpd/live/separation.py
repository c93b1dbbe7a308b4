"""A window split into the response to the flicker and the person's own activity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.jit import kernel
from realtime_cpd.live.terms import Term
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.results import HarmonicResponse
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.whitening import SourceBasis, Sources, tilt
from realtime_cpd.transforms.morlet_plan import MorletPlan

_TERM_REACH_HZ = 1.0
# Of the person's own sources, the feedback needs no older samples.
OWN_SAMPLES_S = 1.0
_N_OWN_SAMPLES = to_samples(OWN_SAMPLES_S)
_FFT_ROWS = 4  # The FFT takes so many rows in one pass, and any that are left one by one.


@dataclass(eq=False, slots=True)
class Separation:
    """`own` are the sources without the driven `terms`, and have `shares` of the whole tensors' norms.

    `driven` (sensor type, bin) is the share of each whole tensor's energy that the terms have in each bin.
    """

    own: Sources
    terms: Sequence[DrivenTerm]
    shares: dict[SensorType, float]
    driven: np.ndarray
    newest_s: float

    def response_term(self, response: HarmonicResponse, plan: MorletPlan) -> Term:
        """The response at one harmonic, in the form of a decomposition's term."""
        envelope = np.zeros(len(plan.times_s))
        for term in self.terms[::-1]:
            if term.harmonic == response.harmonic:
                envelope = np.abs(term.wave(self.newest_s + plan.times_s[0], self.newest_s, len(envelope)))
                break
        edges_hz = (
            response.freq_hz - _TERM_REACH_HZ,
            response.freq_hz,
            response.freq_hz + _TERM_REACH_HZ + 1e-9,
        )
        low, nearest, high = plan.bins_hz.searchsorted(edges_hz).tolist()
        shares = np.add.reduce(self.driven[:, low:high], axis=1).tolist()
        return Term(
            freq_hz=response.freq_hz,
            weight=sum(map(math.sqrt, shares)) / len(shares),
            spectrum=_line_spectrum(plan, min(nearest, len(plan.bins_hz) - 1)),
            maps=response.maps,
            time_courses=dict.fromkeys(response.maps, envelope / (envelope.max() + 1e-30)),
        )


@lru_cache(maxsize=16)
def _line_spectrum(plan: MorletPlan, bin_index: int) -> np.ndarray:
    spectrum = np.abs(plan.to_freqs @ plan.wavelets[:, bin_index])
    return spectrum / (spectrum.max() + 1e-30)


def separate(
    sources: Sources, terms: Sequence[DrivenTerm], basis: SourceBasis, plan: MorletPlan, newest_s: float
) -> Separation:
    """`newest_s` is the time that the window's newest sample shows."""
    columns, n_samples = sources.columns, len(sources.taper)
    energies = np.zeros((3, len(columns), len(plan.bins_hz)))
    if not terms:
        return Separation(sources, terms, dict.fromkeys(columns, 1.0), energies[2], newest_s)
    # Each term is two real parts: a course in time, and a map over the sources.
    oldest_s, maps = newest_s - (n_samples - 1) / GRID_SFREQ, _source_maps(tuple(terms), basis)
    waves = np.empty((len(maps), n_samples), np.float32)
    for n, term in enumerate(terms):
        term.fill_wave(waves[2 * n : 2 * n + 2], oldest_s, 1 / GRID_SFREQ)
    samples = sources.samples[-_N_OWN_SAMPLES:] - waves[:, -_N_OWN_SAMPLES:].T.dot(maps)
    courses = np.zeros((-(-len(maps) // _FFT_ROWS) * _FFT_ROWS, plan.n_fft), np.float32)
    np.multiply(waves, sources.taper, out=courses[: len(maps), :n_samples])
    spectra, spectrum = fft.rfft(courses, overwrite_x=True), sources.spectrum.copy()
    edges = np.array([0, *[own.stop for own in columns.values()]], np.int64)
    _subtract_in_bins(
        spectra, maps, sources.levels, spectrum, edges, plan.bins.start, _bin_weights(plan), energies
    )
    rests = np.add.reduce(energies[1], axis=1).tolist()
    shares = {kind: math.sqrt(min(1.0, rest)) for kind, rest in zip(columns, rests, strict=True)}
    own = Sources(
        samples, sources.taper, spectrum, sources.power_db, sources.levels, sources.bins_hz, columns
    )
    return Separation(own, terms, shares, energies[2], newest_s)


@lru_cache(maxsize=2)
def _source_maps(terms: tuple[DrivenTerm, ...], basis: SourceBasis) -> np.ndarray:
    parts = [part for term in terms for part in (term.pattern.real, -term.pattern.imag)]
    return np.array(parts, np.float32).dot(basis.unmixing)


@lru_cache(maxsize=4)
def _bin_weights(plan: MorletPlan) -> np.ndarray:
    """What a whitened spectrum's power in each bin adds to the energy of its tensor."""
    return plan.bin_energy * tilt(plan)[:, 0] ** 2


@kernel("c8[2], f4[2], f4[2], c8[2], i8[1], i8, f4[1], f8[3]")
def _subtract_in_bins(
    spectra: np.ndarray,
    maps: np.ndarray,
    levels: np.ndarray,
    spectrum: np.ndarray,
    edges: np.ndarray,
    first_bin: int,
    bin_weights: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Take the parts' `spectra` out of `spectrum`. Each sensor type's sources lie between two `edges`.

    `energies` (whole, own, driven; sensor type, bin) are filled as shares of each whole tensor's.
    """
    n_bins, n_sources = spectrum.shape
    weights = np.empty((2 * n_bins, len(maps)), np.float32)
    for k in range(n_bins):
        for p in range(len(maps)):
            weights[2 * k, p], weights[2 * k + 1, p] = spectra[p, k].real, spectra[p, k].imag
    driven, powers = np.dot(weights, maps), np.empty((3, n_sources), np.float32)
    for k in range(n_bins):
        for s in range(n_sources):
            real, imag = driven[2 * k, s] / levels[k, s], driven[2 * k + 1, s] / levels[k, s]
            a, b = spectrum[k, s].real, spectrum[k, s].imag
            spectrum[k, s] = complex(a - real, b - imag)
            powers[0, s], powers[2, s] = a * a + b * b, real * real + imag * imag
            powers[1, s] = (a - real) * (a - real) + (b - imag) * (b - imag)
        if 0 <= k - first_bin < len(bin_weights):
            for i in range(len(edges) - 1):
                whole = own = part = np.float32(0)
                for s in range(np.uint64(edges[i]), np.uint64(edges[i + 1])):
                    whole, own, part = whole + powers[0, s], own + powers[1, s], part + powers[2, s]
                for row, power in enumerate((whole, own, part)):
                    energies[row, i, k - first_bin] = bin_weights[k - first_bin] * power
    for i in range(len(edges) - 1):
        total = 1e-30
        for k in range(len(bin_weights)):
            total += energies[0, i, k]
        for row in range(len(energies)):
            for k in range(len(bin_weights)):
                energies[row, i, k] /= total

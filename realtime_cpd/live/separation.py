"""A window split into the response to the flicker and the person's own activity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from realtime_cpd.detection.driven import DrivenTerm
from realtime_cpd.jit import kernel
from realtime_cpd.live.terms import Term
from realtime_cpd.preprocessing.grid import GRID_SFREQ
from realtime_cpd.results import HarmonicResponse
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.whitening import SourceBasis, Sources, tilt
from realtime_cpd.transforms.morlet_plan import MorletPlan
from realtime_cpd.transforms.sliding_dft import SlidingDft

_TERM_REACH_HZ = 1.0
_FFT_COLUMNS = 4  # The FFT takes so many in one pass, and any that are left one by one.


@dataclass(eq=False, slots=True)
class Separation:
    """A window's sources, split into the driven `terms` and the person's own activity.

    `own` are the sources with the terms taken out of their spectrum. For each sensor type, `energies` has the
    whole tensor's energy, and `shares` the share of its norm that is left. `driven` (bin, source) is the
    terms' energy on the same scale. Without terms, `driven` and `energies` are empty.
    """

    own: Sources
    terms: Sequence[DrivenTerm]
    shares: dict[SensorType, float]
    driven: np.ndarray
    energies: dict[SensorType, float]
    newest_s: float

    def response_term(self, response: HarmonicResponse, plan: MorletPlan) -> Term:
        """The response at one harmonic, in the form of a decomposition's term."""
        envelope, weight = np.zeros(len(plan.times_s), np.float32), 0.0
        for term in self.terms[::-1]:
            if term.freq_hz == response.freq_hz:
                envelope = np.abs(term.wave(self.newest_s + plan.times_s[0], self.newest_s, len(envelope)))
                break
        bins, spectrum = _around_line(plan, response.freq_hz)
        energies = np.add.reduce(self.driven[bins]).tolist()
        for kind, whole in self.energies.items():
            weight += math.sqrt(sum(energies[self.own.columns[kind]]) / whole) / len(self.energies)
        envelope /= envelope[envelope.argmax()] + 1e-30
        return Term(response.freq_hz, weight, spectrum, response.maps, dict.fromkeys(response.maps, envelope))


@lru_cache(maxsize=16)
def _around_line(plan: MorletPlan, freq_hz: float) -> tuple[slice, np.ndarray]:
    """The slice of the plan's used bins that count toward a line, and the line's spectrum (freq,).

    The spectrum is the magnitude over the wavelets, scaled to a peak of one.
    """
    edges_hz = freq_hz - _TERM_REACH_HZ, freq_hz + _TERM_REACH_HZ + 1e-9
    nearest = min(int(plan.bins_hz.searchsorted(freq_hz)), len(plan.bins_hz) - 1)
    spectrum = np.abs(plan.to_freqs @ plan.wavelets[:, nearest])
    return slice(*plan.used_bins_hz.searchsorted(edges_hz).tolist()), spectrum / (spectrum.max() + 1e-30)


class Separator:
    """Subtracts the driven terms from each window's spectrum.

    Between two tests the terms stay the same, and their spectra slide with the window.
    """

    def __init__(self) -> None:
        self._courses: _Courses | None = None

    def separate(
        self,
        sources: Sources,
        terms: Sequence[DrivenTerm],
        basis: SourceBasis,
        plan: MorletPlan,
        newest_s: float,
    ) -> Separation:
        """The `Separation` of `sources` into the driven `terms` and what they leave.

        `newest_s` is the time that the window's newest sample shows.
        """
        columns, levels, taper, norm = sources.columns, sources.levels, sources.taper, sources.norm
        driven = np.empty(levels.shape, np.float32)
        if not terms:
            return Separation(sources, terms, dict.fromkeys(columns, 1.0), driven[:0], {}, newest_s)
        courses = self._courses
        if courses is None or courses.key != (tuple(terms), basis, plan):
            courses = self._courses = _Courses(tuple(terms), basis, plan, len(taper))
        spectrum = courses.spectra(newest_s, taper).dot(courses.maps).reshape(sources.spectrum.shape)
        by_source = np.zeros((2, levels.shape[1]), np.float32)
        _subtract_in_bins(sources.spectrum, 1 / norm, levels, _bin_weights(plan), spectrum, driven, by_source)
        (wholes, rests), energies, shares = by_source.tolist(), {}, {}
        for kind, own in columns.items():
            energies[kind] = whole = sum(wholes[own]) + 1e-30
            shares[kind] = math.sqrt(min(1.0, sum(rests[own]) / whole))
        return Separation(replace(sources, spectrum=spectrum), terms, shares, driven, energies, newest_s)


class _Courses:
    """Each term as two real parts: a course in time, and its row of `maps` (part, source)."""

    def __init__(
        self, terms: Sequence[DrivenTerm], basis: SourceBasis, plan: MorletPlan, n_samples: int
    ) -> None:
        self.key, self._terms, self._newest_s = (terms, basis, plan), terms, -math.inf
        n_parts = math.ceil(2 * len(terms) / _FFT_COLUMNS) * _FFT_COLUMNS
        patterns = np.zeros((n_parts, len(basis.good)), np.float32)
        for n, term in enumerate(terms):
            patterns[2 * n], patterns[2 * n + 1] = term.pattern.real, -term.pattern.imag
        self.maps = patterns.dot(basis.unmixing)
        self.dft = SlidingDft(n_samples, n_parts, plan.n_fft, len(plan.used_bins_hz))

    def spectra(self, newest_s: float, taper: np.ndarray) -> np.ndarray:
        """The Fourier coefficients (2 x bin, part) of the parts' courses in the window ending at `newest_s`.

        Each bin has a row for the real part and then one for the imaginary part.
        """
        n_new = round(min(len(taper), (newest_s - self._newest_s) * GRID_SFREQ))
        waves, self._newest_s = np.zeros((len(self.maps), n_new), np.float32), newest_s
        for n, term in enumerate(self._terms):
            term.fill_wave(waves[2 * n : 2 * n + 2], newest_s - (n_new - 1) / GRID_SFREQ, 1 / GRID_SFREQ)
        return self.dft.advance(waves.T, taper).reshape(-1, len(waves))


@lru_cache(maxsize=4)
def _bin_weights(plan: MorletPlan) -> np.ndarray:
    """The weights (used bin,) that turn a whitened spectrum's power into the energy of its tensor."""
    weights = np.zeros(len(plan.used_bins_hz), np.float32)
    weights[plan.bins] = plan.bin_energy * tilt(plan)[:, 0] ** 2
    return weights


@kernel("f4[3], f8, f4[2], f4[1], f4[3], f4[2], f4[2]")
def _subtract_in_bins(
    whole: np.ndarray,
    scale: float,
    levels: np.ndarray,
    bin_weights: np.ndarray,
    terms: np.ndarray,
    driven: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Replace the spectrum of the `terms` by what they leave of the `whole`, which has `scale` / `levels`.

    Fills `driven` (bin, source) with the terms' energy, and adds the whole's and the rest's to `energies`.
    """
    for k in range(len(whole)):
        weight = bin_weights[k]
        for s in range(whole.shape[2]):
            gain, a, b = np.float32(scale) / levels[k, s], whole[k, 0, s], whole[k, 1, s]
            real, imag = gain * terms[k, 0, s], gain * terms[k, 1, s]
            driven[k, s] = weight * (real * real + imag * imag)
            energies[0, s] += weight * (a * a + b * b)
            energies[1, s] += weight * ((a - real) * (a - real) + (b - imag) * (b - imag))
        for part in range(whole.shape[1]):
            for s in range(whole.shape[2]):
                terms[k, part, s] = whole[k, part, s] - np.float32(scale) * terms[k, part, s] / levels[k, s]

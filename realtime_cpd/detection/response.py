"""The response at one harmonic: its map, pooled over trains, and what is reported of it."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.detection.line_test import LineEvidence, LineTest
from realtime_cpd.detection.noise import mixed
from realtime_cpd.detection.parameters import LEARN_P_VALUE, MAP_MEMORY_S, OTHER_MAP_WEIGHT
from realtime_cpd.jit import kernel
from realtime_cpd.results import HarmonicResponse
from realtime_cpd.spectral.real_map import fill_real_map
from realtime_cpd.spectral.whitening import SourceBasis

_MAX_MAPS = 24


@dataclass(frozen=True, eq=False)
class LearntMap:
    """The mean complex amplitude at every channel, over `lit_s` seconds of earlier trains."""

    pattern: np.ndarray
    lit_s: float
    n_trains: int
    good: np.ndarray


@dataclass(eq=False, slots=True)
class ResponseFit:
    """The estimated response at one harmonic in one span, with the test and evidence that it rests on.

    `pattern` (component,) is its complex amplitude in the noise model's components, and has the noise
    `variance`. It also draws on the earlier trains, and counts as `lit_s` seconds of this one.
    """

    test: LineTest
    evidence: LineEvidence
    basis: SourceBasis
    pattern: np.ndarray
    variance: np.ndarray
    lit_s: float

    def at_sensors(self, values: np.ndarray) -> np.ndarray:
        """The complex amplitudes (channel,) at the sensors that `values` (component,) stand for."""
        return mixed(_sensor_patterns(self.test, self.basis), values[:, None])[:, 0]


class ResponseMaps:
    """The maps of the person's responses so far, by stimulus frequency and harmonic."""

    def __init__(self) -> None:
        self._maps: dict[tuple[float, int], LearntMap] = {}

    def get(self, stim_hz: float, harmonic: int, basis: SourceBasis) -> LearntMap | None:
        """The map learnt at this frequency and harmonic.

        It is None if there is none, or if a channel that is good in `basis` was not good then.
        """
        known = self._maps.get((stim_hz, harmonic))
        return known if known and not (basis.good & ~known.good).any() else None

    def expected(self, stim_hz: float, harmonic: int, basis: SourceBasis) -> list[tuple[float, np.ndarray]]:
        """The maps that a `LineTest` should expect, as pairs of a weight and an array (map, source).

        They are the lead fields of the stimulated cortex, and the earlier responses at all frequencies.
        """
        expected = [(1.0, basis.expected_maps)] if len(basis.expected_maps) else []
        for key, known in self._maps.items():
            pattern = _in_sources(known, basis)
            if key == (stim_hz, harmonic):
                expected.append((known.n_trains, pattern[None]))
            else:
                expected.append((OTHER_MAP_WEIGHT * known.n_trains, np.array((pattern.real, pattern.imag))))
        return expected

    def learn(self, stim_hz: float, harmonic: int, fit: ResponseFit) -> None:
        known = self.get(stim_hz, harmonic, fit.basis)
        self._maps.pop((stim_hz, harmonic), None)
        self._maps[stim_hz, harmonic] = LearntMap(
            fit.at_sensors(fit.pattern),
            min(fit.lit_s, MAP_MEMORY_S),
            known.n_trains + 1 if known else 1,
            fit.basis.good,
        )
        if len(self._maps) > _MAX_MAPS:
            del self._maps[next(iter(self._maps))]


def fit_response(
    test: LineTest, evidence: LineEvidence, block_s: float, basis: SourceBasis, known: LearntMap | None
) -> ResponseFit:
    """The `ResponseFit` of a tested span: its mean complex amplitude, pooled with the `known` map if any.

    The mean is drawn toward that earlier map as far as the two differ by no more than noise.
    """
    mean, n_blocks = evidence.mean, int(np.count_nonzero(evidence.clean))
    variance, lit_s = evidence.noise_scale * test.noise.mean_variance(n_blocks), n_blocks * block_s
    if known is None:
        return ResponseFit(test, evidence, basis, mean, variance, lit_s)
    earlier = _in_components(known, test, basis)
    both = np.array((earlier, mean))
    (energy, overlap), (_, own_energy) = (both.conj() / variance).dot(both.T).tolist()
    energy = energy.real + 1e-30
    scale = overlap / max(energy / 2, energy - len(mean) * lit_s / known.lit_s)
    earlier_share = abs(scale) ** 2 * lit_s / known.lit_s  # its noise variance over this span's
    distance = own_energy.real - 2 * (scale.conjugate() * overlap).real + abs(scale) ** 2 * energy
    misfit = max(0.0, distance) / (1 + earlier_share)
    # James and Stein's shrinkage, with room for the misfit's own scatter.
    changed = max(0.0, 1 - (len(mean) + 2 * math.sqrt(len(mean))) / (misfit + 1e-30))
    own = changed + (1 - changed) * earlier_share / (1 + earlier_share)
    remaining = own**2 + (1 - own) ** 2 * earlier_share
    pattern = np.dot(((1 - own) * scale, own), both)
    return ResponseFit(test, evidence, basis, pattern, remaining * variance, lit_s / max(remaining, 1e-6))


@lru_cache(maxsize=2 * _MAX_MAPS)
def _in_sources(known: LearntMap, basis: SourceBasis) -> np.ndarray:
    """The learnt map as complex amplitudes (source,) in the sources of `basis`."""
    return basis.to_sources(known.pattern)


@lru_cache(maxsize=8)
def _in_components(known: LearntMap, test: LineTest, basis: SourceBasis) -> np.ndarray:
    """The learnt map as complex amplitudes (component,) in the components of the test's noise model."""
    return _in_sources(known, basis) @ test.noise.filters


@lru_cache(maxsize=8)
def _sensor_patterns(test: LineTest, basis: SourceBasis) -> np.ndarray:
    """The maps (component, channel) of the noise model's components at the sensors."""
    return test.noise.patterns @ basis.mixing.T


def describe_response(
    fit: ResponseFit,
    harmonic: int,
    freq_hz: float,
    onset_s: float,
    filter_gain: Callable[[float], complex],
    scale: complex = 1.0,
) -> HarmonicResponse:
    """The `HarmonicResponse` that reports a fit: amplitude, maps, phase from the onset, SNR and p-value.

    `scale` is the response now, as a multiple of the fit. `filter_gain` gives the preprocessing's complex
    gain at a frequency, which is divided out.
    """
    evidence, basis, patterns = fit.evidence, fit.basis, _sensor_patterns(fit.test, fit.basis)
    factor = scale * cmath.exp(2j * math.pi * freq_hz * onset_s) / filter_gain(freq_hz)
    amplitude, maps, phases, is_clear = {}, {}, [], evidence.p_value < LEARN_P_VALUE
    for kind, own in basis.channels.items():
        good, parts = basis.good[own], np.zeros((3, own.stop - own.start))
        maps[kind] = np.empty(len(good))
        amplitude[kind], phase = _fill_map(
            maps[kind], fit.pattern, fit.variance, is_clear, abs(factor), patterns, own.start, good, parts
        )
        phases.append(cmath.phase(cmath.rect(1, phase) * factor))
    offsets_hz, excess = fit.test.excess_around(evidence)
    return HarmonicResponse(
        harmonic=harmonic,
        freq_hz=freq_hz,
        p_value=evidence.p_value,
        amplitude=amplitude,
        snr_db=10 * math.log10(evidence.snr),
        phase=phases[0],
        maps=maps,
        offsets_hz=offsets_hz,
        excess_db=10 * np.log10(excess + 1e-3),
    )


@kernel("f8[1], c16[1], f8[1], b1, f8, f8[2], i8, b1[1], f8[2]")
def _fill_map(
    values: np.ndarray,
    pattern: np.ndarray,
    variance: np.ndarray,
    is_clear: bool,
    gain: float,
    at_sensors: np.ndarray,
    first: int,
    good: np.ndarray,
    parts: np.ndarray,
) -> tuple[float, float]:
    """Fill `values` with one sensor type's real map, and return its RMS amplitude and phase in radians.

    The type's channels are those from `first` on in `at_sensors` (component, channel). The RMS is over the
    `good` ones, less the noise, and `gain` scales both it and the map. `parts` (3, channel) is scratch, and
    must hold zeros beforehand.
    """
    # One phase for all sensors, unless the data insist on more: half the noise lies in the other phase.
    cross = difference = energy = 0.0
    for d in range(len(pattern)):
        a, b = pattern[d].real, pattern[d].imag
        cross, difference = cross + 2 * a * b / variance[d], difference + (a * a - b * b) / variance[d]
        energy += (a * a + b * b) / variance[d]
    phase, in_quadrature = 0.5 * math.atan2(cross, difference), (energy - math.hypot(cross, difference)) / 2
    least_seen = len(pattern) / 2 + math.sqrt(2 * len(pattern))
    kept = 1 - least_seen / in_quadrature if in_quadrature > least_seen else 0.0

    noise, turn = 0.0, complex(math.cos(phase), -math.sin(phase))
    for d in range(len(pattern)):
        turned, row = pattern[d] * turn, at_sensors[d, first:]
        # A strong rhythm can drown the power less its noise. The directions that show it clearly set a floor.
        ratio = turned.real * turned.real / variance[d] if is_clear else 0.0
        real, imag, clear = turned.real, kept * turned.imag, turned.real * ratio * ratio / (ratio * ratio + 4)
        for c in range(len(values)):
            parts[0, c] += real * row[c]
            parts[1, c] += imag * row[c]
            parts[2, c] += clear * row[c]
            noise += variance[d] * row[c] * row[c]
    phase += fill_real_map(values, parts[0], parts[1], good)
    power, least, shown, n_good = -(1 + kept * kept) / 2 * noise, 0.0, 1e-300, 0
    for c in range(len(values)):
        if good[c]:
            power += parts[0, c] * parts[0, c] + parts[1, c] * parts[1, c]
            least, shown, n_good = (
                least + parts[2, c] * parts[2, c],
                shown + values[c] * values[c],
                n_good + 1,
            )
    for c in range(len(values)):
        values[c] *= gain * math.sqrt(max(least, power) / shown)
    return gain * math.sqrt(max(least, power) / n_good), phase

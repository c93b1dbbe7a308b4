"""The test for a line of steady phase at one harmonic, in all sources at once. See docs/verdict.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special.cython_special import fdtrc, gammaincc

from realtime_cpd.detection.autoregression import N_LAGS
from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.noise import NoiseModel, mixed, time_last
from realtime_cpd.detection.parameters import (
    BURSTINESS_S,
    LEAST_BLOCKS,
    LEAST_CLEAN_SHARE,
    NARROWEST_HZ,
    NEW_RHYTHM_WIDTH_HZ,
    PRIOR_SNR,
    PURITY_WEIGHT,
    SMALLEST_P,
    WAVERING,
)
from realtime_cpd.detection.span_sums import line_and_neighbours, quadratic_forms, whitened_innovations


@dataclass(eq=False, slots=True)
class LineEvidence:
    """Of one span. `white` (direction, time) are its innovations, zero where they are not `clean`, scaled so
    that their sum, the line, has unit variance in noise. `power` is the line's, summed over the directions,
    and `statistic` the same weighted by what is expected, over its mean in noise. `in_phase` (time,) are the
    innovations along the line, with a variance of one half in noise. `mean` (direction,) is the signals' own.
    """

    p_value: float
    power: float
    statistic: float
    freedom: float
    white: np.ndarray
    in_phase: np.ndarray
    mean: np.ndarray
    clean: np.ndarray
    times_s: np.ndarray
    noise_scale: float

    @property
    def snr(self) -> float:
        """Behind the matched filter. The noise that its other directions pick up is taken off."""
        return max(self.statistic, self.power - len(self.white) + 1, 0.1)


@dataclass(frozen=True, eq=False)
class Residue:
    """What the subtraction of a standing line may have left.

    Along its `pattern` (source,), that is the fit's `noise` for each sample and a steady `error`, both as
    variances relative to the line. In every direction, the error of its map raises the noise by `inflation`.
    """

    pattern: np.ndarray
    noise: float
    error: float
    inflation: float


class LineTest:
    """Hotelling's test of the innovations' mean, weighted toward the maps that are expected.

    `expected` are (weight, rows) pairs, with maps over the sources as rows, from data that is not tested.
    """

    def __init__(
        self,
        noise: NoiseModel,
        may_be_narrow: bool,
        expected: Sequence[tuple[float, np.ndarray]] = (),
        residue: Residue | None = None,
    ) -> None:
        self.noise, self._residue = noise, residue
        self._inflation = noise.inflation * (residue.inflation if residue else 1.0)
        self._width_hz = NEW_RHYTHM_WIDTH_HZ[not may_be_narrow]
        self._narrowest_hz = NARROWEST_HZ[not may_be_narrow]
        self._wavering = WAVERING[not may_be_narrow]
        self._standing_map = (residue.pattern @ noise.filters if residue else 0) * noise.gain
        # Hermitian matrices are packed as the sum of their two parts, so that real products will do.
        packed = _weights(noise, expected)
        square = ((packed + packed.T).dot(packed) + (packed - packed.T).dot(packed.T)) / 2
        # The statistic's cumulants in noise.
        self._cumulants = [float(packed.trace()), float(square.trace()), float(np.vdot(packed, square))]
        self._weights = packed / self._cumulants[0]
        self._shape = self._cumulants[1] ** 3 / self._cumulants[2] ** 2

    def __call__(
        self, band: Narrowband, starts_s: Sequence[float], stop_s: float
    ) -> list[LineEvidence | None]:
        """For spans with one end. None where too little of a span is clean."""
        rows = band.rows(min(starts_s), stop_s)
        rows = slice(max(0, rows.start - N_LAGS), rows.stop)
        clean, times_s = band.clean[rows], band.times_s[rows][N_LAGS:]
        clean = clean[:-2] & clean[1:-1] & clean[2:]
        signals = mixed(self.noise.filters, time_last(band.values[rows]))
        firsts = times_s.searchsorted(starts_s).tolist()
        tested = {n: self._test(signals, clean[n:], times_s[n:], band.block_s) for n in set(firsts)}
        return [tested[first] for first in firsts]

    def statistic_at(self, evidence: LineEvidence, offsets_hz: np.ndarray) -> np.ndarray:
        """The weighted power at frequencies beside the line, over its mean in noise."""
        waves = np.exp(-2j * np.pi * np.outer(evidence.times_s, offsets_hz))
        return quadratic_forms(self._weights, evidence.white @ waves)

    def excess_around(self, evidence: LineEvidence) -> tuple[np.ndarray, np.ndarray]:
        """Offsets in Hz over a few bins to either side, and the same statistic there."""
        cycles, waves = _fine_waves(len(evidence.clean))
        block_s = evidence.times_s.item(1) - evidence.times_s.item(0)
        lines = evidence.white.view(float).dot(waves).view(complex)
        return cycles / block_s, quadratic_forms(self._weights, lines)

    def tail(self, statistic: float, freedom: float) -> float:
        """The chance of such a statistic in noise, by three cumulants (Buckley and Eagleson 1988)."""
        mean, variance, third = self._cumulants
        ratio = max(0.0, 1 + (statistic - 1) * mean * third / variance**2)
        return max(fdtrc(2 * self._shape, freedom, ratio), SMALLEST_P)

    def _test(
        self, signals: np.ndarray, clean: np.ndarray, times_s: np.ndarray, block_s: float
    ) -> LineEvidence | None:
        """Of the end of `signals` (direction, time)."""
        n_blocks, n_directions, span_s = clean.tobytes().count(1), len(signals), len(clean) * block_s
        if n_blocks < max(LEAST_BLOCKS, LEAST_CLEAN_SHARE * len(clean)):
            return None
        # The span's own scatter sets the noise level, so that a tense jaw or a drowsy spell is no evidence.
        n_prior, unbiased, left = n_directions + 2, n_blocks / (n_blocks - 1), self._standing_map
        n_pooled = n_blocks + n_prior
        if residue := self._residue:
            left = left * math.sqrt(2 * n_pooled * (residue.noise + n_blocks * residue.error) / unbiased)
        inflation = self._inflation * (1 + n_directions * n_blocks / (2 * n_pooled**2))
        scale = math.sqrt(n_pooled / (unbiased * inflation * n_blocks))
        white, level = whitened_innovations(signals, self.noise.taps, clean, n_prior / unbiased, left, scale)
        waves = _neighbour_waves(len(clean))
        line, along = np.empty(n_directions, complex), np.empty(len(clean), complex)
        power, near = line_and_neighbours(white, clean, waves, line, along)
        in_phase, near = along.real * math.sqrt(n_blocks / (power + 1e-30)), near / (power + 1e-30)
        # The noise level is uncertain: it is estimated, and alpha waxes and wanes.
        estimated = (1 / n_pooled + 1 / self.noise.freedom) / max(2, self._shape)
        freedom = 1 / (estimated + BURSTINESS_S * self.noise.rhythm_share / (2 * span_s))
        statistic = quadratic_forms(self._weights, line[:, None]).item()

        # A rhythm that the model has not seen yet also fills the neighbouring bins, and a response does not.
        p_value = self.tail(statistic, freedom)
        if near > self._wavering:
            line_like = _line_like(self._width_hz, span_s)
            discounted = self.tail(statistic / (1 + line_like * (near / self._wavering - 1)), freedom)
            p_value = max(
                p_value, min(discounted, _purity_p_value((power - n_directions + 1) / near / line_like))
            )

        # The model takes a response that comes and goes unannounced for a rhythm, but none is this pure.
        # So the line is also set against its neighbouring bins alone, allowing for the narrowest rhythm.
        own_power, near = line_and_neighbours(signals, clean, waves, line, along)
        if self._residue is None:
            purity = own_power * own_power / (near + 1e-100)
            pure = _purity_p_value(purity / _line_like(self._narrowest_hz, span_s))
            if pure < PURITY_WEIGHT * p_value:
                pure = max(pure, fdtrc(2.0 * n_directions, 2.0 * len(waves), purity / n_directions))
                p_value = min(p_value, pure / PURITY_WEIGHT)
        mean = line / n_blocks
        return LineEvidence(
            max(SMALLEST_P, p_value), power, statistic, freedom, white, in_phase, mean, clean, times_s, level
        )


def _weights(noise: NoiseModel, expected: Sequence[tuple[float, np.ndarray]]) -> np.ndarray:
    """Of the likelihood ratio for a Gaussian response: any map at all, or one of those `expected`. Packed."""
    size, total = len(noise.gain), 1 + sum(weight for weight, _ in expected)
    diagonal = 1 + PRIOR_SNR / total / size
    if not expected:
        return np.eye(size) * (1 - 1 / diagonal)
    seen = mixed(noise.filters, time_last(np.concatenate([maps for _, maps in expected])))
    seen *= noise.gain[:, None]
    # The maps of one pair share its weight by their energies.
    energies, scales = np.add.reduce((seen.conj() * seen).real).tolist(), list[float]()
    for weight, maps in expected:
        energy = sum(energies[len(scales) : len(scales) + len(maps)]) + 1e-100
        scales += [math.sqrt(weight / energy)] * len(maps)
    # Its eigenvalues lie between 1 and 1 + PRIOR_SNR, so single precision will do.
    covariance = blas.cherk(PRIOR_SNR / total, seen * scales, diagonal, np.eye(size, dtype=np.complex64))
    upper = lapack.cpotri(lapack.cpotrf(covariance, overwrite_a=1)[0], overwrite_c=1)[0].astype(complex)
    # The weights are the identity less that inverse, of which LAPACK gives one triangle.
    packed = (upper.imag - upper.real).T - upper.real - upper.imag
    packed.flat[:: size + 1] = 1 - upper.real.diagonal()
    return packed


def _purity_p_value(ratio: float) -> float:
    """Thomson's F-test: the chance that a bin has this many times the mean power of its four neighbours."""
    return (1 + max(0.0, float(ratio)) / 4) ** -4


def fisher(p_values: Sequence[float]) -> float:
    """Fisher's combination of independent p-values."""
    return max(gammaincc(len(p_values), -sum(map(math.log, p_values))), SMALLEST_P)


def harmonic_mean(p_values: Sequence[float], weights: Sequence[float]) -> float:
    """The weighted harmonic mean, which combines dependent p-values (Wilson 2019)."""
    return sum(weights) / sum(weight / p_value for weight, p_value in zip(weights, p_values, strict=True))


@lru_cache(maxsize=512)
def _neighbour_waves(n_blocks: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer((-2, -1, 1, 2), np.arange(n_blocks) / n_blocks))


@lru_cache(maxsize=256)
def _fine_waves(n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Cycles a block, and their waves as a real matrix, for values with both parts in turn."""
    cycles = np.linspace(-6, 6, 25) / max(n_blocks, 20)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(n_blocks), cycles))
    return cycles, np.stack((waves, 1j * waves), axis=1).view(float).reshape(2 * n_blocks, -1)


@lru_cache(maxsize=1024)
def _line_like(width_hz: float, span_s: float) -> float:
    """How far a free rhythm of this width rises above its two nearest bins, on average, in such a span."""
    poles = np.pi * (width_hz * span_s + 2j * np.arange(3))
    expected = (1 / poles - (1 - np.exp(-poles)) / poles**2).real
    return float(expected[0] / expected[1:].mean())

"""The test for a line of steady phase at one harmonic, in all sources: steps 4 to 6 of docs/verdict.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import fdtrc

from realtime_cpd.detection.autoregression import N_LAGS
from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.noise import NoiseModel, mixed, time_last
from realtime_cpd.detection.parameters import (
    LEAST_BLOCKS,
    LEAST_CLEAN_SHARE,
    NARROWEST_HZ,
    NEW_RHYTHM_WIDTH_HZ,
    PRIOR_SNR,
    SIDEBAND_LIMIT,
    SMALLEST_P,
    SNR_MARGIN,
    SPECTRUM_TEST_SHARE,
)
from realtime_cpd.detection.span_sums import line_and_neighbours, whitened_innovations

# Maps that a response is expected to resemble: pairs of a weight and an array (map, source).
ExpectedMaps = Sequence[tuple[float, np.ndarray]]


@dataclass(eq=False, slots=True)
class LineEvidence:
    """The result of the line test on one span.

    Attributes
    ----------
    p_value
        The chance of such a line in noise.
    power
        The whitened line's power, summed over the components. Noise gives one for each.
    statistic
        That power weighted toward the expected maps, over its mean in noise.
    degrees_of_freedom
        The degrees of freedom of the noise level by which the statistic is divided.
    white
        (component, time): the whitened innovations, zero where not `clean`. Their sum over time is the line.
    in_phase
        (time,): the innovations along the line's map and phase, with a variance of one half in noise.
    mean
        (component,): the mean of the components themselves, which is the response's complex amplitude.
    clean, times_s
        (time,): which samples are free of artefacts, and when they lie.
    noise_scale
        The span's noise variance over the model's.
    """

    p_value: float
    power: float
    statistic: float
    degrees_of_freedom: float
    white: np.ndarray
    in_phase: np.ndarray
    mean: np.ndarray
    clean: np.ndarray
    times_s: np.ndarray
    noise_scale: float

    @property
    def snr(self) -> float:
        """The line's power over the noise's behind the best spatial filter, as a ratio of at least 0.1.

        That is its power in all components, less the noise of all but one. Unless this clearly passes that
        noise's scatter, the test's own statistic is taken, or chance would make a tag without a response seem
        stronger than one with a weak response.
        """
        n_others = len(self.white) - 1
        excess = self.power - n_others
        return max(self.statistic, excess if excess > SNR_MARGIN * math.sqrt(n_others) else 0.0, 0.1)


@dataclass(frozen=True, eq=False)
class SubtractionError:
    """What the subtraction of a standing line may have left.

    Along the line's `pattern` (source,), that is the variance `noise` of each sample and a steady `error`,
    both relative to the line's power. The error of the pattern itself multiplies all noise by `inflation`.
    """

    pattern: np.ndarray
    noise: float
    error: float
    inflation: float


class LineTest:
    """Hotelling's test of the innovations' mean, weighted toward the `expected` maps.

    These must come from other data than are tested. `may_be_narrow` says that alpha may lie at the frequency.
    """

    def __init__(
        self,
        noise: NoiseModel,
        may_be_narrow: bool,
        expected: ExpectedMaps = (),
        subtracted: SubtractionError | None = None,
    ) -> None:
        self.noise, self._may_be_narrow, self._subtracted = noise, may_be_narrow, subtracted
        self._standing_map = (subtracted.pattern @ noise.filters if subtracted else 0) * noise.gain
        weights = _weights(noise, expected)
        square = weights @ weights
        mean, variance, third = weights.trace().real, square.trace().real, np.vdot(weights, square).real
        self._weights = weights / mean
        # The statistic is matched to a shifted gamma distribution by three cumulants (Buckley and Eagleson
        # 1988).
        self._shape, self._slope = float(variance**3 / third**2), float(mean * third / variance**2)

    def __call__(
        self, band: Narrowband, starts_s: Sequence[float], stop_s: float
    ) -> list[LineEvidence | None]:
        """The evidence for a line in each span from one of `starts_s` to `stop_s`, in their order.

        An entry is None where too little of its span is clean.
        """
        rows = band.rows(min(starts_s), stop_s)
        rows = slice(max(0, rows.start - N_LAGS), rows.stop)
        clean, times_s = band.clean[rows], band.times_s[rows][N_LAGS:]
        clean = clean[:-2] & clean[1:-1] & clean[2:]
        signals = mixed(self.noise.filters, time_last(band.values[rows]))
        firsts = times_s.searchsorted(starts_s).tolist()
        tested = {n: self._test(signals, clean[n:], times_s[n:], band.block_s) for n in set(firsts)}
        return [tested[first] for first in firsts]

    def statistic_at(self, evidence: LineEvidence, offsets_hz: np.ndarray) -> np.ndarray:
        """The test statistic (offset,) of the evidence's span, at each of `offsets_hz` from the line."""
        return self._weighted_power(
            evidence.white @ np.exp(-2j * np.pi * np.outer(evidence.times_s, offsets_hz))
        )

    def excess_around(self, evidence: LineEvidence) -> tuple[np.ndarray, np.ndarray]:
        """Offsets in Hz over a few bins to either side, and the statistic there, for display."""
        cycles, waves = _fine_waves(len(evidence.clean))
        block_s = evidence.times_s.item(1) - evidence.times_s.item(0)
        return cycles / block_s, self._weighted_power(evidence.white.dot(waves))

    def tail(self, statistic: np.ndarray | float, degrees_of_freedom: float) -> np.ndarray:
        """The p-value of each statistic: the chance that noise alone gives one at least as large.

        `degrees_of_freedom` are those of the estimated noise level.
        """
        ratio = np.maximum(0.0, 1 + (statistic - 1) * self._slope)
        return np.maximum(fdtrc(2 * self._shape, degrees_of_freedom, ratio), SMALLEST_P)

    def _weighted_power(self, lines: np.ndarray) -> np.ndarray:
        """The statistic z* W z / tr W (frequency,) of each column z of `lines` (component, frequency)."""
        return np.add.reduce(lines.conj() * self._weights.dot(lines)).real

    def _test(
        self, signals: np.ndarray, clean: np.ndarray, times_s: np.ndarray, block_s: float
    ) -> LineEvidence | None:
        """The evidence for a line in the last `len(clean)` samples of `signals` (component, time).

        It is None if too few of them are clean.
        """
        n_blocks, n_components, span_s = int(np.count_nonzero(clean)), len(signals), len(clean) * block_s
        if n_blocks < max(LEAST_BLOCKS, LEAST_CLEAN_SHARE * len(clean)):
            return None
        white, noise_scale, n_pooled = self._whiten(signals, clean, n_blocks)
        waves = _neighbour_waves(len(clean))
        line, along = np.empty(n_components, complex), np.empty(len(clean), complex)
        power, beside = line_and_neighbours(white, clean, waves, line, along)
        in_phase, sidebands = along.real * math.sqrt(n_blocks / (power + 1e-30)), beside / (power + 1e-30)
        statistic = float(np.vdot(line, self._weights.dot(line)).real)
        degrees_of_freedom = max(2, self._shape) / (1 / n_pooled + 1 / self.noise.degrees_of_freedom)
        p_value = float(self.tail(statistic, degrees_of_freedom))

        # A rhythm that the model has not seen yet also fills the neighbouring bins, and a response does not.
        if (excess := sidebands / SIDEBAND_LIMIT[not self._may_be_narrow]) > 1:
            rise = _rise_of_rhythm(NEW_RHYTHM_WIDTH_HZ[not self._may_be_narrow], span_s)
            discounted = float(self.tail(statistic / (1 + rise * (excess - 1)), degrees_of_freedom))
            p_value = max(
                p_value, min(discounted, _thomson_p_value((power - n_components + 1) / sidebands / rise))
            )

        # The model takes a response that comes and goes unannounced for a rhythm, but no rhythm is so narrow.
        own_power, beside = line_and_neighbours(signals, clean, waves, line, along)
        ratio = own_power**2 / (beside + 1e-100)
        narrow_p = _thomson_p_value(ratio / _rise_of_rhythm(NARROWEST_HZ[not self._may_be_narrow], span_s))
        if self._subtracted is None and narrow_p < SPECTRUM_TEST_SHARE * p_value:
            # The line chose its own spatial filter, which raises the ratio in noise too.
            narrow_p = max(narrow_p, fdtrc(2.0 * n_components, 2.0 * len(waves), ratio / n_components))
            p_value = min(p_value, narrow_p / SPECTRUM_TEST_SHARE)
        p_value, mean = max(SMALLEST_P, p_value), line / n_blocks
        return LineEvidence(
            p_value, power, statistic, degrees_of_freedom, white, in_phase, mean, clean, times_s, noise_scale
        )

    def _whiten(self, signals: np.ndarray, clean: np.ndarray, n_blocks: int) -> tuple[np.ndarray, float, int]:
        """The whitened innovations (component, time), their noise level, and the pooled number of samples.

        The innovations are scaled so that their sum has unit variance in noise. The span's own scatter sets
        the noise level, so that a tense jaw or a drowsy spell is no evidence. That scatter is pooled with a
        multiple of the identity, and the last result is how many samples the pool is worth.
        """
        n_prior, unbiased, leftover = len(signals) + 2, n_blocks / (n_blocks - 1), self._standing_map
        n_pooled = n_blocks + n_prior
        inflation = self.noise.inflation * (1 + len(signals) * n_blocks / (2 * n_pooled**2))
        if error := self._subtracted:
            leftover = leftover * math.sqrt(2 * n_pooled * (error.noise + n_blocks * error.error) / unbiased)
            inflation *= error.inflation
        scale = math.sqrt(n_pooled / (unbiased * inflation * n_blocks))
        return *whitened_innovations(
            signals, self.noise.taps, clean, n_prior / unbiased, leftover, scale
        ), n_pooled


def _weights(noise: NoiseModel, expected: ExpectedMaps) -> np.ndarray:
    """The matrix I - (I + S)^-1 of the likelihood ratio for a Gaussian response with the covariance S.

    S has the trace `PRIOR_SNR`. The `expected` maps share it by their weights, and any map at all has weight
    one.
    """
    identity = np.eye(len(noise.gain))
    covariance = identity / len(identity) + 0j
    for weight, maps in expected:
        seen = maps.dot(noise.filters) * noise.gain
        covariance += weight / (np.vdot(seen, seen).real + 1e-100) * seen.T.dot(seen.conj())
    return identity - np.linalg.inv(identity + PRIOR_SNR / covariance.trace().real * covariance)


def _thomson_p_value(ratio: float) -> float:
    """Thomson's F-test: the chance that a bin has this many times the mean power of its four neighbours."""
    return (1 + max(0.0, float(ratio)) / 4) ** -4


@lru_cache(maxsize=512)
def _neighbour_waves(n_blocks: int) -> np.ndarray:
    """The Fourier waves (bin, time) of the two bins to either side of the line."""
    return np.exp(-2j * np.pi * np.outer((-2, -1, 1, 2), np.arange(n_blocks) / n_blocks))


@lru_cache(maxsize=256)
def _fine_waves(n_blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a sample, half a bin apart, and their Fourier waves (time, frequency)."""
    cycles = np.linspace(-6, 6, 25) / max(n_blocks, 20)
    return cycles, np.exp(-2j * np.pi * np.outer(np.arange(n_blocks), cycles))


@lru_cache(maxsize=1024)
def _rise_of_rhythm(width_hz: float, span_s: float) -> float:
    """The expected power of a free rhythm of this width at its centre, over that of the two next bins."""
    poles = np.pi * (width_hz * span_s + 2j * np.arange(3))
    expected = (1 / poles - (1 - np.exp(-poles)) / poles**2).real
    return float(expected[0] / expected[1:].mean())

"""Templates from few trials: Bayesian regression of whitened epochs on the stimulus.

All targets share impulse responses to the frames shown (reconvolution: Thielen et al., 2015) and to the
harmonics of the flicker. Each target adds a deviation of its own at its harmonics. The prior variance of each
part, and the spatial covariance of the response, maximise the marginal likelihood (MacKay, 1992). So the
data decide how much is shared, and a part that they do not support shrinks to nothing. With
several trials of each target, whatever else they repeat is added.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from realtime_cpd.decoding import regressors
from realtime_cpd.decoding.protocol import DecoderSetup
from realtime_cpd.decoding.regressors import LAGS, N_HARMONICS, Display

# The prior over an impulse response's lags starts as this Gaussian, in seconds, and adapts in bins.
_TYPICAL_LAG_S, _LAG_SPREAD_S = 0.19, 0.11
_LAGS_PER_BIN = 10
# Where the iteration starts: the power of a shared part and of a target's own, against a noise power of one.
_SHARED_POWER, _OWN_POWER = 3e-3, 1e-4
_N_ITERATIONS = 8
_SEARCH_SAMPLES = 400
_SEARCH_STEP_S, _SEARCH_STEPS = 0.001, 7
_SEARCH_POWERS = np.array([0.03, 0.3, 1.0, 3.0, 10.0, 100.0])
_N_BANDS = 12
_N_OWN = 2 * N_HARMONICS


@dataclass(frozen=True, eq=False)
class WhitenedTrials:
    """`weighted` (trial, time, channel) are whitened epochs, each times its noise precision in `weights`."""

    weighted: np.ndarray
    weights: np.ndarray
    labels: np.ndarray

    def subset(self, is_kept: np.ndarray) -> "WhitenedTrials":
        return WhitenedTrials(self.weighted[is_kept], self.weights[is_kept], self.labels[is_kept])

    def sums(self, n_targets: int) -> tuple[np.ndarray, np.ndarray]:
        """Over each target's trials: of `weighted` (target, time, channel), and of `weights` (target,)."""
        membership = np.equal.outer(np.arange(n_targets), self.labels).astype(float)
        return np.tensordot(membership, self.weighted, 1), membership @ self.weights


class Reconvolution:
    """Fits the display, the latencies and the priors to `trials`, whose samples lie at `times_s[n_lead:]`.

    Times count from the flicker's onset. Templates span all of `times_s`.
    """

    def __init__(self, setup: DecoderSetup, trials: WhitenedTrials, times_s: np.ndarray, n_lead: int) -> None:
        self._trials, self._n_lead, self._n_targets = trials, n_lead, len(setup.targets)
        earlier_s = times_s[0] + np.arange(-LAGS[-1], len(times_s)) / setup.sfreq
        self._lag_prior = np.exp(-(((LAGS / setup.sfreq - _TYPICAL_LAG_S) / _LAG_SPREAD_S) ** 2))
        self.display, self.latencies_s = self._choose_display(setup, earlier_s[n_lead:])
        frames = regressors.frame_regressors(setup, self.display, earlier_s, self.latencies_s)
        waves = regressors.harmonic_waves(setup, earlier_s, self.latencies_s)
        onset = np.broadcast_to(np.exp(-0.5 * (earlier_s * setup.sfreq) ** 2), waves[:, 0].shape)
        others = [waves[:, 0].imag, waves[:, 1].imag, waves[:, 2:].imag.sum(axis=1), onset]
        self._shared = np.concatenate([frames, np.stack(others, axis=1)], axis=1)
        self._own = np.concatenate([waves.real, waves.imag], axis=1)[..., LAGS[-1] :]
        self._fit_priors()

    def templates(self, trials: WhitenedTrials) -> np.ndarray:
        """Whitened (target, time, channel): the posterior mean given these trials."""
        coefficients, _ = self._posterior(*self._normal_equations(trials))
        coefficients = coefficients @ self._axes.T
        templates = np.array(
            [design @ coefficients[at] for design, at in map(self._design, range(self._n_targets))]
        )
        lit = templates[:, self._n_lead :]
        lit += _repeated_residuals(trials, lit, self._axes)
        return templates

    def _choose_display(self, setup: DecoderSetup, times_s: np.ndarray) -> tuple[Display, np.ndarray]:
        """The display and the latencies under which the frames alone have the highest marginal likelihood."""
        sums, weights = self._trials.sums(self._n_targets)
        sums, times_s = sums[:, :_SEARCH_SAMPLES], times_s[: _SEARCH_SAMPLES + LAGS[-1]]
        steps = np.arange(-_SEARCH_STEPS, _SEARCH_STEPS + 1)
        advanced = np.array([delayed(sums, -step * _SEARCH_STEP_S * setup.sfreq) for step in steps])
        patterns = regressors.scan_out_patterns(self._n_targets)
        pattern_steps = np.rint(patterns / _SEARCH_STEP_S).astype(int) + _SEARCH_STEPS
        log_prior = np.where(patterns.any(axis=1), -np.log(len(patterns)), 0)
        candidates = []
        for display in regressors.common_displays():
            frames = regressors.frame_regressors(setup, display, times_s, np.zeros(self._n_targets))
            frames -= frames[..., LAGS[-1] :].mean(axis=2, keepdims=True)
            designs = np.array([regressors.lagged_design(own) for own in frames])
            variances = np.outer(_SHARED_POWER / np.mean(frames**2, axis=(0, 2)), self._lag_prior)
            designs *= np.sqrt(variances.ravel() / self._lag_prior.sum())
            rows = (designs * np.sqrt(weights)[:, None, None]).reshape(-1, designs.shape[2])
            spectrum, basis = np.linalg.eigh(rows.T @ rows)
            products = designs.swapaxes(1, 2) @ advanced
            totals = sum(products[pattern_steps[:, key], key] for key in range(self._n_targets))
            evidence = _log_evidence(basis.T @ totals, spectrum) + log_prior
            candidates.append((evidence.max(), display, patterns[evidence.argmax()]))
        return max(candidates, key=lambda candidate: candidate[0])[1:]

    def _design(self, target: int) -> tuple[np.ndarray, np.ndarray]:
        """A target's design matrix (time, column), and where its columns stand among all coefficients."""
        shared = regressors.lagged_design(self._shared[target])
        own = shared.shape[1] + _N_OWN * target + np.arange(_N_OWN)
        return np.hstack([shared, self._own[target].T]), np.concatenate([np.arange(shared.shape[1]), own])

    def _normal_equations(self, trials: WhitenedTrials) -> tuple[np.ndarray, np.ndarray]:
        sums, weights = trials.sums(self._n_targets)
        size = len(self._variances)
        gram, products = np.zeros((size, size)), np.zeros((size, sums.shape[2]))
        for target in np.flatnonzero(weights).tolist():
            design, at = self._design(target)
            design = design[self._n_lead :]
            gram[np.ix_(at, at)] += weights[target] * (design.T @ design)
            products[at] += design.T @ sums[target]
        return gram, products

    def _posterior(self, gram: np.ndarray, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (column, spatial component), and the share of each that the data determine."""
        scales = np.sqrt(self._variances)[:, None]
        spectrum, basis = np.linalg.eigh(scales * gram * scales.T)
        snrs = np.outer(np.maximum(spectrum, 0), self._powers)
        projected = basis.T @ (scales * products) @ self._axes
        return scales * (basis @ (projected * self._powers / (1 + snrs))), basis**2 @ (snrs / (1 + snrs))

    def _fit_priors(self) -> None:
        """MacKay's fixed-point iteration, on a prior that is part x lag x spatial covariance."""
        n_shared, n_channels = self._shared.shape[1], self._trials.weighted.shape[2]
        powers = np.maximum(np.mean(self._shared**2, axis=(0, 2)), 1e-2)
        shared = np.outer(_SHARED_POWER / powers, self._lag_prior / self._lag_prior.sum()).ravel()
        self._variances = np.concatenate([shared, np.full(_N_OWN * self._n_targets, _OWN_POWER)])
        self._powers, self._axes = np.ones(n_channels), np.eye(n_channels)
        harmonics = np.arange(_N_OWN * self._n_targets) % N_HARMONICS
        parts = np.concatenate([np.repeat(np.arange(n_shared), len(LAGS)), n_shared + harmonics])
        lag_bins = np.concatenate(
            [1 + np.tile(np.arange(len(LAGS)) // _LAGS_PER_BIN, n_shared), 0 * harmonics]
        )
        gram, products = self._normal_equations(self._trials)
        for _ in range(_N_ITERATIONS):
            coefficients, determined = self._posterior(gram, products)
            for groups in (parts, lag_bins):
                squares = coefficients**2 @ (1 / self._powers) / self._variances
                # One more count on either side holds a variance of which the data say little.
                factors = (np.bincount(groups, squares) + 1) / (
                    np.bincount(groups, determined.sum(axis=1)) + 1
                )
                self._variances *= factors[groups]
            counts = determined.sum(axis=0) + 1
            scatter = (coefficients.T / self._variances) @ coefficients + np.diag(self._powers)
            self._powers, rotation = np.linalg.eigh(scatter / np.sqrt(np.outer(counts, counts)))
            self._axes = self._axes @ rotation


def _repeated_residuals(trials: WhitenedTrials, templates: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """What each target's trials have in common beyond its template (target, time, channel).

    That is the mean of their residuals, times a Wiener gain for each spatial axis and frequency band. The
    gain is zero unless the targets' means exceed what the scatter between a target's trials explains.
    """
    sums, weights = trials.sums(len(templates))
    n_seen, is_seen = np.count_nonzero(weights), weights > 0
    if (n_repeats := np.count_nonzero(trials.weights) - n_seen) < n_seen:
        return np.zeros(templates.shape)
    means = sums / np.maximum(weights, 1e-30)[:, None, None]
    scatter = trials.weighted - trials.weights[:, None, None] * means[trials.labels]
    residuals, scatter = (fft.dct(own @ axes, norm="ortho", axis=1) for own in (means - templates, scatter))
    between = np.tensordot(weights, residuals**2, 1) / n_seen
    within = np.tensordot(1 / np.maximum(trials.weights, 1e-30), scatter**2, 1) / n_repeats
    for band in np.array_split(np.arange(len(between)), min(_N_BANDS, len(between))):
        chance = 1 + 2 * np.sqrt(2 / len(band) * (1 / n_seen + 1 / n_repeats))  # two standard deviations
        noise, shown = within[band].mean(axis=0), between[band].mean(axis=0) + 1e-30
        residuals[:, band] *= np.maximum(0, 1 - chance * noise / shown)
    return fft.idct(residuals, norm="ortho", axis=1) @ axes.T * is_seen[:, None, None]


def _log_evidence(projected: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Log marginal likelihoods (pattern,) from (pattern, direction, channel), for any spatial powers."""
    _, axes = np.linalg.eigh(projected.swapaxes(1, 2) / (1 + spectrum) @ projected)
    snrs = np.outer(spectrum, _SEARCH_POWERS)
    fits = (projected @ axes).swapaxes(1, 2) ** 2 @ (_SEARCH_POWERS / (1 + snrs))
    return np.logaddexp.reduce((fits - np.log1p(snrs).sum(axis=0)) / 2, axis=2).sum(axis=1)


def delayed(signals: np.ndarray, n_samples: ArrayLike) -> np.ndarray:
    """`signals` (..., time, channel) later by a few samples or a fraction of one, with zeros shifted in."""
    size = signals.shape[-2]
    n_fft = fft.next_fast_len(size + 16, real=True)
    turns = np.exp(-2j * np.pi * np.multiply.outer(n_samples, fft.rfftfreq(n_fft)))[..., None]
    return fft.irfft(fft.rfft(signals, n_fft, axis=-2) * turns, n_fft, axis=-2)[..., :size, :]

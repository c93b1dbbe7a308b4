"""The default decoder: a likelihood ratio for each target, from a model that learns as the signal comes."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from realtime_cpd.bands import ANY_ALPHA_HZ
from realtime_cpd.decoding.background import BLOCK_S, RECENT_BLOCKS, VarBackground
from realtime_cpd.decoding.protocol import DecoderSetup, Epoch
from realtime_cpd.decoding.responses import FrequencyPosterior, ResponseModel
from realtime_cpd.decoding.whitening import VarWhitener

N_HARMONICS = 4
# An update waits until its samples have left the decision window, whose noise would else confirm itself.
_UPDATE_LAG = 4
_IDLE_PRIOR = 0.8
# Attention makes a response weaker or stronger than it is on average.
_SNR_SCALES = np.array([0.3, 1.0, 3.0])
_SNR_SCALE_LOG_PRIOR = np.log([0.3, 0.5, 0.2])
# Spontaneous rhythms, alpha most of all, resemble one line of a response but soon lose their phase.
_RHYTHM_PRIOR_ALPHA, _RHYTHM_PRIOR_OTHER, _RHYTHM_COHERENCE_S = 1.0, 0.02, 1.5
_NEIGHBOUR_BINS = np.array([-2, -1, 1, 2])
_NOISE_PRIOR_BINS = 20
_WARM_UP_S = 4.0
# What misleads a choice, such as a neighbouring key, lasts through a window. So beyond this length the
# evidence between targets grows with the root of time. Tuned on the LED recordings.
_INDEPENDENT_S = 1.0
_N_FFT = 8192


class _Window(NamedTuple):
    """Whitened Fourier `sums` (line, factor, channel), and log likelihood ratios (target, factor)."""

    sums: np.ndarray
    duration_s: float
    evidence: np.ndarray


class AdaptiveDecoder:
    """Needs no calibration and no labels. A line is one harmonic of one target."""

    gives_evidence = True

    def __init__(self, setup: DecoderSetup) -> None:
        freqs_hz, is_usable = setup.harmonics(N_HARMONICS)
        targets, harmonics = np.nonzero(is_usable)
        n_channels = len(setup.channels)
        self._sfreq = setup.sfreq
        self._line_freqs_hz = lines_hz = freqs_hz[is_usable]
        self._line_targets = targets
        self._lines_of_target = np.equal.outer(np.arange(len(freqs_hz)), targets).astype(float)
        is_alpha = (lines_hz > ANY_ALPHA_HZ[0]) & (lines_hz < ANY_ALPHA_HZ[1])
        self._rhythm_prior = np.where(is_alpha, _RHYTHM_PRIOR_ALPHA, _RHYTHM_PRIOR_OTHER) / len(freqs_hz)
        self._background = VarBackground(n_channels, setup.sfreq)
        self._responses = ResponseModel(lines_hz, harmonics + 1, n_channels)
        self._frequencies = FrequencyPosterior(freqs_hz[:, 0])
        self._pending_updates: deque[_Window] = deque()
        self._rotations = lru_cache(maxsize=12)(lambda whitener: whitener.rotations(lines_hz))

    def observe(self, samples: np.ndarray) -> None:
        for recent, block in self._background.blocks(samples):
            self._update(recent, block)

    def scores(self, epoch: Epoch) -> np.ndarray:
        background = self._background
        if background.is_empty:
            background = VarBackground(epoch.samples.shape[1], self._sfreq)
            background.update(epoch.samples, epoch.lead_in)
        evidence = self._evidence(background, epoch)
        # A young fit predicts away a line in its own window, so the fit from before ranks the targets.
        earlier = background.before(len(epoch.samples) / self._sfreq)
        return evidence if earlier is background else _reranked(evidence, self._evidence(earlier, epoch))

    def _evidence(self, background: VarBackground, epoch: Epoch) -> np.ndarray:
        window = self._analyse(background.whitener_for(epoch.samples), epoch.samples, epoch.lead_in)
        evidence = np.logaddexp.reduce(window.evidence + self._frequencies.log_posterior, axis=1)
        tempered = evidence * min(1.0, math.sqrt(_INDEPENDENT_S / window.duration_s))
        # The odds of any target against idle stay as they are.
        return tempered + np.logaddexp.reduce(evidence) - np.logaddexp.reduce(tempered)

    def _update(self, recent: np.ndarray, block: np.ndarray) -> None:
        size = RECENT_BLOCKS * len(block)
        if len(recent) > size:
            self._pending_updates.append(
                self._analyse(self._background.whitener_for(recent[-size:]), recent[-size:], recent[:-size])
            )
        if len(self._pending_updates) > _UPDATE_LAG:
            self._update_responses(self._pending_updates.popleft())
        self._background.update(block, recent[: -len(block)])
        # Fills the cache, so that no decision has to wait for it.
        self._rotations(self._background.whitener_for(block))

    def _update_responses(self, update: _Window) -> None:
        joint = update.evidence + self._frequencies.log_posterior
        odds = np.logaddexp.reduce(joint, axis=1) + np.log((1 / _IDLE_PRIOR - 1) / len(joint))
        probabilities = np.exp(odds - np.logaddexp.reduce(odds, initial=0))
        best_sums = update.sums[np.arange(len(update.sums)), joint.argmax(axis=1)[self._line_targets]]
        self._responses.update(best_sums, update.duration_s, probabilities[self._line_targets], BLOCK_S)
        self._frequencies.update(update.evidence, probabilities, 1 / RECENT_BLOCKS)

    def _analyse(self, whitener: VarWhitener, samples: np.ndarray, lead_in: np.ndarray) -> _Window:
        white, duration_s = whitener.whiten(samples, lead_in)
        freqs = np.outer(self._line_freqs_hz, self._frequencies.factors) / self._sfreq
        sums = _fourier_sums(white, freqs) @ self._rotations(whitener).swapaxes(1, 2)
        powers = np.abs(sums @ self._responses.components.conj()) ** 2
        snrs = duration_s * self._responses.snrs[..., None] * _SNR_SCALES
        # A channel that is left out shows no response, which is no evidence against one.
        observed_share = (whitener.gains > 0) @ np.abs(self._responses.components) ** 2
        lines = powers @ (snrs / (1 + snrs)) - observed_share[:, None] @ np.log1p(snrs)
        # A background of few seconds whitens badly, so its likelihood ratios are tempered.
        tempering = -math.expm1(-whitener.fitted_s / _WARM_UP_S)
        targets = tempering * _marginalise_snr(np.tensordot(self._lines_of_target, lines, 1))
        return _Window(
            sums, duration_s, targets - self._idle_evidence(tempering * _marginalise_snr(lines), duration_s)
        )

    def _idle_evidence(self, lines: np.ndarray, duration_s: float) -> float:
        """The log likelihood ratio of at most one spontaneous rhythm at a line, against background alone."""
        probabilities = self._rhythm_prior * math.exp(-duration_s / _RHYTHM_COHERENCE_S)
        joint = lines + self._frequencies.log_posterior[self._line_targets] + np.log(probabilities)[:, None]
        return float(np.logaddexp.reduce(joint.ravel(), initial=0) - math.log1p(probabilities.sum()))


def _reranked(evidence: np.ndarray, ranking: np.ndarray) -> np.ndarray:
    """The odds between targets of `ranking`, with a choice that is no surer against idle than by `evidence`.

    An earlier fit also takes a burst of alpha for a response, which must not select a key.
    """
    log_shares = ranking - np.logaddexp.reduce(ranking)
    log_odds = np.logaddexp.reduce(evidence) - math.log(len(evidence))
    log_gain = log_shares.max() - (evidence.max() - np.logaddexp.reduce(evidence))
    if log_gain > 1e-9:
        log_any = -np.logaddexp(0, -log_odds) - log_gain
        log_odds = log_any - math.log(-math.expm1(log_any))
    return log_shares + log_odds + math.log(len(evidence))


def _marginalise_snr(evidence: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(evidence + _SNR_SCALE_LOG_PRIOR, axis=-1)


def _fourier_sums(white: np.ndarray, cycles_per_sample: np.ndarray) -> np.ndarray:
    """Fourier sums (..., channel), scaled down where neighbouring bins exceed the predicted noise."""
    n_fft = _N_FFT * (1 + len(white) // 1024)
    spectrum = fft.rfft(white.T.astype(np.float32), n_fft).T

    def at(freqs: np.ndarray) -> np.ndarray:
        return spectrum[np.clip(np.rint(freqs * n_fft).astype(int), 0, len(spectrum) - 1)]

    nearby = np.abs(at(cycles_per_sample[..., None] + _NEIGHBOUR_BINS / len(white))) ** 2
    noise = (_NOISE_PRIOR_BINS + nearby.sum(axis=(-2, -1))) / (_NOISE_PRIOR_BINS + nearby[0, 0].size)
    return at(cycles_per_sample) / np.sqrt(np.maximum(noise, 1))[..., None]

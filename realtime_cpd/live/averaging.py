"""The paper's view: the average of all trains at one frequency, decomposed. Too slow for the hot path."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.bands import matching_frequency
from realtime_cpd.decomposition.factored.decompose import Decomposer
from realtime_cpd.detection.averages import average_p_values
from realtime_cpd.detection.harmonics import shortest_span_s, usable_harmonics
from realtime_cpd.detection.p_values import fisher
from realtime_cpd.detection.parameters import LATENCY_S
from realtime_cpd.detection.tags import other_lines_hz
from realtime_cpd.live.degeneracy import without_cancelling
from realtime_cpd.live.terms import describe
from realtime_cpd.live.tracking import Tracker, locked_harmonics
from realtime_cpd.preprocessing.epoching import LONGEST_TRAIN_S, TAIL_S, TrainEpoch
from realtime_cpd.preprocessing.grid import GRID_SFREQ, Window, highest_usable_hz, to_samples
from realtime_cpd.results import TrainAverage
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import SensorType, Signal, channels_by_type
from realtime_cpd.spectral.line_amplitude import above_noise, line_and_noise, without_sinusoids
from realtime_cpd.spectral.whitening import Whitener, plain_coefficients
from realtime_cpd.transforms.morlet_plan import morlet_plan, widened_band

_MAX_FREQUENCIES = 64
_LEAST_LENGTH_SHARE = 0.75


class _Sum:
    """Sums of samples and of their weights. Trains of unequal length are cut to the shortest."""

    def __init__(self) -> None:
        self.n_trains = 0
        self._samples: dict[SensorType, np.ndarray] = {}
        self._weights: dict[SensorType, np.ndarray] = {}
        self.n_samples = to_samples(LONGEST_TRAIN_S + TAIL_S)

    def add(self, window: Window) -> None:
        self.n_trains += 1
        n = self.n_samples = min(self.n_samples, len(window.weights))
        for kind, samples in window.samples.items():
            weights = window.weights[:n, None] * window.good[kind]
            for sums, term in ((self._samples, samples[:n] * weights), (self._weights, weights)):
                sums[kind] = sums[kind][:n] + term if kind in sums else term

    def mean(self) -> Window:
        """The weighted mean of the trains so far. A channel is good in it if it was good in any train."""
        n = self.n_samples
        weights = {kind: total[:n] for kind, total in self._weights.items()}
        samples = {kind: self._samples[kind][:n] / np.maximum(total, 1e-6) for kind, total in weights.items()}
        coverage = np.min([total.max(axis=1) for total in weights.values()], axis=0)
        return Window(
            samples, {kind: total.max(axis=0) > 0 for kind, total in weights.items()}, coverage.clip(0, 1)
        )


class TrainAverager:
    """Keeps a running average of the trains at each stimulus frequency, and decomposes it after each."""

    def __init__(self, signals: Sequence[Signal], settings: EngineSettings | None = None) -> None:
        self._settings = settings or EngineSettings()
        self._channels = channels_by_type(tuple(signals))
        self._max_hz = highest_usable_hz(min(signal.sfreq for signal in signals))
        self._sums: dict[float, _Sum] = {}

    def add(self, train: TrainEpoch) -> TrainAverage | None:
        """Add a train, and return the new average at its frequency, decomposed.

        A train that is mostly artefact, or was cut short, is left out and gives None.
        """
        train = replace(train, stim_hz=matching_frequency(train.stim_hz, self._sums))
        if train.others_hz:
            train = replace(train, window=_without_other_tags(train))
        total = self._sums.pop(train.stim_hz, None) or _Sum()
        self._sums[train.stim_hz] = total
        if len(self._sums) > _MAX_FREQUENCIES:
            del self._sums[next(iter(self._sums))]
        steady = train.window.weights[_steady_part(len(train.window.weights))]
        is_cut_short = (
            total.n_trains > 0 and len(train.window.weights) < _LEAST_LENGTH_SHARE * total.n_samples
        )
        if is_cut_short or steady.sum() < max(len(steady) / 2, to_samples(shortest_span_s(train.stim_hz))):
            return None
        if total.n_samples < _LEAST_LENGTH_SHARE * len(train.window.weights):
            # It was the earlier trains that were cut short.
            total = self._sums[train.stim_hz] = _Sum()
        total.add(train.window)
        return self._decompose(total.mean(), total.n_trains, train)

    def _decompose(self, mean: Window, n_trains: int, train: TrainEpoch) -> TrainAverage:
        """The components and amplitudes of `mean`, the average of `n_trains` trains ending with `train`."""
        settings, n_samples = self._settings, len(mean.weights)
        plan = morlet_plan(widened_band(settings.band_hz, [train.stim_hz], self._max_hz), n_samples, settings)
        whitener = Whitener(self._channels, n_samples, self._max_hz, settings.modality)
        whitener.learn(mean, 0, [train.true_hz])
        sources = whitener.sources(mean, plan)
        source = (
            whitener.coefficients(sources, plan) if settings.condition else plain_coefficients(mean, plan)
        )
        fit = without_cancelling(Decomposer().decompose(source.tensors, plan))

        steady = _steady_part(n_samples)
        harmonics = usable_harmonics(train.stim_hz, train.mains, self._max_hz)
        p_values = average_p_values(
            sources.samples[steady], mean.weights[steady], train.true_hz, harmonics, train.alpha_hz
        )
        is_locked = p_values and fisher(list(p_values.values())) < settings.false_alarm_rate
        locked = locked_harmonics(p_values, train.true_hz) if is_locked else []
        terms = describe(fit, source, mean.good)
        mean_bins = _line_and_noise(mean, train.true_hz)[1]
        train_bins_hz, train_bins = _line_and_noise(train.window, train.true_hz)
        kind, samples = next(iter(mean.samples.items()))
        strongest = int(np.nanargmax(np.hypot(*mean_bins[kind][:, 0])))
        return TrainAverage(
            stim_hz=train.stim_hz,
            n_trains=n_trains,
            onset_s=train.onset_s,
            amplitude=_above_noise(mean_bins),
            train_amplitude=_above_noise(train_bins),
            reliability=fit.reliability,
            residual={kind: tensor.residual for kind, tensor in fit.tensors.items()},
            components=Tracker().components(0, terms, locked, train.stim_hz, train.alpha_hz),
            freqs_hz=plan.freqs_hz,
            times_s=plan.times_s - plan.times_s[0],
            waveform_channel=self._channels[kind][strongest].name,
            waveform=samples[:, strongest].copy(),
            waveform_times_s=np.arange(n_samples) / GRID_SFREQ,
            train_bins_hz=train_bins_hz,
            train_bins=train_bins,
        )


def _without_other_tags(train: TrainEpoch) -> Window:
    """The train's window, less the sinusoids fitted at the lines of the stimuli shown beside it."""
    window = train.window
    lit = _steady_part(len(window.weights))
    lines_hz = other_lines_hz(train.true_hz, train.others_hz, (lit.stop - lit.start) / GRID_SFREQ)
    samples = {
        kind: without_sinusoids(own, GRID_SFREQ, lines_hz, lit) for kind, own in window.samples.items()
    }
    return replace(window, samples=samples)


def _steady_part(n_samples: int) -> slice:
    """The rows of an epoch that hold the response: the train's own span, delayed by `LATENCY_S`."""
    return slice(to_samples(LATENCY_S), max(0, n_samples - to_samples(TAIL_S - LATENCY_S)))


def _line_and_noise(window: Window, freq_hz: float) -> tuple[np.ndarray, dict[SensorType, np.ndarray]]:
    """The frequencies (bin,) of a line and of its noise bins, and each sensor type's amplitudes there.

    The amplitudes are those of the steady part, laid out like `TrainAverage.train_bins`:
    (real and imaginary, bin, channel), with NaN at bad channels.
    """
    steady, bins = _steady_part(len(window.weights)), {}
    for kind, samples in window.samples.items():
        freqs_hz, amplitudes = line_and_noise(samples[steady], window.weights[steady], GRID_SFREQ, freq_hz)
        bins[kind] = np.where(window.good[kind], (amplitudes.real, amplitudes.imag), np.nan)
    return freqs_hz, bins


def _above_noise(bins: Mapping[SensorType, np.ndarray]) -> dict[SensorType, float]:
    """Each sensor type's line amplitude less the noise, as the RMS over its good channels."""
    return {kind: above_noise(real + 1j * imag) for kind, (real, imag) in bins.items()}

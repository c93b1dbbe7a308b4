"""From a recording's samples to its decomposed conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.decomposition.methods import block_terms, decompose
from realtime_cpd.decomposition.rank import RankScore, core_consistency, suggest_rank
from realtime_cpd.decomposition.result import CoupledCP
from realtime_cpd.errors import InputError
from realtime_cpd.live.settings import EngineSettings
from realtime_cpd.offline.alpha import resting_alpha_hz
from realtime_cpd.offline.averaging import Average, average_trains
from realtime_cpd.offline.band import band_for
from realtime_cpd.offline.components import describe_terms, steady_part
from realtime_cpd.offline.conditions import MIN_DURATION_S, plan_conditions, train_spans
from realtime_cpd.offline.doubts import doubts_about_average, doubts_about_fit
from realtime_cpd.offline.lines import line_amplitude
from realtime_cpd.offline.options import AnalysisOptions
from realtime_cpd.offline.results import Analysis, ConditionResult, SensorResult
from realtime_cpd.offline.views import View, view_for
from realtime_cpd.signals import Signal, Stimulus

# About 300 MB of complex numbers. A stretch that needs more is decomposed in parts.
MAX_TENSOR_ENTRIES = 20_000_000
MAX_AUTO_RANK = 4
# Background EEG is far from white, so some further term always explains a few percent.
MIN_AUTO_GAIN = 0.05


def analyze_signals(
    signals: Sequence[Signal],
    samples: Sequence[np.ndarray],
    times: Sequence[np.ndarray],
    stimuli: Sequence[Stimulus],
    settings: EngineSettings,
    options: AnalysisOptions,
) -> Analysis:
    """`samples` (time, channel) and `times` (seconds from the first sample) have an entry for each signal."""
    longest = max(times, key=lambda t: t[-1] - t[0] if len(t) else -1)
    end_s = float(longest[-1]) if len(longest) else 0.0
    trains = train_spans(stimuli, end_s)
    planned = plan_conditions(trains, longest, options) if end_s else []
    if not planned:
        raise InputError(
            f"less than {MIN_DURATION_S:g} s of the recording, which lasts {end_s:.1f} s, lies in the "
            "stretch to analyse: choose another start and stop"
        )
    alpha_hz = settings.alpha_hz or resting_alpha_hz(signals[0], samples[0], times[0], trains)
    n_channels = sum(len(signal.channels) for signal in signals)
    results, warnings = [], []
    for whole in planned:
        band = band_for(whole.stim_hz, min(signal.sfreq for signal in signals), settings)
        view = view_for(band, options)
        for condition in whole.pieces(max(4.0, MAX_TENSOR_ENTRIES / (view.n_rows * n_channels * band.sfreq))):
            average = average_trains(signals, samples, times, condition, band, options.reference)
            warnings += doubts_about_average(average, signals)
            if average.sensors:
                results.append(_analyze_average(average, view, options, alpha_hz))
                warnings += doubts_about_fit(results[-1])
    if not results:
        raise InputError("every channel is flat or missing in the stretch to analyse: check the recording")
    if stimuli and options.use_events and planned[0].stim_hz is None:
        warnings.append("No train lies in the stretch, so it was analysed without a stimulus.")
    return Analysis(tuple(results), alpha_hz, tuple(dict.fromkeys(warnings)))


def _analyze_average(
    average: Average, view: View, options: AnalysisOptions, alpha_hz: float | None
) -> ConditionResult:
    tensors = [view.tensor(sensor) for sensor in average.sensors.values()]
    small, scores = _decompose(tensors, options)
    result = replace(small, factors=tuple((view.expand(first), *rest) for first, *rest in small.factors))
    condition, band = average.condition, average.band
    measured_hz = condition.stim_hz if band.low_hz <= (condition.stim_hz or 0) <= band.high_hz else None
    sensors = {}
    for index, (kind, sensor) in enumerate(average.sensors.items()):
        steady, norm = sensor.samples[steady_part(average)], float(np.linalg.norm(tensors[index])) or 1.0
        sensors[kind] = SensorResult(
            channels=sensor.channels,
            n_trains=sensor.n_trains,
            rms=sensor.spread(np.sqrt(np.mean(sensor.samples**2, axis=0))),
            response=measured_hz and line_amplitude(steady, band.sfreq, measured_hz),
            residual=result.residuals[index],
            core_consistency=None
            if options.method == "btd"
            else core_consistency(tensors[index], small, index),
            components=describe_terms(result, index, norm, average, view, options, alpha_hz),
        )
    return ConditionResult(
        condition.stim_hz,
        condition.onsets_s,
        condition.duration_s,
        band.freqs_hz,
        average.times_s,
        sensors,
        result,
        scores,
    )


def _decompose(
    tensors: list[np.ndarray], options: AnalysisOptions
) -> tuple[CoupledCP, tuple[RankScore, ...]]:
    shared = options.shared_modes
    if 2 in shared and len({tensor.shape[2] for tensor in tensors}) > 1:
        raise InputError(
            "the sensor types have different channels, so they cannot share that mode: choose another"
        )
    if options.rank == "auto":
        suggestion = suggest_rank(tensors, MAX_AUTO_RANK, shared, MIN_AUTO_GAIN)
        return decompose(tensors, suggestion.rank, options.method, shared), suggestion.scores
    if options.method == "btd":
        mode = options.modes.index(options.rank_one_mode)
        return block_terms(tensors, options.rank, options.block_size, mode, shared), ()
    return decompose(tensors, options.rank, options.method, shared), ()

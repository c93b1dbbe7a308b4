"""From a recording's samples to its decomposed conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.bands import intrinsic_label, matching_frequency
from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.detection.conditions import judge_conditions
from realtime_cpd.errors import InputError
from realtime_cpd.offline.alpha import resting_alpha_hz
from realtime_cpd.offline.averaging import average_trains
from realtime_cpd.offline.conditions import MIN_DURATION_S, Condition, plan_conditions, train_intervals
from realtime_cpd.offline.driven import aligned_by_phase
from realtime_cpd.offline.epoching import band_for
from realtime_cpd.offline.fitting import AverageFitter
from realtime_cpd.offline.options import AnalysisOptions
from realtime_cpd.offline.results import Analysis, ConditionResult
from realtime_cpd.offline.tensors import transform_for
from realtime_cpd.offline.warnings import (
    average_warnings,
    fit_warnings,
    line_warnings,
    response_warnings,
    steady_lines_hz,
)
from realtime_cpd.results import TrialResult
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Signal, Stimulus

# About 300 MB of complex numbers. A stretch that needs more is decomposed in parts.
MAX_TENSOR_ENTRIES = 20_000_000
_LINE_IN_PEAK_HZ = 0.2


def analyze_signals(
    signals: Sequence[Signal],
    samples: Sequence[np.ndarray],
    times: Sequence[np.ndarray],
    stimuli: Sequence[Stimulus],
    settings: EngineSettings,
    options: AnalysisOptions,
    trials: Sequence[TrialResult] = (),
    frequencies: Sequence[FrequencyResult] = (),
) -> Analysis:
    """`samples` (time, channel) and `times` (seconds from the first sample) have an entry for each signal.

    `trials` and `frequencies` are the engine's verdicts. A condition without one is decomposed blindly.
    """
    longest = max(times, key=lambda t: t[-1] - t[0] if len(t) else -1)
    end_s = float(longest[-1]) if len(longest) else 0.0
    trains = train_intervals(stimuli, end_s)
    planned = plan_conditions(trains, longest, options) if end_s else []
    if not planned:
        raise InputError(
            f"less than {MIN_DURATION_S:g} s of the recording, which lasts {end_s:.1f} s, lies in the "
            "stretch to analyse: choose another start and stop, or a longer recording"
        )
    alpha_hz = settings.alpha_hz or resting_alpha_hz(signals[0], samples[0], times[0], trains)
    n_channels = sum(len(signal.channels) for signal in signals)
    results, warnings = [], []
    true_hz = {result.stim_hz: result.response_hz or result.stim_hz for result in frequencies}
    for whole in planned:
        whole = replace(whole, others_hz=tuple(true_hz.get(hz, hz) for hz in whole.others_hz))
        verdict = _verdict_on(whole, trials, frequencies, settings, options)
        detected = [line.harmonic for line in verdict.harmonics if line.is_detected] if verdict else []
        band = band_for(whole.stim_hz, min(signal.sfreq for signal in signals), settings, max([2, *detected]))
        transform = transform_for(band, options)
        is_aligned = False
        if verdict and verdict.cancels_in_average:
            whole, is_aligned = aligned_by_phase(whole, trials, verdict)
        for condition in whole.pieces(
            max(4.0, MAX_TENSOR_ENTRIES / (transform.n_rows * n_channels * band.sfreq))
        ):
            average = average_trains(signals, samples, times, condition, band)
            warnings += average_warnings(average, signals)
            if average.sensors:
                fitter = AverageFitter(average, transform, options, settings.condition, alpha_hz)
                results.append(
                    replace(fitter.driven(verdict), is_aligned=is_aligned) if verdict else fitter.blind()
                )
                warnings += fit_warnings(results[-1])
    if not results:
        raise InputError("every channel is flat or missing in the stretch to analyse: check the recording")
    if stimuli and options.use_events and planned[0].stim_hz is None:
        warnings.append("No train lies in the stretch, so it was analysed without a stimulus.")
    lines_hz = steady_lines_hz(results)
    if (
        alpha_hz
        and not settings.alpha_hz
        and any(abs(n * hz - alpha_hz) < _LINE_IN_PEAK_HZ for hz in lines_hz for n in (1, 2))
    ):
        alpha_hz, results = None, [_without_alpha(result) for result in results]
    warnings += [*line_warnings(lines_hz), *response_warnings(results, frequencies)]
    return Analysis(
        tuple(results),
        alpha_hz,
        tuple(dict.fromkeys(warnings)),
        tuple(trials),
        tuple(frequencies),
        tuple(signals),
    )


def uses_driven_model(settings: EngineSettings, options: AnalysisOptions) -> bool:
    """Only the usual decomposition has a driven term. The others are there to be compared as published."""
    usual = (options.method, options.transform, options.shared_modes) == ("csecsi", "morlet", (0,))
    return usual and options.rank != "auto" and settings.condition and settings.model == "driven"


def _verdict_on(
    condition: Condition,
    trials: Sequence[TrialResult],
    frequencies: Sequence[FrequencyResult],
    settings: EngineSettings,
    options: AnalysisOptions,
) -> FrequencyResult | None:
    """For the driven model: the frequency's verdict, or the trial's where each train stands alone."""
    if condition.stim_hz is None or not uses_driven_model(settings, options):
        return None
    if not options.average:
        middle_s = condition.onsets_s[0] + condition.duration_s / 2
        own = [trial for trial in trials if 0 < middle_s - trial.onset_s < trial.duration_s]
        frequencies = judge_conditions(own, settings.false_alarm_rate)
    elif len({result.stim_hz for result in frequencies}) < len(frequencies):
        frequencies = judge_conditions(trials, settings.false_alarm_rate)  # An average holds every condition.
    by_hz = {result.stim_hz: result for result in frequencies if result.verdict != "undecided"}
    return by_hz.get(matching_frequency(condition.stim_hz, by_hz))


def _without_alpha(result: ConditionResult) -> ConditionResult:
    """The peak that was taken for alpha is a stimulus's line, so the usual bands name the rhythms."""
    sensors = {
        kind: replace(
            sensor,
            components=tuple(
                term if term.is_steady_line else replace(term, label=intrinsic_label(term.freq_hz, None))
                for term in sensor.components
            ),
        )
        for kind, sensor in result.sensors.items()
    }
    return replace(result, sensors=sensors, alpha_hz=None)

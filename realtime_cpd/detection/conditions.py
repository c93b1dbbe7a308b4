"""The verdict on each stimulation frequency, from all its trials. See docs/trials.md.

Two tests are made. One asks whether the trials share a phase, which a free rhythm cannot mimic however narrow
it is, but needs onsets that are tied to the flicker. The other combines the trials' own p-values.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from realtime_cpd.bands import group_by_frequency
from realtime_cpd.condition_results import FrequencyResult, HarmonicResult
from realtime_cpd.detection.evoked import common_map, evoked_power, lines_of, map_samples
from realtime_cpd.detection.harmonics import may_meet_alpha
from realtime_cpd.detection.p_values import fisher
from realtime_cpd.detection.parameters import SMALLEST_P
from realtime_cpd.detection.phase_consistency import phase_test
from realtime_cpd.results import TrialResult

PHASE_LOCKED_P = 0.01
# Tuned on the two people at rest whose alpha is narrowest.
_SHORT_TRAIN_S, _SHORT_REST_S = 4.5, 1.4


def judge_conditions(trials: Iterable[TrialResult], error_rate: float) -> tuple[FrequencyResult, ...]:
    """A result for each stimulation frequency, in rising order, whatever the trials' labels.

    `error_rate` bounds the chance that any frequency without a response is called entrained.
    """
    groups = group_by_frequency(trials, lambda trial: trial.stim_hz).values()
    return adjust_over_frequencies([combine_trials(group) for group in groups], error_rate)


def combine_trials(trials: Sequence[TrialResult]) -> FrequencyResult:
    """The combined evidence of one frequency's trials, with a p-value that is not yet adjusted.

    Its verdict stays `undecided` until `adjust_over_frequencies` gives one.
    """
    trials = sorted(trials, key=lambda trial: trial.onset_s)
    decided = [trial for trial in trials if trial.p_value is not None and trial.verdict != "undecided"]
    entrained = [trial for trial in decided if trial.verdict == "entrained"]
    stim_hz = sorted(trial.stim_hz for trial in trials)[len(trials) // 2]
    unit = next((trial.unit for trial in trials if trial.unit), "a.u.")
    result = FrequencyResult(
        stim_hz, "undecided", len(trials), len(entrained), len(trials) - len(decided), unit
    )
    result = replace(result, caution=next((trial.caution for trial in decided if trial.caution), None))
    if not decided:
        return result
    numbers = sorted({line.harmonic for trial in decided for line in trial.harmonics})
    phase_tests = {n: phase_test(decided, n) for n in numbers}
    made = [p_value for p_value, _ in phase_tests.values() if p_value is not None]
    phase_p = fisher(made) if made else None
    is_locked = phase_p is not None and phase_p < PHASE_LOCKED_P
    result = replace(
        result,
        p_unadjusted=_either(
            _combined([trial.p_value or SMALLEST_P for trial in decided], decided, numbers), phase_p
        ),
        is_phase_locked=None if phase_p is None else is_locked,
        response_hz=float(np.median([trial.response_hz or trial.stim_hz for trial in entrained or decided])),
        harmonics=tuple(_harmonic(decided, n, *phase_tests[n], is_locked) for n in numbers),
    )
    if (line := result.leading) is None:
        return result
    sizes = line.trial_amplitudes
    error = float(np.std(sizes, ddof=1) / np.sqrt(len(sizes))) if len(sizes) > 1 else None
    return replace(result, snr_db=line.snr_db, amplitude=line.amplitude, amplitude_error=error, itc=line.itc)


def adjust_over_frequencies(
    results: Sequence[FrequencyResult], error_rate: float
) -> tuple[FrequencyResult, ...]:
    """The results with Holm-adjusted p-values and verdicts. Only detected harmonics keep their maps."""
    judged = []
    for result, p_value in zip(results, holm_p_values([r.p_unadjusted for r in results]), strict=True):
        is_entrained, lines = p_value is not None and p_value < error_rate, []
        for line in result.harmonics:
            is_clear = line is result.leading or line.p_value * len(result.harmonics) < error_rate
            lines.append(
                replace(line, is_detected=True) if is_entrained and is_clear else replace(line, maps={})
            )
        if p_value is not None:
            result = replace(result, verdict="entrained" if is_entrained else "not_detected")
        judged.append(replace(result, p_value=p_value, harmonics=tuple(lines)))
    return tuple(judged)


def holm_p_values(p_values: Sequence[float | None]) -> list[float | None]:
    """The p-values after Holm's step-down adjustment (1979), in order. None stands for a test not made."""
    made = sorted(p for p in p_values if p is not None)
    adjusted = np.minimum(np.maximum.accumulate(np.multiply(made, range(len(made), 0, -1))), 1)
    return [None if p is None else float(adjusted[made.index(p)]) for p in p_values]


def _combined(p_values: Sequence[float], trials: Sequence[TrialResult], harmonics: Sequence[int]) -> float:
    """One p-value from the trials' `p_values`: Fisher's combination, or else twice their median, up to 1.

    The median serves for short trains without a rest between them, where a harmonic may lie on alpha. Such
    trains cannot learn how narrow alpha is, and Fisher's method would add up their small errors.
    """
    gaps_s = [later.onset_s - trial.onset_s - trial.duration_s for trial, later in pairwise(trials)]
    is_short = np.median([trial.duration_s for trial in trials]) < _SHORT_TRAIN_S
    is_crowded = is_short and gaps_s and np.median(gaps_s) < _SHORT_REST_S
    if is_crowded and any(may_meet_alpha(trials[0].stim_hz, harmonic, None) for harmonic in harmonics):
        return min(1.0, 2 * sorted(p_values)[(len(p_values) - 1) // 2])
    return fisher(p_values)


def _either(trials_p: float | None, phase_p: float | None) -> float:
    """The smaller p-value times the number of tests made (Bonferroni). None stands for a test not made."""
    made = [p for p in (trials_p, phase_p) if p is not None]
    return min(1.0, len(made) * min(made))


def _harmonic(
    trials: Sequence[TrialResult], harmonic: int, phase_p: float | None, itc: float | None, is_locked: bool
) -> HarmonicResult:
    """One harmonic's result over the `trials`: p-value, SNR, amplitude and maps.

    It is not yet marked as detected. `is_locked` says that the trials share a phase.
    """
    lines = [line for _, line in lines_of(trials, harmonic)]
    amplitudes, samples = {}, {}
    for kind in dict.fromkeys(kind for line in lines for kind in line.amplitude):
        samples[kind] = map_samples(trials, harmonic, kind, is_locked)
        power = float(np.mean([line.amplitude[kind] ** 2 for line in lines if kind in line.amplitude]))
        # Both fall short: the trials' own power where the response is weak, and the evoked where it jitters.
        amplitudes[kind] = math.sqrt(max(power, evoked_power(samples[kind]) if is_locked else 0.0))
    return HarmonicResult(
        harmonic=harmonic,
        p_value=_either(_combined([line.p_value for line in lines], trials, [harmonic]), phase_p),
        is_detected=False,
        snr_db=float(10 * np.log10(np.mean([10 ** (line.snr_db / 10) for line in lines]))),
        amplitude=next(iter(amplitudes.values())),
        itc=itc,
        maps={kind: amplitudes[kind] * common_map(own) for kind, own in samples.items() if own.size},
        trial_amplitudes=np.array([next(iter(line.amplitude.values())) for line in lines]),
        trial_snrs_db=np.array([line.snr_db for line in lines]),
    )

"""Gathers a run's trials and transitions into the result for each condition and stimulation frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from realtime_cpd.bands import matching_frequency
from realtime_cpd.condition_results import FrequencyResult, RhythmEffect
from realtime_cpd.detection.conditions import adjust_over_frequencies, combine_trials
from realtime_cpd.detection.evoked import common_map, map_samples
from realtime_cpd.detection.harmonics import count_harmonics
from realtime_cpd.detection.parameters import N_HARMONICS
from realtime_cpd.effects.after_effect import EdgeAmplitudes, after_effect_s, edge_amplitudes
from realtime_cpd.effects.rhythms import SPECTRUM_HZ, RhythmChange, power_density, rhythm_change
from realtime_cpd.estimates import FEWEST_FOR_INTERVAL, Estimate, mean_estimate, t_interval
from realtime_cpd.head.regions import RESPONSE_REGIONS, distance_to
from realtime_cpd.preprocessing.grid import highest_usable_hz
from realtime_cpd.preprocessing.transitions import Transition
from realtime_cpd.results import TrialResult
from realtime_cpd.sensors import is_posterior
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Signal, channels_by_type
from realtime_cpd.units import sensor_units

# A beamformer over more channels would need more noise than a few trains hold.
_MOST_EDGE_CHANNELS = 24
_FEWEST_MAP_CHANNELS = 4
_MOST_JACKKNIFE_GROUPS = 20
_LOWEST_SHOWN_HZ, _SHOWN_BEYOND_HZ, _SHOWN_AT_LEAST_HZ = 1.0, 4.0, 25.0


@dataclass
class _Condition:
    """What has been gathered for one frequency and label, keyed by the trains' onset times.

    `result` caches the measures, and is None once something has been added.
    """

    trials: dict[float, TrialResult] = field(default_factory=dict)
    changes: dict[float, RhythmChange] = field(default_factory=dict)
    spectra: dict[tuple[float, bool], np.ndarray] = field(default_factory=dict)
    edges: dict[tuple[float, int, bool], EdgeAmplitudes] = field(default_factory=dict)
    result: FrequencyResult | None = None


class TrialTally:
    """Takes the engine's trials and transitions. A train that comes again counts once.

    The person's own rhythms and the spectra are those of the first sensor type.
    """

    def __init__(self, signals: Sequence[Signal], settings: EngineSettings) -> None:
        self._settings = settings
        self._kind, channels = next(iter(channels_by_type(tuple(signals)).items()))
        self._unit = sensor_units(signals)[self._kind]
        self._max_hz = highest_usable_hz(min(signal.sfreq for signal in signals))
        self._is_posterior = is_posterior(channels)
        distance = np.min([distance_to(own, channels) for own in RESPONSE_REGIONS[settings.modality]], axis=0)
        self._edge_picks = np.argsort(distance, kind="stable")[:_MOST_EDGE_CHANNELS]
        self._alpha_covariance = np.zeros((len(channels), len(channels)))
        self._conditions: dict[tuple[float, str], _Condition] = {}  # by frequency and label

    def add_trial(self, trial: TrialResult) -> None:
        self._changed(trial.stim_hz, trial.condition).trials[round(trial.onset_s, 3)] = trial

    def add_transition(self, transition: Transition) -> None:
        window, n_dark, onset_s = transition.window, transition.n_dark, round(transition.train.onset_s, 3)
        if self._kind not in window.samples:
            return
        train, good = transition.train, window.good[self._kind]
        condition = self._changed(train.stim_hz, train.condition)
        samples, weights = np.where(good, window.samples[self._kind], 0).astype(float), window.weights
        nearest = np.where(good, samples, np.nan)[:, self._edge_picks]
        # The moment after a train is too short to tell one tag's after-effect from another's.
        for harmonic in range(1, 1 if transition.others_hz else count_harmonics(train.stim_hz) + 1):
            if edge := edge_amplitudes(nearest, weights, n_dark, harmonic * transition.true_hz):
                condition.edges[onset_s, harmonic, transition.is_onset] = edge
        if not transition.is_onset:
            return
        posterior = own if (own := self._is_posterior & good).any() else good
        shown = posterior if self._settings.modality == "visual" else good
        for is_lit, part in ((False, slice(n_dark)), (True, slice(n_dark, None))):
            if (density := power_density(samples[part, shown], weights[part])) is not None:
                condition.spectra[onset_s, is_lit] = density
        picks, stims_hz = np.array([posterior, good]), (transition.true_hz, *transition.others_hz)
        if found := rhythm_change(samples, weights, n_dark, picks, stims_hz, transition.alpha_hz):
            condition.changes[onset_s], covariance = found
            self._alpha_covariance += covariance

    def conditions(self) -> tuple[FrequencyResult, ...]:
        """The result for each frequency and condition that has had a trial, by rising frequency."""
        results = []
        for (_, label), condition in sorted(self._conditions.items()):
            if condition.trials:
                condition.result = condition.result or replace(
                    self._measure(condition), condition=label or None
                )
                results.append(condition.result)
        # A map and an after-effect of noise alone would mean nothing.
        return tuple(
            result
            if result.verdict == "entrained"
            else replace(result, map_similarity=None, after_effect_cycles=None)
            for result in adjust_over_frequencies(results, self._settings.false_alarm_rate)
        )

    def _changed(self, stim_hz: float, label: str | None) -> _Condition:
        """Clear the cached result of this frequency and label, and return its record, new if need be."""
        stim_hz = matching_frequency(stim_hz, (known_hz for known_hz, _ in self._conditions))
        condition = self._conditions.setdefault((stim_hz, label or ""), _Condition())
        condition.result = None
        return condition

    def _measure(self, condition: _Condition) -> FrequencyResult:
        """The `FrequencyResult` of one condition's trials, before the adjustment over frequencies."""
        trials, changes = list(condition.trials.values()), list(condition.changes.values())
        result = replace(combine_trials(trials), unit=self._unit)
        top_hz = min(self._max_hz, max(_SHOWN_AT_LEAST_HZ, N_HARMONICS * result.stim_hz + _SHOWN_BEYOND_HZ))
        shown = (SPECTRUM_HZ >= _LOWEST_SHOWN_HZ) & (top_hz >= SPECTRUM_HZ)
        before, during = (
            np.mean(own, axis=0)[shown]
            if (own := [s for key, s in condition.spectra.items() if key[1] == is_lit])
            else np.empty(0)
            for is_lit in (False, True)
        )
        result = replace(result, spectrum_hz=SPECTRUM_HZ[shown], spectrum=during, baseline_spectrum=before)
        if changes:
            result = replace(result, alpha=_rhythm_effect(changes, 0), theta=_rhythm_effect(changes, 1))
        if line := result.leading:
            samples = map_samples(trials, line.harmonic, self._kind, bool(result.is_phase_locked))
            result = replace(
                result,
                map_similarity=_map_similarity(samples, self._alpha_covariance),
                after_effect_cycles=_after_effect_cycles(condition, line.harmonic, result.stim_hz),
            )
        return result


def _rhythm_effect(changes: Sequence[RhythmChange], rhythm: int) -> RhythmEffect:
    """One rhythm's amplitude, frequency and changes, averaged over trains. `rhythm` 0 is alpha, 1 theta."""
    amplitude, freq_hz, change_db, shift_hz = np.array(changes)[:, :, rhythm].T
    return RhythmEffect(
        float(amplitude.mean()), float(freq_hz.mean()), mean_estimate(change_db), mean_estimate(shift_hz)
    )


def _after_effect_cycles(condition: _Condition, harmonic: int, stim_hz: float) -> Estimate | None:
    """The after-effect at one harmonic, in cycles of `stim_hz`; None with too few usable trains."""
    ends = (
        [condition.edges.get((onset_s, harmonic, is_onset)) for is_onset in (True, False)]
        for onset_s in condition.trials
    )
    found = after_effect_s([(onset, offset) for onset, offset in ends if onset and offset])
    return found and Estimate(found.value * stim_hz, found.low * stim_hz, found.high * stim_hz, found.n)


def _map_similarity(samples: np.ndarray, alpha_covariance: np.ndarray) -> Estimate | None:
    """The absolute correlation of the response's map with alpha's, with a jackknife interval on Fisher's z.

    The response's map is the one common to `samples` (trial, channel), and alpha's is the first principal
    component of its covariance. None with too few trials or channels, or without that covariance.
    """
    if len(samples) < FEWEST_FOR_INTERVAL or not alpha_covariance.any():
        return None
    picks = np.isfinite(common_map(samples)) & (np.diag(alpha_covariance) > 0)
    if picks.sum() < _FEWEST_MAP_CHANNELS:
        return None
    centring = np.eye(picks.sum()) - 1 / picks.sum()  # A correlation does not depend on the reference.
    alpha_map = np.linalg.eigh(centring @ alpha_covariance[np.ix_(picks, picks)] @ centring)[1][:, -1]
    samples = np.nan_to_num(samples[:, picks]) @ centring

    def fisher_z(rows: np.ndarray) -> float:
        """Fisher's z of the absolute correlation between the common map of `rows` and alpha's map."""
        return float(np.arctanh(min(abs(common_map(rows) @ alpha_map) / np.sqrt(len(alpha_map)), 0.9999)))

    groups = np.arange(len(samples)) % _MOST_JACKKNIFE_GROUPS
    left_out = [fisher_z(samples[groups != group]) for group in np.unique(groups)]
    z = t_interval(fisher_z(samples), float(np.std(left_out) * np.sqrt(len(left_out) - 1)), len(left_out))
    return Estimate(
        float(np.tanh(z.value)), float(np.tanh(max(z.low, 0))), float(np.tanh(z.high)), len(samples)
    )

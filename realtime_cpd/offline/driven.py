"""The driven term of an average: a sinusoid of known frequency, with a map and a slow envelope."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.bands import matching_frequency
from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.detection.evoked import lines_of
from realtime_cpd.offline.averaging import Average
from realtime_cpd.offline.components import steady_part
from realtime_cpd.offline.conditions import Condition
from realtime_cpd.results import TrialResult

# The envelope's knots after each switch of the light, where it changes fast, and their spacing elsewhere.
_SWITCH_KNOTS_S, _KNOT_S = np.array([0.0, 0.15, 0.3, 0.6]), 1.0
_N_SHIFTS = 72
_SAME_ONSET_S = 0.05


def driven_samples(white: np.ndarray, average: Average, freq_hz: float) -> np.ndarray:
    """The part of whitened samples (time, channel) that is the response at `freq_hz`.

    The envelope is fitted through the response's own map, so a rhythm with another map stays where it is.
    """
    times_s, steady = average.times_s, steady_part(average)
    wave = np.exp(2j * np.pi * freq_hz * times_s)
    waves = np.column_stack([wave.real, wave.imag])
    carrier = waves @ np.linalg.lstsq(waves[steady], white[steady], rcond=None)[0]
    basis = _envelope_basis(times_s, average.condition.duration_s)
    gram = basis.T * np.sum(carrier**2, axis=1) @ basis
    envelope = basis @ np.linalg.lstsq(gram, basis.T @ np.sum(carrier * white, axis=1), rcond=1e-4)[0]
    return envelope[:, None] * carrier


def aligned_by_phase(
    condition: Condition, trials: Sequence[TrialResult], result: FrequencyResult
) -> tuple[Condition, bool]:
    """The condition with each onset moved by up to half a cycle, so that averaging keeps the response.

    Also says whether there was anything to align. Trains without a verdict have no phase, and are left out.
    """
    period_s = 1 / (result.response_hz or result.stim_hz)
    shifts_s = (np.arange(_N_SHIFTS) / _N_SHIFTS - 0.5) * period_s
    agreement: dict[float, np.ndarray] = {}
    own = [
        t
        for t in trials
        if t.p_value is not None
        and matching_frequency(t.stim_hz, [result.stim_hz]) == result.stim_hz
        and np.isclose(t.onset_s, condition.onsets_s, 0, _SAME_ONSET_S).any()
    ]
    if len(own) < 2:
        return condition, False
    clearest = min(own, key=lambda trial: (trial.p_value, -(trial.snr_db or 0)))
    for line in (line for line in result.harmonics if line.is_detected):
        kind, pattern = next(iter(line.maps.items()))
        # A map's sign is arbitrary, and turns the phase by half a cycle.
        phasors = {
            trial.onset_s: np.exp(1j * found.phase)
            * np.sign(np.nansum(found.maps[kind] * pattern))
            * 10 ** (found.snr_db / 20)
            for trial, found in lines_of(own, line.harmonic)
            if kind in found.maps
        }
        turns = np.exp(2j * np.pi * line.harmonic * shifts_s / period_s) * np.conj(
            phasors.get(clearest.onset_s, 0)
        )
        for onset_s, phasor in phasors.items():
            agreement[onset_s] = agreement.get(onset_s, 0) + (phasor * turns).real
    onsets_s = tuple(
        float(onset_s + shifts_s[values.argmax()]) for onset_s, values in sorted(agreement.items())
    )
    return replace(condition, onsets_s=onsets_s or condition.onsets_s), bool(onsets_s)


def _envelope_basis(times_s: np.ndarray, duration_s: float) -> np.ndarray:
    """Linear B-splines (time, knot), which are zero before the onset and once the response has died down."""
    rising = _SWITCH_KNOTS_S[duration_s > _SWITCH_KNOTS_S + 0.1]
    lit = np.linspace(rising[-1], duration_s, 1 + max(1, round((duration_s - rising[-1]) / _KNOT_S)))
    knots = np.r_[rising[0] - _SWITCH_KNOTS_S[1], rising, lit[1:-1], duration_s + _SWITCH_KNOTS_S]
    return np.column_stack([np.interp(times_s, knots, hat) for hat in np.eye(len(knots))[1:-1]])

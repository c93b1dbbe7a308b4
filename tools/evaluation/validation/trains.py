"""Trains to pretend on resting EEG, the responses to add for them, and the engine's verdicts on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from realtime_cpd.live.engine import Engine
from realtime_cpd.results import TrialResult
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Signal, Stimulus
from tools.evaluation.validation.raw_rest import RawRest

OCCIPITAL_CAP = ("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2")
_LAG_S, _RAMP_S = 0.1, 0.15


def regular_trains(
    rest: RawRest, stims_hz: Sequence[float], duration_s: float, period_s: float
) -> list[Stimulus]:
    """One train every `period_s` from 6 s on, at each of the frequencies in turn."""
    onsets_s = np.arange(6, rest.times[-1] - duration_s - 0.5, period_s).tolist()
    return [Stimulus(onset_s, stims_hz[n % len(stims_hz)], duration_s) for n, onset_s in enumerate(onsets_s)]


def response_course(rest: RawRest, trains: Sequence[Stimulus], sizes: Sequence[float]) -> np.ndarray:
    """A response (time,) that lags the light, with harmonics of these `sizes`."""
    course = np.zeros(len(rest.times))
    for train in trains:
        since_s = rest.times - train.onset_s - _LAG_S
        envelope = np.clip(np.minimum(since_s, (train.duration_s or 0) + _RAMP_S - since_s) / _RAMP_S, 0, 1)
        for harmonic, size in enumerate(sizes, start=1):
            course += size * envelope * np.sin(2 * np.pi * harmonic * (train.stim_hz or 0) * since_s)
    return course


def response_map(rest: RawRest, rms_uv: float) -> np.ndarray:
    """The map of a dipole beneath Oz whose sinusoid has this RMS at O1 and O2."""
    pattern = rest.source_map("Oz", rest.random("response"))
    return pattern * rms_uv / np.sqrt(np.mean(pattern[rest.picks(("O1", "O2"))] ** 2) / 2)


def judge(
    described: Signal, samples: np.ndarray, times: np.ndarray, trains: Sequence[Stimulus], **settings: Any
) -> list[TrialResult]:
    """The trials of one signal, in the order of the `trains`."""
    engine = Engine([described], EngineSettings(hop_s=1, **settings))
    engine.push(0, samples, times)
    return trials_of(engine, trains)


def trials_of(engine: Engine, trains: Sequence[Stimulus]) -> list[TrialResult]:
    """The same from an engine that has been given all its samples."""
    for train in trains:
        engine.add_stimulus(train)
    engine.skip(engine.pending_hops)
    engine.finish()
    return sorted(engine.take_trials(), key=lambda trial: trial.key)

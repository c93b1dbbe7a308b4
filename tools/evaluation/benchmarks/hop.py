"""The time from a chunk of samples to its result, on one core."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from realtime_cpd.live.engine import Engine
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Signal, Stimulus
from stream.simulator.participant import Participant
from stream.simulator.traits import CLEAR_GAIN

Chunks = list[tuple[np.ndarray, np.ndarray]]

# The paper's trains of 40 flashes with 4 s between them; the first two widen the band.
_TRAIN_HZ = (10.0, 12.0, 5.5)
_REST_S = 4.0


def paper_trains(duration_s: float) -> list[Stimulus]:
    trains: list[Stimulus] = []
    onset_s = _REST_S
    while onset_s < duration_s:
        stim_hz = _TRAIN_HZ[len(trains) % len(_TRAIN_HZ)]
        trains.append(Stimulus(onset_s, stim_hz, 40 / stim_hz))
        onset_s += 40 / stim_hz + _REST_S
    return trains


def simulated_hops(
    person: Participant, duration_s: float, hop_s: float, trains: Sequence[Stimulus] = ()
) -> Iterator[Chunks]:
    """Each signal's samples and times, a hop at a time. Without `trains`, the paper's are shown."""
    for train in trains or paper_trains(duration_s):
        person.see(train)
    counts = [0] * len(person.signals)
    for _ in range(round(duration_s / hop_s)):
        chunks = []
        for index, samples in enumerate(person.advance(hop_s)):
            chunks.append((samples, (counts[index] + np.arange(len(samples))) / person.signals[index].sfreq))
            counts[index] += len(samples)
        yield chunks


def time_hops(
    signals: Sequence[Signal],
    hops: Sequence[Chunks],
    settings: EngineSettings,
    trains: Sequence[Stimulus] = (),
) -> np.ndarray:
    """Milliseconds for each hop that gave a result. Without `trains`, those of `simulated_hops` are shown."""
    engine, times_ms = Engine(signals, settings), []
    for train in trains or paper_trains(len(hops) * settings.hop_s):
        engine.add_stimulus(train)
    for chunks in hops:
        began = time.perf_counter()
        for index, (samples, times) in enumerate(chunks):
            engine.push(index, samples, times)
        if list(engine.results()):
            times_ms.append(1000 * (time.perf_counter() - began))
        engine.take_trains()
    return np.array(times_ms)


def measure(
    preset: str = "paper", settings: EngineSettings | None = None, duration_s: float = 64.0
) -> dict[str, float]:
    person, settings = Participant(preset, response_gain=CLEAR_GAIN), settings or EngineSettings()
    duration_s = max(duration_s, settings.window_s + 10 * settings.hop_s)
    times_ms = time_hops(person.signals, list(simulated_hops(person, duration_s, settings.hop_s)), settings)
    return {
        "channels": sum(len(signal.channels) for signal in person.signals),
        "hops": len(times_ms),
        "hop_ms_median": float(np.median(times_ms)),
        "hop_ms_p99": float(np.percentile(times_ms, 99)),
        "hop_p99_over_median": float(np.percentile(times_ms, 99) / np.median(times_ms)),
        "hop_ms_max": float(times_ms.max()),
        "share_of_one_core": float(times_ms.mean() / 1000 / settings.hop_s),
    }

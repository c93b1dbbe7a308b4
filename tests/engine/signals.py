"""Made-up recordings that owe nothing to the product's simulator."""

import numpy as np

from realtime_cpd import Channel, Engine, EngineSettings, Signal

SFREQ = 250.0
MAP = np.array([0.1, 0.2, -0.3, 0.5, 0.8, 1.0, 0.9, 0.6])


def signal(n_channels=8, sfreq=SFREQ, kind="eeg"):
    return Signal(sfreq, tuple(Channel(f"{kind}{n}", kind) for n in range(n_channels)))


def clock(duration_s, sfreq=SFREQ):
    return np.arange(round(duration_s * sfreq) + 1) / sfreq


def pink(times, n_channels=8, seed=0):
    """Spatially correlated 1/f noise with a standard deviation of one."""
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(rng.normal(size=(len(times), n_channels)), axis=0)
    spectrum /= np.sqrt(np.maximum(np.fft.rfftfreq(len(times), times[1]), 0.5))[:, None]
    noise = np.fft.irfft(spectrum, len(times), axis=0)
    noise = noise @ (np.eye(n_channels) + 0.4 * rng.normal(size=(n_channels, n_channels)) / n_channels**0.5)
    return noise / noise.std()


def sine(times, freq_hz, amplitude=1.0, start_s=0.0, stop_s=np.inf, pattern=MAP):
    is_on = (times >= start_s) & (times < stop_s)
    return np.outer(amplitude * is_on * np.sin(2 * np.pi * freq_hz * times), pattern)


def free_rhythm(times, freq_hz, amplitude=1.0, width_hz=0.8, seed=1, pattern=MAP):
    """An oscillator whose phase diffuses."""
    drift = np.random.default_rng(seed).normal(0, np.sqrt(2 * np.pi * width_hz * times[1]), len(times))
    return np.outer(amplitude * np.sin(2 * np.pi * freq_hz * times + drift.cumsum()), pattern)


def engine_with(samples, times, stimuli=(), **settings):
    described = signal(samples.shape[1], round(1 / (times[1] - times[0])))
    engine = Engine([described], EngineSettings(**{"hop_s": 0.25, **settings}))
    for stimulus in stimuli:
        engine.add_stimulus(stimulus)
    engine.push(0, samples, times)
    return engine


def analyse(samples, times, stimuli=(), **settings):
    return list(engine_with(samples, times, stimuli, **settings).results())


def during(results, start_s, stop_s=np.inf):
    chosen = [result for result in results if start_s <= result.time <= stop_s]
    assert chosen
    return chosen


def share(results, state):
    return np.mean([result.state == state for result in results])


def labelled(result, label):
    return next(component for component in result.components if component.label == label)

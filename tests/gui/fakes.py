"""A feed that says what a test tells it to, and results to say."""

from dataclasses import replace

import numpy as np

from realtime_cpd import Response, Tag
from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.results import Component, HarmonicResponse, HopResult, Rhythm, TrainAverage
from realtime_cpd.signals import Channel, Signal, channels_by_type


class ScriptedFeed:
    def __init__(self, *updates):
        self.updates, self.commands = list(updates), []
        self.alive, self.stopped = True, False

    def drain(self):
        updates, self.updates = self.updates, []
        return updates

    def send(self, command):
        self.commands.append(command)

    def is_alive(self):
        return self.alive

    def stop(self):
        self.alive, self.stopped = False, True


def make_signals(n_eeg, positions=True, with_meg=False):
    def place(index, count):
        height, angle = 1 - (index + 0.5) / count, 2.4 * index
        across = np.sqrt(1 - height**2)
        return (0.09 * across * np.cos(angle), 0.09 * across * np.sin(angle), 0.04 + 0.09 * height)

    eeg = [Channel(f"E{n}", "eeg", place(n, n_eeg) if positions else None, "µV") for n in range(n_eeg)]
    mag = [Channel(f"M{n}", "mag", place(n, 20), "fT") for n in range(20)]
    grad = [Channel(f"G{n}", "grad", place(n // 2, 20), "fT/cm") for n in range(40)]
    return (Signal(250.0, tuple(eeg)), *([Signal(1000.0, (*mag, *grad))] if with_meg else []))


def make_result(signals, time=5.0, ids=(1, 2), top_hz=15.0, state="intrinsic", stim_hz=None, **fields):
    rng = np.random.default_rng(0)
    groups = channels_by_type(signals)
    freqs_hz, times_s = np.linspace(4, top_hz, 50), np.linspace(-4, 0, 40)
    components = tuple(
        Component(
            id=number,
            label="alpha",
            freq_hz=9.0 + number,
            recruited=False,
            weight=0.4,
            alpha_fraction=None,
            spectrum=np.exp(-((freqs_hz - 9 - number) ** 2)),
            maps={kind: rng.normal(size=len(group)) for kind, group in groups.items()},
            time_courses={kind: rng.uniform(size=40) for kind in groups},
        )
        for number in ids
    )
    traces = {channel.name: rng.normal(size=200) for channel in signals[0].channels[:4]}
    residual = dict.fromkeys(groups, 0.6)
    shared = {"freqs_hz": freqs_hz, "times_s": times_s, "traces": traces, "residual": residual}
    maps = {kind: rng.normal(size=len(group)) for kind, group in groups.items()}
    shared["rhythms"] = {
        "alpha": Rhythm(True, 10.2, 12.3, 4.5, maps),
        "theta": Rhythm(False, 6.1, 1, 2, maps),
    }
    return with_tag(
        HopResult(time, stim_hz, state, components=components, intrinsic=components, **shared, **fields)
    )


def with_tag(result):
    """With the entry in `tags` that the engine gives a lone stimulus."""
    response = Response(result.stim_hz, 1, True, {}) if result.state == "entrained" else None
    tag = Tag(result.stim_hz, result.p_value, result.response or response, result.harmonics, result.driven)
    return replace(result, tags=(tag,) if result.stim_hz else ())


def make_tested(signals, time=5.0, is_entrained=True, p_values=(1e-5, 0.4, 1e-3)):
    """A window under flicker at 12 Hz. Its harmonics have measures whatever the verdict."""
    result = make_result(signals, time, state="entrained" if is_entrained else "intrinsic", stim_hz=12.0)
    offsets_hz, maps = np.linspace(-1.5, 1.5, 37), result.intrinsic[0].maps
    harmonics = tuple(
        HarmonicResponse(
            n,
            12.0 * n,
            p,
            dict.fromkeys(maps, 3 / n),
            14.2,
            np.pi / 2,
            maps,
            offsets_hz,
            14 - 9 * abs(offsets_hz),
        )
        for n, p in enumerate(p_values, start=1)
    )
    spectrum_hz = np.arange(2, 45, 0.25)
    result = replace(
        result,
        p_value=0.002,
        harmonics=harmonics,
        spectrum_hz=spectrum_hz,
        spectrum_db=18.0 * (spectrum_hz == 12),
    )
    if not is_entrained:
        return with_tag(result)
    driven = replace(result.intrinsic[0], id=9, label="fundamental", freq_hz=12.0)
    return with_tag(replace(result, driven=driven, components=(driven, result.intrinsic[0])))


def make_conditions():
    return (
        FrequencyResult(8.0, "not_detected", 4, 0, 0, "V", p_value=0.4, snr_db=0.3, amplitude=2e-7),
        FrequencyResult(12.0, "entrained", 8, 7, 1, "V", p_value=1e-9, snr_db=15.0, amplitude=1.53e-6),
        FrequencyResult(50.0, "undecided", 1, 0, 1, "V"),
    )


def make_average(stim_hz, amplitude, onset_s=0.0):
    times_s, sizes = np.arange(400) / 100, {"eeg": amplitude}
    waveform = amplitude * np.sin(2 * np.pi * stim_hz * times_s)
    return TrainAverage(
        stim_hz, 1, onset_s, sizes, sizes, None, {}, (), times_s, times_s, "E0", waveform, times_s
    )

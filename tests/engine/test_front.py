"""Resampling, gaps, bad channels and artefacts."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from realtime_cpd import Engine, EngineSettings, InputError, Stimulus
from realtime_cpd.preprocessing.filters import butterworth
from realtime_cpd.preprocessing.resample import Resampler
from tests.engine.signals import MAP, analyse, clock, during, free_rhythm, pink, share, signal, sine
from tests.helpers import run_python

ROOT = Path(__file__).parents[2]
FLICKER = [Stimulus(0, 15)]


def resampled(values, times, sfreq):
    resampler = Resampler(1, sfreq, 0.05)
    resampler.push(values[:, None].copy(), times)
    grid = np.zeros((400, 1))
    resampler.take(0, grid, np.zeros(grid.shape, np.uint8))
    return grid[40:, 0]


@pytest.mark.parametrize("sfreq", [128, 160, 250, 1017.25, 2048])
def test_resampler_delays_by_50_ms_and_ignores_a_huge_offset(sfreq):
    times = clock(2.1, sfreq)
    expected = np.sin(2 * np.pi * 21 * (np.arange(40, 400) / 200 - 0.05))
    np.testing.assert_allclose(
        resampled(1e6 + np.sin(2 * np.pi * 21 * times), times, sfreq) - 1e6, expected, atol=4e-3
    )


def test_resampler_stops_what_would_alias_onto_alpha():
    times = clock(2.1, 1000)
    assert np.abs(resampled(np.sin(2 * np.pi * 190 * times), times, 1000)).max() < 1e-3


@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_butterworth_agrees_with_scipy(kind):
    ours = [[*section[:3], 1, *section[3:]] for section in butterworth(7, 4, high_pass=kind == "highpass")]
    theirs = scipy_signal.butter(4, 7, kind, fs=200, output="sos")
    np.testing.assert_allclose(scipy_signal.sosfreqz(ours)[1], scipy_signal.sosfreqz(theirs)[1], atol=1e-9)


def summary(results):
    return [
        (r.time, r.state, r.p_value, r.feedback, [(c.id, c.freq_hz) for c in r.components]) for r in results
    ]


@settings(max_examples=8)
@given(
    st.lists(st.integers(1, 700), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 5 * len(sizes))
)
def test_results_do_not_depend_on_chunk_size(sizes):
    times = clock(12)
    samples = pink(times) + sine(times, 15, 0.5)
    samples[900:905, 2] = np.nan
    kept = np.r_[0:1200, 1204:1500, 1600 : len(times)]
    samples, times = samples[kept], times[kept]
    engine = Engine([signal()], EngineSettings(hop_s=0.25))
    engine.add_stimulus(FLICKER[0])
    results, edges = [], np.cumsum(np.resize(sizes, len(times)))
    for chunk in np.split(np.arange(len(times)), edges[edges < len(times)]):
        engine.push(0, samples[chunk], times[chunk])
        results += engine.results()
    assert summary(results) == summary(analyse(samples, times, FLICKER))


def test_no_result_depends_on_a_later_sample():
    times = clock(9)
    samples = pink(times) + sine(times, 15, 0.5)
    changed = np.where(times[:, None] > 7, pink(times, seed=5), samples)
    first, second = (during(analyse(data, times, FLICKER), 0, 7) for data in (samples, changed))
    assert summary(first) == summary(second)


def test_windows_across_a_gap_are_gap_and_a_few_lost_samples_are_not():
    times = clock(20)
    kept = ~(((times > 5) & (times < 5.03)) | ((times > 10) & (times < 11)))
    results = analyse((pink(times) + sine(times, 15))[kept], times[kept], FLICKER)
    assert share(during(results, 4, 10), "entrained") == share(during(results, 15), "entrained") == 1
    assert share(during(results, 10.25, 14.75), "gap") == 1


def test_one_modality_goes_on_when_the_other_is_lost():
    engine = Engine([signal(), signal(6, 600, "mag")], EngineSettings(hop_s=0.25))
    engine.add_stimulus(FLICKER[0])
    eeg, meg = clock(7), clock(12, 600)
    engine.push(0, 1e-5 * (pink(eeg) + sine(eeg, 15)), eeg)
    engine.push(1, 1e-13 * (pink(meg, 6) + sine(meg, 15, pattern=MAP[2:])), meg)
    both = list(engine.results())
    engine.mark_absent(0, 12)
    alone = list(engine.results())
    assert (both[-1].time, set(both[-1].residual)) == (7, {"eeg", "mag"})
    assert (alone[-1].time, set(alone[-1].residual), alone[-1].reliability) == (12, {"mag"}, None)
    assert share(both + alone, "entrained") == 1
    assert 1e-7 < np.mean([result.feedback.alpha for result in alone]) < 1e-4


@pytest.mark.parametrize("unit", [1e-13, 1e6])
def test_unit_and_offset_change_no_verdict(unit):
    times = clock(12)
    samples = pink(times) + sine(times, 15, 0.2)
    plain, scaled = analyse(samples, times, FLICKER), analyse(unit * (samples + 1e4), times, FLICKER)
    assert [r.state for r in plain] == [r.state for r in scaled]
    np.testing.assert_allclose([r.p_value for r in scaled], [r.p_value for r in plain], rtol=0.05)


@pytest.mark.parametrize("fault", ["flat", "railed", "nan", "noisy"])
def test_bad_channel_drops_out_is_named_and_comes_back(fault):
    times = clock(30)
    samples, is_bad = pink(times) + sine(times, 15), (times > 8) & (times < 18)
    noise = 40 * np.random.default_rng(0).normal(size=is_bad.sum())
    samples[is_bad, 3] = {"flat": 0.0, "railed": 5e4, "nan": np.nan, "noisy": noise}[fault]
    results = analyse(samples, times, FLICKER)
    for result in during(results, 10, 18):
        assert (result.state, result.bad_channels) == ("entrained", {"eeg3": fault})
        assert np.isnan(result.components[0].maps["eeg"]).tolist() == [c == 3 for c in range(8)]
    assert all(not r.bad_channels and r.state == "entrained" for r in during(results, 25))


def artifact(kind, times):
    since_s = times - 10
    if kind == "blink":
        return np.outer(20 * np.exp(-0.5 * ((since_s - 0.2) / 0.08) ** 2), [1, 1, 0.4, 0.2, 0, 0, 0, 0])
    if kind == "pop":
        return np.outer(60 * (since_s > 0) * np.exp(-np.abs(since_s) / 0.3), np.eye(8)[4])
    return (
        8 * np.random.default_rng(3).normal(size=(len(times), 8)) * ((since_s > 0) & (since_s < 0.6))[:, None]
    )


@pytest.mark.parametrize("kind", ["blink", "muscle", "pop"])
@pytest.mark.parametrize("amplitude", [0.0, 0.5])
def test_artifact_is_named_and_leaves_no_trace(kind, amplitude):
    times = clock(20)
    clean = pink(times) + sine(times, 15, amplitude)
    results = analyse(clean + artifact(kind, times), times, FLICKER, hop_s=0.05)
    assert share(during(results, 10, 11), "artifact") >= 0.15
    assert share(during(results, 4, 10) + during(results, 12), "artifact") == 0
    later = share(during(results, 12), "entrained")
    assert later == 1 if amplitude else later < 0.05
    assert max(result.feedback.theta for result in during(results, 11)) < 1.5


@pytest.mark.parametrize("freq_hz", [6, 10, 40])
def test_a_sudden_strong_rhythm_is_no_artifact(freq_hz):
    times = clock(16)
    results = analyse(pink(times) + sine(times, freq_hz, 8, 8), times, [Stimulus(8, freq_hz)])
    assert share(during(results, 9.5), "entrained") == 1


def test_dead_amplifier_is_no_verdict():
    times = clock(12)
    samples = (pink(times) + free_rhythm(times, 10)) * (times < 8)[:, None]
    last = analyse(samples, times, FLICKER)[-1]
    assert (last.state, last.components, set(last.bad_channels.values())) == ("artifact", (), {"flat"})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Engine([]), "no brain channel"),
        (lambda: Engine([signal(sfreq=10)]), "10 Hz cannot be used"),
        (lambda: Engine([signal(2000)]), "limit of 1024"),
        (lambda: Engine([signal()]).push(0, np.zeros((8, 5)), np.arange(5)), "a row for each time"),
        (lambda: Engine([signal()]).add_stimulus(Stimulus(0, -3)), "above zero"),
    ],
)
def test_mistakes_name_their_cause(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_no_kernel_is_left_to_compile_while_data_flows():
    script = """
import sys
from numba.core.dispatcher import Dispatcher
from realtime_cpd import Stimulus
from realtime_cpd.live.engine import compile_kernels
from realtime_cpd.live.averaging import TrainAverager
from tests.engine.signals import *

def versions():
    modules = [module for name, module in sys.modules.items() if name.startswith("realtime_cpd.")]
    return {k: len(k.signatures) for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)}

compile_kernels(is_coupled=True)
times = clock(14)
for n_channels, condition in ((1, True), (8, False), (30, True)):
    samples = pink(times, n_channels) + sine(times, 10, 2)[:, 5:6] + sine(times, 15, 2, 9, 12)[:, 5:6]
    engine = engine_with(samples, times, [Stimulus(9, 15, 3)], condition=condition, hop_s=0.1)
    list(engine.results())
    TrainAverager(engine.signals, engine.settings).add(*engine.take_trains())
print([kernel.__name__ for kernel, count in versions().items() if count != 1])
"""
    done = run_python("-c", script, cwd=ROOT)
    assert done.stdout.strip() == "[]", done.stderr

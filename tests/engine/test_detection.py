"""What the detector learns, and what it must not be fooled by."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfiltfilt

from realtime_cpd import Channel, Engine, EngineSettings, Signal, Stimulus
from realtime_cpd.detection.baseband import Narrowband, demodulate
from realtime_cpd.detection.noise import fit_noise
from realtime_cpd.harmonic_rule import leading_harmonic
from tests.engine.signals import MAP, SFREQ, analyse, clock, during, engine_with, pink, share, sine


def narrow_alpha(times, width_hz, seed, amplitude=3.0):
    """Gaussian, so that it waxes and wanes as real alpha does."""
    pole, kicks = np.exp(-np.pi * width_hz / SFREQ), np.random.default_rng(seed).normal(size=(2, len(times)))
    envelope = lfilter([np.sqrt(1 - pole**2)], [1, -pole], kicks[0] + 1j * kicks[1])
    return np.outer(amplitude * (envelope * np.exp(20j * np.pi * times)).real, MAP)


def in_trains(times, trains, amplitude, pattern=MAP):
    return sum(sine(times - t.onset_s, t.stim_hz, amplitude, 0, t.duration_s, pattern) for t in trains)


def trials_of(engine):
    engine.skip(engine.pending_hops)
    engine.finish()
    return engine.take_trials()


def test_demodulation_turns_a_sinusoid_into_its_complex_amplitude_and_ignores_other_harmonics():
    times = np.arange(800) / 200
    samples = 3 * np.cos(2 * np.pi * 8 * times + 1) + 50 * np.cos(2 * np.pi * 16 * times)
    band = demodulate(samples[:, None], np.ones(800), 8.0, 1)
    np.testing.assert_allclose(band.values, 3 * np.exp(1j), atol=1e-3)


@pytest.mark.parametrize("width_hz", [0.25, 1.0])
def test_the_noise_model_learns_how_long_a_rhythm_keeps_its_phase(width_hz):
    pole, kicks = np.exp(-np.pi * width_hz * 0.1), np.random.default_rng(0).normal(size=(2, 4000, 1))
    values = lfilter([1], [1, -pole], kicks[0] + 1j * kicks[1], axis=0)
    band = Narrowband(10.0, 0.1, np.arange(4000) / 10, values, np.ones(4000, bool))
    assert abs(fit_noise(band, [(390, 400)], (), True).gain[0]) == pytest.approx(1 - pole, rel=0.2)


@pytest.mark.parametrize("n_channels", [1, 8])
def test_narrow_alpha_on_the_stimulus_frequency_is_not_entrained(n_channels):
    times = clock(120)
    samples = (pink(times) + narrow_alpha(times, 0.25, seed=n_channels))[:, -n_channels:]
    assert share(analyse(samples, times, [Stimulus(0, 10)], hop_s=1), "entrained") <= 0.03


def test_a_harmonic_on_the_edge_of_a_recordings_own_low_pass_is_no_evidence():
    times, trains = clock(300), [Stimulus(onset_s, 13, 4) for onset_s in range(10, 290, 7)]
    samples = sosfiltfilt(butter(8, 40, fs=SFREQ, output="sos"), pink(times, 20, seed=1), axis=0)
    trials = trials_of(engine_with(samples, times, trains, hop_s=1))
    assert np.median([trial.harmonics[2].p_value for trial in trials]) > 0.3


def test_the_false_alarm_rate_holds_at_the_default_hop_and_for_a_lenient_user():
    times = clock(100)
    results = analyse(pink(times, 2), times, [Stimulus(0, 27)], hop_s=0.05, false_alarm_rate=0.3)
    assert 0.05 < share(results, "entrained") <= 0.4


def test_evidence_gathers_over_the_train_yet_the_state_drops_when_the_response_ends():
    times = clock(75)
    samples = pink(times) + sine(times, 17, 0.085, 0, 60)
    results = analyse(samples, times, [Stimulus(0, 17)], hop_s=0.5)
    assert share(during(results, 20, 60), "entrained") > 0.9
    assert np.median([r.p_value for r in during(results, 24, 60)]) < 1e-3 * results[0].p_value
    assert share(during(results, 66), "entrained") < 0.25


def test_a_strong_response_that_comes_and_goes_unannounced_is_followed():
    times = clock(50)
    samples = pink(times) + sine(times, 10, 3, 10, 22) + sine(times, 10, 3, 34)
    results = analyse(samples, times, [Stimulus(0, 10)], hop_s=0.5)
    assert share(during(results, 14.5, 22) + during(results, 38.5), "entrained") == 1
    assert share(during(results, 26.5, 34), "entrained") == 0


@pytest.mark.parametrize(("response", "verdict"), [(0.0, "not_detected"), (0.8, "entrained")])
def test_a_line_that_is_there_in_the_dark_is_named_and_only_what_is_added_counts(response, verdict):
    times, trains = clock(60), [Stimulus(onset_s, 16.7, 4) for onset_s in range(8, 56, 8)]
    samples = pink(times) + sine(times, 16.72, 2, pattern=np.ones(8)) + in_trains(times, trains, response)
    engine = engine_with(samples, times, trains, hop_s=0.5)
    lit = [result for result in engine.results() if result.stim_hz and result.time % 8 >= 2]
    assert share(lit, "entrained") == (verdict == "entrained")
    assert [trial.verdict for trial in engine.take_trials()] == [verdict] * 6
    assert ["16.7 Hz is also there without the stimulus" in text for text in engine.take_warnings()] == [True]


def test_a_response_that_outlasts_its_train_is_no_standing_line():
    times, trains = clock(50), [Stimulus(onset_s, 13, 4) for onset_s in range(2, 44, 6)]
    lingering = [Stimulus(train.onset_s, 13, 5) for train in trains]
    engine = engine_with(pink(times) + in_trains(times, lingering, 1), times, trains, hop_s=1)
    assert {trial.verdict for trial in trials_of(engine)} == {"entrained"}
    assert not engine.take_warnings()


def test_earlier_responses_make_a_weak_one_with_their_map_easier_to_find():
    times, trains = clock(90), [Stimulus(onset_s, 17, 4) for onset_s in range(6, 86, 6)]
    pattern, other = np.random.default_rng(1).normal(size=(2, 16))
    rest = pink(times, 16) + in_trains(times, trains[6:], 0.06, pattern)
    evidence = []
    for earlier in (pattern, other):
        trials = trials_of(
            engine_with(rest + in_trains(times, trains[:6], 0.3, earlier), times, trains, hop_s=1)
        )
        evidence.append(-np.log([trial.p_value for trial in trials[6:9]]).mean())
    assert evidence[0] > evidence[1] + 2


def test_a_response_is_found_more_easily_over_the_visual_cortex_than_on_the_forehead():
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    positions = [(0.09 * np.sin(angle), -0.09 * np.cos(angle), 0.05) for angle in angles]
    signal = Signal(SFREQ, tuple(Channel(f"e{n}", "eeg", place) for n, place in enumerate(positions)))
    times, evidence = clock(14), np.zeros(2)
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(size=(len(times), 16))
        for n, side in enumerate((1, -1)):
            engine = Engine([signal], EngineSettings(hop_s=1))
            engine.add_stimulus(Stimulus(9, 17, 4))
            engine.push(
                0, noise + sine(times, 17, 0.25, 9, 13, np.exp(4 * (side * np.cos(angles) - 1))), times
            )
            evidence[n] -= np.log(trials_of(engine)[0].p_value) / 6
    assert evidence[0] > evidence[1] + 1.5


def test_every_train_has_its_verdict_or_a_reason_whatever_the_hop():
    trains = [Stimulus(5, 12, 4), Stimulus(9, 12, 4), Stimulus(15, 12, 0.3), Stimulus(18, 15, 4)]
    trains += [Stimulus(26, 12, 4), Stimulus(36, 50, 2), Stimulus(40, 12, 30), Stimulus(80, 12, 4)]
    times = clock(72)
    samples = (
        pink(times)
        + in_trains(times, [train for train in trains if train.stim_hz == 12], 0.5)
        + sine(times, 50, 2)
    )
    is_there = (times < 26) | (times > 30)
    skipped = trials_of(engine_with(samples[is_there], times[is_there], trains, hop_s=3))
    assert [trial.reason or trial.verdict for trial in skipped] == [
        *("entrained", "entrained", "too short", "not_detected"),
        *("gap", "untestable", "entrained", "skipped"),
    ]
    engine = engine_with(samples[is_there], times[is_there], trains, hop_s=0.25)
    list(engine.results())
    for ours, theirs in zip(trials_of(engine), skipped, strict=True):
        assert (ours.onset_s, ours.duration_s, ours.verdict) == (
            theirs.onset_s,
            theirs.duration_s,
            theirs.verdict,
        )
        assert ours.snr_db == pytest.approx(theirs.snr_db, abs=1)


@pytest.mark.parametrize(("stim_hz", "true_hz"), [(8, 8.16), (12, 11.76)])
def test_flicker_off_its_frequency_from_the_first_sample_is_found_within_seconds(stim_hz, true_hz):
    times = clock(14)
    samples = pink(times) + narrow_alpha(times, 0.8, 0, 1.0)[:, ::-1] + sine(times, true_hz, 1)
    assert share(during(analyse(samples, times, [Stimulus(0, stim_hz)]), 6), "entrained") == 1


def test_a_strong_line_beside_the_announced_frequency_is_named_and_is_no_rhythm():
    times, trains = clock(26), [Stimulus(onset_s, 9, 4) for onset_s in (6, 13, 20)]
    lit = [Stimulus(train.onset_s, 60 / 7, 4) for train in trains]
    engine = engine_with(pink(times) + in_trains(times, lit, 2), times, trains)
    results = during(list(engine.results()), 9)
    assert not any(
        own.present and abs(own.freq_hz - 60 / 7) < 0.5 for r in results for own in r.rhythms.values()
    )
    assert not any(
        c.label != "other" and abs(c.freq_hz - 60 / 7) < 0.5 for r in results for c in r.components
    )
    (warning,) = engine.take_warnings()
    assert float(re.search(r"a strong line at (\S+) Hz", warning)[1]) == pytest.approx(60 / 7, abs=0.03)


def test_a_weak_response_on_a_dense_cap_survives_the_reduction_to_a_few_sources():
    times, trains, rng = clock(40), [Stimulus(s, 17, 4) for s in (22, 28, 34)], np.random.default_rng(0)
    strong = 10 * pink(times, 30) @ rng.normal(size=(30, 48))
    samples = strong + pink(times, 48, 1) + in_trains(times, trains, 0.2, rng.normal(size=48))
    assert [trial.verdict for trial in trials_of(engine_with(samples, times, trains, hop_s=1))] == [
        "entrained"
    ] * 3


@pytest.mark.parametrize(
    ("first", "second", "leading"),
    [
        ((0.004, 0.04), (1e-6, 0.63), 2),
        ((0.04, 0.5), (1e-30, 0.63), 2),
        ((1e-5, 0.5), (1e-12, 0.63), 1),
        ((0.3, 0.9), (0.02, 0.1), 2),
        ((0.6, 0.0), (0.07, 0.1), 1),
    ],
)
def test_one_rule_picks_the_harmonic(first, second, leading):
    lines = [SimpleNamespace(harmonic=n, p_value=p, amplitude=a) for n, (p, a) in ((1, first), (2, second))]
    assert leading_harmonic(lines).harmonic == leading


def test_skipping_the_hops_changes_no_trial():
    times, trains = clock(22), [Stimulus(onset_s, 13, 4) for onset_s in (5, 10, 16)]
    samples = pink(times, 24) + in_trains(times, trains, 0.1, np.ones(24))
    skipped, stepped = (engine_with(samples, times, trains, hop_s=0.05) for _ in range(2))
    list(stepped.results())
    assert [trial.p_value for trial in trials_of(skipped)] == [trial.p_value for trial in trials_of(stepped)]

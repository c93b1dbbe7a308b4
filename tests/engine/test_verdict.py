"""States, labels, identities and the measured frequency."""

import itertools

import numpy as np
import pytest

from realtime_cpd import Stimulus
from tests.engine.signals import (
    MAP,
    analyse,
    clock,
    during,
    engine_with,
    free_rhythm,
    labelled,
    pink,
    share,
    sine,
)

OTHER_MAP = MAP[::-1]


def test_noise_is_entrained_no_more_often_than_the_user_allows():
    """The cases are pooled, since each has only a dozen independent spans of 32 s.

    test_line_test.py holds the p-value itself to its rate, on independent draws.
    """
    times, results = clock(400), []
    for n_channels, stim_hz in ((1, 17), (8, 6), (40, 13)):
        own = analyse(pink(times, n_channels), times, [Stimulus(0, stim_hz)], hop_s=1, false_alarm_rate=0.05)
        assert share(own, "none") > 0.85
        results += own
    assert share(results, "entrained") <= 0.05


def test_driven_alpha_is_told_from_free_alpha_of_equal_power():
    times = clock(120)
    driven = analyse(pink(times) + sine(times, 10, 2), times, [Stimulus(0, 10)], hop_s=0.5)
    free = analyse(pink(times) + free_rhythm(times, 10, 2), times, [Stimulus(0, 10)], hop_s=0.5)
    assert share(driven, "entrained") == 1
    assert labelled(driven[-1], "fundamental").freq_hz == pytest.approx(10, abs=0.05)
    assert share(free, "entrained") <= 0.05
    assert share(free, "intrinsic") >= 0.9
    assert np.mean([r.components[0].recruited and r.components[0].label == "alpha" for r in free]) > 0.7


@pytest.mark.parametrize("stim_hz", [6, 10, 21])
def test_state_follows_a_train_without_chatter(stim_hz):
    times = clock(24)
    results = analyse(
        pink(times) + sine(times, stim_hz, 1, 12.1, 17), times, [Stimulus(12, stim_hz, 5)], hop_s=0.05
    )
    assert [is_on for is_on, _ in itertools.groupby(r.state == "entrained" for r in results)] == [
        False,
        True,
        False,
    ]
    assert share(during(results, 13.5, 17), "entrained") == 1
    assert all(r.stim_hz is None and r.p_value is None for r in during(results, 17.05))
    # No trace passes for a rhythm while the window holds the response or its ringing.
    assert share(during(results, 17.05, 21.6), "none") == 1


def test_components_have_their_frequency_map_amplitude_and_identity():
    times = clock(40)
    samples = pink(times) + sine(times, 7, 3, 10) + free_rhythm(times, 10.5, 2, 0.3, pattern=OTHER_MAP)
    for condition in (True, False):
        results = during(
            analyse(1e-6 * samples, times, [Stimulus(10, 7)], alpha_hz=10.5, condition=condition), 15
        )
        for label, freq_hz, pattern in (("fundamental", 7, 3e-6 * MAP), ("alpha", 10.5, 2e-6 * OTHER_MAP)):
            components = [labelled(result, label) for result in results]
            # A jump of its phase splits a rhythm into two terms, and only then may the other id take over.
            for result, before, now in zip(results[1:], components, components[1:], strict=False):
                assert before.id == now.id or {c.id for c in result.intrinsic} == {before.id, now.id}
            assert np.median([c.freq_hz for c in components]) == pytest.approx(freq_hz, abs=0.1)
            assert np.median([c.alpha_fraction for c in components]) == pytest.approx(
                freq_hz / 10.5, abs=0.01
            )
            np.testing.assert_allclose(
                np.mean([c.maps["eeg"] for c in components], axis=0), pattern, atol=3e-7
            )
        np.testing.assert_allclose(results[-1].response.maps["eeg"], 3e-6 * MAP, atol=4e-7)


def test_time_course_shows_when_the_response_began():
    times = clock(12)
    last = analyse(pink(times) + sine(times, 14, 3, 10), times, [Stimulus(10, 14)])[-1]
    course = labelled(last, "fundamental").time_courses["eeg"]
    assert last.times_s[np.argmax(course > 0.5)] == pytest.approx(-2 + 0.1, abs=0.1)


@pytest.mark.parametrize(
    ("model", "labels"), [("driven", {"fundamental", "alpha"}), ("blind", {"alpha", "theta"})]
)
def test_a_response_weaker_than_two_rhythms_is_a_component_unless_the_model_is_blind(model, labels):
    times = clock(30)
    rhythms = free_rhythm(times, 10, 3) + free_rhythm(times, 6, 3, seed=2, pattern=OTHER_MAP)
    samples = pink(times) + rhythms + sine(times, 17, 0.3, pattern=np.roll(MAP, 4))
    last = analyse(samples, times, [Stimulus(0, 17)], model=model)[-1]
    assert (last.state, last.response.is_component) == ("entrained", model == "driven")
    assert {component.label for component in last.components} == labels
    assert {component.label for component in last.intrinsic} == {"alpha", "theta"}


def test_minutes_of_flicker_and_alpha_do_not_fade():
    times = clock(300)
    samples = pink(times) + sine(times, 14, 0.7) + free_rhythm(times, 10, 1, pattern=OTHER_MAP)
    results = analyse(samples, times, [Stimulus(0, 14)], hop_s=2)
    assert share(results, "entrained") == 1
    assert all({c.label for c in r.components} == {"fundamental", "alpha"} for r in during(results, 240))


@pytest.mark.parametrize(("nominal_hz", "true_hz"), [(8, 8.065), (10, 9.985), (12, 12.2), (20, 19.6)])
@pytest.mark.parametrize("in_trains", [False, True])
def test_a_stimulator_off_its_frequency_is_found_and_measured(nominal_hz, true_hz, in_trains):
    times = clock(40)
    stimuli = (
        [Stimulus(s, nominal_hz, 4) for s in range(6, 37, 6)] if in_trains else [Stimulus(0, nominal_hz, 40)]
    )
    samples = pink(times) + sum(
        sine(times, true_hz, 0.4, s.onset_s, s.onset_s + s.duration_s) for s in stimuli
    )
    last = analyse(samples, times, stimuli)[-1]
    assert last.state == "entrained"
    assert last.response.freq_hz == pytest.approx(true_hz, abs=0.03)


@pytest.mark.parametrize("stim_hz", [10, 12.5, 20, 25, 30, 50])
def test_mains_hum_is_never_a_response(stim_hz):
    times = clock(30)
    engine = engine_with(
        pink(times) + sine(times, 50, 30) + sine(times, 60, 30), times, [Stimulus(0, stim_hz)]
    )
    results = list(engine.results())
    assert all(result.p_value is None or result.p_value > 1e-4 for result in results)
    assert share(results, "entrained") == 0
    assert any("mains" in warning for warning in engine.take_warnings()) == (stim_hz == 50)


def test_repeated_announcements_continue_one_train():
    times = clock(12)
    results = analyse(
        pink(times) + sine(times, 15, 1, 6), times, [Stimulus(6 + n / 2, 15) for n in range(12)]
    )
    assert share(during(results, 7.5), "entrained") == 1


@pytest.mark.parametrize(("window_s", "hop_s"), [(1, 0.1), (2.5, 0.033), (20, 2)])
def test_other_windows_and_hops(window_s, hop_s):
    times = clock(window_s + 8)
    results = analyse(pink(times) + sine(times, 15), times, [Stimulus(0, 15)], window_s=window_s, hop_s=hop_s)
    np.testing.assert_allclose(np.diff([result.time for result in results]), hop_s, atol=0.0025)
    assert share(results, "entrained") > 0.9

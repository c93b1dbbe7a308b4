"""The feedback values' shorter way: the same values, sooner, and nothing else changed."""

import numpy as np
import pytest

from realtime_cpd import Engine, EngineSettings, Stimulus
from realtime_cpd.rhythms.bands import ALPHA_SPAN_S
from tests.engine.signals import analyse, clock, free_rhythm, pink, signal, sine


def both_ways(samples, times, stimuli=(), chunk=10_000, **settings):
    described = signal(samples.shape[1], round(1 / times[1]))
    engine = Engine([described], EngineSettings(quick_feedback=True, **settings))
    for stimulus in stimuli:
        engine.add_stimulus(stimulus)
    hops, quick = [], []
    for start in range(0, len(times), chunk):
        engine.push(0, samples[start : start + chunk], times[start : start + chunk])
        quick += engine.take_quick_feedback()
        hops += engine.results()
        quick += engine.take_quick_feedback()
    return hops, quick


def alphas(results, start_s=0.0, stop_s=np.inf):
    return np.array([result.feedback.alpha for result in results if start_s <= result.time < stop_s])


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
def test_a_step_in_alpha_has_the_same_height_and_comes_sooner(sfreq):
    times = clock(9, sfreq)
    samples = 0.02 * pink(times) + sine(times, 10, stop_s=6) + sine(times, 10, start_s=7.5) + 1e4
    samples += sine(times, 50, 30.0, pattern=np.arange(8))
    hops, quick = both_ways(samples, times)
    height = alphas(hops, 5, 6).mean()
    assert alphas(quick, 5, 6) == pytest.approx(height, rel=0.03)
    usual_s, quick_s = (
        next(r.time for r in results if r.time > 7.5 and r.feedback.alpha > height / 2) - 7.5
        for results in (hops, quick)
    )
    # Half the span, the resampler's delay and at most one step: 20 and 10 ms here, 50 and 50 ms by the hops.
    assert quick_s <= ALPHA_SPAN_S / 2 + 0.03 < usual_s <= ALPHA_SPAN_S / 2 + 0.1
    np.testing.assert_allclose(np.diff([value.time for value in quick]), 0.01)


def test_it_changes_no_hop_and_does_not_depend_on_the_chunks():
    times = clock(7)
    samples, flicker = pink(times) + free_rhythm(times, 10) + sine(times, 15), [Stimulus(0, 15)]
    (hops, whole), (_, pieces) = (
        both_ways(samples, times, flicker, chunk, feedback_bands_hz=((18, 25),)) for chunk in (10_000, 3)
    )
    plain = analyse(samples, times, flicker, hop_s=0.05, feedback_bands_hz=((18, 25),))
    assert [(r.p_value, r.feedback) for r in hops] == [(r.p_value, r.feedback) for r in plain]
    rows = [
        [(q.time, q.feedback.alpha, q.feedback.entrainment, *q.feedback.bands) for q in own]
        for own in (whole, pieces)
    ]
    assert len(whole) == 300
    np.testing.assert_allclose(*rows, rtol=1e-4)


def test_a_response_beside_alpha_is_left_out():
    times, other_map = clock(16), np.array([0.0, 0.3, 0.1, 0.2, 1.0, 0.8, 1.0, 0.3])
    own = 0.3 * pink(times) + free_rhythm(times, 9.5)
    driven = own + sine(times, 11.5, 2.0, start_s=8, pattern=other_map)
    alone, beside, unannounced = (
        alphas(both_ways(samples, times, stimuli, hop_s=0.1)[1], 12).mean()
        for samples, stimuli in ((own, ()), (driven, [Stimulus(8, 11.5)]), (driven, ()))
    )
    assert beside == pytest.approx(alone, rel=0.15) and unannounced > 1.3 * alone


def test_values_are_held_through_a_dead_channel_and_a_gap():
    times = clock(20)
    samples, kept = pink(times) + free_rhythm(times, 10), (times < 10) | (times > 11)
    samples[times > 6, 5] = np.nan
    _, quick = both_ways(samples[kept], times[kept], hop_s=0.5)
    held = {round(value.time, 2): value.is_held for value in quick}
    assert [held[time_s] for time_s in (5.9, 6.2, 6.6, 10.2, 13.0, 19.0)] == [
        False,
        True,
        False,
        True,
        True,
        False,
    ]
    assert np.isfinite(alphas(quick)).all() and len(set(alphas(quick, 10.1, 14.5))) == 1


def test_without_the_setting_there_are_none():
    engine, times = Engine([signal()]), clock(5)
    engine.push(0, pink(times), times)
    assert list(engine.results()) and engine.take_quick_feedback() == []

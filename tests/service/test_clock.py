import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.clock.model import ClockModel
from tests.service.stamps import bursts, chunk_jitter, repair_times, true_times


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def repaired(stamps, sfreq):
    clock = ClockModel(sfreq)
    return clock, np.concatenate([clock.repair(stamps), clock.flush()])


@st.composite
def faulty_stamps(draw):
    """Up to 20 s of stamps with any mix of faults, and the declared rate."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    sfreq = draw(st.sampled_from([10.0, 128.0, 250.0, 1000.0]))
    stamps = true_times(sfreq * draw(st.sampled_from([1, 1.0001, 0.93, 0.5, 2])), draw(st.floats(0.1, 20)))
    stamps = stamps[rng.random(len(stamps)) >= draw(st.sampled_from([0, 0.01, 0.45]))]
    stamps = bursts(stamps, rng, 30) if draw(st.booleans()) else stamps
    stamps = chunk_jitter(stamps, rng, draw(st.sampled_from([0, 0.001, 0.02])))
    for share, jump_s in draw(st.lists(st.tuples(st.floats(0, 1), st.floats(-1e5, 1e5)), max_size=3)):
        stamps[int(share * len(stamps)) :] += jump_s
    stamps[rng.random(len(stamps)) < 0.002] = draw(st.sampled_from([0.0, np.nan, np.inf]))
    return stamps * draw(st.sampled_from([1, 1000])), sfreq


@given(faulty_stamps(), st.lists(st.floats(0, 1), max_size=40))
def test_any_stamps_in_any_chunks_give_the_same_increasing_times(case, cuts):
    stamps, sfreq = case
    clock = ClockModel(sfreq)
    chunks = np.split(stamps, sorted(int(cut * len(stamps)) for cut in cuts))
    times = np.concatenate([*map(clock.repair, chunks), clock.flush()])
    assert len(times) == len(stamps)
    assert np.isfinite(times).all()
    assert (np.diff(times) > 0).all()
    np.testing.assert_array_equal(times, repair_times(stamps, sfreq))


@given(faulty_stamps(), st.floats(0, 1))
def test_later_stamps_never_change_a_time_once_given(case, share):
    stamps, sfreq = case
    early = ClockModel(sfreq).repair(stamps[: int(share * len(stamps))])
    np.testing.assert_array_equal(early, repair_times(stamps, sfreq)[: len(early)])


@given(st.floats(20, 5000), st.floats(0, 1e6), st.integers(1, 5000))
def test_perfect_stamps_pass_unchanged(sfreq, start_s, n):
    stamps = start_s + np.arange(n) / sfreq
    clock, times = repaired(stamps, sfreq)
    np.testing.assert_allclose(times, stamps, rtol=0, atol=1e-6)
    assert clock.gaps == clock.lost_samples == clock.resets == 0


def test_steady_samples_are_not_held_back_after_the_preview(rng):
    stamps = chunk_jitter(true_times(250, 60), rng, 0.005)
    clock = ClockModel(250)
    clock.repair(stamps[:500])
    n_given = [len(clock.repair(chunk)) for chunk in np.split(stamps[500:], 1450)]
    assert np.mean(np.array(n_given) == 10) > 0.99


@pytest.mark.parametrize("burst", [8, 54])
def test_bursts_are_spread_back_to_when_they_were_sampled(rng, burst):
    truth = true_times(300, 60)
    clock, times = repaired(bursts(truth, rng, burst), 300)
    assert np.abs(times - truth).max() < 0.003
    assert clock.gaps == clock.lost_samples == 0


@pytest.mark.parametrize("factor", [0.5, 0.93, 0.997, 1.01, 2])
@pytest.mark.parametrize("jitter_s", [0, 0.002, 0.02])
def test_a_wrong_declared_rate_is_measured(rng, factor, jitter_s):
    truth = true_times(250 * factor, 120)
    clock, times = repaired(chunk_jitter(truth, rng, jitter_s), 250)
    assert clock.sfreq == pytest.approx(250 * factor, rel=3e-4)
    assert np.abs(times - truth)[len(truth) // 2 :].max() < 0.001 + jitter_s / 2
    assert clock.gaps == 0


@pytest.mark.parametrize("unit_s", [1, 1e-3, 1e-6])
def test_unix_stamps_in_any_unit_become_seconds(rng, unit_s):
    truth = true_times(256, 20, start_s=1.7e9)
    times = repair_times(np.round(chunk_jitter(truth, rng, 0.003), 3) / unit_s, 256)
    assert np.abs(times - truth).max() < 0.003


@pytest.mark.parametrize("jitter_s", [0, 0.003, 0.02])
@pytest.mark.parametrize("gap_s", [0.3, 1.0, 100.0])
@pytest.mark.parametrize("at", [250, 5000])
def test_a_gap_stays_a_gap_at_the_right_sample(rng, jitter_s, gap_s, at):
    truth = true_times(250, 40)
    truth[at:] += gap_s
    clock, times = repaired(chunk_jitter(truth, rng, jitter_s), 250)
    assert np.flatnonzero(np.diff(times) > 0.05).tolist() == [at - 1]
    assert np.abs(times - truth).max() < 1e-6 + 1.5 * jitter_s
    assert clock.gaps == 1


def test_a_backlog_stamped_on_arrival_is_no_gap(rng):
    truth = true_times(250, 30)
    stamps = truth + rng.uniform(0, 0.001, len(truth))
    stamps[3000:3500] = truth[3500] + 1e-6 * np.arange(500)
    clock, times = repaired(stamps, 250)
    assert np.abs(times - truth).max() < 0.002
    assert clock.gaps == clock.lost_samples == 0


@pytest.mark.parametrize("share", [0.01, 0.45])
def test_exact_stamps_show_each_lost_sample(rng, share):
    kept = np.flatnonzero(rng.random(7500) >= share)
    truth = true_times(250, 30)[kept]
    clock, times = repaired(truth, 250)
    np.testing.assert_allclose(times, truth, rtol=0, atol=1e-6)
    assert clock.lost_samples == pytest.approx(kept[-1] - kept[0] + 1 - len(kept), rel=0.02)


def test_a_few_lost_samples_are_counted_under_jitter(rng):
    truth = np.delete(true_times(250, 60), np.s_[5000:5005])
    clock, times = repaired(chunk_jitter(truth, rng, 0.004), 250)
    assert (clock.lost_samples, clock.gaps) == (5, 0)
    assert np.abs(times - truth)[5500:].max() < 0.002


@pytest.mark.parametrize("jump_s", [-650_000, -1.0, 1e6])
def test_time_goes_on_across_a_clock_reset(rng, jump_s):
    truth = true_times(250, 40)
    stamps = chunk_jitter(truth, rng, 0.002)
    stamps[5003:] += jump_s
    clock, times = repaired(stamps, 250)
    assert np.abs(times - truth).max() < 0.002
    assert clock.resets == 1
    assert clock.shift_s == pytest.approx(-jump_s, abs=0.002)


def test_stamps_that_stand_still_are_ignored():
    clock, times = repaired(np.zeros(2500), 250)
    assert clock.unit_s is None
    np.testing.assert_allclose(times, np.arange(2500) / 250, atol=1e-9)


@pytest.mark.parametrize("jump_s", [-100.0, 1e6])
def test_a_clock_offset_that_learns_of_a_reset_late_makes_no_gap(rng, jump_s):
    truth = true_times(250, 40)
    stamps = chunk_jitter(truth, rng, 0.002)
    stamps[5003:6000] += jump_s
    clock, times = repaired(stamps, 250)
    assert np.abs(times - truth).max() < 0.005
    assert (clock.gaps, clock.shift_s) == (0, 0)

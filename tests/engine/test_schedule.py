"""Trains from stimuli that arrive in any order."""

from hypothesis import given
from hypothesis import strategies as st

from realtime_cpd import Stimulus
from realtime_cpd.schedule import Schedule

STIMULI = st.builds(
    Stimulus, st.integers(0, 11), st.sampled_from([None, 10, 12]), st.sampled_from([None, 1, 2, 5])
)


def light_at(stimuli, time_s):
    by_onset = {stimulus.onset_s: stimulus for stimulus in stimuli if stimulus.onset_s < time_s}
    last = by_onset[max(by_onset)] if by_onset else Stimulus(0, None)
    return last.stim_hz if time_s < last.onset_s + (last.duration_s or 99) else None


TAGS = st.builds(
    Stimulus,
    st.integers(0, 11),
    st.sampled_from([10, 12, 15]),
    st.sampled_from([None, 1, 5]),
    joins=st.booleans(),
)


@given(st.lists(TAGS, max_size=10, unique_by=lambda stimulus: stimulus.onset_s))
def test_a_joining_stimulus_adds_to_what_is_on_and_any_other_ends_it(stimuli):
    schedule, on = Schedule(stimuli), {}
    for second in range(20):
        for new in (stimulus for stimulus in stimuli if stimulus.onset_s == second):
            on = (on if new.joins else {}) | {new.stim_hz: second + (new.duration_s or 99)}
        on = {stim_hz: end_s for stim_hz, end_s in on.items() if end_s > second}
        assert sorted(train.stim_hz for train in schedule.at(second + 0.5)) == sorted(on)
    assert len({train.key for train in schedule.trains}) == len(schedule.trains)


@given(st.lists(STIMULI, max_size=12))
def test_a_train_is_an_unbroken_stretch_of_one_frequency(stimuli):
    schedule = Schedule()
    for stimulus in stimuli:
        schedule.add(stimulus)
    for second in range(20):
        train, before = (next(iter(schedule.at(second + half)), None) for half in (0.5, -0.5))
        assert (train and train.stim_hz) == light_at(stimuli, second + 0.5)
        is_unbroken = light_at(stimuli, second + 0.5) == light_at(stimuli, second - 0.5)
        earlier = [stimulus for stimulus in stimuli if stimulus.onset_s < second]
        has_run_out = train and not light_at(
            earlier, second + 0.5
        )  # Abutting rows of a table are two trains.
        assert (train == before) == (is_unbroken and not has_run_out)
        assert schedule.between(second + 0.4, second + 0.6) == ([train] if train else [])

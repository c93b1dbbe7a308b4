"""Several stimuli at once, the mains that is really there, and other senses than sight."""

from dataclasses import replace

import numpy as np
import pytest

from realtime_cpd import Channel, Engine, EngineSettings, Stimulus
from realtime_cpd.head.directions import electrode_direction
from realtime_cpd.head.regions import response_covariance
from realtime_cpd.sensors import HEAD_CENTRE_M
from realtime_cpd.signals import shown_together
from tests.engine.signals import MAP, analyse, clock, during, engine_with, free_rhythm, pink, signal, sine
from tests.engine.test_detection import in_trains, trials_of

MAP_RMS = np.sqrt(np.mean(MAP**2))


def tags(freqs_hz, onsets_s, duration_s=4):
    return [tag for onset_s in onsets_s for tag in shown_together(onset_s, freqs_hz, duration_s)]


def at(trains, stim_hz):
    return [train for train in trains if train.stim_hz == stim_hz]


def test_each_tag_has_its_own_amplitude_and_one_without_a_response_is_not_blamed_for_its_neighbour():
    times, trains = clock(130), tags((15, 16.1, 14), range(6, 126, 6))
    samples = pink(times) + in_trains(times, at(trains, 15), 10) + in_trains(times, at(trains, 16.1), 0.7)
    trials = trials_of(engine_with(samples, times, trains, hop_s=1))
    assert [(trial.onset_s, trial.stim_hz) for trial in trials] == [(t.onset_s, t.stim_hz) for t in trains]
    for stim_hz, size in ((15, 10), (16.1, 0.7)):
        assert {trial.verdict for trial in at(trials, stim_hz)} == {"entrained"}
        assert np.mean([t.amplitude for t in at(trials, stim_hz)]) == pytest.approx(size * MAP_RMS, rel=0.1)
    # Of 20 trials at a rate of 2%, three or more come with a chance of 0.7%.
    assert sum(trial.verdict == "entrained" for trial in at(trials, 14)) <= 2


def test_a_hop_describes_the_first_tag_and_is_entrained_when_any_is():
    times = clock(12)
    results = analyse(pink(times) + sine(times, 15, 1, 6), times, tags((12, 15), [6], None), hop_s=0.05)
    assert all(result.tags == () for result in during(results, 0, 6))
    for result in during(results, 9.5):
        assert [(tag.stim_hz, tag.entrained) for tag in result.tags] == [(12, False), (15, True)]
        assert (result.state, result.stim_hz, result.response) == ("entrained", 12, None)
        assert result.p_value == result.tags[0].p_value and result.driven.freq_hz == 15


def test_all_tags_and_the_harmonic_that_they_share_are_kept_out_of_the_rhythms():
    times, trains = clock(30), tags((4, 6), [14], None)
    own = pink(times) + free_rhythm(times, 10, 1, pattern=MAP[::-1])
    lit = own + sum(sine(times, freq_hz, 2, 14) for freq_hz in (4, 6, 12))
    before, after = (
        np.mean(
            [(r.feedback.alpha, r.feedback.theta) for r in during(analyse(samples, times, shown), 19)], axis=0
        )
        for samples, shown in ((own, ()), (lit, trains))
    )
    assert after == pytest.approx(before, rel=0.2)


def test_a_shared_harmonic_counts_for_neither_tag():
    times = clock(20)
    engine = engine_with(pink(times) + sine(times, 30, 2, 6, 16), times, tags((10, 15), [6], 10))
    ten, fifteen = trials_of(engine)
    assert [[line.harmonic for line in trial.harmonics] for trial in (ten, fifteen)] == [[1, 2], [1, 3]]
    assert ten.verdict == fifteen.verdict == "not_detected" and not (ten.caution or fifteen.caution)


def test_an_oddball_is_judged_without_its_base_and_the_base_with_a_caution():
    times = clock(32)
    engine = engine_with(pink(times) + sine(times, 6, 2, 6, 30), times, tags((1.2, 6), [6], 24), hop_s=1)
    oddball, base = trials_of(engine)
    assert (oddball.verdict, base.verdict) == ("not_detected", "entrained")
    assert [line.harmonic for line in oddball.harmonics] == [1, 2, 3, 4, 6]
    assert oddball.caution is None and "harmonic 5 of the tag at 1.2 Hz" in base.caution


@pytest.mark.parametrize(
    ("duration_s", "expected"), [(4, ["too close to another tag"] * 2), (20, ["entrained", "not_detected"])]
)
def test_close_tags_need_a_trial_that_is_long_enough(duration_s, expected):
    times = clock(8 + duration_s)
    samples = pink(times) + sine(times, 15, 1, 6, 6 + duration_s)
    trials = trials_of(engine_with(samples, times, tags((15, 15.2), [6], duration_s), hop_s=1))
    assert [trial.reason or trial.verdict for trial in trials] == expected


def test_a_pair_reports_its_intermodulation_in_every_trial_and_three_tags_do_not():
    times, pairs = clock(44), tags((13, 17), (6, 14, 22))
    terms = [replace(train, stim_hz=30) for train in at(pairs, 13)]
    engine = engine_with(pink(times) + in_trains(times, terms, 0.6), times, pairs + tags((13, 17, 21), [36]))
    trials = trials_of(engine)
    for trial in trials[:6]:
        total, difference = trial.intermodulation
        assert (total.stim_hz, total.verdict, difference.stim_hz) == (30, "entrained", 4)
        assert total.amplitude == pytest.approx(0.6 * MAP_RMS, rel=0.2) and difference.p_value > 1e-3
    assert [trial.intermodulation for trial in trials[6:]] == [()] * 3


def test_a_tag_may_come_and_go_while_another_stays_on():
    times = clock(30)
    trains = [Stimulus(5, 12, 22), *(Stimulus(onset_s, 17, 4, joins=True) for onset_s in (9, 18))]
    samples = pink(times) + in_trains(times, trains[:2], 1)
    verdicts = [
        [(t.onset_s, t.duration_s, t.verdict) for t in sorted(trials_of(engine), key=lambda trial: trial.key)]
        for engine in (engine_with(samples, times, trains, hop_s=hop_s) for hop_s in (0.05, 2))
    ]
    assert verdicts == [[(5, 22, "entrained"), (9, 4, "entrained"), (18, 4, "not_detected")]] * 2


@pytest.mark.parametrize(
    ("hum_hz", "stated_hz", "onset_s", "notched_hz", "outcome"),
    [
        (50, None, 6, (50,), "entrained"),
        (None, 50, 0, (50,), "entrained"),
        (None, None, 6, (), "entrained"),
        (60, None, 6, (60,), "untestable"),
        (60, 50, 6, (50, 60), "untestable"),
    ],
)
def test_only_the_mains_that_is_stated_or_shown_is_notched(hum_hz, stated_hz, onset_s, notched_hz, outcome):
    times = clock(12)
    engine = Engine([replace(signal(), mains_hz=stated_hz)], EngineSettings(hop_s=1))
    engine.push(0, pink(times) + sine(times, hum_hz or 0, 5) + sine(times, 60, 0.5, onset_s), times)
    engine.add_stimulus(Stimulus(onset_s, 60, 5))
    (trial,) = trials_of(engine)
    assert (engine.mains.notched_hz, trial.reason or trial.verdict) == (notched_hz, outcome)
    assert len(engine.take_warnings()) == (notched_hz != (50,))
    assert trial.reason or trial.amplitude == pytest.approx(0.5 * MAP_RMS, rel=0.2)


def test_hum_that_sets_in_later_is_neither_a_response_nor_an_artefact():
    times = clock(20)
    results = analyse(pink(times) + sine(times, 50, 30, 8), times, [Stimulus(8, 25)])
    assert {result.state for result in during(results, 10)} <= {"none", "intrinsic"}


@pytest.mark.parametrize(
    ("modality", "sites"), [("visual", {"Oz"}), ("auditory", {"T7", "T8"}), ("somatosensory", {"C3", "C4"})]
)
def test_the_modality_moves_the_expected_place(modality, sites):
    names = ("Fp1", "Fz", "T7", "C3", "C4", "T8", "Pz", "Oz")
    channels = tuple(Channel(n, "eeg", tuple(HEAD_CENTRE_M + 0.09 * electrode_direction(n))) for n in names)
    largest = np.argsort(response_covariance(modality, channels).diagonal())[-len(sites) :]
    assert {names[pick] for pick in largest} == sites

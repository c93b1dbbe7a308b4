import errno
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from realtime_cpd.decoding.calibrated import TrialVariation, train_templates
from realtime_cpd.decoding.cca import CcaDecoder
from realtime_cpd.decoding.protocol import Target
from realtime_cpd.decoding.stopping import StopRule
from realtime_cpd.errors import InputError
from stream.experiments.speller.model_file import load_model, save_model
from stream.simulator.participant import Participant
from tests.decoding.test_decode_command import decode
from tests.decoding.test_decoders import evidence_of, with_samples
from tests.promises.lists import assert_kept, stored_fields
from tools.decoding.simulated import simulated_trials
from tools.evaluation.validation import phase_coded

RULE = StopRule(0.15, 0.8, None)
TARGETS = [Target(freq_hz, phase * np.pi / 2) for freq_hz in (9, 11, 13) for phase in range(4)]


@pytest.fixture(scope="module")
def whole():
    return simulated_trials(TARGETS, 3, 1.0, Participant("eeg8", 4, response_gain=3.5))


@pytest.fixture(scope="module")
def model(whole):
    """From one block, which lacks a key."""
    return whole.subset((whole.blocks == 0) & (np.array(whole.labels) != 5)).train(train_templates, RULE)


def decoded(whole, model, rule=RULE):
    return whole.subset(whole.blocks > 0).run({"model": model}, [rule])[0]


def test_one_block_tells_phases_apart_and_predicts_a_key_that_it_lacks(whole, model):
    score = decoded(whole, model).score
    assert score.accuracy > 0.9
    assert score.confusion[5, 5] == 2


def test_much_calibration_learns_what_no_model_of_the_flicker_predicts():
    silent = simulated_trials(TARGETS, 8, 1.0, Participant("eeg8", 4, response_gain=0))
    (part,), rng = silent.parts, np.random.default_rng(0)
    samples, times = part.recording.samples[0].copy(), part.recording.times[0]
    waveforms, pattern = rng.normal(0, 0.5, (len(TARGETS), times.searchsorted(1.0))), rng.normal(size=8)
    for trial, first in zip(part.trials, times.searchsorted([t.onset_s for t in part.trials]), strict=True):
        samples[first : first + waveforms.shape[1]] += 2 * np.outer(waveforms[trial.key], pattern)
    whole = replace(silent, parts=[replace(part, recording=replace(part.recording, samples=(samples,)))])
    model = whole.subset(whole.blocks < 6).train(train_templates, RULE)
    assert whole.subset(whole.blocks >= 6).run({"model": model}, [RULE])[0].score.accuracy > 0.9


def test_keys_get_their_own_templates_where_the_declared_phases_are_wrong():
    rng = np.random.default_rng(0)
    true = [Target(9 + 0.2 * key, rng.uniform(0, 2 * np.pi)) for key in range(8)]
    shown = simulated_trials(true, 4, 1.0, Participant("eeg8", 2, response_gain=3.5))
    declared = replace(shown, targets=[Target(target.freq_hz) for target in true])
    model = declared.subset(declared.blocks < 2).train(train_templates, RULE)
    assert declared.subset(declared.blocks > 1).run({"model": model}, [RULE])[0].score.accuracy > 0.9


def test_a_channel_that_dies_or_turns_noisy_after_the_calibration_does_little_harm(whole, model):
    samples = whole.parts[0].recording.samples[0].astype(float)
    samples[:, 6] = 0
    samples[:, 2] += 500 * np.random.default_rng(0).standard_normal(len(samples))
    assert decoded(with_samples(whole, samples), model).score.accuracy > 0.8


def test_a_dead_channel_in_the_calibration_is_left_out_when_it_returns(whole):
    samples = whole.parts[0].recording.samples[0].astype(float)
    samples[:, 6] = 0
    model = with_samples(whole, samples).subset(whole.blocks == 0).train(train_templates, RULE)
    assert not model.templates[..., 6].any()
    assert decoded(whole, model).score.accuracy > 0.9


def test_nothing_is_selected_without_a_response(model):
    resting = simulated_trials(TARGETS, 2, 1.0, Participant("eeg8", 4, response_gain=0, alpha_uv=20))
    assert resting.false_selections(model, StopRule(0.15, 0.8))[0] == 0


def test_later_samples_change_no_decision_and_windows_outside_the_templates_give_none(whole, model):
    early = whole.subset(np.arange(len(whole.trials)) < 14)
    samples = whole.parts[0].recording.samples[0].copy()
    samples[whole.parts[0].recording.times[0] > early.trials[-1].onset_s + 0.95] = 1e6
    first, second = (c.run({"model": model}, [RULE])[0] for c in (early, with_samples(early, samples)))
    np.testing.assert_array_equal(evidence_of(first), evidence_of(second))
    np.testing.assert_allclose(evidence_of(decoded(early, model, StopRule(2, 0.5, None))), 0, atol=1e-9)


def test_the_evidence_is_the_likelihood_ratio_averaged_over_positive_gains():
    product, energy = 7.0, 9.0
    averaged = quad(lambda g: np.exp(g * product - g * g * energy / 2) * norm.pdf(g, 0.8, 0.4), 0, 10)[0]
    found = TrialVariation(0.8, 0.5).evidence(np.full((21, 1), product), np.full((1, 1), energy))
    assert found == pytest.approx(np.log(averaged / norm.cdf(2)))


def test_a_full_disk_leaves_no_broken_model(model, tmp_path, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"No space left.*free some space"):
        patch.setattr("pathlib.Path.write_bytes", write_half)
        save_model(model, tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.promises
def test_a_saved_model_decides_alike_and_fits_only_its_keys(whole, model, tmp_path):
    save_model(model, tmp_path / "model.npz")
    assert_kept("model", stored_fields(tmp_path))
    loaded = load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(evidence_of(decoded(whole, loaded)), evidence_of(decoded(whole, model)))
    with pytest.raises(InputError, match="other targets"):
        loaded.check_targets([TARGETS[1], TARGETS[0], *TARGETS[2:]])
    with np.load(tmp_path / "model.npz") as archive:
        np.savez(tmp_path / "cut.npz", **{**archive, "templates": archive["templates"][:3]})
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "cut.npz")


def test_cross_validation_never_trains_on_the_block_that_it_tests(whole):
    calibrations = []

    def trainer(setup, epochs, labels):
        calibrations.append(labels)
        return CcaDecoder

    (result,) = whole.cross_validate("spy", trainer, [RULE], n_blocks=1)
    assert calibrations == [whole.labels[start : start + 12] for start in (12, 0, 12)]
    assert result.score.n_trials == 36
    with pytest.raises(InputError, match="leaves 2 of 3 blocks"):
        whole.cross_validate("spy", trainer, [RULE], n_blocks=3)
    with pytest.raises(InputError, match="only 3 of 12 targets"):
        whole.subset(np.arange(36) < 3).train(train_templates, RULE)


def test_two_real_blocks_beat_published_trca_and_state_their_accuracy(shared_data, tmp_path):
    folder, model = shared_data / "speller-32", tmp_path / "model.npz"
    options = ("--layout", folder / "layout.toml", "--delay=0.14", "--window=1.05")
    decode(folder / "run-3_raw.fif", "--events", folder / "run-3_events.tsv", *options, "--train", model)
    found = json.loads(decode(*(folder / f"run-{n}_raw.fif" for n in "45"), "--decoder", model, "--json"))
    runs = phase_coded.load_runs(shared_data)
    train, test = replace(runs, parts=runs.parts[2:3]), replace(runs, parts=runs.parts[3:])
    is_right = np.array([trial["key"] - 1 for trial in found["trials"]]) == test.labels
    assert is_right.mean() == found["results"][0]["accuracy"]
    assert is_right.mean() > phase_coded.published_accuracy(train, test) + 0.25 > 0.7
    confidences = np.array([trial["confidence"] for trial in found["trials"]])
    assert np.mean((confidences - is_right)[confidences > 0.8]) == pytest.approx(0, abs=0.04)

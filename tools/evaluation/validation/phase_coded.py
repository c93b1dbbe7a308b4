"""The calibrated decoder on a real keyboard of 32 keys, against published TRCA."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from realtime_cpd.decoding.calibrated import train_templates
from realtime_cpd.decoding.stopping import StopRule
from realtime_cpd.decoding.trials import GAZE_SHIFT_S
from stream.config.settings import Settings
from stream.experiments.speller.layout import load_layout
from tools.decoding.comparison import Comparison, TrialRecording
from tools.decoding.inputs import load_comparison
from tools.evaluation.validation.folder import find_files
from tools.evaluation.validation.published_trca import band_epochs, ensemble_trca

RULE, SHORT_RULE = StopRule(0.14, 1.05, None), StopRule(0.14, 0.5, None)
# Runs to train on, of two blocks each. All other runs are tested.
_SINGLE_RUNS = [[0], [1], [2], [3], [4]]
_SPLITS = {1: _SINGLE_RUNS, 2: _SINGLE_RUNS, 6: [[0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 0], [4, 0, 1]]}
_SETTLED_S = 3.0


def load_runs(folder: Path) -> Comparison:
    paths = find_files(folder, "speller-32/*_raw.fif")
    targets = load_layout(str(paths[0].with_name("layout.toml"))).targets
    return load_comparison(paths, Settings(), [], targets, GAZE_SHIFT_S, uses_keys=True)


def with_more_noise(runs: Comparison) -> Comparison:
    """A weaker session: each run plus another backwards in time, which doubles the background's power."""
    parts = []
    for part, other in zip(runs.parts, [*runs.parts[2:], *runs.parts[:2]], strict=True):
        (samples,), (noise,) = part.recording.samples, other.recording.samples
        noise = noise[other.recording.times[0] > _SETTLED_S][::-1]
        noise = np.pad(noise, ((0, len(samples)), (0, 0)), "reflect", reflect_type="odd")[: len(samples)]
        parts.append(replace(part, recording=replace(part.recording, samples=(samples + noise,))))
    return replace(runs, parts=parts)


def joined_end_to_end(runs: Comparison, epoch_s: float) -> Comparison:
    """Only the first `epoch_s` of each trial, less its mean, as public sets of epochs have them."""
    parts = []
    for part in runs.parts:
        (samples,), (times,), sfreq = (
            part.recording.samples,
            part.recording.times,
            part.recording.signals[0].sfreq,
        )
        firsts, length = times.searchsorted([trial.onset_s for trial in part.trials]), round(epoch_s * sfreq)
        epochs = samples[firsts[:, None] + np.arange(length)]
        joined = np.vstack([*(epochs - epochs.mean(axis=1, keepdims=True)), samples[:length] * 0])
        trials = [
            replace(trial, onset_s=n * length / sfreq + trial.onset_s - times[first], duration_s=epoch_s)
            for n, (trial, first) in enumerate(zip(part.trials, firsts, strict=True))
        ]
        recording = replace(part.recording, samples=(joined,), times=(np.arange(len(joined)) / sfreq,))
        parts.append(replace(part, recording=recording, trials=trials))
    return replace(runs, parts=parts)


def published_accuracy(train: Comparison, test: Comparison, rule: StopRule = RULE) -> float:
    def epochs(part: TrialRecording) -> np.ndarray:
        starts_s = np.array([trial.onset_s + rule.delay_s for trial in part.trials])
        return band_epochs(
            part.recording.samples[0], part.recording.signals[0].sfreq, starts_s, rule.window_s
        )

    train_epochs, test_epochs = (np.hstack([epochs(part) for part in own.parts]) for own in (train, test))
    return float(np.mean(ensemble_trca(train_epochs, np.array(train.labels), test_epochs) == test.labels))


def speller_32(folder: Path) -> None:
    recorded = load_runs(folder)
    for title, runs in (("as recorded", recorded), ("noise doubled", with_more_noise(recorded))):
        for n_blocks, splits in _SPLITS.items():
            print(f"{title}, {n_blocks} blocks: {_figures(runs, n_blocks, splits)}", flush=True)
    for title, runs in (("as recorded", recorded), ("joined end to end", joined_end_to_end(recorded, 0.7))):
        print(f"{title}, 6 blocks, 0.5 s: {_figures(runs, 6, _SPLITS[6], SHORT_RULE)}", flush=True)


def _figures(runs: Comparison, n_blocks: int, splits: list[list[int]], rule: StopRule = RULE) -> str:
    ours, published, sure = [], [], []
    for split in splits:
        train = replace(runs, parts=[runs.parts[run] for run in split])
        test = replace(runs, parts=[part for run, part in enumerate(runs.parts) if run not in split])
        model = train.subset(train.blocks < n_blocks).train(train_templates, rule)
        (result,) = test.run({"calibrated": model}, [rule])
        decisions = [
            (o.decision, key) for o, key in zip(result.outcomes, test.labels, strict=True) if o.decision
        ]
        ours.append(sum(decision.choice == key for decision, key in decisions) / len(test.trials))
        sure += [(d.confidence, d.choice == key) for d, key in decisions if d.confidence > 0.8]
        if n_blocks > 1:
            published.append(published_accuracy(train, test, rule))
    confidence, accuracy = np.mean(sure, axis=0)
    lines = [f"calibrated {_spread(ours)}", *([f"published TRCA {_spread(published)}"] if published else [])]
    return ", ".join([*lines, f"{len(sure)} above 80%: confidence {confidence:.1%}, {accuracy:.1%} right"])


def _spread(accuracies: list[float]) -> str:
    return f"{np.mean(accuracies):.1%} ({' '.join(f'{100 * accuracy:.0f}' for accuracy in accuracies)})"

"""Several stimuli at once, and the comparison of conditions: the figures in docs/tags.md."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from realtime_cpd.results import TrialResult
from realtime_cpd.signals import Stimulus, shown_together
from stream.config.settings_file import load_settings
from stream.inputs.load import load_recording
from stream.simulator.participant import Participant
from stream.simulator.scenario import TrainPlan
from stream.sinks.trial_tables import trial_row
from tools.evaluation.validation.folder import find_files
from tools.evaluation.validation.raw_rest import PeopleTable, RawRest, raw_rests
from tools.evaluation.validation.trains import (
    OCCIPITAL_CAP,
    judge,
    regular_trains,
    response_course,
    response_map,
)
from tools.reports.comparison import comparison_rows

_LEDS_HZ = (13.0, 17.0, 21.0)
# Two tags with a response, and a third that is only announced.
_TRIPLES_HZ = ((15.0, 16.0, 14.0), (6.3, 7.45, 5.2), (12.0, 13.2, 11.0), (17.0, 21.0, 18.1))
_N_PEOPLE, _N_TRIALS, _N_STUDIES = 12, 30, 1000


def print_figures(folder: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for table in itertools.chain(leds(folder), added_tags(raw_rests(folder))):
            print(table, flush=True)
        print(*conditions(), sep="\n")


def leds(folder: Path) -> Iterator[PeopleTable]:
    """All three LEDs flicker in every trial. People take a second after the cue to turn their eyes."""
    table = PeopleTable("LEDs, the one looked at", has_held_out=False)
    for path in find_files(folder, "flicker/exoskeleton/*_raw.fif"):
        loaded = load_recording(path, load_settings())
        recording = loaded.signals[0], loaded.samples[0], loaded.times[0]
        for name, delay_s in (("5 s from the cue", 0), ("4 s from 1 s", 1)):
            alone = [
                Stimulus(own.onset_s + delay_s, own.stim_hz, 5 - delay_s)
                for own in loaded.stimuli
                if own.stim_hz
            ]
            tags = [tag for own in alone for tag in shown_together(own.onset_s, _LEDS_HZ, own.duration_s)]
            trials = np.array(judge(*recording, tags)).reshape(len(alone), len(_LEDS_HZ))
            is_looked_at = np.equal.outer([own.stim_hz or 0 for own in alone], _LEDS_HZ)
            snrs_db = np.array([[trial.snr_db or -99 for trial in row] for row in trials])
            table.add(
                name,
                path.name.split("_")[0],
                has_the_best_snr=float(np.mean(snrs_db[is_looked_at] == snrs_db.max(axis=1))),
                entrained=_entrained(trials[is_looked_at].tolist()),
                entrained_when_announced_alone=_entrained(judge(*recording, alone)),
                the_others_entrained=_entrained(trials[~is_looked_at].tolist()),
            )
    yield table


def added_tags(rests: Sequence[RawRest]) -> Iterator[PeopleTable]:
    """Trials of 4 s. At O1 and O2, one tag has ten times the RMS of the hertz around it, and one three."""
    errors = PeopleTable("Two added tags: each amplitude's deviation from what it reads alone", True)
    false = PeopleTable("A third tag that is only announced: entrained", True)
    for whole, triple_hz in itertools.product(rests, _TRIPLES_HZ):
        rest = whole.with_channels(OCCIPITAL_CAP) if whole.n_channels > 32 else whole
        trains = [regular_trains(rest, [stim_hz], 4, 6) for stim_hz in triple_hz]
        added = [
            np.outer(
                response_course(rest, own, (1, 0.3)), response_map(rest, rise * _noise_uv(rest, stim_hz))
            )
            for own, stim_hz, rise in zip(trains, triple_hz, (10, 3), strict=False)
        ]
        tags = [tag for own in trains[0] for tag in shown_together(own.onset_s, triple_hz, own.duration_s)]
        together, row = _trials(rest.plus(added[0] + added[1]), tags), f"{rest.n_channels} channels"
        for tag, name in enumerate(("strong", "weak")):
            ratio = _amplitude(together[tag::3]) / _amplitude(_trials(rest.plus(added[tag]), trains[tag]))
            errors.add(row, rest.person, **{name: abs(ratio - 1)})
        alone = _entrained(_trials(rest, trains[2]))
        false.add(row, rest.person, beside_them=_entrained(together[2::3]), alone_on_rest=alone)
    yield from (errors, false)


def conditions() -> Iterator[str]:
    """Simulated people with 8 electrodes. Equal conditions are random halves of the trials at one gain."""
    people = [_simulated_trials(seed) for seed in range(_N_PEOPLE)]
    (row,) = comparison_rows([[trial for trials in people for trial in trials]])
    yield "A true ratio of 1.3 over {n} people: {ratio:.2f} [{ratio_low:.2f}, {ratio_high:.2f}]".format(**row)
    n_found = sum(comparison_rows([trials])[0]["differs"] for trials in people)
    yield f"  found in {n_found} of the {_N_PEOPLE} people alone, from {_N_TRIALS} trials of each condition"
    rng, equal = np.random.default_rng(0), [[t for t in own if t["condition"] == "plain"] for own in people]
    false = np.zeros(2)
    for study in range(_N_STUDIES):
        halves = [
            [
                trial | {"condition": "ab"[n % 2]}
                for trial, n in zip(own, rng.permutation(len(own)), strict=True)
            ]
            for own in equal
        ]
        groups = [trial for trials in halves for trial in trials], halves[study % _N_PEOPLE]
        false += [comparison_rows([group])[0]["differs"] for group in groups]
    yield "Equal conditions differ in {:.1%} of studies, and in {:.1%} of single people".format(
        *false / _N_STUDIES
    )


def _simulated_trials(seed: int) -> list[dict]:
    plan = TrainPlan((15.0,), n_flashes=60, rest_s=2, conditions={"plain": 1.0, "attended": 1.3})
    trains = list(itertools.islice(plan.trains(), 2 * _N_TRIALS))
    person = Participant("eeg8", seed, response_gain=np.random.default_rng(seed).uniform(1.5, 4))
    for train in trains:
        person.see(train, plan.conditions[train.condition or ""])
    (samples,), (described,) = person.advance(trains[-1].onset_s + 6), person.signals
    trials = judge(described, samples, np.arange(len(samples)) / described.sfreq, trains)
    return [trial_row(trial) | {"subject": seed} for trial in trials]


def _noise_uv(rest: RawRest, freq_hz: float) -> float:
    return float(rest.band_passed(freq_hz - 0.5, freq_hz + 0.5)[:, rest.picks(("O1", "O2"))].std())


def _trials(rest: RawRest, trains: Sequence[Stimulus]) -> list[TrialResult]:
    return judge(rest.signal, rest.samples, rest.times, trains)


def _amplitude(trials: Sequence[TrialResult]) -> float:
    return float(np.mean([trial.harmonics[0].amplitude["eeg"] for trial in trials if trial.harmonics]))


def _entrained(trials: Sequence[TrialResult]) -> float:
    return float(np.mean([trial.verdict == "entrained" for trial in trials]))

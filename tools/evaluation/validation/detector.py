"""The verdict on raw EEG, beside the usual tests at 2% false alarms."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from realtime_cpd.live.engine import Engine
from realtime_cpd.results import HopResult, TrialResult
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Signal, Stimulus
from stream.config.settings_file import load_settings
from stream.inputs.load import load_recording
from stream.simulator.participant import Participant
from tools.evaluation.validation.raw_rest import PeopleTable, RawRest, raw_rests
from tools.evaluation.validation.resting import resting_people
from tools.evaluation.validation.trains import (
    OCCIPITAL_CAP,
    judge,
    regular_trains,
    response_course,
    response_map,
    trials_of,
)
from tools.evaluation.validation.usual_detectors import WAYS, usual_scores

_RATE = 0.02
_SPELLER_HZ = np.arange(9.25, 15, 0.5)
_NULL_OFFSETS_HZ = (-1.4, -0.9, 0.9, 1.4)
_NARROWEST_ALPHA = ("person-25.edf", "person-34.edf")
# Each set's files, and the settings that give its trains.
_REAL_SETS: dict[str, tuple[str, dict[str, Any]]] = {
    "LEDs": ("exoskeleton/*_raw.fif", {}),
    "photic": ("photic/*_raw.fif", {}),
    "Muse": (
        "muse/*.csv",
        {"codes": "1=30,2=20", "stim_duration": 3, "channels": "TP9,AF7,AF8,TP10,Right AUX"},
    ),
    "images": ("six_hz/*-epo.fif", {"stim_freq": 6}),
}


def print_figures(folder: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rests = raw_rests(folder)
        parts = (from_the_start(rests), dense_caps(rests), near_alpha(rests), real_trials(folder))
        for part in (*parts, false_alarms(rests), narrowest_alpha(folder), sensor_types()):
            for table in part:
                print(table, flush=True)


class _Comparison:
    """Trials with a response. The usual tests' scores without one set a threshold for each hertz."""

    def __init__(self) -> None:
        self.found: list[tuple[str, Sequence[Stimulus], np.ndarray, np.ndarray]] = []
        self._null_scores: dict[int, list[np.ndarray]] = {}

    def add_null(self, trains: Sequence[Stimulus], scores: np.ndarray) -> None:
        for train, own in zip(trains, scores, strict=True):
            self._null_scores.setdefault(round(train.stim_hz or 0), []).append(own)

    def fill(self, table: PeopleTable, row: str) -> None:
        by_hz = {hz: np.quantile(scores, 1 - _RATE, axis=0) for hz, scores in self._null_scores.items()}
        for person, trains, p_values, scores in self.found:
            shares = (scores > [by_hz[round(train.stim_hz or 0)] for train in trains]).mean(axis=0).tolist()
            table.add(
                row, person, ours=float(np.mean(p_values < _RATE)), **dict(zip(WAYS, shares, strict=True))
            )


def from_the_start(rests: Sequence[RawRest]) -> Iterator[PeopleTable]:
    """A sinusoid as large as the person's alpha, 2% off its announced frequency, without a rest before it."""
    shares = PeopleTable("Flicker 2% off its frequency from the first sample: entrained in the first 25 s")
    delays = PeopleTable("The same: first entrained at (s)", lower_is_better=True)
    for rest in (cap.cut(25) for whole in rests for cap in whole.caps()):
        rms_uv = rest.band_passed(8, 13)[:, rest.picks(("O1", "O2"))].std()
        for stim_hz, share in ((8, 1.02), (12, 0.98), (15, 1.02)):
            course = np.sin(2 * np.pi * share * stim_hz * rest.times)
            hops = (
                rest.plus(np.outer(course, response_map(rest, rms_uv)))
                .engine([Stimulus(0, stim_hz)])
                .results()
            )
            clean = [hop for hop in hops if hop.state != "artifact"]
            first_s = next((hop.time for hop in clean if hop.state == "entrained"), 25.0)
            shares.add(f"{rest.n_channels} channels", rest.person, **{f"{stim_hz}_hz": _entrained(clean)})
            delays.add(f"{rest.n_channels} channels", rest.person, **{f"{stim_hz}_hz": first_s})
    yield from (shares, delays)


def dense_caps(rests: Sequence[RawRest]) -> Iterator[PeopleTable]:
    """A response of 2 uV RMS at O1 and O2, or at the electrode above it, in trials of 4 s."""
    table, rows = PeopleTable("Weak trials at 6.3 and 15.3 Hz found"), dict[tuple[str, float], _Comparison]()
    for rest in (rest for rest in rests if rest.n_channels > 32):
        for stim_hz in (6.3, 15.3):
            trains = regular_trains(rest, [stim_hz], 4, 6)
            course = response_course(rest, trains, (1,))
            visual = rest.plus(np.outer(course, response_map(rest, 2)))
            cases = {
                "64 electrodes": visual,
                "8 occipital ones": visual.with_channels(OCCIPITAL_CAP),
                "64 without positions": _with_positions(visual, None),
                "64 with shuffled positions": _with_positions(visual, rest.random("shuffle").permutation(64)),
                **{
                    f"64, a source under {site}": rest.plus(
                        np.outer(course, 8**0.5 * rest.source_map(site, rest.random(site)))
                    )
                    for site in ("P6", "Cz")
                },
            }
            for name, case in cases.items():
                _compare(rows.setdefault((name, stim_hz), _Comparison()), case, rest, trains)
    for (name, _), comparison in rows.items():
        comparison.fill(table, name)
    yield table


def near_alpha(rests: Sequence[RawRest]) -> Iterator[PeopleTable]:
    """As for a speller: twelve frequencies in random order, with two harmonics, 3 uV RMS at O1 and O2."""
    table = PeopleTable("Trials at 9.25 to 14.75 Hz found")
    for duration_s, gap_s in ((2, 1), (2, 0), (4, 1)):
        rows = dict[int, _Comparison]()
        for whole in rests:
            rest = whole.with_channels(OCCIPITAL_CAP) if whole.n_channels > 32 else whole
            trains = regular_trains(
                rest, rest.random("order").permutation(_SPELLER_HZ).tolist(), duration_s, duration_s + gap_s
            )
            added = np.outer(response_course(rest, trains, (1, 0.4, 0.15)), response_map(rest, 3))
            _compare(rows.setdefault(rest.n_channels, _Comparison()), rest.plus(added), rest, trains)
        for n_channels, comparison in rows.items():
            comparison.fill(table, f"{duration_s} s with gaps of {gap_s} s, {n_channels} channels")
    yield table


def real_trials(folder: Path) -> Iterator[PeopleTable]:
    """A trial of 2 or 4 s from every 5 s of flicker. Frequencies beside it set the usual thresholds."""
    table = PeopleTable("Real trials found", has_held_out=False)
    for name, (pattern, keywords) in _REAL_SETS.items():
        rows = {2.0: _Comparison(), 4.0: _Comparison()}
        for path in sorted((folder / "flicker").glob(pattern)):
            loaded = load_recording(path, load_settings(**keywords))
            recording = loaded.signals[0], loaded.samples[0], loaded.times[0]
            # The people at the LEDs took a second to turn their eyes.
            lit = _lit_spans(loaded.stimuli, loaded.times[0], 1.0 if name == "LEDs" else 0.0)
            for duration_s, comparison in rows.items():
                trains = [
                    Stimulus(float(onset_s), stim_hz, duration_s)
                    for start_s, stop_s, stim_hz in lit
                    for onset_s in np.arange(start_s, stop_s - duration_s + 0.01, 5)
                ]
                if trains:
                    whole = [Stimulus(start_s, stim_hz, stop_s - start_s) for start_s, stop_s, stim_hz in lit]
                    p_values = _cut_out_p_values(*recording, whole, trains)
                    comparison.found.append(
                        (path.name.split("_")[0], trains, p_values, usual_scores(*recording, trains))
                    )
                    for offset_hz in _NULL_OFFSETS_HZ:
                        beside = [
                            replace(train, stim_hz=(train.stim_hz or 0) + offset_hz) for train in trains
                        ]
                        comparison.add_null(trains, usual_scores(*recording, beside))
        for duration_s, comparison in rows.items():
            if comparison.found:
                comparison.fill(table, f"{name}, {duration_s:g} s")
    yield table


def false_alarms(rests: Sequence[RawRest]) -> Iterator[PeopleTable]:
    table = PeopleTable("No response: entrained", lower_is_better=True)
    for rest in (cap for whole in rests for cap in whole.caps()):
        row, alpha_hz = f"{rest.n_channels} channels", rest.alpha_hz
        for name, stims_hz in (("on alpha", [alpha_hz]), ("elsewhere", [6.3, 15.3, 8.0, 12.0, 21.0])):
            for duration_s in (2, 4):
                trains = regular_trains(rest, stims_hz, duration_s, duration_s + 2)
                share = np.mean(_p_values(rest.signal, rest.samples, rest.times, trains) < _RATE)
                table.add(f"{row}, {name}", rest.person, **{f"trials_of_{duration_s}_s": float(share)})
            steady = [Stimulus(0, rest.random("steady").choice(stims_hz))]
            table.add(
                f"{row}, {name}",
                rest.person,
                windows=_entrained(list(rest.engine(steady, hop_s=0.5).results())),
            )
    yield table


def narrowest_alpha(folder: Path) -> Iterator[PeopleTable]:
    table = PeopleTable("No response, a stimulus on the narrowest alpha: entrained", True, has_held_out=False)
    for person in resting_people(folder / "rest-many", _NARROWEST_ALPHA):
        recording = person.signal, person.samples, person.times
        trials = {
            f"trials_of_{duration_s}_s": float(
                np.mean(
                    _p_values(*recording, person.trains(person.alpha_hz, 5, duration_s, duration_s + 2))
                    < _RATE
                )
            )
            for duration_s in (2, 4)
        }
        table.add(
            "19 channels",
            person.name,
            windows=_entrained(person.run([Stimulus(0, person.alpha_hz)])[0]),
            **trials,
        )
    yield table


def sensor_types(n_people: int = 10) -> Iterator[PeopleTable]:
    table = PeopleTable("Weak simulated trials found", has_held_out=False)
    trains = [Stimulus(8.0 + 6 * n, (7.0, 15.0)[n % 2], 4.0) for n in range(8)]
    for seed in range(n_people):
        person = Participant("paper", seed, response_gain=0.7)
        for train in trains:
            person.set_stimulus(train.stim_hz, onset_s=train.onset_s, duration_s=train.duration_s)
        samples, shares = person.advance(56), {}
        for name, picks in (("eeg", [0]), ("meg", [1]), ("both", [0, 1])):
            engine = Engine([person.signals[n] for n in picks], EngineSettings(hop_s=1))
            for number, n in enumerate(picks):
                engine.push(number, samples[n], np.arange(len(samples[n])) / person.signals[n].sfreq)
            shares[name] = float(np.mean(_p_values_of(trials_of(engine, trains), trains) < _RATE))
        table.add("128 electrodes, 102 magnetometers", str(seed), **shares)
    yield table


def _compare(comparison: _Comparison, case: RawRest, untouched: RawRest, trains: Sequence[Stimulus]) -> None:
    recording = case.signal, case.samples, case.times
    comparison.found.append(
        (case.person, trains, _p_values(*recording, trains), usual_scores(*recording, trains))
    )
    null = untouched.samples[:, untouched.picks([channel.name for channel in case.signal.channels])]
    for shift_s in (0, -1, -2):
        shifted = [replace(train, onset_s=train.onset_s + shift_s) for train in trains]
        comparison.add_null(trains, usual_scores(case.signal, null, case.times, shifted))


def _p_values(
    described: Signal, samples: np.ndarray, times: np.ndarray, trains: Sequence[Stimulus]
) -> np.ndarray:
    return _p_values_of(judge(described, samples, times, trains), trains)


def _cut_out_p_values(
    described: Signal,
    samples: np.ndarray,
    times: np.ndarray,
    lit: Sequence[Stimulus],
    trains: Sequence[Stimulus],
) -> np.ndarray:
    """Of `trains` within the `lit` spans. The rest is announced too, or it would pass for darkness."""
    edges = {
        edge_s for own in (*lit, *trains) for edge_s in (own.onset_s, own.onset_s + (own.duration_s or 0))
    }
    parts = [
        Stimulus(start_s, span.stim_hz, stop_s - start_s)
        for start_s, stop_s in pairwise(sorted(edges))
        for span in lit
        if stop_s - start_s > 0.01 and 0 <= start_s - span.onset_s < (span.duration_s or 0) - 0.01
    ]
    p_values = _p_values(described, samples, times, parts)
    return p_values[np.isin([part.onset_s for part in parts], [train.onset_s for train in trains])]


def _p_values_of(trials: Sequence[TrialResult], trains: Sequence[Stimulus]) -> np.ndarray:
    """Each train's p-value. An undecided one counts as not found."""
    by_onset = {trial.onset_s: trial.p_value for trial in trials}
    return np.array([by_onset.get(train.onset_s) or 1.0 for train in trains])


def _lit_spans(
    stimuli: Sequence[Stimulus], times: np.ndarray, delay_s: float
) -> list[tuple[float, float, float]]:
    """The start, stop and frequency of each stretch of flicker that has samples."""
    starts_s, stops_s = (
        times[np.diff(times, prepend=-np.inf) > 0.1],
        times[np.diff(times, append=np.inf) > 0.1],
    )
    spans = [
        (
            max(start_s, own.onset_s + delay_s),
            min(stop_s, own.onset_s + (own.duration_s or np.inf)),
            own.stim_hz,
        )
        for own in stimuli
        if own.stim_hz
        for start_s, stop_s in zip(starts_s.tolist(), stops_s.tolist(), strict=True)
    ]
    return [span for span in spans if span[0] < span[1]]


def _with_positions(rest: RawRest, order: np.ndarray | None) -> RawRest:
    channels = rest.signal.channels
    positions = [None] * len(channels) if order is None else [channels[c].position for c in order]
    placed = tuple(replace(channel, position=own) for channel, own in zip(channels, positions, strict=True))
    return replace(rest, signal=replace(rest.signal, channels=placed))


def _entrained(hops: Sequence[HopResult]) -> float:
    return float(np.mean([hop.state == "entrained" for hop in hops]))

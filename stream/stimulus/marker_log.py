"""What became of the markers: what each was taken to mean, and the patterns in those that are unknown."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stream.config.settings import MAX_STIM_HZ, MIN_STIM_HZ, CodeMeaning
from stream.stimulus.meaning import Meaning, any_number, codes_option
from stream.text.printable import listed

_MAX_LABELS, _MAX_OPEN_TRAINS, _MAX_MARKERS_IN_TRAIN = 1000, 500, 50
# A stop marker leaves a train that can be tested, and comes before a rest.
_SHORTEST_TRAIN_S, _SHORTEST_REST_S = 0.9, 0.25
_LEAST_SHARE_WITH_STOP = 0.8
_LEAST_SHARE_TO_RECUR = 0.2
_DESCRIPTIONS = {
    "start": "starts the train that was named last",
    "stop": "ends a train",
    "flash": "one flash",
    "flash_end": "ends a flash or a train",
    "response": "a response, not used",
    "other": "not about flicker",
    "ignore": "ignored",
}
NOT_UNDERSTOOD = "not understood"
# The markers of an analog channel: a flash of light, and, where a code names it, a rise of its level.
LIGHT, HIGH = "analog pulse", "channel high"


class MarkerMeaning(NamedTuple):
    """How often a marker came, and what it was taken to mean, in words."""

    label: str
    n_times: int
    meaning: str


@dataclass
class _OpenTrain:
    """A train that nothing known has ended, with the (time, label) of the markers in it that might."""

    onset_s: float
    stim_hz: float
    end_s: float = math.inf
    markers: list[tuple[float, str]] = field(default_factory=list)


class MarkerLog:
    """Counts the markers and trains of a run. Its memory is bounded."""

    def __init__(self, codes: Mapping[str, CodeMeaning]) -> None:
        self._codes = codes
        self.n_trains = self.n_markers = 0
        self.flash_codes: set[str] = set()
        self._counts: Counter[tuple[str, Meaning | None]] = Counter()
        self._open: deque[_OpenTrain] = deque(maxlen=_MAX_OPEN_TRAINS)
        self._running: _OpenTrain | None = None
        self._stop_labels: set[str] = set()

    def add_marker(self, time_s: float, label: str, meaning: Meaning | None) -> None:
        meaning = meaning and replace(meaning, duration_s=None, condition=None)
        if len(self._counts) >= _MAX_LABELS and (label, meaning) not in self._counts:
            label, meaning = (
                (any_number(label), meaning) if len(self._counts) < 2 * _MAX_LABELS else ("...", None)
            )
        self._counts[label, meaning] += 1
        self.n_markers += meaning is None or meaning.kind != "ignore"
        train = self._running
        may_be_stop = meaning is None or meaning.kind in ("pulse", "other")
        if train and may_be_stop and len(train.markers) < _MAX_MARKERS_IN_TRAIN:
            train.markers.append((time_s, label))

    def begin_train(self, onset_s: float, stim_hz: float, has_end: bool) -> None:
        if self._running:
            self._running.end_s = onset_s
            self._open.append(self._running)
        self._running = None if has_end else _OpenTrain(onset_s, stim_hz)
        self.n_trains += 1

    def end_train(self) -> None:
        """The running train has an end that is known."""
        self._running = None

    def find_stops(self, is_complete: bool) -> tuple[set[str], list[float]]:
        """The labels and times of the markers that follow (nearly) every train that nothing else ends.

        With `is_complete` there are no further markers, so the last train counts too.
        """
        trains = [*self._open, *([self._running] if self._running and is_complete else [])]
        if len(trains) < 2:
            return set(), []
        candidates = [_stop_candidates(train) for train in trains]
        patterns = dict.fromkeys(any_number(label) for found in candidates for _, _, label in found)
        choices = [[stop for found in candidates for stop in _only(found, pattern)] for pattern in patterns]
        choices = [stops for stops in choices if is_complete or len(trains) > 2 or _is_steady(stops)]
        # Each frequency may have a stop marker of its own. Then only their timing gives them away.
        firsts = [stop for found in candidates if found for stop in _only(found, any_number(found[0][2]))]
        if len(firsts) > 2 and _is_steady(firsts):
            choices.append(firsts)
        choices = [stops for stops in choices if len(stops) >= _LEAST_SHARE_WITH_STOP * len(trains)]
        if not choices:
            return set(), []
        stops = min(choices, key=lambda stops: (not _is_steady(stops), np.median(_delays_s(stops))))
        labels = {label for _, _, label in stops}
        self._stop_labels |= labels
        self._open.clear()
        self._running = None if is_complete else self._running
        patterns_found = set(map(any_number, labels))
        is_numbered = len(patterns_found) == 1 < len(labels) or any("," in label for label in labels)
        return patterns_found if is_numbered else labels, [time_s for _, time_s, _ in stops]

    def meanings(self) -> list[MarkerMeaning]:
        """Every marker, the most frequent first."""
        counts: Counter[tuple[str, str]] = Counter()
        for (label, meaning), count in self._counts.items():
            counts[label, self._describe(label, meaning)] += count
        return [MarkerMeaning(label, count, text) for (label, text), count in counts.most_common()]

    def no_train_warning(self, is_complete: bool) -> str:
        """Why there is no train. It lists the markers, with the option that gives them a meaning."""
        seen = [marker for marker in self.meanings() if marker.meaning != _DESCRIPTIONS["ignore"]]
        unknown = [marker for marker in seen if marker.meaning == NOT_UNDERSTOOD]
        lead = "No marker starts a train" if is_complete else "No marker has started a train so far"
        example = (unknown or seen)[0].label
        if example == LIGHT:
            return (
                f"{lead}, so nothing is tested for entrainment. The trigger or photodiode channel keeps no "
                f"beat from {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz, the mains aside. If it goes high when a "
                f"train starts, give {codes_option(self._codes, {HIGH: 'HZ'})} with the frequency; or give "
                "--events or --stim-freq."
            )
        return (
            f"{lead}, so nothing is tested for entrainment. The markers are {_listed(seen)}. Say what they "
            f"mean, as in {codes_option(self._codes, {example: 'HZ'})} with its frequency, or give --events "
            "or --stim-freq."
        )

    def unknown_warning(self) -> str | None:
        """Names the markers that recur with the trains and are not understood."""
        unknown = [marker for marker in self.meanings() if marker.meaning == NOT_UNDERSTOOD]
        totals: Counter[str] = Counter()
        for marker in unknown:
            totals[any_number(marker.label)] += marker.n_times
        least = max(min(2, self.n_trains), _LEAST_SHARE_TO_RECUR * self.n_trains)
        if self.n_trains == 1 and not (self._running and self._running.markers):
            least = 2
        if not (recurring := [marker for marker in unknown if totals[any_number(marker.label)] >= least]):
            return None
        example = codes_option(self._codes, {recurring[0].label: "off"})
        return (
            f"Markers that come with the trains are not understood: {_listed(recurring)}. If one ends a "
            f"train, give {example}; if it starts one, its frequency; if neither, ignore."
        )

    def open_trains_warning(self) -> str | None:
        if not self._open:
            return None
        return (
            "Nothing marks the end of a train, so it is taken to last until the next one starts. If there "
            "are rests between trains, give --stim-duration, or name the stop with "
            f"{codes_option(self._codes, {'MARKER': 'off'})}."
        )

    def _describe(self, label: str, meaning: Meaning | None) -> str:
        if label in self._stop_labels:
            return _DESCRIPTIONS["stop"]
        if meaning is None or (meaning.kind == "pulse" and meaning.name not in self.flash_codes):
            return NOT_UNDERSTOOD
        if meaning.kind == "train":
            return f"a train at {' + '.join(f'{hz:g}' for hz in (meaning.stim_hz, *meaning.joined_hz))} Hz"
        return _DESCRIPTIONS["flash" if meaning.kind == "pulse" else meaning.kind]


_Stop = tuple[_OpenTrain, float, str]


def _stop_candidates(train: _OpenTrain) -> list[_Stop]:
    earliest_s, latest_s = train.onset_s + _SHORTEST_TRAIN_S, train.end_s - _SHORTEST_REST_S
    return [(train, time_s, label) for time_s, label in train.markers if earliest_s <= time_s <= latest_s]


def _only(candidates: list[_Stop], pattern: str) -> list[_Stop]:
    """The candidate of this pattern, unless there are several: a train stops once."""
    found = [stop for stop in candidates if any_number(stop[2]) == pattern]
    return found if len(found) == 1 else []


def _delays_s(stops: Iterable[_Stop]) -> list[float]:
    return [time_s - train.onset_s for train, time_s, _ in stops]


def _is_steady(stops: list[_Stop]) -> bool:
    """Whether the trains would be equally long, in seconds or in flashes."""
    delays_s = _delays_s(stops)
    cycles = [delay_s * train.stim_hz for delay_s, (train, _, _) in zip(delays_s, stops, strict=True)]
    return len(stops) > 1 and any(
        np.mean(np.abs(lengths / np.median(lengths) - 1) < 0.05) >= _LEAST_SHARE_WITH_STOP
        for lengths in map(np.array, (delays_s, cycles))
    )


def _listed(markers: list[MarkerMeaning]) -> str:
    return listed([f'"{marker.label[:40]}" ({marker.n_times} x)' for marker in markers], 6)

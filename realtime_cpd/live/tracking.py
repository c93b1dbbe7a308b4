"""Identities that stay with a source from window to window, and the labels that go with the verdict."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from realtime_cpd.bands import intrinsic_label, is_recruited
from realtime_cpd.jit import kernel
from realtime_cpd.live.terms import Term
from realtime_cpd.results import Component, Label
from realtime_cpd.signals import SensorType

MEMORY_S = 10.0
_MAX_TRACKS = 8
_FREQ_SPREAD_HZ = 1.0
_LEAST_LIKENESS = 0.3
_FURTHEST_HZ = _FREQ_SPREAD_HZ * math.sqrt(-2 * math.log(_LEAST_LIKENESS))
_LINE_TOLERANCE_HZ = 0.3
_LINE_P_VALUE = 0.1

# A track's id, and the sensor types in which its map has the other sign than a term's.
_Match = tuple[int, list[SensorType]]


@dataclass(eq=False, slots=True)
class _Track:
    freq_hz: float
    weight: float
    maps: Mapping[SensorType, np.ndarray]
    seen_s: float


class Tracker:
    """Remembers a source for a while, so that one which slips to third place comes back under its id."""

    def __init__(self) -> None:
        self._tracks: dict[int, _Track] = {}  # the one seen last comes last
        self._response_ids: dict[tuple[float, int], int] = {}
        self._new_ids = itertools.count(1)

    def components(
        self,
        time_s: float,
        terms: Sequence[Term],
        locked: Sequence[tuple[int, float]],
        stim_hz: float | None,
        alpha_hz: float | None,
    ) -> tuple[Component, ...]:
        """A `Component` for each term, with a label and the id of the source it continues, or a new id.

        The maps keep that source's sign. A term at one of the `locked` (harmonic, frequency in Hz) is
        labelled as the response.
        """
        components = []
        for term, match in zip(terms, self._match(time_s, terms), strict=True):
            (identity, opposite), maps = match or (next(self._new_ids), []), dict(term.maps)
            for kind in opposite:
                maps[kind] = -maps[kind]
            self._tracks.pop(identity, None)
            self._tracks[identity] = _Track(term.freq_hz, term.weight, maps, time_s)
            label = _label(term, locked, alpha_hz)
            components.append(_component(identity, label, term, maps, stim_hz, alpha_hz))
        return tuple(components)

    def response(self, term: Term, harmonic: int, stim_hz: float, alpha_hz: float | None) -> Component:
        """The driven term as a `Component`, which keeps its id from train to train."""
        if (stim_hz, harmonic) not in self._response_ids:
            self._response_ids[stim_hz, harmonic] = next(self._new_ids)
        return _component(
            self._response_ids[stim_hz, harmonic],
            _response_label(harmonic),
            term,
            term.maps,
            stim_hz,
            alpha_hz,
        )

    def _match(self, time_s: float, terms: Sequence[Term]) -> list[_Match | None]:
        """Forget old tracks, and return the match of each term, or None where no free track is like it.

        A match is the track's id and the sensor types in which its map has the other sign.
        """
        tracks, pairs = self._tracks, []
        for identity, track in list(tracks.items()):
            if len(tracks) <= _MAX_TRACKS and time_s - track.seen_s <= MEMORY_S:
                break
            del tracks[identity]
        latest_s = next(reversed(tracks.values())).seen_s if tracks else time_s
        for n, term in enumerate(terms):
            low_hz, high_hz = term.freq_hz - _FURTHEST_HZ, term.freq_hz + _FURTHEST_HZ
            for identity, track in tracks.items():
                if low_hz < track.freq_hz < high_hz:
                    likeness, opposite = _likeness(term, track)
                    if likeness > _LEAST_LIKENESS:
                        pairs.append((likeness * _precedence(term, track, latest_s), n, identity, opposite))
        matches: list[_Match | None] = [None] * len(terms)
        taken = set()
        for _, n, identity, opposite in sorted(pairs, reverse=True):
            if matches[n] is None and identity not in taken:
                matches[n] = identity, opposite
                taken.add(identity)
        return matches


def locked_harmonics(p_values: Mapping[int, float], stim_hz: float) -> list[tuple[int, float]]:
    """The (number, frequency in Hz) of each harmonic of a significant response with evidence of its own.

    The harmonic with the smallest p-value is always among them.
    """
    limit = max(_LINE_P_VALUE, min(p_values.values()))
    return [(harmonic, harmonic * stim_hz) for harmonic, p_value in p_values.items() if p_value <= limit]


def _component(
    identity: int,
    label: Label,
    term: Term,
    maps: Mapping[SensorType, np.ndarray],
    stim_hz: float | None,
    alpha_hz: float | None,
) -> Component:
    """The `Component` for a term, with this id, label and `maps`."""
    return Component(
        id=identity,
        label=label,
        freq_hz=term.freq_hz,
        recruited=is_recruited(term.freq_hz, stim_hz),
        weight=term.weight,
        alpha_fraction=term.freq_hz / alpha_hz if alpha_hz else None,
        spectrum=term.spectrum,
        maps=maps,
        time_courses=term.time_courses,
    )


def _response_label(harmonic: int) -> Label:
    """The label `fundamental` for the first harmonic, and `harmonic` for any other."""
    return "fundamental" if harmonic == 1 else "harmonic"


def _label(term: Term, locked: Sequence[tuple[int, float]], alpha_hz: float | None) -> Label:
    """The term's label: the response's near a `locked` line, else its band's, or `other` for no rhythm."""
    for harmonic, freq_hz in locked:
        if abs(term.freq_hz - freq_hz) <= max(_LINE_TOLERANCE_HZ, 0.025 * freq_hz):
            return _response_label(harmonic)
    return intrinsic_label(term.freq_hz, alpha_hz) if term.is_rhythm else "other"


def _likeness(term: Term, track: _Track) -> tuple[float, list[SensorType]]:
    """How alike a term and a track are, from 0 to 1, and the sensor types whose maps have opposite signs.

    The likeness is the largest absolute cosine between their maps, times a Gaussian of their difference in
    frequency.
    """
    best, opposite = 0.0, []
    for kind, values in term.maps.items():
        cosine = _cosine(values, track.maps[kind]) if kind in track.maps else 0.0
        best = max(best, abs(cosine))
        if cosine < 0:
            opposite.append(kind)
    return best * math.exp(-0.5 * ((term.freq_hz - track.freq_hz) / _FREQ_SPREAD_HZ) ** 2), opposite


def _precedence(term: Term, track: _Track, latest_s: float) -> float:
    """The factor, from 0 to 1, on a pair's likeness when terms compete for tracks.

    It is the smaller weight over the larger, halved if the track was last seen before `latest_s`. One rhythm
    can split into two like terms, and its id stays with the one that carries on its size.
    """
    like_size = min(term.weight, track.weight) / (max(term.weight, track.weight) + 1e-30)
    return like_size * (1.0 if track.seen_s == latest_s else 0.5)


@kernel("f8[1], f8[1]")
def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    """The cosine similarity of two maps, over the channels that are NaN in neither."""
    product = first_energy = second_energy = 0.0
    for c in range(len(first)):
        is_shared = not math.isnan(first[c] + second[c])
        a, b = first[c] if is_shared else 0.0, second[c] if is_shared else 0.0
        product, first_energy, second_energy = product + a * b, first_energy + a * a, second_energy + b * b
    return product / (math.sqrt(first_energy * second_energy) + 1e-200)

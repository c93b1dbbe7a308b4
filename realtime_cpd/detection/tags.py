"""Stimuli that are shown together: which harmonic is whose, and how one tag is kept out of another's test."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.harmonics import count_harmonics
from realtime_cpd.detection.parameters import LATENCY_S, PIECE_S, RAMP_S, TAG_LINES_SHARE, TAG_REACH
from realtime_cpd.schedule import Train

# The `tag` of the made-up trains that stand for a pair's intermodulation terms.
SUM_TAG, DIFFERENCE_TAG = -1, -2


@dataclass(frozen=True)
class HarmonicShares:
    """What is left to one tag of its harmonics, beside the other tags.

    Attributes
    ----------
    counted
        The harmonics that are evidence for this tag: its fundamental, and those that no other tag has too.
    fitted
        Those, and the shared ones that this tag takes out of the person's rhythms on behalf of both.
    is_too_close
        Whether another tag's frequency cannot be told from this one's. Then no harmonic counts.
    caution
        A sentence, if a harmonic of another tag lies at this one's fundamental.
    """

    counted: list[int]
    fitted: list[int]
    is_too_close: bool = False
    caution: str | None = None


def share_harmonics(
    train: Train, harmonics: list[int], others: Sequence[Train], length_s: float
) -> HarmonicShares:
    """The `HarmonicShares` of a train: which of its `harmonics` it counts and fits beside the `others`.

    Lines less than 1 / `length_s` apart are one line.
    """
    counted, fitted, is_too_close, caution = [], [], False, None
    for harmonic in sorted({1, *harmonics}):
        freq_hz = harmonic * train.stim_hz
        nearest = [(max(1, round(freq_hz / other.stim_hz)), other) for other in others]
        rivals = [(n, other) for n, other in nearest if abs(freq_hz - n * other.stim_hz) * length_s < 1]
        if harmonic == 1 and rivals:
            number, other = min(rivals, key=lambda rival: rival[0])
            is_too_close = number == 1
            caution = (
                f"{train.stim_hz:.4g} Hz is also harmonic {number} of the tag at {other.stim_hz:.4g} Hz, "
                "which can cause this response."
            )
        if harmonic in harmonics:
            counted += [harmonic] * (harmonic == 1 or not rivals)
            fitted += [harmonic] * all((harmonic, train.key) < (n, other.key) for n, other in rivals)
    return (
        HarmonicShares([], fitted, True) if is_too_close else HarmonicShares(counted, fitted, False, caution)
    )


def intermodulation_trains(first: Train, second: Train) -> list[Train]:
    """Made-up trains at the sum and the difference of two tags' frequencies, for as long as both are on."""
    span_s = max(first.onset_s, second.onset_s), min(first.end_s, second.end_s)
    return [
        Train(round(first.stim_hz + second.stim_hz, 6), *span_s, SUM_TAG),
        Train(round(abs(first.stim_hz - second.stim_hz), 6), *span_s, DIFFERENCE_TAG),
    ]


def without_other_tags(band: Narrowband, train: Train, others: Sequence[Train]) -> Narrowband:
    """A band of `train` with the steady lines of the `others` subtracted, each while it is on.

    The `stim_hz` of the others must be their true frequencies. Their lines are fitted together, in every
    stretch in which no train starts or ends, and anew about every `PIECE_S`.
    """
    if not len(band.times_s):
        return band
    first_s, last_s, values = band.times_s[0], band.times_s[-1] + band.block_s, band.values.copy()
    edges_s = [first_s]
    for edge_s in sorted(s + LATENCY_S for own in (train, *others) for s in (own.onset_s, own.end_s)):
        edges_s += [edge_s] * bool(edges_s[-1] + RAMP_S < edge_s < last_s - RAMP_S)
    for start_s, stop_s in itertools.pairwise([*edges_s, last_s]):
        middle_s, length_s = (start_s + stop_s) / 2 - LATENCY_S, stop_s - start_s
        offsets_hz = {
            round(harmonic * other.stim_hz - band.freq_hz, 6)
            for other in others
            if other.onset_s < middle_s < other.end_s
            for harmonic in range(1, count_harmonics(other.stim_hz) + 1)
        }
        near_hz = np.array(
            [hz for hz in sorted(offsets_hz) if 1 / length_s <= abs(hz) < TAG_REACH / band.block_s]
        )
        if len(near_hz):
            # A piece must be long enough to tell the nearest line from the band's own.
            n_pieces = max(1, math.floor(length_s / max(PIECE_S, 4 / np.abs(near_hz).min())))
            for piece in itertools.pairwise(np.linspace(start_s, stop_s, n_pieces + 1)):
                rows = band.rows(*piece)
                _subtract_lines(values[rows], band.times_s[rows], band.clean[rows], near_hz)
    return replace(band, values=values)


def _subtract_lines(
    values: np.ndarray, times_s: np.ndarray, clean: np.ndarray, offsets_hz: np.ndarray
) -> None:
    """Fit lines at `offsets_hz` to `values` (time, source) less their mean, and subtract them in place."""
    n_clean = int(np.count_nonzero(clean))
    if not (n_lines := min(len(offsets_hz), math.floor(TAG_LINES_SHARE * n_clean))):
        return
    waves = np.exp(2j * np.pi * np.outer(times_s, offsets_hz)) * clean[:, None]
    sums = waves.conj().T @ (values - clean @ values / n_clean)
    strongest = np.argsort(np.square(np.abs(sums)).sum(axis=1))[-n_lines:]
    waves = waves[:, strongest]
    values -= waves @ np.linalg.solve(waves.conj().T @ waves + 1e-3 * np.eye(n_lines), sums[strongest])
    # Each line took one sample's worth of noise along. What is left is scaled up to make good that loss.
    values += (values - clean @ values / n_clean) * (math.sqrt((n_clean - 1) / (n_clean - 1 - n_lines)) - 1)


def other_lines_hz(stim_hz: float, others_hz: Sequence[float], length_s: float) -> list[float]:
    """The frequencies of the other tags' harmonics, each once and in rising order.

    Any within 1 / `length_s` of `stim_hz` itself is left out.
    """
    lines_hz = {round(n * hz, 2) for hz in others_hz for n in range(1, count_harmonics(hz) + 1)}
    return [line_hz for line_hz in sorted(lines_hz) if abs(line_hz - stim_hz) * length_s >= 1]

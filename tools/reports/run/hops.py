"""What a report needs of windows.jsonl, read in one pass and kept in a few dozen bytes a hop."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tools.reports.section import Row

FREQUENCY_NAMES = ("theta", "alpha", "response")


@dataclass
class Episode:
    """`n_hops` consecutive hops from number `first` on, with one state and the same stimuli.

    `tags` holds each stimulus's frequency, and whether it is entrained.
    """

    first: int
    n_hops: int
    state: str
    tags: tuple[tuple[float, bool], ...]

    @property
    def stim_hz(self) -> float | None:
        return self.tags[0][0] if self.tags else None

    @property
    def hops(self) -> slice:
        return slice(self.first, self.first + self.n_hops)


@dataclass(eq=False)
class Hops:
    """A run's hops.

    Attributes
    ----------
    times_s
        (hop,)
    freqs_hz
        (hop, FREQUENCY_NAMES): of each rhythm that is present, and of the first tag's response. Else NaN.
    feedback
        (hop, value): theta, alpha and then each further band. NaN in an artefact or a gap.
    faults
        By channel name, how many hops had each fault.
    alpha_hz
        The individual alpha frequency at the last hop.
    has_driven_term
        Whether the release that wrote the run took the response out before it decomposed a window.
    """

    times_s: np.ndarray
    freqs_hz: np.ndarray
    feedback: np.ndarray
    episodes: list[Episode] = field(default_factory=list)
    faults: dict[str, Counter[str]] = field(default_factory=dict)
    alpha_hz: float | None = None
    has_driven_term: bool = False

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def has_stimulus(self) -> bool:
        return any(episode.tags for episode in self.episodes)


def gather_hops(windows: Iterable[Row], n_bands: int, longest_step_s: float) -> Hops:
    """From the lines of windows.jsonl. An episode also ends at a step of over `longest_step_s`."""
    hops, n_values = Hops(*np.empty((3, 0))), 2 + n_bands
    times_s, freqs_hz, feedback = array("d"), array("d"), array("d")
    for window in windows:
        state, tags, last = window["state"], _tags(window), hops.episodes[-1] if hops.episodes else None
        if (
            last
            and (last.state, last.tags) == (state, tags)
            and window["time"] - times_s[-1] <= longest_step_s
        ):
            last.n_hops += 1
        else:
            hops.episodes.append(Episode(len(times_s), 1, state, tags))
        times_s.append(window["time"])
        is_clean = state not in ("artifact", "gap")
        found = _frequencies_hz(window) if is_clean else {}
        freqs_hz.extend(found.get(name, np.nan) for name in FREQUENCY_NAMES)
        own = window.get("feedback") if is_clean else None
        values = [own["theta"], own["alpha"], *own.get("bands", ())] if own else []
        feedback.extend([*values, *[np.nan] * n_values][:n_values])
        for name, fault in window.get("bad_channels", {}).items():
            hops.faults.setdefault(name, Counter())[fault] += 1
        hops.alpha_hz, hops.has_driven_term = window.get("alpha_hz"), "intrinsic" in window
    hops.times_s, hops.feedback = np.array(times_s), np.reshape(feedback, (-1, n_values))
    hops.freqs_hz = np.reshape(freqs_hz, (-1, len(FREQUENCY_NAMES)))
    return hops


def _tags(window: Row) -> tuple[tuple[float, bool], ...]:
    """Older releases knew one stimulus at a time."""
    if "tags" in window:
        return tuple((tag["stim_hz"], tag["entrained"]) for tag in window["tags"])
    return ((window["stim_hz"], window["state"] == "entrained"),) if window["stim_hz"] else ()


def _frequencies_hz(window: Row) -> dict[str, float]:
    """Older releases knew rhythms only as components."""
    if "rhythms" in window:
        found = {name: own["freq_hz"] for name, own in window["rhythms"].items() if own["present"]}
    else:
        found = {component["label"]: component["freq_hz"] for component in window["components"]}
    return found | ({"response": window["response"]["freq_hz"]} if window.get("response") else {})

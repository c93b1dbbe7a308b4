"""What a decoder is given, and what it must answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from realtime_cpd.signals import Channel

NEAR_MAINS_HZ = 0.7


@dataclass(frozen=True)
class Target:
    """Its light follows sin(2 pi freq_hz t + phase), with t counted from the onset of the flicker."""

    freq_hz: float
    phase: float = 0.0


@dataclass(frozen=True)
class DecoderSetup:
    """All signals come at `sfreq`, high-passed, without mains, and hold nothing above `highest_hz`."""

    targets: tuple[Target, ...]
    channels: tuple[Channel, ...]
    sfreq: float
    highest_hz: float
    mains_hz: tuple[float, ...] = ()

    def harmonics(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Their frequencies (target, harmonic), and which of them the signal can hold."""
        freqs_hz = np.outer([target.freq_hz for target in self.targets], np.arange(1, count + 1))
        is_mains = np.any(np.abs(freqs_hz[..., None] - np.array(self.mains_hz)) < NEAR_MAINS_HZ, axis=-1)
        return freqs_hz, (freqs_hz <= self.highest_hz) & ~is_mains


@dataclass(frozen=True, eq=False)
class Epoch:
    """`samples` (time, channel) begin `delay_s` after the flicker. `lead_in` is up to 0.5 s before them.

    Samples are in the recording's own units. A channel is zero while it is flat, railed or missing.
    """

    samples: np.ndarray
    lead_in: np.ndarray
    delay_s: float


class Decoder(Protocol):
    """A class with this method, and whose constructor takes a `DecoderSetup`.

    Two more members are optional. `observe(samples)` is given all the signal as it comes, to learn from.
    `gives_evidence = True` declares the scores to be log likelihood ratios against looking at no target.
    """

    def scores(self, epoch: Epoch) -> np.ndarray:
        """One number for each target. The highest wins."""


DecoderFactory = Callable[[DecoderSetup], Decoder]

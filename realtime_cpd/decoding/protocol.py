"""What a decoder is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from realtime_cpd.bands import near_mains
from realtime_cpd.errors import InputError
from realtime_cpd.signals import Channel


@dataclass(frozen=True)
class Target:
    """A light that follows sin(2 pi freq_hz t + phase): t in seconds from the onset, phase in radians."""

    freq_hz: float
    phase: float = 0.0


@dataclass(frozen=True)
class DecoderSetup:
    """What a decoder is told when it is built.

    Attributes
    ----------
    targets
        The flickering targets, in the order of the scores.
    channels, sfreq
        The columns of the samples that it will get, and their rate in Hz.
    highest_hz
        The highest frequency that those samples hold undistorted.
    mains_hz
        The frequencies that have been notched out of them.
    """

    targets: tuple[Target, ...]
    channels: tuple[Channel, ...]
    sfreq: float
    highest_hz: float
    mains_hz: tuple[float, ...] = ()

    def harmonics(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The first `count` harmonics in Hz (target, harmonic), and a mask of those that can be measured."""
        freqs_hz = np.outer([target.freq_hz for target in self.targets], np.arange(1, count + 1))
        return freqs_hz, (freqs_hz <= self.highest_hz) & ~near_mains(freqs_hz, self.mains_hz)


@dataclass(frozen=True, eq=False)
class Epoch:
    """A decision window. `samples` (time, channel) begin `delay_s` seconds after the flicker's onset.

    `lead_in` (time, channel) is up to 0.5 s before them, for filters. Both are in the recording's own
    units. A channel is zero while it is flat, railed or missing.
    """

    samples: np.ndarray
    lead_in: np.ndarray
    delay_s: float


class Decoder(Protocol):
    """A class with this method, and whose constructor takes a `DecoderSetup`.

    Two more members are optional. `observe(samples)` is given all the signal as it comes, to update from.
    `gives_evidence = True` declares the scores to be log likelihood ratios against looking at no target.
    """

    def scores(self, epoch: Epoch) -> np.ndarray:
        """One number for each target. The highest wins."""


DecoderFactory = Callable[[DecoderSetup], Decoder]


@dataclass(frozen=True, eq=False)
class CalibratedModel(ABC):
    """What a calibration leaves. Calling it with a setup gives the decoder, so it is a `DecoderFactory`.

    Its windows began `delay_s` after the onset. `held_out_accuracy` is from cross-validation.
    """

    setup: DecoderSetup
    delay_s: float
    held_out_accuracy: float

    @property
    @abstractmethod
    def window_s(self) -> float:
        """The longest window that it can use."""

    def __call__(self, setup: DecoderSetup) -> Decoder:
        ours, theirs = ([channel.name for channel in own.channels] for own in (self.setup, setup))
        if ours != theirs:
            raise InputError(
                f"the model was calibrated on {', '.join(ours)}, and the signal has {', '.join(theirs)}: "
                "choose the same channels with --channels, or calibrate again"
            )
        self.check_targets(setup.targets)
        return self._decoder()

    def check_targets(self, targets: Sequence[Target]) -> None:
        def codes(own: Sequence[Target]) -> list[tuple[float, float]]:
            """Phases count only where they tell targets apart, as a list of frequencies has none."""
            return [(target.freq_hz, round(target.phase, 3) * shares_frequencies(own)) for target in own]

        if codes(self.setup.targets) != codes(targets):
            raise InputError("the model was calibrated on other targets: use the same, or calibrate again")

    @abstractmethod
    def _decoder(self) -> Decoder: ...


# From the setup, epochs of one delay and length, and the index of each epoch's target.
Trainer = Callable[[DecoderSetup, Sequence[Epoch], Sequence[int]], CalibratedModel]


def shares_frequencies(targets: Sequence[Target]) -> bool:
    """Whether some targets differ in phase alone."""
    return len({target.freq_hz for target in targets}) < len(targets)

"""Runs a decoder on a signal, and says how sure it is. Live and recorded trials both come through here."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from realtime_cpd.decoding.adaptive import AdaptiveDecoder
from realtime_cpd.decoding.collisions import check_collisions
from realtime_cpd.decoding.history import SampleHistory, pick_channels
from realtime_cpd.decoding.protocol import DecoderFactory, DecoderSetup, Epoch, Target
from realtime_cpd.errors import InputError
from realtime_cpd.preprocessing.checks import checked_chunk
from realtime_cpd.preprocessing.grid import GRID_SFREQ, highest_usable_hz
from realtime_cpd.signals import Signal
from realtime_cpd.validation import check_times

_HIGH_PASS_HZ = 3.0
_MAX_PAST_WINDOWS = 20
_POOL_SIZE = 800
_MIN_SCORES = 60
# With two targets half of the scores hold a response, so only the lower ones show what chance gives.
_QUANTILES = (0.08, 0.4)
_GUMBEL_LOW, _GUMBEL_HIGH = (-math.log(-math.log(share)) for share in _QUANTILES)
_TEMPERING = 0.8
_LENGTH_STEP = 1.1


@dataclass(frozen=True, eq=False)
class Decision:
    """`evidence` (target,) holds log likelihood ratios against idle, from `window_s` seconds of signal."""

    evidence: np.ndarray
    window_s: float

    @property
    def choice(self) -> int:
        return int(np.argmax(self.evidence))

    @property
    def confidence(self) -> float:
        """The probability of the choice, given that some target is looked at."""
        return float(np.exp(self.evidence.max() - np.logaddexp.reduce(self.evidence)))

    @property
    def idle_probability(self) -> float:
        """The probability that no target is looked at, from even odds."""
        odds = np.logaddexp.reduce(self.evidence) - np.log(len(self.evidence))
        return float(np.exp(-np.logaddexp(0, odds)))

    @property
    def probabilities(self) -> np.ndarray:
        """Of each target (target,), where looking away is possible too."""
        return np.exp(self.evidence - np.logaddexp.reduce(self.evidence)) * (1 - self.idle_probability)

    @property
    def certainty(self) -> float:
        """The probability of the choice where looking away is possible too."""
        return self.confidence * (1 - self.idle_probability)


class Selector:
    """Decides which target is looked at, in any trial within the last minute of signal.

    Parameters
    ----------
    signals
        The rate and the channels of each stream of samples.
    targets
        The flickering targets.
    decoder
        A `Decoder` class, or a calibrated model.
    mains_hz
        The frequencies to notch out.

    Examples
    --------
    >>> from realtime_cpd import Channel, Signal, Target
    >>> times = np.arange(2500) / 250
    >>> noise = np.random.default_rng(0).normal(size=(2500, 2))
    >>> selector = Selector([Signal(250.0, (Channel("O1"), Channel("O2")))], [Target(13), Target(15)])
    >>> selector.push(0, noise + ((times > 7) * np.sin(2 * np.pi * 15 * times))[:, None], times)
    >>> selector.decide(onset_s=7.0, delay_s=0.15, window_s=2.0).choice
    1
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        targets: Sequence[Target],
        decoder: DecoderFactory = AdaptiveDecoder,
        mains_hz: Sequence[float] = (50.0, 60.0),
    ) -> None:
        channels = [channel for signal in signals for channel in signal.channels]
        picks = pick_channels(channels)
        highest_hz = highest_usable_hz(min(signal.sfreq for signal in signals))
        picked = tuple(channels[pick] for pick in picks)
        self.setup = DecoderSetup(tuple(targets), picked, GRID_SFREQ, highest_hz, tuple(mains_hz))
        _check_targets(self.setup)
        high_pass_hz = min(_HIGH_PASS_HZ, *(target.freq_hz / 2 for target in targets))
        self.history = SampleHistory(signals, picks, high_pass_hz, mains_hz)
        self.seen_s = 0.0
        self._signals = tuple(signals)
        self.use(decoder)

    def use(self, decoder: DecoderFactory) -> None:
        self.decoder = decoder(self.setup)
        self._null = NullDistribution()

    def exclude_channels(self, names: Collection[str]) -> None:
        """Treat these channels as faulty from now on, and take all others back."""
        self.history.excluded = [n for n, channel in enumerate(self.setup.channels) if channel.name in names]

    def push(self, signal_index: int, samples: np.ndarray, times: np.ndarray) -> None:
        """Add `samples` (time, channel) of one signal, with `times` in seconds from the first sample."""
        samples, times = checked_chunk(self._signals, signal_index, samples, times)
        completed = self.history.push(signal_index, samples, times)
        self.seen_s += len(completed) / GRID_SFREQ
        if len(completed) and hasattr(self.decoder, "observe"):
            self.decoder.observe(completed)

    def decide(self, onset_s: float, delay_s: float, window_s: float) -> Decision | None:
        """Decode the `window_s` seconds from `onset_s + delay_s` on. None with too little signal there."""
        check_times(onset_s=onset_s, delay_s=delay_s, window_s=window_s)
        epoch = self.history.epoch(onset_s, onset_s + delay_s, onset_s + delay_s + window_s)
        if epoch is None:
            return None
        scores = self._scores(epoch)
        if not getattr(self.decoder, "gives_evidence", False):
            self._fill_null(len(epoch.samples), onset_s, delay_s)
            self._null.add(len(epoch.samples), scores)
            scores = self._null.evidence(len(epoch.samples), scores)
        return Decision(scores, window_s)

    def _scores(self, epoch: Epoch) -> np.ndarray:
        scores = np.asarray(self.decoder.scores(epoch), float)
        if scores.shape != (len(self.setup.targets),) or not np.isfinite(scores).all():
            raise InputError(
                f"{type(self.decoder).__name__}.scores gave {np.array2string(scores, threshold=6)}: "
                f"it must give one finite number for each of the {len(self.setup.targets)} targets"
            )
        return scores

    def _fill_null(self, n_samples: int, onset_s: float, delay_s: float) -> None:
        window_s = n_samples / GRID_SFREQ
        for n_back in range(2, 2 + _MAX_PAST_WINDOWS):
            if self._null.has_enough(n_samples):
                return
            start_s = onset_s - n_back * window_s / 2
            epoch = self.history.epoch(start_s - delay_s, start_s, start_s + window_s)
            if epoch and abs(len(epoch.samples) - n_samples) <= 1:
                self._null.add(n_samples, self._scores(epoch))


def _check_targets(setup: DecoderSetup) -> None:
    if len(setup.targets) < 2:
        raise InputError("there is nothing to choose between: give at least two targets")
    for target in setup.targets:
        if not 1 <= target.freq_hz <= setup.highest_hz:
            raise InputError(
                f"a target at {target.freq_hz:g} Hz cannot be seen in this signal: "
                f"keep the targets between 1 and {setup.highest_hz:g} Hz"
            )
    check_collisions(setup.targets, setup.mains_hz, uses_phase=True)


class NullDistribution:
    """Turns any decoder's scores into log likelihood ratios, by a Gumbel fit to recent scores."""

    def __init__(self) -> None:
        self._pools: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_POOL_SIZE))

    def has_enough(self, n_samples: int) -> bool:
        return len(self._pool(n_samples)) >= _MIN_SCORES

    def add(self, n_samples: int, scores: np.ndarray) -> None:
        self._pool(n_samples).extend(scores)

    def evidence(self, n_samples: int, scores: np.ndarray) -> np.ndarray:
        pool = self._pool(n_samples)
        low, high = np.quantile(pool, _QUANTILES)
        scale = (high - low) / (_GUMBEL_HIGH - _GUMBEL_LOW) or float(np.std(pool)) or 1.0
        # A small pool gives a doubtful scale.
        tempering = _TEMPERING * len(pool) / (len(pool) + _MIN_SCORES / 2)
        # The constant makes the ratio average one by chance, as a likelihood ratio does.
        return tempering * ((scores - high) / scale + _GUMBEL_HIGH) - math.lgamma(1 - tempering)

    def _pool(self, n_samples: int) -> deque[float]:
        return self._pools[round(math.log(n_samples, _LENGTH_STEP))]

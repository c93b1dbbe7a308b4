"""The sliding-window engine: samples and stimuli in, one result for each hop out."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from realtime_cpd.bands import USUAL_MAINS_HZ
from realtime_cpd.blas import one_blas_thread
from realtime_cpd.detection.parameters import HISTORY_S
from realtime_cpd.errors import InputError
from realtime_cpd.jit import compile_all
from realtime_cpd.live import checks
from realtime_cpd.live.analysis import Analyser
from realtime_cpd.live.quick_feedback import QuickMeter
from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.preprocessing.checks import check_signal_index, checked_chunk, checked_eog
from realtime_cpd.preprocessing.eog import EogBuffer
from realtime_cpd.preprocessing.epoching import TrainEpoch, TrainEpocher
from realtime_cpd.preprocessing.grid import GRID_SFREQ, Window, highest_usable_hz, to_samples
from realtime_cpd.preprocessing.mains import Mains, find_mains
from realtime_cpd.preprocessing.transitions import Transition, TransitionCutter
from realtime_cpd.results import AlphaPeak, HopResult, QuickFeedback, TrialResult
from realtime_cpd.rhythms.trained_source import TrainedSource
from realtime_cpd.schedule import Schedule, Train
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Channel, Signal, Stimulus, channels_by_type
from realtime_cpd.spectral.alpha_peak import RINGING_S, SEGMENT_S, Calibration
from realtime_cpd.validation import check_range, check_times

# A longer gap is passed over, in place of a `gap` result for each of its hops.
LONGEST_REPORTED_GAP_S = 3600.0
_LONGEST_GAP = to_samples(LONGEST_REPORTED_GAP_S)
_MAX_WAITING_TRAINS = 64


class Engine:
    """Tests for a response to the stimulus, and tracks the person's own rhythms, as the samples come.

    Time is the data's own, so the results do not depend on how the samples are cut into chunks.

    Parameters
    ----------
    signals
        The rate and the channels of each stream of samples.
    settings
        The window, the hop and the rest. None gives the defaults.

    Examples
    --------
    >>> from realtime_cpd import Channel, Signal, Stimulus
    >>> times = np.arange(1500) / 250
    >>> noise = np.random.default_rng(0).normal(size=(1500, 2))
    >>> engine = Engine([Signal(250.0, (Channel("O1"), Channel("O2")))])
    >>> engine.add_stimulus(Stimulus(onset_s=0, stim_hz=15))
    >>> engine.push(0, noise + np.sin(2 * np.pi * 15 * times)[:, None], times)
    >>> [result.state for result in engine.results()][-1]
    'entrained'
    """

    def __init__(self, signals: Sequence[Signal], settings: EngineSettings | None = None) -> None:
        self._build(tuple(signals), settings or EngineSettings())
        compile_kernels(len(self._channels) > 1)

    def _build(self, signals: tuple[Signal, ...], settings: EngineSettings) -> None:
        checks.check_signals(signals, settings)
        self.signals, self.settings = signals, settings
        self._channels = channels_by_type(signals)
        self._max_hz = highest_usable_hz(min(signal.sfreq for signal in signals))
        self._hop, self._n_samples = max(1, to_samples(settings.hop_s)), to_samples(settings.window_s)
        capacity = (
            max(self._n_samples, TrainEpocher.HISTORY, to_samples(HISTORY_S)) + to_samples(1) + self._hop
        )
        self._buffer, self._schedule = GridBuffer(signals, capacity, settings.mains_hz), Schedule()
        self._eog = EogBuffer(signals, self._n_samples, settings.mains_hz, self._buffer.delay_s)
        self._analyser = Analyser(
            self._buffer, self._eog, self._schedule, self._channels, settings, self._max_hz
        )
        self._detector = self._analyser.detector
        self._quick = QuickMeter(signals, settings.mains_hz) if settings.quick_feedback else None
        self._cutter = TrainEpocher(self._buffer, self._schedule)
        self._transition_cutter = TransitionCutter(self._buffer, self._schedule)
        self._transitions: deque[Transition] = deque(maxlen=_MAX_WAITING_TRAINS)
        self._calibration: Calibration | None = None
        self._next_index: int | None = None
        self._trains: list[TrainEpoch] = []
        self._announced_hz: list[float] = []
        self._expected_hz: list[float] = []  # the frequencies of the newest trains
        self._knows_mains = sorted(settings.mains_hz) != list(USUAL_MAINS_HZ)
        self._warnings = checks.site_warnings(next(iter(self._channels.values())), settings)

    def push(self, signal: int, samples: ArrayLike, times: ArrayLike, eog: ArrayLike | None = None) -> None:
        """Add `samples` (time, channel) of signal number `signal`, in any unit.

        `times` are seconds, rising and free of jitter. Jumps up to 50 ms are bridged; longer ones are gaps.
        `eog` (time, channel) are the samples of the signal's eye channels, if it names any.
        """
        samples, times = checked_chunk(self.signals, signal, samples, times)
        eog = checked_eog(self.signals[signal], eog, len(times))
        if len(times):
            if self._quick:
                self._quick.resamplers[signal].push(
                    samples if eog is None else np.hstack((samples, eog)), times
                )
            if eog is not None:
                self._eog.resampler_of[signal % len(self.signals)].push(eog, times)
            self._buffer.resamplers[signal].push(samples, times)

    def mark_absent(self, signal: int, until_s: float) -> None:
        """Stop waiting for a signal's samples up to this time. The other signals go on alone."""
        check_signal_index(signal, self.signals)
        check_times(until_s=until_s)
        self._buffer.resamplers[signal].mark_absent(until_s)
        if resampler := self._eog.resampler_of.get(signal % len(self.signals)):
            resampler.mark_absent(until_s)
        if self._quick:
            self._quick.resamplers[signal].mark_absent(until_s)

    def mark_artifact(self, start_s: float, stop_s: float) -> None:
        """Treat a stretch that has not been analysed yet as an artefact in every channel."""
        check_times(start_s=start_s, stop_s=stop_s)
        self._buffer.mark_artifact(start_s, stop_s)

    def exclude_channels(self, names: Collection[str]) -> None:
        """Leave out just these channels from now on. One that is taken back needs a window to fill."""
        channels = (channel for signal in self.signals for channel in signal.channels)
        self._buffer.excluded = [index for index, channel in enumerate(channels) if channel.name in names]

    def add_stimulus(self, stimulus: Stimulus) -> None:
        """Announce a stimulus, past or future. It replaces one with the same onset.

        One that `joins` replaces only a joining one with the same onset and frequency.
        """
        checks.check_stimulus(stimulus)
        self._schedule.add(stimulus)
        if stimulus.stim_hz is not None and stimulus.stim_hz not in self._announced_hz:
            self._announced_hz.append(stimulus.stim_hz)
            if warning := checks.stimulus_warning(stimulus.stim_hz, self.settings, self._max_hz):
                self._warnings.append(warning)
            if self._knows_mains:
                self._warn_of_mains([stimulus.stim_hz])

    @property
    def mains(self) -> Mains:
        """Which mains frequencies are notched, as `notched_hz`. The first window settles that."""
        return self._buffer.mains

    @property
    def pending_hops(self) -> int:
        """How many results the samples so far allow."""
        if (index := self._upcoming_index()) is None:
            return 0
        return max(0, (self._known_until - 1 - index) // self._hop + 1)

    @property
    def next_hop_s(self) -> float:
        """The time of the next result; infinite until every signal has begun or is marked absent."""
        index = self._upcoming_index()
        return math.inf if index is None else index / GRID_SFREQ

    @property
    def next_output_s(self) -> float:
        """The time of the next result or quick feedback value."""
        next_hop_s = self.next_hop_s
        return min(next_hop_s, self._quick.next_s) if self._quick and next_hop_s < math.inf else next_hop_s

    def step(self) -> HopResult | None:
        """Analyse the next hop and return its result, or None if it needs more samples."""
        if not self.pending_hops:
            return None
        with one_blas_thread():
            result = self._analyser.analyse(*self._advance())
        if self._quick:
            self._quick.follow(result.feedback, self._analyser.feedback.reader)
        return result

    def results(self) -> Iterator[HopResult]:
        """An iterator over the results of all pending hops. Each hop is analysed when its turn comes."""
        return iter(self.step, None)

    def skip(self, n_hops: int) -> None:
        """Take in the samples of pending hops without decomposing them. Trials still get their verdicts."""
        with one_blas_thread():
            for _ in range(min(n_hops, self.pending_hops)):
                self._advance()

    def take_quick_feedback(self) -> list[QuickFeedback]:
        """The quick feedback values since the last call, as far as the samples allow, up to the next hop.

        Empty without the setting `quick_feedback`. Call it before each `step`, and after the last.
        """
        if self._quick is None or (index := self._upcoming_index()) is None:
            return []
        self._quick.advance(min(index + 1, self._known_until))
        return [self._quick.values.popleft() for _ in range(len(self._quick.values))]

    def take_trials(self) -> list[TrialResult]:
        """The verdicts on the trains that have ended since the last call. Each comes about a second late."""
        trials, self._detector.trials = self._detector.trials, []
        return trials

    def finish(self) -> None:
        """No more samples will come. Every train without a verdict gets one, if only `undecided`."""
        self._detector.finish()

    def take_trains(self) -> list[TrainEpoch]:
        """The trains that have ended since the last call (the newest few), for a `TrainAverager`."""
        trains, self._trains = self._trains, []
        return trains

    def take_transitions(self) -> list[Transition]:
        """The onsets and offsets passed since the last call (the newest few), for a `TrialTally`."""
        return [self._transitions.popleft() for _ in range(len(self._transitions))]

    def take_warnings(self) -> list[str]:
        """The warnings that have arisen since the last call, as messages for the user."""
        warnings = self._warnings + self._detector.warnings
        self._warnings, self._detector.warnings = [], []
        return warnings

    def start_calibration(self) -> None:
        """Gather the samples of the coming hops for the individual alpha frequency, except during flicker."""
        self._calibration = Calibration(self._channels, self._max_hz)

    def set_alpha_hz(self, alpha_hz: float) -> None:
        """Let the bands follow this individual alpha frequency from now on."""
        check_range("the alpha frequency", alpha_hz, 6, 15)
        self._detector.alpha_hz = alpha_hz

    def finish_calibration(self, adopt: bool = True) -> AlphaPeak:
        """End the calibration, and return the alpha peak of the samples since `start_calibration`.

        With `adopt`, the bands follow the peak from now on, if one was found.
        """
        if self._calibration is None:
            raise InputError("no calibration is running: start one first")
        peak, self._calibration = self._calibration.result(), None
        if adopt and peak.alpha_hz:
            self._detector.alpha_hz = peak.alpha_hz
        return peak

    def fit_sources(
        self, duration_s: float, sites: Mapping[str, str] | None = None
    ) -> tuple[TrainedSource, ...]:
        """Find each band's one source in the newest `duration_s` seconds, of which three minutes are kept.

        Returns those of alpha, theta and each of `feedback_bands_hz`. `sites` ties bands to electrodes, by
        name, as in `{"theta": "Fz"}`. Raises InputError if there are under 6 s of clean signal.
        """
        check_times(duration_s=duration_s)
        return self._analyser.band_filters.fit_sources(duration_s, sites or {})

    def hold_sources(self, sources: Sequence[TrainedSource]) -> None:
        """Read the feedback values of these bands from just these sources. All other bands adapt again.

        Where a source's channel is bad or missing, the other channels read the same source at the same gain.
        """
        self._analyser.band_filters.hold(sources)

    @property
    def _known_until(self) -> int:
        """The grid index before which every signal's samples have arrived or are marked absent."""
        return min([resampler.known_until or 0 for resampler in self._buffer.resamplers])

    def _upcoming_index(self) -> int | None:
        """The next result's grid index: a multiple of the hop, at least a window after the start.

        None until every signal has begun or is marked absent. At the start, and after a gap too long to
        report, this also restarts the buffers.
        """
        first = math.inf
        for resampler in self._buffer.resamplers:
            if resampler.known_until is None:
                return self._next_index
            if (ready := resampler.first_ready) is not None and ready < first:
                first = ready
        if first < math.inf and (self._next_index is None or first - self._next_index > _LONGEST_GAP):
            self._buffer.restart(int(first))
            self._eog.restart(int(first))
            if self._quick:
                self._quick.restart(int(first))
            self._next_index = -(-(int(first) + self._n_samples) // self._hop) * self._hop
        return self._next_index

    def _find_mains(self, index: int) -> None:
        """Settle which mains frequencies to notch, from the first window, which ends at grid `index`."""
        trains = self._schedule.between(-math.inf, index / GRID_SFREQ)
        stated_hz = [signal.mains_hz for signal in self.signals if signal.mains_hz]
        samples = self._buffer.peek(index + 1 - self._n_samples, index + 1)
        self._buffer.set_mains(find_mains(samples, stated_hz, [train.stim_hz for train in trains]))
        self._knows_mains = True
        self._warn_of_mains(self._announced_hz)

    def _warn_of_mains(self, stims_hz: Sequence[float]) -> None:
        texts = (checks.mains_warning(hz, self.settings, self.mains, self._max_hz) for hz in stims_hz)
        self._warnings += filter(None, texts)

    def _true_hz(self, stim_hz: float) -> float:
        """The frequency at which the response to a nominal `stim_hz` is looked for."""
        return self._detector.stimulator(stim_hz).test_hz

    def _advance(self) -> tuple[float, list[Train], Window]:
        """Take in the next hop, and return its time in s, the trains that are on, and its window."""
        assert self._next_index is not None
        index, self._next_index = self._next_index, self._next_index + self._hop
        if not self._knows_mains:
            self._find_mains(index)
        time_s = index / GRID_SFREQ
        current = self._schedule.at(time_s)
        if current and (stims_hz := [train.stim_hz for train in current]) != self._expected_hz:
            self._expected_hz = stims_hz
            self._buffer.detector.expect(stims_hz)
        self._buffer.advance(index + 1)
        self._eog.advance(index + 1)
        if self._quick:
            self._quick.advance(index + 1)
        for ended, window in self._cutter.cut(time_s):
            true_hz, alpha_hz = self._true_hz(ended.stim_hz), self._detector.alpha_hz
            others_hz = tuple(self._true_hz(other.stim_hz) for other in self._schedule.beside(ended))
            train = TrainEpoch(ended.stim_hz, true_hz, ended.onset_s, alpha_hz, window, others_hz, self.mains)
            self._trains = [*self._trains[-_MAX_WAITING_TRAINS:], train]
        self._transitions += self._transition_cutter.cut(time_s, self._true_hz, self._detector.alpha_hz)
        if self._calibration and self._calibration.is_due(index):
            end_s = time_s - self._buffer.delay_s
            trains = self._schedule.between(end_s - SEGMENT_S - RINGING_S, end_s)
            self._calibration.add(self._buffer.window(to_samples(SEGMENT_S)), end_s, trains)
        return time_s, current, self._analyser.advance(time_s)


def compile_kernels(is_coupled: bool = False) -> None:
    """Compile or load the kernels for one sensor type, or for several that are decomposed together.

    A made-up recording then spares the first real hop its set-up.
    """
    _warm_up(is_coupled)


@cache
def _warm_up(is_coupled: bool, /) -> None:
    """Compile the kernels, and run an engine on a made-up recording, once for each value of `is_coupled`.

    The argument is positional, since the cache tells a default or a keyword from the same value by position.
    """
    compile_all()
    engine = Engine.__new__(Engine)
    channels = Channel("a"), Channel("b"), Channel("c", "mag" if is_coupled else "eeg")
    engine._build((Signal(GRID_SFREQ, channels),), EngineSettings(hop_s=0.1))
    engine.add_stimulus(Stimulus(0.0, 15.0, 4.5))
    times = np.arange(to_samples(5.1)) / GRID_SFREQ
    rhythms = np.sin(2 * np.pi * np.outer(times, (15, 10, 10)))
    engine.push(0, rhythms + np.random.default_rng(0).normal(0, 0.1, rhythms.shape), times)
    list(engine.results())

"""The service from Python: loops over results."""

import functools
import logging
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.errors import InputError
from realtime_cpd.results import HopResult, TrialResult
from realtime_cpd.signals import Signal
from stream.config.keywords import PathLike, keyword_settings
from stream.config.settings import Settings
from stream.feed.messages import Notice, Started, Tally, Update
from stream.inputs.load import as_source
from stream.inputs.open import replay_obstacle
from stream.lsl.library import confine_to_this_machine
from stream.service.jobs import LiveJob
from stream.service.process import start_service
from stream.source import Source

if TYPE_CHECKING:
    from stream.service.pipeline import Pipeline


class Results(Generator[HopResult, None, None]):
    """What `replay` and `listen` return: a generator of `HopResult`, which keeps the verdicts as they come.

    Attributes
    ----------
    signals
        The channels, in the order of all maps. Empty before the first result.
    trials
        A `TrialResult` for each train that has ended.
    frequencies
        A `FrequencyResult` for each stimulation frequency, from its trials so far.
    """

    def __init__(self, updates: Generator[Update, None, None]) -> None:
        self.signals: tuple[Signal, ...] = ()
        self.trials: list[TrialResult] = []
        self.frequencies: tuple[FrequencyResult, ...] = ()
        self._updates = updates

    def send(self, value: None) -> HopResult:
        while True:
            match update := next(self._updates):
                case HopResult():
                    return update
                case Started():
                    self.signals = update.signals
                case TrialResult():
                    self.trials.append(update)
                case Tally():
                    self.frequencies = update.conditions
                case Notice(level="warning"):
                    warnings.warn(update.text, stacklevel=3)
                case Notice():
                    logging.getLogger("rtcpd").info(update.text)

    def throw(self, *error: Any) -> Any:
        return self._updates.throw(*error)

    def __repr__(self) -> str:
        return f"<Results | a generator of HopResult; {len(self.trials)} trials so far>"


def _also_as_recording(function: Callable[..., Results]) -> Callable[..., Results]:
    """Accept `recording=` for `path=`: `analyze` calls its first argument so, and both names are in use."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Results:
        if "recording" in keywords:
            arguments = (*arguments, keywords.pop("recording"))
        return function(*arguments, **keywords)

    return call


@_also_as_recording
def replay(path: PathLike | Any, *, config: PathLike | None = None, **settings: Any) -> Results:
    """Every result of a recording, as `rtcpd replay --speed max` gives them. Nothing is written.

    Parameters
    ----------
    path
        A recording's path, or one of MNE's Raw and Epochs. It may also be given as `recording`.
    config
        A settings file.
    **settings
        The command's options, which override the file: `stim_freq=10`, `channels=["O1", "O2"]`, `window=2`.
        `events` is a path or a data frame, with `onset` and `duration` in seconds from the first sample,
        and `stim_hz`. It may also be MNE's events array, as for `analyze`.

    Returns
    -------
    Results
        A `HopResult` for each hop. Bad input raises `InputError`, and doubtful input warns.

    Examples
    --------
    >>> import mne, numpy as np
    >>> flicker = np.sin(2 * np.pi * 15 * np.arange(2000) / 250)
    >>> samples = 1e-6 * (np.random.default_rng(0).normal(size=(2, 2000)) + flicker)
    >>> raw = mne.io.RawArray(samples, mne.create_info(["O1", "O2"], 250, "eeg"), verbose=False)
    >>> [result.state for result in replay(raw, stim_freq=15)][-1]
    'entrained'
    """
    with keyword_settings(config, settings, path) as loaded:
        source = as_source(path, loaded)
        if obstacle := replay_obstacle(source, loaded):
            raise InputError(obstacle)
        source.chunk_s = 0.25
        for text in source.warnings:
            warnings.warn(text, stacklevel=3)
        return results_of(source, source.settings)


def listen(
    *,
    out: PathLike | None = None,
    duration: float | None = None,
    local: bool = False,
    config: PathLike | None = None,
    **settings: Any,
) -> Results:
    """The results of the live streams, as they come. It is `rtcpd run`, and ends with the loop.

    The service has its own process, so a slow loop never delays the markers or the recording, though it
    misses results once it is 400 behind.

    Parameters
    ----------
    out
        The folder to save the run in. Without it nothing is saved.
    duration
        Stop after this many seconds of data.
    local
        Keep LSL on this machine.
    config
        A settings file.
    **settings
        As for `replay`, and `streams` and `markers` to choose among the streams in reach.

    Returns
    -------
    Results
        A `HopResult` for each hop.
    """
    with ExitStack() as stack:
        loaded = stack.enter_context(keyword_settings(config, settings))
        if local:
            confine_to_this_machine()
        job = LiveJob(loaded, None if out is None else Path(out), duration, save=out is not None)
        return Results(_live_updates(job, stack.pop_all()))


def results_of(source: Source, settings: Settings) -> Results:
    """Every result of a source that ends, in this process."""
    from stream.service.pipeline import Pipeline

    pipeline = Pipeline(source.streams, settings, average_trains=False)
    return Results(_replayed_updates(source, pipeline, settings.engine.window_s))


def _replayed_updates(source: Source, pipeline: "Pipeline", window_s: float) -> Generator[Update, None, None]:
    blas, has_started = ThreadpoolController(), False
    with closing(source):
        for _ in _feed(source, pipeline):
            if pipeline.intake.signals and not has_started:
                has_started = True
                yield Started("", pipeline.intake.signals, window_s)
            # One thread, as in the service: it is faster at these sizes, and rounds alike.
            with blas.limit(limits=1):
                results = [pipeline.step() for _ in range(pipeline.pending_hops)]
            yield from results
            yield from pipeline.take_news()
    pipeline.finish()
    yield from pipeline.take_news()


def _feed(source: Source, pipeline: "Pipeline") -> Iterator[None]:
    """Pauses after each piece of the source, and after its end."""
    while (chunks := source.read(0.0)) is not None:
        pipeline.push(chunks)
        yield
    pipeline.flush()
    yield


def _live_updates(job: LiveJob, events_file: ExitStack) -> Generator[Update, None, None]:
    with events_file:
        feed = start_service(job)
        try:
            yield from feed.updates()
        finally:
            feed.stop()

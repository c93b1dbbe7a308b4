"""The offline analysis of one recording, from a file or an MNE object."""

import math
import os
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from realtime_cpd.bands import near_mains
from realtime_cpd.errors import InputError
from realtime_cpd.offline.dipoles import with_dipoles
from realtime_cpd.offline.options import AnalysisOptions
from realtime_cpd.offline.pipeline import analyze_signals
from realtime_cpd.offline.results import Analysis
from realtime_cpd.preprocessing.mains import Mains
from realtime_cpd.rhythm_summary import RhythmAverager, RhythmSummary
from stream.config.keywords import PathLike, keyword_settings
from stream.config.settings import Settings, with_changes, with_reference
from stream.feed.messages import Notice
from stream.inputs.load import as_source, load_recording
from stream.service.pipeline import Pipeline
from stream.service.trials import TrialLedger

_CHUNK_S = 0.25
_RHYTHMS_EVERY_S = 1.0  # Windows overlap so much that further ones would add little but time.
_WINDOW_MARGIN_S = 0.3


def analyze(
    recording: PathLike | Any,
    settings: Settings | None = None,
    options: AnalysisOptions | None = None,
    *,
    config: PathLike | None = None,
    **keywords: Any,
) -> Analysis:
    """Analyse a whole recording, as `rtcpd analyze` does. Nothing is written.

    Parameters
    ----------
    recording
        A path, or one of MNE's Raw, Epochs and Evoked.
    settings
        From `load_settings`, in place of `config` and the keywords of `replay`.
    options
        The tensor and the model.
    config
        A settings file.
    **keywords
        Those of `replay`, such as `stim_freq=10`, `events=table` or `channels=["O1", "O2"]`, and the fields
        of `AnalysisOptions`, such as `rank=3`. `events` may also be MNE's events array, with its `event_id`.
        Then `stim_freq` or `codes` gives the events' frequencies, and `stim_duration` their length.

    Returns
    -------
    Analysis
        The verdicts, the person's alpha and theta, and the decomposition of each frequency's average.

    Examples
    --------
    >>> import mne, numpy as np
    >>> flicker = np.sin(2 * np.pi * 15 * np.arange(2000) / 250)
    >>> samples = 1e-6 * (np.random.default_rng(0).normal(size=(2, 2000)) + flicker)
    >>> raw = mne.io.RawArray(samples, mne.create_info(["O1", "O2"], 250, "eeg"), verbose=False)
    >>> [(result.stim_hz, result.verdict) for result in analyze(raw, stim_freq=15).frequencies]
    [(15.0, 'entrained')]
    """
    own = {
        field.name: keywords.pop(field.name) for field in fields(AnalysisOptions) if field.name in keywords
    }
    options = replace(options or AnalysisOptions(), **own)
    if settings is None:
        with keyword_settings(config, keywords, recording) as settings:
            return _analyze(recording, settings, options)
    if keywords or config is not None:
        extra = next(iter(keywords), "config")
        raise InputError(f"settings and {extra} cannot be given together: pass {extra} to load_settings")
    return _analyze(recording, settings, options)


def _analyze(recording: Any, settings: Settings, options: AnalysisOptions) -> Analysis:
    settings = with_reference(settings, options.reference)
    loaded = load_recording(recording, settings).without_bad_spans()
    has_trials = options.use_events and any(stimulus.stim_hz for stimulus in loaded.stimuli)
    try:
        ledger, rhythms, notes, mains = _run_engine(
            recording, settings, options.start_s, options.stop_s or math.inf
        )
        if not has_trials:  # The engine's verdicts and warnings are about trains.
            ledger, notes = TrialLedger(), []
    except InputError as error:
        if has_trials:
            raise
        # The decomposition takes some recordings that the engine refuses.
        ledger, rhythms, notes = TrialLedger(), {}, [f"Alpha and theta were not measured: {error}."]
        mains = Mains(loaded.settings.engine.mains_hz)
    stims_hz = [stimulus.stim_hz for stimulus in loaded.stimuli if stimulus.stim_hz]
    notched_hz = mains.notched_hz + tuple(
        hz for hz in mains.possible_hz if not near_mains(stims_hz, [hz]).any()
    )
    analysis = analyze_signals(
        loaded.signals,
        loaded.samples,
        loaded.times,
        loaded.stimuli,
        loaded.settings.engine.model_copy(update={"mains_hz": notched_hz}),
        options,
        ledger.trials,
        ledger.frequencies,
    )
    analysis = replace(
        analysis,
        rhythms=rhythms,
        warnings=tuple(dict.fromkeys((*loaded.warnings, *notes, *analysis.warnings))),
    )
    return with_dipoles(analysis, _mne_info(recording, settings)) if options.dipoles else analysis


def _run_engine(
    recording: Any, settings: Settings, start_s: float, stop_s: float
) -> tuple[TrialLedger, dict[str, RhythmSummary], list[str], Mains]:
    """Return the trials, alpha and theta, the warnings and the mains of a replay of this stretch.

    Only about one window a second is decomposed. Trains outside the stretch are skipped.
    """
    warnings: list[str] = []
    rhythms, due_s = RhythmAverager(), -math.inf
    with closing(as_source(recording, settings)) as source, threadpool_limits(1):
        source.chunk_s = _CHUNK_S
        settings = source.settings
        if (
            source.stretch_s < settings.engine.window_s + _WINDOW_MARGIN_S
        ):  # Short epochs would fill no window.
            window_s = max(1.0, source.stretch_s - _WINDOW_MARGIN_S)
            settings = with_changes(
                settings, "engine", window_s=window_s, hop_s=min(settings.engine.hop_s, 0.05)
            )
        pipeline = Pipeline(source.streams, settings, start_s, average_trains=False)
        pipeline.ledger = TrialLedger(gives_tallies=False)

        def take_pending() -> None:
            nonlocal due_s
            while pipeline.engine and pipeline.pending_hops and pipeline.engine.next_hop_s <= stop_s:
                if (time_s := pipeline.engine.next_hop_s) < due_s:
                    pipeline.skip()
                else:
                    rhythms.add(pipeline.step())
                    due_s = time_s + _RHYTHMS_EVERY_S - 1e-6
            warnings.extend(update.text for update in pipeline.take_news() if isinstance(update, Notice))

        while not pipeline.pending_hops and (chunks := source.read()) is not None:
            pipeline.push(chunks)
            take_pending()
        pipeline.flush()
        take_pending()
        pipeline.finish()
        pipeline.take_news()
    mains = pipeline.engine.mains if pipeline.engine else Mains(settings.engine.mains_hz)
    return pipeline.ledger, rhythms.summaries(), warnings, mains


def _mne_info(recording: Any, settings: Settings) -> Any:
    """The sensors as MNE describes them, at the grade of compensation that the samples were brought to."""
    import mne

    from stream.files.stored_filters import as_compensated

    if not isinstance(recording, str | os.PathLike):
        info = recording.info
    elif Path(recording).name.lower().endswith((".fif", ".fif.gz")):
        info = mne.io.read_info(recording, verbose="error")
    elif Path(recording).suffix.lower() in (".ds", ".con", ".sqd"):
        info = mne.io.read_raw(recording, verbose="error").info
    else:
        return None
    return as_compensated(info) if settings.channels.projectors else info

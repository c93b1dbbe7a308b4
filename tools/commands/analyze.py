"""`rtcpd analyze`: offline analysis of a recording or a study."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from tools import options


def command(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Recordings, folders or a BIDS tree.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Folder for the results; an unfinished study there resumes.")
    ] = None,
    rank: Annotated[str, Option(metavar="N|auto", help="Number of components.")] = "2",
    method: Annotated[str, Option(help="csecsi, als, als-weighted, gauss-newton, salt or btd.")] = "csecsi",
    transform: Annotated[str, Option(help="morlet, rid, wave-vector or hankel.")] = "morlet",
    share: Annotated[
        str, Option(metavar="MODES", help="Modes that sensor types share, such as time or frequency,time.")
    ] = "",
    block_size: Annotated[int, Option(metavar="L", help="For btd: the L of rank-(L, L, 1) terms.")] = 2,
    rank_one_mode: Annotated[
        str, Option(metavar="MODE", help="For btd: channel, frequency or time.")
    ] = "channel",
    start: Annotated[float, Option(metavar="S", help="Analyse from this time on.")] = 0.0,
    stop: Annotated[float | None, Option(metavar="S", help="Analyse up to this time.")] = None,
    no_events: Annotated[bool, Option("--no-events", help="Decompose the stretch as it is.")] = False,
    no_average: Annotated[bool, Option("--no-average", help="Decompose each train or epoch alone.")] = False,
    reference: Annotated[
        str,
        Option(
            metavar="average|recorded|A,B",
            help="Re-reference the EEG. auto decomposes 16 channels or more against their average.",
        ),
    ] = "auto",
    no_whiten: Annotated[
        bool, Option("--no-whiten", help="Decompose the plain tensors, as the paper does.")
    ] = False,
    dipoles: Annotated[bool, Option("--dipoles", help="Fit a dipole to each component.")] = False,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Recordings at a time (the cores, up to 4).")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    duration: options.Duration = None,
    config: options.Config = None,
    band: options.Band = None,
    channels: options.Channels = None,
    stim_freq: options.StimFreq = None,
    modality: options.Modality = None,
    events: options.Events = None,
    alpha_freq: options.AlphaFreq = None,
    codes: options.Codes = None,
    stim_duration: options.StimDuration = None,
    stim_channel: options.StimChannel = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    channel_names: options.ChannelNames = None,
    unit: options.Unit = None,
    streams: options.Streams = None,
    markers: options.Markers = None,
) -> None:
    """Analyse a recording or a study offline: average the trains, decompose, label and report."""
    from rich.console import Console

    from realtime_cpd.errors import InputError
    from realtime_cpd.offline.options import AnalysisOptions
    from stream.config.settings_file import load_settings
    from tools.analysis.study import print_study, run_study

    if duration is not None and stop is not None:
        raise InputError("--duration and --stop both end the stretch: give one of them")
    chosen = AnalysisOptions(
        rank=int(rank) if rank.isdecimal() else rank,  # type: ignore[arg-type]
        method=method.lower(),
        transform=transform.lower(),
        share=tuple(mode.strip() for mode in share.split(",") if mode.strip()),
        block_size=block_size,
        rank_one_mode=rank_one_mode,
        start_s=start,
        stop_s=stop if duration is None else start + duration,
        use_events=not no_events,
        average=not no_average,
        reference=reference,
        dipoles=dipoles,
    )
    settings = load_settings(
        config,
        condition=False if no_whiten else None,
        band=band,
        channels=channels,
        stim_freq=stim_freq,
        modality=modality,
        events=events,
        alpha_freq=alpha_freq,
        codes=codes,
        stim_duration=stim_duration,
        stim_channel=stim_channel,
        sfreq=sfreq,
        montage=montage,
        channel_names=channel_names,
        unit=unit,
        streams=streams,
        markers=markers,
    )
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    study = run_study(paths, out, settings, chosen, console, jobs, scheduler)
    print_study(study, console)
    if study.errors:
        raise Exit(1)

"""`rtcpd replay`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from realtime_cpd.errors import InputError
from tools import options


def command(
    file: Annotated[Path, Argument(help="A recording, or the folder of a run to repeat with its settings.")],
    speed: Annotated[
        str, Option(metavar="N|max", help="Times real time. max is as fast as possible, without LSL.")
    ] = "1",
    headless: options.Headless = False,
    duration: options.Duration = None,
    out: options.Out = None,
    config: options.Config = None,
    stream: options.Streams = None,
    markers: options.Markers = None,
    channels: options.Channels = None,
    montage: options.Montage = None,
    channel_names: options.ChannelNames = None,
    unit: options.Unit = None,
    reference: options.Reference = None,
    sfreq: options.Sfreq = None,
    stim_freq: options.StimFreq = None,
    modality: options.Modality = None,
    events: options.Events = None,
    codes: options.Codes = None,
    stim_duration: options.StimDuration = None,
    stim_channel: options.StimChannel = None,
    window: options.Window = None,
    hop: options.Hop = None,
    band: options.Band = None,
    alpha_freq: options.AlphaFreq = None,
    quick_feedback: options.QuickFeedback = False,
    osc: options.Osc = None,
    osc_unbundled: options.OscUnbundled = False,
    local: options.Local = False,
) -> None:
    """Analyse a recording as if it were live."""
    from stream.config.settings_file import load_settings
    from stream.feed.messages import Feed
    from stream.lsl.library import confine_to_this_machine
    from stream.service.jobs import ReplayJob
    from stream.service.replay_feed import ReplayFeed
    from stream.sinks.run_folder import RECORDING, SETTINGS
    from tools.live.watch import launch

    if (file / SETTINGS).is_file() and (file / RECORDING).is_file():
        file, config = file / RECORDING, config or file / SETTINGS
    settings = load_settings(
        config,
        streams=stream,
        markers=markers,
        channels=channels,
        montage=montage,
        channel_names=channel_names,
        unit=unit,
        reference=reference,
        sfreq=sfreq,
        stim_freq=stim_freq,
        modality=modality,
        events=events,
        codes=codes,
        stim_duration=stim_duration,
        stim_channel=stim_channel,
        alpha_freq=alpha_freq,
        window=window,
        hop=hop,
        band=band,
        quick_feedback=quick_feedback or None,
        osc=osc,
        osc_unbundled=osc_unbundled or None,
    )
    job = ReplayJob(
        file,
        settings,
        out,
        duration,
        _parse_speed(speed),
        keeps_alpha=alpha_freq is not None,
        shows_every_hop=not headless,
    )

    def open_file(path: Path) -> Feed:
        """This recording's events, channels and alpha frequency would be wrong for another."""
        plain = load_settings(window=window, hop=hop, band=band).model_copy(
            update={"output": settings.output}
        )
        return ReplayFeed(ReplayJob(path, plain, speed=job.speed))

    if local:
        confine_to_this_machine()
    launch(job, headless, open_file)


def _parse_speed(text: str) -> float:
    try:
        return math.inf if text.strip().lower() == "max" else float(text)
    except ValueError:
        raise InputError(f"--speed cannot be {text!r}: give a number such as 1 or 0.5, or max") from None

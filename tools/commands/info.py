"""`rtcpd info`: what the product sees in a recording."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument

from tools import options


def command(
    file: Annotated[Path, Argument(help="A recording.")],
    as_json: options.Json = False,
    config: options.Config = None,
    window: options.Window = None,
    channels: options.Channels = None,
    montage: options.Montage = None,
    channel_names: options.ChannelNames = None,
    unit: options.Unit = None,
    reference: options.Reference = None,
    sfreq: options.Sfreq = None,
    streams: options.Streams = None,
    markers: options.Markers = None,
    stim_freq: options.StimFreq = None,
    modality: options.Modality = None,
    events: options.Events = None,
    codes: options.Codes = None,
    stim_duration: options.StimDuration = None,
    stim_channel: options.StimChannel = None,
) -> None:
    """Show the brain channels, markers and flicker trains that a replay of FILE would use."""
    from stream.config.settings_file import load_settings
    from stream.inputs.summary import summarize
    from tools.reports import info

    settings = load_settings(
        config,
        window=window,
        channels=channels,
        montage=montage,
        channel_names=channel_names,
        unit=unit,
        reference=reference,
        sfreq=sfreq,
        streams=streams,
        markers=markers,
        stim_freq=stim_freq,
        modality=modality,
        events=events,
        codes=codes,
        stim_duration=stim_duration,
        stim_channel=stim_channel,
    )
    summary = summarize(file, settings)
    print(json.dumps(info.as_json(summary), allow_nan=False) if as_json else info.as_text(summary))

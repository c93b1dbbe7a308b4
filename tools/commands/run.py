"""`rtcpd run`."""

from typing import Annotated

from typer import Option

from tools import options


def command(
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
    no_record: Annotated[
        bool, Option("--no-record", help="Save the results, but not the raw streams.")
    ] = False,
    quick_feedback: options.QuickFeedback = False,
    osc: options.Osc = None,
    osc_unbundled: options.OscUnbundled = False,
    local: options.Local = False,
) -> None:
    """Analyse live LSL streams, publish the results, and record everything."""
    from stream.config.settings_file import load_settings
    from stream.lsl.library import confine_to_this_machine
    from stream.service.jobs import LiveJob
    from tools.live.watch import launch

    settings = load_settings(
        config,
        streams=stream,
        markers=markers,
        channels=channels,
        montage=montage,
        channel_names=channel_names,
        unit=unit,
        reference=reference,
        stim_freq=stim_freq,
        modality=modality,
        events=events,
        codes=codes,
        stim_duration=stim_duration,
        stim_channel=stim_channel,
        window=window,
        hop=hop,
        band=band,
        alpha_freq=alpha_freq,
        quick_feedback=quick_feedback or None,
        osc=osc,
        osc_unbundled=osc_unbundled or None,
        record=False if no_record else None,
    )
    if local:
        confine_to_this_machine()
    launch(LiveJob(settings, out, duration), headless)

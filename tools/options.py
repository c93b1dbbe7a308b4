"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Option

Headless = Annotated[bool, Option("--headless", help="Show a live terminal view in place of the window.")]
Duration = Annotated[float | None, Option("--duration", metavar="S", help="Stop after S seconds of data.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Folder for the results.")]
Config = Annotated[
    Path | None, Option("--config", metavar="FILE.toml", help="Settings file; flags override it.")
]
Window = Annotated[float | None, Option("--window", metavar="S", help="Window length (4 s).")]
Hop = Annotated[float | None, Option("--hop", metavar="S", help="Time between results (0.05 s).")]
Band = Annotated[
    tuple[float, float] | None, Option("--band", metavar="LO HI", help="Wavelet band (3.77 to 15.15 Hz).")
]
Channels = Annotated[str | None, Option("--channels", metavar="A,B,C", help="Use these channels only.")]
ChannelNames = Annotated[
    str | None, Option("--channel-names", metavar="A,B,C", help="Name the channels, in their order.")
]
Unit = Annotated[str | None, Option("--unit", metavar="uV|mV|V", help="Unit of channels that state none.")]
Reference = Annotated[
    str | None,
    Option("--reference", metavar="average|recorded|A,B", help="Re-reference the EEG (as recorded)."),
]
StimFreq = Annotated[
    str | None,
    Option("--stim-freq", metavar="HZ", help="The stimulus's frequency throughout; 12,15 for two at once."),
]
Modality = Annotated[
    str | None,
    Option("--modality", metavar="visual|auditory|somatosensory", help="The stimulated sense (visual)."),
]
Events = Annotated[
    Path | None, Option("--events", metavar="FILE.tsv", help="Table with onset, duration and stim_hz.")
]
AlphaFreq = Annotated[float | None, Option("--alpha-freq", metavar="HZ", help="Individual alpha frequency.")]
Local = Annotated[bool, Option("--local", help="Keep LSL on this machine.")]
QuickFeedback = Annotated[
    bool, Option("--quick-feedback", help="Also publish the feedback values every 10 ms, with less delay.")
]
Osc = Annotated[
    str | None, Option("--osc", metavar="HOST:PORT", help="Also send the features as Open Sound Control.")
]
OscUnbundled = Annotated[
    bool, Option("--osc-unbundled", help="Send each OSC message alone, for receivers that take no bundles.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Sfreq = Annotated[
    float | None, Option("--sfreq", metavar="HZ", help="Sampling rate, for tables that do not state it.")
]
Montage = Annotated[Path | None, Option("--montage", metavar="FILE", help="Electrode positions.")]
Streams = Annotated[
    list[str] | None, Option("--stream", metavar="NAME", help="Signal stream to use; may be repeated.")
]
Markers = Annotated[str | None, Option("--markers", metavar="NAME", help="Marker stream to use.")]
Codes = Annotated[
    str | None,
    Option("--codes", metavar="1=30,2=12+15,9=off", help="Frequencies that marker codes stand for."),
]
StimDuration = Annotated[
    float | None, Option("--stim-duration", metavar="S", help="Length of a train whose marker gives none.")
]
StimChannel = Annotated[
    str | None,
    Option("--stim-channel", metavar="NAME", help="Trigger or photodiode channel, or binary lines as A,B,C."),
]

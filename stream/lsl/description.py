"""The XML with which LSL and XDF describe a stream, from a `StreamSpec`."""

from typing import Any

from stream.lsl.library import load_pylsl
from stream.source import StreamSpec


def stream_info(spec: StreamSpec, channel_format: str) -> Any:
    """A `pylsl.StreamInfo` with the channels' labels, types, units and positions."""
    info = load_pylsl().StreamInfo(
        spec.name, spec.type, len(spec.channels), spec.sfreq, channel_format, spec.source_id
    )
    channels = info.desc().append_child("channels")
    for channel in spec.channels:
        entry = channels.append_child("channel")
        for tag in ("label", "type", "unit"):
            if value := getattr(channel, tag):
                entry.append_child_value(tag, value)
        if channel.position is not None:
            location = entry.append_child("location")
            for axis, metres in zip("XYZ", channel.position, strict=True):
                location.append_child_value(axis, repr(1000 * float(metres)))  # XDF asks for millimetres.
    return info

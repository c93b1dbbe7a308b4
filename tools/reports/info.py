"""What `rtcpd info` says of a recording, as text and as JSON."""

import textwrap
from collections import defaultdict
from typing import Any

from stream.inputs.summary import Summary
from stream.text.printable import printable

_SHOWN_MARKERS = 24
_SHOWN_CHANNELS = 72


def as_json(summary: Summary) -> dict[str, Any]:
    return {
        "signals": [
            {
                "type": signal.type,
                "sfreq": signal.sfreq,
                "channels": [channel.name for channel in signal.channels],
                "duration": round(summary.duration_s, 3),
                "samples": signal.n_samples,
                "positions": sum(channel.position is not None for channel in signal.channels),
            }
            for signal in summary.signals
        ],
        "left_out": summary.left_out,
        "markers": summary.n_markers,
        "marker_meanings": [
            {"marker": marker.label, "count": marker.n_times, "meaning": marker.meaning}
            for marker in summary.markers
        ],
        "trains": [
            {
                "onset": round(train.onset_s, 4),
                "duration": train.duration_s and round(train.duration_s, 4),
                "stim_hz": train.stim_hz,
                "condition": train.condition,
            }
            for train in summary.trains
        ],
        "bad_spans": [{"onset": round(a, 4), "duration": round(b - a, 4)} for a, b in summary.bad_spans],
        "replayable": summary.obstacle is None,
        "warnings": _warnings(summary),
        "eog": summary.eog,
        "reference": summary.reference or "recorded",
        "events_table": summary.events_table or None,
    }


def as_text(summary: Summary) -> str:
    rows = [("Duration", f"{summary.duration_s:.1f} s")]
    for signal in summary.signals:
        placed = sum(channel.position is not None for channel in signal.channels)
        facts = (
            f"{len(signal.channels)} ch at {signal.sfreq:g} Hz, {placed} with positions, in {signal.stream}"
        )
        rows += [(signal.type.upper(), facts), ("", _names([channel.name for channel in signal.channels]))]
    if summary.reference:
        rows.append(("Reference", summary.reference))
    if summary.eog:
        rows.append(("Eyes", _names(summary.eog)))
    if unused := [name for name in summary.left_out if name not in summary.eog]:
        rows.append(("Left out", _names(unused)))
    origins = f" in {', '.join(summary.marker_origins)}" if summary.marker_origins else ""
    rows.append(("Markers", f"{summary.n_markers}{origins}"))
    rows += [("", f"{n} x {label[:60]}: {meaning}") for label, n, meaning in summary.markers[:_SHOWN_MARKERS]]
    if len(summary.markers) > _SHOWN_MARKERS:
        rows.append(("", f"and {len(summary.markers) - _SHOWN_MARKERS} other kinds (--json lists them)"))
    rows += [("" if n else "Trains", text) for n, text in enumerate(_trains(summary))]
    if summary.events_table:
        rows.append(("", f"They are read from {summary.events_table}."))
    rows += [("Warning", warning) for warning in _warnings(summary)]
    return "\n".join(_row(label, text) for label, text in rows)


def _names(names: list[str]) -> str:
    if len(names) <= _SHOWN_CHANNELS:
        return ", ".join(names)
    return f"{', '.join(names[:4])} ... {', '.join(names[-4:])} (--json lists all {len(names)})"


def _trains(summary: Summary) -> list[str]:
    """A line for each frequency and condition, with the number of its trains and their lengths."""
    lengths_s = defaultdict(list)
    for train in summary.trains:
        lengths_s[train.stim_hz or 0.0, train.condition or ""].append(
            train.duration_s or max(0.0, summary.duration_s - train.onset_s)
        )
    if not lengths_s:
        with_codes = "--codes to say what the markers mean, " if summary.markers else ""
        return [f"none. To test for entrainment, give {with_codes}--events or --stim-freq."]
    lines = []
    for (stim_hz, label), lengths in sorted(lengths_s.items()):
        extremes = dict.fromkeys(f"{length_s:.1f}" for length_s in (min(lengths), max(lengths)))
        name = f"{stim_hz:g} Hz" + f" ({label})" * bool(label)
        lines.append(f"{len(lengths)} x {name}, lasting {' to '.join(extremes)} s")
    if n_joined := sum(train.joins for train in summary.trains):
        lines.append(f"{n_joined} of them start while another is on, and are shown together with it.")
    if summary.trains[-1].duration_s is None:
        lines.append("The last one has no end, and runs to the end of the recording.")
    return lines


def _warnings(summary: Summary) -> list[str]:
    return summary.warnings + ([f"No replay: {summary.obstacle}."] if summary.obstacle else [])


def _row(label: str, text: str) -> str:
    return textwrap.fill(printable(text), 100, initial_indent=f"{label:<10}", subsequent_indent=" " * 10)

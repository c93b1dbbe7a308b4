"""The markers that rtcpd itself sends, and recommends to stimulus programs."""

import json


def train_marker(stim_hz: float, duration_s: float | None = None) -> str:
    """Flicker starts now. Without a duration it lasts until the next train or stop marker."""
    duration = {} if duration_s is None else {"duration": float(duration_s)}
    return json.dumps({"event": "stim_on", "stim_hz": float(stim_hz), **duration})


def stop_marker() -> str:
    """Flicker stops now."""
    return json.dumps({"event": "stim_off"})

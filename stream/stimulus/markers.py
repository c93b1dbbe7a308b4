"""The markers that rtcpd itself sends, and recommends to stimulus programs."""

import json
from collections.abc import Sequence

import numpy as np


def train_marker(
    stim_hz: float | Sequence[float], duration_s: float | None = None, condition: str | None = None
) -> str:
    """The marker that says: the stimulus starts now.

    Parameters
    ----------
    stim_hz
        Its frequency, or those of several stimuli that are shown together.
    duration_s
        Without it, the train lasts until the next train or stop marker.
    condition
        A label. Trains with different labels are judged apart, and compared in the report.

    Examples
    --------
    >>> train_marker([12, 15], condition="attend left")
    '{"event": "stim_on", "stim_hz": [12.0, 15.0], "condition": "attend left"}'
    """
    duration = {} if duration_s is None else {"duration": float(duration_s)}
    label = {} if condition is None else {"condition": condition}
    return json.dumps({"event": "stim_on", "stim_hz": np.array(stim_hz, float).tolist(), **duration, **label})


def stop_marker() -> str:
    """The marker that says: every stimulus stops now."""
    return json.dumps({"event": "stim_off"})

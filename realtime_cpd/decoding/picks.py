"""Chooses the channels to decode from: more than a dozen cost more in estimation than they bring."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.signals import SENSOR_TYPES, Channel

MOST_PER_TYPE = 12
# Where nothing tells the occipital channels from the rest, more are kept.
MOST_UNPLACED = 32
_OCCIPUT_M = np.array([0.0, -0.11, 0.05])


def pick_channels(channels: Sequence[Channel]) -> list[int]:
    """For each sensor type, the indices of the channels that are nearest the visual cortex."""
    picks: list[int] = []
    for kind in SENSOR_TYPES:
        own = [index for index, channel in enumerate(channels) if channel.type == kind]
        placed = [index for index in own if channels[index].position is not None]
        if len(own) <= MOST_PER_TYPE:
            picks += own
        elif 2 * len(placed) > len(own):
            distances = np.linalg.norm(np.array([channels[i].position for i in placed]) - _OCCIPUT_M, axis=1)
            picks += [placed[rank] for rank in np.argsort(distances, kind="stable")[:MOST_PER_TYPE]]
        else:
            picks += [
                own[round(place)] for place in np.linspace(0, len(own) - 1, min(len(own), MOST_UNPLACED))
            ]
    return sorted(picks)

"""The few channels whose samples go with each result, for the display."""

from collections.abc import Mapping

import numpy as np

from realtime_cpd.preprocessing.grid import Window
from realtime_cpd.preprocessing.ring import Ring
from realtime_cpd.signals import Channel, SensorType

_N_TRACES, _FEW_CHANNELS = 4, 8  # A headset shows all its channels.


class TraceReader:
    def __init__(self, channels: Mapping[SensorType, tuple[Channel, ...]], n_samples: int) -> None:
        self._picks = {kind: np.array(_spread_front_to_back(group)) for kind, group in channels.items()}
        self._rings = {kind: Ring(n_samples, len(picks)) for kind, picks in self._picks.items()}
        self._names = {kind: [channels[kind][c].name for c in picks] for kind, picks in self._picks.items()}
        self._read_until: tuple[SensorType | None, int] = None, 0

    def newest(self, window: Window, index: int) -> dict[str, np.ndarray]:
        """The window's samples (time,) at each displayed channel of its first sensor type, by channel name.

        The window ends at the buffer's `index`. Only its new samples are read, since its columns lie
        scattered over memory.
        """
        kind, samples = next(iter(window.samples.items()))
        old_kind, old_index = self._read_until
        n_old = max(0, len(samples) - index + old_index) if kind == old_kind else 0
        self._read_until, ring = (kind, index), self._rings[kind]
        ring.append(samples[n_old:].take(self._picks[kind], 1))
        return dict(zip(self._names[kind], ring.newest(len(samples)).T.copy(), strict=True))


def _spread_front_to_back(channels: tuple[Channel, ...]) -> list[int]:
    """The indices of a few channels, spread from the eyes, where blinks show, to the visual cortex."""
    order = sorted(range(len(channels)), key=lambda c: -(channels[c].position or (0, 0, 0))[1])
    if len(order) <= _FEW_CHANNELS:
        return order
    return [order[n] for n in np.linspace(0, len(order) - 1, _N_TRACES).round().astype(int)]

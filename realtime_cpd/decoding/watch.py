"""Notices channels that have died, come back or turned noisy, and so no longer fit the learnt background."""

import numpy as np

_JUMP = 4.0
_MEMORY_BLOCKS = 10


class ChannelWatch:
    def __init__(self) -> None:
        self._usual: np.ndarray | None = None

    def learn(self, samples: np.ndarray) -> None:
        levels = _levels(samples)
        self._usual = levels if self._usual is None else self._usual + (levels - self._usual) / _MEMORY_BLOCKS

    def changed(self, samples: np.ndarray) -> np.ndarray:
        """(channel,) of bool. A jump that most channels share, such as a new gain, counts for all."""
        if self._usual is None:
            return np.zeros(samples.shape[1], bool)
        levels = _levels(samples)
        changed = (levels > 0) != (self._usual > 0)
        alive = (levels > 0) & ~changed
        if alive.any():
            ratios = levels[alive] / self._usual[alive]
            lower, upper = np.sort(ratios)[[(len(ratios) - 1) // 2, len(ratios) // 2]]
            if lower > _JUMP or upper < 1 / _JUMP:
                return np.ones_like(changed)
            changed[alive] = (ratios > _JUMP * max(lower, 1)) | (ratios < min(upper, 1) / _JUMP)
        return changed


def _levels(samples: np.ndarray) -> np.ndarray:
    """The typical step between samples, which a blink leaves alone. Zero for a partly dead channel."""
    return np.median(np.abs(np.diff(samples, axis=0)), axis=0) * (np.mean(samples == 0, axis=0) < 0.05)

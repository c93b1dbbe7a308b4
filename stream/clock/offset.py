"""Applies LSL's clock offsets without their noise."""

import numpy as np

_MAX_SLEW = 5e-4
_MIN_JUMP_S = 0.02


class OffsetSlew:
    """Follows small changes of the offset gradually, or they would pass for lost samples."""

    def __init__(self, sfreq: float) -> None:
        self._step_s = _MAX_SLEW / sfreq
        self._from_s = self._to_s = np.inf
        self._n_since = 0

    def apply(self, stamps: np.ndarray, offset_s: float) -> np.ndarray:
        if offset_s != self._to_s:
            is_jump = not abs(offset_s - self._to_s) < _MIN_JUMP_S
            self._from_s = offset_s if is_jump else float(self._offsets(np.array(self._n_since)))
            self._to_s, self._n_since = offset_s, 0
        if self._from_s == self._to_s:
            return stamps + offset_s
        offsets = self._offsets(self._n_since + 1 + np.arange(len(stamps)))
        self._n_since += len(stamps)
        return stamps + offsets

    def _offsets(self, n_since: np.ndarray) -> np.ndarray:
        reach_s = n_since * self._step_s
        return self._from_s + np.clip(self._to_s - self._from_s, -reach_s, reach_s)

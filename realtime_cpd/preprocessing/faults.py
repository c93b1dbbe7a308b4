"""Faults that only the raw samples show: missing values, flat lines and clipping."""

import numpy as np

from realtime_cpd.jit import inlined, kernel
from realtime_cpd.results import Fault

FLAT, RAILED, NAN, NOISY, ABSENT, EXCLUDED = 1, 2, 3, 4, 5, 6
FAULT_NAMES: dict[int, Fault] = {
    FLAT: "flat",
    RAILED: "railed",
    NAN: "nan",
    NOISY: "noisy",
    EXCLUDED: "excluded",
}

MAX_BRIDGE_S = 0.05
FLAT_S = 0.25
CLIPPED_S = 0.03
_LARGEST_VALUE = 1e15
_LAST, _LOWEST, _HIGHEST, _SAME_RUN, _NAN_RUN, _FAULT, _FAULT_LEFT = range(7)


class FaultFinder:
    """Gives each raw sample a fault code, and fills in missing values with the last good one."""

    def __init__(self, n_channels: int, sfreq: float, linger_s: float) -> None:
        self._limits = MAX_BRIDGE_S * sfreq, FLAT_S * sfreq, max(4.0, CLIPPED_S * sfreq), linger_s * sfreq
        self._state = np.zeros((7, n_channels))
        self._state[_LOWEST], self._state[_HIGHEST] = np.inf, -np.inf

    def mend(self, samples: np.ndarray, codes: np.ndarray) -> None:
        """Mend `samples` in place. Their `codes` linger until the resampling filter forgets the cause."""
        codes.fill(0)
        _mend(samples, codes, self._state, *self._limits)


@kernel("f8[2], u1[2], f8[2], f8, f8, f8, f8")
def _mend(
    samples: np.ndarray,
    codes: np.ndarray,
    state: np.ndarray,
    nan_run: float,
    flat_run: float,
    clipped_run: float,
    linger: float,
) -> None:
    for n in range(len(samples)):
        if not _follow_runs(samples[n], state, min(clipped_run, flat_run)):
            continue
        for c in range(samples.shape[1]):
            fault = 0
            if state[_NAN_RUN, c]:
                samples[n, c] = state[_LAST, c]
                if state[_NAN_RUN, c] > nan_run or state[_LOWEST, c] == np.inf:
                    fault = NAN
            elif state[_SAME_RUN, c] >= clipped_run and _is_at_rail(state, c):
                fault = RAILED
            elif state[_SAME_RUN, c] >= flat_run:
                fault = FLAT
            if fault:
                state[_FAULT, c], state[_FAULT_LEFT, c] = fault, linger + 1
            if state[_FAULT_LEFT, c] > 0:
                codes[n, c] = state[_FAULT, c]
                state[_FAULT_LEFT, c] -= 1


@inlined
def _follow_runs(row: np.ndarray, state: np.ndarray, long_run: float) -> bool:
    """True if any channel needs a closer look. Without branches, so that it vectorises."""
    n_suspect = 0
    for c in range(len(row)):
        value, last, lowest, highest = row[c], state[_LAST, c], state[_LOWEST, c], state[_HIGHEST, c]
        is_number = abs(value) < _LARGEST_VALUE
        is_new = is_number & ((value != last) | (lowest == np.inf))
        same_run = (state[_SAME_RUN, c] + is_number) * (not is_new)
        state[_NAN_RUN, c], state[_SAME_RUN, c] = (state[_NAN_RUN, c] + 1) * (not is_number), same_run
        state[_LAST, c] = value if is_new else last
        state[_LOWEST, c] = value if is_new & (value < lowest) else lowest
        state[_HIGHEST, c] = value if is_new & (value > highest) else highest
        n_suspect += (not is_number) | (same_run >= long_run) | (state[_FAULT_LEFT, c] > 0)
    return n_suspect > 0


@inlined
def _is_at_rail(state: np.ndarray, c: int) -> bool:
    """Stuck at its own extreme or, if it never moved, further from zero than any other channel."""
    value = state[_LAST, c]
    if value == 0:
        return False
    if state[_LOWEST, c] < state[_HIGHEST, c]:
        return value == (state[_HIGHEST, c] if value > 0 else state[_LOWEST, c])
    largest, any_moved = 0.0, False
    for other in range(state.shape[1]):
        largest = max(largest, abs(state[_LAST, other]))
        any_moved |= state[_LOWEST, other] < state[_HIGHEST, other]
    return any_moved and abs(value) >= 0.99 * largest

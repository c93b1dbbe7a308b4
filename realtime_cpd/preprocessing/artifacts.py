"""Blinks, pops, muscle and noisy channels. Every threshold is a ratio, so no unit matters."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.jit import inlined, kernel
from realtime_cpd.preprocessing.faults import FLAT, NOISY
from realtime_cpd.preprocessing.filters import PASS_THROUGH, Cascade, Section, butterworth, notch
from realtime_cpd.preprocessing.grid import GRID_SFREQ

# Both bands lie outside theta and alpha, so that a burst of a brain rhythm is no artefact.
SLOW_BELOW_HZ, FAST_ABOVE_HZ = 3.0, 30.0
# Beside MEG the fast band ends here. Head position coils run at 83 Hz and above, at a hundred times the
# brain's field, and are switched on in mid-run.
FAST_BELOW_COILS_HZ = 60.0
# Power as a multiple of the channel's own median.
SLOW_LIMIT, FAST_LIMIT = 60.0, 30.0
# Power as a multiple of the median over channels of the same type.
NOISY_LIMIT, FLAT_LIMIT = 60.0, 1e-7

_SMOOTHING = 1 / (0.04 * GRID_SFREQ)
_BASELINE_STEP = 1 / (6.0 * GRID_SFREQ)
_LEVEL_STEP = 1 / (0.15 * GRID_SFREQ)
_BUSY_STEP = 1 / (4.0 * GRID_SFREQ)
_SETTLING = int(0.3 * GRID_SFREQ)
_LEARNING = int(1.5 * GRID_SFREQ)
_SLOW, _FAST, _SLOW_BASELINE, _FAST_BASELINE, _LEVEL, _BUSY, _AGE = range(7)

SLOW, FAST = 1, 2


class ArtifactDetector:
    """Compares each channel's slow and fast power with running medians, which artefacts barely move.

    `hum_notches` filter out mains that the samples may still hold, and count from the next `expect` on.
    """

    def __init__(self, n_channels: int, has_meg: bool = False) -> None:
        self._without_lines = Cascade([PASS_THROUGH] * 2, n_channels)
        self._slow = Cascade(butterworth(SLOW_BELOW_HZ, 4, high_pass=False), n_channels)
        below_coils = butterworth(FAST_BELOW_COILS_HZ, 8, high_pass=False) if has_meg else []
        self._fast = Cascade(butterworth(FAST_ABOVE_HZ, 4, high_pass=True) + below_coils, n_channels)
        self._state = np.zeros((7, n_channels))
        self.hum_notches: list[Section] = []

    def expect(self, stims_hz: Sequence[float]) -> None:
        """Keep strong responses to very slow or fast stimuli from counting as an artefact."""
        notches = [notch(n * hz, min(4.0, hz / 4)) for hz in stims_hz for n in (1, 2)]
        self._without_lines.set_sections(self.hum_notches + (notches or [PASS_THROUGH] * 2))

    def flags(self, samples: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """0, SLOW or FAST for each sample; and a column that says which rows have any."""
        slow, flags = samples.copy(), np.empty(samples.shape, np.uint8)
        self._without_lines.apply(slow, codes)
        fast, is_flagged = slow.copy(), np.empty((len(samples), 1), bool)
        self._slow.apply(slow, codes)
        self._fast.apply(fast, codes)
        _flag(slow, fast, codes, self._state, flags, is_flagged)
        return flags, is_flagged

    def outliers(self, picks: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Of the channels `picks`, all of one type, those that are NOISY or FLAT beside the others."""
        codes = np.zeros(len(picks), np.uint8)
        if not _outliers(self._state[_LEVEL].take(picks), self._state[_BUSY].take(picks), codes):
            return []
        return [(code, picks[codes == code]) for code in (NOISY, FLAT)]


@inlined
def _toward(estimate: float, value: float, step: float) -> float:
    """One step of a running median."""
    moved = estimate * (1 + step if value > estimate else 1 / (1 + step))
    return moved if estimate > 0 else value


@kernel("f8[2], f8[2], u1[2], f8[2], u1[2], b1[2]")
def _flag(
    slow: np.ndarray,
    fast: np.ndarray,
    codes: np.ndarray,
    state: np.ndarray,
    flags: np.ndarray,
    is_flagged: np.ndarray,
) -> None:
    """Without branches, so that it vectorises."""
    for n in range(slow.shape[0]):
        n_flagged = 0
        for c in range(slow.shape[1]):
            counts = 0.0 if codes[n, c] else 1.0
            slow_power = state[_SLOW, c] + counts * _SMOOTHING * (slow[n, c] * slow[n, c] - state[_SLOW, c])
            fast_power = state[_FAST, c] + counts * _SMOOTHING * (fast[n, c] * fast[n, c] - state[_FAST, c])
            age = state[_AGE, c] + counts
            state[_SLOW, c], state[_FAST, c], state[_AGE, c] = slow_power, fast_power, age
            is_settled, is_learnt = counts * age > _SETTLING, counts * age > _LEARNING
            step = max(_BASELINE_STEP, 5 / (age - _SETTLING + 10))
            slow_usual, fast_usual, level = (
                state[_SLOW_BASELINE, c],
                state[_FAST_BASELINE, c],
                state[_LEVEL, c],
            )
            slow_usual = _toward(slow_usual, slow_power, step) if is_settled else slow_usual
            fast_usual = _toward(fast_usual, fast_power, step) if is_settled else fast_usual
            level = _toward(level, fast_power, max(step, _LEVEL_STEP)) if is_settled else level
            state[_SLOW_BASELINE, c], state[_FAST_BASELINE, c], state[_LEVEL, c] = (
                slow_usual,
                fast_usual,
                level,
            )
            # Each band's baseline has a floor from the other, for recordings that were filtered hard.
            is_slow = is_learnt & (slow_power > SLOW_LIMIT * (slow_usual + 0.01 * fast_usual))
            is_fast = is_learnt & (fast_power > FAST_LIMIT * (fast_usual + 0.001 * slow_usual))
            flags[n, c] = FAST if is_fast else SLOW * is_slow
            state[_BUSY, c] += is_learnt * _BUSY_STEP * ((is_slow | is_fast) - state[_BUSY, c])
            n_flagged += is_slow | is_fast
        is_flagged[n, 0] = n_flagged > 0


@kernel("f8[1], f8[1], u1[1]")
def _outliers(levels: np.ndarray, busy: np.ndarray, codes: np.ndarray) -> bool:
    """Fill in the `codes` of those that stand out from most others. True if there are any."""
    has_any = False
    for n in range(len(levels)):
        quieter = louder = calm = 0
        for other in range(len(levels)):
            quieter += (levels[other] > 0) & (NOISY_LIMIT * levels[other] < levels[n])
            louder += FLAT_LIMIT * levels[other] > levels[n]
            calm += busy[other] < 0.25
        if levels[n] > 0 and 2 * louder > len(levels):
            codes[n], has_any = FLAT, True
        elif 2 * quieter > len(levels) or (busy[n] > 0.5 and 2 * calm > len(levels)):
            codes[n], has_any = NOISY, True
    return has_any

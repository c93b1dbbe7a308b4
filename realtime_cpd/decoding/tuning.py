"""The frequencies that the targets really have: stimulators miss theirs by up to two percent."""

import numpy as np

_STEP, _STEPS_A_SIDE = 0.004, 5
_CHANCE_OF_NOMINAL = 0.8
_SHARE_OF_SPACING = 0.25
# One block can move the belief only so far, as a burst of alpha beside a target is no proof.
_LARGEST_STEP = 2.0


class Tuning:
    """A belief about each target's frequency: its nominal one times one of `factors`.

    No candidate strays further than a quarter of the way to the next target.
    """

    def __init__(self, freqs_hz: np.ndarray) -> None:
        distances = np.abs(freqs_hz[:, None] - freqs_hz)
        spacing = np.where(distances > 0, distances, np.inf).min(axis=1) / freqs_hz
        reach = np.minimum(_SHARE_OF_SPACING * spacing / _STEP, _STEPS_A_SIDE).astype(int)
        # One step to either side is within the width of a line, and not worth its time.
        reach[reach < 2] = 0
        steps = np.arange(-reach.max(), reach.max() + 1)
        self.factors = 1 + _STEP * steps
        chances = np.where(steps == 0, _CHANCE_OF_NOMINAL, (1 - _CHANCE_OF_NOMINAL) / (2 * _STEPS_A_SIDE))
        self.log_chances = _normalised(np.where(np.abs(steps) <= reach[:, None], np.log(chances), -np.inf))

    def learn(self, evidence: np.ndarray, chances: np.ndarray, share_new: float) -> None:
        """`evidence` is (target, factor); `chances` (target,) say which target was looked at."""
        relative = evidence - np.logaddexp.reduce(evidence + self.log_chances, axis=1, keepdims=True)
        likelihoods = 1 - chances[:, None] + chances[:, None] * np.exp(np.clip(relative, -30, 30))
        step = np.clip(np.log(likelihoods), -_LARGEST_STEP, _LARGEST_STEP)
        self.log_chances = _normalised(self.log_chances + share_new * step)


def _normalised(log_chances: np.ndarray) -> np.ndarray:
    return log_chances - np.logaddexp.reduce(log_chances, axis=1, keepdims=True)

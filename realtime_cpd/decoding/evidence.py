"""Turns the scores of any decoder into approximate log likelihood ratios against looking at no target."""

import math
from collections import defaultdict, deque

import numpy as np

_POOL_SIZE = 800
_ENOUGH = 60
# With two targets half of the scores hold a response, so only the lower ones show what chance gives.
_QUANTILES = (0.08, 0.4)
_GUMBEL_LOW, _GUMBEL_HIGH = (-math.log(-math.log(share)) for share in _QUANTILES)
_SHARPNESS = 0.8
_LENGTH_STEP = 1.1


class ChanceScores:
    """Recent scores for each window length. Those of unattended targets are taken to follow a Gumbel law."""

    def __init__(self) -> None:
        self._pools: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_POOL_SIZE))

    def has_enough(self, n_samples: int) -> bool:
        return len(self._pool(n_samples)) >= _ENOUGH

    def add(self, n_samples: int, scores: np.ndarray) -> None:
        self._pool(n_samples).extend(scores)

    def evidence(self, n_samples: int, scores: np.ndarray) -> np.ndarray:
        pool = self._pool(n_samples)
        low, high = np.quantile(pool, _QUANTILES)
        scale = (high - low) / (_GUMBEL_HIGH - _GUMBEL_LOW) or float(np.std(pool)) or 1.0
        # A small pool gives a doubtful scale.
        sharpness = _SHARPNESS * len(pool) / (len(pool) + _ENOUGH / 2)
        # The constant makes the ratio average one by chance, as a likelihood ratio does.
        return sharpness * ((scores - high) / scale + _GUMBEL_HIGH) - math.lgamma(1 - sharpness)

    def _pool(self, n_samples: int) -> deque[float]:
        return self._pools[round(math.log(n_samples, _LENGTH_STEP))]

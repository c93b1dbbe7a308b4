"""What the decomposition gains by starting from the last window, and what that changes in the fit."""

import math
import time
from collections.abc import Mapping
from unittest import mock

import numpy as np

from realtime_cpd.decomposition.factored.decompose import Decomposer, WindowFit
from realtime_cpd.live.engine import compile_kernels
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import SensorType
from realtime_cpd.transforms.morlet_plan import MorletPlan
from stream.simulator.participant import Participant
from stream.simulator.traits import CLEAR_GAIN
from tools.evaluation.benchmarks.hop import simulated_hops, time_hops

_DURATION_S = 30.0
_decompose = Decomposer.decompose


def measure(preset: str = "paper") -> dict[str, float]:
    """Of the whitened sources, as by default, and of all channels, as with `condition = false`."""
    compile_kernels(is_coupled=True)
    figures: dict[str, float] = {}
    person = Participant(preset, response_gain=CLEAR_GAIN)
    hops = list(simulated_hops(person, _DURATION_S, EngineSettings().hop_s))
    for prefix, condition in (("sources_", True), ("", False)):
        with mock.patch.object(Decomposer, "decompose", autospec=True, side_effect=(both := _WarmAndCold())):
            time_hops(person.signals, hops, EngineSettings(condition=condition))
        warm_ms, cold_ms = np.median(both.times_ms, axis=0).tolist()
        figures |= {
            f"{prefix}decompose_warm_ms": warm_ms,
            f"{prefix}decompose_cold_ms": cold_ms,
            f"{prefix}warm_start_gain": cold_ms / warm_ms,
            f"{prefix}warm_residual_agrees_percent": 100 * float(np.mean(both.agreements)),
        }
    return figures


class _WarmAndCold:
    """Stands in for the engine's decomposition, and does each window both ways."""

    def __init__(self) -> None:
        self._cold = Decomposer()
        self.times_ms: list[tuple[float, float]] = []
        self.agreements: list[bool] = []

    def __call__(
        self, warm: Decomposer, tensors: Mapping[SensorType, np.ndarray], plan: MorletPlan, shift_s: float
    ) -> WindowFit:
        # Whichever comes first finds the processor's caches filled with the rest of the hop.
        _decompose(self._cold, tensors, plan, math.inf)
        began = time.perf_counter()
        fit = _decompose(warm, tensors, plan, shift_s)
        between = time.perf_counter()
        cold_fit = _decompose(self._cold, tensors, plan, math.inf)
        self.times_ms.append((1000 * (between - began), 1000 * (time.perf_counter() - between)))
        pairs = ((fit.tensors[kind].residual, cold.residual) for kind, cold in cold_fit.tensors.items())
        self.agreements.append(all(abs(ours - cold) <= 0.01 * cold for ours, cold in pairs))
        return fit

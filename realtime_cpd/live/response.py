"""The stimulus-locked line as the sensors see it."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.live.grid import GRID_SFREQ, Window
from realtime_cpd.live.results import Component, Response
from realtime_cpd.live.terms import real_map
from realtime_cpd.live.verdict.locking import Evidence


def sinusoid_amplitudes(samples: np.ndarray, weights: np.ndarray, freq_hz: float) -> np.ndarray:
    """Each channel's complex amplitude at one frequency."""
    angles = 2 * np.pi * freq_hz / GRID_SFREQ * np.arange(len(weights))
    waves = np.array((np.cos(angles), -np.sin(angles)), np.float32) * (2 * weights / (weights.sum() + 1e-9))
    real, imag = (waves @ samples).astype(float)
    return real + 1j * imag


def describe_response(
    window: Window, evidence: Evidence, measured_hz: float | None, components: Sequence[Component]
) -> Response:
    line, span = evidence.best, len(evidence.flat)
    maps = {
        kind: real_map(
            sinusoid_amplitudes(samples[-span:], window.weights[-span:], line.freq_hz), window.good[kind]
        )
        for kind, samples in window.samples.items()
    }
    return Response(
        freq_hz=measured_hz or (line.freq_hz + line.offset_hz) / line.harmonic,
        harmonic=line.harmonic,
        is_component=any(component.label in ("fundamental", "harmonic") for component in components),
        maps=maps,
    )

"""A decomposition's terms in the user's words: hertz, seconds and sensor units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.live.conditioning import Coefficients
from realtime_cpd.live.factored.decompose import WindowFit
from realtime_cpd.signals import SensorType

_SMALLEST_WEIGHT = 1e-3
_PEAK_SMOOTHING_HZ, _PEAK_REACH_HZ = 0.3, 1.25


@dataclass(frozen=True, eq=False)
class Term:
    """A component before it has an identity and a label."""

    freq_hz: float
    weight: float
    spectrum: np.ndarray
    maps: Mapping[SensorType, np.ndarray]
    time_courses: Mapping[SensorType, np.ndarray]


def describe(fit: WindowFit, source: Coefficients, good: Mapping[SensorType, np.ndarray]) -> list[Term]:
    """The terms that have any weight, strongest first."""
    plan, tensors = fit.plan, fit.tensors
    weights = np.zeros(2)
    power, spectra = np.zeros((2, len(plan.bins_hz))), np.zeros((2, len(plan.freqs_hz)))
    courses = {}
    for kind, tensor in tensors.items():
        weights += tensor.weights / len(tensors)
        _add_power(tensor.time, tensor.weights, power)
        spectra += tensor.weights[:, None] * _magnitudes(tensor.freq, plan.to_freqs)
        courses[kind] = _peak_one(_magnitudes(tensor.time, plan.to_times))
    _peak_one(spectra)

    terms = []
    for r in (0, 1) if weights[0] >= weights[1] else (1, 0):
        if not weights[r] > _SMALLEST_WEIGHT:
            continue
        freq_hz, peak = _centre_frequency(power[r], plan.bins_hz)
        maps = {}
        for kind, tensor in tensors.items():
            amplitude = tensor.weights[r] * tensor.norm / np.sqrt(source.sine_energy * plan.bin_energy[peak])
            pattern, mixing = amplitude * tensor.channel[r] / source.gains[kind][peak], source.mixing[kind]
            maps[kind] = real_map(pattern if mixing is None else mixing @ pattern, good[kind])
        terms.append(
            Term(freq_hz, float(weights[r]), spectra[r], maps, {k: c[r] for k, c in courses.items()})
        )
    return terms


@kernel
def _add_power(factor: np.ndarray, weights: np.ndarray, power: np.ndarray) -> None:
    for r in range(2):
        for k in range(power.shape[1]):
            power[r, k] += weights[r] ** 2 * (factor[r, k].real ** 2 + factor[r, k].imag ** 2)


@kernel
def _magnitudes(factor: np.ndarray, expansion: np.ndarray) -> np.ndarray:
    magnitudes, row = np.empty((2, len(expansion))), np.empty(factor.shape[1], np.complex64)
    for r in range(2):
        for n in range(len(row)):
            row[n] = factor[r, n]
        for n, value in enumerate(np.dot(expansion, row)):
            magnitudes[r, n] = np.sqrt(value.real**2 + value.imag**2)
    return magnitudes


@kernel
def _peak_one(rows: np.ndarray) -> np.ndarray:
    for r in range(2):
        peak = 1e-30
        for n in range(rows.shape[1]):
            peak = max(peak, rows[r, n])
        for n in range(rows.shape[1]):
            rows[r, n] /= peak
    return rows


@kernel
def real_map(pattern: np.ndarray, good: np.ndarray) -> np.ndarray:
    """A complex pattern at the moment of its greatest spread, with its largest value positive."""
    square = 1e-200 + 0j
    for value in pattern:
        square += value * value
    turn = np.sqrt(square.conjugate() * (1 / abs(square)))
    values, largest = np.empty(len(pattern)), 0.0
    for c in range(len(pattern)):
        values[c] = (pattern[c] * turn).real
        largest = values[c] if abs(values[c]) > abs(largest) else largest
    for c in range(len(pattern)):
        values[c] = np.copysign(1.0, largest) * values[c] if good[c] else np.nan
    return values


@kernel
def _centre_frequency(power: np.ndarray, bins_hz: np.ndarray) -> tuple[float, int]:
    """The centre of the time signature's main spectral peak, which is finer than the wavelets' spacing."""
    step_hz = bins_hz[1] - bins_hz[0]
    peak, highest, smoothing = 0, -1.0, int(_PEAK_SMOOTHING_HZ / step_hz) + 1
    for k in range(len(power)):
        height = 0.0
        for other in range(max(0, k - smoothing), min(len(power), k + smoothing + 1)):
            height += power[other] * (smoothing + 1 - abs(other - k))
        if height > highest:
            peak, highest = k, height
    moment, total, reach = 0.0, 1e-200, int(_PEAK_REACH_HZ / step_hz) + 1
    for k in range(max(0, peak - reach), min(len(power), peak + reach + 1)):
        moment += power[k] ** 2 * (k - peak)
        total += power[k] ** 2
    return bins_hz[peak] + step_hz * moment / total, peak

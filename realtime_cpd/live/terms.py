"""A decomposition's terms in the user's words: hertz, seconds and sensor units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.decomposition.factored.decompose import WindowFit
from realtime_cpd.jit import inlined, kernel
from realtime_cpd.signals import SensorType
from realtime_cpd.spectral.real_map import fill_real_map
from realtime_cpd.spectral.whitening import Coefficients
from realtime_cpd.transforms.morlet_plan import MorletPlan

_SMALLEST_WEIGHT = 1e-3
_PEAK_SMOOTHING_HZ, _PEAK_REACH_HZ = 0.3, 1.25
# A term is no single rhythm where its two signatures peak further apart than this share.
_AGREEMENT = 0.15


@dataclass(eq=False, slots=True)
class Term:
    """A component before it has an identity and a label. `is_rhythm` if its spectrum peaks at `freq_hz`."""

    freq_hz: float
    weight: float
    spectrum: np.ndarray
    maps: Mapping[SensorType, np.ndarray]
    time_courses: Mapping[SensorType, np.ndarray]
    is_rhythm: bool = True


def describe(
    fit: WindowFit,
    source: Coefficients,
    good: Mapping[SensorType, np.ndarray],
    shares: Mapping[SensorType, float] | None = None,
) -> list[Term]:
    """The fit's terms as `Term`s in hertz and sensor units, strongest first, without negligible ones.

    `shares` are the decomposed tensors' norms over those of the whole tensors, where a part was left out.
    """
    plan, parts, first, second = fit.plan, [], 0.0, 0.0
    spectra, by_bin = np.zeros((2, len(plan.freqs_hz))), np.zeros((2, 2, len(plan.bins_hz)))
    to_freqs, to_times = _expansions(plan)
    for kind, tensor in fit.tensors.items():
        courses, weights = np.empty((2, len(plan.times_s)), np.float32), tensor.weights.tolist()
        _add_signatures(
            tensor.freq,
            tensor.time,
            tensor.weights,
            to_freqs,
            to_times,
            plan.wavelets,
            spectra,
            by_bin,
            courses,
        )
        share = (shares[kind] if shares else 1.0) / len(fit.tensors)
        first, second = first + share * weights[0], second + share * weights[1]
        parts.append((kind, tensor, weights, courses))

    terms, scratch = [], np.empty((2, max(map(len, good.values()))))
    for r, weight in ((0, first), (1, second)) if first >= second else ((1, second), (0, first)):
        if not max([weights[r] for _, _, weights, _ in parts]) > _SMALLEST_WEIGHT:
            continue
        spectrum, maps, time_courses = spectra[r], {}, {}
        freq_hz, peak, top = _peaks(spectrum, by_bin[r], plan.bin_energy, plan.bins_hz)
        unit_norm = math.sqrt(source.sine_energy * plan.bin_energy.item(peak))
        for kind, tensor, weights, courses in parts:
            maps[kind] = values = np.empty(len(is_good := good[kind]))
            amplitude, time_courses[kind] = weights[r] * tensor.norm / unit_norm, courses[r]
            gains, to_sensors = source.gains[kind][peak], source.to_sensors[kind]
            _fill_map(values, tensor.channel[r], amplitude, gains, to_sensors, is_good, scratch)
        is_rhythm = abs(plan.freqs_hz.item(top) / freq_hz - 1) < _AGREEMENT
        terms.append(Term(freq_hz, weight, spectrum, maps, time_courses, is_rhythm))
    return terms


@lru_cache(maxsize=4)
def _expansions(plan: MorletPlan) -> tuple[np.ndarray, np.ndarray]:
    """The transposes of the plan's `to_freqs`, and of its `to_times` as real and imaginary parts.

    They are transposed because BLAS is quicker with long rows.
    """
    return plan.to_freqs.T.copy(), plan.to_times.view(np.float32).T.copy()


@kernel("c16[2], c16[2], f8[1], f4[2], f4[2], f4[2], f8[2], f8[3], f4[2]")
def _add_signatures(
    freq: np.ndarray,
    time: np.ndarray,
    weights: np.ndarray,
    to_freqs: np.ndarray,
    to_times: np.ndarray,
    to_bins: np.ndarray,
    spectra: np.ndarray,
    by_bin: np.ndarray,
    courses: np.ndarray,
) -> None:
    """Add one tensor's part to `spectra` and to `by_bin` (term, 2, bin), and fill its time `courses`.

    `by_bin[:, 0]` gets the time signature's power. `by_bin[:, 1]` gets that power weighted by the frequency
    signature's overlap with the wavelets at each bin: without overlap it explains nothing.
    """
    # Each term has two rows, for its real and its imaginary part.
    freqs, times = np.empty((4, freq.shape[1]), np.float32), np.empty((4, 2 * time.shape[1]), np.float32)
    for r in range(len(weights)):
        for d in range(freq.shape[1]):
            freqs[2 * r, d], freqs[2 * r + 1, d] = freq[r, d].real, freq[r, d].imag
        for k in range(time.shape[1]):
            times[2 * r, 2 * k] = times[2 * r + 1, 2 * k + 1] = time[r, k].real
            times[2 * r, 2 * k + 1], times[2 * r + 1, 2 * k] = -time[r, k].imag, time[r, k].imag
    in_freqs, in_times, in_bins = np.dot(freqs, to_freqs), np.dot(times, to_times), np.dot(freqs, to_bins)
    for r in range(len(weights)):
        weight, peak = weights[r], np.float32(1e-30)
        for f in range(spectra.shape[1]):
            spectra[r, f] += weight * math.sqrt(_power(in_freqs, r, f))
        for k in range(time.shape[1]):
            power = weight * weight * (time[r, k].real * time[r, k].real + time[r, k].imag * time[r, k].imag)
            by_bin[r, 0, k] += power
            by_bin[r, 1, k] += power * _power(in_bins, r, k)
        for t in range(courses.shape[1]):
            peak = max(peak, _power(in_times, r, t))
        for t in range(courses.shape[1]):
            courses[r, t] = math.sqrt(_power(in_times, r, t) / peak)


@inlined
def _power(parts: np.ndarray, r: int, n: int) -> np.float32:
    """The squared magnitude of term `r` at column `n`. Each term has a real and an imaginary row."""
    return parts[2 * r, n] * parts[2 * r, n] + parts[2 * r + 1, n] * parts[2 * r + 1, n]


@kernel("f8[1], f8[2], f4[1], f8[1]")
def _peaks(
    spectrum: np.ndarray, by_bin: np.ndarray, bin_energy: np.ndarray, bins_hz: np.ndarray
) -> tuple[float, int, int]:
    """The centre in Hz of the time signature's main spectral peak, its bin, and the argmax of `spectrum`.

    The centre is finer than the wavelets' spacing. In place, `spectrum` is scaled to a peak of one, and
    `by_bin[1]` is divided by `bin_energy`.
    """
    step_hz = bins_hz[1] - bins_hz[0]
    smoothing, reach = int(_PEAK_SMOOTHING_HZ / step_hz) + 1, int(_PEAK_REACH_HZ / step_hz) + 1
    peak, highest, top = 0, -1.0, 0
    for k in range(len(bins_hz)):
        by_bin[1, k] /= bin_energy[k] + 1e-30
    for k in range(len(bins_hz)):
        height = 0.0
        for other in range(max(0, k - smoothing), min(len(bins_hz), k + smoothing + 1)):
            height += by_bin[1, other] * (smoothing + 1 - abs(other - k))
        if height > highest:
            peak, highest = k, height
    moment = total = 0.0
    for k in range(max(0, peak - reach), min(len(bins_hz), peak + reach + 1)):
        square = by_bin[0, k] * by_bin[0, k] + 1e-200
        moment, total = moment + square * bins_hz[k], total + square
    for f in range(len(spectrum)):
        top = f if spectrum[f] > spectrum[top] else top
    highest = spectrum[top] + 1e-30
    for f in range(len(spectrum)):
        spectrum[f] /= highest
    return moment / total, peak, top


@kernel("f8[1], c16[1], f8, f4[1], f4[2], b1[1], f8[2]")
def _fill_map(
    values: np.ndarray,
    channel: np.ndarray,
    amplitude: float,
    gains: np.ndarray,
    to_sensors: np.ndarray,
    good: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Fill `values` (sensor,) with the real map of a `channel` factor, in sensor units; NaN where not `good`.

    `parts` (2, sensor) is scratch for the complex pattern over the sensors.
    """
    for c in range(len(values)):
        parts[0, c] = parts[1, c] = 0
    for s in range(len(channel)):
        gain = amplitude / gains[s]
        real, imag = gain * channel[s].real, gain * channel[s].imag
        if not len(to_sensors):
            parts[0, s], parts[1, s] = real, imag
        for c in range(to_sensors.shape[1]):
            parts[0, c] += real * to_sensors[s, c]
            parts[1, c] += imag * to_sensors[s, c]
    fill_real_map(values, parts[0], parts[1], good)

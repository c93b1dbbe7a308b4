"""The stimulus-locked term: the stimulus's frequency and phase, with a free map and a slow envelope."""

import math
from dataclasses import dataclass

import numpy as np

from realtime_cpd.detection.baseband import Narrowband
from realtime_cpd.detection.noise import mixed
from realtime_cpd.detection.parameters import LATENCY_S, RAMP_S
from realtime_cpd.detection.response import ResponseFit
from realtime_cpd.detection.smoothing import local_fit
from realtime_cpd.jit import inlined, kernel
from realtime_cpd.schedule import Train

RINGING_S = 4 * RAMP_S


@dataclass(eq=False, slots=True, weakref_slot=True)
class DrivenTerm:
    """A model of the stimulus-locked response at one harmonic, during its train and while it rings out.

    At every channel, it is the real part of `pattern` x `envelope` x exp(2 pi i `freq_hz` t). The sensor
    types share the envelope, which is given at `times_s` and holds its last value.
    """

    harmonic: int
    freq_hz: float
    train: Train
    pattern: np.ndarray
    times_s: np.ndarray
    envelope: np.ndarray

    def wave(self, first_s: float, last_s: float, n_times: int) -> np.ndarray:
        """The term's complex time course (n_times,), at evenly spaced times from `first_s` to `last_s`.

        It is the envelope times the carrier, ramped up after the train's onset and down after its end.
        """
        parts = np.zeros((2, n_times), np.float32)
        self.fill_wave(parts, first_s, (last_s - first_s) / max(1, n_times - 1))
        return parts[0] + 1j * parts[1]

    def fill_wave(self, wave: np.ndarray, first_s: float, step_s: float) -> None:
        """Write the term's time course, from `first_s` in steps of `step_s`, into `wave`.

        `wave` is (real and imaginary part, time), and must hold zeros beforehand.
        """
        onset_s, end_s = float(self.train.onset_s), float(self.train.end_s)
        _fill_wave(wave, first_s, step_s, float(self.freq_hz), onset_s, end_s, self.times_s, self.envelope)


@kernel("f4[2], f8, f8, f8, f8, f8, f8[1], c16[1]")
def _fill_wave(
    wave: np.ndarray,
    first_s: float,
    step_s: float,
    freq_hz: float,
    onset_s: float,
    end_s: float,
    knots_s: np.ndarray,
    envelope: np.ndarray,
) -> None:
    n_dark = max(0, math.floor((onset_s - first_s) / step_s))
    start, step = 2 * math.pi * freq_hz * (first_s + n_dark * step_s), 2 * math.pi * freq_hz * step_s
    carrier, turn = complex(math.cos(start), math.sin(start)), complex(math.cos(step), math.sin(step))
    later, knot_s, at_knot, slope = 0, 0.0, envelope[0], 0j
    for n in range(n_dark, wave.shape[1]):
        time_s = first_s + n * step_s
        if time_s > end_s + RINGING_S:
            break
        while later < len(knots_s) and knots_s[later] <= time_s:
            knot_s, at_knot, slope, later = knots_s[later], envelope[later], 0j, later + 1
            if later < len(knots_s):
                slope = (envelope[later] - at_knot) * (1 / (knots_s[later] - knot_s))
        value, size = (at_knot + slope * (time_s - knot_s)) * carrier, _shape(time_s, onset_s, end_s)
        wave[0, n], wave[1, n], carrier = size * value.real, size * value.imag, carrier * turn


def fit_driven(
    band: Narrowband, fit: ResponseFit, harmonic: int, train: Train, start_s: float
) -> tuple[DrivenTerm, complex]:
    """The driven term from `start_s` on, and its mean complex amplitude there as a multiple of `fit`.

    The envelope is read through the map's own spatial filter, which lets little of the rhythms through.
    """
    noise, rows = fit.test.noise, band.rows(max(start_s, train.onset_s - band.block_s))
    times_s, clean = band.times_s[rows], band.clean[rows]
    weights, kept = np.empty((2, len(fit.pattern)), complex)
    energy = _fill_filter(fit.pattern, fit.variance, noise.variance, noise.line_precision, weights, kept)
    course = band.values[rows].dot(mixed(noise.filters.T, weights[:, None])[:, 0])
    shape = np.empty(len(times_s))
    mean = _fill_shape(shape, times_s, float(train.onset_s), float(train.end_s), course, clean)
    envelope = local_fit(course, shape, clean, band.block_s, fit.evidence.noise_scale / energy)
    return DrivenTerm(harmonic, band.freq_hz, train, fit.at_sensors(kept), times_s, envelope), mean


@inlined
def _shape(time_s: float, onset_s: float, end_s: float) -> float:
    """A response's assumed relative size at `time_s`, from 0 to 1: it builds up, holds, and rings out."""
    rising = min(1.0, max(0.0, (time_s - onset_s) * (1 / LATENCY_S)))
    if time_s <= end_s:
        return rising
    return rising * math.exp((end_s - time_s) / RAMP_S) if time_s - end_s < RINGING_S else 0.0


@kernel("c16[1], f8[1], f8[1], f8[1], c16[1], c16[1]")
def _fill_filter(
    pattern: np.ndarray,
    variance: np.ndarray,
    own_variance: np.ndarray,
    line_precision: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
) -> float:
    """Fill in the spatial filter for `pattern`, and return the inverse noise variance of its output.

    The filter, `weights`, has a gain of one for `pattern`. `kept` gets the pattern times its Wiener gain.
    """
    energy = 1e-100
    for d in range(len(pattern)):
        power = pattern[d].real * pattern[d].real + pattern[d].imag * pattern[d].imag
        precision = min(1 / own_variance[d], line_precision[d])
        weights[d], energy = pattern[d].conjugate() * precision, energy + power * precision
        # Wiener's gain: what is mostly noise in the map is mostly the person's own rhythm, and stays.
        kept[d] = pattern[d] * (1 - variance[d] / power if power > variance[d] else 0.0)
    for d in range(len(pattern)):
        weights[d] *= 1 / energy
    return energy


@kernel("f8[1], f8[1], f8, f8, c16[1], b1[1]")
def _fill_shape(
    shape: np.ndarray,
    times_s: np.ndarray,
    onset_s: float,
    end_s: float,
    course: np.ndarray,
    clean: np.ndarray,
) -> complex:
    """Fill `shape` with a response's assumed course, and return its least-squares gain to fit `course`.

    The gain is complex, and only the `clean` samples count.
    """
    product, energy = 0j, 1e-9
    for n in range(len(times_s)):
        shape[n] = _shape(times_s[n], onset_s, end_s)
        if clean[n]:
            product, energy = product + shape[n] * course[n], energy + shape[n] * shape[n]
    return product * (1 / energy)

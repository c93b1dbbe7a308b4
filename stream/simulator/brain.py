"""The dipoles' time courses: background, rhythms, and a flicker response (evoked part plus resonance)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.simulator.head import N_BACKGROUND
from stream.simulator.noise import NoiseTrack, coloured_blocks, running_sum
from stream.simulator.traits import Traits

_BACKGROUND_SFREQ, _SLOW_SFREQ = 500.0, 50.0
_BACKGROUND_TOP_HZ = 110.0
_N_RHYTHMS = 4
_RHYTHM_MODULATION, _ATTENTION_MODULATION = 0.4, 0.2
_RESPONSE_JITTER_RAD = 0.12
_THETA_DRIFT_HZ = 0.9
# A resonant response of this size has recruited so much of the alpha circuit that alpha falls to 71%.
_RECRUITING_UV = 3.0
HARMONICS = np.arange(1, 5)
_HARMONIC_GAINS = np.array([1.0, 0.6, 0.35, 0.2])
_EVOKED_UV, _RESONANT_UV = 1.7, 3.0
_EVOKED_CORNER_HZ = 25.0
_EVOKED_RISE_S = 0.05
_LATENCY_S = 0.1
_DECAYS_TO_NOTHING = 20.0


@dataclass(frozen=True)
class FlashTrain:
    """Light that follows sin(2 pi true_hz (t - onset_s) + phase). `stim_hz` is what was asked for."""

    onset_s: float
    offset_s: float
    stim_hz: float
    true_hz: float
    phase: float = 0.0
    contrast: float = 1.0


def has_died_down(flicker: FlashTrain, traits: Traits, time_s: float) -> bool:
    slowest_s = max(_EVOKED_RISE_S, 1 / (math.pi * traits.resonance_width_hz))
    return time_s > flicker.offset_s + _LATENCY_S + _DECAYS_TO_NOTHING * slowest_s


def respond(flicker: FlashTrain, traits: Traits, times_s: np.ndarray, highest_hz: float) -> np.ndarray:
    """Analytic signals (time, 3) of the three response dipoles, in microvolts.

    Each harmonic of the light passes through two first-order systems. Their solution is written out, so it
    is exact at any time: it builds up after the onset, holds, and dies down after the last flash.
    """
    freqs_hz = HARMONICS * flicker.true_hz
    elapsed_s = np.maximum(times_s - flicker.onset_s - _LATENCY_S, 0)[:, None]
    lit_s = np.minimum(elapsed_s, flicker.offset_s - flicker.onset_s)
    drive = _HARMONIC_GAINS * (freqs_hz < highest_hz) * -1j * np.exp(1j * HARMONICS * flicker.phase)

    def first_order(own_hz: np.ndarray | float, damping_per_s: float) -> np.ndarray:
        pole, omega = 2j * np.pi * own_hz - damping_per_s, 2j * np.pi * freqs_hz
        driven = (np.exp(omega * lit_s) - np.exp(pole * lit_s)) * damping_per_s / (omega - pole)
        return drive * driven * np.exp(pole * (elapsed_s - lit_s))

    evoked = (
        first_order(freqs_hz, 1 / _EVOKED_RISE_S) * _EVOKED_UV / np.hypot(1, freqs_hz / _EVOKED_CORNER_HZ)
    )
    resonance_hz = traits.resonance_hz or traits.alpha_hz
    resonant = first_order(resonance_hz, np.pi * traits.resonance_width_hz) * _RESONANT_UV
    gain = traits.response_gain * flicker.contrast  # Real responses saturate; this one is linear.
    return gain * np.column_stack([evoked[:, 0], resonant.sum(1), evoked[:, 1:].sum(1)])


def _intermodulation(
    one: FlashTrain, other: FlashTrain, times_s: np.ndarray, highest_hz: float
) -> np.ndarray:
    """The analytic signal (time,) of unit lines at two lights' sum and difference, while both are on."""
    onset_s, offset_s = max(one.onset_s, other.onset_s), min(one.offset_s, other.offset_s)
    freqs_hz = np.array([one.true_hz + other.true_hz, abs(one.true_hz - other.true_hz)])
    elapsed_s = times_s - onset_s - _LATENCY_S
    waves = np.exp(2j * np.pi * np.outer(elapsed_s, freqs_hz[freqs_hz < highest_hz])).sum(axis=1)
    return waves * (elapsed_s > 0) * (elapsed_s < offset_s - onset_s)


class Brain:
    """Nothing in it reaches `highest_hz`, as behind an amplifier's anti-alias filter."""

    def __init__(self, traits: Traits, highest_hz: float, rng: np.random.Generator) -> None:
        self.traits = traits
        self.flickers: list[FlashTrain] = []
        self.rhythm_gains = np.ones(_N_RHYTHMS)
        self._highest_hz = highest_hz
        top_hz = min(highest_hz, _BACKGROUND_TOP_HZ)
        background_rng, drift_rng, envelope_rng, attention_rng = rng.spawn(4)

        def one_over_f(freqs_hz: np.ndarray) -> np.ndarray:
            return (freqs_hz < top_hz) / (1 + freqs_hz**1.3)

        blocks = coloured_blocks(background_rng, N_BACKGROUND, _BACKGROUND_SFREQ, one_over_f, 512)
        self._background = NoiseTrack(blocks, _BACKGROUND_SFREQ)
        self._drift = NoiseTrack(running_sum(_slow_noise(drift_rng, _N_RHYTHMS, 1.0)), _SLOW_SFREQ)
        self._envelope = NoiseTrack(_slow_noise(envelope_rng, _N_RHYTHMS, 0.5), _SLOW_SFREQ)
        self._attention = NoiseTrack(_slow_noise(attention_rng, 2, 0.2), _SLOW_SFREQ)
        self._first_phases = rng.uniform(0, 2 * np.pi, _N_RHYTHMS)

    def activity(self, times_s: np.ndarray) -> np.ndarray:
        """(time, dipole): the rhythms, the responses and the background, in this order."""
        responses = self._responses(times_s)
        rhythms = self._rhythms(times_s)
        rhythms[:, :-1] /= np.hypot(1, np.abs(responses[:, 1:2]) / _RECRUITING_UV)
        background = self.traits.background_uv * self._background.at(times_s)
        return np.hstack([rhythms, responses.real, background], dtype=np.float32)

    def forget_before(self, time_s: float) -> None:
        for track in (self._background, self._drift, self._envelope, self._attention):
            track.forget_before(time_s)
        self.flickers = [f for f in self.flickers if not has_died_down(f, self.traits, time_s)]

    def _rhythms(self, times_s: np.ndarray) -> np.ndarray:
        """Oscillators whose frequency wanders, so that their phase diffuses, and which wax and wane."""
        traits = self.traits
        freqs_hz = np.array([traits.alpha_hz] * 3 + [traits.theta_hz])
        drifts_hz = np.array([traits.alpha_drift_hz] * 3 + [_THETA_DRIFT_HZ])
        sizes_uv = np.sqrt(2) * np.array([traits.alpha_uv] * 3 + [traits.theta_uv])
        cycles = freqs_hz * times_s[:, None] + drifts_hz * self._drift.at(times_s) / _SLOW_SFREQ
        envelopes = np.exp(_RHYTHM_MODULATION * self._envelope.at(times_s) - _RHYTHM_MODULATION**2)
        return self.rhythm_gains * sizes_uv * envelopes * np.cos(2 * np.pi * cycles + self._first_phases)

    def _responses(self, times_s: np.ndarray) -> np.ndarray:
        total = np.zeros((len(times_s), 3), complex)
        for flicker in self.flickers:
            if flicker.onset_s < times_s[-1]:
                total += respond(flicker, self.traits, times_s, self._highest_hz)
        for one, other in itertools.combinations(self.flickers if self.traits.intermodulation_uv else (), 2):
            total[:, 2] += self.traits.intermodulation_uv * _intermodulation(
                one, other, times_s, self._highest_hz
            )
        attention = self._attention.at(times_s)
        return total * np.exp(
            _ATTENTION_MODULATION * attention[:, :1] + 1j * _RESPONSE_JITTER_RAD * attention[:, 1:]
        )


def _slow_noise(rng: np.random.Generator, width: int, corner_hz: float) -> Iterator[np.ndarray]:
    return coloured_blocks(
        rng, width, _SLOW_SFREQ, lambda freqs_hz: 1 / (1 + (freqs_hz / corner_hz) ** 4), 1024
    )

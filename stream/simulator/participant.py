"""A simulated person in an EEG cap, and perhaps under an MEG helmet."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_cpd.errors import InputError
from realtime_cpd.signals import Signal, Stimulus
from stream.simulator import head
from stream.simulator.artifacts import Artifact, ArtifactKind, Artifacts, SteadyNoise
from stream.simulator.brain import Brain, FlashTrain
from stream.simulator.noise import NoiseTrack, coloured_blocks
from stream.simulator.sensors import preset_signals
from stream.simulator.traits import Traits

_LONGEST_STEP_S = 2.0
# White noise per root hertz, and the frequency below which 1/f noise is the greater.
_NOISE_DENSITY = {"eeg": 0.15, "mag": 5.0}
_NOISE_CORNER_HZ = 20.0
_MAINS_PER_MICROVOLT = {"eeg": 1.0, "mag": 30.0}


class Amplifier:
    """`maps` is (dipole, channel). The device takes `true_sfreq` samples in a second of true time."""

    def __init__(
        self, signal: Signal, true_sfreq: float, maps: np.ndarray, traits: Traits, rng: np.random.Generator
    ) -> None:
        kind, width = signal.channels[0].type, len(signal.channels)
        self.true_sfreq = true_sfreq
        self.n_taken = 0
        self._maps = maps.astype(np.float32)
        variance = true_sfreq / 2 + _NOISE_CORNER_HZ * math.log(1 + true_sfreq / 2)
        usual_noise = traits.sensor_noise * _NOISE_DENSITY[kind] * math.sqrt(variance)
        self._noise_sizes = (usual_noise * rng.lognormal(0, 0.3, width)).astype(np.float32)
        self._mains_hz = traits.mains_hz
        mains = traits.mains_uv * _MAINS_PER_MICROVOLT[kind] * (traits.mains_hz < true_sfreq / 2)
        self._mains_map = (mains * rng.lognormal(0, 0.5, width)).astype(np.float32)
        blocks = coloured_blocks(rng, width, true_sfreq, lambda hz: 1 + _NOISE_CORNER_HZ / (1 + hz), 512)
        self._noise = NoiseTrack(blocks, true_sfreq)

    def times_until(self, time_s: float) -> np.ndarray:
        """The times of the samples before `time_s` that have not been taken yet."""
        return np.arange(self.n_taken, math.ceil(time_s * self.true_sfreq - 1e-4)) / self.true_sfreq

    def record(self, activity: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        self._noise.forget_before(times_s[0])
        samples = activity @ self._maps
        samples += self._noise_sizes * self._noise.take(self.n_taken, self.n_taken + len(times_s))
        samples += np.sin(2 * np.pi * self._mains_hz * times_s).astype(np.float32)[:, None] * self._mains_map
        self.n_taken += len(times_s)
        return samples


class Participant:
    """The same seed gives the same samples, however they are cut into chunks.

    Keywords are the fields of `Traits`. `sfreq` replaces the preset's rates. `rate_errors` makes each
    device sample faster than it declares by that share, as a drifting clock does.
    The ground truth is in `traits`, `flickers`, `artifacts` and `true_maps`.
    """

    def __init__(
        self,
        preset: str = "paper",
        seed: int = 0,
        traits: Traits | None = None,
        *,
        sfreq: float | None = None,
        rate_errors: Sequence[float] = (),
        **changed_traits: float,
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed cannot be {seed}: give 0 or more")
        if sfreq is not None and not 50 <= sfreq <= 20_000:
            raise InputError(f"the simulator cannot sample at {sfreq:g} Hz: give 50 to 20000 Hz")
        traits = replace(traits or Traits(), **changed_traits)
        self.signals = tuple(
            replace(signal, sfreq=sfreq or signal.sfreq) for signal in preset_signals(preset)
        )
        self.time_s = 0.0
        self.flickers: list[FlashTrain] = []

        head_rng, brain_rng, artifact_rng, *device_rngs, noise_rng = np.random.default_rng(seed).spawn(6)
        groups = (
            head.rhythm_dipoles(head_rng),
            head.response_dipoles(head_rng),
            head.background_dipoles(head_rng),
        )
        self._maps = [np.vstack([group.maps(signal) for group in groups]) for signal in self.signals]
        self._brain = Brain(traits, 0.45 * min(signal.sfreq for signal in self.signals), brain_rng)
        self._artifacts = Artifacts(self.signals, traits, artifact_rng)
        self._steady_noise = SteadyNoise(self.signals, traits, noise_rng)
        errors = [*rate_errors, 0.0, 0.0]
        self._amplifiers = [
            Amplifier(signal, signal.sfreq * (1 + error), maps, traits, rng)
            for signal, error, maps, rng in zip(self.signals, errors, self._maps, device_rngs, strict=False)
        ]

    @property
    def traits(self) -> Traits:
        return self._brain.traits

    @property
    def artifacts(self) -> list[Artifact]:
        return list(self._artifacts.history)

    @property
    def true_sfreqs(self) -> tuple[float, ...]:
        """Sample k of a signal is taken at k / true_sfreq."""
        return tuple(amplifier.true_sfreq for amplifier in self._amplifiers)

    def true_maps(self, signal_index: int = 0) -> dict[str, np.ndarray]:
        """The map (channel,) of each named source."""
        names = "alpha_left", "alpha_right", "alpha_parietal", "theta", "evoked", "resonant", "harmonic"
        return dict(zip(names, self._maps[signal_index], strict=False))

    def set_stimulus(
        self,
        stim_hz: float | None,
        phase: float = 0.0,
        *,
        onset_s: float | None = None,
        duration_s: float | None = None,
        contrast: float = 1.0,
        joins: bool = False,
    ) -> None:
        """The light follows sin(2 pi stim_hz t + phase) from now or from `onset_s`. None turns it off.

        An onset in the recent past keeps its phase, but samples that were handed out stay as they were.
        A light that `joins` is shown together with those that are on. Any other ends them.
        """
        onset_s = self.time_s if onset_s is None else onset_s
        for running in () if joins else [own for own in self._brain.flickers if own.offset_s > onset_s]:
            self.flickers.remove(running)
            self._brain.flickers = [flicker for flicker in self._brain.flickers if flicker is not running]
            if running.onset_s < onset_s:
                self._add(replace(running, offset_s=onset_s))
        if stim_hz is not None:
            offset_s = math.inf if duration_s is None else onset_s + duration_s
            true_hz = stim_hz * (1 + self.traits.stimulator_error)
            self._add(FlashTrain(onset_s, offset_s, stim_hz, true_hz, phase, contrast))

    def see(self, stimulus: Stimulus, contrast: float = 1.0) -> None:
        """The same for a `Stimulus`. The response grows in proportion to the `contrast`."""
        self.set_stimulus(
            stimulus.stim_hz,
            onset_s=stimulus.onset_s,
            duration_s=stimulus.duration_s,
            contrast=contrast,
            joins=stimulus.joins,
        )

    def set_alpha(self, alpha_uv: float) -> None:
        """Change the size of alpha from now on, as closing the eyes or neurofeedback does."""
        self._brain.traits = replace(self.traits, alpha_uv=alpha_uv)

    def set_learnt_gains(self, alpha: float, theta: float) -> None:
        """Multiply alpha and theta by these factors from now on, with open and with closed eyes."""
        self._brain.rhythm_gains = np.array([alpha, alpha, alpha, theta])

    def add_artifact(self, kind: ArtifactKind) -> None:
        """Begin a blink, a muscle burst or an electrode pop now."""
        self._artifacts.begin(kind, self.time_s)

    def advance(self, duration_s: float) -> tuple[np.ndarray, ...]:
        """The next samples (n, channels) of each signal, as float32."""
        n_steps = max(1, math.ceil(duration_s / _LONGEST_STEP_S))
        steps = [self._step(duration_s / n_steps) for _ in range(n_steps)]
        return tuple(np.concatenate(parts) for parts in zip(*steps, strict=True))

    def _add(self, flicker: FlashTrain) -> None:
        self.flickers.append(flicker)
        self._brain.flickers.append(flicker)

    def _step(self, duration_s: float) -> list[np.ndarray]:
        self._brain.forget_before(self.time_s)
        self._steady_noise.forget_before(self.time_s)
        self._artifacts.prepare(self.time_s, self.time_s + duration_s)
        self.time_s += duration_s
        recorded = []
        known_times_s, activity = np.empty(0), np.empty((0, 0))
        for index, amplifier in enumerate(self._amplifiers):
            times_s = amplifier.times_until(self.time_s)
            if len(times_s) == 0:
                recorded.append(np.empty((0, len(self.signals[index].channels)), np.float32))
                continue
            if not np.array_equal(times_s, known_times_s):
                known_times_s, activity = times_s, self._brain.activity(times_s)
            recorded.append(amplifier.record(activity, times_s))
            self._artifacts.add_to(recorded[-1], index, times_s)
            self._steady_noise.add_to(recorded[-1], index, times_s)
        return recorded

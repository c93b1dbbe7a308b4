"""Expands a protocol into timed steps, for one person's alpha frequency."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from realtime_cpd.bands import DEFAULT_ALPHA_HZ
from realtime_cpd.errors import InputError
from realtime_cpd.flicker.frames import MAX_TRAIN_S, MEAN_LEVEL, FrameFlicker, Waveform, alias_warning
from stream.config.settings import MAX_STIM_HZ, MIN_STIM_HZ
from stream.experiments.dose import Dose, Exposure, Viewing, total_dose
from stream.experiments.safety import LEAD_IN_S
from stream.experiments.session.protocol import Eyes, Neurofeedback, Protocol, Search, Stimulation

INSTRUCTION_S = 15.0
_LONG_BREAK_S = 10.0
_TAIL_S = 1.5  # for the response to die down, and the last average to be made


@dataclass(frozen=True)
class Light:
    """What a flicker looks like. Between trains its patch has the luminance `resting_level`."""

    duty: float = 0.5
    waveform: Waveform = "square"
    contrast: float = 1.0
    size: float = 1.0
    resting_level: float = 0.0

    def fields(self) -> dict[str, object]:
        return {"duty": self.duty, "waveform": self.waveform, "contrast": self.contrast, "size": self.size}


@dataclass(frozen=True)
class Step:
    """A `search` step gets its frequency and length when its turn comes; until then they are typical ones."""

    kind: Literal["rest", "break", "train", "search", "baseline", "feedback"]
    duration_s: float
    title: str
    block: int = 0
    stim_hz: float | None = None
    light: Light = Light()
    eyes: Eyes = "open"
    instruction: str = ""
    condition: str | None = None

    def as_break(self, duration_s: float, title: str = "Break") -> "Step":
        return replace(self, kind="break", duration_s=duration_s, title=title, stim_hz=None)

    def flicker(self) -> FrameFlicker:
        assert self.stim_hz is not None
        light = self.light
        return FrameFlicker(
            (self.stim_hz,), self.duration_s, None, light.duty, light.waveform, light.contrast
        )

    @property
    def text(self) -> str:
        """What the participant reads. Without any they see a fixation cross."""
        if self.eyes == "closed" and self.stim_hz is None:
            return "Please close your eyes, and relax."
        if self.kind == "break" and self.duration_s >= _LONG_BREAK_S:
            return self.instruction or "A short break."
        return self.instruction


def rest_step(protocol: Protocol) -> Step:
    return Step("rest", protocol.rest_s, f"Rest, eyes {protocol.rest_eyes}", eyes=protocol.rest_eyes)


def protocol_steps(protocol: Protocol, alpha_hz: float, seed: int) -> list[Step]:
    """The steps after the rest. A break belongs to the block before it, so skipping a block spares it."""
    steps: list[Step] = []
    if protocol.stimulation:
        steps += _stimulation_steps(protocol.stimulation, alpha_hz, seed)
    if protocol.search:
        steps += _search_steps(protocol.search, alpha_hz, block=steps[-1].block + 1 if steps else 1)
    if protocol.feedback:
        steps += _feedback_steps(protocol.feedback, alpha_hz, first_block=steps[-1].block + 1 if steps else 1)
    timeline = [replace(steps[0].as_break(LEAD_IN_S, "Get ready"), block=0)]
    for step in [*steps[:-1], steps[-1].as_break(_TAIL_S, "Finishing")]:
        # The guard allows no train just after the eyes have closed. A baseline waits as well.
        if step.eyes != timeline[-1].eyes and (step.stim_hz or step.kind == "baseline"):
            timeline.append(step.as_break(LEAD_IN_S, "Get ready"))
        timeline.append(step)
    return timeline


def length_s(protocol: Protocol, alpha_hz: float = DEFAULT_ALPHA_HZ) -> float:
    """Trains are counted in flashes, so the length depends on the alpha frequency."""
    return protocol.rest_s + sum(step.duration_s for step in protocol_steps(protocol, alpha_hz, seed=0))


def protocol_dose(protocol: Protocol, alpha_hz: float, viewing: Viewing | None = None) -> Dose:
    """The protocol's flicker in sum. A search counts in full at every frequency that it can reach."""
    exposures, dark_s = [], 0.0
    for step in protocol_steps(protocol, alpha_hz, seed=0):
        if step.stim_hz is None:
            dark_s += step.duration_s
            continue
        low_hz = high_hz = step.stim_hz
        if step.kind == "search" and protocol.search:
            low_hz, high_hz = (fraction * alpha_hz for fraction in protocol.search.fractions)
        angle_sr = viewing.solid_angle_sr(step.light.size) if viewing else None
        longest_s = step.duration_s * step.stim_hz / low_hz
        exposures.append(Exposure(step.duration_s, dark_s, ((low_hz, high_hz),), angle_sr, longest_s))
        dark_s = 0.0
    return total_dose(exposures)


def check_protocol(protocol: Protocol, alpha_hz: float, refresh_hz: float | None) -> str | None:
    """Refuses, before the first flash, what cannot be presented. `refresh_hz` is None for LEDs.

    Returns a warning where the monitor can show a frequency only with a strong alias.
    """
    trains = {(s.stim_hz, s.duration_s) for s in protocol_steps(protocol, alpha_hz, seed=0) if s.stim_hz}
    if search := protocol.search:
        trains |= {(f * alpha_hz, search.flashes / (f * alpha_hz)) for f in search.fractions}
    for stim_hz, duration_s in sorted(trains):
        if not MIN_STIM_HZ <= stim_hz <= MAX_STIM_HZ:
            raise InputError(
                f"the protocol asks for {stim_hz:.4g} Hz: keep it from {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz"
            )
        if duration_s > MAX_TRAIN_S:
            raise InputError(
                f"a train at {stim_hz:.4g} Hz would last {duration_s:.1f} s, and the limit for safety is "
                f"{MAX_TRAIN_S:g} s: give the protocol fewer flashes"
            )
        if refresh_hz is not None:
            FrameFlicker([stim_hz], duration_s).check(refresh_hz)
    return alias_warning([stim_hz for stim_hz, _ in trains], refresh_hz) if refresh_hz else None


def _light(config: Stimulation | Search | Neurofeedback, contrast: float) -> Light:
    """Below full contrast the patch rests at its mean, or each onset would be a step from black."""
    resting_level = MEAN_LEVEL if np.min(config.contrast) < 1 else 0.0
    return Light(getattr(config, "duty", 0.5), config.waveform, contrast, config.size, resting_level)


def _stimulation_steps(config: Stimulation, alpha_hz: float, seed: int) -> list[Step]:
    freqs_hz = config.freqs_hz or [round(fraction * alpha_hz, 3) for fraction in config.fractions]
    blocks = list(product(freqs_hz, config.contrast))
    if config.shuffle:
        blocks = [blocks[index] for index in np.random.default_rng(seed).permutation(len(blocks))]
    steps = []
    for block, (stim_hz, contrast) in enumerate(blocks, start=1):
        light, duration_s = _light(config, contrast), config.flashes / stim_hz
        condition = f"contrast {contrast:g}" if len(config.contrast) > 1 else None
        at_contrast = f", {condition}" if condition else ""
        for number in range(1, config.trains + 1):
            title = f"Block {block} of {len(blocks)}{at_contrast}, train {number} of {config.trains}"
            train = Step("train", duration_s, title, block, stim_hz, light, config.eyes, condition=condition)
            steps += [train, train.as_break(config.train_gap_s, title)]
        steps[-1] = steps[-1].as_break(config.block_gap_s, f"Break after block {block}")
    return steps


def _search_steps(config: Search, alpha_hz: float, block: int) -> list[Step]:
    typical_hz, light = alpha_hz * sum(config.fractions) / 2, _light(config, config.contrast)
    steps = []
    for number in range(1, config.trains + 1):
        title = f"Search, train {number} of {config.trains}"
        train = Step("search", config.flashes / typical_hz, title, block, typical_hz, light, config.eyes)
        steps += [train, train.as_break(config.train_gap_s, title)]
    return steps


def _feedback_steps(config: Neurofeedback, alpha_hz: float, first_block: int) -> list[Step]:
    stim_hz = round(config.flicker_fraction * alpha_hz, 3) if config.flicker_fraction else None
    light = _light(config, config.contrast) if stim_hz else Light()
    instruction = feedback_instruction(config)
    baseline = Step(
        "baseline", config.baseline_s, "Baseline for the feedback", first_block, stim_hz, light, config.eyes
    )
    ready = baseline.as_break(config.block_gap_s if stim_hz else 1.0, "Get ready")
    steps = [baseline, replace(ready, instruction=instruction)]
    if config.eyes == "closed":
        reading = baseline.as_break(INSTRUCTION_S, "The participant reads the instruction")
        steps.insert(0, replace(reading, eyes="open", instruction=instruction))
    for number in range(1, config.blocks + 1):
        title = f"Feedback, block {number} of {config.blocks}"
        training = Step("feedback", config.block_s, title, first_block + number, stim_hz, light, config.eyes)
        steps += [replace(training, instruction=instruction), training.as_break(config.block_gap_s)]
    return steps


def feedback_instruction(config: Neurofeedback) -> str:
    if config.instruction is not None:
        return config.instruction
    if config.eyes == "closed":
        return (
            "Close your eyes at the falling chime, and open them at the rising one.\n"
            "After a quiet start you will hear a tone. Relax, and let it grow higher and louder.\n"
            "Each bell is a point. The tone pauses when you move."
        )
    return "Sit still, and let the disc grow beyond the ring. Keeping it green earns points."

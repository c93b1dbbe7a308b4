"""What differs from one simulated participant to the next."""

from dataclasses import dataclass, fields

from realtime_cpd.validation import check_range

# The `response_gain` of a good responder, whose every train is found.
CLEAR_GAIN = 2.5

_LIMITS = {
    "alpha_hz": (1.0, 40.0),
    "theta_hz": (1.0, 40.0),
    "resonance_hz": (1.0, 60.0),
    "resonance_width_hz": (0.1, 50.0),
    "mains_hz": (1.0, 500.0),
    "stimulator_error": (-0.2, 0.2),
    "blinks_per_min": (0.0, 120.0),
    "muscle_per_min": (0.0, 120.0),
    "pops_per_min": (0.0, 120.0),
}


@dataclass(frozen=True)
class Traits:
    """A participant's parameters. Microvolts hold at a source's scalp maximum; the MEG follows from them."""

    alpha_hz: float = 10.0
    alpha_uv: float = 6.0
    """Root mean square of each of three alpha sources. About 20 with closed eyes."""
    alpha_drift_hz: float = 0.55
    """Standard deviation of alpha's momentary frequency. Less makes it harder to tell from a response."""
    theta_hz: float = 6.0
    theta_uv: float = 4.0
    response_gain: float = 1.0
    """1 gives about 1.5 uV far from the resonance and 4 uV on it; 0 gives no response."""
    resonance_hz: float | None = None
    """Where the response peaks; None for the alpha frequency."""
    resonance_width_hz: float = 2.0
    """Full width at half power."""
    stimulator_error: float = 0.0
    """The light flickers at (1 + this) times the frequency that was asked for."""
    background_uv: float = 10.0
    sensor_noise: float = 1.0
    """Times the usual noise of each sensor, which is independent of all the others."""
    blinks_per_min: float = 8.0
    muscle_per_min: float = 0.0
    pops_per_min: float = 0.0
    mains_hz: float = 50.0
    mains_uv: float = 5.0
    reference_uv: float = 0.0
    """Root mean square of 3 to 8 Hz noise on the reference electrode, which every EEG channel shares."""
    eye_movements_uv: float = 0.0
    """Root mean square, at the eyes, of slow horizontal and of slow vertical eye movements."""
    intermodulation_uv: float = 0.0
    """Amplitude at the sum and the difference of the frequencies of two lights that are on together."""

    def __post_init__(self) -> None:
        for field in fields(self):
            check_range(field.name, getattr(self, field.name), *_LIMITS.get(field.name, (0.0, 1e4)))

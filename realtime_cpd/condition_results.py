"""What all the trials of one condition and stimulation frequency say together."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from realtime_cpd.estimates import Estimate
from realtime_cpd.harmonic_rule import leading_harmonic
from realtime_cpd.results import Verdict
from realtime_cpd.signals import SensorType

_COHERENT_ITC = 0.9


@dataclass(frozen=True, eq=False)
class HarmonicResult:
    """One multiple of the stimulation frequency, over all decided trials.

    `p_value` is not adjusted for other harmonics or frequencies. `maps` (channel,) hold signed amplitudes in
    sensor units, with NaN at bad channels. They are empty unless a response `is_detected` here.
    """

    harmonic: int
    p_value: float
    is_detected: bool
    snr_db: float | None
    amplitude: float | None
    itc: float | None
    maps: Mapping[SensorType, np.ndarray] = field(repr=False)
    trial_amplitudes: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    trial_snrs_db: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)


@dataclass(frozen=True)
class RhythmEffect:
    """A rhythm's RMS `amplitude` and `freq_hz` before the trains, and how they change during them."""

    amplitude: float
    freq_hz: float
    change_db: Estimate | None
    shift_hz: Estimate | None


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyResult:
    """The verdict on one stimulation frequency in one condition, and its measures: a row of conditions.tsv.

    Attributes
    ----------
    stim_hz, condition
        The nominal frequency, and the user's label of these trials if they have one.
    n_trials, n_entrained, n_undecided
        How many trains there were, and how many had each of these verdicts.
    verdict
        `entrained`, `not_detected`, or `undecided` where no trial could be judged.
    p_value, p_unadjusted
        With and without the adjustment for all the frequencies and conditions tested (Holm 1979).
    is_phase_locked
        Whether the phase test finds one phase at every onset. None with fewer than five trials.
    snr_db, amplitude, unit, response_hz
        As in `TrialResult`, over the decided trials, of the `leading` harmonic. `amplitude_error`
        is the standard error.
    itc
        Inter-trial phase coherence of the `leading` of the `harmonics`, from 0 to 1.
    alpha, theta
        What the trains did to the person's own rhythms: each has `change_db` and `shift_hz`.
    map_similarity
        Absolute correlation of the response's map with that of alpha before the trains.
    after_effect_cycles
        For how many stimulus cycles locked activity outlasts the light. Like the measures above it has a
        `value`, and a 95% interval from `low` to `high`.
    spectrum_hz, spectrum, baseline_spectrum
        Power density at the posterior channels of the first sensor type (`unit` squared per hertz), during
        the trains and before them. Empty without clean data.
    caution
        A sentence, if another stimulus that was shown at the same time can cause this response.
    """

    stim_hz: float
    verdict: Verdict
    n_trials: int
    n_entrained: int
    n_undecided: int
    unit: str
    p_value: float | None = None
    p_unadjusted: float | None = None
    is_phase_locked: bool | None = None
    snr_db: float | None = None
    amplitude: float | None = None
    amplitude_error: float | None = None
    response_hz: float | None = None
    itc: float | None = None
    harmonics: tuple[HarmonicResult, ...] = ()
    alpha: RhythmEffect | None = None
    theta: RhythmEffect | None = None
    map_similarity: Estimate | None = None
    after_effect_cycles: Estimate | None = None
    spectrum_hz: np.ndarray = field(default_factory=lambda: np.empty(0))
    spectrum: np.ndarray = field(default_factory=lambda: np.empty(0))
    baseline_spectrum: np.ndarray = field(default_factory=lambda: np.empty(0))
    condition: str | None = None
    caution: str | None = None

    @property
    def name(self) -> str:
        """The frequency, and the condition if there is one."""
        return f"{self.stim_hz:.4g} Hz" + f" ({self.condition})" * bool(self.condition)

    @property
    def leading(self) -> HarmonicResult | None:
        """The harmonic that stands for the response: the lowest whose evidence is near the best one's."""
        return leading_harmonic(self.harmonics) if self.harmonics else None

    @property
    def harmonic(self) -> int | None:
        """The number of the `leading` harmonic, which `amplitude` and `snr_db` describe."""
        return line.harmonic if (line := self.leading) else None

    @property
    def cancels_in_average(self) -> bool:
        """Whether there is a response whose phase differs from one onset to the next."""
        is_scattered = self.itc is not None and self.itc < _COHERENT_ITC
        return self.verdict == "entrained" and is_scattered and not self.is_phase_locked

    def __repr__(self) -> str:
        text = f"{self.name}: {self.verdict}, {self.n_entrained} of {self.n_trials} trials entrained"
        if self.p_value is not None and self.snr_db is not None:
            text += f", p = {self.p_value:.2g}, SNR {self.snr_db:.1f} dB"
        return f"<FrequencyResult | {text}>"

"""What the engine gives back. Everything here is immutable and can be pickled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from realtime_cpd.harmonic_rule import leading_harmonic
from realtime_cpd.schedule import TrainKey, train_key
from realtime_cpd.signals import SensorType

State = Literal["entrained", "intrinsic", "none", "artifact", "gap"]
Label = Literal["fundamental", "harmonic", "alpha", "theta", "other"]
Verdict = Literal["entrained", "not_detected", "undecided"]
Reason = Literal["too short", "artifact", "gap", "skipped", "untestable", "too close to another tag"]
Fault = Literal["flat", "railed", "nan", "noisy", "excluded"]
RHYTHM_NAMES, RHYTHM_MEASURES = ("alpha", "theta"), ("present", "freq_hz", "snr_db", "amplitude")


@dataclass(frozen=True, eq=False)
class Component:
    """One term of a decomposition: a source with a spectrum, a time course and a map.

    Attributes
    ----------
    id
        A number that stays with the source from one window to the next.
    label
        `fundamental` or `harmonic` for a detected response, `alpha` or `theta` while that rhythm is present,
        and otherwise `other`.
    freq_hz, alpha_fraction
        Its frequency; and that over the individual alpha frequency, or None where this is not known.
    recruited
        Whether it lies within 5% of the stimulus frequency or its double. This is the rule of Naskovska et
        al. (2020), and alone is no evidence of a response.
    weight
        The term's norm as a share of the tensor's, averaged over the sensor types.
    spectrum, time_courses
        Magnitudes with a peak of one, over the result's `freqs_hz` and, for each sensor type, `times_s`.
    maps
        For each sensor type, the signed amplitude (channel,) in sensor units. NaN at bad channels.
    """

    id: int
    label: Label
    freq_hz: float
    recruited: bool
    weight: float
    alpha_fraction: float | None
    spectrum: np.ndarray = field(repr=False)
    maps: Mapping[SensorType, np.ndarray] = field(repr=False)
    time_courses: Mapping[SensorType, np.ndarray] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Response:
    """The stimulus-locked line behind an `entrained` verdict.

    `freq_hz` is the stimulator's measured frequency, and `harmonic` the multiple of it that leads the
    response. `maps` hold that line's amplitudes in sensor units. `is_component` says whether the response
    is one of the `components`, which only the blind model can miss.
    """

    freq_hz: float
    harmonic: int
    is_component: bool
    maps: Mapping[SensorType, np.ndarray] = field(repr=False)


@dataclass(frozen=True, eq=False)
class HarmonicResponse:
    """The stimulus-locked activity at one multiple of the stimulus frequency, significant or not.

    Attributes
    ----------
    harmonic, freq_hz
        The multiple, 1 for the fundamental, and the frequency that was tested.
    p_value
        The chance of so strong a line at this frequency without a response.
    amplitude
        For each sensor type: the sinusoid's peak, as the RMS over the good channels, less the noise.
    snr_db
        Its power over the noise's, behind the best spatial filter. Noise alone gives a few dB.
    maps, phase
        The response is `maps` (channel,) times cos(2 pi `freq_hz` (t - onset) + `phase`), in sensor units.
    excess_db, offsets_hz
        For display: the tested power over its expectation in noise, at these distances from `freq_hz`.
    """

    harmonic: int
    freq_hz: float
    p_value: float
    amplitude: Mapping[SensorType, float]
    snr_db: float
    phase: float
    maps: Mapping[SensorType, np.ndarray] = field(repr=False)
    offsets_hz: np.ndarray = field(repr=False)
    excess_db: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Tag:
    """What one window shows of one of the stimuli that are on.

    Attributes
    ----------
    stim_hz
        The stimulus's nominal frequency.
    p_value
        The chance of so strong a line at its own harmonics without a response to it. None if not tested.
    response
        The line, if the brain follows this stimulus, and else None.
    harmonics
        The activity at each harmonic that counts for this stimulus, whenever there is a `p_value`.
    driven
        The `response` as a component.
    """

    stim_hz: float
    p_value: float | None = None
    response: Response | None = None
    harmonics: tuple[HarmonicResponse, ...] = field(default=(), repr=False)
    driven: Component | None = field(default=None, repr=False)

    @property
    def entrained(self) -> bool:
        """Whether the brain follows this stimulus."""
        return self.response is not None

    @property
    def leading(self) -> HarmonicResponse | None:
        """The one of `harmonics` that stands for the response, significant or not."""
        return leading_harmonic(self.harmonics) if self.harmonics else None


@dataclass(frozen=True, eq=False)
class Rhythm:
    """The person's own alpha or theta in one window, without the response to the flicker.

    Attributes
    ----------
    present
        Whether its peak rises above the neighbouring frequencies by more than chance allows. If not, the
        other fields describe the best candidate, which is background. They are None where there is no data.
    freq_hz
        The frequency of its peak.
    snr_db
        The power at that peak over the 1/f background there, behind the rhythm's spatial filter.
    amplitude
        The RMS of the first sensor type's map, in that type's unit.
    maps
        For each sensor type, the signed amplitude at every channel, as of a steady sinusoid over the window.
        NaN at channels that are not used. EEG maps are against the average reference wherever the filter
        takes out the signal that all electrodes share.
    """

    present: bool = False
    freq_hz: float | None = None
    snr_db: float | None = None
    amplitude: float | None = None
    maps: Mapping[SensorType, np.ndarray] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Feedback:
    """Values to train on, from the newest samples. Always finite; held during artefacts and gaps.

    Attributes
    ----------
    entrainment
        How strongly the brain follows the stimulus now, from 0 to 1.
    alpha, theta
        Amplitudes of the person's own activity, without the response, in the unit of the first sensor type.
    theta_alpha_ratio
        `theta` over `alpha`.
    bands
        The amplitude in each of the settings' `feedback_bands_hz`.
    """

    entrainment: float = 0.0
    alpha: float = 0.0
    theta: float = 0.0
    theta_alpha_ratio: float = 0.0
    bands: tuple[float, ...] = ()


@dataclass(frozen=True)
class QuickFeedback:
    """Feedback values between the hops, with the setting `quick_feedback`.

    Attributes
    ----------
    time
        Of the newest sample used, in seconds.
    feedback
        Its amplitudes are new, and `entrainment` is the last hop's.
    is_held
        True in an artefact or a gap, where `feedback` repeats the last clean hop's.
    """

    time: float
    feedback: Feedback
    is_held: bool


@dataclass(frozen=True, eq=False)
class HopResult:
    """Everything known about one window.

    Attributes
    ----------
    time
        Of the newest sample used, in seconds from the first sample.
    stim_hz
        The stimulus's nominal frequency, or None while there is none. Where several are on, this,
        `p_value`, `response` and `harmonics` describe the first of `tags`.
    state
        `entrained`: a response is locked to a stimulus. `intrinsic`: there is none, and alpha or theta is
        present. `none`: nothing stands out. `artifact`: the newest samples are spoilt. `gap`: samples are
        missing, and there are no components.
    p_value
        The chance of so strong a line at the stimulus's harmonics without a response. None if not tested.
    reliability
        How well the sensor types agree on the components' spectra, in percent. None with one type.
    residual
        For each sensor type, the share of the tensor's energy that the decomposition leaves.
    components
        While `entrained`, the response and one of `intrinsic`; otherwise `intrinsic`.
    response
        The line that is locked to the stimulus, if there is one.
    feedback
        The values to train on.
    bad_channels
        The channels that are left out, by name, each with its fault.
    alpha_hz
        The individual alpha frequency that the bands follow, if one is set.
    freqs_hz, times_s
        The axes of the components' spectra and time courses. Times count back from `time`.
    traces
        For display: a few channels over the whole window, by name.
    intrinsic
        The two strongest terms of the whole band, once the response is taken out. Both can be alpha.
    driven
        The response as a component, while `entrained`. Of several tags, the first that has one.
    harmonics
        The activity at each tested multiple of the stimulus frequency, whenever there is a `p_value`.
    spectrum_hz, spectrum_db
        For display: the window's power over its 1/f background.
    rhythms
        The person's own `alpha` and `theta`, by name.
    tags
        An entry for each stimulus that is on, in the order of their onsets.
    """

    time: float
    stim_hz: float | None
    state: State
    p_value: float | None = None
    reliability: float | None = None
    residual: Mapping[SensorType, float] = field(default_factory=dict)
    components: tuple[Component, ...] = ()
    response: Response | None = None
    feedback: Feedback = Feedback()
    bad_channels: Mapping[str, Fault] = field(default_factory=dict)
    alpha_hz: float | None = None
    freqs_hz: np.ndarray = field(default_factory=lambda: np.empty(0))
    times_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    traces: Mapping[str, np.ndarray] = field(default_factory=dict)
    intrinsic: tuple[Component, ...] = ()
    driven: Component | None = None
    harmonics: tuple[HarmonicResponse, ...] = ()
    spectrum_hz: np.ndarray = field(default_factory=lambda: np.empty(0))
    spectrum_db: np.ndarray = field(default_factory=lambda: np.empty(0))
    rhythms: Mapping[str, Rhythm] = field(default_factory=lambda: dict.fromkeys(RHYTHM_NAMES, Rhythm()))
    tags: tuple[Tag, ...] = ()

    @property
    def summary(self) -> tuple[object, ...]:
        """The state, the stimuli and which of them are entrained. A change in it is worth announcing."""
        return self.state, self.stim_hz, *((tag.stim_hz, tag.entrained) for tag in self.tags)

    def __repr__(self) -> str:
        parts = [f"{self.time:.2f} s", self.state]
        if self.stim_hz is not None:
            parts.append(
                f"stimulus {self.stim_hz:g} Hz" + "".join(f" + {t.stim_hz:g} Hz" for t in self.tags[1:])
            )
        if self.p_value is not None:
            parts.append(f"p = {self.p_value:.2g}")
        parts += [f"{component.label} {component.freq_hz:.2f} Hz" for component in self.components]
        return f"<HopResult | {', '.join(parts)}>"


@dataclass(frozen=True, eq=False)
class TrialResult:
    """The verdict on one whole train: a row of trials.tsv.

    Attributes
    ----------
    onset_s, duration_s
        Of the train, in seconds from the first sample.
    stim_hz
        Its nominal frequency.
    verdict
        `entrained`, `not_detected`, or `undecided`. An undecided trial has a `reason`, and no measures.
    p_value
        The chance of so strong a line at the stimulus's harmonics without a response.
    snr_db, amplitude
        Those of the leading `harmonic`, the lowest whose evidence is near the best one's. The amplitude is
        in the `unit` of the first sensor type.
    response_hz
        The stimulator's measured frequency, or else the tested one.
    harmonics
        The activity at each harmonic that was tested.
    coefficients
        For each sensor type, complex amplitudes (harmonic, channel) in sensor units, with the phase counted
        from the onset. NaN at bad channels.
    standing_hz
        The frequencies of lines that are also there without the stimulus. They were subtracted.
    condition
        The user's label for the train, if it has one.
    tag
        How many other stimuli were already on at its onset.
    beside_hz
        The frequencies of the stimuli that were shown together with it.
    caution
        A sentence, if one of those can cause this response.
    intermodulation
        Where exactly two were shown together: the verdicts at the sum and at the difference of their
        frequencies.
    """

    onset_s: float
    duration_s: float
    stim_hz: float
    verdict: Verdict
    reason: Reason | None = None
    p_value: float | None = None
    snr_db: float | None = None
    amplitude: float | None = None
    unit: str = ""
    response_hz: float | None = None
    harmonics: tuple[HarmonicResponse, ...] = field(default=(), repr=False)
    coefficients: Mapping[SensorType, np.ndarray] = field(default_factory=dict, repr=False)
    standing_hz: tuple[float, ...] = field(default=(), repr=False)
    harmonic: int | None = None
    condition: str | None = None
    tag: int = field(default=0, repr=False)
    beside_hz: tuple[float, ...] = field(default=(), repr=False)
    caution: str | None = field(default=None, repr=False)
    intermodulation: tuple["TrialResult", ...] = field(default=(), repr=False)

    @property
    def key(self) -> TrainKey:
        """Identifies the train within its run, and sorts trials into the order of their announcement."""
        return train_key(self.onset_s, self.tag)


@dataclass(frozen=True, eq=False)
class TrainAverage:
    """The average of all usable trains so far at one stimulation frequency, decomposed.

    `amplitude` is the average's response at `stim_hz` (RMS over channels, sensor units, less the noise),
    and `train_amplitude` that of the newest train alone, which began at `onset_s`.
    `times_s` counts from the trains' onset. `waveform` is the average at the strongest channel,
    sampled at `waveform_times_s`. `train_bins` (real and imaginary, bin, channel; NaN at bad channels) are
    the newest train's amplitudes at `train_bins_hz`: first the response's frequency, then noise beside it.
    """

    stim_hz: float
    n_trains: int
    onset_s: float
    amplitude: Mapping[SensorType, float]
    train_amplitude: Mapping[SensorType, float]
    reliability: float | None
    residual: Mapping[SensorType, float]
    components: tuple[Component, ...]
    freqs_hz: np.ndarray
    times_s: np.ndarray
    waveform_channel: str
    waveform: np.ndarray
    waveform_times_s: np.ndarray
    train_bins_hz: np.ndarray = field(default_factory=lambda: np.empty(0))
    train_bins: Mapping[SensorType, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class AlphaPeak:
    """The individual alpha frequency, as measured at rest.

    Attributes
    ----------
    alpha_hz, reason
        The peak's frequency. Without a clear peak it is None, and `reason` says why.
    channels
        The names of the channels whose spectra were averaged.
    excess_db, freqs_hz
        That spectrum's height above its 1/f slope, and its frequencies.
    """

    alpha_hz: float | None
    reason: str | None
    channels: tuple[str, ...]
    freqs_hz: np.ndarray
    excess_db: np.ndarray

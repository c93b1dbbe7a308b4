"""What an offline analysis gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.decomposition.rank import RankScore
from realtime_cpd.decomposition.result import CoupledCP
from realtime_cpd.errors import InputError
from realtime_cpd.results import Label, TrialResult
from realtime_cpd.rhythm_summary import RhythmSummary
from realtime_cpd.signals import Channel, SensorType, Signal
from realtime_cpd.units import sensor_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_REPR = 6


@dataclass(frozen=True)
class Dipole:
    """In the head frame. `goodness` is the share of the lead field that it explains, in percent."""

    position_m: tuple[float, ...]
    orientation: tuple[float, ...]
    goodness: float


@dataclass(frozen=True, eq=False)
class OfflineComponent:
    """One component, as one sensor type sees it.

    `signature_hz` is the peak of `spectrum`, and `freq_hz` that of the time course's periodogram nearby.
    `recruited` is the paper's 5% rule. `p_value` tests a recruited component for a line of constant phase,
    and only one that passes is labelled fundamental or harmonic. `weight` is the term's norm as a share of
    the tensor's. `spectrum` and `envelope` are magnitudes with a peak of one. `lead_field` (channel,) has a
    peak of one and NaN at bad channels; times `time_course`, it gives the source in sensor units.
    `extra_lead_fields` (channel, L - 1) are the further maps of a block term that spreads over the head.
    `is_steady_line` marks, where no stimulus is known, a term that keeps its phase as if it followed one.
    """

    label: Label
    freq_hz: float
    signature_hz: float
    recruited: bool
    p_value: float | None
    weight: float
    spectrum: np.ndarray = field(repr=False)
    envelope: np.ndarray = field(repr=False)
    lead_field: np.ndarray = field(repr=False)
    time_course: np.ndarray = field(repr=False)
    extra_lead_fields: np.ndarray = field(repr=False)
    dipole: Dipole | None = None
    is_steady_line: bool = False


@dataclass(frozen=True, eq=False)
class SensorResult:
    """One sensor type in one condition. `rms` (channel,) is the band-passed average's, NaN at bad channels.

    `response` is the average's amplitude at the stimulus frequency (RMS over channels, less the noise). It
    does not depend on the decomposition. In the driven model, `driven` has a term for each detected harmonic
    in the band, and `intrinsic` the terms of what is left. `components` are then the strongest of all, and
    always hold the leading harmonic. The other models leave both empty.
    """

    channels: tuple[Channel, ...] = field(repr=False)
    n_trains: int
    rms: np.ndarray = field(repr=False)
    response: float | None
    residual: float
    core_consistency: float | None
    components: tuple[OfflineComponent, ...]
    driven: tuple[OfflineComponent, ...] = field(default=(), repr=False)
    intrinsic: tuple[OfflineComponent, ...] = field(default=(), repr=False)

    @property
    def terms(self) -> tuple[OfflineComponent, ...]:
        """Everything that was fitted."""
        return self.driven + self.intrinsic or self.components


@dataclass(frozen=True, eq=False, repr=False)
class ConditionResult:
    """One average, decomposed. `times_s` counts from the onsets.

    `decomposition` has a tensor for each of `sensors`, in that order, with rows for good channels only.
    Its residuals, like the components' weights, are shares of the whitened tensors unless that is turned off.
    `rank_scores` holds what an automatic rank was chosen from. Where `is_aligned`, the onsets were moved by
    up to half a cycle to bring the trains' responses into phase.
    """

    stim_hz: float | None
    onsets_s: tuple[float, ...]
    duration_s: float
    freqs_hz: np.ndarray
    times_s: np.ndarray
    sensors: Mapping[SensorType, SensorResult]
    decomposition: CoupledCP
    rank_scores: tuple[RankScore, ...] = ()
    alpha_hz: float | None = None
    is_aligned: bool = False

    def describe(self) -> str:
        """What was decomposed, in words."""
        what = "No stimulus" if self.stim_hz is None else f"{self.stim_hz:.4g} Hz"
        if self.stim_hz and self.alpha_hz:
            what += f" ({self.stim_hz / self.alpha_hz:.2f} of alpha)"
        if len(self.onsets_s) == 1:
            return f"{what}, from {self.onsets_s[0]:.1f} to {self.onsets_s[0] + self.duration_s:.1f} s"
        n_trains = max(sensor.n_trains for sensor in self.sensors.values())
        return (
            f"{what}, mean of {n_trains} trains of {self.duration_s:.3g} s"
            + ", aligned in phase" * self.is_aligned
        )

    def plot(self) -> "Figure":
        """The map, frequency signature and envelope of every term, for each sensor type."""
        from realtime_cpd.viz.components import DrawnSensors, DrawnTerm, components_figure
        from realtime_cpd.viz.figures import SENSOR_NAMES

        rows = []
        for kind, sensor in self.sensors.items():
            terms = []
            for term in sensor.terms:
                # The envelope that has the time course's power.
                size = np.sqrt(2 * np.mean(term.time_course**2) / (np.mean(term.envelope**2) or 1))
                maps = size * np.column_stack([term.lead_field, term.extra_lead_fields])
                title = f"{term.label}, {term.freq_hz:.2f} Hz\nweight {term.weight:.2f}"
                terms.append(
                    DrawnTerm(
                        title,
                        maps,
                        term.spectrum,
                        size * term.envelope,
                        term.label,
                    )
                )
            unit = sensor_units([Signal(0, sensor.channels)])[kind]
            rows.append(
                DrawnSensors(
                    f"{SENSOR_NAMES[kind]}: RMS\nof the data", sensor.channels, unit, sensor.rms, terms
                )
            )
        # A stretch that stands alone keeps the recording's time.
        zero_s, label = (
            (0.0, "Time from onset (s)") if len(self.onsets_s) > 1 else (self.onsets_s[0], "Time (s)")
        )
        lit_s = (zero_s, zero_s + self.duration_s) if self.stim_hz else None
        marks_hz = {
            "stimulus": self.stim_hz,
            "double": self.stim_hz and 2 * self.stim_hz,
            "alpha": self.alpha_hz,
        }
        return components_figure(
            self.describe(), rows, self.freqs_hz, zero_s + self.times_s, label, lit_s, marks_hz
        )

    def __repr__(self) -> str:
        terms = (f"{term.label} {term.freq_hz:.2f} Hz" for term in next(iter(self.sensors.values())).terms)
        return f"<ConditionResult | {self.describe()}: {', '.join(terms)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """One recording.

    Attributes
    ----------
    conditions
        The decomposition of each average.
    alpha_hz
        Given, or found where the light was off; None where it has no peak.
    warnings
        What was doubtful about the recording or its analysis, each as a sentence.
    signals
        The channels, in the order of all maps.
    trials
        A `TrialResult` for each train: the rows of trials.tsv.
    frequencies
        A `FrequencyResult` for each stimulation frequency and condition: the rows of conditions.tsv.
    rhythms
        The person's own `alpha` and `theta` over the analysed stretch, by name: the rows of rhythms.tsv.
    """

    conditions: tuple[ConditionResult, ...]
    alpha_hz: float | None
    warnings: tuple[str, ...]
    trials: tuple[TrialResult, ...] = ()
    frequencies: tuple[FrequencyResult, ...] = ()
    signals: tuple[Signal, ...] = ()
    rhythms: Mapping[str, RhythmSummary] = field(default_factory=dict)

    def plot(self, kind: str = "tuning") -> "Figure":
        """One of the report's figures: `tuning`, `spectra`, `maps`, `rhythms` or `alpha_theta`.

        `rhythms` is what the flicker did to alpha and theta, and `alpha_theta` their maps and courses.
        Without a verdict on any trial, `tuning` gives the components of the first condition.
        """
        from realtime_cpd.viz import responses
        from realtime_cpd.viz.rhythms import rhythms_figure

        trains_s = [(trial.onset_s, trial.duration_s) for trial in self.trials]
        figures = {
            "tuning": lambda: (
                responses.tuning_figure(self.frequencies, self.alpha_hz) or self.conditions[0].plot()
            ),
            "spectra": lambda: responses.spectra_figure(self.frequencies),
            "maps": lambda: responses.maps_figure(self.frequencies, self.signals),
            "rhythms": lambda: responses.effects_figure(self.frequencies, self.alpha_hz),
            "alpha_theta": lambda: rhythms_figure(self.rhythms, self.signals, trains_s),
        }
        if kind not in figures:
            raise InputError(f"there is no figure {kind!r}: choose among {', '.join(figures)}")
        if (figure := figures[kind]()) is None:
            needed = "clean trains, and for maps a response"
            if kind == "alpha_theta":
                needed = "a rhythm that rises above the background"
            raise InputError(f"this analysis has no {kind} to draw: that takes {needed}")
        return figure

    def __repr__(self) -> str:
        alpha = f"alpha {self.alpha_hz:.2f} Hz" if self.alpha_hz else "no alpha peak"
        parts = [repr(part) for part in self.frequencies or self.conditions]
        lines = [*parts[:_MOST_IN_REPR], *["..."] * (len(parts) > _MOST_IN_REPR)]
        head = f"{len(self.trials)} trials, {len(self.conditions)} conditions, {len(self.warnings)} warnings"
        return "\n  ".join([f"<Analysis | {head}, {alpha}>", *lines])

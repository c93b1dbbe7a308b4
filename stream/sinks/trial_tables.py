"""trials.tsv and conditions.tsv, which every command writes from here."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from realtime_cpd.condition_results import FrequencyResult, HarmonicResult, RhythmEffect
from realtime_cpd.estimates import Estimate
from realtime_cpd.results import TrialResult
from stream.sinks.records import plain, rebuild
from stream.sinks.tables import write_table

Row = dict[str, Any]

TRIALS, CONDITIONS = "trials.tsv", "conditions.tsv"
FILES = (TRIALS, "trials.json", CONDITIONS, "conditions.json")
VERSION = 1

_LEADING = "The leading harmonic: the lowest whose evidence and size are near the best one's, or else 1."
_VERDICT = {
    "stim_hz": "Nominal stimulation frequency in Hz.",
    "verdict": "entrained, not_detected, or undecided. not_detected does not show that there is no response.",
    "p_value": "Probability of as much evidence for a stimulus-locked response where there is none.",
    "snr_db": "Power of the leading harmonic over the noise's, in dB. Noise alone gives a few dB at most.",
    "amplitude": "Peak amplitude of the leading harmonic in unit: RMS over channels, less the noise.",
    "unit": "Unit of the first sensor type; a.u. where the source declares none.",
    "response_hz": "Measured stimulation frequency in Hz.",
}
_LABELS = {
    "condition": "The user's label: the events table's trial_type, or the marker's condition.",
    "caution": "Says so where another stimulus that was shown at the same time can cause this response.",
}
# The intermodulation terms of two stimuli that were shown together, and what is given of each.
INTERMODULATION = ("sum", "difference")
_TERM_MEASURES = {"hz": "stim_hz", **{name: name for name in ("verdict", "p_value", "snr_db", "amplitude")}}
TRIAL_COLUMNS = {
    "onset": "Onset of the train in seconds from the first sample.",
    "duration": "Length of the train in seconds.",
    **_VERDICT,
    "reason": "Why the trial is undecided.",
    "h1_amplitude": "Amplitude in unit at the stimulation frequency itself.",
    "harmonic": _LEADING,
    **_LABELS,
    "h2_amplitude": "Amplitude in unit at twice the stimulation frequency.",
    "h3_amplitude": "Amplitude in unit at three times the stimulation frequency.",
    **{
        f"{term}_{column}": f"As {name}, for the {term} of the frequencies of two stimuli shown together."
        for term in INTERMODULATION
        for column, name in _TERM_MEASURES.items()
    },
}
_HARMONIC_MEASURES = {
    "p_value": "Unadjusted p-value",
    "snr_db": "SNR in dB",
    "amplitude": "Amplitude in unit",
}
EFFECTS = {
    "alpha_change_db": "Alpha's amplitude during the trains against before, in dB, without the response.",
    "alpha_shift_hz": "Alpha's frequency during the trains less that before, in Hz.",
    "theta_change_db": "Theta's amplitude during the trains against before, in dB, without the response.",
    "theta_shift_hz": "Theta's frequency during the trains less that before, in Hz.",
    "map_similarity": "Absolute correlation of the response's map with the map of alpha before the trains.",
    "after_effect_cycles": "Locked activity after the light's offset, in stimulus cycles at full amplitude.",
}
_INTERVAL = {
    "_low": "Lower end of the 95% confidence interval of {}.",
    "_high": "Upper end of the 95% confidence interval of {}.",
    "_n": "Trials behind {}.",
}
CONDITION_COLUMNS = {
    **_VERDICT,
    "p_value": "As for a trial, from all of them, and adjusted for the rows of this recording (Holm).",
    "n_trials": "Trains at this frequency, in this condition.",
    "n_entrained": "Trains with the verdict entrained.",
    "n_undecided": "Trains that could not be judged.",
    "itc": "Inter-trial phase coherence of the leading harmonic, 0 to 1. Chance is near 0.9 / sqrt(trials).",
    "phase_locked": "Whether the phase test finds one phase at every onset. n/a with fewer than five trials.",
    "harmonic": _LEADING,
    "p_unadjusted": "p_value before the adjustment for the other rows.",
    "amplitude_error": "Standard error of amplitude over trials.",
    **{
        f"h{n}_{name}": f"{text} at {n} times the stimulation frequency."
        for n in (1, 2, 3)
        for name, text in _HARMONIC_MEASURES.items()
    },
    "alpha_amplitude": "RMS of the alpha band at the posterior channels before the trains, in unit.",
    "alpha_freq_hz": "Centre of gravity of the alpha band before the trains, in Hz.",
    "theta_amplitude": "RMS of the theta band at all channels before the trains, in unit.",
    "theta_freq_hz": "Centre of gravity of the theta band before the trains, in Hz.",
    **{
        name + end: text.format(name)
        for name, about in EFFECTS.items()
        for end, text in {"": about, **_INTERVAL}.items()
    },
    **_LABELS,
}


def trial_row(trial: TrialResult) -> Row:
    """A row of trials.tsv."""
    row = {name: getattr(trial, name, None) for name in TRIAL_COLUMNS} | {"unit": trial.unit or None}
    for line in (line for line in trial.harmonics if f"h{line.harmonic}_amplitude" in row):
        row[f"h{line.harmonic}_amplitude"] = next(iter(line.amplitude.values()), None)
    for term, found in zip(INTERMODULATION, trial.intermodulation, strict=False):
        row |= {f"{term}_{column}": getattr(found, name) for column, name in _TERM_MEASURES.items()}
    times = {"onset": round(float(trial.onset_s), 6), "duration": round(float(trial.duration_s), 6)}
    return dict(plain(row)) | times


def condition_row(result: FrequencyResult) -> Row:
    """A row of conditions.tsv."""
    row = {name: getattr(result, name, None) for name in CONDITION_COLUMNS}
    row |= {"phase_locked": result.is_phase_locked}
    for line in result.harmonics:
        row |= {f"h{line.harmonic}_{name}": getattr(line, name) for name in _HARMONIC_MEASURES}
    row |= estimate_cells("map_similarity", result.map_similarity)
    row |= estimate_cells("after_effect_cycles", result.after_effect_cycles)
    for band, effect in (("alpha", result.alpha), ("theta", result.theta)):
        if effect:
            row |= {f"{band}_amplitude": effect.amplitude, f"{band}_freq_hz": effect.freq_hz}
            row |= estimate_cells(f"{band}_change_db", effect.change_db)
            row |= estimate_cells(f"{band}_shift_hz", effect.shift_hz)
    return dict(plain(row))


def estimate_cells(name: str, estimate: Estimate | None) -> Row:
    values = (estimate.value, estimate.low, estimate.high, estimate.n) if estimate else (None,) * 4
    return {name + end: value for end, value in zip(("", *_INTERVAL), values, strict=True)}


def read_estimate(row: Mapping[str, Any], name: str) -> Estimate | None:
    return None if row.get(name) is None else Estimate(*(row[name + end] for end in ("", *_INTERVAL)))


def write_trial_tables(
    folder: Path,
    trials: Iterable[Row],
    conditions: Iterable[Row],
    leading: Mapping[str, str] | None = None,
    trailing: Mapping[str, str] | None = None,
) -> None:
    """Both tables with their sidecars. `leading` and `trailing` describe the columns that a study adds."""
    for name, columns, rows in ((TRIALS, TRIAL_COLUMNS, trials), (CONDITIONS, CONDITION_COLUMNS, conditions)):
        write_table(
            folder / name, {**(leading or {}), **columns, **(trailing or {})}, rows, VERSION, digits=12
        )


def read_frequency(record: Mapping[str, Any]) -> FrequencyResult:
    """From the JSON that `plain` makes of it."""

    def with_estimates(own: Mapping[str, Any], *names: str) -> Row:
        return {**own, **{name: own[name] and Estimate(**own[name]) for name in names}}

    fields = with_estimates(record, "map_similarity", "after_effect_cycles")
    fields["harmonics"] = tuple(
        rebuild(HarmonicResult, line, "maps", "trial_amplitudes", "trial_snrs_db")
        for line in record["harmonics"]
    )
    for band in ("alpha", "theta"):
        fields[band] = record[band] and RhythmEffect(**with_estimates(record[band], "change_db", "shift_hz"))
    return rebuild(FrequencyResult, fields, "spectrum_hz", "spectrum", "baseline_spectrum")

"""One person's finding in sentences, tables and figures, from the rows of trials.tsv and conditions.tsv."""

from collections import Counter
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.estimates import Estimate
from realtime_cpd.signals import STIMULUS_WORDS, Modality, Signal
from realtime_cpd.units import amount_text
from realtime_cpd.viz import responses
from stream.feed.wording import frequencies_text
from stream.sinks.trial_tables import EFFECTS, read_estimate
from tools.reports import page
from tools.reports.section import Row, group_by

EFFECT_NAMES = dict(zip(EFFECTS, responses.EFFECT_LABELS, strict=True))
RHYTHMS_TITLE = "What the stimulus did to alpha and theta"
EFFECTS_NOTE = (
    "Means over {} with 95% confidence intervals, which are not corrected for their number: about one in "
    "twenty leaves out zero by chance. Changes compare the trains with the seconds before them, after the "
    "response has been regressed out of both. The after-effect is the locked activity in the 0.45 s after a "
    "train. The delay with which the response sets in is taken off, but any stimulus that goes on "
    "past the train's marked end counts. None of these alone shows that an oscillator was captured."
)
NO_EFFECTS = (
    "Not measured: this takes three trains of 2 s at a frequency, each after 1.5 s without a stimulus."
)


def count_text(n: int, one: str, many: str = "") -> str:
    return f"{n} {one if n == 1 else many or one + 's'}"


def finding_sentences(
    conditions: Sequence[Row], trials: Sequence[Row], modality: Modality = "visual"
) -> list[str]:
    entrained, missed, undecided = (
        [row for row in conditions if row["verdict"] == verdict]
        for verdict in ("entrained", "not_detected", "undecided")
    )
    sentences = []
    if entrained:
        sentences.append(
            f"The brain followed the {STIMULUS_WORDS[modality]} at {_with_trials(entrained, conditions)}."
        )
        sentences += dict.fromkeys(f"Caution: {row['caution']}" for row in entrained if row.get("caution"))
        best = max(entrained, key=lambda row: row["amplitude"] or 0)
        lead = (
            "The response was"
            if len(entrained) == 1
            else f"The response was largest at {_places([best], conditions)}:"
        )
        size = amount_text(best["amplitude"] or 0, best["unit"])
        sentences.append(f"{lead} {size}, with a signal-to-noise ratio of {_decibels(best['snr_db'])} dB.")
    if missed:
        sentences.append(
            f"No response was detected at {_with_trials(missed, conditions)}. A weak one cannot be ruled out."
        )
    if undecided:
        sentences.append(f"No trial could be judged at {_places(undecided, conditions)}.")
    if reasons := Counter(row["reason"] for row in trials if row["verdict"] == "undecided"):
        why = ", ".join(f"{str(reason).replace('_', ' ')}: {n}" for reason, n in reasons.most_common())
        sentences.append(
            f"{reasons.total()} of {count_text(len(trials), 'trial')} could not be judged ({why})."
        )
    return sentences


def label_of(row: Row) -> str:
    return "n/a" if row.get("condition") is None else str(row["condition"])


def has_labels(rows: Sequence[Row]) -> bool:
    """Whether the rows' conditions say more than their frequencies do."""
    return len({(row["stim_hz"], label_of(row)) for row in rows}) > len({row["stim_hz"] for row in rows})


def p_value_text(p_value: float | None) -> str:
    return "n/a" if p_value is None else "< 0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def verdict_cells(conditions: Sequence[Row]) -> tuple[Sequence[str], list[Sequence[str]]]:
    """The heading and the rows of the one table that a reader needs."""
    is_labelled = has_labels(conditions)
    heading = (
        "Stimulus (Hz)",
        *["Condition"] * is_labelled,
        "Verdict",
        "p",
        "Trials entrained",
        "SNR (dB)",
        "Amplitude",
        "Phase coherence",
    )
    return heading, [
        (
            f"{row['stim_hz']:.4g}",
            *[label_of(row)] * is_labelled,
            row["verdict"].replace("_", " "),
            p_value_text(row["p_value"]),
            f"{row['n_entrained']} of {row['n_trials'] - row['n_undecided']}"
            + f" (+{row['n_undecided']} undecided)" * bool(row["n_undecided"]),
            _decibels(row["snr_db"]),
            "n/a"
            if row["amplitude"] is None
            else amount_text(row["amplitude"], row["unit"])
            + f" (harmonic {row['harmonic']})" * (row["harmonic"] != 1),
            "n/a" if row["itc"] is None else f"{row['itc']:.2f}",
        )
        for row in conditions
    ]


def verdict_table(conditions: Sequence[Row]) -> list[page.Markup]:
    note = (
        "The verdict and p come from all of a frequency's trials together, and allow for the number of "
        "rows. So a frequency can be entrained although few of its single trials are."
    )
    if any(
        row["verdict"] == "entrained" and (row["itc"] or 1) < 0.7 and not row["phase_locked"]
        for row in conditions
    ):
        note += " Phase coherence stays low where the onsets are not tied to the stimulus's phase."
    return [page.table(*verdict_cells(conditions)), page.note(note)] if conditions else []


def trials_table(trials: Sequence[Row]) -> page.Markup:
    unit = next((row["unit"] for row in trials if row["unit"]), "a.u.")
    names = ("onset", "duration", "stim_hz", "verdict", "p_value", "snr_db", "amplitude", "reason")
    n_labels = int(any(row.get("condition") is not None for row in trials))
    heading = (
        "Onset (s)",
        "Length (s)",
        "Stimulus (Hz)",
        "Verdict",
        "p",
        "SNR (dB)",
        f"Amplitude ({unit})",
        "",
    )
    cells = (
        [*(row[name] for name in names[:-1]), row["reason"] or "", *[label_of(row)] * n_labels]
        for row in trials
    )
    return page.table((*heading, *["Condition"] * n_labels), cells)


def effects_table(
    conditions: Sequence[Row], over: str = "trials", first: str = "Stimulus (Hz)"
) -> list[page.Markup]:
    names = [name for name in EFFECTS if any(row[name] is not None for row in conditions)]
    if not names:
        return [page.paragraph(NO_EFFECTS + " A group's mean takes three people." * (over != "trials"))]
    n_labels = int(has_labels(conditions))
    rows = [
        (
            row["stim_hz"],
            *[label_of(row)] * n_labels,
            *(estimate_text(read_estimate(row, name)) for name in names),
        )
        for row in conditions
    ]
    return [
        page.table(
            (first, *["Condition"] * n_labels, *map(EFFECT_NAMES.__getitem__, names)),
            rows,
            n_keys=1 + n_labels,
        ),
        page.note(EFFECTS_NOTE.format(over)),
    ]


def estimate_text(estimate: Estimate | None) -> str:
    return "n/a" if estimate is None else f"{estimate.value:z.2f} [{estimate.low:z.2f}, {estimate.high:z.2f}]"


def response_figures(
    results: Sequence[FrequencyResult],
    signals: Sequence[Signal],
    alpha_hz: float | None,
) -> Iterator[tuple[str, Figure | None, str]]:
    """Each figure's name, the figure where there is something to draw, and its caption."""
    limit = f" Only the {responses.MAX_PANELS} clearest frequencies are shown." * (
        len(results) > responses.MAX_PANELS
    )
    yield (
        "spectra",
        responses.spectra_figure(results),
        "Mean spectrum of single trials, for light at the posterior channels. Triangles mark the stimulus "
        "and its harmonics, filled where a response was detected, with its signal-to-noise ratio. That ratio "
        "is measured through a spatial filter, and so can be higher than the peak suggests." + limit,
    )
    yield (
        "response_maps",
        responses.maps_figure(results, signals),
        "Amplitude of each detected response over the head, seen from above with the nose up. Red and blue "
        "are opposite phases. EEG of 16 channels or more is shown against its average, unless it is bipolar "
        "or a reference was chosen." + limit,
    )
    yield (
        "tuning",
        responses.tuning_figure(results, alpha_hz),
        "The response against the stimulation frequency. Bars are standard errors over trials. "
        "2f marks a response that is clear only at twice the stimulus, and is measured there.",
    )


def effects_figure(
    results: Sequence[FrequencyResult], alpha_hz: float | None
) -> tuple[str, Figure | None, str]:
    figure = responses.effects_figure(results, alpha_hz) if len(results) > 1 else None
    return "own_rhythms", figure, "The table's measures against the stimulation frequency."


def trial_counts(rows: Sequence[Row]) -> tuple[int, int]:
    """How many trials of these conditions were entrained, and how many were judged."""
    return sum(row["n_entrained"] for row in rows), sum(row["n_trials"] - row["n_undecided"] for row in rows)


def _places(rows: Sequence[Row], among: Sequence[Row]) -> str:
    """The rows' frequencies, by condition where the rows that they are `among` have several."""
    if not has_labels(among):
        return frequencies_text(row["stim_hz"] for row in rows)
    return "; ".join(
        f'{frequencies_text(row["stim_hz"] for row in own)} in "{label}"'
        for label, own in group_by(rows, label_of).items()
    )


def _with_trials(rows: Sequence[Row], among: Sequence[Row]) -> str:
    n_entrained, n_decided = trial_counts(rows)
    return f"{_places(rows, among)} ({n_entrained} of {count_text(n_decided, 'single trial')} entrained)"


def _decibels(value: float | None) -> str:
    return "n/a" if value is None else f"{value:z.1f}"

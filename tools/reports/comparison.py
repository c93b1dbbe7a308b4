"""The amplitudes of the user's conditions against each other, from the rows of trials.tsv."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from realtime_cpd.bands import group_by_frequency
from realtime_cpd.detection.conditions import holm_p_values
from realtime_cpd.estimates import CONFIDENCE, ratio_over_people, ratio_over_trials
from realtime_cpd.units import amount_text
from realtime_cpd.viz.colours import RESPONSE
from realtime_cpd.viz.figures import GREY, label_axes, new_figure
from tools.reports import page
from tools.reports.findings import has_labels, label_of, p_value_text
from tools.reports.section import Row, Section, Table, group_by

NAME, TITLE = "comparisons", "The conditions compared"
COLUMNS = {
    "stim_hz": "Nominal stimulation frequency in Hz.",
    "harmonic": "The harmonic that is compared: the one that most often leads this frequency's trials.",
    "condition": "The condition whose amplitude is compared with that of the reference.",
    "reference": "The other condition.",
    "amplitude": "Mean amplitude of the condition's trials, in unit. Over people, the mean of their means.",
    "reference_amplitude": "The same for the reference.",
    "unit": "Unit of the first sensor type.",
    "ratio": "The condition's amplitude over the reference's.",
    "ratio_low": "Lower end of the 95% confidence interval of ratio.",
    "ratio_high": "Upper end of the 95% confidence interval of ratio.",
    "p_value": "Of the test that the ratio is one, adjusted for the rows of this table (Holm).",
    "differs": "Whether p_value is below 0.05.",
    "over": "trials for one person (Welch's test), or people for a study (paired t-test).",
    "n": "The number of those.",
}
_MOST_LABELS_FOR_ALL_PAIRS, _MOST_SENTENCES, _MOST_DRAWN = 4, 3, 24
_NOTE = (
    "A ratio of 1 means equal amplitudes. The 95% intervals are not corrected for their number, and p is. "
    "Trials without a detected response count too. {}"
)
_HOW = {
    "trials": "The intervals are over this person's trials (Welch's test), and say nothing of other people.",
    "people": "The intervals are over people, each compared with themselves (paired t-test).",
}
_TOO_FEW = (
    "The conditions could not be compared. That takes three judged trials of each at one frequency, or in a "
    "study three people who each had both."
)


def comparison_rows(by_stimulus: Iterable[Sequence[Row]]) -> list[dict[str, Any]]:
    """A row for each pair of conditions in each stimulus's trials. Of many, each meets only the first."""
    groups = [[trial for trial in trials if trial["p_value"] is not None] for trials in by_stimulus]
    is_study = len({trial.get("subject") for trials in groups for trial in trials}) > 1
    # One order for all frequencies, so that the same condition is the reference at each.
    labels = list(dict.fromkeys(label_of(trial) for trials in groups for trial in trials))
    rows = [row for trials in groups if trials for row in _compared(trials, labels, is_study)]
    adjusted = holm_p_values([row["p_value"] for row in rows])
    return [
        row | {"p_value": p_value, "differs": (p_value or 0) < 1 - CONFIDENCE}
        for row, p_value in zip(rows, adjusted, strict=True)
    ]


def comparison_section(trials: Sequence[Row], rows: Sequence[Row] | None = None) -> Section:
    """Empty unless some frequency has several conditions. Without `rows`, the `trials` are one person's."""
    section = Section(TITLE)
    if rows is None:
        rows = comparison_rows(group_by_frequency(trials, lambda trial: trial["stim_hz"]).values())
    if not rows:
        section.blocks += [page.paragraph(_TOO_FEW)] * has_labels(trials)
        return section
    heading = ("Stimulus (Hz)", "Condition", "Against", "Amplitudes", "Ratio [95% interval]", "p")
    cells = (
        (
            f"{row['stim_hz']:.4g}" + f" (harmonic {row['harmonic']})" * (row["harmonic"] > 1),
            row["condition"],
            row["reference"],
            " and ".join(
                amount_text(row[name], row["unit"]) for name in ("amplitude", "reference_amplitude")
            ),
            _ratio_text(row),
            p_value_text(row["p_value"]),
        )
        for row in rows
    )
    section.blocks += [page.table(heading, cells), page.note(_NOTE.format(_HOW[rows[0]["over"]]))]
    section.add_figure(
        NAME,
        _figure(rows[:_MOST_DRAWN]),
        "The ratios with their intervals, cut off at 10. Filled where p < 0.05.",
    )
    section.tables.append(Table(NAME, COLUMNS, rows))
    section.findings, section.is_open = comparison_sentences(rows), True
    return section


def comparison_sentences(rows: Sequence[Row]) -> list[str]:
    if not (differing := [row for row in rows if row["differs"]]):
        return ["No difference in amplitude between the conditions was shown."] * bool(rows)
    sentences = [
        f'At {row["stim_hz"]:.4g} Hz the amplitude in "{row["condition"]}" was {_ratio_text(row)} times '
        f'that in "{row["reference"]}" (95% interval over {row["n"]} {row["over"]}).'
        for row in differing[:_MOST_SENTENCES]
    ]
    n_more = len(differing) - len(sentences)
    return sentences + [f"{n_more} more of the {len(rows)} comparisons showed a difference."] * bool(n_more)


def _compared(trials: Sequence[Row], labels: Sequence[str], is_study: bool) -> Iterator[dict[str, Any]]:
    # The harmonic is chosen without regard to the labels, so that the choice cannot make a difference.
    leading = Counter(
        t.get("harmonic") for t in trials if t["verdict"] == "entrained" and t.get("harmonic") in (1, 2, 3)
    )
    harmonic, unit = next((number for number, _ in leading.most_common()), 1), trials[0]["unit"]
    column = f"h{harmonic}_amplitude"
    by_label = group_by((t for t in trials if t.get(column) is not None and t["unit"] == unit), label_of)
    pairs = list(itertools.combinations((label for label in labels if label in by_label), 2))
    for first, second in pairs if len(by_label) <= _MOST_LABELS_FOR_ALL_PAIRS else pairs[: len(by_label) - 1]:
        a, b = ([trial[column] for trial in by_label[label]] for label in (first, second))
        if is_study:
            one, other = (_person_means(by_label[label], column) for label in (first, second))
            a, b = ([means[person] for person in one if person in other] for means in (one, other))
        if found := (ratio_over_people if is_study else ratio_over_trials)(a, b):
            ratio, p_value = found
            stim_hz = float(np.median([trial["stim_hz"] for trial in trials]))
            values = (stim_hz, harmonic, second, first, float(np.mean(b)), float(np.mean(a)), unit)
            tested = (
                ratio.value,
                ratio.low,
                ratio.high,
                p_value,
                None,
                "people" if is_study else "trials",
                ratio.n,
            )
            yield dict(zip(COLUMNS, (*values, *tested), strict=True))


def _person_means(trials: Sequence[Row], column: str) -> Mapping[str, float]:
    people = group_by(trials, lambda trial: trial["subject"])
    return {person: float(np.mean([trial[column] for trial in own])) for person, own in people.items()}


def _ratio_text(row: Row) -> str:
    return "{ratio:.2f} [{ratio_low:.2f}, {ratio_high:.2f}]".format(**row).replace("inf", "∞")


def _figure(rows: Sequence[Row]) -> Figure:
    figure = new_figure(8, 1.0 + 0.35 * len(rows))
    axes = figure.subplots()
    for height, row in enumerate(rows):
        low, ratio, high = np.clip([row[name] for name in ("ratio_low", "ratio", "ratio_high")], 0, 10)
        axes.plot((low, high), (height, height), color=RESPONSE)
        axes.plot(ratio, height, "o", color=RESPONSE, mfc=RESPONSE if row["differs"] else "white")
    axes.axvline(1, color=GREY, linewidth=0.8)
    names = [f"{row['stim_hz']:.4g} Hz: {row['condition'][:24]} / {row['reference'][:24]}" for row in rows]
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    label_axes(axes, "Ratio of the amplitudes", "")
    return figure

"""The responses at the sum and the difference of two tags' frequencies, from the rows of trials.tsv."""

from collections.abc import Sequence

import numpy as np

from realtime_cpd.detection.conditions import holm_p_values
from realtime_cpd.detection.p_values import fisher
from realtime_cpd.units import amount_text
from stream.sinks.trial_tables import INTERMODULATION
from tools.reports import page
from tools.reports.findings import label_of, p_value_text
from tools.reports.section import Row, Section, group_by

TITLE = "Intermodulation"
_NOTE = (
    "A response at the sum or the difference of two stimuli's frequencies shows that their signals meet, in "
    "the brain or already in the display. p combines the trials (Fisher), and allows for the number of rows "
    "(Holm). A term that lies on a harmonic of either stimulus, or on the mains, is not tested."
)


def intermodulation_section(trials: Sequence[Row]) -> Section:
    """Of one person. Empty unless exactly two stimuli were shown together."""
    # Both rows of a pair hold its terms. Those of the slower tag are taken.
    pairs = [trial for trial in trials if trial.get("sum_hz") and trial["stim_hz"] < trial["sum_hz"] / 2]
    groups = [
        (term, own, [trial for trial in own if trial[f"{term}_p_value"] is not None])
        for own in group_by(
            pairs, lambda trial: (trial["stim_hz"], trial["sum_hz"], label_of(trial))
        ).values()
        for term in INTERMODULATION
    ]
    p_values = [
        fisher([t[f"{term}_p_value"] for t in tested]) if tested else None for term, _, tested in groups
    ]
    cells = [
        (
            f"{own[0]['stim_hz']:.4g} and {own[0]['sum_hz'] - own[0]['stim_hz']:.4g}",
            label_of(own[0]),
            f"{term}, {own[0][f'{term}_hz']:.4g} Hz",
            p_value_text(p_value),
            f"{sum(trial[f'{term}_verdict'] == 'entrained' for trial in tested)} of {len(tested)}",
            _amplitude_text(tested, f"{term}_amplitude"),
        )
        for (term, own, tested), p_value in zip(groups, holm_p_values(p_values), strict=True)
    ]
    heading = ("Stimuli (Hz)", "Condition", "Term", "p", "Trials with a response", "Amplitude")
    return Section(TITLE, [page.table(heading, cells), page.note(_NOTE)] if cells else [])


def _amplitude_text(trials: Sequence[Row], column: str) -> str:
    if not trials:
        return "n/a"
    return amount_text(float(np.sqrt(np.mean([trial[column] ** 2 for trial in trials]))), trials[0]["unit"])

"""A study's results, gathered from its recordings' summaries."""

from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from realtime_cpd.signals import Modality
from stream.files.sidecars import entity_of
from tools.analysis.people import (
    Row,
    alpha_by_subject,
    by_place,
    prefers_fractions,
    subject_rows,
    with_joint_labels,
)
from tools.reports.comparison import comparison_rows

Summary = dict[str, Any]


@dataclass
class Study:
    """By recording: the summaries of those that are finished, and the errors of those that failed."""

    folder: Path
    error_rate: float
    summaries: dict[str, Summary] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    modality: Modality = "visual"

    @property
    def trials(self) -> list[Row]:
        return self._gathered("trials")

    @property
    def conditions(self) -> list[Row]:
        return self._gathered("conditions")

    @property
    def rhythms(self) -> list[Row]:
        """Of rhythms.tsv. A recording that an older release analysed has none."""
        return self._gathered("rhythms")

    @property
    def subjects(self) -> list[Row]:
        return subject_rows(self.conditions, alpha_by_subject(self.summaries.values()), self.error_rate)

    @property
    def comparisons(self) -> list[Row]:
        """Of comparisons.tsv: the amplitudes of sessions, tasks and conditions against each other."""
        alphas_hz, trials = alpha_by_subject(self.summaries.values()), with_joint_labels(self.trials)
        for row in trials:
            row["stim_fraction"] = (alpha_hz := alphas_hz[row["subject"]]) and row["stim_hz"] / alpha_hz
        return comparison_rows(by_place(trials, prefers_fractions(self.subjects)).values())

    @property
    def rows(self) -> list[Row]:
        """Of components.tsv. All runs of a person have one alpha frequency."""
        alphas_hz, rows = alpha_by_subject(self.summaries.values()), self._gathered("components")
        for row in rows:
            row["alpha_hz"] = alpha_hz = alphas_hz[row["subject"]]
            row["stim_fraction"] = alpha_hz and row["stim_hz"] and row["stim_hz"] / alpha_hz
            row["freq_fraction"] = alpha_hz and row["freq_hz"] / alpha_hz
        return rows

    def _gathered(self, table: str) -> list[Row]:
        rows = []
        for name, summary in sorted(self.summaries.items()):
            path = PureWindowsPath(summary["path"])  # It takes either slash, whichever system wrote the path.
            labels = {"session": entity_of(path, "ses"), "task": entity_of(path, "task")}
            rows += [
                {"subject": summary["subject"], "recording": name} | row | labels
                for row in summary.get(table, ())
            ]
        return rows

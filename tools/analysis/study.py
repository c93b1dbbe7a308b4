"""Runs a study from its recordings to its table and report."""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from realtime_cpd import __version__
from realtime_cpd.errors import InputError
from realtime_cpd.offline.options import AnalysisOptions
from stream.config.settings import Settings, with_changes
from stream.sinks.run_folder import make_run_folder
from stream.sinks.saving import cannot_write, write_whole
from stream.sinks.tables import format_value, write_table
from stream.sinks.trial_tables import CONDITIONS, TRIALS, write_trial_tables
from stream.text.printable import quoted_path
from tools.analysis.discovery import find_recordings, no_further_runs
from tools.analysis.job import Job
from tools.analysis.people import BIDS_COLUMNS, SUBJECT_COLUMNS
from tools.analysis.report import COMPONENT_HEADINGS, study_findings, study_report
from tools.analysis.results import Study
from tools.analysis.rows import COLUMNS
from tools.analysis.store import COMPARISONS, COMPONENTS, REPORT, RHYTHMS, SUBJECTS, SUMMARY, VERSION, Store
from tools.analysis.workers import Outcomes, default_n_jobs, run_locally, run_on_dask
from tools.reports import alpha_theta, comparison
from tools.reports.findings import count_text

MAX_ROWS = 30


def run_study(
    paths: Sequence[Path],
    out_dir: Path | None,
    settings: Settings,
    options: AnalysisOptions,
    console: Console,
    n_jobs: int | None = None,
    scheduler: str | None = None,
) -> Study:
    if n_jobs is not None and n_jobs < 1:
        raise InputError(f"--jobs cannot be {n_jobs}: give 1 or more")
    settings = _with_absolute_paths(settings)
    found = find_recordings(paths)
    left_out = no_further_runs(found)
    jobs = [Job(name, path, settings, options) for name, path in found.items() if name not in left_out]
    for name, reason in left_out.items():
        console.print(f"Left out {name}: {reason}. To analyse it, name it alone.")
    study = Study(
        out_dir or make_run_folder(None, settings, "analysis"),
        settings.engine.false_alarm_rate,
        modality=settings.engine.modality,
    )
    store = Store(study.folder)
    recipe = {
        **_recipe(settings, options),
        "software": __version__,
    }
    try:
        store.claim(recipe, found, _recipe(Settings(), AnalysisOptions()))
        study.summaries = {job.name: s for job in jobs if (s := store.summary(job.name, job.fingerprint()))}
        if study.summaries:
            console.print(f"{len(study.summaries)} of {len(jobs)} recordings are finished already.")
        todo = [job for job in jobs if job.name not in study.summaries]
        outcomes = (
            run_on_dask(todo, scheduler)
            if scheduler and todo
            else run_locally(todo, n_jobs or default_n_jobs())
        )
        _collect(outcomes, len(jobs), study, store, console)
        if not study.summaries:
            name, error = next(iter(study.errors.items()))
            raise InputError(error if len(jobs) == 1 else f"no recording could be analysed. {name}: {error}")
        _write(study, settings, options, store)
    except OSError as error:
        raise cannot_write(study.folder, error) from error
    except KeyboardInterrupt:
        console.print(f"Interrupted. To resume, run the same command with --out {quoted_path(study.folder)}")
        raise
    return study


def _recipe(settings: Settings, options: AnalysisOptions) -> dict[str, Any]:
    return {"options": asdict(options), "settings": settings.model_dump(mode="json", exclude={"output"})}


def _write(study: Study, settings: Settings, options: AnalysisOptions, store: Store) -> None:
    write_table(study.folder / COMPONENTS, COLUMNS, study.rows, VERSION)
    leading = {"subject": SUBJECT_COLUMNS["subject"], "recording": COLUMNS["recording"]}
    write_trial_tables(study.folder, study.trials, study.conditions, leading, BIDS_COLUMNS)
    write_table(study.folder / SUBJECTS, SUBJECT_COLUMNS, study.subjects, VERSION)
    write_table(study.folder / RHYTHMS, leading | alpha_theta.COLUMNS, study.rhythms, VERSION)
    write_table(study.folder / COMPARISONS, comparison.COLUMNS, study.comparisons, VERSION)
    report, figures = study_report(study, settings, options, store)
    for file, svg in figures.items():
        (study.folder / file).parent.mkdir(exist_ok=True)
        write_whole(study.folder / file, svg)
    write_whole(study.folder / REPORT, report)


def _with_absolute_paths(settings: Settings) -> Settings:
    """Workers may run in another folder. A montage that is no file is the name of one of MNE's."""
    events, montage = settings.stimulus.events, settings.channels.montage
    if montage and montage.exists():
        settings = with_changes(settings, "channels", montage=montage.absolute())
    return with_changes(settings, "stimulus", events=events and events.absolute())


def _collect(outcomes: Outcomes, total: int, study: Study, store: Store, console: Console) -> None:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with closing(outcomes), progress:
        task = progress.add_task("Analysing", total=total, completed=len(study.summaries))
        for outcome in outcomes:
            if outcome.error is None:
                store.save(outcome.name, outcome.files)
                study.summaries[outcome.name] = json.loads(outcome.files[SUMMARY])
            else:
                study.errors[outcome.name] = outcome.error
            progress.advance(task)
            if total > 1:
                state = "done" if outcome.error is None else f"FAILED: {outcome.error}"
                console.print(f"[{len(study.summaries) + len(study.errors)}/{total}] {outcome.name}: {state}")


def print_study(study: Study, console: Console) -> None:
    """The cautions and the finding, as the report opens with them."""
    warnings = [text for summary in study.summaries.values() for text in summary["warnings"]]
    if len(study.summaries) == 1:
        for text in warnings:
            console.print(f"Warning: {text}")
    elif warnings:
        console.print(f"The report lists {count_text(len(warnings), 'warning')}.")
    sentences, heading, cells = study_findings(study)
    console.print(*sentences, sep="\n")
    _print_table(heading, cells, console)
    if len(study.summaries) == 1:
        console.print("", *alpha_theta.rhythm_sentences(study.rhythms), sep="\n")
        components = [
            [format_value(row[name], 4 if "hz" in name else 2) for name in COMPONENT_HEADINGS]
            for row in study.rows
        ]
        _print_table(list(COMPONENT_HEADINGS.values()), components, console)
    if study.errors:
        console.print(f"Could not be analysed: {', '.join(sorted(study.errors))}")
    console.print(
        f"\nTables: {TRIALS}, {CONDITIONS}, {SUBJECTS}, {RHYTHMS} and {COMPONENTS} in {study.folder}"
    )
    console.print(f"Report: {study.folder / REPORT}")


def _print_table(heading: Sequence[str], rows: Sequence[Sequence[str]], console: Console) -> None:
    if 0 < len(rows) <= MAX_ROWS:
        widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (heading, *rows))
        console.print("", *lines, sep="\n")

"""Gathers the sections into one page, and writes their tables beside it."""

from collections.abc import Callable
from pathlib import Path

from realtime_cpd.errors import InputError
from stream.experiments.session.held_sources import sources_warning
from stream.experiments.session.record import read_session, stored_sources
from stream.experiments.speller.record import read_speller
from stream.sinks.run_folder import read_run
from tools.reports import page
from tools.reports.blinding import note_unblinding
from tools.reports.comparison import comparison_section
from tools.reports.feedback_methods import feedback_methods
from tools.reports.findings import finding_sentences, verdict_table
from tools.reports.intermodulation import intermodulation_section
from tools.reports.run.alpha import alpha_section
from tools.reports.run.alpha_theta import alpha_theta_section
from tools.reports.run.components import components_section
from tools.reports.run.contrast import contrast_section
from tools.reports.run.data import ReportData
from tools.reports.run.feedback import feedback_section
from tools.reports.run.operator_log import operator_section
from tools.reports.run.overview import cautions, settings_section
from tools.reports.run.quality import quality_section
from tools.reports.run.response import averages_section, response_section, rhythms_section
from tools.reports.run.sources import sources_section
from tools.reports.run.speller import write_speller_report
from tools.reports.run.states import states_section
from tools.reports.section import Section, folded_page, free_folder, save_report

PAGE = "report.html"
_SECTIONS: tuple[Callable[[ReportData], Section | None], ...] = (
    sources_section,
    response_section,
    lambda data: comparison_section(data.run.trials or ()),
    lambda data: intermodulation_section(data.run.trials or ()),
    contrast_section,
    alpha_theta_section,
    rhythms_section,
    alpha_section,
    averages_section,
    states_section,
    components_section,
    quality_section,
    operator_section,
    settings_section,
)


def write_report(folder: Path, out_dir: Path | None = None, unblind: bool = False) -> tuple[Path, list[str]]:
    """The page's path, and its cautions and findings. Without `out_dir` it gets a new folder in `folder`."""
    path = (out_dir or free_folder(folder, "report")) / PAGE
    if speller := read_speller(folder):
        return path, write_speller_report(folder, speller, path)
    session = read_session(folder)
    data = ReportData(read_run(folder), session, unblind)
    try:
        training = feedback_section(data)
        sections = [section for make in _SECTIONS if (section := make(data))]
        if session and training:
            sections[-1].blocks[:0] = feedback_methods(data.run, session)
    except (KeyError, TypeError) as error:
        raise InputError(f"the files in {folder} lack a field ({error}): restore them from a copy") from None
    warnings, lead = (
        cautions(data),
        finding_sentences(data.conditions, data.run.trials or [], data.run.settings.engine.modality),
    )
    if session and session.is_blind:
        warnings += note_unblinding(folder, [session.participant], unblind, path)
    if session and (changed := session.summary.get("cap_warning")):
        warnings.append(changed)
    if session and training:
        sources, note = stored_sources(session.summary), session.summary.get("sources_note")
        warnings += filter(None, [sources_warning(session.feedback, sources, note)])
    further = [finding for section in sections for finding in section.findings]
    if training:
        lead, sections = [*training.findings, *lead], [training, *sections]
    elif session and "feedback" in session.summary["protocol"] and not lead:
        lead = ["The session ended before its feedback began."]
    elif not (lead or data.hops.has_stimulus):
        lead = ["No stimulus was known in this run, so no response was looked for."]
    top = [
        *map(page.warning, warnings),
        page.lead(lead),
        *verdict_table(data.conditions),
        page.bullets(further),
    ]
    of_whom = f", participant {session.participant}" if session and session.participant else ""
    save_report(path, folded_page(f"Report on {folder.resolve().name}{of_whom}", top, sections), sections)
    return path, [*(f"Caution: {text}" for text in warnings), *lead, *further]

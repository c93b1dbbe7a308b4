"""A study's report: the finding, then the group, each person's recordings, and the method."""

from collections.abc import Iterator, Sequence

import numpy as np

from realtime_cpd import __version__
from realtime_cpd.offline.options import AnalysisOptions
from realtime_cpd.offline.pipeline import uses_driven_model
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import STIMULUS_WORDS, Modality
from realtime_cpd.units import amount_text, readable_unit
from realtime_cpd.viz.figures import SENSOR_NAMES
from realtime_cpd.viz.responses import intervals_figure
from stream.config.settings import Settings, with_reference
from stream.sinks.trial_tables import read_estimate
from tools.analysis.group_figure import components_figure, people_figure, stimulus_label
from tools.analysis.people import (
    Row,
    by_place,
    by_place_and_label,
    group_effects,
    person_values,
    prefers_fractions,
    with_joint_labels,
)
from tools.analysis.results import Study, Summary
from tools.analysis.store import FACTORS, RECORDINGS, Store, analysed_bands_hz
from tools.reports import alpha_theta, findings, page
from tools.reports.comparison import comparison_section, comparison_sentences
from tools.reports.intermodulation import intermodulation_section
from tools.reports.methods import methods_blocks, wavelets_text
from tools.reports.section import Section, folded_page, group_by

COMPONENT_HEADINGS = {
    "stim_hz": "Stimulus (Hz)",
    "sensor_type": "Sensors",
    "label": "Component",
    "freq_hz": "Frequency (Hz)",
    "weight": "Weight",
    "peak_channel": "Largest at",
}
_PARTS = {
    "response": "The response",
    "rhythms": findings.RHYTHMS_TITLE,
    "components": "The paper's components",
}
_COMPONENTS_NOTE = (
    "Each average is taken apart into a few sources, each with a map, a spectrum and a time course. A "
    "source that is locked to the stimulus is called fundamental or harmonic. Its weight is its share of "
    "the data. Grey marks the train."
)


def study_findings(study: Study) -> tuple[list[str], Sequence[str], list[Sequence[str]]]:
    """A few sentences, and the heading and the rows of one table."""
    rows, compared = with_joint_labels(study.subjects), comparison_sentences(study.comparisons)
    if not rows:
        return (
            ["No stimulus was known, so no response was looked for."],
            (),
            [],
        )
    if len(people := group_by(rows, lambda row: row["subject"])) == 1:
        n_pooled = max(row["n_recordings"] for row in rows)
        pooled = [f"This pools up to {n_pooled} recordings of {rows[0]['subject']}."] * (n_pooled > 1)
        sentences = findings.finding_sentences(rows, study.trials, study.modality)
        return [*sentences, *compared, *pooled], *findings.verdict_cells(rows)
    without = [name for name, own in people.items() if all(row["verdict"] != "entrained" for row in own)]
    n_entrained, n_decided = findings.trial_counts(rows)
    sentences = [
        f"{len(people) - len(without)} of {len(people)} people followed the "
        f"{STIMULUS_WORDS[study.modality]} at some frequency.",
        f"Over all, {n_entrained} of {n_decided} single trials were entrained.",
    ]
    if 0 < len(without) < len(people):
        sentences.append(f"No response was detected in {', '.join(without)}.")
    if n_undecided := sum(row["n_undecided"] for row in rows):
        sentences.append(f"{findings.count_text(n_undecided, 'further trial')} could not be judged.")
    sentences += [*dict.fromkeys(f"Caution: {row['caution']}" for row in rows if row["caution"]), *compared]
    in_fractions, n_labels = prefers_fractions(rows), int(findings.has_labels(rows))
    heading = (
        "Stimulus (x alpha)" if in_fractions else "Stimulus (Hz)",
        *["Condition"] * n_labels,
        "People entrained",
        "Trials entrained",
        "SNR (dB), median [range]",
        "Amplitude, median [range]",
    )
    return (
        sentences,
        heading,
        [
            (f"{place:.4g}", *[label or "n/a"] * n_labels, *_group_cells(own))
            for (place, label), own in by_place_and_label(rows, in_fractions).items()
        ],
    )


def study_report(
    study: Study, settings: Settings, options: AnalysisOptions, store: Store
) -> tuple[str, dict[str, bytes]]:
    """The page, and its own figures as SVG files by name."""
    sentences, heading, cells = study_findings(study)
    summaries = [study.summaries[name] for name in sorted(study.summaries)]
    blocks = [
        page.warning(f"{name} could not be analysed: {error}") for name, error in sorted(study.errors.items())
    ]
    if len(summaries) == 1:
        blocks += [page.lead(sentences), *findings.verdict_table(study.conditions)]
        blocks += [
            *map(page.warning, summaries[0]["warnings"]),
            page.paragraph(" ".join(alpha_theta.rhythm_sentences(study.rhythms))),
        ]
        sections = _recording_sections(summaries[0], store)
    else:
        blocks += [page.lead(sentences), *[page.table(heading, cells)] * bool(cells)]
        sections = [*_group_sections(with_joint_labels(study.subjects)), Section("Each recording")]
        sections.insert(min(1, len(sections) - 1), _alpha_theta_section(study))
        sections[-1].blocks += [
            page.details(_title(own), _folded_recording(own, store, study.modality)) for own in summaries
        ]
    sections.insert(1, comparison_section(with_joint_labels(study.trials), study.comparisons))
    sections.append(_components_section(study.rows))
    engine, reference = settings.engine, with_reference(settings, options.reference).channels.reference
    bands_hz = [band for name in study.summaries for band in analysed_bands_hz(store.read(name, FACTORS))]
    model = _model_text(engine, options, len(summaries) > 1, bands_hz, reference)
    if study.rhythms:
        model += f" {alpha_theta.METHOD} One window a second was used."
    sections.append(
        Section("Methods", list(methods_blocks(__version__, engine, bool(study.trials), model, reference)))
    )
    next(section for section in sections if section.blocks).is_open = True
    title = (
        f"Analysis of {summaries[0]['recording'] if len(summaries) == 1 else f'{len(summaries)} recordings'}"
    )
    figures = {file: svg for section in sections for file, svg in section.figures.items()}
    return folded_page(title, blocks, sections), figures


def _group_cells(rows: Sequence[Row]) -> Sequence[str]:
    judged = group_by(
        (row for row in rows if row["verdict"] != "undecided"), lambda row: row["subject"]
    ).values()
    snrs_db, amplitudes = (list(person_values(rows, name).values()) for name in ("snr_db", "amplitude"))
    snr = "{:z.1f} [{:z.1f}, {:z.1f}]".format(*np.percentile(snrs_db, (50, 0, 100))) if snrs_db else "n/a"
    amplitude = "n/a"
    if amplitudes and len({row["unit"] for row in rows}) == 1:
        median, unit = float(np.median(amplitudes)), rows[0]["unit"]
        factor, readable = readable_unit(median, unit)
        factor = 1 if readable.startswith("1e") else factor
        amplitude = (
            f"{amount_text(median, unit)} [{factor * min(amplitudes):.2g}, {factor * max(amplitudes):.2g}]"
        )
    return (
        f"{sum(any(row['verdict'] == 'entrained' for row in own) for own in judged)} of {len(judged)}",
        "{} of {}".format(*findings.trial_counts(rows)),
        snr,
        amplitude,
    )


def _group_sections(rows: Sequence[Row]) -> Iterator[Section]:
    if not rows:
        return
    people, in_fractions = group_by(rows, lambda row: row["subject"]), prefers_fractions(rows)
    response, rhythms = Section(_PARTS["response"]), Section(findings.RHYTHMS_TITLE)
    if in_fractions and (left_out := [name for name, own in people.items() if not own[0]["alpha_hz"]]):
        response.blocks.append(
            page.warning(
                f"No alpha peak was found in {', '.join(left_out)}, so the group's tables and figures leave "
                "them out. An alpha_hz column in participants.tsv, or --alpha-freq, supplies the frequency."
            )
        )
    caption = "Each person's runs pooled. Open circles: no response was detected."
    caption += (
        " Thin lines join one person's condition; the thick line and band are the median and quartiles."
        * (len(people) > 1)
    )
    response.add_figure("tuning", people_figure(rows, in_fractions), caption)
    if len(people) == 1:
        rhythms.blocks += findings.effects_table(rows)
    else:
        heading, cells = findings.verdict_cells(rows)
        named = [(row["subject"], row["alpha_hz"], *own) for row, own in zip(rows, cells, strict=True)]
        response.blocks.append(
            page.details("Each person", [page.table(("Person", "Alpha (Hz)", *heading), named)])
        )
        means: list[Row] = [
            {"stim_hz": place, "condition": label} | group_effects(own)
            for (place, label), own in by_place_and_label(rows, in_fractions).items()
        ]
        rhythms.blocks += findings.effects_table(means, "people", stimulus_label(in_fractions))
        points = {
            label: [(row["stim_hz"], read_estimate(row, name)) for row in means]
            for name, label in findings.EFFECT_NAMES.items()
        }
        figure = intervals_figure(points, stimulus_label(in_fractions), 1 if in_fractions else None)
        rhythms.add_figure(
            "own_rhythms", figure if len(means) > 1 else None, "The table's measures against the stimulus."
        )
    yield from (response, rhythms)


def _alpha_theta_section(study: Study) -> Section:
    section = Section(alpha_theta.TITLE)
    if study.rhythms:
        section.blocks += alpha_theta.rhythms_table(study.rhythms, names_recordings=True)
    if older := [name for name, summary in sorted(study.summaries.items()) if "rhythms" not in summary]:
        text = f"An older release, which did not track alpha and theta, analysed {', '.join(older)}."
        section.blocks.append(page.paragraph(f"{text} To get them, analyse again with another --out."))
    return section


def _components_section(rows: Sequence[Row]) -> Section:
    section, rows = Section("Components against the stimulus"), [row for row in rows if row["stim_hz"]]
    if len(by_place(rows, False)) < 2:
        return section
    in_fractions = prefers_fractions(rows)
    for kind, name in SENSOR_NAMES.items():
        if own := [
            row for row in rows if row["sensor_type"] == kind and (row["alpha_hz"] or not in_fractions)
        ]:
            caption = (
                f"{name}, after figures 14 and 15 of Naskovska et al. (2020). Dashed: the stimulus frequency "
                "and its double. Recruited means within 5% of either, which alpha can be by chance; locked "
                "means that it follows the stimulus. Below the first panel a dot is a person, and lines "
                "join medians. The relative response is the average's amplitude at the stimulus frequency, "
                "as a share of that person's largest."
            )
            section.add_figure(f"components_{kind}", components_figure(own, in_fractions), caption)
    return section


def _title(summary: Summary) -> str:
    parts = [f"alpha {summary['alpha_hz']:.2f} Hz" if summary["alpha_hz"] else "no alpha peak"]
    if rows := summary["conditions"]:
        n_entrained = sum(row["verdict"] == "entrained" for row in rows)
        tested = findings.count_text(len(rows), "frequency", "frequencies")
        parts.insert(0, f"entrained at {n_entrained} of {tested}")
    if summary["warnings"]:
        parts.append(findings.count_text(len(summary["warnings"]), "warning"))
    return f"{summary['recording']}: {', '.join(parts)}"


def _folded_recording(summary: Summary, store: Store, modality: Modality) -> Iterator[page.Markup]:
    yield from map(page.warning, summary["warnings"])
    yield page.paragraph(
        " ".join(findings.finding_sentences(summary["conditions"], summary["trials"], modality))
    )
    yield from findings.verdict_table(summary["conditions"])
    for section in _recording_sections(summary, store):
        if section.title == _PARTS["components"]:
            yield page.details(section.title, section.blocks)
        elif section.blocks:
            yield from (page.heading(section.title, 3), *section.blocks)


def _recording_sections(summary: Summary, store: Store) -> list[Section]:
    def figures(part: str) -> Iterator[page.Markup]:
        for figure in (figure for figure in summary["figures"] if figure["part"] == part):
            caption = f"{figure['caption']} ({RECORDINGS}/{summary['recording']}/{figure['svg']})"
            yield page.image(store.read(summary["recording"], figure["file"]), caption, figure["dpi"])

    response, effects, components = (Section(title) for title in _PARTS.values())
    own = Section(alpha_theta.TITLE)
    if summary["trials"]:
        every_trial = page.details("Every trial", [findings.trials_table(summary["trials"])])
        response.blocks += [*figures("response"), every_trial]
        effects.blocks += [*findings.effects_table(summary["conditions"]), *figures("rhythms")]
    if summary.get("rhythms"):
        own.blocks += [*alpha_theta.rhythms_table(summary["rhythms"]), *figures("alpha_theta")]
    rows = summary["components"]
    headings = COMPONENT_HEADINGS | {name: name for row in rows for name in row if name.startswith("dipole")}
    table = page.table(list(headings.values()), [[_cell(row, name) for name in headings] for row in rows])
    components.blocks += [page.note(_COMPONENTS_NOTE), *figures("components"), table]
    if ranks := summary["ranks"]:
        table = page.table(list(ranks[0]), [list(row.values()) for row in ranks])
        components.blocks += [page.heading("Choice of rank", 3), table]
    return [response, intermodulation_section(summary["trials"]), own, effects, components]


def _cell(row: Row, name: str) -> object:
    return round(row[name], 2) if name == "weight" else row.get(name)


def _model_text(
    engine: EngineSettings,
    options: AnalysisOptions,
    is_study: bool,
    bands_hz: list[tuple[float, float]],
    reference: str,
) -> str:
    model = f"rank {options.rank}"
    if options.method == "btd":
        model = f"{options.rank} terms of size {options.block_size}, of rank one in {options.rank_one_mode}"
    shared = " and ".join(options.modes[mode] for mode in options.shared_modes)
    reference = {"auto": "average from 16 channels, otherwise and for bipolar ones as recorded"}.get(
        reference, reference
    )
    transform = (
        wavelets_text(engine, bands_hz)
        if options.transform == "morlet"
        else f"the {options.transform} transform"
    )
    text = "The runs of one person were pooled by Fisher's method. " * is_study
    text += "The trains of each frequency were averaged" if options.average else "Each train was taken alone"
    text += f" (EEG reference: {reference}){', whitened' * engine.condition} and transformed by {transform}. "
    if uses_driven_model(engine, options):
        text += (
            "Where the trains' phases differed, they were first aligned by the response's phase. "
            * options.average
        )
        text += (
            "Each detected harmonic was fitted as a sinusoid with a map and a slow envelope. The rest was "
        )
    else:
        text += "The tensors were "
    model = f"{options.method}, {model}, sensor types sharing {shared}"
    return f"{text}decomposed by coupled CP ({model}; Naskovska et al., 2020)."

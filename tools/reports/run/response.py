"""The response at each stimulation frequency, its averages, and the resonance."""

import numpy as np
from matplotlib.figure import Figure

from realtime_cpd.bands import group_by_frequency, matching_frequency
from realtime_cpd.results import TrainAverage
from realtime_cpd.session.resonance import Resonance, fit_resonance
from realtime_cpd.units import readable_unit
from realtime_cpd.viz.colours import ALPHA, RESPONSE
from realtime_cpd.viz.figures import GREY, label_axes, new_figure
from tools.reports import findings, page
from tools.reports.run.data import ReportData
from tools.reports.run.hops import FREQUENCY_NAMES
from tools.reports.section import Row, Section, Table, percent

_COLUMNS = {
    "stim_hz": "Stimulus (Hz)",
    "alpha_fraction": "Fraction of alpha",
    "stimulated_s": "Time on (s)",
    "entrained_percent": "Entrained (% of windows)",
    "measured_hz": "Measured frequency (Hz)",
    "n_trains": "Trains averaged",
    "sensor_type": "Sensors",
    "amplitude": "Response of the average",
    "unit": "Unit",
}
_TRAIN_COLUMNS = {
    "onset": "Onset (s)",
    "stim_hz": "Stimulus (Hz)",
    "sensor_type": "Sensors",
    "amplitude": "Response of this train alone",
    "unit": "Unit",
}
_RESONANCE_COLUMNS = {
    "resonance_hz": "Peak of the fitted resonance (Hz)",
    "low_hz": "Lower end of its 90% credible interval (Hz)",
    "high_hz": "Upper end of its 90% credible interval (Hz)",
    "alpha_fraction": "The peak as a fraction of alpha",
    "doubt": "Why there is no peak, or why it should not be relied on",
}
_CAPTION = (
    "Each train alone, and the average at each frequency, as RMS over channels. Near alpha, single trains "
    "include some of the brain's own rhythm, which the fit filters out. Averages far below their trains "
    "mean that the flashes were not in step with the onset markers; the fit does not depend on that."
)


def response_section(data: ReportData) -> Section:
    run, section = data.run, Section("The response")
    if run.trials:
        for figure in findings.response_figures(run.frequencies, run.signals, data.alpha_hz):
            section.add_figure(*figure)
        section.blocks.append(page.details("Every trial", [findings.trials_table(run.trials)]))
    return section


def rhythms_section(data: ReportData) -> Section:
    section = Section(findings.RHYTHMS_TITLE)
    if data.run.trials:
        section.blocks += findings.effects_table(data.conditions)
        section.add_figure(*findings.effects_figure(data.run.frequencies, data.alpha_hz))
    return section


def averages_section(data: ReportData) -> Section | None:
    section = Section("Averages and resonance")
    if not (rows := _frequency_rows(data)):
        return None
    if trains := data.session.comparable_trains(data.run.trains) if data.session else data.run.trains:
        resonance, train_rows = fit_resonance(trains), _train_rows(data, trains)
        _add_resonance(section, resonance, data.alpha_hz)
        if resonance.freq_hz or not data.run.trials:
            section.add_figure("resonance", _figure(data, rows, train_rows, resonance), _CAPTION)
        section.tables.append(Table("train_responses", _TRAIN_COLUMNS, train_rows))
    section.add_table(Table("response", _COLUMNS, rows), "The average at each frequency")
    return section


def _frequency_rows(data: ReportData) -> list[Row]:
    tags = ((episode, *tag) for episode in data.hops.episodes for tag in episode.tags)
    windows = group_by_frequency(tags, lambda tag: tag[1])
    responses_hz = data.hops.freqs_hz[:, FREQUENCY_NAMES.index("response")]
    newest = {matching_frequency(train.stim_hz, windows): train for train in data.run.trains}
    hop_s, alpha_hz, units = data.hop_s, data.alpha_hz, data.units
    rows: list[Row] = []
    for stim_hz in sorted(windows.keys() | newest.keys()):
        during = windows.get(stim_hz, [])
        n_hops = sum(episode.n_hops for episode, _, _ in during)
        entrained = [(episode, hz) for episode, hz, is_entrained in during if is_entrained]
        measured_hz = [responses_hz[episode.hops] for episode, hz in entrained if hz == episode.stim_hz]
        common = {
            "stim_hz": stim_hz,
            "alpha_fraction": round(stim_hz / alpha_hz, 2) if alpha_hz else None,
            "stimulated_s": round(n_hops * hop_s, 2),
            "entrained_percent": percent(sum(episode.n_hops for episode, _ in entrained), n_hops),
            "measured_hz": float(np.median(np.concatenate(measured_hz))) if measured_hz else None,
        }
        average = newest.get(stim_hz)
        if average is None:
            rows.append({**common, "n_trains": 0})
            continue
        for kind, amplitude in average.amplitude.items():
            facts = {"n_trains": average.n_trains, "sensor_type": kind, "unit": units[kind]}
            rows.append({**common, **facts, "amplitude": amplitude})
    return rows


def _train_rows(data: ReportData, trains: list[TrainAverage]) -> list[Row]:
    units = data.units
    return [
        {
            "onset": t.onset_s,
            "stim_hz": t.stim_hz,
            "sensor_type": kind,
            "amplitude": value,
            "unit": units[kind],
        }
        for t in trains
        for kind, value in t.train_amplitude.items()
    ]


def _add_resonance(section: Section, resonance: Resonance, alpha_hz: float | None) -> None:
    peak_hz = resonance.freq_hz
    low_hz, high_hz = resonance.interval_hz or (None, None)
    fraction = peak_hz / alpha_hz if peak_hz and alpha_hz else None
    if peak_hz is None:
        finding = f"No resonance is given: {resonance.warning}."
    else:
        place = f"{peak_hz:.2f} Hz" + (f", {fraction:.2f} of alpha" if fraction else "")
        place += f" (90% interval {low_hz:.2f} to {high_hz:.2f} Hz, if the curve has a single peak)"
        finding = f"The fitted resonance peaks at {place}."
        if resonance.warning:
            finding = f"No clear resonance: {resonance.warning}. The best guess is {place}."
    values = (peak_hz, low_hz, high_hz, fraction, resonance.warning)
    section.tables.append(
        Table("resonance", _RESONANCE_COLUMNS, [dict(zip(_RESONANCE_COLUMNS, values, strict=True))])
    )
    section.findings += [finding] * (peak_hz is not None)
    section.blocks.append(page.paragraph(finding))


def _figure(data: ReportData, rows: list[Row], train_rows: list[Row], resonance: Resonance) -> Figure:
    figure = new_figure(8 if len(data.units) == 1 else 11.5, 3.8)
    all_axes = figure.subplots(1, len(data.units), squeeze=False)[0]
    for axes, (kind, unit) in zip(all_axes, data.units.items(), strict=True):
        sizes = [row["amplitude"] or 0 for row in train_rows if row["sensor_type"] == kind]
        factor, readable = readable_unit(max(sizes, default=0), unit)
        for source, style in (
            (train_rows, {"marker": ".", "color": GREY, "alpha": 0.6, "label": "single trains"}),
            (rows, {"marker": "o", "color": RESPONSE, "label": "average"}),
        ):
            ours = [row for row in source if row.get("sensor_type") == kind]
            axes.plot(
                [r["stim_hz"] for r in ours],
                factor * np.array([r["amplitude"] for r in ours], float),
                linestyle="",
                **style,
            )
        if axes is all_axes[0] and resonance.curve.size:
            axes.plot(resonance.curve_hz, factor * resonance.curve, color="black", label="fitted resonance")
        if data.alpha_hz:
            axes.axvline(data.alpha_hz, color=ALPHA, linestyle="--", linewidth=1, label="alpha")
        axes.set_ylim(bottom=0)
        label_axes(axes, "Stimulus (Hz)", f"{kind.upper()} response ({readable})")
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure

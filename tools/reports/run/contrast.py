"""The response's amplitude over stimulation frequency and contrast."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from realtime_cpd.viz.figures import GREY, label_axes, new_figure
from tools.reports import page
from tools.reports.run.data import ReportData
from tools.reports.section import Row, Section, Table, group_by

_COLUMNS = {
    "stim_hz": "Stimulus (Hz)",
    "contrast": "Contrast",
    "n_trials": "Trials judged",
    "n_entrained": "Entrained",
    "amplitude": "Amplitude at the stimulus frequency",
    "amplitude_error": "Its standard error",
    "unit": "Unit",
}
_CAPTION = (
    "The mean amplitude at the stimulus frequency, with its standard error. Open marks and crosses: "
    "no trial was entrained there, and near alpha the amplitude may be the brain's own rhythm."
)
_POOLED = "The resonance is that of the highest contrast."


def contrast_section(data: ReportData) -> Section | None:
    """Only for a session that presented several contrasts. Trains that were cut short are left out."""
    session = data.session
    if session is None or len({train.get("contrast") for train in session.named("train")}) < 2:
        return None
    trials = [
        {**trial, "contrast": train["contrast"]}
        for trial in data.run.trials or ()
        if trial.get("h1_amplitude") is not None
        and (train := session.train_at(trial["onset"]))
        and train["complete"]
    ]
    cells = group_by(trials, lambda trial: (trial["stim_hz"], trial["contrast"]))
    if not (rows := [_row(cells[key]) for key in sorted(cells)]):
        return None
    counts = ", ".join(
        f"{sum(row['n_entrained'] for row in own)} of {sum(row['n_trials'] for row in own)} at {contrast:g}"
        for contrast, own in sorted(group_by(rows, lambda row: row["contrast"]).items())
    )
    finding = f"Entrained trials by contrast: {counts}."
    section = Section("Frequency and contrast", [page.paragraph(f"{finding} {_POOLED}")], findings=[finding])
    section.add_figure("contrast", _figure(rows, data.alpha_hz), _CAPTION)
    section.add_table(Table("contrast", _COLUMNS, rows))
    return section


def _row(trials: Sequence[Row]) -> Row:
    amplitudes = np.array([trial["h1_amplitude"] for trial in trials])
    return {name: trials[0][name] for name in ("stim_hz", "contrast", "unit")} | {
        "n_trials": len(trials),
        "n_entrained": sum(trial["verdict"] == "entrained" for trial in trials),
        "amplitude": float(amplitudes.mean()),
        "amplitude_error": float(amplitudes.std(ddof=1) / np.sqrt(len(trials))) if len(trials) > 1 else None,
    }


def _figure(rows: Sequence[Row], alpha_hz: float | None) -> Figure:
    figure = new_figure(11, 3.8)
    curves, grid = figure.subplots(1, 2)
    by_contrast = dict(sorted(group_by(rows, lambda row: row["contrast"]).items()))
    freqs_hz, unit = sorted({row["stim_hz"] for row in rows}), rows[0]["unit"] or "a.u."
    image = np.full((len(by_contrast), len(freqs_hz)), np.nan)
    for index, (contrast, own) in enumerate(by_contrast.items()):
        colour = colormaps["Blues"](0.4 + 0.6 * (index + 1) / len(by_contrast))
        x, y, errors, found = np.array(
            [(r["stim_hz"], r["amplitude"], r["amplitude_error"] or 0, r["n_entrained"]) for r in own]
        ).T
        curves.errorbar(x, y, errors, fmt="o-", color=colour, label=f"contrast {contrast:g}")
        curves.plot(x[found == 0], y[found == 0], "o", color=colour, markerfacecolor="white", zorder=3)
        columns = np.array([freqs_hz.index(freq_hz) for freq_hz in x])
        image[index, columns] = y
        grid.plot(columns[found == 0], [index] * int((found == 0).sum()), "x", color="white")
    if alpha_hz:
        curves.axvline(alpha_hz, color=GREY, linestyle="--", linewidth=1, label="alpha")
    curves.set_ylim(bottom=0)
    curves.legend(frameon=False)
    label_axes(curves, "Stimulus (Hz)", f"Amplitude ({unit})")
    figure.colorbar(grid.imshow(image, "viridis", vmin=0, origin="lower", aspect="auto"), ax=grid)
    ticks = range(0, len(freqs_hz), 1 + len(freqs_hz) // 14)
    grid.set_xticks(ticks, [f"{freqs_hz[tick]:.3g}" for tick in ticks])
    grid.set_yticks(range(len(by_contrast)), [f"{contrast:g}" for contrast in by_contrast])
    label_axes(grid, "Stimulus (Hz)", "Contrast")
    return figure

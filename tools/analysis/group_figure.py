"""A study's figures over people: the response, and the components after the paper's figures 14 and 15."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from realtime_cpd.units import readable_unit
from realtime_cpd.viz.colours import RESPONSE
from realtime_cpd.viz.figures import GREY, label_axes, new_figure, panel_grid
from tools.analysis.people import Row, by_place, person_values
from tools.reports.section import group_by

MIN_VIOLIN = 5
TOPS = {"reliability": 105, "response": 1.05, "residual": 1.05}


def stimulus_label(in_fractions: bool) -> str:
    return "Stimulation frequency " + ("(fraction of alpha)" if in_fractions else "(Hz)")


def people_figure(rows: Sequence[Row], in_fractions: bool) -> Figure | None:
    """Amplitude and SNR against the stimulus, from a row for each person and frequency."""
    x = "stim_fraction" if in_fractions else "stim_hz"
    if not (rows := [row for row in rows if row[x] and row["amplitude"] is not None]):
        return None
    factor, unit = readable_unit(max(row["amplitude"] for row in rows), rows[0]["unit"])
    measures = [("amplitude", factor, f"Amplitude ({unit})")] * (len({row["unit"] for row in rows}) == 1)
    measures.append(("snr_db", 1, "SNR (dB)"))
    figure, panels = panel_grid(len(measures), 2, 5.2, 3.4)
    people = {row["subject"] for row in rows}
    curves = group_by(rows, lambda row: (row["subject"], row["condition"])).values()
    colour = RESPONSE if len(people) == 1 else "#999999"
    for axes, (column, scale, label) in zip(panels, measures, strict=True):
        for own in curves:
            points = np.array([(row[x], scale * row[column]) for row in own])
            axes.plot(*points.T, "o-", color=colour, mfc="white", linewidth=0.8, markersize=5)
            axes.plot(
                *points[[row["verdict"] == "entrained" for row in own]].T, "o", color=colour, markersize=5
            )
        if len(people) > 1:
            groups = by_stimulus(rows, column, in_fractions)
            low, median, high = scale * np.transpose(
                [np.percentile(own, (25, 50, 75)) for own in groups.values()]
            )
            axes.fill_between(list(groups), low, high, color=RESPONSE, alpha=0.2, linewidth=0)
            axes.plot(list(groups), median, "s-", color=RESPONSE, linewidth=2.5, zorder=3)
        axes.set_ylim(bottom=0 if column == "amplitude" else None)
        label_axes(axes, stimulus_label(in_fractions), label)
    return figure


def components_figure(rows: Sequence[Row], in_fractions: bool) -> Figure:
    """`rows` are one sensor type's, with a stimulus, and with an alpha frequency if `in_fractions`."""
    averages = [row for row in rows if row["component"] == 1]
    recruited = [row for row in rows if row["recruited"]]
    others = [row for row in rows if not row["recruited"]]
    panels = [
        ("Relative\nresponse", relative_responses(averages), "response", RESPONSE),
        ("Weight,\nrecruited", recruited, "weight", RESPONSE),
        ("Weight,\nnot recruited", others, "weight", GREY),
        ("REL (%)", averages, "reliability", GREY),
        ("Residual", averages, "residual", GREY),
    ]
    panels = [
        panel for panel in panels if panel[2] != "reliability" or by_stimulus(averages, "reliability", False)
    ]
    figure = new_figure(9, 4 + 1.5 * len(panels))
    top, *lower = figure.subplots(1 + len(panels), sharex=True, height_ratios=[3] + [1.2] * len(panels))
    _draw_frequencies(top, rows, in_fractions)
    places = sorted(by_stimulus(averages, "residual", in_fractions))
    width = 0.8 * (np.diff(places).min() if len(places) > 1 else 0.05 * places[0])
    for axes, (title, own, column, colour) in zip(lower, panels, strict=True):
        _draw_distributions(axes, by_stimulus(own, column, in_fractions), width, colour)
        axes.set_ylabel(title)
        axes.set_ylim(0, TOPS.get(column, 1.1 * max(row["weight"] for row in rows)))
    lower[-1].set_xlabel(stimulus_label(in_fractions))
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def relative_responses(averages: Sequence[Row]) -> list[Row]:
    """Each response as a share of its person's largest, since people and units differ in scale."""
    largest: dict[str, float] = defaultdict(float)
    for row in averages:
        largest[row["subject"]] = max(largest[row["subject"]], row["response"] or 0)
    return [
        row | {"response": row["response"] and row["response"] / largest[row["subject"]]} for row in averages
    ]


def by_stimulus(rows: Iterable[Row], column: str, in_fractions: bool) -> dict[float, list[float]]:
    """At each stimulus, one value for each person."""
    values = {
        place: list(person_values(own, column).values())
        for place, own in by_place(rows, in_fractions).items()
    }
    return {place: own for place, own in values.items() if own}


def _draw_frequencies(axes: Axes, rows: Sequence[Row], in_fractions: bool) -> None:
    x, y = ("stim_fraction", "freq_fraction") if in_fractions else ("stim_hz", "freq_hz")
    locked = ("fundamental", "harmonic")
    for name, marker, colour, own in (
        ("not recruited", "o", "black", [row for row in rows if not row["recruited"]]),
        (
            "recruited, not locked",
            "+",
            GREY,
            [r for r in rows if r["recruited"] and r["label"] not in locked],
        ),
        ("recruited and locked", "x", RESPONSE, [row for row in rows if row["label"] in locked]),
    ):
        axes.plot(
            [r[x] for r in own], [r[y] for r in own], marker, color=colour, fillstyle="none", label=name
        )
    ends = np.array([0.93 * min(row[x] for row in rows), 1.04 * max(row[x] for row in rows)])
    axes.plot(ends, np.outer(ends, [1, 2]), "--", color=GREY, linewidth=1, zorder=0)
    axes.set_ylim(0, 1.15 * max(ends[1], *(row[y] for row in rows)))
    axes.set_ylabel("Obtained frequency " + ("(fraction of alpha)" if in_fractions else "(Hz)"))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_distributions(axes: Axes, groups: dict[float, list[float]], width: float, colour: str) -> None:
    if not groups:
        axes.text(0.5, 0.5, "none", transform=axes.transAxes, ha="center", color=GREY)
    for place, values in groups.items():
        if len(values) >= MIN_VIOLIN and np.ptp(values) > 1e-6:
            violin: Any = axes.violinplot(values, [place], widths=width, showextrema=False)
            violin["bodies"][0].set(facecolor=colour, alpha=0.25)
        axes.plot([place] * len(values), values, ".", color=colour, markersize=3)
    axes.plot(list(groups), [np.median(values) for values in groups.values()], "-", color=colour)

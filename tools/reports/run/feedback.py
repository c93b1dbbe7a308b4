"""The course of a neurofeedback session. The values are the participant's own, whatever was shown."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from realtime_cpd.viz.colours import LABEL_COLOURS
from realtime_cpd.viz.figures import COLOURS, GREY, label_axes, new_figure
from stream.experiments.session.protocol import Neurofeedback
from stream.experiments.session.record import SessionRecord
from tools.reports import page
from tools.reports.learning import block_rows
from tools.reports.run.data import ReportData
from tools.reports.section import Row, Section, Table, group_by, percent

# Programs read these by position, so new columns go at the end.
BLOCK_COLUMNS = {
    "block": "Block",
    "value": "Value trained",
    "duration_s": "Length (s)",
    "frozen_percent": "Frozen (%)",
    "median": "Median",
    "baseline_median": "Baseline's median",
    "change_percent": "Change (%)",
    "above_threshold_percent": "Beyond the threshold (% of clean time)",
    "condition": "Condition",
    "inhibited_percent": "Inhibited (% of clean time)",
    "score": "Score at its end",
}
_PART_COLUMNS = {
    "block": "Block; 0 is the baseline",
    "part": "Rhythm or band",
    "median": "Median",
    "unit": "Unit",
}
_POINTS_PER_BLOCK, _SHORTEST_POINT_S = 12, 2.0

# For the baseline and each block after it, the clean (time, value) pairs as an array of two columns.
Course = list[np.ndarray]


def feedback_section(data: ReportData) -> Section | None:
    session = data.session
    if session is None or not session.named("feedback"):
        return None
    config, rows = session.feedback, block_rows(session, data.hop_s, data.unblind)
    unit, parts = next(iter(data.units.values())), _parts(data, session)
    condition = rows[0]["condition"]
    findings = [
        f"Feedback ({condition}) aimed to move {config.name} {config.direction}, with eyes {config.eyes}."
    ]
    if (change := rows[-1]["change_percent"]) is not None:
        findings[0] += f" In the last block its median was {change:+z.0f}% from the baseline's."
    if changes := [
        f"{name} changed by {own:+z.0f}%"
        for name, course in parts.items()
        if (own := _change(course)) is not None
    ]:
        findings.append(f"Over the same time, {' and '.join(changes)}.")
    section = Section("Neurofeedback", findings=findings, is_open=True)
    trained = [np.empty((0, 2))] + [
        np.array([(line["time"], line["value"]) for line in lines if not line["frozen"]]).reshape(-1, 2)
        for lines in group_by(session.named("feedback"), lambda line: line["block"]).values()
    ]
    panels = [
        (
            f"{config.name} ({unit})" if config.is_amplitude else config.name,
            trained,
            rows[0]["baseline_median"],
            "black",
        )
    ]
    panels += [
        (f"{name} ({unit})", course, _median(course[0]), LABEL_COLOURS.get(name, COLOURS[3]))
        for name, course in parts.items()
    ]
    caption = (
        "The participant's own value, and below it any amplitudes that the reward depended on, without "
        "artefacts. Thick lines are each block's median, and the dashed line is the baseline's."
    )
    section.add_figure("feedback_blocks", _figure(panels), caption)
    section.add_table(Table("feedback_blocks", BLOCK_COLUMNS, rows))
    if parts:
        numbers = [0, *(row["block"] for row in rows)]
        medians: list[Row] = [
            {"block": number, "part": name, "median": _median(points), "unit": unit}
            for name, course in parts.items()
            for number, points in zip(numbers, course, strict=True)
        ]
        section.tables.append(Table("feedback_parts", _PART_COLUMNS, medians))
    note = "One session cannot show learning: these values also drift with drowsiness and with time."
    if condition == "blind":
        note += " rtcpd report --unblind tells the condition, and logs that it did."
    section.blocks.append(page.paragraph(note))
    return section


def _parts(data: ReportData, session: SessionRecord) -> dict[str, Course]:
    """The course of a ratio's theta and alpha, and of each inhibit band, from the run's windows."""
    end_s = session.named("baseline")[-1]["time"]
    start_s = max(s["time"] for s in session.named("step") if s["kind"] == "baseline" and s["time"] < end_s)
    start_s = max(start_s, session.summary.get("sources_held_from_s") or 0)
    blocks = group_by(session.named("feedback"), lambda line: line["block"]).values()
    is_clean = np.isfinite(data.hops.feedback[:, 0])
    times_s = data.hops.times_s[is_clean]
    stretches = [(times_s >= start_s) & (times_s <= end_s)]
    for lines in blocks:  # A pause within a block has no lines, and is left out with that.
        logged_s = np.array([line["time"] for line in lines])
        following = np.minimum(np.searchsorted(logged_s, times_s - data.hop_s / 2), len(lines) - 1)
        stretches.append(np.abs(logged_s[following] - times_s) < data.hop_s)
    amplitudes = _amplitudes(session.feedback, data.hops.feedback[is_clean].T) if is_clean.any() else {}
    points = {name: np.column_stack([times_s, own]) for name, own in amplitudes.items()}
    return {name: [pairs[stretch] for stretch in stretches] for name, pairs in points.items()}


def _amplitudes(config: Neurofeedback, feedback: np.ndarray) -> dict[str, np.ndarray]:
    """By name, the rows of `feedback` (value, hop) that go into the trained value or can inhibit it."""
    found = {"theta": feedback[0], "alpha": feedback[1]} if config.value == "theta_alpha_ratio" else {}
    bands = feedback[2 + bool(config.band_hz) :]
    return found | {
        f"{low:g} to {high:g} Hz": own for (low, high), own in zip(config.inhibit_hz, bands, strict=False)
    }


def _median(points: np.ndarray) -> float | None:
    values = points[np.isfinite(points[:, 1]), 1]
    return float(np.median(values)) if len(values) else None


def _change(course: Course) -> float | None:
    baseline, last = _median(course[0]), _median(course[-1])
    return None if baseline is None or last is None else percent(last - baseline, baseline)


def _figure(panels: Sequence[tuple[str, Course, float | None, str]]) -> Figure:
    figure = new_figure(10, 0.9 + 1.5 * len(panels))
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, course, baseline, colour) in zip(all_axes, panels, strict=True):
        for points in filter(len, course):
            n_points = int(
                np.clip(np.ptp(points[:, 0]) / _SHORTEST_POINT_S, 1, min(len(points), _POINTS_PER_BLOCK))
            )
            times_s, values = np.array(
                [np.median(part, axis=0) for part in np.array_split(points, n_points)]
            ).T
            axes.plot(times_s / 60, values, ".-", color=colour, alpha=0.45, linewidth=1)
            axes.plot(points[[0, -1], 0] / 60, [_median(points)] * 2, color=colour, linewidth=2.5)
        if baseline is not None:
            axes.axhline(baseline, color=GREY, linestyle="--", linewidth=1)
        label_axes(axes, "Time (min)" * (axes is all_axes[-1]), label)
    return figure

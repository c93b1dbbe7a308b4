"""Time in each state, and the course of the run."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from realtime_cpd.viz.colours import ALPHA, RESPONSE, THETA
from realtime_cpd.viz.figures import label_axes, new_figure
from stream.feed.wording import STATE_COLOURS
from tools.reports import page
from tools.reports.run.data import ReportData
from tools.reports.run.hops import FREQUENCY_NAMES, Hops
from tools.reports.section import Row, Section, Table, group_by, percent

_COLUMNS = {
    "stimulus": "Stimulus",
    "state": "State",
    "time_s": "Time (s)",
    "percent": "Share of the on or off time (%)",
}
_EPISODE_COLUMNS = {
    "onset": "Time of the first window in this state (s)",
    "duration": "Duration (s)",
    "state": "State",
    "stim_hz": "Stimulus (Hz)",
}
_STATE_NAMES = {
    "entrained": "entrained",
    "intrinsic": "own rhythms only",
    "none": "background only",
    "artifact": "artefact",
    "gap": "no data",
}
_MAX_POINTS = 4000
_SHARE_NOTE = (
    "This is what the display showed. It is no measure of the response: windows early in a train hold little "
    "of it, so short trains never reach 100%."
)


def states_section(data: ReportData) -> Section | None:
    hops, hop_s = data.hops, data.hop_s
    if not hops:
        return None
    section = Section("Time in each state")
    rows: list[Row] = []
    for stimulus, group in sorted(group_by(hops.episodes, lambda own: "on" if own.tags else "off").items()):
        counts = Counter(
            {state: sum(own.n_hops for own in group if own.state == state) for state in STATE_COLOURS}
        )
        for state in STATE_COLOURS:
            time_s, share = round(counts[state] * hop_s, 2), percent(counts[state], counts.total())
            rows.append({"stimulus": stimulus, "state": state, "time_s": time_s, "percent": share})
        if stimulus == "on":
            share_text = (
                f"Entrained in {counts['entrained'] / counts.total():.0%} of the windows with a stimulus, "
                f"which cover {counts.total() * hop_s:.0f} s. "
                f"The false-alarm rate was set to {100 * data.run.settings.engine.false_alarm_rate:g}%."
            )
            section.blocks.append(page.paragraph(f"{share_text} {_SHARE_NOTE}"))
            # The share of windows is a finding only in a folder that has no verdicts on its trials.
            section.findings += [share_text] * (data.run.trials is None)
    episodes = _episodes(hops, hop_s)
    caption = "Above, the state of each window. Below, the frequencies that were found, and the stimulus."
    section.add_figure("states", _figure(hops, episodes), caption)
    section.add_table(Table("states", _COLUMNS, rows), "The time in each state, by its name in the files")
    section.tables.append(Table("episodes", _EPISODE_COLUMNS, episodes))
    return section


def _episodes(hops: Hops, hop_s: float) -> list[Row]:
    rows: list[Row] = []
    for episode in hops.episodes:
        first_s, last_s = hops.times_s[episode.hops][[0, -1]].tolist()
        values = first_s, round(last_s - first_s + hop_s, 3), episode.state, episode.stim_hz
        rows.append(dict(zip(_EPISODE_COLUMNS, values, strict=True)))
    return rows


def _figure(hops: Hops, episodes: list[Row]) -> Figure:
    figure = new_figure(11.5, 4.6)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    for height, (state, colour) in enumerate(STATE_COLOURS.items()):
        spans = [(e["onset"], e["duration"]) for e in episodes if e["state"] == state]
        above.broken_barh(spans, (height - 0.4, 0.8), color=colour, lw=0)
    above.set_yticks(range(len(STATE_COLOURS)), [_STATE_NAMES[state] for state in STATE_COLOURS])
    above.set_ylim(len(STATE_COLOURS) - 0.5, -0.5)
    label_axes(above, "", "")
    _draw_frequencies(below, hops, episodes)
    if below.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=6, frameon=False, markerscale=4)
    return figure


def _draw_frequencies(axes: Axes, hops: Hops, episodes: list[Row]) -> None:
    thinned = slice(None, None, max(1, len(hops) // _MAX_POINTS))
    for label, colour, freqs_hz in zip(
        FREQUENCY_NAMES, (THETA, ALPHA, RESPONSE), hops.freqs_hz[thinned].T, strict=True
    ):
        if np.isfinite(freqs_hz).any():
            axes.plot(
                hops.times_s[thinned], freqs_hz, ".", color=colour, markersize=3, label=label, rasterized=True
            )
    lit = [
        (stim_hz, row["onset"], row["onset"] + row["duration"])
        for row, episode in zip(episodes, hops.episodes, strict=True)
        for stim_hz, _ in episode.tags
    ]
    if lit:
        axes.hlines(*np.transpose(lit), color="black", linewidth=1, label="stimulus", zorder=1)
    label_axes(axes, "Time from the first sample (s)", "Frequency (Hz)")

"""How good the data was."""

from collections import Counter

from tools.reports import page
from tools.reports.run.data import ReportData
from tools.reports.section import Row, Section, Table, percent

_CHANNEL_COLUMNS = {
    "channel": "Channel",
    "sensor_type": "Sensors",
    "bad_percent": "Left out (% of windows)",
    "fault": "Commonest fault",
}
_STREAM_COLUMNS = {"name": "Stream", "sfreq": "Rate (Hz)", "lost_samples": "Samples lost", "gaps": "Gaps"}
_PRESENTED_COLUMNS = {
    "onset": "Onset (s)",
    "duration": "Duration (s)",
    "stim_hz": "Stimulus (Hz)",
    "block": "Block",
    "complete": "Ran to its end",
    "dropped_frames": "Dropped frames",
}


def quality_section(data: ReportData) -> Section:
    run = data.run
    channels = Table("channel_quality", _CHANNEL_COLUMNS, _channel_rows(data))
    bad = [row for row in channels.rows if row["fault"]]
    states = Counter[str]()
    for episode in data.hops.episodes:
        states[episode.state] += episode.n_hops
    artifact, gap = (percent(states[state], len(data.hops)) or 0 for state in ("artifact", "gap"))
    finding = f"Artefacts took {artifact:.0f}% of the windows that were analysed, and gaps {gap:.0f}%. "
    finding += (
        f"{len(bad)} of {len(channels.rows)} channels had a fault at some time."
        if bad
        else "No channel had a fault."
    )
    section = Section("Data quality", [page.paragraph(finding)], [channels], [finding])
    if bad:
        worst_first = sorted(bad, key=lambda row: -row["bad_percent"])
        section.blocks.append(Table("", _CHANNEL_COLUMNS, worst_first).markup())
    if run.streams:
        rows = [{name: getattr(stream, name) for name in _STREAM_COLUMNS} for stream in run.streams]
        section.add_table(Table("streams", _STREAM_COLUMNS, rows))
    if run.skipped_hops:
        section.blocks.append(page.warning(f"The machine fell behind, and skipped {run.skipped_hops} hops."))
    _add_presentation(section, data)
    if run.warnings:
        warnings = page.bullets(f"{time_s:.1f} s: {text}" for time_s, text in run.warnings)
        section.blocks.append(
            page.details(f"Warnings ({len(run.warnings)})", [warnings], len(run.warnings) <= 5)
        )
    return section


def _channel_rows(data: ReportData) -> list[Row]:
    rows: list[Row] = []
    for channel in (channel for signal in data.run.signals for channel in signal.channels):
        counts = data.hops.faults.get(channel.name, Counter())
        share, fault = (
            percent(counts.total(), len(data.hops)),
            max(counts, key=counts.__getitem__, default=None),
        )
        rows.append(
            {"channel": channel.name, "sensor_type": channel.type, "bad_percent": share, "fault": fault}
        )
    return rows


def _add_presentation(section: Section, data: ReportData) -> None:
    if data.session is None:
        return
    trains = [{**train, "onset": train["time"]} for train in data.session.named("train")]
    if trains:
        text = f"Trains presented: {len(trains)}. Cut short: {sum(not t['complete'] for t in trains)}."
        if any(train["dropped_frames"] is not None for train in trains):
            text += f" Dropped frames: {sum(train['dropped_frames'] or 0 for train in trains)}."
        section.blocks.append(page.paragraph(text))
        section.add_table(Table("presented_trains", _PRESENTED_COLUMNS, trains), "The trains as presented")
    interruptions = [
        f"{line['time']:.1f} s: " + (f"pause, because {line['reason']}" if "reason" in line else "skip")
        for line in data.session.events
        if line["event"] in ("pause", "skip")
    ]
    if interruptions:
        section.blocks.append(page.bullets(interruptions))

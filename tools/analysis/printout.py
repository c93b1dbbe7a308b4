"""What `rtcpd analyze` says in the terminal when it has finished."""

from rich.console import Console
from rich.table import Table

from tools.analysis.report import BRIEF_COLUMNS
from tools.analysis.store import COMPONENTS, REPORT
from tools.analysis.study import Study
from tools.reports.tables import format_value

MAX_ROWS = 30
HEADINGS = {"sensor_type": "type", "component": "#", "peak_channel": "peak"}


def print_study(study: Study, console: Console) -> None:
    warnings = [text for summary in study.summaries.values() for text in summary["warnings"]]
    if len(study.summaries) == 1:
        for text in warnings:
            console.print(f"Warning: {text}")
        if len(study.rows) <= MAX_ROWS:
            table = Table(*(HEADINGS.get(name, name) for name in BRIEF_COLUMNS), box=None)
            for row in study.rows:
                table.add_row(*(format_value(row[name], 4 if "hz" in name else 2) for name in BRIEF_COLUMNS))
            console.print(table)
    elif warnings:
        console.print(f"The report lists {len(warnings)} warning(s).")
    if study.errors:
        console.print(
            f"{len(study.errors)} recording(s) could not be analysed: {', '.join(sorted(study.errors))}"
        )
    console.print(
        f"{len(study.rows)} components: {study.folder / COMPONENTS}\nReport: {study.folder / REPORT}"
    )

"""`rtcpd report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tools import options


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a session, a run or a replay.")],
    out: options.Out = None,
    unblind: Annotated[
        bool, Option("--unblind", help="Say whether a blind session was real or sham.")
    ] = False,
) -> None:
    """Write one self-contained HTML page and tidy TSV tables about a session, a run or a replay."""
    from tools.reports.run.build import write_report

    page, findings = write_report(folder, out, unblind)
    print(*findings, f"The report is {page}", sep="\n")

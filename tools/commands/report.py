"""`rtcpd report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tools import options


def command(
    folder: Annotated[
        Path,
        Argument(
            metavar="DIR",
            help="The folder of a session, run, replay or speller; or that of a participant or a trial.",
        ),
    ],
    out: options.Out = None,
    unblind: Annotated[
        bool, Option("--unblind", help="Tell real from sham feedback in blind sessions. This is logged.")
    ] = False,
    participant: Annotated[
        str | None, Option(metavar="CODE", help="Write this participant's course over the sessions in DIR.")
    ] = None,
) -> None:
    """Write one self-contained HTML page and tidy TSV tables about a run, a participant or a trial."""
    from stream.experiments.session.record import SUMMARY_FILE
    from stream.sinks.run_folder import SUMMARY

    if not participant and any((folder / name).exists() for name in (SUMMARY, SUMMARY_FILE)):
        from tools.reports.run.build import write_report

        page, findings = write_report(folder, out, unblind)
    else:
        page, findings = _write_for_people(folder, participant, out, unblind)
    print(*findings, f"The report is {page}", sep="\n")


def _write_for_people(
    folder: Path, participant: str | None, out: Path | None, unblind: bool
) -> tuple[Path, list[str]]:
    from tools.reports.course import write_course
    from tools.reports.run.build import write_report
    from tools.reports.sessions import folders_by_participant
    from tools.reports.trial import write_trial

    n_people = len(folders_by_participant(folder, []))
    if participant or n_people == 1:
        return write_course(folder, participant, out, unblind)
    return (write_trial if n_people else write_report)(folder, out, unblind)

"""`rtcpd validate`."""

import importlib
import json
from dataclasses import asdict
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from realtime_cpd.errors import InputError
from tools import options

Part = StrEnum("Part", "verdict trials decoders csecsi rhythms detector tags")


def command(
    recordings: Annotated[
        Path | None, Argument(help="Folder of the public recordings. Without it, only the simulated figures.")
    ] = None,
    part: Annotated[Part, Option(help="What to measure.")] = Part.verdict,
    as_json: options.Json = False,
) -> None:
    """Measure how often the results are right. Takes up to half an hour."""
    from threadpoolctl import threadpool_limits

    if part != Part.verdict:
        if recordings is None or as_json:
            raise InputError(
                f"--part {part} prints text about the public data: give its folder, without --json"
            )
        module = importlib.import_module(f"tools.evaluation.validation.{part}")
        with threadpool_limits(1):
            module.print_figures(recordings)
        return

    from tools.evaluation.validation.recordings import recorded_figures
    from tools.evaluation.validation.simulated import simulated_figures

    figures = chain(recorded_figures(recordings) if recordings else (), simulated_figures())
    with threadpool_limits(1):
        if as_json:
            print(json.dumps([asdict(figure) for figure in figures], indent=2))
            return
        for figure in figures:
            print(figure, flush=True)

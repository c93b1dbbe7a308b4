"""`rtcpd bench`."""

import importlib
import json
import statistics
import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tools import options

Part = StrEnum(
    "Part",
    "hop peers warm_start start replay feedback scaling latency memory display decoder search study "
    "tags waiting",
)
_USUAL = Part.hop, Part.peers, Part.warm_start
_FULL = *_USUAL, Part.start, Part.replay, Part.feedback


def command(
    part: Annotated[
        list[Part] | None,
        Option(help="What to measure; may be repeated. Without it: hop, peers and warm_start."),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Also start, replay and feedback: about two minutes.")
    ] = False,
    runs: Annotated[int, Option(min=1, help="Give each figure as the median of this many runs.")] = 1,
    preset: Annotated[
        str,
        Option(help="Simulated equipment, such as eeg8, for hop, peers, warm_start, replay and feedback."),
    ] = "paper",
    recordings: Annotated[
        Path, Option(metavar="DIR", help="Folder of the public recordings, for waiting.")
    ] = Path("rtcpd-data"),
    config: options.Config = None,
    window: options.Window = None,
    hop: options.Hop = None,
    band: options.Band = None,
    duration: options.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Measure whether this machine keeps up."""
    from stream.config.settings_file import load_settings

    engine = load_settings(config, window=window, hop=hop, band=band).engine
    arguments: dict[str, Any] = dict.fromkeys(
        ("peers", "warm_start", "replay", "feedback", "tags"), (preset,)
    )
    arguments["waiting"] = (recordings,)
    arguments["hop"] = preset, engine, *([duration] if duration else [])
    parts = list(dict.fromkeys([*(_FULL if full else ()), *(part or _USUAL)]))
    each_run = [_measure(parts, arguments) for _ in range(runs)]
    figures = {label: statistics.median(run[label] for run in each_run) for label in each_run[0]}

    if as_json:
        print(json.dumps(figures))
        return
    for label, value in figures.items():
        values = [run[label] for run in each_run]
        spread = f"   ({_rounded(min(values))} to {_rounded(max(values))})" if runs > 1 else ""
        print(f"{label:<40}{_rounded(value):>10}{spread}")
    if "hop_ms_p99" in figures:
        keeps_up = figures["hop_ms_p99"] < 1000 * engine.hop_s
        print("This machine keeps up." if keeps_up else "This machine would skip hops: lengthen --hop.")


def _measure(parts: Sequence[str], arguments: Mapping[str, Any]) -> dict[str, float]:
    from threadpoolctl import threadpool_limits

    figures: dict[str, float] = {}
    for name in parts:
        print(f"Measuring {name} ...", file=sys.stderr, flush=True)
        module = importlib.import_module(f"tools.evaluation.benchmarks.{name}")
        with threadpool_limits(1):
            figures |= module.measure(*arguments.get(name, ()))
    if {"hop_ms_median", "mne_morlet_ms"} <= figures.keys():
        cold_ms, hop_ms = figures["mne_morlet_ms"] + figures["tensorly_parafac_ms"], figures["hop_ms_median"]
        figures["times_faster_than_mne_and_tensorly"] = cold_ms / hop_ms
        figures["times_faster_than_two_sweeps"] = figures["tensorly_two_sweeps_ms"] / hop_ms
    return figures


def _rounded(value: float) -> str:
    return f"{value:.{0 if abs(value) >= 100 else 2}f}"

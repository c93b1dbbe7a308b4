"""Memory of the headless commands at the paper's size: over a long live run, and for a longer recording.

Each figure is the resident memory of the command and its service together. It needs 2 GB of temporary disk.
"""

import contextlib
import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from realtime_cpd.live.engine import compile_kernels
from stream.lsl.library import confine_to_this_machine
from stream.simulator.publisher import start_simulator
from stream.simulator.scenario import Scenario
from stream.sinks.run_folder import WINDOWS
from tools.evaluation.benchmarks.command import check_running, check_success, running_rtcpd, write_xdf

_LIVE_SPEED = 5.0
_SHORT_S = 30.0
_MEDIAN_SHARE = 1 / 60  # Passing buffers make single readings differ by several percent.


def measure(minutes: float = 30.0) -> dict[str, float]:
    compile_kernels(is_coupled=True)  # The compiler's memory, needed once, is not the run's.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        early_mb, late_mb, peak_mb = _live_run(Path(folder), 60 * minutes)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (short_mb, short_s), (long_mb, long_s) = (_replay(Path(folder), n * _SHORT_S) for n in (1, 10))
    return {
        "live_early_mb": early_mb,
        "live_late_mb": late_mb,
        "live_growth_percent": 100 * (late_mb / early_mb - 1),
        "live_peak_mb": peak_mb,
        "replay_30s_peak_mb": short_mb,
        "replay_300s_peak_mb": long_mb,
        "replay_30s_took_s": short_s,
        "replay_300s_took_s": long_s,
    }


def _live_run(folder: Path, duration_s: float) -> tuple[float, float, float]:
    """Memory after a tenth of the data, at its end, and at most. Real LSL, faster than real time."""
    confine_to_this_machine()
    name = f"memory{os.getpid()}"
    streams = ["--stream", f"{name}-eeg", "--stream", f"{name}-meg", "--markers", f"{name}-markers"]
    readings = []
    with (
        start_simulator(Scenario(name=name), _LIVE_SPEED, wait_for_consumers=True),
        running_rtcpd("run", "--headless", *streams, "--out", folder) as run,
    ):
        while (time_s := _newest_time_s(folder / WINDOWS)) < duration_s:
            check_running(run)
            readings.append((time_s / duration_s, _resident_mb(run)))
            time.sleep(0.25)
    early_mb, late_mb = (
        statistics.median(mb for share, mb in readings if end - _MEDIAN_SHARE < share <= end)
        for end in (0.1, 1)
    )
    return early_mb, late_mb, max(mb for _, mb in readings)


def _replay(folder: Path, duration_s: float) -> tuple[float, float]:
    """The most memory that a replay at full speed takes, and its time."""
    path = write_xdf(folder / f"{duration_s:g}.xdf", Scenario(duration_s=duration_s))
    peak_mb, began = 0.0, time.perf_counter()
    with running_rtcpd(
        "replay", path, "--speed", "max", "--headless", "--out", path.with_suffix("")
    ) as replay:
        while replay.poll() is None:
            peak_mb = max(peak_mb, _resident_mb(replay))
            time.sleep(0.1)
        check_success(replay)
    return peak_mb, time.perf_counter() - began


def _newest_time_s(path: Path) -> float:
    with contextlib.suppress(OSError, ValueError, IndexError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 8192))
        return float(json.loads(file.read().split(b"\n")[-2])["time"])
    return 0.0


def _resident_mb(command: "subprocess.Popen[bytes]") -> float:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(command.pid)
        return sum(process.memory_info().rss for process in (parent, *parent.children(recursive=True))) / 1e6
    return 0.0

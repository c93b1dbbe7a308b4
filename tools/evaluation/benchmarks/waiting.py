"""For how long a user with 8 channels waits after a recording, beside a plain MNE script."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.evaluation.benchmarks.command import check_success, running_rtcpd
from tools.evaluation.validation.folder import find_files

_RECORDING = "flicker/exoskeleton/sub-01_run-1_raw.fif"
# Loads the recording, filters it, cuts its trials out, and plots their Welch spectrum.
_MNE_SCRIPT = """
import csv, sys
import mne
raw = mne.io.read_raw_fif(sys.argv[1], preload=True, verbose="error").filter(1, 45, verbose="error")
with open(sys.argv[1].replace("_raw.fif", "_events.tsv")) as file:
    onsets = [float(row["onset"]) for row in csv.DictReader(file, delimiter="\\t") if row["stim_hz"] != "n/a"]
events = [[raw.first_samp + round(onset * raw.info["sfreq"]), 0, 1] for onset in onsets]
epochs = mne.Epochs(raw, events, tmin=0, tmax=5, baseline=None, preload=True, verbose="error")
epochs.compute_psd("welch", fmax=45, verbose="error").plot(show=False).savefig(sys.argv[2])
"""


def measure(recordings: Path) -> dict[str, float]:
    """Whole processes, on the first LED run in the folder of the public `recordings`."""
    (path,) = find_files(recordings, _RECORDING)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, began = Path(name), time.perf_counter()
        script = [sys.executable, "-P", "-c", _MNE_SCRIPT, path, folder / "spectrum.png"]
        subprocess.run(list(map(str, script)), check=True, capture_output=True)
        figures = {"mne_script_s": time.perf_counter() - began}
        for command, *arguments in (
            ("analyze", path),
            ("replay", path, "--speed", "max", "--headless"),
            ("report", folder / "replay"),
        ):
            began = time.perf_counter()
            with running_rtcpd(command, *arguments, "--out", folder / command) as process:
                check_success(process)
            figures[f"{command}_s"] = time.perf_counter() - began
            figures[f"{command}_over_mne_script"] = figures[f"{command}_s"] / figures["mne_script_s"]
    return figures

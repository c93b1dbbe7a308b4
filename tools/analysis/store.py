"""A study's folder. A recording's results appear whole or not at all, so an interrupted study resumes."""

import io
import json
import shutil
from collections.abc import Collection, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from realtime_cpd.errors import InputError
from stream.parsing.versions import refuse_newer
from stream.sinks.saving import check_free, write_whole
from stream.sinks.trial_tables import FILES
from tools.reports.section import FIGURES

VERSION = 1
STUDY = "study.json"
COMPONENTS = "components.tsv"
SUBJECTS = "subjects.tsv"
RHYTHMS = "rhythms.tsv"
COMPARISONS = "comparisons.tsv"
REPORT = "report.html"
RECORDINGS = "recordings"
SUMMARY = "summary.json"
FACTORS = "factors.npz"


def to_json(record: Mapping[str, Any]) -> bytes:
    return json.dumps({"version": VERSION, **record}, indent=1, allow_nan=False).encode()


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def claim(self, recipe: Mapping[str, Any], names: Collection[str], defaults: Mapping[str, Any]) -> None:
        """Begins a study, or makes sure that the one in the folder is the same or a part of it.

        `defaults` stand in for the settings that the release which began it did not have.
        """
        finished = [path.parent.name for path in self.folder.glob(f"{RECORDINGS}/[!.]*/{SUMMARY}")]
        if not (self.folder / STUDY).exists():
            check_free(
                self.folder,
                COMPONENTS,
                "components.json",
                REPORT,
                RECORDINGS,
                SUBJECTS,
                "subjects.json",
                RHYTHMS,
                "rhythms.json",
                COMPARISONS,
                "comparisons.json",
                FIGURES,
                *FILES,
            )
        elif (earlier := _read(self.folder / STUDY)) and finished:
            now, earlier = json.loads(to_json(recipe)), _filled(earlier, json.loads(to_json(defaults)))
            if changed := [key for key in now if key != "software" and earlier.get(key) != now[key]]:
                raise InputError(
                    f"{self.folder} holds an analysis with other {changed[0]} (see its {STUDY}): "
                    "use the same to resume it, or choose another folder with --out"
                )
            if others := sorted(set(finished) - set(names)):
                raise InputError(
                    f"{self.folder} holds results for {others[0]}, which is not among these recordings: "
                    "include it, or choose another folder with --out"
                )
        self.folder.mkdir(parents=True, exist_ok=True)
        write_whole(self.folder / STUDY, to_json(recipe))

    def summary(self, name: str, fingerprint: str) -> dict[str, Any] | None:
        """The summary of a recording that is finished and has not changed since."""
        summary = _read(self.folder / RECORDINGS / name / SUMMARY)
        if summary is None or summary.get("fingerprint") != fingerprint or "trials" not in summary:
            return None
        files = [FACTORS, *(figure["file"] for figure in summary["figures"])]
        return summary if all((self.folder / RECORDINGS / name / file).is_file() for file in files) else None

    def read(self, name: str, file: str) -> bytes:
        return (self.folder / RECORDINGS / name / file).read_bytes()

    def save(self, name: str, files: Mapping[str, bytes]) -> None:
        final, partial = (self.folder / RECORDINGS / folder for folder in (name, f".{name}.partial"))
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        for file, content in files.items():
            (partial / file).write_bytes(content)
        if final.exists():
            kept = (self.folder / "superseded" / f"{name}-{number}" for number in count(1))
            (self.folder / "superseded").mkdir(exist_ok=True)
            final.rename(next(path for path in kept if not path.exists()))
        partial.rename(final)


def _filled(record: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {**defaults} | {
        key: _filled(value, defaults[key])
        if isinstance(value, dict) and isinstance(defaults.get(key), dict)
        else value
        for key, value in record.items()
    }


def _read(path: Path) -> dict[str, Any] | None:
    """None where the file is missing or was cut short."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("version"), int):
        raise InputError(f"{path} was not written by rtcpd analyze: choose another folder with --out")
    refuse_newer(path, record["version"], VERSION)
    return record


def analysed_bands_hz(factors: bytes) -> list[tuple[float, float]]:
    """The lowest and highest wavelet frequency of each condition in a recording's archive."""
    with np.load(io.BytesIO(factors)) as archive:
        grids = [archive[name] for name in archive.files if name.partition("/")[2] == "freqs_hz"]
    return [(float(grid.min()), float(grid.max())) for grid in grids]

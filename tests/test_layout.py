"""The packages import in one direction, and the quick paths stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import realtime_cpd
import stream

ROOT = Path(__file__).parents[1]
QT = {"pyqtgraph", "PyQt5", "PySide6"}
FORBIDDEN = {
    "realtime_cpd": {"stream", "gui", "tools", "pylsl", "pyxdf", "pathlib", "time", "datetime", *QT},
    "stream": {"gui", "tools", *QT},
    "gui": {"tools", "PyQt5", "PySide6"},
    "tools": {"PyQt5", "PySide6"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


def modules_loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.split()
    )


@pytest.mark.parametrize("package", FORBIDDEN)
def test_a_package_imports_only_from_lower_floors(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    assert [
        (p.name, name) for p in paths for name in imported_packages(p) if name in FORBIDDEN[package]
    ] == []


def test_the_help_loads_nothing_heavy():
    loaded = modules_loaded_by("from tools.cli import build_app; build_app()")
    assert not loaded & {"numpy", "pydantic", "numba", "mne", *QT}


def test_the_live_path_loads_nothing_offline():
    loaded = modules_loaded_by("import stream.service.serve")
    assert not loaded & {"realtime_cpd.offline", "realtime_cpd.decomposition", "matplotlib", "mne", *QT}


@pytest.mark.parametrize("package", [realtime_cpd, stream])
def test_every_public_name_loads_and_is_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual

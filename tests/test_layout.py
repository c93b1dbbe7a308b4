"""The packages import in one direction, and the quick paths stay light."""

import ast
import dataclasses
import doctest
import inspect
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import realtime_cpd
import stream
from tests.helpers import run_python, succeeded

ROOT = Path(__file__).parents[1]
QT = {"pyqtgraph", "PyQt5", "PySide6"}
FORBIDDEN = {
    "realtime_cpd": {"stream", "gui", "tools", "pylsl", "pyxdf", "pathlib", "time", "datetime", *QT},
    "stream": {"gui", "tools", *QT},
    "gui": {"tools", "PyQt5", "PySide6"},
    "tools": {"PyQt5", "PySide6"},
}


def parse(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imported_names(path):
    """Each as its dotted parts, late imports too."""
    for node in ast.walk(parse(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def modules_loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(succeeded(run_python("-c", script)).split())


@pytest.mark.parametrize("package", FORBIDDEN)
def test_a_package_imports_only_from_lower_floors(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    assert [
        (p.name, name) for p in paths for name, *_ in imported_names(p) if name in FORBIDDEN[package]
    ] == []


@pytest.mark.parametrize("package", FORBIDDEN)
def test_no_two_subpackages_or_modules_import_each_other(package):
    needs = defaultdict(set)
    for path in (ROOT / package).rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts
        for other in imported_names(path):
            # An import ties the two siblings at which the names part.
            depth = next((n for n, (a, b) in enumerate(zip(own, other, strict=False)) if a != b), 0)
            if depth:
                needs[".".join(own[: depth + 1])].add(".".join(other[: depth + 1]))
    assert list(TopologicalSorter(needs).static_order())  # Raises CycleError, which names the circle.


def test_no_public_class_name_is_used_twice():
    modules = [parse(path) for package in FORBIDDEN for path in (ROOT / package).rglob("*.py")]
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_the_help_loads_nothing_heavy():
    loaded = modules_loaded_by("from tools.cli import build_app; build_app()")
    assert not loaded & {"numpy", "pydantic", "numba", "mne", *QT}


def test_the_live_path_loads_nothing_offline():
    loaded = modules_loaded_by("import stream.service.serve")
    assert not loaded & {
        "realtime_cpd.offline",
        "realtime_cpd.decomposition.csecsi",
        "matplotlib",
        "mne",
        *QT,
    }


@pytest.mark.parametrize("package", [realtime_cpd, stream])
def test_every_public_name_loads_and_is_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert f"`{name}" in manual
        # From the source, since a dataclass without a docstring is given one that lists its fields.
        thing = getattr(package, name)
        docstring = ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])
        assert docstring, name
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        assert [field for field in fields if not re.search(rf"\b{field}\b", docstring)] == [], name


@pytest.mark.parametrize("package", [realtime_cpd, stream])
def test_the_examples_in_the_public_docstrings_run(package):
    runner = doctest.DocTestRunner()
    for name in package.__all__:
        for example in doctest.DocTestFinder().find(getattr(package, name)):
            runner.run(example)
    assert runner.tries and not runner.failures


def test_the_command_and_the_package_give_the_same_version(rtcpd):
    assert succeeded(rtcpd("--version")).split() == ["rtcpd", realtime_cpd.__version__]


def test_a_users_own_tools_and_gui_folders_are_not_hidden(tmp_path):
    for name in ("tools", "gui"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.py").touch()
    code = (
        f"import sys; sys.path.append({str(ROOT)!r}); import tools.mine, gui.mine, tools.options, gui.probe"
    )
    succeeded(run_python("-c", code, cwd=tmp_path))

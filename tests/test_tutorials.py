"""Runs the manual's tutorials as they are written, and builds its site.

Each `sh`, `python` and `toml` block counts. A comment on a line before it says when it is special.
"""

import re
import shlex
from contextlib import ExitStack
from html.parser import HTMLParser
from pathlib import Path

import pytest

import realtime_cpd
import stream
from tests.helpers import read_tsv, run_python, running, succeeded

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?:<!-- (?P<note>[^\n]*) -->\n\n)?```(?P<kind>sh|python|toml)\n(?P<code>.*?)^```", re.M | re.S
)


@pytest.fixture
def follow(rtcpd, rtcpd_command, tmp_path):
    """Follows a page in a scratch folder, and returns all that was printed. Its Python blocks are one script.

    Where a command comes between them, the script so far is run before it.
    """

    def run(page):
        printed, script = [], []

        def run_script():
            if script:
                printed.append(succeeded(run_python("-P", "-c", "\n".join(script), cwd=tmp_path)))

        with ExitStack() as stack:
            for block in BLOCK.finditer((ROOT / "docs" / page).read_text(encoding="utf-8")):
                note, kind, code = block.groups()
                if note and note.startswith("not run"):
                    continue
                if kind == "python":
                    script.append(code)
                elif kind == "toml":
                    (tmp_path / note.removeprefix("saved as ")).write_text(code, encoding="utf-8")
                else:
                    run_script()
                for program, *arguments in commands(code) if kind == "sh" else ():
                    assert program == "rtcpd"
                    if note == "in a second terminal":
                        stack.enter_context(running([*rtcpd_command, *arguments], cwd=tmp_path))
                    else:
                        printed.append(succeeded(rtcpd(*arguments)))
        run_script()
        return "\n".join(printed)

    return run


def commands(code):
    return [words for line in code.splitlines() if (words := shlex.split(line, comments=True))]


@pytest.fixture
def samples(mirror, monkeypatch):
    monkeypatch.setenv("RTCPD_MIRROR", mirror.address)


def verdicts(table):
    return [row["verdict"] for row in read_tsv(table)]


def test_from_headset_to_verdict(follow, samples, tmp_path):
    assert "sim-eeg" in follow("tutorial-headset.md")
    assert verdicts(tmp_path / "first-run" / "conditions.tsv") == ["entrained"] * 2
    assert verdicts(tmp_path / "real-run" / "conditions.tsv") == ["entrained"] * 3
    for made in ("first-run/report/report.html", "my-study/sub-01/eeg/sub-01_task-flicker_eeg.vhdr"):
        assert (tmp_path / made).is_file()


def test_a_speller(follow, samples, tmp_path):
    assert 'Typed "CAB"' in follow("tutorial-speller.md")
    assert (tmp_path / "first-text/report/report.html").is_file() and any(tmp_path.glob("decoded/*.png"))


def test_a_folder_of_recordings(follow, samples, tmp_path):
    assert "<Analysis | 24 trials" in follow("tutorial-study.md")
    assert len(verdicts(tmp_path / "study" / "subjects.tsv")) == 3 * 3
    assert (tmp_path / "spectra.png").is_file() and (tmp_path / "components.svg").is_file()


def test_attention_to_tagged_lights(follow, samples, tmp_path):
    assert re.search(r"attended +2\d\n", follow("tutorial-attention.md"))
    rows = read_tsv(tmp_path / "attention" / "comparisons.tsv")
    assert [(row["condition"], float(row["ratio_low"]) > 1) for row in rows] == [("attended", True)] * 3


def test_the_python_page(follow):
    printed = follow("python.md")
    assert "<HopResult" in printed and "\nentrained\n" in printed


class Loaded(HTMLParser):
    """The addresses that a page loads by itself, which excludes its links."""

    def __init__(self, html):
        super().__init__()
        self.addresses = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.addresses += [value for name, value in attributes if name in ("src", "href") and tag != "a"]


def test_the_site_builds_without_a_warning_and_loads_nothing_from_other_hosts(tmp_path):
    built = run_python("-m", "mkdocs", "build", "-f", ROOT / ".mkdocs.yml", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0 and "WARNING" not in built.stderr, built.stderr
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html")}
    loaded = {address for html in pages.values() for address in Loaded(html).addresses}
    assert loaded and [address for address in loaded if "//" in address] == []
    for name in (*stream.__all__, *realtime_cpd.__all__):
        assert re.search(rf'<h3 id="[\w.]+\.{name}"', pages["api.html"]), name

"""A part of a report, with the tables and figures that are saved beside the page."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from realtime_cpd.errors import InputError
from realtime_cpd.viz.figures import to_png_and_svg
from stream.sinks.saving import check_free
from stream.sinks.tables import write_table
from tools.reports import page

Row = Mapping[str, Any]
_Item = TypeVar("_Item")

FIGURES = "figures"


@dataclass(frozen=True)
class Table:
    """`columns` maps each name in the TSV file to its description, which the page uses as its heading.

    The first `n_keys` columns say whose row it is.
    """

    name: str
    columns: Mapping[str, str]
    rows: Sequence[Row]
    n_keys: int = 1

    def markup(self) -> page.Markup:
        used = [name for name in self.columns if any(row.get(name) is not None for row in self.rows)]
        cells = ([row.get(name) for name in used] for row in self.rows)
        return page.table([self.columns[name] for name in used], cells, n_keys=self.n_keys)


@dataclass
class Section:
    """`findings` go to the top of the page, and to the operator. `figures` are SVG files by name.

    On a `folded_page` only a section that `is_open` shows without a click.
    """

    title: str
    blocks: list[page.Markup] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)
    is_open: bool = False

    def add_table(self, table: Table, folded_as: str | None = None) -> None:
        self.tables.append(table)
        self.blocks.append(page.details(folded_as, [table.markup()]) if folded_as else table.markup())

    def add_figure(self, name: str, figure: Figure | None, caption: str) -> None:
        if figure is not None:
            file = f"{FIGURES}/{name}.svg"
            png, self.figures[file] = to_png_and_svg(figure, page.FIGURE_DPI)
            self.blocks.append(page.image(png, f"{caption} ({file})", page.FIGURE_DPI))


def folded_page(title: str, top: Sequence[page.Markup], sections: Sequence[Section]) -> str:
    """A page with a contents bar, the blocks of `top` on its first screen, and the sections folded below."""
    shown = [section for section in sections if section.blocks]
    chapters = (page.chapter(n, own.title, own.blocks, own.is_open) for n, own in enumerate(shown, start=1))
    return page.render_page(title, [page.contents([own.title for own in shown]), *top, *chapters])


def free_folder(parent: Path, stem: str) -> Path:
    """`stem`, or `stem-2` and so on where that exists."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(parent / name for name in names if not (parent / name).exists())


def save_report(path: Path, html: str, sections: Sequence[Section]) -> None:
    """Write the page, and beside it the sections' tables and figures. Nothing is overwritten."""
    folder, tables = path.parent, [table for section in sections for table in section.tables]
    figures = {file: svg for section in sections for file, svg in section.figures.items()}
    table_files = (f"{table.name}.{suffix}" for table in tables for suffix in ("tsv", "json"))
    try:
        check_free(folder, path.name, *figures, *table_files)
        (folder / FIGURES).mkdir(parents=True, exist_ok=True)
        for file, svg in figures.items():
            (folder / file).write_bytes(svg)
        for table in tables:
            write_table(folder / f"{table.name}.tsv", table.columns, table.rows, digits=8)
        path.write_text(html, encoding="ascii")
    except OSError as error:
        raise InputError(
            f"the report cannot be saved in {folder} ({error.strerror}): give another --out"
        ) from None


def group_by(rows: Iterable[_Item], key: Callable[[_Item], Any]) -> dict[Any, list[_Item]]:
    groups: dict[Any, list[_Item]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 1) if whole else None

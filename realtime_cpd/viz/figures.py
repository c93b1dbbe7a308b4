"""What all figures share. They are drawn without pyplot, and so without a display."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from realtime_cpd.signals import Channel
from realtime_cpd.units import readable_unit
from realtime_cpd.viz.topography import (
    EXTENT,
    FEWEST_FOR_FIELD,
    DiscLayout,
    FieldInterpolator,
    disc_name,
    head_outline,
    placed_channels,
)

# Okabe and Ito's colours, which stay apart in every common colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
GREY, LIGHT_ON = "#666666", "#ececec"
SENSOR_NAMES = {"eeg": "EEG", "mag": "Magnetometers", "grad": "Gradiometers"}
MAP_PIXELS = 100
MAX_BAR_LABELS = 20
_MAP_COLOURS = matplotlib.colormaps["RdBu_r"]
# Text stays text that a vector editor can change, and the same figure gives the same file.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "rtcpd"}


class NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain figure does only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return to_png(self)


def new_figure(width_in: float, height_in: float, layout: str | None = "constrained") -> Figure:
    """Without a `layout` a figure draws about twice as fast, and its margins are yours to set."""
    return NotebookFigure(figsize=(width_in, height_in), layout=layout)  # type: ignore[arg-type]


def panel_grid(n: int, max_columns: int, width_in: float, height_in: float) -> tuple[Figure, list[Axes]]:
    """A figure of `n` panels of this size, row by row."""
    n_rows = math.ceil(n / max_columns)
    n_columns = math.ceil(n / n_rows)
    figure = new_figure(n_columns * width_in, n_rows * height_in + 0.3)
    return figure, [figure.add_subplot(n_rows, n_columns, number + 1) for number in range(n)]


def to_png(figure: Figure, dpi: int = 100) -> bytes:
    return _saved(figure, format="png", dpi=dpi)


def to_png_and_svg(figure: Figure, dpi: int = 150) -> tuple[bytes, bytes]:
    # With any layout engine, even a placeholder, each file would be preceded by a whole drawing without ink.
    if layout := figure.get_layout_engine():
        FigureCanvasAgg(figure)
        figure.set_dpi(dpi)
        with _without_glyph_warnings():
            layout.execute(figure)
        figure.set_layout_engine(None)
    png = to_png(figure, dpi)
    with matplotlib.rc_context(_SVG_STYLE):  # type: ignore[arg-type]
        return png, _saved(figure, format="svg", dpi=200, metadata={"Date": None})


def _saved(figure: Figure, **options: object) -> bytes:
    buffer = io.BytesIO()
    with _without_glyph_warnings():
        figure.savefig(buffer, **options)  # type: ignore[arg-type]
    return buffer.getvalue()


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def label_axes(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=plain(x_label), ylabel=plain(y_label))
    axes.spines[["top", "right"]].set_visible(False)


def draw_field_map(axes: Axes, values: np.ndarray, channels: Sequence[Channel], unit: str = "a.u.") -> None:
    """A value for each channel on a head seen from above, nose up, with a colour bar: red is positive.

    NaN leaves a channel out. A few channels are drawn as named discs, and as bars if they have no positions.
    """
    peak = float(np.abs(np.nan_to_num(values)).max())
    factor, unit = readable_unit(peak, unit)
    values, peak = factor * np.asarray(values, float), factor * peak or 1.0
    placed = _layout(tuple(channels))
    if placed is None:
        _draw_bars(axes, values, channels, unit)
        return
    picks, layout = placed
    norm = Normalize(-peak, peak)
    axes.plot(*head_outline(), color=GREY, linewidth=1)
    if isinstance(layout, DiscLayout):
        _draw_discs(axes, values[picks] / peak, [channels[pick].name for pick in picks], layout)
    else:
        field, extent = layout.image(values[picks]), (-EXTENT, EXTENT, -EXTENT, EXTENT)
        axes.imshow(field, _MAP_COLOURS, norm, extent=extent, origin="lower", interpolation="bilinear")
        axes.plot(*layout.points.T, ".", color="black", markersize=1 if len(picks) > 32 else 3)
    axes.set_axis_off()
    bar = axes.figure.colorbar(
        ScalarMappable(norm, _MAP_COLOURS),
        axes.inset_axes((0.98, 0.2, 0.05, 0.55)),
        ticks=MaxNLocator(4, symmetric=True),
    )
    bar.ax.tick_params(labelsize=8)
    bar.ax.set_title(plain(unit), fontsize=8, loc="left")


@lru_cache(maxsize=8)
def _layout(channels: tuple[Channel, ...]) -> tuple[list[int], FieldInterpolator | DiscLayout] | None:
    if (placed := placed_channels(channels)) is None:
        return None
    picks, positions_m = placed
    is_few = len(picks) < FEWEST_FOR_FIELD
    return picks, DiscLayout(positions_m) if is_few else FieldInterpolator(positions_m, MAP_PIXELS)


def _draw_discs(axes: Axes, scaled: np.ndarray, names: Sequence[str], layout: DiscLayout) -> None:
    for (x, y), value, name in zip(layout.centres, scaled, names, strict=True):
        fill = _MAP_COLOURS((value + 1) / 2) if np.isfinite(value) else "none"
        axes.add_patch(Circle((x, y), layout.radius, facecolor=fill, edgecolor=GREY, linewidth=0.5, zorder=3))
        ink = "white" if abs(value) > 0.6 else "black"
        axes.text(x, y, plain(disc_name(name)), color=ink, fontsize=6.5, ha="center", va="center", zorder=4)
    (x, y), half = (layout.low + layout.high) / 2, 0.55 * (layout.high - layout.low).max()
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")


def _draw_bars(axes: Axes, values: np.ndarray, channels: Sequence[Channel], unit: str) -> None:
    values = np.nan_to_num(values)
    axes.bar(range(len(values)), values, color=[COLOURS[1] if v >= 0 else COLOURS[0] for v in values])
    ticks = range(0, len(values), -(-len(values) // MAX_BAR_LABELS))
    axes.set_xticks(ticks, [plain(channels[i].name[:12]) for i in ticks], rotation=90)
    axes.set_xlim(-1, len(values))
    axes.tick_params(labelsize=7)
    axes.set_ylabel(plain(unit), fontsize=8, labelpad=1)
    axes.spines[["top", "right"]].set_visible(False)

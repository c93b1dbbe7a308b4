"""Matplotlib figures for reports, drawn without pyplot and so without a display."""

import io
import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from realtime_cpd.signals import Channel

# Okabe and Ito's colours, which stay apart in every common colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
GREY = "#666666"
MAP_PIXELS = 64
MIN_MAP_CHANNELS = 4
MAX_BAR_LABELS = 20
# The middle of an adult's skull lies this far above the line between the ears.
HEAD_CENTRE_M = (0.0, 0.0, 0.04)


def new_figure(width_in: float, height_in: float, layout: str | None = "constrained") -> Figure:
    """Without a `layout` a figure draws about twice as fast, and its margins are yours to set."""
    return Figure(figsize=(width_in, height_in), layout=layout)  # type: ignore[arg-type]


def to_png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def draw_field_map(axes: Axes, values: np.ndarray, channels: Sequence[Channel]) -> None:
    """A value for each channel on a head seen from above, nose up: red positive, blue negative.

    Colour reaches only as far as the sensors do. NaN leaves a channel out. Where fewer than four
    channels, or fewer than half, have a position, there are bars in place of the map.
    """
    values = np.asarray(values, float)
    placed = [i for i, channel in enumerate(channels) if channel.position and np.isfinite(values[i])]
    positions = tuple(channels[i].position for i in placed)
    if len(set(positions)) < MIN_MAP_CHANNELS or 2 * len(placed) < np.isfinite(values).sum():
        _draw_bars(axes, values, channels)
        return
    points, reach, interpolation = _map_geometry(positions)
    limit = np.abs(values[placed]).max() or 1.0
    field = (interpolation @ (values[placed] / limit)).reshape(MAP_PIXELS, MAP_PIXELS)
    extent = (-reach, reach, -reach, reach)
    axes.imshow(
        field, cmap="RdBu_r", vmin=-1, vmax=1, extent=extent, origin="lower", interpolation="bilinear"
    )
    axes.plot(*points.T, ".", color="black", markersize=1 if len(points) > 32 else 3)
    angles = np.linspace(0, 2 * np.pi, 60)
    axes.plot(
        [*np.cos(angles), np.nan, -0.15, 0, 0.15], [*np.sin(angles), np.nan, 0.99, 1.15, 0.99], GREY, lw=1
    )
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()


@lru_cache(maxsize=8)
def _map_geometry(positions: tuple[tuple[float, float, float], ...]) -> tuple[np.ndarray, float, np.ndarray]:
    """The sensors in the plane, the map's half width, and the matrix from sensor values to pixels."""
    x, y, z = (np.array(positions) - HEAD_CENTRE_M).T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    points = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])
    reach = max(1.2, radius.max() + 0.1)
    axis = (np.arange(MAP_PIXELS) + 0.5) / MAP_PIXELS * 2 * reach - reach
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    # The smoothing lets two sensors share a place, as gradiometer pairs do.
    spline = RBFInterpolator(points, np.eye(len(points)), kernel="linear", smoothing=1e-3, degree=0)
    interpolation = spline(pixels)
    distances = cdist(points, points)
    spacing = np.median(np.where(distances > 1e-3, distances, np.inf).min(axis=1))
    too_far = cdist(pixels, points).min(axis=1) > np.clip(spacing, 0.25, 0.45)
    interpolation[too_far | (np.hypot(*pixels.T) > max(1.0, radius.max() + 0.08))] = np.nan
    return points, reach, interpolation


def _draw_bars(axes: Axes, values: np.ndarray, channels: Sequence[Channel]) -> None:
    values = np.nan_to_num(values)
    axes.bar(range(len(values)), values, color=[COLOURS[1] if v >= 0 else COLOURS[0] for v in values])
    ticks = range(0, len(values), -(-len(values) // MAX_BAR_LABELS))
    axes.set_xticks(ticks, [plain(channels[i].name[:12]) for i in ticks], rotation=90, fontsize=7)
    axes.set(yticks=[], xlim=(-1, len(values)))
    axes.spines[["top", "right", "left"]].set_visible(False)

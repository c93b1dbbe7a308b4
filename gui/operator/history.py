"""The last minute: the state, the response and both rhythms, and the quality of the fit."""

import math

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from gui.app import TEXT
from gui.operator.signatures import SENSOR_LINES
from gui.widgets import Panel, add_curve, plot, set_range, sized_font
from realtime_cpd.results import RHYTHM_NAMES, HopResult
from realtime_cpd.schedule import MAX_TAGS
from realtime_cpd.viz.colours import ALPHA, RESPONSE, THETA
from stream.feed import wording

SPAN_S = 60.0
_SLOT_S = 0.2
_N_SLOTS = round(SPAN_S / _SLOT_S)
AGES_S = (np.arange(_N_SLOTS) - _N_SLOTS + 1) * _SLOT_S
_STATES = list(wording.STATE_COLOURS)
_STATE_RGBA = np.array(
    [pg.mkColor(c).getRgb() for c in [*wording.STATE_COLOURS.values(), "#00000000"]], np.uint8
)
_STIMULI, _RESPONSES = (
    (name, *(f"{name}{number}" for number in range(2, MAX_TAGS + 1))) for name in ("stimulus", "response_hz")
)
_DOTS = {ALPHA: ("alpha_hz",), THETA: ("theta_hz",), RESPONSE: _RESPONSES}
_AMPLITUDES = tuple(f"{name}_amplitude" for name in RHYTHM_NAMES)
_SERIES = (
    "state",
    "reliability",
    "alpha_hz",
    "theta_hz",
    *_STIMULI,
    *_RESPONSES,
    *_AMPLITUDES,
    *SENSOR_LINES,
)
_RELIABILITY = "#C9A0FF"
_RIBBON_SHARE = 0.13


class ResultHistory:
    """Series on a fixed grid of time slots, newest last, so that drawing costs the same at any hop."""

    def __init__(self) -> None:
        self._values = np.full((len(_SERIES), _N_SLOTS), np.nan)
        self.series = dict(zip(_SERIES, self._values, strict=True))
        self.newest_slot: int | None = None
        self._last_time_s = -math.inf
        self._hop_s = math.inf

    def add(self, result: HopResult) -> None:
        slot = math.floor(result.time / _SLOT_S)
        elapsed_s = result.time - self._last_time_s
        if self.newest_slot is None or elapsed_s < 0:
            self._values[:] = np.nan
            shift = 0
        else:
            shift = min(slot - self.newest_slot, _N_SLOTS)
        if shift:
            self._values[:] = np.roll(self._values, -shift, axis=1)
            self._values[:, -shift:] = np.nan
        # A hop longer than a slot fills all of its slots; results that were missed stay blank.
        self._hop_s = min(self._hop_s, elapsed_s) if elapsed_s > 0 else self._hop_s
        filled = max(1, shift) if elapsed_s < 1.5 * self._hop_s + 2 * _SLOT_S else 1
        values = _series_values(result)
        self._values[:, -filled:] = np.array([values.get(name) for name in _SERIES], dtype=float)[:, None]
        self.newest_slot, self._last_time_s = slot, result.time


def _series_values(result: HopResult) -> dict[str, float | None]:
    values: dict[str, float | None] = {
        "state": _STATES.index(result.state),
        "reliability": result.reliability,
    }
    for stimulus, response, tag in zip(_STIMULI, _RESPONSES, result.tags, strict=False):
        values |= {stimulus: tag.stim_hz, response: tag.response.freq_hz if tag.response else None}
    values.update({kind: 100 * residual for kind, residual in result.residual.items()})
    for name in RHYTHM_NAMES:
        if rhythm := wording.shown_rhythm(result, name):
            values |= {f"{name}_hz": rhythm.freq_hz, f"{name}_amplitude": rhythm.amplitude}
    return values


class FrequencyHistory(Panel):
    def __init__(self) -> None:
        self._plot = plot("Time before now (s)", "Frequency (Hz)", 40)
        super().__init__("Last minute (stimulus in white)", self._plot)
        self._ribbon = pg.ImageItem()
        self._plot.addItem(self._ribbon)
        self._stimulus = add_curve(self._plot, TEXT, smooth=False)
        self._dots = {names: pg.ScatterPlotItem(size=4, pen=None, brush=c) for c, names in _DOTS.items()}
        for dots in self._dots.values():
            self._plot.addItem(dots)
        set_range(self._plot, (-SPAN_S, 0), (0, 16))

    def show_history(self, history: ResultHistory) -> None:
        series = history.series
        stims_hz = np.array([series[name] for name in _STIMULI])
        top_hz = float(math.ceil(np.nanmax(stims_hz, initial=13.0))) + 2
        ribbon_hz = _RIBBON_SHARE * top_hz
        set_range(self._plot, y=(0, top_hz + ribbon_hz))
        states = np.nan_to_num(series["state"], nan=len(_STATES)).astype(int)
        self._ribbon.setImage(_STATE_RGBA[states][None], autoLevels=False)
        self._ribbon.setRect(QtCore.QRectF(-SPAN_S, top_hz, SPAN_S, ribbon_hz))
        # A break at each change of frequency, so that no line suggests a sweep.
        stims_hz[np.diff(stims_hz, prepend=np.nan) != 0] = np.nan
        self._stimulus.setData(np.tile(AGES_S, MAX_TAGS), stims_hz.ravel(), connect="finite")
        for names, dots in self._dots.items():
            freqs_hz = np.array([series[name] for name in names])
            rows, slots = np.isfinite(freqs_hz).nonzero()
            dots.setData(AGES_S[slots], freqs_hz[rows, slots])


class FitHistory(Panel):
    def __init__(self) -> None:
        self._plot = plot("Time before now (s)", "Share (%)")
        super().__init__("Fit", self._plot)
        self.heading.setFont(sized_font(12))  # three figures must fit
        self._curves = {
            kind: add_curve(self._plot, TEXT, line, False) for kind, (line, _) in SENSOR_LINES.items()
        }
        self._curves["reliability"] = add_curve(self._plot, _RELIABILITY, smooth=False)
        self._plot.getAxis("left").setTicks([[(0, "0"), (50, "50"), (100, "100")]])
        set_range(self._plot, (-SPAN_S, 0), (0, 104))

    def show_history(self, history: ResultHistory) -> None:
        now = {name: history.series[name][-1] for name in self._curves}
        parts = [f"{kind.upper()} {now[kind]:.0f}%" for kind in SENSOR_LINES if np.isfinite(now[kind])]
        text = f"Residual {', '.join(parts)}" if parts else "Residual"
        if np.isfinite(now["reliability"]):
            text = f"REL (violet) {now['reliability']:.0f}%. {text}"
        elif len(parts) == 1:
            text += " (REL needs two sensor types)"
        self.heading.show_text(text)
        for name, curve in self._curves.items():
            curve.setData(AGES_S, history.series[name], connect="finite")

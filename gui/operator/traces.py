"""A few channels over the current window."""

import numpy as np

from gui.app import MUTED, TEXT
from gui.widgets import Panel, Qt, add_curve, plot, set_range
from realtime_cpd.live.results import HopResult

_AXIS_PIXELS = 72


class Traces(Panel):
    """Each channel has its own scale, since EEG and MEG share the plot and declared units are often wrong."""

    def __init__(self) -> None:
        self._plot = plot("Time in the window (s)", "", _AXIS_PIXELS)
        super().__init__("Traces, each on its own scale", self._plot)
        self._plot.getAxis("left").setStyle(tickLength=0, textFillLimits=[(0, 10.0)])
        self._plot.getAxis("left").setTicks([[]])
        self._plot.getAxis("left").setTextPen(MUTED)
        self.curve = add_curve(self._plot, TEXT, smooth=False)
        self._names: list[str] = []
        self.set_window(4.0)

    def set_window(self, window_s: float) -> None:
        self._window_s = window_s
        set_range(self._plot, x=(-window_s, 0))
        self.curve.clear()

    def show_result(self, result: HopResult) -> None:
        traces = {name: trace for name, trace in result.traces.items() if len(trace) > 1}
        if not traces:
            self.curve.clear()
            return
        if list(traces) != self._names:
            self._name_rows(list(traces))
        times, heights = [], []
        for index, trace in enumerate(traces.values()):
            centred = np.nan_to_num(trace - np.median(np.nan_to_num(trace)))
            scale = 10 * np.median(np.abs(centred)) or 1.0
            times.append(np.r_[np.linspace(-self._window_s, 0, len(trace)), 0])
            heights.append(np.r_[np.clip(centred / scale, -0.6, 0.6) - index, np.nan])
        self.curve.setData(np.concatenate(times), np.concatenate(heights), connect="finite")

    def _name_rows(self, names: list[str]) -> None:
        self._names = names
        shorten = self.fontMetrics().elidedText
        ticks = [
            (-i, shorten(name, Qt.TextElideMode.ElideMiddle, _AXIS_PIXELS)) for i, name in enumerate(names)
        ]
        self._plot.getAxis("left").setTicks([ticks])
        set_range(self._plot, y=(0.35 - len(names), 0.65))

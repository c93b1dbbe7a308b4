"""The run folder that a report describes."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from realtime_cpd.units import sensor_units
from stream.experiments.session.record import SessionRecord
from stream.sinks.run_folder import Run
from stream.sinks.trial_tables import Row


@dataclass(frozen=True, eq=False)
class ReportData:
    """`session` is None for a plain run or replay."""

    run: Run
    session: SessionRecord | None
    unblind: bool = False

    @cached_property
    def hop_s(self) -> float:
        """As the engine rounded it."""
        times_s = [window["time"] for window in self.run.windows[:200]]
        steps_s = [later - earlier for earlier, later in pairwise(times_s)]
        return round(min(steps_s, default=self.run.settings.engine.hop_s), 4)

    @property
    def alpha_hz(self) -> float | None:
        """What fractions refer to: the protocol's frequency, else the engine's last, else the measured."""
        chosen = self.session.summary.get("alpha_hz") if self.session else None
        chosen = chosen or (self.run.windows[-1].get("alpha_hz") if self.run.windows else None)
        return chosen or (self.run.alpha and self.run.alpha.alpha_hz) or self.run.settings.engine.alpha_hz

    @property
    def units(self) -> dict[str, str]:
        return sensor_units(self.run.signals)

    @property
    def conditions(self) -> list[Row]:
        """The rows of conditions.tsv."""
        return self.run.conditions

    @property
    def length_s(self) -> float:
        """Of the recording, as far as it was meant to be analysed."""
        return max(self.run.duration_s or 0, self.run.windows[-1]["time"] if self.run.windows else 0)

    @property
    def left_out_s(self) -> list[tuple[float, float]]:
        """The stretches that lie in no window, as after a seek or an early stop."""
        window_s, times_s = self.run.settings.engine.window_s, [window["time"] for window in self.run.windows]
        starts_s = [*(time_s - window_s for time_s in times_s), self.length_s]
        return [(a, b) for a, b in zip([0.0, *times_s], starts_s, strict=True) if b - a > self.hop_s + 1]


def tags_of(window: Row) -> list[Row]:
    """The `stim_hz` of each stimulus of a window, and whether it is `entrained`. Older releases knew one."""
    if "tags" in window or not window["stim_hz"]:
        return list(window.get("tags", ()))
    return [{"stim_hz": window["stim_hz"], "entrained": window["state"] == "entrained"}]

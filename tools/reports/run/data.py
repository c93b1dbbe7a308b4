"""The run folder that a report describes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from realtime_cpd.units import sensor_units
from stream.experiments.session.record import SessionRecord
from stream.sinks.run_folder import Run
from stream.sinks.trial_tables import Row
from tools.reports.run.hops import Hops, gather_hops


@dataclass(frozen=True, eq=False)
class ReportData:
    """`session` is None for a plain run or replay."""

    run: Run
    session: SessionRecord | None
    unblind: bool = False

    @cached_property
    def hops(self) -> Hops:
        engine = self.run.settings.engine
        return gather_hops(self.run.windows(), len(engine.feedback_bands_hz), engine.hop_s + 1)

    @cached_property
    def hop_s(self) -> float:
        """As the engine rounded it."""
        return round(
            min(np.diff(self.hops.times_s[:200]).tolist(), default=self.run.settings.engine.hop_s), 4
        )

    @property
    def alpha_hz(self) -> float | None:
        """What fractions refer to: the protocol's frequency, else the engine's last, else the measured."""
        chosen = self.session.summary.get("alpha_hz") if self.session else None
        chosen = chosen or self.hops.alpha_hz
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
        return float(self.hops.times_s.max(initial=self.run.duration_s or 0))

    @property
    def left_out_s(self) -> list[tuple[float, float]]:
        """The stretches that lie in no window, as after a seek or an early stop."""
        ends_s = np.r_[0.0, self.hops.times_s]
        starts_s = np.r_[self.hops.times_s - self.run.settings.engine.window_s, self.length_s]
        is_left_out = starts_s - ends_s > self.hop_s + 1
        return list(zip(ends_s[is_left_out].tolist(), starts_s[is_left_out].tolist(), strict=True))

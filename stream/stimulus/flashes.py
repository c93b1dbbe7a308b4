"""Finds a train, and its frequency, in the times of single flashes."""

import math

_SLOWEST_PERIOD_S = 2.2
_TOLERANCE = 0.35  # of a period: a 60 Hz screen shows 24 Hz in steps of 2 and 3 frames
_NEGLIGIBLE = 1e-3  # of the frequency
_MAX_MISSED = 1
_LATE_MARKER_S = 0.1


class FlashRun:
    """Flashes that keep one beat, with a running least-squares fit of their times against their count."""

    def __init__(self, time_s: float) -> None:
        self.onset_s = self.last_s = time_s
        self.count = 1
        self._beat = 0
        self._has_just_missed = False
        self._mean_beat = self._mean_s = 0.0
        self._beat_beat = self._beat_time = self._time_time = 0.0

    @property
    def period_s(self) -> float:
        return self._beat_time / self._beat_beat

    @property
    def end_s(self) -> float:
        """The last flash has its whole cycle."""
        return self.last_s + self.period_s

    @property
    def overdue_s(self) -> float:
        """By this time a further flash would have come."""
        return self.last_s + (1 + _MAX_MISSED + _TOLERANCE) * self.period_s + _LATE_MARKER_S

    @property
    def jitter_s(self) -> float:
        residual = max(self._time_time - self._beat_time * self.period_s, 0.0)
        return math.sqrt(residual / max(self.count - 2, 1))

    @property
    def error_hz(self) -> float:
        """Standard error of the frequency."""
        return self.jitter_s / math.sqrt(self._beat_beat) / self.period_s**2

    def agrees_with(self, stim_hz: float) -> bool:
        return abs(1 / self.period_s - stim_hz) <= max(3 * self.error_hz, _NEGLIGIBLE * stim_hz)

    def frequency_hz(self) -> float:
        """The roundest frequency that the flashes allow, so that trains of one frequency group together."""
        rounded = (round(1 / self.period_s, digits) for digits in range(3))
        return next((hz for hz in rounded if self.agrees_with(hz)), round(1 / self.period_s, 3))

    def add(self, time_s: float, may_miss: bool) -> bool:
        """Takes the flash if it is on the beat."""
        beats = self._beats_until(time_s)
        # Missing every other flash is no loss, but half the rate.
        if not 1 <= beats <= 1 + (_MAX_MISSED if may_miss and not self._has_just_missed else 0):
            return False
        self._has_just_missed = beats > 1
        self.count += 1
        self._beat += beats
        self.last_s = time_s
        elapsed_s = time_s - self.onset_s
        beat_step, time_step = self._beat - self._mean_beat, elapsed_s - self._mean_s
        self._mean_beat += beat_step / self.count
        self._mean_s += time_step / self.count
        self._beat_beat += beat_step * (self._beat - self._mean_beat)
        self._beat_time += beat_step * (elapsed_s - self._mean_s)
        self._time_time += time_step * (elapsed_s - self._mean_s)
        return True

    def _beats_until(self, time_s: float) -> int:
        """Beats since the last flash, or 0 off the beat, where a change of rate soon drifts."""
        if self.count == 1:
            return int(0 < time_s - self.last_s <= _SLOWEST_PERIOD_S)
        beat = self._mean_beat + (time_s - self.onset_s - self._mean_s) / self.period_s
        tolerance = 0.49 if self.count < 4 else _TOLERANCE  # a fit of few flashes predicts poorly
        return round(beat) - self._beat if abs(beat - round(beat)) <= tolerance else 0

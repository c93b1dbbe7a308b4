"""Follows markers and trigger edges, and says when each train begins and ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from realtime_cpd.bands import SAME_FREQUENCY
from realtime_cpd.schedule import MAX_TAGS, TOGETHER_S
from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import Stimulus
from stream.config.settings import MAX_STIM_HZ, MIN_STIM_HZ, StimulusSettings
from stream.stimulus.flashes import FlashRun
from stream.stimulus.marker_log import HIGH, LIGHT, MarkerLog
from stream.stimulus.meaning import (
    Meaning,
    code_key,
    codes_option,
    marker_label,
    read_marker,
    simultaneous_markers,
)
from stream.stimulus.trigger import LOW_BYTE, Edge
from stream.text.warning_log import WarningLog

_FLASHES_NEEDED = {"flash": 4, "pulse": 8, "light": 8}
# Slower codes mark trials, and faster ones follow the screen's frames. A rate is measured to about 1%.
_ANY_FLICKER_HZ = (MIN_STIM_HZ, 1.01 * MAX_STIM_HZ)
_RANGE_HZ = {"flash": _ANY_FLICKER_HZ, "pulse": (2.9, 45.0), "light": _ANY_FLICKER_HZ}
_HUM_HZ = 0.5  # A dark photodiode picks up the mains, so dim light this near to it is no flicker.
# Markers that name the running frequency again within these times come on each frame, or are reminders.
_EVERY_FRAME_S, _REMINDER_S = 0.1, 1.5
_SHORTEST_FRAME_RUN_S = 0.9  # A briefer burst of start markers only guards against their loss.
_LAST_FRAME_S = 0.25
_SAME_HEIGHT = 0.2
_FRAME_JITTER_S = 0.008
_STEADY_S = 0.6  # noise does not keep a beat for so long
_SAME_FLASH_S = 0.004
_HELD_CODE_S = 0.5
_SAME_FREQUENCY = 0.05
_MAX_RUNS = 64
# A stop marker shows within a few trains. The search's cost grows with their number.
TRAINS_TO_LEARN, _MOST_TRAINS_TO_LEARN = 3, 40


@dataclass
class _FlashTrain:
    """The run of flashes that the current train follows."""

    run: FlashRun
    next_update: int


@dataclass
class _FrameRun:
    """Start markers that came on every frame. Where they `time_the_train`, it ends when they cease."""

    first_s: float
    last_s: float
    count: int = 1
    time_the_train: bool = False


def reads_levels(settings: StimulusSettings) -> bool:
    """Whether the codes give a meaning to the trigger channel's being high."""
    return HIGH in map(code_key, settings.codes)


class TrainTracker:
    """Each method appends to `stimuli`, where one with the onset of an earlier one replaces it.

    An unknown marker that follows every train is taken for a stop: as soon as the pattern shows, or without
    `learns_early` only in a complete `review`. `learnt_stops` holds their labels.
    """

    def __init__(
        self, settings: StimulusSettings, learns_early: bool = True, engine: EngineSettings | None = None
    ) -> None:
        self.log = MarkerLog(settings.codes)
        self._engine = engine or EngineSettings()
        self.learnt_stops: set[str] = set()
        self._learns_early = learns_early
        self._n_reviewed = 0
        self.stimuli: list[Stimulus] = []
        self.warnings = WarningLog()
        self._settings = settings
        self._codes = {code_key(code): meaning for code, meaning in settings.codes.items()}
        self._current: Stimulus | None = None
        self._joined: list[Stimulus] = []  # the tags that are shown with the current one
        self._announced_s = -math.inf
        self._armed: Meaning | None = None
        self._held_since_s: float | None = None
        self._runs: dict[tuple[str, str], FlashRun] = {}
        self._flashes: _FlashTrain | None = None
        self._ended_s = -math.inf
        self._frames: _FrameRun | None = None
        self._height, self._is_bright = 0.0, False

    def marker(
        self, time_s: float, values: Sequence[object], is_ours: bool = False, condition: str | None = None
    ) -> Meaning | None:
        """Handle one marker sample. `is_ours` marks those of rtcpd's experiments, which need no warning.

        `condition` labels the train that it starts, unless the marker has a label of its own.
        """
        self.advance(time_s)
        meaning = None
        for single in simultaneous_markers(values, self._codes):
            meaning, label = read_marker(single, self._codes, self._engine.modality), marker_label(single)
            if meaning and condition:
                meaning = replace(meaning, condition=meaning.condition or condition)
            if is_ours and not (meaning and meaning.concerns_flicker):
                meaning = Meaning("ignore")
            self.log.add_marker(time_s, label, meaning)
            if meaning and meaning.is_guess:
                self.warnings.warn(
                    f'The marker "{label[:60]}" is taken for flicker at {meaning.stim_hz:g} Hz. If that is '
                    "wrong, give its frequency or ignore with --codes."
                )
            self._apply(time_s, meaning)
        return meaning

    def review(self, is_complete: bool) -> None:
        """Warn where the markers start no train, or some are not understood. `is_complete`: no more come."""
        if is_complete:
            self.advance(math.inf)
            self._learn_stops(is_complete=True)
        if not self.log.n_trains:
            # Flashes take a moment to be recognised, so live only the markers of the last review count.
            n_markers, self._n_reviewed = self._n_reviewed, self.log.n_markers
            if self.log.n_markers if is_complete else n_markers >= 2:
                self.warnings.warn(self.log.no_train_warning(is_complete), "no train")
        elif is_complete or self.log.n_trains > TRAINS_TO_LEARN:
            for kind, text in (
                ("unknown", self.log.unknown_warning()),
                ("open", self.log.open_trains_warning()),
            ):
                if text:
                    self.warnings.warn(text, kind)

    def _learn_stops(self, is_complete: bool) -> None:
        labels, times_s = self.log.find_stops(is_complete)
        if not labels:
            return
        self.stimuli += [Stimulus(time_s, None) for time_s in times_s]
        self.learnt_stops |= labels
        self._codes |= dict.fromkeys(map(code_key, labels), "off")
        option = codes_option(self._settings.codes, dict.fromkeys(sorted(labels)[:8], "off"))
        self.warnings.warn(
            f"An unknown marker follows each train, and is taken for its end, as with {option}. "
            "If the flicker ends at another time, give ignore in place of off, and --stim-duration."
        )

    def _apply(self, time_s: float, meaning: Meaning | None) -> None:
        match meaning:
            case Meaning(kind="train", is_mapped=True) if "start" in self._codes.values():
                self._armed = meaning
            case Meaning(kind="train"):
                self._announce(time_s, meaning)
            case Meaning(kind="start") if self._armed:
                self._announce(
                    time_s, replace(self._armed, condition=meaning.condition or self._armed.condition)
                )
                self._armed = None
            case Meaning(kind="stop"):
                self._stop(time_s)
            case Meaning(kind="flash_end") if not self._is_mid_flash(time_s):
                self._stop(time_s)
            case Meaning(kind="flash"):
                self._add_flash(time_s, "flash", "")
            case Meaning(kind="pulse") if not self._settings.has_train_codes:
                self._add_flash(time_s, "pulse", meaning.name)

    def understands(self, value: str) -> bool:
        """Whether the marker says more than a bare code does."""
        meaning = read_marker([value], self._codes, self._engine.modality)
        return meaning is not None and (meaning.concerns_flicker or meaning.is_mapped)

    def edge(self, edge: Edge, is_photodiode: bool = False) -> None:
        """Handle a trigger edge. A code that is held for long also marks its train's length."""
        # A photic channel often has just two levels, which look like a code.
        if edge.code is None or (is_photodiode and edge.is_from_rest and not self._settings.has_train_codes):
            self.advance(edge.time_s)
            self.log.add_marker(edge.time_s, LIGHT, Meaning("flash"))
            self._is_bright = edge.is_bright
            self._add_flash(edge.time_s, "light", "")
            return
        code = edge.whole_code if str(edge.whole_code) in self._codes else edge.code
        is_new_code = code > LOW_BYTE and str(code) in self._codes
        if edge.is_high_bits_only and self._held_since_s is not None and not is_new_code:
            return  # a button on the upper lines leaves the held code as it is
        if self._held_since_s is not None and edge.time_s - self._held_since_s >= _HELD_CODE_S:
            self._stop(edge.time_s)
        self.advance(edge.time_s)
        if edge.is_level:
            self._check_height(edge.height)
            meaning = self.marker(edge.time_s, [HIGH]) if code else None
        else:
            meaning = self.marker(edge.time_s, [code]) if code or "0" in self._codes else None
        self._held_since_s = edge.time_s if meaning and meaning.kind in ("train", "start") else None

    def advance(self, time_s: float) -> None:
        """End a train whose flashes, or whose markers on every frame, have ceased."""
        if self._flashes and time_s > self._flashes.run.overdue_s:
            self._end_flashes(self._flashes.run.end_s)
        frames = self._frames
        if frames and frames.time_the_train and time_s > frames.last_s + _LAST_FRAME_S:
            self._end_flashes(frames.last_s + (frames.last_s - frames.first_s) / (frames.count - 1))

    def _check_height(self, height: float) -> None:
        self._height = self._height or height
        if height and abs(height - self._height) > _SAME_HEIGHT * max(height, self._height):
            self.warnings.warn(
                f"The trigger channel rises by {self._height:.3g} and also by {height:.3g}, and both count "
                "as high. If the levels mean different things, give --events.",
                "height",
            )

    def _announce(self, time_s: float, meaning: Meaning) -> None:
        usable_hz = []
        for stim_hz in (meaning.stim_hz, *meaning.joined_hz):
            if MIN_STIM_HZ <= stim_hz <= MAX_STIM_HZ:
                usable_hz.append(stim_hz)
            else:
                self.warnings.warn(
                    f"A marker names {stim_hz:g} Hz. Only flicker from {MIN_STIM_HZ:g} to "
                    f"{MAX_STIM_HZ:g} Hz can be tested, so that train counts as no stimulus."
                )
        if not usable_hz and time_s - self._announced_s > TOGETHER_S:
            self._stop(time_s)
        for stim_hz in usable_hz:
            own = replace(meaning, stim_hz=stim_hz)
            if not self._join(time_s, own):
                self._begin(time_s, own)

    def _join(self, time_s: float, meaning: Meaning) -> bool:
        """Take the marker as a further tag of the current train, or as a repeat of one. False if neither."""
        first, since_s = self._current, time_s - self._announced_s
        if not (first and first.stim_hz) or abs(meaning.stim_hz / first.stim_hz - 1) <= SAME_FREQUENCY:
            return False
        if any(tag.stim_hz == meaning.stim_hz for tag in self._joined):
            return since_s <= max(2.5 / first.stim_hz, _EVERY_FRAME_S)
        if time_s - first.onset_s > TOGETHER_S + 1e-6:
            return False
        if len(self._joined) + 1 < MAX_TAGS:
            duration_s, label = meaning.duration_s or self._settings.duration_s, meaning.condition
            self._joined.append(Stimulus(time_s, meaning.stim_hz, duration_s, condition=label, joins=True))
            self.stimuli.append(self._joined[-1])
        else:
            self.warnings.warn(
                f"More than {MAX_TAGS} frequencies start together. Only the first {MAX_TAGS} are tested."
            )
        return True

    def _begin(self, time_s: float, meaning: Meaning) -> None:
        duration_s = meaning.duration_s or self._settings.duration_s
        since_s, self._announced_s = time_s - self._announced_s, time_s
        current = self._current if since_s < _EVERY_FRAME_S else self._running(time_s)
        if (
            current
            and current.stim_hz == meaning.stim_hz
            and (meaning.condition in (None, current.condition) or since_s <= TOGETHER_S)
            and self._repeats(current, time_s, since_s, meaning)
        ):
            if self._current and meaning.condition not in (None, current.condition):
                self._set(replace(self._current, condition=meaning.condition))  # A second stream brought it.
            return
        self._frames = _FrameRun(time_s, time_s)
        if self._flashes:
            self._end_flashes(min(time_s, self._flashes.run.end_s))
        self._runs = {("announce", ""): FlashRun(time_s)}
        self.log.begin_train(time_s, meaning.stim_hz, has_end=duration_s is not None)
        if self._learns_early and self.log.n_trains <= _MOST_TRAINS_TO_LEARN:
            self._learn_stops(is_complete=False)
        self._joined = []
        self._set(Stimulus(time_s, meaning.stim_hz, duration_s, condition=meaning.condition))

    def _repeats(self, train: Stimulus, time_s: float, since_s: float, meaning: Meaning) -> bool:
        """Whether the marker is a repetition: on each flash, frame or second, or on another stream."""
        run, stim_hz = self._runs.get(("announce", "")), meaning.stim_hz
        if run is None:
            return False
        left_s = train.onset_s + (train.duration_s or math.inf) - time_s
        if since_s > max(2.5 / stim_hz, _EVERY_FRAME_S):
            return since_s < _REMINDER_S and meaning.duration_s is None and left_s > _LAST_FRAME_S
        if since_s >= 0.5 / stim_hz:
            run.add(time_s, may_miss=True)
            if run.count >= _FLASHES_NEEDED["flash"] and _is_near(1 / run.period_s, stim_hz):
                self._flashes, self._frames = self._flashes or _FlashTrain(run, 2 * run.count), None
        if (frames := self._frames) and since_s < _EVERY_FRAME_S:
            frames.last_s, frames.count = time_s, frames.count + 1
            is_open = train.duration_s is None and time_s - frames.first_s >= _SHORTEST_FRAME_RUN_S
            if left_s <= 0:  # The duration was a frame's, or too short.
                self._set_duration(None)
            elif frames.count == 2 and (meaning.duration_s or 0) > _EVERY_FRAME_S:
                self.log.end_train()
                self._set_duration(meaning.duration_s)
            frames.time_the_train |= is_open or left_s <= 0
        return True

    def _stop(self, time_s: float) -> None:
        self.log.end_train()
        if self._flashes:
            self._end_flashes(min(time_s, self._flashes.run.end_s))
        elif self._running(time_s):
            self.stimuli.append(Stimulus(time_s, None))
            self._current = self._frames = None
            self._runs.clear()

    def _add_flash(self, time_s: float, kind: str, name: str) -> None:
        run = self._runs.pop((kind, name), None)
        is_followed = self._flashes is not None and self._flashes.run is run
        if run is None:
            run = FlashRun(time_s)
        elif abs(time_s - run.last_s) > _SAME_FLASH_S and not run.add(time_s, may_miss=is_followed):
            if is_followed:
                self._end_flashes(min(time_s, run.end_s))
            run = _restarted(run, time_s)
        self._runs[kind, name] = run
        if len(self._runs) > _MAX_RUNS:
            del self._runs[next(iter(self._runs))]
        if self._flashes is None and _is_train(run, kind) and not (kind == "light" and self._is_hum(run)):
            self._follow(run, kind, name)
        elif self._flashes and self._flashes.run is run and run.count >= self._flashes.next_update:
            self._flashes.next_update = run.count * 3 // 2
            self._update_frequency(run)

    def _is_hum(self, run: FlashRun) -> bool:
        return not self._is_bright and any(
            abs(1 / run.period_s - hz) < _HUM_HZ for hz in self._engine.mains_hz
        )

    def _follow(self, run: FlashRun, kind: str, name: str) -> None:
        announced = self._running(run.last_s)
        onset_s = max(run.onset_s, self._ended_s)
        if announced and self._joined:
            return  # A photodiode sees one of several tags, so the markers time them.
        if announced and announced.stim_hz:
            if not _is_near(1 / run.period_s, announced.stim_hz, 3 * run.error_hz):
                if kind != "pulse" and run.count >= 12:
                    self.warnings.warn(
                        f"A marker names {announced.stim_hz:g} Hz, but the flashes come at "
                        f"{1 / run.period_s:.0f} Hz. Using the marker's frequency: check the stimulator."
                    )
                return
            if onset_s - announced.onset_s > max(3 * run.period_s, 0.25):  # the flashes began late
                self.stimuli.append(Stimulus(announced.onset_s, None))
                self._set(replace(announced, onset_s=onset_s, duration_s=None))
            elif announced.duration_s is not None:
                self._set(replace(announced, duration_s=None))
        elif kind == "pulse" and self._announced_s > -math.inf:
            return  # where trains are announced, other regular codes are frames or sync pulses
        else:
            self.log.begin_train(onset_s, run.frequency_hz(), has_end=True)
            self._joined = []
            self._set(Stimulus(onset_s, min(run.frequency_hz(), MAX_STIM_HZ)))
            if kind == "pulse":
                self.warnings.warn(
                    f"The marker {name} repeats regularly, so each one is taken for a flash. "
                    "If it is none, give --stim-freq, --events or --codes."
                )
        self._flashes, self._frames = _FlashTrain(run, run.count * 3 // 2), None
        self.log.flash_codes.add(name)

    def _update_frequency(self, run: FlashRun) -> None:
        """Refine the frequency from more flashes: stimulators miss their nominal one."""
        current = self._current
        if current and current.stim_hz and run.count >= 8 and not run.agrees_with(current.stim_hz):
            self._set(replace(current, stim_hz=min(run.frequency_hz(), MAX_STIM_HZ)))

    def _end_flashes(self, end_s: float) -> None:
        self.log.end_train()
        if self._current:
            self._set_duration(max(end_s - self._current.onset_s, 1e-3))
        self._current = self._flashes = self._frames = None
        self._ended_s = end_s
        self._runs.clear()

    def _is_mid_flash(self, time_s: float) -> bool:
        """`flash_off` soon after `flash_on` ends one flash, and not the train."""
        run = self._runs.get(("flash", ""))
        return run is not None and time_s - run.last_s < 1.0

    def _running(self, time_s: float) -> Stimulus | None:
        """The current train, while it or a tag that is shown with it is on."""
        tags = (self._current, *self._joined) if self._current else ()
        return (
            self._current
            if any(time_s < own.onset_s + (own.duration_s or math.inf) for own in tags)
            else None
        )

    def _set_duration(self, duration_s: float | None) -> None:
        """Give the current train, and the tags that are shown with it, another duration."""
        assert self._current
        self._set(replace(self._current, duration_s=duration_s))
        self._joined = [replace(tag, duration_s=duration_s) for tag in self._joined]
        self.stimuli += self._joined

    def _set(self, stimulus: Stimulus) -> None:
        self._current = stimulus
        self.stimuli.append(stimulus)


def _restarted(run: FlashRun, time_s: float) -> FlashRun:
    """Start a new run, from the previous flash if stray ones had been paired with it."""
    restarted = FlashRun(run.last_s)
    return restarted if run.count in (2, 3) and restarted.add(time_s, may_miss=False) else FlashRun(time_s)


def _is_train(run: FlashRun, kind: str) -> bool:
    if run.count < _FLASHES_NEEDED[kind] or (kind != "flash" and run.last_s - run.onset_s < _STEADY_S):
        return False
    slowest_hz, fastest_hz = _RANGE_HZ[kind]
    # What does not call itself a flash must keep time as a screen does.
    allowed_s = 0.1 * run.period_s if kind == "flash" else 0.02 * run.period_s
    return run.jitter_s < max(allowed_s, _FRAME_JITTER_S) and slowest_hz <= 1 / run.period_s <= fastest_hz


def _is_near(measured_hz: float, stim_hz: float, error_hz: float = 0.0) -> bool:
    return abs(measured_hz - stim_hz) <= max(_SAME_FREQUENCY * stim_hz, error_hz)

"""What one marker says about the stimulus. A number is a frequency only where the marker says so."""

import functools
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from realtime_cpd.signals import Modality
from stream.config.settings import CodeMeaning
from stream.stimulus.frequency_text import NUMBER, UnclearFrequencyError, find_frequency
from stream.text.printable import pastable, printable


@dataclass(frozen=True)
class Meaning:
    """What a marker means.

    `train` names a frequency and `start` begins the one named last. `flash` is surely one flash; `pulse` is a
    bare code, which is a flash only if it repeats regularly, and `name` tells pulses apart. `response` is the
    participant's, `other` concerns something else than flicker, and `ignore` is empty or the file's own.
    `is_guess` says that the frequency's spelling, or the kind of stimulation, was open to doubt.
    `joined_hz` are further frequencies that start with `stim_hz`, and `condition` is the train's label.
    """

    kind: Literal["train", "start", "stop", "flash", "flash_end", "pulse", "response", "other", "ignore"]
    stim_hz: float = 0.0
    duration_s: float | None = None
    name: str = ""
    is_mapped: bool = False
    is_guess: bool = False
    joined_hz: tuple[float, ...] = ()
    condition: str | None = None

    @property
    def concerns_flicker(self) -> bool:
        return self.kind in ("train", "start", "stop", "flash", "flash_end")


_FLASH = re.compile(r"flash(es)?|photo|photic|foto|strobe|blitz|led|light")
_VISUAL = re.compile(rf"{_FLASH.pattern}|(photo|foto)stim\w*|flicker\w*|ssve[pf]|ips|sli|phot")
_STIMULUS = re.compile(rf"{_VISUAL.pattern}|stim\w*|train|ps")
_BEGIN = {"on", "start", "starts", "started", "onset", "begin", "begins"}
_END = {"off", "stop", "stops", "stopped", "end", "ends", "ended", "offset", "finished", "done"}
_REST = {"rest", "idle", "pause", "baseline", "break"}
_NEUTRAL = _BEGIN | {
    "trial",
    "comment",
    "marker",
    "event",
    "at",
    "f",
    "freq",
    "frequency",
    "hz",
    "hertz",
    "гц",
}
_PLAIN_DETAILS = {
    "block",
    "run",
    "target",
    "cond",
    "condition",
    "visual",
    "left",
    "right",
    "eyes",
    "open",
    "closed",
}
# Other kinds of stimulation, settings of the amplifier, and remarks on a stimulus that is not now.
_UNRELATED = re.compile(
    r"audi\w*|tone|sound|beep|click|assr|tacs|tdcs|r?tms|dbs|electri\w*|nerve|median|vibr\w*|tactile|filter\w*"
    r"|notch|[hl]p|[hl]f{1,2}|\w+pass|sampl\w*|refresh|monitor|mains|cue|next|upcoming|prepare|ready|note"
    r"|instruction\w*|response|driving|result|select\w*|predict\w*|detect\w*|got|no|not|config\w*|setting\w*"
    r"|acoustic|haptic|ss+ep|t?vns|tavns|tens|tes|trns|gvs|spes|ccep|[hl]fs|seeg|ecog|cortical|galvanic|shock"
    r"|magnetic|ultrasound|[bm]\w+phasic|anod\w+|cathod\w+"
)
# Where another sense is stimulated, these words stand for the stimulus, and those for light do not.
_OWN_WORDS = {
    "auditory": re.compile(r"audi\w*|tones?|sounds?|beeps?|clicks?|assr|acoustic|am"),
    "somatosensory": re.compile(r"vibr\w*|tactile|haptic|touch|ss+ep|somatosensory|nerve|median|electri\w*"),
}
# A current, a voltage, a pulse width, a sound level, or a pair of contacts such as LA1-LA2.
_OTHER_MODALITY = re.compile(
    r"\d[ _]*([mμu]a|m?v|[μu]s|db|% ?(mso|[ar]mt))(?![a-z])"
    r"|(?<![a-z])(?P<shaft>[a-z]{1,4}'?) ?\d{1,2} ?- ?(?P=shaft)? ?\d{1,2}(?![\d.]|\s*hz)"
)
_OTHER_MODALITY_KEYS = re.compile(
    r"(current|amp|amplitude|intensity)[mu]a|ma|pulsewidth\w*|anode|cathode|\w*db(spl)?"
)
_RESPONSE = re.compile(r"responses?|resp|button|keys?|keypad|keypress|press|pressed|released|mouse|reaction")
# BrainVision's marker types whose numbers are no stimulus codes.
_OTHER_TYPE = re.compile(r"optic|sync\w*|scanner|volume|peak|threshold|pulse artifact|dc correction|time")
_FILE_STRUCTURE = re.compile(r"|0( 0)*|(edge )?boundary|new segment.*|recording (starts|ends)")
_CODE_LIST = re.compile(r"\d+( ?[:;|+&] ?\d+)+")
_MAX_TEXT, _MAX_LABEL = 500, 100
_DURATION = re.compile(r"dur(?:ation)?\s*[=:]\s*(\d+\.?\d*)\s*(ms)?")
_CODE = re.compile(r"(?:stimulus/)?(?:s\s*|din\s*|di(?=\d\d$)|d(?=\d{3}$))?(\d+)(?:\.0*)?")
_FREQUENCY_KEYS = {"hz", "freq", "frequency", "freqhz", "frequencyhz"} | {
    what + unit for what in ("stim", "stimulus", "flicker", "flash") for unit in ("hz", "freq", "frequency")
}
_SESSION_NOTES = ("step", "rest_end", "warning_confirmed", "resume", "skip")  # those of `rtcpd session`
_DURATION_KEYS = {"duration": 1.0, "durations": 1.0, "durationsec": 1.0, "durationms": 1e-3}
_LABEL_KEYS = ("event", "label", "marker", "type", "name", "action", "state", "status", "phase", "modality")
_MIN_DURATION_S = 0.25  # formats that demand a duration give an instant one sample


def code_key(marker: object) -> str:
    """One spelling of a marker: 1, `1.0`, `S  1`, `Stimulus/S  1` and `DIN1` are the same code."""
    text = " ".join(printable(unicodedata.normalize("NFKC", str(marker))).casefold().split())
    code = _CODE.fullmatch(text)
    return (code[1].lstrip("0") or "0") if code else text


def duration_note(duration_s: float) -> str:
    """A second channel for a marker that lasts, as a file's annotation may."""
    return f"duration={duration_s:.6f}".rstrip("0").rstrip(".") if duration_s >= _MIN_DURATION_S else ""


def without_duration_note(text: str) -> str:
    """A marker's own text, from its channels joined by blanks."""
    return re.sub(r" duration=[\d.]+$", "", text).strip()


def is_bad_mark(text: str) -> bool:
    """Whether a marker marks an artefact, as MNE's `BAD_blink` and BrainVision's `Bad Interval` do."""
    return text.strip().lower().removeprefix("comment/").startswith("bad")


def any_number(key: str) -> str:
    """A marker with `*` for each number, as codes may name it. A bare code stays itself."""
    return key if key.isdigit() else " ".join(re.sub(r"\d+([.,]\d+)*", "*", key).replace(",", " ").split())


def codes_option(given: Mapping[str, CodeMeaning], added: Mapping[str, str]) -> str:
    """`--codes` for a hint, safe to paste. It keeps the codes that were `given`, as it replaces them all."""
    replaced = {code_key(pastable(label)) for label in added}
    kept = {name: meaning for name, meaning in given.items() if code_key(pastable(name)) not in replaced}
    pairs = (f"{pastable(name)}={_meaning_text(meaning)}" for name, meaning in {**kept, **added}.items())
    return f'--codes "{",".join(pairs)}"'


def _meaning_text(meaning: object) -> str:
    parts = meaning if isinstance(meaning, tuple) else (meaning,)
    return "+".join(str(part).removesuffix(".0") for part in parts)


def condition_label(value: object) -> str | None:
    """A user's label for a train as one short line of text, or None if it is empty or n/a."""
    label = " ".join(printable(str(value)).split())[:_MAX_LABEL] if type(value) in (str, int, float) else ""
    return label if label.lower() not in ("", "n/a") else None


def marker_label(values: Sequence[object]) -> str:
    """The text by which codes name a marker: its channels joined, or the first label of its JSON."""
    texts = _texts([key if (key := code_key(v)).isdigit() else " ".join(str(v).split()) for v in values])
    labels = (label for text in texts for label in _labels(_json_fields(text) or {}))
    return printable(next(labels, " ".join(texts))[:_MAX_TEXT]).strip()


def simultaneous_markers(
    values: Sequence[object], codes: Mapping[str, CodeMeaning]
) -> list[Sequence[object]]:
    """The marker, or each code of one such as `33025:32779`. A stop comes first and a start last."""
    first = code_key(values[0]) if len(values) else ""
    parts = [code_key(part) for part in re.findall(r"\d+", first)] if _CODE_LIST.fullmatch(first) else []
    if first in codes or not any(part in codes for part in parts):
        return [values]
    parts.sort(key=lambda part: (codes.get(part) != "off", codes.get(part) == "start"))
    return [[part, *values[1:]] for part in parts]


def read_marker(
    values: Sequence[object], codes: Mapping[str, CodeMeaning], modality: Modality = "visual"
) -> Meaning | None:
    """The meaning of one marker sample, or None if it is unknown. `codes` are spelt as by `code_key`."""
    keys = [code_key(value) for value in values]
    texts = _texts(keys)
    meaning = next((_mapped(codes[name]) for name in _names(texts) if name in codes), None) if codes else None
    if not meaning and any("?" in name for name in codes):  # as a warning spelt it
        label = marker_label(values)
        spellings = (code_key(pastable(text)) for text in (label, any_number(label)))
        meaning = next((_mapped(codes[name]) for name in spellings if name in codes), None)
    meaning = meaning or _read_unmapped(texts, codes, modality)
    if meaning and meaning.kind in ("train", "start"):
        labels = ((_json_fields(str(value).strip()) or {}).get("condition") for value in values)
        meaning = replace(meaning, condition=next(filter(None, map(condition_label, labels)), None))
    duration = _DURATION.search(" ".join(keys))
    if meaning and meaning.duration_s is None and duration:
        duration_s = float(duration[1]) * (1e-3 if duration[2] else 1)
        return replace(meaning, duration_s=duration_s if 0 < duration_s < math.inf else None)
    return meaning


def _texts(keys: Sequence[str]) -> list[str]:
    return [key for key in keys if key and not _DURATION.fullmatch(key)]


def _names(texts: Sequence[str]) -> Iterator[str]:
    """What a marker may be called among the codes. The number of a response is no stimulus code."""
    whole = " ".join(texts)
    yield whole
    is_response = any(map(_RESPONSE.fullmatch, _words(whole)))
    for text in texts:
        marker_type, _, rest = text.partition("/")
        for name in (text, rest):
            if not (name.isdigit() and (is_response or _OTHER_TYPE.fullmatch(marker_type))):
                yield name
    yield from (any_number(text) for text in (whole, *texts) if not text.isdigit())


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(NUMBER, " ", text[:_MAX_TEXT])))


def _mapped(meaning: CodeMeaning) -> Meaning:
    if isinstance(meaning, str):
        return Meaning("stop" if meaning == "off" else meaning, is_mapped=True)
    first_hz, *joined_hz = meaning if isinstance(meaning, tuple) else (meaning,)
    return Meaning("train", first_hz, is_mapped=True, joined_hz=tuple(joined_hz))


def _read_unmapped(
    texts: Sequence[str], codes: Mapping[str, CodeMeaning], modality: Modality
) -> Meaning | None:
    for text in texts:
        if text.startswith("{"):
            return _read_json(text, codes, modality)
    return _read_text(" ".join(texts)[:_MAX_TEXT], modality)


@functools.lru_cache(maxsize=1024)
def _read_text(text: str, modality: Modality, has_other_modality: bool = False) -> Meaning | None:
    if re.fullmatch(r"[1-9]\d*( 0)*", text):
        return Meaning("pulse", name=text)
    if _FILE_STRUCTURE.fullmatch(text) or is_bad_mark(text):
        return Meaning("ignore")
    try:
        stim_hz, is_guess = find_frequency(text)
    except UnclearFrequencyError:
        return None
    # BrainVision puts the marker's type before its text, and calls nearly anything a stimulus.
    words = _as_if_visual(_words(text.removeprefix("stimulus/")), modality)
    meaning = _classify(words, stim_hz, has_other_modality or _OTHER_MODALITY.search(text) is not None)
    return replace(meaning, is_guess=True) if meaning and meaning.kind == "train" and is_guess else meaning


def _as_if_visual(words: set[str], modality: Modality) -> set[str]:
    """The words with those of the stimulated sense replaced by `flicker`, and those for light by `sound`."""
    if modality == "visual":
        return words
    own = _OWN_WORDS[modality]
    return {"flicker" if own.fullmatch(w) else "sound" if _VISUAL.fullmatch(w) else w for w in words}


def _classify(words: set[str], stim_hz: float | None, has_other_modality: bool) -> Meaning | None:
    """The meaning of a marker with these words, which may name a frequency."""
    is_stimulus, is_visual = any(map(_STIMULUS.fullmatch, words)), any(map(_VISUAL.fullmatch, words))
    is_flash = any(map(_FLASH.fullmatch, words))
    if "no" in words and len(words - _NEUTRAL) == 2 and is_stimulus and stim_hz is None:
        return Meaning("stop")
    if any(map(_RESPONSE.fullmatch, words)) and not (is_visual and stim_hz and "response" not in words):
        return Meaning("response")
    if any(map(_UNRELATED.fullmatch, words)) or (has_other_modality and not is_visual):
        return Meaning("other")
    if words & _REST:
        if words & _END:
            return Meaning("other")
        return Meaning("stop") if words <= _REST | _NEUTRAL else None
    if words & _END:
        if is_flash and stim_hz is None:
            return Meaning("flash_end")
        return Meaning("stop") if is_stimulus or words <= _END | _NEUTRAL else None
    if stim_hz is not None and (is_stimulus or words <= _NEUTRAL):
        has_strange_words = not all(map(_STIMULUS.fullmatch, words - _NEUTRAL - _PLAIN_DETAILS))
        is_guess = has_strange_words and not is_visual
        return Meaning("train", stim_hz, is_guess=is_guess) if stim_hz else Meaning("stop")
    if is_flash:
        return Meaning("flash")
    if is_stimulus or words & {"pulse", "trigger"}:
        return Meaning("pulse", name=" ".join(sorted(words)))
    return Meaning("other") if "trial" in words and words & _BEGIN and words <= _NEUTRAL else None


def _json_fields(text: str) -> dict[str, object] | None:
    try:
        return _flatten(json.loads(text)) if text.startswith("{") else None
    except (ValueError, RecursionError):
        return None


def _labels(fields: Mapping[str, object]) -> list[str]:
    return [" ".join(str(fields[key]).split()) for key in _LABEL_KEYS if isinstance(fields.get(key), str)]


def _read_json(text: str, codes: Mapping[str, CodeMeaning], modality: Modality) -> Meaning | None:
    if (fields := _json_fields(text)) is None:
        return None
    labels = [code_key(label) for label in _labels(fields)]
    for name in [*labels, code_key(fields.get("code")), *map(any_number, labels)]:
        if name in codes:
            return _mapped(codes[name])
    if fields.get("event") in _SESSION_NOTES and fields.keys() <= {"event", "kind", "block", "eyes"}:
        return Meaning("ignore")
    if fields.keys() == {"event", "alphagain", "thetagain"}:  # what a simulated participant has learnt
        return Meaning("ignore")
    has_other_modality = modality == "visual" and any(map(_OTHER_MODALITY_KEYS.fullmatch, fields))
    found = {_named_hz(fields[key]) for key in _FREQUENCY_KEYS & fields.keys()}
    if () in found or len(found) > 1:
        return None
    if not found:
        meaning = _read_text(" ".join(labels)[:_MAX_TEXT], modality, has_other_modality) if labels else None
    else:
        words, (first_hz, *joined_hz) = _as_if_visual(_words(" ".join(labels)), modality), found.pop()
        # In our own form only stim_on starts a train; its other events may mention a frequency.
        is_other_event = "stimhz" in fields and "event" in fields and "trial" in words
        meaning = Meaning("other") if is_other_event else _classify(words, first_hz, has_other_modality)
        meaning = meaning and replace(meaning, joined_hz=tuple(joined_hz))
    lengths = [(_scalar(fields.get(key)) or 0) * scale for key, scale in _DURATION_KEYS.items()]
    return meaning and replace(meaning, duration_s=next((s for s in lengths if s > 0), None))


def _flatten(fields: dict[str, object]) -> dict[str, object]:
    """The fields at any depth, by their keys' letters. An outer field hides an inner one."""
    flat: dict[str, object] = {}
    for value in fields.values():
        if isinstance(value, dict):
            flat |= _flatten(value)
    return flat | {
        re.sub("[^a-z]", "", key.lower()): v for key, v in fields.items() if not isinstance(v, dict)
    }


def _named_hz(value: object) -> tuple[float, ...]:
    """The frequencies in a JSON number or list. Zero for null, and none if the value is unclear."""
    parts = [
        0.0 if value is None else _scalar(part) for part in (value if isinstance(value, list) else [value])
    ]
    return () if None in parts else tuple(dict.fromkeys(hz for hz in parts if hz is not None))


def _scalar(value: object) -> float | None:
    try:
        number = float(str(value).removesuffix("hz"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None

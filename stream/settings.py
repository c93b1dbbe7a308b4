"""All settings: one validated TOML file, which flags override."""

import difflib
import re
import textwrap
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from realtime_cpd.errors import InputError
from realtime_cpd.live.settings import MAX_BAND_HZ, MAX_SFREQ, EngineSettings
from stream.files.text import read_text

SETTINGS_VERSION = 1
MIN_STIM_HZ = 0.5
MAX_STIM_HZ = MAX_BAND_HZ

StimHz = Annotated[float, Field(ge=MIN_STIM_HZ, le=MAX_STIM_HZ)]
CodeMeaning = StimHz | Literal["off", "start", "flash"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def _split_at_commas(names: object) -> object:
    if not isinstance(names, str):
        return names
    split = [name.strip() for name in names.split(",") if name.strip()]
    if not split:
        raise ValueError("names no channel: give names such as O1,Oz,O2")
    return split


class ChannelSettings(_Section):
    """Which channels are brain signals, and where they are."""

    use: tuple[str, ...] = Field(
        default=(),
        description="Use just these channels, whatever their type. Empty: find the brain channels.",
    )
    exclude: tuple[str, ...] = Field(default=(), description="Leave these channels out.")
    montage: Path | None = Field(
        default=None,
        description="File of electrode positions, or the name of one of MNE's montages.",
        examples=["cap.sfp"],
    )

    _split = field_validator("use", "exclude", mode="before")(_split_at_commas)


class StimulusSettings(_Section):
    """Where the stimulus comes from: stim_hz or events where one is set, and otherwise the markers."""

    stim_hz: StimHz | None = Field(
        default=None, description="The light flickers at this frequency throughout.", examples=[10.0]
    )
    events: Path | None = Field(
        default=None, description="Table with onset, duration and stim_hz.", examples=["events.tsv"]
    )
    codes: dict[str, CodeMeaning] = Field(
        default={},
        description='What markers and trigger codes mean: a frequency in Hz, "off", "flash" (one marker a '
        'flash), or "start" (the frequency that was named last starts now).',
        examples=[{"1": 30.0, "2": 20.0, "99": "off"}],
    )
    duration_s: float | None = Field(
        default=None,
        gt=0,
        description="Length of a train whose marker gives none, in seconds. Unset: until the next marker.",
        examples=[4.0],
    )
    channel: str | None = Field(
        default=None,
        description='Trigger or photodiode channel, or "none". Unset: find it by its name or type.',
        examples=["Status"],
    )

    @field_validator("codes", mode="before")
    @classmethod
    def _read_codes(cls, codes: object) -> object:
        if isinstance(codes, str):
            pairs = [pair.rpartition("=") for pair in codes.split(",")]
            if not all(code.strip() for code, _, _ in pairs):
                raise ValueError(f"{codes!r} is no list of codes: write it as 1=30,2=20,99=off")
            codes = {code.strip(): meaning for code, _, meaning in pairs}
        if not isinstance(codes, Mapping):
            return codes
        return {code: _code_meaning(code, meaning) for code, meaning in codes.items()}

    @model_validator(mode="after")
    def _check_one_origin(self) -> Self:
        if self.stim_hz is not None and self.events is not None:
            raise ValueError(
                "a fixed frequency (--stim-freq) holds throughout, and an events table (--events) says when "
                "each frequency holds: give only one of them"
            )
        return self


def _code_meaning(code: object, meaning: object) -> float | str:
    word = str(meaning).strip().lower()
    if word in ("off", "start", "flash"):
        return word
    if re.fullmatch(r"\d+\.?\d*", word) and (float(word) == 0 or MIN_STIM_HZ <= float(word) <= MAX_STIM_HZ):
        return float(word) or "off"
    raise ValueError(
        f"code {code} cannot mean {meaning!r}: give a frequency from {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz, "
        '"off", "start" or "flash"'
    )


class InputSettings(_Section):
    """Which streams are read."""

    streams: tuple[str, ...] = Field(
        default=(), description='Signal streams by name, source id or number ("#2"). Empty: the obvious ones.'
    )
    markers: str | None = Field(
        default=None, description='Marker stream, or "none". Unset: all of them.', examples=["PsychoPy"]
    )
    sfreq: float | None = Field(
        default=None,
        gt=0,
        le=MAX_SFREQ,
        description="Sampling rate in Hz, for tables that do not state it.",
        examples=[250.0],
    )

    @field_validator("streams", mode="before")
    @classmethod
    def _allow_one_name(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names


class OutputSettings(_Section):
    """What is published and saved."""

    prefix: str = Field(
        default="rtcpd", min_length=1, description="Outbound LSL streams are named PREFIX-markers and so on."
    )
    record: bool = Field(default=True, description="Save the raw streams of a live run as XDF.")
    folder: Path = Field(
        default=Path("rtcpd-runs"), description="Each run without --out gets a new folder inside this one."
    )


class Settings(_Section):
    """Everything that a run can be told."""

    version: int = Field(default=SETTINGS_VERSION, ge=1, le=SETTINGS_VERSION)
    engine: EngineSettings = EngineSettings()
    channels: ChannelSettings = ChannelSettings()
    stimulus: StimulusSettings = StimulusSettings()
    input: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()


_SECTIONS: dict[str, type[BaseModel]] = {
    name: type(section) for name, section in Settings() if isinstance(section, BaseModel)
}
_FLAGS = {
    "window": ("engine", "window_s"),
    "hop": ("engine", "hop_s"),
    "band": ("engine", "band_hz"),
    "alpha_freq": ("engine", "alpha_hz"),
    "channels": ("channels", "use"),
    "stim_freq": ("stimulus", "stim_hz"),
    "stim_duration": ("stimulus", "duration_s"),
    "stim_channel": ("stimulus", "channel"),
}
_HOMES = {key: (name, key) for name, section in _SECTIONS.items() for key in section.model_fields} | _FLAGS
_PATHS = (("channels", "montage"), ("stimulus", "events"), ("output", "folder"))


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """The defaults, overridden by the file, overridden by the flags that are not None.

    A flag is named as on the command line (`stim_freq`), or as its key in the file (`n_cycles`).
    """
    if unknown := sorted(flags.keys() - _HOMES.keys()):
        close = difflib.get_close_matches(unknown[0], _HOMES, n=1)
        remedy = f"did you mean {close[0]}?" if close else "`rtcpd settings` lists them."
        raise InputError(f"{unknown[0]} is no setting: {remedy}")
    tables = _read_file(Path(config)) if config is not None else {}
    given = {flag: value for flag, value in flags.items() if value is not None and value != []}
    if given.keys() & {
        "stim_freq",
        "stim_hz",
        "events",
    }:  # either flag replaces the file's origin of the stimulus
        for key in ("stim_hz", "events"):
            tables.get("stimulus", {}).pop(key, None)
    for flag, value in given.items():
        section, key = _HOMES[flag]
        tables.setdefault(section, {})[key] = value
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        options = {_HOMES[flag]: "--" + flag.replace("_", "-") for flag in given}
        raise InputError(_explain(error.errors()[0], options, config)) from None


def dump_settings(settings: Settings) -> str:
    """TOML that `load_settings` reads back, with each key explained. Unset keys appear as comments."""
    lines = [
        "# Settings of rtcpd. Use them with --config; flags override them.",
        f"version = {settings.version}",
    ]
    for name, model in _SECTIONS.items():
        section = getattr(settings, name)
        lines += ["", *_comment(model.__doc__), f"[{name}]"]
        for key, field in model.model_fields.items():
            value = getattr(section, key)
            if isinstance(value, Path) and value != field.default and value.exists():
                value = value.resolve()  # the dump may be saved in any folder
            lines += _comment(field.description)
            if value is None or value == {}:
                lines.append(f"# {key} = {_toml(field.examples[0] if field.examples else 10.0)}")
            else:
                lines.append(f"{key} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(text or "", width=100, initial_indent="# ", subsequent_indent="# ")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    plain = value.as_posix() if isinstance(value, Path) else value
    return tomli_w.dumps({"key": plain}).removeprefix("key = ").removesuffix("\n")


def _read_file(config: Path) -> dict[str, Any]:
    tables = _parse_toml(config)
    version = tables.get("version")
    if isinstance(version, int) and version > SETTINGS_VERSION:
        raise InputError(
            f"{config} has settings of version {version}, and this rtcpd reads version {SETTINGS_VERSION}: "
            "update realtime-cpd"
        )
    for name in _SECTIONS.keys() & tables.keys():
        if not isinstance(tables[name], dict):
            raise InputError(f"{config}: {name} is a section: write [{name}] on a line, with its keys below")
        for key, value in tables[name].items():
            field = _SECTIONS[name].model_fields.get(key)
            if isinstance(value, bool) and field and field.annotation is not bool:  # true would pass as 1
                raise InputError(f"{config}: {name}.{key} cannot be true or false. {field.description}")
    for name, key in _PATHS:
        if isinstance(path := tables.get(name, {}).get(key), str):
            tables[name][key] = _locate(path, key, config)
    return tables


def _parse_toml(config: Path) -> dict[str, Any]:
    text = read_text(config)
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(text.replace("\u00a0", " "))  # text pasted from a web page has such blanks
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{config} is not valid TOML: {error}, in {line.strip()[:80]!r}. Write each key once, "
            "numbers with a decimal point, text in straight quotes, and Windows paths in 'single quotes'"
        ) from None


def _locate(path: str, key: str, config: Path) -> Path:
    """Input files are relative to the settings file; the output folder to where the command runs."""
    if re.search(r"[\x00-\x1f]", path):
        raise InputError(
            f"{config}: a backslash in {key} was read as an escape: put the path in 'single quotes'"
        )
    given = Path(path).expanduser()
    beside = config.parent / given
    is_montage_name = key == "montage" and not beside.exists()
    return given if key == "folder" or is_montage_name else beside


def _explain(error: Mapping[str, Any], options: Mapping[tuple[str, str], str], config: Path | None) -> str:
    place = tuple(map(str, error["loc"][:2]))
    source = f"{config}: " if config else ""
    if error["type"] == "extra_forbidden":
        known = {name: f"{key} under [{section}]" for name, (section, key) in _HOMES.items()}
        known |= {name: f"[{name}]" for name in _SECTIONS}
        close = difflib.get_close_matches(place[-1].lower(), known, n=1)
        remedy = f"did you mean {known[close[0]]}?" if close else "`rtcpd settings` lists them."
        return f"{source}{'.'.join(place)} is no setting: {remedy}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if len(place) == 1 and error["type"] == "value_error":
        return reason
    name = next((option for home, option in options.items() if home == place), source + ".".join(place))
    if error["type"] == "value_error":
        return f"{name}: {reason}"
    return f"{name} cannot be {error['input']!r}: {reason}"

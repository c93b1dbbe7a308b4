"""Settings from a TOML file and the flags that override it, and back to such a file."""

import re
import textwrap
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from realtime_cpd.errors import InputError
from realtime_cpd.validation import unknown_key_message, validate
from stream.config.settings import SETTINGS_VERSION, Settings
from stream.parsing.toml import read_toml

_SECTIONS: dict[str, type[BaseModel]] = {
    name: type(section) for name, section in Settings() if isinstance(section, BaseModel)
}
_FLAGS = {
    "window": ("engine", "window_s"),
    "hop": ("engine", "hop_s"),
    "band": ("engine", "band_hz"),
    "alpha_freq": ("engine", "alpha_hz"),
    "channels": ("channels", "use"),
    "channel_names": ("channels", "names"),
    "stim_freq": ("stimulus", "stim_hz"),
    "stim_duration": ("stimulus", "duration_s"),
    "stim_channel": ("stimulus", "channel"),
}
_KEY_OF_FLAG = {
    key: (name, key) for name, section in _SECTIONS.items() for key in section.model_fields
} | _FLAGS
_PATHS = (("channels", "montage"), ("stimulus", "events"), ("output", "folder"))


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Build the settings of a run: the defaults, overridden by a file, overridden by flags.

    Parameters
    ----------
    config
        A TOML file, as `rtcpd settings` prints it.
    **flags
        Named as on the command line (`stim_freq`) or as the key in the file (`n_cycles`). Times are in
        seconds and frequencies in Hz. None leaves a value as it is, and a bad one raises InputError.

    Examples
    --------
    >>> load_settings(window=2, stim_freq=12).engine.window_s
    2.0
    """
    if unknown := sorted(flags.keys() - _KEY_OF_FLAG.keys()):
        raise InputError(unknown_key_message(unknown[0], {flag: flag for flag in _KEY_OF_FLAG}))
    tables = _read_file(Path(config)) if config is not None else {}
    given = {flag: value for flag, value in flags.items() if value is not None and value != []}
    if given.keys() & {"stim_freq", "stim_hz", "events"}:  # They replace the file's origin of the stimulus.
        for key in ("stim_hz", "events"):
            tables.get("stimulus", {}).pop(key, None)
    for flag, value in given.items():
        section, key = _KEY_OF_FLAG[flag]
        tables.setdefault(section, {})[key] = value
    return validate(
        Settings, tables, config, {_KEY_OF_FLAG[flag]: "--" + flag.replace("_", "-") for flag in given}
    )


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
    tables = read_toml(config, SETTINGS_VERSION)
    for name in _SECTIONS.keys() & tables.keys():
        if not isinstance(tables[name], dict):
            raise InputError(f"{config}: {name} is a section: write [{name}] on a line, with its keys below")
    for name, key in _PATHS:
        if isinstance(path := tables.get(name, {}).get(key), str):
            tables[name][key] = _locate(path, key, config)
    return tables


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

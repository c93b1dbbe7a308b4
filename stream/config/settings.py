"""The settings of a run, with their allowed values."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from realtime_cpd.schedule import MAX_TAGS
from realtime_cpd.settings import MAX_BAND_HZ, MAX_SFREQ, EngineSettings
from realtime_cpd.validation import StrictModel, validate
from stream.text.printable import printable

SETTINGS_VERSION = 1
MIN_STIM_HZ = 0.5
MAX_STIM_HZ = MAX_BAND_HZ

StimHz = Annotated[float, Field(ge=MIN_STIM_HZ, le=MAX_STIM_HZ)]
CodeMeaning = StimHz | tuple[StimHz, ...] | Literal["off", "start", "flash", "ignore"]
_UNITS = {"uv": "µV", "\u03bcv": "µV", "microvolt": "µV", "millivolt": "mV", "volt": "V"} | {
    unit.casefold(): unit for unit in ("mV", "V", "fT", "pT", "T")
}


class _Section(StrictModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)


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

    projectors: bool = Field(
        default=True, description="Apply the SSP projectors and the CTF compensation that a file stores."
    )
    names: tuple[str, ...] = Field(
        default=(), description="Names for the channels, in their order. Empty: those that the stream states."
    )
    unit: str | None = Field(
        default=None,
        description="Unit of the channels that state none: uV, mV, V, fT, pT or T.",
        examples=["uV"],
    )
    reference: str = Field(
        default="auto",
        description='Reference of the EEG: "average", "recorded", or channels such as "M1,M2". "auto" is as '
        "recorded, but shows the maps of 16 channels or more, and analyses their averages, against their "
        "mean.",
    )

    _split = field_validator("use", "exclude", "names", mode="before")(_split_at_commas)

    @field_validator("names")
    @classmethod
    def _refuse_twins(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(" ".join(printable(name).split()) for name in names)
        if twins := [
            name for name, count in Counter(map(str.casefold, names)).items() if count > 1 or not name
        ]:
            raise ValueError(f"the name {twins[0]!r} is empty or given twice: give each channel its own")
        return names

    @field_validator("unit")
    @classmethod
    def _spell_unit(cls, unit: str | None) -> str | None:
        if unit is not None and (unit := _UNITS.get(unit.strip().casefold().removesuffix("s"))) is None:
            raise ValueError("is no unit of EEG or MEG: give uV, mV, V, fT, pT or T")
        return unit

    @field_validator("reference", mode="before")
    @classmethod
    def _spell_reference(cls, reference: object) -> object:
        names = _split_at_commas(reference)
        text = ",".join(map(str, names)) if isinstance(names, list | tuple) and names else names
        return (
            text.lower()
            if isinstance(text, str) and text.lower() in ("auto", "average", "recorded")
            else text
        )


class StimulusSettings(_Section):
    """Where the stimulus comes from: stim_hz or events where one is set, and otherwise the markers."""

    stim_hz: StimHz | tuple[StimHz, ...] | None = Field(
        default=None,
        description="The stimulus has this frequency throughout. A list gives several at once.",
        examples=[10.0],
    )
    events: Path | None = Field(
        default=None, description="Table with onset, duration and stim_hz.", examples=["events.tsv"]
    )
    codes: dict[str, CodeMeaning] = Field(
        default={},
        description="What markers and trigger codes mean: a frequency in Hz, a list of frequencies that "
        'are shown together, "off", "flash" (one marker a flash), "start" (the frequency that was named last '
        'starts now), or "ignore". A * stands for any number.',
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
        description='Trigger or photodiode channel, binary lines from the lowest bit up ("A,B,C"), or '
        '"none". Unset: find it by its name or type.',
        examples=["Status"],
    )

    @property
    def channels(self) -> tuple[str, ...]:
        """The names in `channel`."""
        return tuple(filter(None, map(str.strip, (self.channel or "").split(","))))

    @property
    def fixed_hz(self) -> tuple[float, ...]:
        """The frequencies in `stim_hz`."""
        return self.stim_hz if isinstance(self.stim_hz, tuple) else (self.stim_hz,) if self.stim_hz else ()

    @property
    def has_train_codes(self) -> bool:
        """Whether `codes` says which markers start the flicker, so that no other is taken for a flash."""
        return any(meaning not in ("off", "ignore") for meaning in self.codes.values())

    @field_validator("stim_hz", mode="before")
    @classmethod
    def _read_stim_hz(cls, given: object) -> object:
        if given is None or (freqs_hz := _frequencies(given, "[,+]")):
            return given and freqs_hz
        raise ValueError(
            f"cannot be {given!r}: give a frequency from {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz, or up to "
            f"{MAX_TAGS} different ones that are shown together, as in 12,15"
        )

    @field_validator("codes", mode="before")
    @classmethod
    def _read_codes(cls, codes: object) -> object:
        if isinstance(codes, str):
            pairs = [pair.rpartition("=") for pair in codes.split(",")]
            if not all(code.strip() for code, _, _ in pairs):
                raise ValueError(f"{codes!r} is no list of codes: write it as 1=30,2=7.5,3=12+15,99=off")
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


def _frequencies(given: object, separator: str) -> float | tuple[float, ...] | None:
    """One stimulus frequency, or several different ones, from a number, a list or text. None if it is not."""
    parts = re.split(separator, given) if isinstance(given, str) else np.ravel(np.array(given, object))
    try:
        freqs_hz = tuple(float(str(part)) for part in parts)
    except ValueError:
        return None
    is_usable = all(MIN_STIM_HZ <= hz <= MAX_STIM_HZ for hz in freqs_hz)
    if not (is_usable and 1 <= len(set(freqs_hz)) == len(freqs_hz) <= MAX_TAGS):
        return None
    return freqs_hz if len(freqs_hz) > 1 else freqs_hz[0]


def _code_meaning(code: object, meaning: object) -> float | tuple[float, ...] | str:
    word = str(meaning).strip().lower()
    if word in ("off", "start", "flash", "ignore"):
        return word
    if re.fullmatch(r"0+\.?0*", word):
        return "off"
    if freqs_hz := _frequencies(meaning, r"\+"):
        return freqs_hz
    raise ValueError(
        f"code {code} cannot mean {meaning!r}: give a frequency from {MIN_STIM_HZ:g} to {MAX_STIM_HZ:g} Hz, "
        f'up to {MAX_TAGS} different ones as in 12+15, "off", "start", "flash" or "ignore"'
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
    osc: str | None = Field(
        default=None,
        description="Also send the features as Open Sound Control to this HOST:PORT, over UDP.",
        examples=["127.0.0.1:9000"],
    )
    osc_unbundled: bool = Field(
        default=False, description="Send each OSC message in a packet of its own, and not in a bundle."
    )

    @field_validator("osc")
    @classmethod
    def _complete_target(cls, target: str | None) -> str | None:
        if target is None:
            return None
        match = re.fullmatch(r"(?:([\w.-]+):)?([0-9]{1,5})", target.strip())
        if not (match and 0 < int(match[2]) < 2**16):
            raise ValueError(f"{target!r} is no HOST:PORT: write 127.0.0.1:9000, or 9000 for this machine")
        return f"{match[1] or '127.0.0.1'}:{match[2]}"


class Settings(_Section):
    """All settings of a run, by section."""

    version: int = Field(default=SETTINGS_VERSION, ge=1, le=SETTINGS_VERSION)
    engine: EngineSettings = EngineSettings()
    channels: ChannelSettings = ChannelSettings()
    stimulus: StimulusSettings = StimulusSettings()
    input: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()


def with_changes(settings: Settings, section: str, **fields: object) -> Settings:
    """A copy with other values in one section. They are not validated."""
    return settings.model_copy(update={section: getattr(settings, section).model_copy(update=fields)})


def with_reference(settings: Settings, reference: object) -> Settings:
    """A copy with this reference, unless it is "auto", which leaves the choice to the settings."""
    spelt = validate(ChannelSettings, {"reference": reference}).reference
    return settings if spelt == "auto" else with_changes(settings, "channels", reference=spelt)

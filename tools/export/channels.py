"""The channels of a recorded stream as BIDS describes them: type, unit, and good or bad."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from realtime_cpd.errors import InputError
from realtime_cpd.signals import SENSOR_TYPES, Channel
from realtime_cpd.units import si_scale
from stream.channels.labels import Role, has_firm_unit, role_of, sensor_type_of, words
from stream.channels.selection import channel_names, match_channels
from stream.inputs.signal_input import SignalInput
from stream.sinks.run_folder import Run
from stream.sinks.tables import FORMULA_STARTS

_BAD_SHARE = 0.5


@dataclass(frozen=True)
class ExportedChannel:
    """`type` is MNE's. `to_si` turns values into V, T or T/m. `fault` says why a channel is bad."""

    name: str
    type: str
    to_si: float
    position: tuple[float, float, float] | None
    fault: str | None


def describe_channels(
    signal: SignalInput, channels: Sequence[Channel], run: Run, unit: str | None, notes: list[str]
) -> list[ExportedChannel]:
    """`channels` are all those of the stream. `unit` is for electrodes that state none."""
    names, faults = channel_names(signal.spec), _lasting_faults(run)
    faults |= {names[i]: "excluded" for i in match_channels(run.settings.channels.exclude, names)[0]}
    described = []
    for channel in channels:
        pick = names.index(channel.name)
        kind = _type_of(signal, pick)
        is_firm = has_firm_unit(signal.spec.channels[pick], signal.spec)
        to_si = _scale(kind, (channel.unit, unit) if is_firm else (unit, channel.unit))
        if to_si is None and kind in SENSOR_TYPES:
            raise InputError(_unit_message(signal.spec.name, channel, kind))
        is_marked = role_of(signal.spec.channels[pick]) is Role.BAD
        fault = faults.get(channel.name, "marked bad by its sender" if is_marked else None)
        kind = "misc" if to_si is None else kind
        name = channel.name
        while name.startswith((*FORMULA_STARTS, '"')) or (name != channel.name and name in names):
            name = f"_{name}"
        if name != channel.name:
            notes.append(
                f"{channel.name} is exported as {name}, since a spreadsheet would run it as a formula."
            )
        described.append(ExportedChannel(name, kind, to_si or 1.0, channel.position, fault))
    return described


def _type_of(signal: SignalInput, pick: int) -> str:
    declared = signal.spec.channels[pick]
    role = role_of(declared)
    trigger = signal.selection.trigger
    if (trigger and pick in trigger.picks) or role is Role.TRIGGER:
        return "misc" if role is Role.PHOTODIODE else "stim"
    if pick in signal.selection.picks or role in (Role.BRAIN, Role.BAD):
        return sensor_type_of(declared, signal.spec)
    said = " ".join(words(f"{declared.label} {declared.type}")).replace("ekg", "ecg")
    return next((kind for kind in ("eog", "ecg", "emg") if kind in said), "misc")


def _scale(kind: str, units: Sequence[str | None]) -> float | None:
    """By the first of the `units` that suits this kind of channel."""
    if kind in ("misc", "stim"):
        return 1.0
    return next(filter(None, (si_scale(unit or "", kind) for unit in units)), None)


def _unit_message(stream: str, channel: Channel, kind: str) -> str:
    stated = f"the unit {channel.unit!r}" if channel.unit else "no unit"
    if kind != "eeg":
        return f"{stream} states {stated} for {channel.name}, and BIDS needs teslas: read raw.xdf with pyxdf"
    return (
        f"{stream} states {stated} for {channel.name}, and BIDS needs one: "
        "give --unit uV, mV or V, as the sender's manual says. Most headsets send uV"
    )


def _lasting_faults(run: Run) -> dict[str, str]:
    """The channels that the run left out of at least half of its windows."""
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    n_windows, has_only_gaps = 0, all(window["state"] == "gap" for window in run.windows())
    for window in (window for window in run.windows() if has_only_gaps or window["state"] != "gap"):
        n_windows += 1
        for name, fault in window["bad_channels"].items():
            counts[name][fault] += 1
    return {
        name: f"{count.most_common(1)[0][0]} in {count.total() / n_windows:.0%} of the run"
        for name, count in counts.items()
        if count.total() >= _BAD_SHARE * n_windows
    }

"""Picks the brain channels of a stream, their reference, and the trigger channel."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realtime_cpd.errors import InputError
from realtime_cpd.settings import MAX_CHANNELS, MAX_SFREQ, MIN_SFREQ
from realtime_cpd.signals import Channel, Signal
from stream.channels.labels import (
    Role,
    bipolar_channels,
    electrodes_in,
    is_brain_type,
    is_eog,
    name_key,
    role_of,
    sensor_type_of,
    unit_of,
    words,
)
from stream.channels.positions import electrode_positions, in_metres
from stream.channels.reference import Reference
from stream.channels.trigger_lines import Trigger, find_trigger, named_trigger
from stream.config.settings import Settings
from stream.source import StreamSpec
from stream.text.printable import listed

_MAX_EOG_CHANNELS = 8


@dataclass(frozen=True)
class ChannelSelection:
    """`picks` are the stream's columns that make up `signal`. `left_out` names the other channels."""

    picks: tuple[int, ...]
    signal: Signal
    trigger: Trigger | None
    warnings: tuple[str, ...]
    left_out: tuple[str, ...] = ()
    reference: Reference | None = None
    eog_picks: tuple[int, ...] = ()


def check_rate(spec: StreamSpec) -> None:
    if not MIN_SFREQ <= spec.sfreq <= MAX_SFREQ:
        raise InputError(
            f"{spec.name} has a rate of {spec.sfreq:g} Hz, and rtcpd takes {MIN_SFREQ:g} to "
            f"{MAX_SFREQ:g} Hz: record or resample it at a rate in that range"
        )


def select_channels(
    spec: StreamSpec, settings: Settings, preview: np.ndarray | None = None
) -> ChannelSelection:
    """Select the channels. A `preview` of samples (n, channels) exposes unlabelled counters."""
    names = channel_names(spec)
    roles = _roles(spec, preview)
    wanted = settings.channels
    notes: list[str] = []
    trigger = _trigger(names, roles, settings, preview, notes)
    trigger_picks = trigger.picks if trigger else ()
    chosen, unmatched = match_channels(wanted.use, names)
    excluded, not_excluded = match_channels(wanted.exclude, names)
    if wanted.use and not chosen:
        raise InputError(unknown_channels_message(unmatched, names))
    found = chosen or [pick for pick in _brain_picks(roles) if pick not in trigger_picks]
    picks = [pick for pick in found if pick not in excluded]
    _check_count(spec, picks, names)
    notes += [] if wanted.use else _selection_warnings(spec, names, roles, picks)
    reference, reference_name = _reference(spec, picks, names, wanted.reference, notes)
    if reference and len(reference.sources) == 1:  # Against itself, that channel is zero.
        picks = [pick for pick in picks if pick not in reference.sources]
    channels = _describe(spec, picks, names, settings, notes)
    if not_excluded:
        notes.append(f"{spec.name} has no channel {listed(not_excluded)} to exclude.")
    if wanted.montage and (lost := [c.name for c in channels if c.type == "eeg" and c.position is None]):
        notes.append(f"The montage {wanted.montage.name} has no position for {listed(lost)}.")
    left_out = tuple(name for pick, name in enumerate(names) if pick not in picks)
    trigger = None if set(trigger_picks) & set(picks) else trigger
    unused = [
        pick for pick, role in enumerate(roles) if role is not Role.BAD and pick not in (*picks, *excluded)
    ]
    eog = tuple(pick for pick in unused if is_eog(spec.channels[pick]))[:_MAX_EOG_CHANNELS]
    signal = Signal(spec.sfreq, channels, tuple(names[pick] for pick in eog), reference_name, spec.mains_hz)
    return ChannelSelection(tuple(picks), signal, trigger, tuple(notes), left_out, reference, eog)


def likely_brain_picks(spec: StreamSpec) -> list[int]:
    """The channels that are taken as brain signals by their labels and types, without any option."""
    return _brain_picks(_roles(spec, None))


def channel_names(spec: StreamSpec) -> list[str]:
    """The labels, made unique. A channel without one is named after its number, counted from 1."""
    seen: Counter[str] = Counter()
    names = []
    for number, channel in enumerate(spec.channels, start=1):
        label = " ".join(channel.label.split()) or f"Ch{number}"
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return names


def match_channels(wanted: Sequence[str], names: Sequence[str]) -> tuple[list[int], list[str]]:
    """The columns that the user's names stand for, in the user's order, and the names that match none."""
    matches = {name: _match(name, names) for name in wanted}
    picks = dict.fromkeys(pick for found in matches.values() for pick in found)
    return list(picks), [name for name, found in matches.items() if not found]


def unknown_channels_message(unmatched: Sequence[str], names: Sequence[str]) -> str:
    close = difflib.get_close_matches(unmatched[0], names, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"there is no channel {listed(unmatched)}.{hint} Choose among: {listed(names, 80)}"


def _match(wanted: str, names: Sequence[str]) -> list[int]:
    """By the exact name, the name however spelt, the electrode in it, or the number counted from 1."""
    for found in (
        [i for i, name in enumerate(names) if name == wanted],
        [i for i, name in enumerate(names) if name_key(name) == name_key(wanted)],
        [i for i, name in enumerate(names) if electrodes_in(name)[:1] == [name_key(wanted)]],
    ):
        if found:
            return found
    span = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", wanted)
    if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
        return list(range(int(span[1]) - 1, int(span[2] or span[1])))
    return []


def _roles(spec: StreamSpec, preview: np.ndarray | None) -> list[Role]:
    roles = [role_of(channel) for channel in spec.channels]
    if len(roles) == 17 and re.match(r"UN-\d|unicorn", spec.name, re.IGNORECASE) and len(set(roles)) == 1:
        return [Role.BRAIN] * 8 + [Role.OTHER] * 9  # unlabelled: then come motion, battery and counters
    if preview is None or len(preview) < 16:
        return roles
    is_known = [electrodes_in(c.label) or (c.is_typed and is_brain_type(c.type)) for c in spec.channels]
    seen = [
        role if role > Role.AUXILIARY or known else _role_of_values(column) or role
        for role, known, column in zip(roles, is_known, np.asarray(preview, float).T, strict=True)
    ]
    return seen if min(seen) <= Role.AUXILIARY else roles


def _role_of_values(values: np.ndarray) -> Role | None:
    """Recognise counters, clocks and sparse codes. A flat channel may be a loose electrode."""
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        return None
    steps = np.diff(values)
    is_whole = bool((values == np.round(values)).all())
    counts = is_whole and max(np.mean(steps == 1), np.mean(steps == 2)) > 0.8
    if counts or (values.min() > 1e9 and (steps >= 0).all()):
        return Role.OTHER
    is_code = is_whole and values.min() == 0 and np.mean(values == 0) > 0.5 and np.mean(steps == 0) > 0.8
    return Role.TRIGGER if is_code else None


def _brain_picks(roles: Sequence[Role]) -> list[int]:
    """The channels of the most likely role that occurs."""
    count = Counter(roles)
    best = min(roles, default=Role.OTHER)
    if best > Role.AUXILIARY:
        return []
    taken = {best}
    # Among named electrodes a few strange names are other sensors; many are a naming scheme.
    if best is Role.BRAIN and 2 * count[Role.UNKNOWN] > count[Role.BRAIN]:
        taken.add(Role.UNKNOWN)
    if best is Role.UNKNOWN and count[Role.EXG] > count[Role.UNKNOWN]:
        taken = {Role.EXG}
    return [pick for pick, role in enumerate(roles) if role in taken]


def _trigger(
    names: Sequence[str],
    roles: Sequence[Role],
    settings: Settings,
    preview: np.ndarray | None,
    notes: list[str],
) -> Trigger | None:
    stimulus = settings.stimulus
    if stimulus.channel is not None:
        return named_trigger(match_channels(stimulus.channels, names)[0], roles, names)
    # Codes come on a trigger channel. Where no code is set to start a train, a photodiode comes first.
    first = Role.TRIGGER if stimulus.has_train_codes else Role.PHOTODIODE
    is_read = stimulus.stim_hz is None and stimulus.events is None
    return find_trigger(names, roles, first, preview, notes if is_read else [])


def _reference(
    spec: StreamSpec, picks: Sequence[int], names: Sequence[str], wanted: str, notes: list[str]
) -> tuple[Reference | None, str]:
    """What to subtract from the EEG, and the reference's name for `Signal.reference`."""
    eeg = [
        i for i in picks if sensor_type_of(spec.channels[i], spec) == "eeg" and not is_eog(spec.channels[i])
    ]
    is_bipolar = bipolar_channels(names)
    targets = tuple(pick for pick in eeg if not is_bipolar[pick])
    if (bipolar := [names[pick] for pick in eeg if is_bipolar[pick]]) and wanted not in ("auto", "recorded"):
        notes.append(f"Bipolar channels are never re-referenced: {listed(bipolar, 4)}.")
    if not eeg or wanted == "auto":
        return None, ""
    if wanted == "recorded" or not targets:
        return None, "recorded"
    sources, unknown = (
        (list(targets), []) if wanted == "average" else match_channels(wanted.split(","), names)
    )
    if unknown:
        raise InputError(
            "--reference is average, recorded or channels' names, and "
            + unknown_channels_message(unknown, names)
        )
    if len(targets) == 1 and tuple(sources) == targets:
        notes.append(f"{names[targets[0]]} stays as recorded: against itself, nothing would be left of it.")
        return None, "recorded"
    label = "average" if wanted == "average" else ", ".join(names[pick] for pick in sources)
    return Reference(tuple(sources), targets, wanted == "average"), label


def _check_count(spec: StreamSpec, picks: Sequence[int], names: Sequence[str]) -> None:
    if not picks:
        raise InputError(
            f"{spec.name} has no EEG or MEG channel left to use among {listed(names, 40)}: "
            "name the brain channels with --channels"
        )
    if len(picks) > MAX_CHANNELS:
        raise InputError(
            f"{spec.name} has {len(picks)} brain channels, and the limit is {MAX_CHANNELS}: "
            "choose some with --channels"
        )


def _describe(
    spec: StreamSpec, picks: Sequence[int], names: Sequence[str], settings: Settings, notes: list[str]
) -> tuple[Channel, ...]:
    types = {pick: sensor_type_of(spec.channels[pick], spec) for pick in picks}
    eeg = [pick for pick in picks if types[pick] == "eeg"]
    meg = [pick for pick in picks if types[pick] != "eeg"]
    declared = [channel.position for channel in spec.channels]
    placed = electrode_positions(
        [names[i] for i in eeg], [declared[i] for i in eeg], settings.channels.montage, notes
    )
    positions = dict(zip(eeg + meg, placed + in_metres([declared[i] for i in meg]), strict=True))
    is_bipolar = bipolar_channels(names)
    return tuple(
        Channel(names[i], types[i], positions[i], unit_of(spec.channels[i], spec), is_bipolar[i])
        for i in picks
    )


def _selection_warnings(
    spec: StreamSpec, names: Sequence[str], roles: Sequence[Role], picks: Sequence[int]
) -> list[str]:
    """Warnings where the selection is a guess, or leaves out possible brain channels."""
    notes = []
    if all(roles[pick] is not Role.BRAIN and "exg" not in words(names[pick]) for pick in picks):
        notes.append(
            f"{spec.name} does not say which channels are brain signals. "
            f"Using {listed([names[i] for i in picks])}; --channels chooses others."
        )
    for kinds, reason in (
        ((Role.UNKNOWN, Role.MISTYPED), "not marked as EEG or MEG"),
        ((Role.BAD,), "marked bad"),
    ):
        if left := [names[i] for i, role in enumerate(roles) if role in kinds and i not in picks]:
            notes.append(f"Left out as {reason}: {listed(left)}. --channels can bring them in.")
    typed = [i for i, channel in enumerate(spec.channels) if channel.is_typed and is_brain_type(channel.type)]
    if overruled := [
        names[i] for i in typed if roles[i] > Role.BAD and "ref" not in spec.channels[i].type.lower()
    ]:
        notes.append(
            f"Typed as EEG, but left out by name: {listed(overruled)}. --channels can bring them in."
        )
    return notes

"""Writes a simulated run as a FIF recording, with its events and its ground truth."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from realtime_cpd.errors import InputError
from stream.simulator.participant import Participant
from stream.simulator.scenario import Scenario
from stream.simulator.sensors import HEAD_CENTRE_M
from stream.simulator.source import SimulatedSource

TRUTH_VERSION = 1
DEFAULT_DURATION_S = 60.0
# MNE holds the whole recording in memory, and a FIF file ends at 2 GB.
_MOST_VALUES = 250_000_000
_TO_SI = {"eeg": 1e-6, "mag": 1e-15}


def write_recording(scenario: Scenario, folder: Path) -> tuple[Path, Path, Path]:
    """The paths of the recording, the events and the truth. MEG and EEG share the EEG's rate."""
    if scenario.faults or scenario.follow:
        raise InputError(
            "a file can neither hold stream faults nor follow markers: leave out --out for those"
        )
    duration_s = scenario.duration_s or DEFAULT_DURATION_S
    scenario = replace(scenario, mixed=True, marker_style="none", duration_s=duration_s)
    paths = [folder / f"{scenario.name}_{ending}" for ending in ("raw.fif", "events.tsv", "truth.json")]
    source = SimulatedSource(scenario, chunk_s=1.0)
    longest_s = _MOST_VALUES / (source.streams[0].sfreq * len(source.streams[0].channels))
    if duration_s > longest_s:
        raise InputError(f"a file of this preset holds at most {longest_s:.0f} s: shorten --duration")
    try:
        if taken := [path for path in paths if path.exists()]:
            raise InputError(f"{taken[0]} exists already: choose another folder with --out")
        folder.mkdir(parents=True, exist_ok=True)
        _as_raw(source).save(paths[0], verbose="error")
        # The last train ends with the recording, as its annotation does.
        lengths_s = [min(train.duration_s or 0, duration_s - train.onset_s) for train in source.stimuli]
        rows = [
            (f"{train.onset_s:.6f}", f"{length_s:.6f}", str(train.stim_hz), train.condition or "")
            for train, length_s in zip(source.stimuli, lengths_s, strict=True)
        ]
        n_columns = 4 if scenario.schedule.conditions else 3
        lines = (
            "\t".join(row[:n_columns]) + "\n"
            for row in [("onset", "duration", "stim_hz", "trial_type"), *rows]
        )
        paths[1].write_text("".join(lines), encoding="utf-8")
        paths[2].write_text(json.dumps(_truth(scenario, source.participant), indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error}): choose another folder with --out") from error
    return paths[0], paths[1], paths[2]


def _as_raw(source: SimulatedSource) -> Any:
    import mne

    signals = source.participant.signals
    channels = [channel for signal in signals for channel in signal.channels]
    info = mne.create_info([c.name for c in channels], signals[0].sfreq, [c.type for c in channels])
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    info["description"] = "Simulated by realtime-cpd"
    montage = {c.name: c.position for c in channels if c.type == "eeg"}
    info.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"), verbose="error")
    for entry, channel in zip(info["chs"], channels, strict=True):
        if channel.type == "mag":
            entry["loc"][:] = _coil_frame(np.array(channel.position))
            entry["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    samples = np.concatenate([chunk.samples for chunks in iter(source.read, None) for chunk in chunks])
    raw = mne.io.RawArray((samples * [_TO_SI[c.type] for c in channels]).T, info, verbose="error")
    for train in source.stimuli:
        assert train.duration_s is not None
        raw.annotations.append(train.onset_s, train.duration_s, f"PHOTO {train.stim_hz:g}Hz")
    return raw


def _coil_frame(position_m: np.ndarray) -> np.ndarray:
    normal = position_m - HEAD_CENTRE_M
    normal /= np.linalg.norm(normal)
    across = np.cross(normal, [1.0, 0.0, 0.0])
    across /= np.linalg.norm(across)
    return np.concatenate([position_m, across, np.cross(normal, across), normal])


def _truth(scenario: Scenario, participant: Participant) -> dict[str, Any]:
    maps = {
        signal.channels[0].type: {
            "channels": [channel.name for channel in signal.channels],
            **{name: values.round(4).tolist() for name, values in participant.true_maps(index).items()},
        }
        for index, signal in enumerate(participant.signals)
    }
    return {
        "version": TRUTH_VERSION,
        "preset": scenario.preset,
        "seed": scenario.seed,
        "traits": asdict(participant.traits),
        "flickers": [asdict(flicker) for flicker in participant.flickers],
        "artifacts": [asdict(artifact) for artifact in participant.artifacts],
        "maps": maps,
    }

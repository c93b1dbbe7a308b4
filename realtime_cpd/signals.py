"""What the engine is told about its input."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

SensorType = Literal["eeg", "mag", "grad"]
SENSOR_TYPES: tuple[SensorType, ...] = ("eeg", "mag", "grad")
Modality = Literal["visual", "auditory", "somatosensory"]
# What a stimulus of each modality is called in messages.
STIMULUS_WORDS: dict[Modality, str] = {"visual": "flicker", "auditory": "sound", "somatosensory": "vibration"}


@dataclass(frozen=True)
class Channel:
    """One brain channel.

    Attributes
    ----------
    name
        Its label, such as `Oz`.
    type
        `eeg`, `mag` (magnetometer or axial gradiometer) or `grad` (planar gradiometer).
    position
        In metres in the head frame (x right, y nose, z up), if it is known.
    unit
        For display only.
    is_bipolar
        Whether it is a link of a chain such as Fp1-F7, F7-T7, with no shared reference.
    """

    name: str
    type: SensorType = "eeg"
    position: tuple[float, float, float] | None = None
    unit: str = ""
    is_bipolar: bool = False


@dataclass(frozen=True)
class Signal:
    """Brain channels that are sampled together. Their sensor types may be mixed.

    Attributes
    ----------
    sfreq
        The sampling rate in Hz.
    channels
        In the order of the samples' columns.
    eog
        The names of the eye channels that are sampled with them. Their samples are passed on separately.
    reference
        What the user chose for the EEG: "recorded", "average", or channels' names. It describes samples that
        have been re-referenced already, and is empty where nothing was chosen.
    mains_hz
        The mains frequency, if the recording states it.

    Examples
    --------
    >>> Signal(250.0, (Channel("O1"), Channel("O2"))).channels[1].type
    'eeg'
    """

    sfreq: float
    channels: tuple[Channel, ...]
    eog: tuple[str, ...] = ()
    reference: str = ""
    mains_hz: float | None = None


@dataclass(frozen=True)
class Stimulus:
    """A change of the stimulation.

    Attributes
    ----------
    onset_s
        When it comes, in seconds from the first sample.
    stim_hz
        The frequency from then on, or None for no stimulus.
    duration_s
        For how long it holds at most. The next stimulus ends it in any case, unless that one `joins`.
    condition
        The user's label. Trains with different labels are judged apart.
    joins
        Whether it is shown together with what is already on, as a further tag.

    Examples
    --------
    Two lights for 4 s:

    >>> tags = [Stimulus(6.0, 12.0, 4.0), Stimulus(6.0, 15.0, 4.0, joins=True)]
    """

    onset_s: float
    stim_hz: float | None
    duration_s: float | None = None
    condition: str | None = field(default=None, kw_only=True)
    joins: bool = field(default=False, kw_only=True)


def shown_together(
    onset_s: float, freqs_hz: Sequence[float], duration_s: float | None = None, condition: str | None = None
) -> list[Stimulus]:
    """A stimulus for each of `freqs_hz`, of which all but the first join that one."""
    return [
        Stimulus(onset_s, stim_hz, duration_s, condition=condition, joins=tag > 0)
        for tag, stim_hz in enumerate(freqs_hz)
    ]


def channels_by_type(signals: tuple[Signal, ...]) -> dict[SensorType, tuple[Channel, ...]]:
    """The channels of each sensor type, in the order that results use for maps."""
    channels = [channel for signal in signals for channel in signal.channels]
    grouped = {kind: tuple(c for c in channels if c.type == kind) for kind in SENSOR_TYPES}
    return {kind: group for kind, group in grouped.items() if group}


def is_reference_open(signals: Sequence[Signal]) -> bool:
    """Whether the average reference may be taken: no reference was chosen, and no channel is bipolar."""
    return not any(s.reference or any(channel.is_bipolar for channel in s.channels) for s in signals)

"""What the engine refuses, and what it warns of."""

import math
from collections.abc import Sequence

from realtime_cpd.bands import near_mains
from realtime_cpd.detection.harmonics import shortest_span_s, usable_harmonics
from realtime_cpd.errors import InputError
from realtime_cpd.head.regions import distance_to
from realtime_cpd.live.band_filters import region_of
from realtime_cpd.preprocessing.grid import highest_usable_hz
from realtime_cpd.preprocessing.mains import Mains
from realtime_cpd.settings import MAX_CHANNELS, MAX_SFREQ, MIN_SFREQ, EngineSettings
from realtime_cpd.signals import SENSOR_TYPES, STIMULUS_WORDS, Channel, Signal, Stimulus

_NEAR_CHORD = 0.35  # about half the way to a neighbour in the 10-20 system


def check_signals(signals: tuple[Signal, ...], settings: EngineSettings) -> None:
    if not signals or not all(signal.channels for signal in signals):
        raise InputError("there is no brain channel to analyse: name some with --channels")
    n_channels = sum(len(signal.channels) for signal in signals)
    if n_channels > MAX_CHANNELS:
        raise InputError(
            f"{n_channels} channels are more than the limit of {MAX_CHANNELS}: choose with --channels"
        )
    for signal in signals:
        _check_sfreq(signal.sfreq)
        if unknown := {channel.type for channel in signal.channels}.difference(SENSOR_TYPES):
            raise InputError(f"unknown sensor type {unknown.pop()!r}: use one of {', '.join(SENSOR_TYPES)}")
        if settings.band_hz[0] + 1 > (max_hz := highest_usable_hz(signal.sfreq)):
            raise InputError(
                f"a signal sampled at {signal.sfreq:g} Hz reaches only {max_hz:.0f} Hz, "
                f"but the band starts at {settings.band_hz[0]:g} Hz: lower it with --band"
            )
        if any(high_hz > max_hz for _, high_hz in settings.feedback_bands_hz):
            raise InputError(
                f"a signal sampled at {signal.sfreq:g} Hz reaches only {max_hz:.0f} Hz: "
                "choose lower feedback bands"
            )


def site_warnings(channels: Sequence[Channel], settings: EngineSettings) -> list[str]:
    """A warning for each feedback site that no channel is known to lie near."""
    return [
        f"No channel is known to lie near {site}, so its band may show activity from elsewhere. "
        "Choose a site on the cap, or give the channels' positions with --montage."
        for site in dict.fromkeys(settings.feedback_sites)
        if site and distance_to(region_of(site, channels), channels).min() > _NEAR_CHORD
    ]


def _check_sfreq(sfreq: float) -> None:
    if not MIN_SFREQ <= sfreq <= MAX_SFREQ:
        raise InputError(
            f"a sampling rate of {sfreq:g} Hz cannot be used: record at {MIN_SFREQ:g} to {MAX_SFREQ:g} Hz"
        )


def check_stimulus(stimulus: Stimulus) -> None:
    is_positive = all(value is None or value > 0 for value in (stimulus.stim_hz, stimulus.duration_s or None))
    if not (is_positive and math.isfinite(stimulus.onset_s + (stimulus.stim_hz or 0))):
        raise InputError(
            f"{stimulus} cannot be used: give a finite onset, and a frequency and duration above zero"
        )


def stimulus_warning(stim_hz: float, settings: EngineSettings, max_hz: float) -> str | None:
    """A warning if this window and these signals can never find a response at `stim_hz`, else None."""
    name = f"{STIMULUS_WORDS[settings.modality].capitalize()} at {stim_hz:g} Hz"
    if shortest_span_s(stim_hz) > settings.window_s:
        return f"{name} is too slow for this window: lengthen it with --window."
    if stim_hz > max_hz - 1:
        return f"{name} cannot be tested: these signals reach only {max_hz - 1:.0f} Hz."
    return None


def mains_warning(stim_hz: float, settings: EngineSettings, mains: Mains, max_hz: float) -> str | None:
    """A warning if hum keeps `stim_hz` from being tested, or could pass for its response, else None."""
    name = f"{STIMULUS_WORDS[settings.modality].capitalize()} at {stim_hz:g} Hz"
    if stim_hz > max_hz - 1:
        return None
    if not usable_harmonics(stim_hz, mains, max_hz):
        return (
            f"{name} cannot be told from mains hum: choose another frequency, "
            "or keep only your own mains frequency in the setting engine.mains_hz."
        )
    if near_mains(stim_hz, mains.possible_hz):
        return (
            f"{name} is tested, since the signal shows no mains hum. If your mains has that frequency, weak "
            "hum can pass for a response: give your own in the setting engine.mains_hz."
        )
    return None

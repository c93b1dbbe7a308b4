"""A hop with four stimuli at once, beside one with a single stimulus."""

import numpy as np

from realtime_cpd.settings import EngineSettings
from realtime_cpd.signals import shown_together
from stream.simulator.participant import Participant
from stream.simulator.traits import CLEAR_GAIN
from tools.evaluation.benchmarks.hop import simulated_hops, time_hops

_TAGS_HZ = (12.0, 15.0, 7.5, 17.0)
_RECORDING_S, _TRAIN_S, _PERIOD_S = 44, 7, 8


def measure(preset: str = "paper") -> dict[str, float]:
    """The stimuli are on for seven seconds of every eight, and each has a response."""
    settings, figures = EngineSettings(), {}
    for name, tags_hz in (("one_tag", _TAGS_HZ[:1]), ("four_tags", _TAGS_HZ)):
        onsets_s = range(4, _RECORDING_S, _PERIOD_S)
        trains = [tag for onset_s in onsets_s for tag in shown_together(onset_s, tags_hz, _TRAIN_S)]
        person = Participant(preset, response_gain=CLEAR_GAIN)
        hops = list(simulated_hops(person, _RECORDING_S, settings.hop_s, trains))
        figures[f"{name}_hop_ms_median"] = float(np.median(time_hops(person.signals, hops, settings, trains)))
    return figures | {
        "four_tags_over_one": figures["four_tags_hop_ms_median"] / figures["one_tag_hop_ms_median"]
    }

from itertools import pairwise

import numpy as np
import pytest

from realtime_cpd import Engine, EngineSettings, Stimulus
from realtime_cpd.results import HopResult
from stream.feed import wording
from stream.simulator.participant import Participant
from tests.gui.fakes import with_tag


@pytest.mark.parametrize(
    ("result", "word", "reason"),
    [
        (HopResult(5, None, "intrinsic"), "NO STIMULUS", "Markers"),
        (HopResult(5, 12.0, "intrinsic"), "NOT TESTED", "needs more clean signal"),
        (HopResult(5, 12.0, "none", 0.032), "NOT DETECTED", "p = 0.032. ENTRAINED needs p < 0.0061."),
        (HopResult(5, 12.0, "entrained", 0.032), "ENTRAINED", "holds while below 0.06."),
        (HopResult(5, 12.0, "entrained", 0.2), "ENTRAINED", "ends if it stays above 0.06."),
        (HopResult(5, 12.0, "artifact", 0.001), "ARTIFACT", "no verdict"),
    ],
)
def test_the_banner_says_what_is_known(result, word, reason):
    result = with_tag(result)
    assert wording.state_word(result) == word and reason in wording.reason_text(result, 0.02)


def test_the_thresholds_that_are_shown_are_those_of_the_engine():
    participant = Participant("eeg4", seed=1, response_gain=0.5, blinks_per_min=0)
    participant.set_stimulus(14.0, onset_s=5.0)
    engine = Engine(participant.signals, EngineSettings(hop_s=0.1, false_alarm_rate=0.05))
    engine.add_stimulus(Stimulus(5.0, 14.0))
    (samples,) = participant.advance(60)
    engine.push(0, samples, np.arange(len(samples)) / participant.signals[0].sfreq)
    tested = [result for result in engine.results() if result.p_value is not None]
    enter, stay = wording.state_thresholds(0.05)
    steps = [(a.state == "entrained", b.state == "entrained", b.p_value) for a, b in pairwise(tested)]
    assert all(is_on == (p_value < enter) for was_on, is_on, p_value in steps if not was_on)
    assert all(is_on for was_on, is_on, p_value in steps if was_on and p_value < stay)
    assert sum(is_on and p_value > enter for _, is_on, p_value in steps) > 5
    assert sum(not is_on and p_value < stay for _, is_on, p_value in steps) > 5

"""The background's model keeps up with the recording, whatever else the hops have to do."""

import numpy as np
import pytest

from realtime_cpd import Stimulus
from tests.engine.signals import analyse, clock, during, pink


@pytest.mark.parametrize(("hop_s", "stimuli"), [(0.05, []), (0.05, [Stimulus(0, 15)]), (2, [])])
def test_a_background_that_doubles_is_learnt_within_its_memory(hop_s, stimuli):
    times = clock(84)
    results = analyse(pink(times) * np.where(times < 36, 1, 2)[:, None], times, stimuli, hop_s=hop_s)

    def level_db(start_s, stop_s):
        in_band = (results[-1].spectrum_hz > 3) & (results[-1].spectrum_hz < 28)
        return np.mean([result.spectrum_db[in_band].mean() for result in during(results, start_s, stop_s)])

    before = level_db(28, 36)
    assert level_db(40, 43) > before + 3
    assert level_db(58, 62) < before + 2.5  # Half of the memory is new: 4 over 2.5 is 2 dB.
    assert level_db(76, 84) == pytest.approx(before, abs=0.6)

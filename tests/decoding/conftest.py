import pytest

from realtime_cpd.decoding.protocol import Target
from stream.simulator.participant import Participant
from tools.decoding.simulated import simulated_trials


@pytest.fixture(scope="package")
def four_targets():
    """Twelve trials of 2.2 s from a good responder."""
    targets = [Target(freq_hz) for freq_hz in (7.4, 9.0, 11.6, 14.3)]
    return simulated_trials(targets, 3, 2.2, Participant("eeg8", 1, response_gain=2.5))

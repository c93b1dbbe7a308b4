"""However a history is demodulated and followed, it is the one that a fresh start would give."""

import numpy as np
import pytest

from realtime_cpd.detection.baseband import Baseband
from realtime_cpd.preprocessing.buffer import GridBuffer
from realtime_cpd.spectral.whitening import SourceBasis
from tests.engine.signals import clock, pink, signal

GOOD, IDENTITY = np.ones(8, bool), np.eye(8, dtype=np.float32)
BASIS = SourceBasis(IDENTITY, IDENTITY, GOOD, {"eeg": slice(0, 8)}, np.empty((0, 8)), [slice(0, 8)])


@pytest.mark.parametrize("n_between", [10, 170, 5000])
def test_shares_and_updates_add_up_and_leave_earlier_bands_alone(n_between):
    times, buffer = clock(90), GridBuffer((signal(),), 4000, (50.0,))
    buffer.resamplers[0].push(pink(times), times)
    followed = Baseband(buffer, 7.0, [1, 2])
    for stop in (5000, 5010, 5020):
        buffer.advance(stop)
        followed.demodulate_share(0.3)
    kept = []
    for stop in range(5030, 17_000, n_between)[:150]:
        buffer.advance(stop)
        followed.update(GOOD)
        kept.append((band := followed.narrowband(2, BASIS), band.values.copy()))

    fresh = Baseband(buffer, 7.0, [1, 2])
    fresh.update(GOOD)
    expected = fresh.narrowband(2, BASIS)
    np.testing.assert_array_equal(band.times_s, expected.times_s)
    np.testing.assert_allclose(band.values, expected.values, atol=1e-5)
    assert all(np.array_equal(earlier.values, copy) for earlier, copy in kept)

"""The running Fourier sums against NumPy's FFT."""

import numpy as np
import pytest

from realtime_cpd.preprocessing.grid import edge_taper
from realtime_cpd.transforms import sliding_dft
from realtime_cpd.transforms.sliding_dft import LONGEST_SLIDE, SlidingDft


@pytest.mark.parametrize(("n_samples", "n_new"), [(800, 10), (200, LONGEST_SLIDE), (800, 1), (400, 50)])
def test_sums_follow_the_fft_through_an_artefact_that_is_blanked_late(monkeypatch, n_samples, n_new):
    ffts, fft = [], sliding_dft.tapered_dft
    monkeypatch.setattr(sliding_dft, "tapered_dft", lambda *arguments: ffts.append(1) or fft(*arguments))
    first, n_fft = n_samples, n_samples + 56
    samples = np.random.default_rng(0).normal(size=(first + 250 * n_new, 3)).astype(np.float32)
    weights, artefact = np.ones(len(samples), np.float32), first + 30 * n_new
    dft = SlidingDft(n_samples, 3, n_fft, 90)
    samples[artefact : artefact + 20] *= 100
    for stop in range(first, len(samples), n_new):
        if stop > artefact + 60:
            weights[artefact - 20 : artefact + 20] = 0
        taper = weights[stop - n_samples : stop] * edge_taper(n_samples)
        expected = np.fft.rfft(samples[stop - n_samples : stop] * taper[:, None].astype(float), n_fft, axis=0)
        real, imag = dft.advance(samples[stop - n_new if stop > first else 0 : stop], taper).swapaxes(0, 1)
        np.testing.assert_allclose(real + 1j * imag, expected[:90], atol=1e-4 * np.abs(expected).max())
        np.testing.assert_array_equal(dft.newest(n_samples), samples[stop - n_samples : stop])
    assert len(ffts) <= 5 if n_new <= LONGEST_SLIDE else len(ffts) == 250

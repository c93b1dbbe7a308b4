"""The fast path against MNE's wavelets and the dense C-SECSI."""

import mne
import numpy as np
import pytest
from scipy import fft

from realtime_cpd import EngineSettings, Stimulus, csecsi, morlet_tensor
from realtime_cpd.decomposition.factored.decompose import Decomposer
from realtime_cpd.live import analysis
from realtime_cpd.preprocessing.grid import GRID_SFREQ, edge_taper
from realtime_cpd.transforms.morlet_plan import morlet_plan, widened_band
from tests.engine.signals import analyse, clock, free_rhythm, pink, sine

SETTINGS = EngineSettings()
PLAN = morlet_plan(SETTINGS.band_hz, 800, SETTINGS)
TIMES = clock(4, GRID_SFREQ)[:800]


def coefficients(samples):
    return fft.rfft(samples, PLAN.n_fft, axis=0)[PLAN.bins].astype(np.complex64)


def two_rhythms(n_channels, seed):
    maps = np.random.default_rng(seed).normal(size=(2, n_channels))
    rhythms = free_rhythm(TIMES, 10, pattern=maps[0]) + free_rhythm(TIMES, 6, 0.7, seed=2, pattern=maps[1])
    return (rhythms + pink(TIMES, n_channels, seed)) * edge_taper(800)[:, None]


def test_default_wavelets_are_the_papers():
    np.testing.assert_allclose(PLAN.freqs_hz, 1000 / np.arange(265, 65, -1))


@pytest.mark.parametrize("decim", [1, 4])
def test_dense_morlet_agrees_with_mne(decim):
    samples, freqs_hz = pink(TIMES, 3), PLAN.freqs_hz[::20]
    theirs = mne.time_frequency.tfr_array_morlet(samples.T[None], GRID_SFREQ, freqs_hz, 7.0, decim=decim)
    ours = morlet_tensor(samples, GRID_SFREQ, freqs_hz, decim=decim)
    np.testing.assert_allclose(ours, theirs[0].transpose(1, 2, 0), atol=1e-4 * np.abs(ours).max())


def test_factored_tensor_agrees_with_mne():
    samples = pink(TIMES, 2)
    waves = np.exp(2j * np.pi * np.outer(TIMES[::8], PLAN.bins_hz)) / PLAN.n_fft
    ours = np.einsum(
        "fk,tk,kc->cft", PLAN.to_freqs @ PLAN.wavelets, waves, coefficients(samples), optimize=True
    )
    theirs = mne.time_frequency.tfr_array_morlet(samples.T[None], GRID_SFREQ, PLAN.freqs_hz, 7.0, decim=8)[0]
    assert np.linalg.norm(ours - theirs) < 5e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize("sizes", [(1,), (2,), (8,), (8, 12), (5, 9, 14)])
def test_fast_path_agrees_with_dense_csecsi(sizes):
    windows = [two_rhythms(size, seed) for seed, size in enumerate(sizes)]
    padded = [np.pad(window, ((100, 100), (0, 0))) for window in windows]
    dense = csecsi([morlet_tensor(window, GRID_SFREQ, PLAN.freqs_hz, decim=8) for window in padded], 2)
    fast = Decomposer().decompose(
        dict(zip(("eeg", "mag", "grad"), map(coefficients, windows), strict=False)), PLAN
    )

    order = np.argsort(-sum(fit.weights for fit in fast.tensors.values()))
    waves = np.exp(2j * np.pi * np.outer(PLAN.bins_hz, np.arange(-100, 900, 8) / GRID_SFREQ))
    for fit, factors, residual in zip(fast.tensors.values(), dense.factors, dense.residuals, strict=True):
        assert fit.residual == pytest.approx(residual, abs=2e-3)
        for ours, theirs in zip(
            (fit.freq @ PLAN.to_freqs.T, fit.time @ waves, fit.channel), factors, strict=True
        ):
            cosines = np.abs(np.sum(ours[order].conj() * theirs.T, axis=1)) / np.linalg.norm(
                ours[order], axis=1
            )
            assert cosines.min() > 0.995
    assert fast.reliability == (pytest.approx(dense.reliability, abs=0.5) if len(sizes) > 1 else None)


@pytest.mark.parametrize("condition", [True, False])
def test_warm_residual_stays_with_cold_across_changes_of_stimulus(monkeypatch, condition):
    ratios = []

    class Compared(Decomposer):
        def decompose(self, tensors, plan, shift_s=0.0):
            cold = Decomposer().decompose({kind: tensor.copy() for kind, tensor in tensors.items()}, plan)
            warm = super().decompose(tensors, plan, shift_s)
            ratios.append(warm.tensors["eeg"].residual / cold.tensors["eeg"].residual)
            return warm

    monkeypatch.setattr(analysis, "Decomposer", Compared)
    times, maps = clock(36), np.random.default_rng(0).normal(size=(4, 8))
    stimuli = [Stimulus(6, 7, 5), Stimulus(11, 13, 5), Stimulus(20, 5, 4), Stimulus(27, 7, 5)]
    samples = pink(times) + free_rhythm(times, 10)
    for train, pattern in zip(stimuli, maps, strict=True):
        samples += sine(times, train.stim_hz, 1.5, train.onset_s, train.onset_s + train.duration_s, pattern)
    analyse(samples, times, stimuli, hop_s=0.05, condition=condition)
    assert len(ratios) > 600
    assert np.mean(np.abs(np.array(ratios) - 1) <= 0.01) >= 0.99


def test_band_widens_to_the_stimulus_and_its_double_as_far_as_the_signal_reaches():
    assert widened_band((4, 15), [6], 85) == (4, 15)
    assert widened_band((4, 15), [21], 85)[1] > 42
    assert widened_band((4, 15), [3], 85)[0] < 3
    assert 40 < widened_band((4, 15), [40], 54)[1] <= 54


@pytest.mark.parametrize("scale", [1e-16, 1e12])
def test_no_unit_matters_cold_or_warm(scale):
    window, decomposer = coefficients(two_rhythms(8, 0)), Decomposer()
    plain = Decomposer().decompose({"eeg": window}, PLAN).tensors["eeg"]
    for _ in range(2):
        scaled = decomposer.decompose({"eeg": scale * window}, PLAN).tensors["eeg"]
        assert (scaled.residual, scaled.norm / scale) == pytest.approx((plain.residual, plain.norm), rel=1e-3)
    assert decomposer.decompose({"eeg": 0 * window}, PLAN).tensors["eeg"].residual == 1

"""The detector's kernels against their formulas in plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from realtime_cpd.detection.autoregression import fit_autoregression
from realtime_cpd.detection.line_test import LineTest
from realtime_cpd.detection.noise import NoiseModel
from realtime_cpd.detection.parameters import PRIOR_SNR
from realtime_cpd.detection.span_sums import line_and_neighbours, whitened_innovations


def complex_noise(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize(("n_components", "n_times"), [(1, 8), (6, 40), (40, 12)])
def test_innovations_are_whitened_as_by_the_cholesky_factor(n_components, n_times):
    rng = np.random.default_rng(n_components)
    signals = rng.normal(size=(n_components,) * 2) @ complex_noise(rng, n_components, 60) + 3
    taps, remainder = 0.3 * complex_noise(rng, 2, n_components), complex_noise(rng, n_components)
    clean = np.arange(n_times) % 5 != 3

    white, level = whitened_innovations(signals, taps, clean, 2.5, remainder, 0.7)

    filtered = [
        signal.lfilter([1, newer, older], 1, row) for row, older, newer in zip(signals, *taps, strict=True)
    ]
    innovations = np.array(filtered)[:, -n_times:] * clean
    covariance = np.atleast_2d(np.cov(innovations[:, clean])).real
    assert level == pytest.approx(np.sort(covariance.diagonal())[n_components // 2])
    scatter = (clean.sum() - 1) * covariance + 2.5 * level * np.eye(n_components)
    factor = np.linalg.cholesky(scatter + np.outer(remainder, remainder.conj()).real)
    np.testing.assert_allclose(white, 0.7 * np.linalg.solve(factor, innovations), atol=1e-10)


def test_a_line_and_its_neighbours_are_bins_of_the_dft():
    values, clean = complex_noise(np.random.default_rng(0), 5, 50) + 1, np.arange(30) % 7 != 0
    bins = np.array([-2, -1, 1, 2])
    waves = np.exp(-2j * np.pi * np.outer(bins, np.arange(30) / 30))
    line, along = np.empty(5, complex), np.empty(30, complex)

    power, near = line_and_neighbours(values, clean, waves, line, along)

    span = values[:, -30:]
    np.testing.assert_allclose(line, span[:, clean].sum(axis=1))
    centred = (span - span[:, clean].mean(axis=1, keepdims=True)) * clean
    assert power == pytest.approx(np.linalg.norm(line) ** 2)
    assert near == pytest.approx(np.mean(np.abs(line.conj() @ np.fft.fft(centred)[:, bins]) ** 2))


def test_copies_of_one_signal_without_noise_are_whitened_to_finite_values():
    signals = np.zeros((7, 30), complex)
    signals[:3] = 1e6 * np.exp(0.3j * np.arange(30))
    taps, remainder = np.zeros((2, 7), complex), np.zeros(7, complex)

    white, _ = whitened_innovations(signals, taps, np.ones(28, bool), 9.0, remainder, 1.0)

    assert np.linalg.norm(white - white.mean(axis=1, keepdims=True)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("n_maps", [(), (1, 3)])
def test_the_statistic_and_its_tail_are_those_of_the_likelihood_ratio(n_maps):
    rng, identity = np.random.default_rng(0), np.eye(5)
    filters, gain = rng.normal(size=(5, 5)), complex_noise(rng, 5)
    expected = [(0.5 * n, complex_noise(rng, n, 5)) for n in n_maps]
    prior = identity / 5 + 0j
    for weight, maps in expected:
        seen = maps @ filters * gain
        prior += weight * seen.T @ seen.conj() / np.linalg.norm(seen) ** 2
    weights = identity - np.linalg.inv(identity + PRIOR_SNR * prior / prior.trace())
    lines = complex_noise(rng, 5, 100_000) / 2**0.5
    statistics = (lines.conj() * (weights @ lines)).real.sum(axis=0) / weights.trace().real

    test = LineTest(
        NoiseModel(filters, filters, np.array([0 * gain, gain - 1]), None, 1.0, 1.0), False, expected
    )

    evidence = SimpleNamespace(white=lines[:, :1], times_s=np.zeros(1))
    assert test.statistic_at(evidence, np.zeros(1)) == pytest.approx(statistics[0], rel=1e-5)
    assert test.tail(np.quantile(statistics, 0.98), 1e9) == pytest.approx(0.02, rel=0.08)


@pytest.mark.parametrize("true_taps", [(0, -0.6j), (0.3 + 0.2j, -0.9)])
def test_an_autoregression_is_found_under_a_line_in_its_span(true_taps):
    older, newer = true_taps
    signals = signal.lfilter([1], [1, newer, older], complex_noise(np.random.default_rng(1), 3, 4000))
    signals[:, 3000:] += 20
    used = np.ones(4000, bool)
    used[2995:3005] = False

    taps, innovation, _ = fit_autoregression(signals, used, [slice(3000, 4000)], 0.1, bool(older))

    np.testing.assert_allclose(taps.T, [true_taps] * 3, atol=0.05)
    np.testing.assert_allclose(innovation, 2, rtol=0.06)


@pytest.mark.parametrize(("n_coloured", "has_second_lag"), [(8, True), (2, False)])
def test_away_from_alpha_a_second_lag_is_taken_only_for_what_most_components_show(n_coloured, has_second_lag):
    signals = complex_noise(np.random.default_rng(2), 8, 400)
    signals[:n_coloured] = signal.lfilter([1, 0, 0.4], 1, signals[:n_coloured])

    taps = fit_autoregression(signals, np.ones(400, bool), [slice(360, 400)], 0.1, may_be_narrow=False)[0]

    assert np.abs(taps[0]) == pytest.approx(0.35 * has_second_lag, abs=0.08)

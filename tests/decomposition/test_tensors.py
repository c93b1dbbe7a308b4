import numpy as np
import pytest
from scipy.linalg import hankel

from realtime_cpd.transforms.hankel import hankel_signals, hankel_tensor
from realtime_cpd.transforms.morlet import morlet_tensor, wavelet_freqs
from realtime_cpd.transforms.morlet_span import morlet_span
from realtime_cpd.transforms.rid import rid_tensor
from realtime_cpd.transforms.wave_vector import wave_vector_tensor, wave_vectors

SFREQ = 50.0
TIMES = np.arange(400) / SFREQ
FREQS = wavelet_freqs(1000 / 265, 1000 / 66, 200)


def test_the_small_tensor_expands_to_the_morlet_tensor():
    samples = np.random.default_rng(0).standard_normal((400, 2))
    span = morlet_span(tuple(FREQS), SFREQ, 7.0)
    full = morlet_tensor(samples, SFREQ, FREQS)
    assert span.basis.shape[1] < 30
    assert np.linalg.norm(np.tensordot(span.basis, span.tensor(samples), 1) - full) < 3e-3 * np.linalg.norm(
        full
    )


@pytest.mark.parametrize("freq_hz", [4.0, 6.0, 10.0, 14.0])
def test_synthesis_inverts_the_morlet_transform(freq_hz):
    signal = np.sin(2 * np.pi * freq_hz * TIMES)
    back = (
        morlet_span(tuple(FREQS), SFREQ, 7.0).synthesis @ morlet_tensor(signal[:, None], SFREQ, FREQS)[..., 0]
    )
    assert np.allclose(back.real[100:300], signal[100:300], atol=0.15)


def test_rid_follows_a_chirp_and_keeps_its_power():
    freqs = np.arange(0, 25, 0.125)
    tensor = rid_tensor(2 * np.exp(2j * np.pi * (5 * TIMES + 0.5 * TIMES**2))[:, None], SFREQ, freqs)[..., 0]
    assert np.allclose(freqs[tensor.argmax(axis=0)][50:350], 5 + TIMES[50:350], atol=0.15)
    assert np.allclose(tensor.sum(axis=0) * 0.125, 4)


def test_rid_suppresses_the_cross_term_of_the_wigner_distribution():
    tones = (np.exp(2j * np.pi * 6 * TIMES) + np.exp(2j * np.pi * 14 * TIMES))[:, None]
    wigner, reduced = (abs(rid_tensor(tones, SFREQ, np.array([6, 10]), s)[:, 100:300, 0]) for s in (1e12, 1))
    assert wigner[1].max() == pytest.approx(2 * wigner[0].mean(), rel=0.02)
    assert reduced[1].max() < 0.15 * reduced[0].mean()


def test_a_plane_wave_peaks_at_its_wave_vector_whatever_the_reference():
    axis = np.linspace(-0.08, 0.08, 7)
    positions = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    field = np.cos(positions @ wave_vectors(0.08)[50])[None]
    tensor = wave_vector_tensor(field, positions, 0.08)
    assert np.abs(tensor[:, 0, len(positions) // 2]).argmax() == 50
    assert np.allclose(wave_vector_tensor(field + 3, positions, 0.08), tensor)


def test_hankel_matrices_are_scipys_and_give_the_signal_back():
    signal = np.exp(-TIMES[:41]) * np.cos(40 * TIMES[:41])
    matrix = hankel_tensor(signal[:, None])[..., 0]
    assert np.array_equal(matrix, hankel(signal[:21], signal[20:]))
    left, values, right = np.linalg.svd(matrix)
    assert np.allclose(hankel_signals(left[:, :2], right[:2].T * values[:2]).sum(axis=1), signal)

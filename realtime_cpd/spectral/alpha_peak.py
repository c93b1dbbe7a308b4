"""The individual alpha frequency, from a resting spectrum with its 1/f slope removed."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from realtime_cpd.preprocessing.grid import GRID_SFREQ, Window, to_samples
from realtime_cpd.results import AlphaPeak
from realtime_cpd.schedule import Train
from realtime_cpd.sensors import is_posterior
from realtime_cpd.signals import Channel, SensorType
from realtime_cpd.spectral.aperiodic import fit_power_law

SEGMENT_S, STEP_S, SHORTEST_S = 4.0, 1.0, 10.0
# A response outlasts its train by about this long.
RINGING_S = 0.5
_RAMP_S, _LEAST_REST_SHARE = 0.25, 0.4
SEARCH_HZ = (7.0, 13.5)
_SHOWN_HZ = (2.0, 30.0)
_SLOPE_GAP_HZ = (5.5, 15.0)
_SMOOTHING_HZ = 0.25
_LEAST_PEAK_DB = 3.0
_N_FFT = to_samples(4 * SEGMENT_S)


class Calibration:
    """Averages the spectra of overlapping segments, without artefacts, flicker and bad channels."""

    def __init__(self, channels: Mapping[SensorType, tuple[Channel, ...]], max_hz: float) -> None:
        self._channels = channels
        self._due_index: int | None = None
        self._has_flicker = False
        freqs_hz = fft.rfftfreq(_N_FFT, 1 / GRID_SFREQ)
        self._bins = (freqs_hz >= _SHOWN_HZ[0]) & (freqs_hz <= min(_SHOWN_HZ[1], max_hz))
        self._freqs_hz = freqs_hz[self._bins]
        self._power = {kind: np.zeros((len(self._freqs_hz), len(group))) for kind, group in channels.items()}
        self._counts = {kind: np.zeros(len(group)) for kind, group in channels.items()}
        self._picks = {kind: is_posterior(group) for kind, group in channels.items()}

    def is_due(self, index: int) -> bool:
        """Whether the segment that ends at this grid index is the next to add."""
        if self._due_index is None:
            self._due_index = index + to_samples(SEGMENT_S)
        if is_due := index >= self._due_index:
            self._due_index = index + to_samples(STEP_S)
        return is_due

    def add(self, window: Window, end_s: float = 0.0, trains: Sequence[Train] = ()) -> None:
        """Add the segment that ends at `end_s`, without the stretches of these `trains`."""
        hann = np.hanning(len(window.weights))
        times_s = end_s - np.arange(len(hann))[::-1] / GRID_SFREQ
        rest = np.ones(len(hann))
        for train in trains:
            distance_s = np.maximum(train.onset_s - times_s, times_s - train.end_s - RINGING_S)
            rest *= np.sin(np.pi / 2 * np.clip(distance_s / _RAMP_S, 0, 1)) ** 2
            self._has_flicker = True
        if rest.mean() < _LEAST_REST_SHARE:  # so short a piece would smear the spectrum
            return
        taper = window.weights * rest * hann
        for kind, samples in window.samples.items():
            picks = self._picks[kind] & window.good[kind]
            spectra = fft.rfft(samples[:, picks] * taper[:, None], _N_FFT, axis=0)[self._bins]
            self._power[kind][:, picks] += np.abs(spectra) ** 2
            self._counts[kind][picks] += (taper @ taper) / (hann @ hann)

    def result(self) -> AlphaPeak:
        """The alpha peak of the mean spectrum so far.

        With too little clean rest, or no clear peak, its `alpha_hz` is None and its `reason` says why.
        """
        n_segments = max(float(counts.max()) for counts in self._counts.values())
        if SEGMENT_S + STEP_S * (n_segments - 1) < SHORTEST_S:
            causes = "flicker, artefacts and faults" if self._has_flicker else "artefacts and faults"
            reason = f"fewer than {SHORTEST_S:g} s were free of {causes}; record a minute of rest"
            return AlphaPeak(None, reason, (), self._freqs_hz, np.zeros(len(self._freqs_hz)))
        names, spectra = [], []
        for kind, counts in self._counts.items():
            used = counts >= n_segments / 2
            names += [
                channel.name for channel, is_used in zip(self._channels[kind], used, strict=True) if is_used
            ]
            power = self._power[kind][:, used]
            spectra.append(power / np.median(power, axis=0))
        excess_db = _above_slope(self._freqs_hz, np.concatenate(spectra, axis=1).mean(axis=1))
        # Channels may all see one source, so chance is judged as for a single channel.
        chance_db = 10 * np.log10(1 + 4 / np.sqrt(1 + n_segments * STEP_S * 3 * _SMOOTHING_HZ))
        alpha_hz = _peak(self._freqs_hz, excess_db, max(_LEAST_PEAK_DB, chance_db))
        no_peak = (
            f"no peak stands out between {SEARCH_HZ[0]:g} and {SEARCH_HZ[1]:g} Hz; "
            "record with closed eyes and check the electrodes at the back of the head"
        )
        return AlphaPeak(alpha_hz, None if alpha_hz else no_peak, tuple(names), self._freqs_hz, excess_db)


def _above_slope(freqs_hz: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The height (freq,) in dB of the smoothed `power` above a 1/f line fitted outside theta and alpha."""
    kernel = np.exp(-0.5 * ((freqs_hz[:, None] - freqs_hz) / _SMOOTHING_HZ) ** 2)
    smoothed = kernel @ power / kernel.sum(axis=1)
    is_outside = (freqs_hz < _SLOPE_GAP_HZ[0]) | (freqs_hz > _SLOPE_GAP_HZ[1])
    exponent, scale = fit_power_law(freqs_hz[is_outside], smoothed[is_outside], 0.8)
    return 10 * np.log10(smoothed / (scale * freqs_hz**exponent))


def _peak(freqs_hz: np.ndarray, excess_db: np.ndarray, least_db: float) -> float | None:
    """The centre in Hz of the highest local maximum of `excess_db` within `SEARCH_HZ`.

    None if there is none, or if it does not rise `least_db` above the slope and above both its sides.
    """
    inner = np.flatnonzero((freqs_hz >= SEARCH_HZ[0]) & (freqs_hz <= SEARCH_HZ[1]))
    summits = inner[(excess_db[inner] >= excess_db[inner - 1]) & (excess_db[inner] > excess_db[inner + 1])]
    if not len(summits):
        return None
    summit = summits[np.argmax(excess_db[summits])]
    offset_hz = freqs_hz - freqs_hz[summit]
    sides = (excess_db[(side * offset_hz > 0) & (side * offset_hz < 4)] for side in (-1, 1))
    if excess_db[summit] - max(0, *(side.min() for side in sides)) < least_db:
        return None
    top = np.maximum(10 ** ((excess_db - excess_db[summit]) / 10) - 0.5, 0) * (np.abs(offset_hz) <= 1)
    return round(float(np.average(freqs_hz, weights=top)), 2)

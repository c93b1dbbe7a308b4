"""Complex demodulation: the signal around each harmonic, moved to 0 Hz and decimated.

A sinusoid of steady phase becomes a constant there, and a free rhythm a value that wanders.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.harmonics import block_size
from realtime_cpd.detection.parameters import BLINKS_BELOW_HZ
from realtime_cpd.jit import kernel
from realtime_cpd.preprocessing.buffer import BLANKING_REACH, GridBuffer
from realtime_cpd.preprocessing.grid import GRID_SFREQ
from realtime_cpd.preprocessing.ring import Ring
from realtime_cpd.spectral.whitening import SourceBasis

Span = tuple[float, float]  # a start and a stop, in seconds

_BLOCKS_AT_ONCE = 32  # of a new frequency's history, so that they stay in the processor's cache
_SPARE_BLOCKS = 64


@dataclass(eq=False, slots=True)
class Narrowband:
    """The sources' complex amplitudes around one frequency, as a demodulated and decimated signal.

    Around `times_s`, the sources are the real part of `values` (time, source) x exp(2 pi i `freq_hz` t). Each
    value is a mean under a Hann window of two `block_s`. Only those that are `clean` count.
    """

    freq_hz: float
    block_s: float
    times_s: np.ndarray
    values: np.ndarray
    clean: np.ndarray

    def rows(self, start_s: float, stop_s: float = math.inf) -> slice:
        """The slice of the samples whose times lie from `start_s` up to, but not including, `stop_s`."""
        return slice(*self.times_s.searchsorted((start_s, stop_s)).tolist())

    def between(self, start_s: float, stop_s: float = math.inf) -> "Narrowband":
        """The part of this band from `start_s` up to `stop_s`, as a view of the same arrays."""
        rows = self.rows(start_s, stop_s)
        return Narrowband(self.freq_hz, self.block_s, self.times_s[rows], self.values[rows], self.clean[rows])

    def at(self, freq_hz: float) -> "Narrowband":
        """This band demodulated at a nearby `freq_hz` instead, corrected for the Hann window's loss there."""
        if not (offset_hz := freq_hz - self.freq_hz):
            return self
        cycles = min(0.9, abs(2 * offset_hz * self.block_s))
        turn = np.exp(-2j * np.pi * offset_hz * self.times_s) * (1 - cycles**2) / np.sinc(cycles)
        return replace(self, freq_hz=freq_hz, values=self.values * turn[:, None])


class Baseband:
    """The buffer's channels, demodulated at the harmonics of one stimulus frequency, over its history."""

    def __init__(self, buffer: GridBuffer, stim_hz: float, harmonics: Sequence[int]) -> None:
        self.stim_hz, self.harmonics = stim_hz, harmonics
        self._buffer, self._block = buffer, block_size(stim_hz)
        self.block_s = self._block / GRID_SFREQ
        self._capacity = buffer.capacity // self._block - 2
        self._kernels = _kernels([harmonic * stim_hz for harmonic in harmonics], self._block)
        self._rings = {harmonic: Ring(2 * self._capacity, buffer.n_channels) for harmonic in harmonics}
        self._masks, self._good = np.zeros((2, self._capacity), bool), np.empty(0, bool)
        self._source_bands: dict[int, deque[_SourceBand]] = {h: deque(maxlen=2) for h in harmonics}
        self._n_blocks = self._n_demodulated = -self._capacity
        self._times_s = np.empty(0)

    @property
    def n_whole(self) -> int:
        """How many blocks the buffer has completed since the grid's start."""
        return self._buffer.index // self._block

    @property
    def until_s(self) -> float:
        """The time at which the newest demodulated sample's block ends, as of the last `update`."""
        return self._times_s.item(-1) + self.block_s / 2

    def demodulate_share(self, share: float) -> None:
        """Demodulate up to this `share` (0 to 1) of a whole history now, so that `update` has less to do."""
        n_blocks, n_late = divmod(self._buffer.index, self._block)
        n_waiting = min(n_blocks - self._n_demodulated, self._capacity)
        n_later = max(0, n_waiting - math.ceil(share * self._capacity))
        for n_left in range(n_waiting, n_later, -_BLOCKS_AT_ONCE):
            n_rows = (min(n_left - n_later, _BLOCKS_AT_ONCE) + 1) * self._block
            oldest = self._buffer.newest((n_left + 1) * self._block + n_late)
            planes = np.concatenate([_demodulate(part[:n_rows], self._kernels) for part in oldest], axis=2)
            for n, ring in enumerate(self._rings.values()):
                ring.append(planes[:, 2 * n : 2 * n + 2].reshape(-1, planes.shape[2]))
        self._n_demodulated = n_blocks - n_later

    def update(self, good: np.ndarray) -> None:
        """Take in the buffer's new samples. Only the `good` channels' faults and artefacts matter."""
        buffer, block = self._buffer, self._block
        n_blocks, n_late = divmod(buffer.index, block)
        n_new, self._n_blocks = min(n_blocks - self._n_blocks, self._capacity), n_blocks
        if n_new:
            self.demodulate_share(1.0)
            middles = np.arange((n_blocks - self._capacity) * block - 0.5, (n_blocks - 1) * block, block)
            self._times_s = middles / GRID_SFREQ - buffer.delay_s
        # An artefact blanks samples before it, so the last verdicts are taken again.
        n_revised = min(n_new + 1 + BLANKING_REACH // block, self._capacity) if n_new else 0
        if good.tobytes() != self._good.tobytes():
            self._good, n_revised = good, self._capacity
        if n_revised:
            n_rows = (n_revised + 1) * block
            masks = buffer.usable(n_rows + n_late, good, self.stim_hz >= BLINKS_BELOW_HZ)
            masks = masks[:, :n_rows].reshape(2, -1, block).min(axis=2)
            kept = self._masks[:, n_new : n_new + self._capacity - n_revised]
            self._masks = np.concatenate((kept, masks[:, 1:] & masks[:, :-1]), axis=1)

    def narrowband(self, harmonic: int, basis: SourceBasis) -> Narrowband:
        """The demodulated history of one harmonic in the sources of `basis`, as of the last `update`.

        Later updates do not change the band that was returned.
        """
        recent = self._source_bands[harmonic]
        band = next((known for known in recent if known.basis is basis), None)
        if band is None:
            recent.append(band := _SourceBand(basis, self._capacity))
        freq_hz = float(harmonic * self.stim_hz)
        values = band.values(self._rings[harmonic], self._n_blocks, freq_hz, self._times_s)
        return Narrowband(freq_hz, self.block_s, self._times_s, values, self._masks[1])

    def missing_s(self, start_s: float, stop_s: float) -> float:
        """The number of seconds from `start_s` to `stop_s` in which some good channel had no values."""
        rows = slice(*self._times_s.searchsorted((start_s, stop_s)))
        return np.count_nonzero(~self._masks[0, rows]) * self.block_s


class Basebands:
    """A `Baseband` for each frequency in use. The last ones are kept for a train that repeats them."""

    def __init__(self, buffer: GridBuffer) -> None:
        self._buffer = buffer
        self._known: dict[tuple[float, int], Baseband] = {}

    def get(self, stim_hz: float, harmonics: Sequence[int], in_use_hz: Collection[float]) -> Baseband:
        """The `Baseband` of this frequency and these harmonics, which is made if there is none yet.

        Making a new one drops those whose frequency is not in `in_use_hz`.
        """
        if (key := (stim_hz, len(harmonics))) not in self._known:
            self._known = {key: own for key, own in self._known.items() if own.stim_hz in in_use_hz}
            self._known[key] = Baseband(self._buffer, stim_hz, harmonics)
        return self._known[key]


class _SourceBand:
    """One harmonic in the sources of one basis. No row is written twice, so it can be handed out uncopied."""

    def __init__(self, basis: SourceBasis, capacity: int) -> None:
        self.basis, self._n_blocks, self._stop = basis, -math.inf, 0
        self._rows = np.empty((capacity + _SPARE_BLOCKS, basis.unmixing.shape[1]), complex)

    def values(self, planes: Ring, n_blocks: int, freq_hz: float, times_s: np.ndarray) -> np.ndarray:
        """Add the new blocks of `planes`, and return the sources' values (time, source) at `times_s`.

        The values are complex. `n_blocks` counts the blocks since the grid's start.
        """
        n_new = int(min(n_blocks - self._n_blocks, len(times_s)))
        n_kept, self._n_blocks = len(times_s) - n_new, n_blocks
        if self._stop + n_new > len(self._rows):
            old, self._rows = self._rows, np.empty_like(self._rows)
            self._rows[:n_kept], self._stop = old[self._stop - n_kept : self._stop], n_kept
        if n_new:
            new, self._stop = self._rows[self._stop : self._stop + n_new], self._stop + n_new
            _fill_values(new, planes.newest(2 * n_new).dot(self.basis.unmixing), freq_hz, times_s[n_kept:])
        return self._rows[self._stop - len(times_s) : self._stop]


def demodulate(sources: np.ndarray, weights: np.ndarray, stim_hz: float, harmonic: int) -> Narrowband:
    """The `Narrowband` of one harmonic of `sources` (time, source), which are at the grid's rate.

    Their first sample is at time zero. A value is clean if all `weights` under its window exceed one half.
    """
    block, freq_hz = block_size(stim_hz), harmonic * stim_hz
    n_rows = len(sources) // block * block
    planes = _demodulate(sources[:n_rows], _kernels([freq_hz], block)).reshape(-1, sources.shape[1])
    clean = weights[:n_rows].reshape(-1, block).min(axis=1) > 0.5
    times_s = (np.arange(1, len(clean)) * block - 0.5) / GRID_SFREQ
    values = np.empty((len(times_s), planes.shape[1]), complex)
    _fill_values(values, planes.astype(np.float32), float(freq_hz), times_s)
    return Narrowband(freq_hz, block / GRID_SFREQ, times_s, values, clean[1:] & clean[:-1])


def _kernels(freqs_hz: Sequence[float], block: int) -> np.ndarray:
    """The Hann-windowed complex waves that demodulate at `freqs_hz`, as an array (2, part, `block`).

    The first axis holds the window's two halves. The parts are each frequency's real and imaginary one.
    """
    lags = np.arange(2 * block) - block + 0.5
    hann = np.cos(np.pi * lags / (2 * block)) ** 2 * 2 / block
    waves = hann * np.exp(-2j * np.pi * np.outer(freqs_hz, lags / GRID_SFREQ))
    halves = np.stack((waves.real, waves.imag), axis=1).reshape(-1, 2, block)
    return np.ascontiguousarray(halves.transpose(1, 0, 2), np.float32)


def _demodulate(samples: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """The products (window, part, channel) of the `kernels` with `samples` (time, channel).

    Each window covers two neighbouring blocks. The parts are each frequency's real and imaginary one.
    """
    blocks = samples.reshape(-1, kernels.shape[2], samples.shape[1])
    return kernels[0] @ blocks[:-1] + kernels[1] @ blocks[1:]


@kernel("c16[2], f4[2], f8, f8[1]")
def _fill_values(values: np.ndarray, planes: np.ndarray, freq_hz: float, times_s: np.ndarray) -> None:
    """Fill `values` (time, source) with the complex form of `planes`, with phases counted from time zero.

    `planes` alternate real and imaginary rows, each with its phase counted from its own time.
    """
    for t in range(len(values)):
        phase = -2 * math.pi * freq_hz * times_s[t]
        turn = complex(math.cos(phase), math.sin(phase))
        for s in range(values.shape[1]):
            values[t, s] = turn * complex(planes[2 * t, s], planes[2 * t + 1, s])

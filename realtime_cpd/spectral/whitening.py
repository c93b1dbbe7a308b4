"""From a window of sensors to whitened sources, and to the coefficients that are decomposed."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.jit import kernel
from realtime_cpd.preprocessing.grid import Window, edge_taper, to_samples
from realtime_cpd.signals import Channel, Modality, SensorType
from realtime_cpd.spectral.background import Background
from realtime_cpd.transforms.morlet_plan import MorletPlan
from realtime_cpd.transforms.sliding_dft import SlidingDft, tapered_dft

_LEAST_CLEAN_SHARE = 0.6
_SAMPLES_A_STEP = to_samples(0.05)


@dataclass(eq=False, slots=True)
class Coefficients:
    """Input of the decomposition: `tensors` (bin, channel) are Fourier coefficients times `gains`.

    `to_sensors` is (channel, sensor), and empty where their channels are the sensors. Before the gain, a sine
    of amplitude one has `sine_energy`.
    """

    tensors: Mapping[SensorType, np.ndarray]
    gains: Mapping[SensorType, np.ndarray]
    to_sensors: Mapping[SensorType, np.ndarray]
    sine_energy: float


@dataclass(eq=False, slots=True)
class Sources:
    """`samples` (time, source), and their `spectrum` (bin, real and imaginary part, source) under a `taper`.

    The spectrum is divided by the taper's `norm` and the background's `levels`, and `power_db` (bin,) is its
    mean over the sources. `columns` says which sources belong to each sensor type.
    """

    samples: np.ndarray
    taper: np.ndarray
    norm: float
    spectrum: np.ndarray
    power_db: np.ndarray
    levels: np.ndarray
    bins_hz: np.ndarray
    columns: Mapping[SensorType, slice]


@dataclass(frozen=True, eq=False)
class SourceBasis:
    """All sensor types' `unmixing` and `mixing` (channel, source), zero where a channel is not `good`.

    `channels` are the rows of each type that has a good channel. `expected_maps` (map, source) span what is
    expected over the stimulated cortex; there are none without positions. `columns` are each type's sources.
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    good: np.ndarray
    channels: Mapping[SensorType, slice]
    expected_maps: np.ndarray
    columns: Sequence[slice]

    def to_sources(self, pattern: np.ndarray) -> np.ndarray:
        """The complex pattern (source,) that a complex `pattern` (channel,) gives in the sources."""
        real, imag = np.array((pattern.real, pattern.imag)).dot(self.unmixing)
        return real + 1j * imag

    def to_sensors(self, pattern: np.ndarray) -> np.ndarray:
        """The complex pattern (channel,), in sensor units, of a complex `pattern` (source,)."""
        return self.mixing @ pattern.real + 1j * (self.mixing @ pattern.imag)


class Whitener:
    """Keeps a background for each sensor type. `revision` changes whenever the sources' meaning does."""

    def __init__(
        self,
        channels: Mapping[SensorType, Sequence[Channel]],
        n_samples: int,
        max_hz: float,
        modality: Modality = "visual",
    ) -> None:
        self._channels, self._modality = channels, modality
        self.max_hz = max_hz
        self.revision = 0
        self.backgrounds: dict[SensorType, Background] = {}
        self._n_samples = n_samples
        self._index = self._learnt_at = 0
        self._refit: Iterator[None] = iter(())
        self._projection: _Projection | None = None
        self._present: tuple[SensorType, ...] = ()
        self._basis: tuple[int, SourceBasis] | None = None

    def learn(self, window: Window, index: int, stims_hz: Sequence[float]) -> bool:
        """Learn from the window that ends at grid `index`, and return whether this call did slow work.

        A window is learnt if one is due or its channels are new. That is slow work, as is a refit or a step
        of one.
        """
        for kind in window.good.keys() - self.backgrounds.keys():
            self.backgrounds[kind] = Background(
                self._channels[kind], self._n_samples, self.max_hz, self._modality, len(self._channels) == 1
            )
        changed = [
            k for k, good in window.good.items() if good.tobytes() != self.backgrounds[k].good.tobytes()
        ]
        n_steps, age = max(1, (index - self._index) // _SAMPLES_A_STEP), index - self._learnt_at
        is_due = age >= self._n_samples and window.clean_share > _LEAST_CLEAN_SHARE
        if is_due or not all(self.backgrounds[kind].knows(window.good[kind]) for kind in changed):
            for kind, good in window.good.items():
                self.backgrounds[kind].learn(window.samples[kind], good, _taper(window), stims_hz)
            self._learnt_at, self._refit = index, self._refit_in_steps(window.good)
            n_steps = 0 if n_steps == 1 else n_steps
        if changed:
            self._refit = iter(())
        for kind in changed:
            self.backgrounds[kind].fit(window.good[kind])
        n_taken = sum(1 for _ in itertools.islice(self._refit, n_steps))
        if changed or tuple(window.good) != self._present:
            self._present = tuple(window.good)
            self.revision += 1
        self._index = index
        return bool(n_taken or changed) or self._learnt_at == index

    def _refit_in_steps(self, good: Mapping[SensorType, np.ndarray]) -> Iterator[None]:
        """Refit the backgrounds, and yield after each hop's share of the work, so that no hop is slow.

        The old models serve until all new ones are whole.
        """
        for kind in good:
            self.backgrounds[kind].prepare()
        yield
        refitted = {kind: copy.copy(self.backgrounds[kind]) for kind in good}
        fits = [background.fit_in_steps(good[kind]) for kind, background in refitted.items()]
        # The middle step is short, so all sensor types take it in one hop.
        apart = [[fit] for fit in fits]
        for together in (*apart, fits, *apart):
            for fit in together:
                next(fit, None)
            yield
        self.backgrounds |= refitted
        self.revision += 1
        yield  # The window has to be projected anew.

    def sources(self, window: Window, plan: MorletPlan) -> Sources:
        """The whitened sources of `window` and their spectrum. The arrays are valid until the next hop.

        `window` must be the one that `learn` saw last.
        """
        projection = self._projection
        if projection is None or projection.key != (plan, self.revision):
            backgrounds = {kind: self.backgrounds[kind] for kind in window.samples}
            projection = self._projection = _Projection(backgrounds, plan, self._n_samples, self.revision)
        return projection.sources(window, self._index)

    def coefficients(self, sources: Sources, plan: MorletPlan) -> Coefficients:
        """The `Coefficients` to decompose: the sources' whitened spectrum in the plan's bins.

        They are tilted so that noise makes equally strong components at every frequency.
        """
        assert self._projection
        tensors, gain = {}, tilt(plan)
        for kind, own in sources.columns.items():
            tensors[kind] = np.empty((len(gain), own.stop - own.start), np.complex64)
            _copy_tilted(sources.spectrum, plan.bins.start, own.start, gain, tensors[kind])
        return Coefficients(tensors, self._projection.gains, self._projection.to_sensors, plan.n_fft / 4)

    def basis(self) -> SourceBasis:
        """The `SourceBasis` between the channels and the sources of the window that `learn` saw last."""
        if self._basis is None or self._basis[0] != self.revision:
            self._basis = (self.revision, self._joint_basis())
        return self._basis[1]

    def _joint_basis(self) -> SourceBasis:
        """A new `SourceBasis`, with a block from the background of each sensor type that is present."""
        edges = list(itertools.accumulate(map(len, self._channels.values()), initial=0))
        rows = {
            kind: slice(*edges[n : n + 2]) for n, kind in enumerate(self._channels) if kind in self._present
        }
        n_sources = sum(self.backgrounds[kind].mixing.shape[1] for kind in rows)
        unmixing, mixing = np.zeros((edges[-1], n_sources), np.float32), np.zeros((edges[-1], n_sources))
        good, expected, first = np.zeros(edges[-1], bool), np.zeros((n_sources, n_sources)), 0
        by_type = []
        for kind, own in rows.items():
            background = self.backgrounds[kind]
            columns = slice(first, first := first + background.mixing.shape[1])
            by_type.append(columns)
            unmixing[own, columns], mixing[own, columns] = background.unmixing, background.mixing
            good[own], expected[columns, columns] = background.good, background.expected_maps
        return SourceBasis(unmixing, mixing, good, rows, expected[expected.any(axis=1)], by_type)


class _Projection:
    """Follows the sources from hop to hop, for as long as their meaning and the plan stay the same."""

    def __init__(
        self, backgrounds: Mapping[SensorType, Background], plan: MorletPlan, n_samples: int, revision: int
    ) -> None:
        self.key, self._backgrounds, self._bins_hz = (plan, revision), backgrounds, plan.used_bins_hz
        self.to_sensors = {kind: background.mixing.T.copy() for kind, background in backgrounds.items()}
        edges = list(itertools.accumulate(map(len, self.to_sensors.values()), initial=0))
        self._columns = {kind: slice(*edges[i : i + 2]) for i, kind in enumerate(backgrounds)}
        powers = [background.slope.power(self._bins_hz) for background in backgrounds.values()]
        self._levels = np.sqrt(np.concatenate(powers, axis=1)).astype(np.float32)
        self.gains = {kind: tilt(plan) / self._levels[plan.bins, own] for kind, own in self._columns.items()}
        self._dft, self._index = SlidingDft(n_samples, edges[-1], plan.n_fft, len(self._bins_hz)), -math.inf

    def sources(self, window: Window, index: int) -> Sources:
        """The `Sources` of the window that ends at grid `index`. Only its new samples are projected."""
        n_samples = len(window.weights)
        taper = window.weights * edge_taper(n_samples)
        first, self._index, parts = int(max(0, n_samples - index + self._index)), index, []
        for kind, background in self._backgrounds.items():
            parts.append(window.samples[kind][first:].dot(background.unmixing))
        sums, norm = self._dft.advance(np.concatenate(parts, 1), taper), max(1.0, math.sqrt(taper.dot(taper)))
        spectrum, power_db = np.empty(sums.shape, np.float32), np.empty(len(sums), np.float32)
        _whiten(sums, 1 / norm, self._levels, spectrum, power_db)
        samples = self._dft.newest(n_samples)
        return Sources(samples, taper, norm, spectrum, power_db, self._levels, self._bins_hz, self._columns)


@kernel("f4[3], f8, f4[2], f4[3], f4[1]")
def _whiten(
    sums: np.ndarray, scale: float, levels: np.ndarray, spectrum: np.ndarray, power_db: np.ndarray
) -> None:
    for k in range(len(sums)):
        power = np.float32(0)
        for part in range(sums.shape[1]):
            for c in range(sums.shape[2]):
                spectrum[k, part, c] = value = np.float32(scale) * sums[k, part, c] / levels[k, c]
                power += value * value
        power_db[k] = power / sums.shape[2] + 1e-12
    for k in range(len(sums)):
        power_db[k] = 10 / math.log(10) * math.log(power_db[k])


@kernel("f4[3], i8, i8, f4[2], c8[2]")
def _copy_tilted(
    spectrum: np.ndarray, first_bin: int, first_source: int, gain: np.ndarray, tensor: np.ndarray
) -> None:
    for k in range(len(tensor)):
        scale = gain[k, 0]
        for c in range(tensor.shape[1]):
            row, column = np.uint64(first_bin + k), np.uint64(first_source + c)
            tensor[k, c] = complex(scale * spectrum[row, 0, column], scale * spectrum[row, 1, column])


def plain_coefficients(window: Window, plan: MorletPlan) -> Coefficients:
    """The `Coefficients` of the sensors without whitening, as in the paper. Bad channels are zero."""
    tensors = {
        kind: tapered_dft(samples, _taper(window), plan.n_fft)[plan.bins] * window.good[kind]
        for kind, samples in window.samples.items()
    }
    gains = {kind: np.ones(tensor.shape, np.float32) for kind, tensor in tensors.items()}
    return Coefficients(tensors, gains, dict.fromkeys(tensors, np.empty((0, 0), np.float32)), plan.n_fft / 4)


def _taper(window: Window) -> np.ndarray:
    """The window's weights (time,) with ramps at both ends, scaled down to an energy of at most one."""
    taper = window.weights * edge_taper(len(window.weights))
    return taper / max(1.0, float(taper @ taper) ** 0.5)


@lru_cache(maxsize=4)
def tilt(plan: MorletPlan) -> np.ndarray:
    """The gains (bin, 1) that make white noise equally strong across the tensor's frequencies.

    They are the square root of the frequency, clipped to the wavelets' range: the paper's wavelets crowd at
    low frequencies (1 / f^2), while their width grows with f.
    """
    return np.sqrt(np.clip(plan.bins_hz, plan.freqs_hz[0], plan.freqs_hz[-1])).astype(np.float32)[:, None]

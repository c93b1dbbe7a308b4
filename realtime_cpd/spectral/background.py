"""What the brain and the room do apart from their rhythms, learnt from the last half minute.

Alpha and the stimulus lines are left out of what is whitened against, so that neither fades as it lasts.
"""

import statistics
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from realtime_cpd.bands import ANY_ALPHA_HZ
from realtime_cpd.covariance import shrinkage_whitening
from realtime_cpd.head.regions import response_covariance
from realtime_cpd.preprocessing.grid import GRID_SFREQ
from realtime_cpd.signals import Channel, Modality
from realtime_cpd.spectral.aperiodic import AperiodicFit, fit_slope, within

MEMORY_S = 32.0
MAX_SOURCES = 20
# More channels than that give so many strong directions and beamformers, found among so many directions.
# Tuned on weak responses added to 64 electrodes: with 20 sources in all, a fourteenth fewer are found.
_N_STRONGEST, _N_BEAMS, _MAX_DIMENSIONS = 6, 8, 64
# Beside another sensor type each keeps fewer, or a trial has too few samples to whiten them all.
_N_STRONGEST_SHARED, _N_BEAMS_SHARED = 4, 5
_SPATIAL_BAND_HZ = (2.0, 45.0)
_SLOW_HZ = (2.0, 7.0)
_MIN_LOADING = 1e-3


@dataclass(frozen=True, eq=False)
class _Block:
    spectrum: np.ndarray  # (real and imaginary, bin, channel)
    good: np.ndarray
    is_line: np.ndarray
    bins_hz: np.ndarray

    @cached_property
    def covariances(self) -> np.ndarray:
        """The unnormalised spatial covariances (2, channel, channel) of everything, and of the background.

        Both cover `_SPATIAL_BAND_HZ`. The background leaves out alpha and the stimulus lines.
        """
        in_band = slice(*self.bins_hz.searchsorted(_SPATIAL_BAND_HZ))
        bins_hz, band = self.bins_hz[in_band], self.spectrum[:, in_band]
        is_background = ~(self.is_line[in_band] | within(bins_hz, ANY_ALPHA_HZ))
        # In this unit single precision holds the squares, whatever the sensors' own.
        unit = float(np.abs(band).max()) + 1e-35
        band = band * (np.sqrt(bins_hz) / unit).astype(np.float32)[:, None]
        power = np.einsum("pbc,pbc->bc", band, band)
        bin_power = power @ (1 / np.maximum(power.mean(axis=0), 1e-30))
        # Every bin counts alike, so no narrow peak can shape the background.
        balance = np.sqrt(statistics.median(bin_power.tolist()) / (bin_power[is_background, None] + 1e-30))
        rows = [parts.reshape(-1, parts.shape[-1]) for parts in (band, band[:, is_background] * balance)]
        return np.multiply([part.T.dot(part) for part in rows], unit**2, dtype=float)


class Background:
    """The model for one sensor type. It is refitted once a window, and when channels drop out or return.

    `unmixing` (channel, source) turns samples into at most MAX_SOURCES sources whose background is white
    in space, and `mixing` (channel, source) turns these back into sensor units. The rows of `expected_maps`
    (source, source) span the responses that are expected, or are zero without positions. They are scaled to
    the background, which makes sensor types comparable.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        n_samples: int,
        max_hz: float,
        modality: Modality = "visual",
        is_alone: bool = True,
    ) -> None:
        self._expected = response_covariance(modality, tuple(channels))
        self._n_kept = (_N_STRONGEST, _N_BEAMS) if is_alone else (_N_STRONGEST_SHARED, _N_BEAMS_SHARED)
        bins_hz = fft.rfftfreq(n_samples, 1 / GRID_SFREQ)
        self.bins_hz = bins_hz[bins_hz <= max_hz]
        self._blocks: deque[_Block] = deque(maxlen=max(2, round(MEMORY_S * GRID_SFREQ / n_samples)))
        self.good = np.empty(0, bool)
        self.unmixing = self.mixing = np.empty((0, 0), np.float32)
        self.expected_maps = np.empty((0, 0))
        self.slope = AperiodicFit(np.empty(0), np.empty(0))

    def knows(self, good: np.ndarray) -> bool:
        """Whether some learnt window had all the channels in the mask `good`."""
        return any(block.good[good].all() for block in self._blocks)

    def learn(
        self, samples: np.ndarray, good: np.ndarray, taper: np.ndarray, stims_hz: Iterable[float]
    ) -> None:
        spectrum = fft.rfft(samples * taper[:, None], axis=0, overwrite_x=True)[: len(self.bins_hz)]
        is_line = np.zeros(len(self.bins_hz), bool)
        for stim_hz in stims_hz:
            multiple = np.clip(np.round(self.bins_hz / stim_hz), 1, 4) * stim_hz
            is_line |= np.abs(self.bins_hz - multiple) <= np.minimum(
                stim_hz / 4, self.bins_hz[1] + 0.01 * multiple
            )
        parts = np.array((spectrum.real, spectrum.imag))
        parts[:, :, ~good] = 0
        self._blocks.append(_Block(parts, good, is_line, self.bins_hz))

    def prepare(self) -> None:
        """Do ahead of the next fit what it needs of the newest window."""
        _ = self._blocks[-1].covariances

    def fit(self, good: np.ndarray) -> None:
        for _ in self.fit_in_steps(good):
            pass

    def fit_in_steps(self, good: np.ndarray) -> Iterator[None]:
        """Fit the model in three steps, and yield between them: directions, whitening and 1/f slopes.

        The model is whole only once the iterator is exhausted.
        """
        self.good = good
        blocks = [block for block in self._blocks if block.good[good].all()]
        total, background = both = blocks[0].covariances.copy()
        for block in blocks[1:]:
            both += block.covariances
        if not good.all():
            total, background = total[np.ix_(good, good)], background[np.ix_(good, good)]
        scale = np.sqrt(np.where(total.diagonal() > 1e-60, total.diagonal(), 1))[:, None]
        filters = _strongest_directions(total / scale / scale.T) / scale
        yield
        n_bins = len(blocks) * len(self.bins_hz)
        if filters.shape[1] > MAX_SOURCES:
            filters = self._reduced(filters, background, n_bins)
        filters = _whitened(filters, background, n_bins)
        # By regression, so that a strong source gets its whole map, and not only the part that is kept.
        seen = total @ filters
        mixing = np.linalg.solve(filters.T @ seen + 1e-30 * np.eye(seen.shape[1]), seen.T).T
        self.unmixing, self.mixing = np.zeros((2, len(good), filters.shape[1]), np.float32)
        self.unmixing[good], self.mixing[good] = filters, mixing
        parts = np.array([block.spectrum @ self.unmixing for block in blocks])
        yield
        self.slope = fit_slope(self.bins_hz, self._separate_slopes(parts), len(blocks))
        self.expected_maps = np.zeros((filters.shape[1],) * 2)
        if self._expected is not None:
            unmixing = self.unmixing.astype(float)
            variances, maps = np.linalg.eigh(unmixing.T @ self._expected @ unmixing)
            self.expected_maps = (maps * np.sqrt(np.abs(variances) * background.diagonal().mean())).T

    def _reduced(self, filters: np.ndarray, background: np.ndarray, n_bins: int) -> np.ndarray:
        """Fewer filters (channel, source), which span the strongest of `filters` and a few beamformers.

        `filters` are (channel, direction), and the beamformers aim at the stimulated cortex. The strongest
        alone would lose a weak response: it takes all directions to cancel its background.
        """
        prior = (
            np.eye(len(filters)) if self._expected is None else self._expected[np.ix_(self.good, self.good)]
        )
        white, (n_strongest, n_beams) = _whitened(filters, background, n_bins), self._n_kept
        beams = white @ np.linalg.eigh(white.T @ prior @ white)[1][:, -n_beams:]
        kept = np.linalg.lstsq(white, np.hstack((filters[:, -n_strongest:], beams)), rcond=None)[0]
        return white @ np.linalg.qr(kept)[0]

    def _separate_slopes(self, parts: np.ndarray) -> np.ndarray:
        """Rotate the sources to their 2 to 7 Hz principal axes, and return their mean power (bin, source).

        `parts` (window, real and imaginary, bin, source) are their spectra before the rotation.
        """
        slow = parts[:, :, within(self.bins_hz, _SLOW_HZ)].reshape(-1, parts.shape[-1])
        turn = np.linalg.eigh(slow.T @ slow)[1]
        self.unmixing, self.mixing = self.unmixing @ turn, self.mixing @ turn
        turned = parts.reshape(-1, len(turn)).dot(turn).reshape(2 * len(parts), len(self.bins_hz), -1)
        return np.einsum("pbs,pbs->bs", turned, turned) / len(parts)


def _whitened(filters: np.ndarray, background: np.ndarray, n_bins: int) -> np.ndarray:
    """Combinations (channel, source) of the `filters` that whiten the covariance `background`.

    `n_bins` is the number of bins from which that covariance was estimated.
    """
    reduced = filters.T @ background @ filters + 1e-12 * np.eye(filters.shape[1])
    # The fewer bins there are, the less the small eigenvalues can be trusted.
    return filters @ shrinkage_whitening(reduced, len(reduced) / n_bins, statistics.median, _MIN_LOADING)[0]


def _strongest_directions(correlation: np.ndarray) -> np.ndarray:
    """The leading eigenvectors (channel, direction) of `correlation`, with the strongest last.

    The empty ones that an average reference or a bridge leaves are dropped.
    """
    n_channels = len(correlation)
    subset = (max(0, n_channels - _MAX_DIMENSIONS), n_channels - 1)
    levels, directions = linalg.eigh(
        correlation.astype(np.float32), subset_by_index=subset, check_finite=False
    )
    return directions[:, levels >= min(1e-6 * levels[-1], levels[-1])].astype(float)

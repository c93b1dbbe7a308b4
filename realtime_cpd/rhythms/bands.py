"""The bands that are measured: their frequencies, their regions, and the taps that read their amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.bands import alpha_band, theta_band
from realtime_cpd.head.regions import POSTERIOR_CORTEX, WHOLE_CORTEX, Region
from realtime_cpd.preprocessing.grid import GRID_SFREQ, to_samples
from realtime_cpd.rhythms.parameters import CORE_SHARE, FLANK_HZ

ALPHA_SPAN_S, THETA_SPAN_S, LONGEST_SPAN_S = 0.22, 0.5, 1.0
_SPAN_TIMES_WIDTH, _SHORTEST_SPAN_S = 1.3, 0.1  # for the user's own bands, as for alpha

Edges = tuple[float, float]


@dataclass(frozen=True)
class RhythmBand:
    """A rhythm is sought from `edges_hz[0]` to `edges_hz[1]`, in a `region` of the cortex.

    Its amplitude is read from the newest `span_s` seconds, and ignores a sinusoid at `blind_to_hz`.
    """

    name: str
    edges_hz: Edges
    region: Region
    span_s: float
    blind_to_hz: float | None

    @property
    def centre_hz(self) -> float:
        return sum(self.edges_hz) / 2

    @property
    def parts_hz(self) -> tuple[Edges, Edges, Edges]:
        """The band's core, and the flanks below and above the band."""
        low_hz, high_hz = self.edges_hz
        reach_hz = CORE_SHARE * (high_hz - low_hz) / 2
        core_hz = self.centre_hz - reach_hz, self.centre_hz + reach_hz
        return core_hz, (max(0.5, low_hz - FLANK_HZ), low_hz), (high_hz, high_hz + FLANK_HZ)


def measured_bands(
    alpha_hz: float | None, further_hz: Sequence[Edges] = (), regions: Sequence[Region] = ()
) -> tuple[RhythmBand, ...]:
    """Alpha, theta, and a band named `band1`, `band2` and so on for each of `further_hz` and its region."""
    alpha, theta = alpha_band(alpha_hz), theta_band(alpha_hz)
    bands = [
        RhythmBand("alpha", alpha, POSTERIOR_CORTEX, ALPHA_SPAN_S, sum(theta) / 2),
        RhythmBand("theta", theta, WHOLE_CORTEX, THETA_SPAN_S, sum(alpha) / 2),
    ]
    for number, ((low_hz, high_hz), region) in enumerate(zip(further_hz, regions, strict=True), start=1):
        span_s = min(LONGEST_SPAN_S, max(_SHORTEST_SPAN_S, _SPAN_TIMES_WIDTH / (high_hz - low_hz)))
        is_apart = abs(low_hz + high_hz - sum(alpha)) / 2 * span_s >= 1
        bands.append(
            RhythmBand(
                f"band{number}", (low_hz, high_hz), region, span_s, sum(alpha) / 2 if is_apart else None
            )
        )
    return tuple(bands)


@lru_cache(maxsize=16)
def amplitude_taps(bands: tuple[RhythmBand, ...]) -> np.ndarray:
    """Complex taps (time, band) over each band's span, with zeros before the shorter ones.

    Each column is the weighted least-squares fit of a sinusoid's complex amplitude at its band's centre.
    """
    taps = []
    for band in bands:
        n_taps = to_samples(band.span_s)
        root_weights = np.sin(np.pi * (np.arange(n_taps) + 0.5) / n_taps)
        freqs_hz = [sign * hz for hz in (band.centre_hz, band.blind_to_hz) if hz for sign in (1, -1)]
        waves = np.exp(2j * np.pi * np.outer(np.arange(n_taps) / GRID_SFREQ, freqs_hz))
        taps.append(2 * np.linalg.pinv(waves * root_weights[:, None])[0] * root_weights)
    return np.transpose([np.pad(own, (max(map(len, taps)) - len(own), 0)) for own in taps])

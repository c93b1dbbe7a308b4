"""A line that is there with the light off, such as a device's own or a railway's 16.7 Hz."""

import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_cpd.detection.baseband import Narrowband, Span
from realtime_cpd.detection.line_test import LineTest, SubtractionError
from realtime_cpd.detection.noise import fit_noise
from realtime_cpd.detection.p_values import fisher
from realtime_cpd.detection.parameters import (
    CERTAIN_P_VALUE,
    PIECE_S,
    STANDING_ERROR,
    STANDING_HEADROOM,
    STANDING_P_VALUE,
    STANDING_REACH_HZ,
    STANDING_STEP_HZ,
    STIMULATOR_TOLERANCE,
)
from realtime_cpd.detection.smoothing import local_fit, power_at_offsets
from realtime_cpd.spectral.whitening import SourceBasis


@dataclass(frozen=True, eq=False)
class StandingLine:
    """A line at `freq_hz` that is there without the stimulus.

    `pattern` is its complex amplitude at every channel, learnt from `control_s` seconds of stimulus-free
    baseline. `noise` is the variance of one sample of its course, relative to its size. It is always
    subtracted, which costs little, but reported only if it `is_certain`.
    """

    freq_hz: float
    pattern: np.ndarray
    control_s: float
    noise: float
    is_certain: bool

    def removed_from(self, band: Narrowband, basis: SourceBasis) -> Narrowband:
        """A copy of the band with this line subtracted.

        The line's phase may wander, but not its map, and its size is capped. So a response on top of it
        remains.
        """
        pattern = basis.to_sources(self.pattern)
        turn = np.exp(2j * np.pi * (self.freq_hz - band.freq_hz) * band.times_s)
        course = band.values @ (pattern.conj() / (np.vdot(pattern, pattern).real + 1e-100)) / turn
        course = local_fit(course, band.clean * 1.0, band.clean, band.block_s)
        course /= np.maximum(1, np.abs(course) / STANDING_HEADROOM)
        return replace(band, values=band.values - np.outer(course * turn, pattern))

    def subtraction_error(self, basis: SourceBasis, span_s: float) -> SubtractionError:
        """The error that subtracting this line may leave in a span of `span_s`, for a `LineTest`."""
        inflation = STANDING_HEADROOM**2 * (1 + span_s / self.control_s)
        return SubtractionError(basis.to_sources(self.pattern), self.noise, STANDING_ERROR**2, inflation)


def find_standing_line(
    band: Narrowband, dark: Sequence[Span], basis: SourceBasis, may_be_narrow: bool
) -> Generator[None, None, StandingLine | None]:
    """Return the line near the band's frequency that most of the stimulus-free `dark` spans show, or None.

    This is a generator for `yield from`. It yields None at most once, as a pause.
    """
    spans: list[Span] = []
    is_dark = np.zeros(len(band.clean), bool)
    for start_s, stop_s in dark:
        is_dark[band.rows(start_s, stop_s)] = True
        if len(times_s := band.times_s[band.clean & (band.times_s >= start_s) & (band.times_s < stop_s)]):
            n_spans = math.ceil((stop_s - times_s[0]) / (2 * PIECE_S))
            edges = np.linspace(times_s[0], stop_s, n_spans + 1)
            spans += itertools.pairwise(edges)
    if not spans:
        return None
    band = replace(band, clean=band.clean & is_dark)
    reach_hz = STANDING_REACH_HZ + STIMULATOR_TOLERANCE * band.freq_hz
    offsets_hz = np.arange(-reach_hz, reach_hz, STANDING_STEP_HZ)
    band = band.at(band.freq_hz + offsets_hz[power_at_offsets(band, spans, offsets_hz).argmax()])
    yield
    test = LineTest(fit_noise(band, spans, (), may_be_narrow), may_be_narrow)
    found = {span: line for span in spans if (line := test(band, span[:1], span[1])[0])}
    if not found:
        return None
    lengths = np.array([np.count_nonzero(band.clean[band.rows(*span)]) for span in found])
    n_searched = 1 + 2 * reach_hz * lengths.max() * band.block_s
    if (p_value := fisher([line.p_value for line in found.values()]) * n_searched) > STANDING_P_VALUE:
        return None
    means = np.array([band.clean[rows] @ band.values[rows] for rows in (band.rows(*span) for span in found)])
    means /= lengths[:, None]
    white = means @ test.noise.filters * test.noise.gain
    direction = np.linalg.svd(white * np.sqrt(lengths)[:, None], full_matrices=False)[2][0]
    sizes = white @ direction.conj()
    # One stretch with a line is more likely a light that was left on, or a burst of a rhythm.
    shows = np.abs(sizes) > np.abs(sizes).max() / 3
    if lengths @ shows <= lengths.sum() / 2:
        return None
    aligned = np.average(means * np.exp(-1j * np.angle(sizes))[:, None], axis=0, weights=lengths * shows)
    course_noise = test.noise.patterns @ aligned.conj() / test.noise.gain / np.vdot(aligned, aligned).real
    return StandingLine(
        float(band.freq_hz),
        basis.to_sensors(aligned),
        float(lengths @ shows * band.block_s),
        float(np.vdot(course_noise, course_noise).real),
        bool(p_value < CERTAIN_P_VALUE),
    )

"""Regions of the cortex, and the covariance that sources in a region give at the sensors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from realtime_cpd.head import forward
from realtime_cpd.head.directions import electrode_direction, electrode_names, spiral
from realtime_cpd.sensors import HEAD_CENTRE_M, VISUAL_DIRECTION, is_posterior, sensor_directions
from realtime_cpd.signals import Channel, Modality

# The cortex: dipoles about 1 cm apart, in turn at two distances from the centre.
_OUTWARDS = spiral(400, lowest_z=-0.4)
_RADII_M = (0.068, 0.055)
_ANGLES = np.linspace(np.pi, 0, 181)
# What a sensor that is far from a region, or has no position, is expected to show of it, as a share in power.
_ELSEWHERE = 0.01
_OFF_PLACE_SHARE = 0.05  # of a response, for sources anywhere else
_SITE_SPREAD = 0.12
_SENSOR_REACH = 0.3  # A sensor sees this far to the side.


@dataclass(frozen=True)
class Region:
    """A patch of cortex around the unit vector `direction`.

    The power of its sources falls off as a Gaussian whose standard deviation is `spread`, in chords of the
    unit sphere (0.1 is about 1 cm on the scalp). `site` is the electrode above it, if it is named after one.
    """

    direction: tuple[float, float, float]
    spread: float
    site: str = ""


WHOLE_CORTEX = Region((0.0, 0.0, 1.0), np.inf)
POSTERIOR_CORTEX = Region((0.0, -0.84, 0.54), 0.4)
# Where a steady-state response is expected: the visual, the auditory and the somatosensory cortex.
RESPONSE_REGIONS: dict[Modality, tuple[Region, ...]] = {
    "visual": (Region(VISUAL_DIRECTION, 0.25),),
    "auditory": (Region((-0.96, -0.1, 0.26), 0.3), Region((0.96, -0.1, 0.26), 0.3)),
    "somatosensory": (Region((-0.64, -0.12, 0.76), 0.3), Region((0.64, -0.12, 0.76), 0.3)),
}


def response_covariance(modality: Modality, channels: tuple[Channel, ...]) -> np.ndarray | None:
    """The covariance (channel, channel) that is expected of a response. None without positions."""
    if sensor_directions(channels) is None:
        return None
    near = np.sum([region_covariance(region, channels) for region in RESPONSE_REGIONS[modality]], axis=0)
    anywhere = region_covariance(WHOLE_CORTEX, channels)
    return near + _OFF_PLACE_SHARE * near.trace() / anywhere.trace() * anywhere


def site_region(site: str, channels: Sequence[Channel]) -> Region | None:
    """The region beneath one of the `channels`, or beneath any 10-05 electrode. None for an unknown name."""
    directions = sensor_directions(channels)
    pick = next((c for c, channel in enumerate(channels) if _is_named(channel.name, site)), None)
    if directions is not None and pick is not None and channels[pick].position:
        x, y, z = directions[pick].tolist()
    elif standard := next((name for name in electrode_names() if _is_named(name, site)), None):
        x, y, z = electrode_direction(standard).tolist()
    elif pick is not None:
        x, y, z = WHOLE_CORTEX.direction
    else:
        return None
    return Region((x, y, z), _SITE_SPREAD, site)


def distance_to(region: Region, channels: Sequence[Channel]) -> np.ndarray:
    """Each channel's chord to the region's centre. Without positions: zero if its name fits, else inf."""
    if (directions := sensor_directions(channels)) is not None:
        return np.linalg.norm(directions - region.direction, axis=1)
    if region.site:
        is_above = np.array([_is_named(channel.name, region.site) for channel in channels])
    else:
        is_above = is_posterior(channels) | (region == WHOLE_CORTEX)
    return np.where(is_above, 0.0, np.inf)


@lru_cache(maxsize=32)
def region_covariance(region: Region, channels: tuple[Channel, ...]) -> np.ndarray:
    """The covariance (channel, channel) of independent dipoles in a region, for channels of one type.

    All regions share one scale, in which the whole cortex gives a mean variance of one. Lead fields need
    positions, and either electrodes with a shared reference or magnetometers. Other channels count as
    independent, each with a variance that falls with its distance from the region.
    """
    if (fields := _lead_fields(channels)) is None:
        distance = np.minimum(distance_to(region, channels), 10.0)
        nearness = np.exp(-0.5 * (distance / np.hypot(region.spread, _SENSOR_REACH)) ** 2)
        return np.diag(np.maximum(nearness, _ELSEWHERE))
    gains = np.exp(-0.25 * (np.linalg.norm(_OUTWARDS - region.direction, axis=1) / region.spread) ** 2)
    rows = (fields * gains[:, None]).reshape(-1, len(channels))
    covariance = rows.T @ rows
    unplaced = np.array([channel.position is None for channel in channels])
    return covariance + np.diag(unplaced * covariance.diagonal().max())


@lru_cache(maxsize=8)
def _lead_fields(channels: tuple[Channel, ...]) -> np.ndarray | None:
    """(orientation, dipole, channel), zero at a channel without a position.

    The orientations are the three axes and the radial one, which thus counts twice: gyri dominate the EEG.
    """
    directions, kind = sensor_directions(channels), channels[0].type
    if directions is None or kind == "grad" or any(channel.is_bipolar for channel in channels):
        return None
    is_placed = np.array([channel.position is not None for channel in channels])
    if kind == "eeg":
        fields = _potentials(directions)
    else:
        offsets = np.array([channel.position or HEAD_CENTRE_M for channel in channels]) - HEAD_CENTRE_M
        distances = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), forward.SCALP_RADIUS_M)
        positions = _OUTWARDS * np.resize(_RADII_M, len(_OUTWARDS))[:, None]
        fields = np.array(
            [forward.radial_fields(directions * distances, positions, m) for m in np.eye(3)[:, None]]
        )
    fields = fields * is_placed
    return fields / np.sqrt(np.square(fields).sum() / len(channels))


def _potentials(electrodes: np.ndarray) -> np.ndarray:
    """In a sphere they depend only on the angle between dipole and electrode, so a small table will do."""
    on_meridian = np.column_stack((np.sin(_ANGLES), np.zeros(len(_ANGLES)), np.cos(_ANGLES)))
    cosines = _OUTWARDS @ electrodes.T
    radial, sideways = np.empty((2, *cosines.shape))
    for layer, radius_m in enumerate(_RADII_M):
        own, below_pole = slice(layer, None, len(_RADII_M)), np.array([[0.0, 0.0, radius_m]] * 2)
        of_radial, of_tangential = forward.scalp_potentials(on_meridian, below_pole, np.eye(3)[[2, 0]])
        radial[own] = np.interp(cosines[own], on_meridian[:, 2], of_radial)
        per_sine = of_tangential[1:-1] / on_meridian[1:-1, 0]
        sideways[own] = np.interp(cosines[own], on_meridian[1:-1, 2], per_sine)
    along_axes = _OUTWARDS.T[:, :, None]
    return np.array(
        [radial, *(along_axes * radial + (electrodes.T[:, None] - along_axes * cosines) * sideways)]
    )


def _is_named(label: str, site: str) -> bool:
    """Whether a label such as `EEG C3-Ref` or `C3..` names the site, in any case."""
    label, site = label.casefold(), site.casefold()
    return label == site or [word for word in re.findall(r"[a-z0-9]+", label) if word != "eeg"][:1] == [site]

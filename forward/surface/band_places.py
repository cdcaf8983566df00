"""The five places into which the bands divide the sphere.

The pattern's centre is on the equator, at the longitude `offset`. Day is the cap within 90° − theta_K of it, and night
is the like cap opposite. The terminator lies between them; it is "evening" east of the centre and "morning" west of it.
The spot is another cap on the equator, which replaces whatever it covers.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics.jit import compiled, inlined
from ..system import GEOMETRY
from .base import STEP_PER_PATCH, smooth_step

PLACE_COUNT = 5
DAY, EVENING, NIGHT, SPOT, MORNING = range(PLACE_COUNT)


class BandPattern(NamedTuple):
    """Where the places lie. Angles are in radians."""

    offset: float
    sin_k: float  # of theta_K; also the cosine of the radius of the day's and the night's caps
    cos_k: float
    has_spot: bool
    spot_longitude: float
    cos_spot: float  # of its radius
    sin_spot: float


@inlined
def band_pattern(geometry: np.ndarray) -> BandPattern:
    """The pattern, from the numbers of a `Geometry`."""
    theta_k = math.radians(geometry[GEOMETRY.theta_K])
    spot_radius = math.radians(geometry[GEOMETRY.spot_radius])
    return BandPattern(
        offset=math.radians(geometry[GEOMETRY.offset]),
        sin_k=math.sin(theta_k),
        cos_k=math.cos(theta_k),
        has_spot=spot_radius > 0,
        spot_longitude=math.radians(geometry[GEOMETRY.spot_longitude]),
        cos_spot=math.cos(spot_radius),
        sin_spot=math.sin(spot_radius),
    )


@compiled
def place_shares(longitude: np.ndarray, latitude: np.ndarray, geometry: np.ndarray, blur: float) -> np.ndarray:
    """How much of a patch of the width `blur` about each point lies in each place: (point, place). All in radians."""
    pattern = band_pattern(geometry)
    # How much the cosine of the angle from a cap's centre changes while the cap's rim crosses a patch.
    side_width = STEP_PER_PATCH * blur * pattern.cos_k + 1e-12
    spot_width = STEP_PER_PATCH * blur * pattern.sin_spot + 1e-12
    meridian_width = STEP_PER_PATCH * blur + 1e-12

    shares = np.empty((len(longitude), PLACE_COUNT))
    for point in range(len(longitude)):
        cos_latitude = math.cos(latitude[point])
        towards_day = cos_latitude * math.cos(longitude[point] - pattern.offset)
        towards_east = cos_latitude * math.sin(longitude[point] - pattern.offset)
        spot = 0.0
        if pattern.has_spot:
            towards_spot = cos_latitude * math.cos(longitude[point] - pattern.spot_longitude)
            spot = smooth_step(towards_spot - pattern.cos_spot, spot_width)
        day = (1 - spot) * smooth_step(towards_day - pattern.sin_k, side_width)
        night = (1 - spot) * smooth_step(-towards_day - pattern.sin_k, side_width)
        terminator = 1 - spot - day - night
        evening = terminator * smooth_step(towards_east, meridian_width)
        shares[point, DAY] = day
        shares[point, NIGHT] = night
        shares[point, SPOT] = spot
        shares[point, EVENING] = evening
        shares[point, MORNING] = terminator - evening
    return shares

"""The bands' boundaries as an observer sees them, and the rings of the disc at which their shares have kinks.

A place holds an arc of each ring of the disc. That arc's length has a kink at every mu where the ring touches a
boundary, or passes through the crossing of two. Such mu are called *cuts*. The functions here keep them sorted in
cuts[:count], and return the new count.

Angles are in radians, except for bearings: those are position angles on the disc, in half turns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics.jit import inlined
from .band_places import BandPattern

MOST_CUTS = 24
_LIMB_CUT = 0.15  # a cut that is always made, to resolve the limb


class Direction(NamedTuple):
    """Towards the observer."""

    longitude: float
    sin_i: float  # of the inclination
    cos_i: float


class Edge(NamedTuple):
    """A boundary that holds the part of the ring at mu within this angle of some bearing:

    arccos((constant + linear mu + quadratic mu²) / √(1 − mu²)).
    """

    constant: float
    linear: float
    quadratic: float


class Edges(NamedTuple):
    """The boundaries on the disc, and the bearings of their centres. The night's bearing is opposite the day's."""

    day: Edge
    night: Edge
    spot: Edge
    east: Edge  # of the hemisphere that is east of the pattern's centre
    day_bearing: float
    spot_bearing: float
    east_bearing: float


class _Circle(NamedTuple):
    """The rim of a cap whose centre is on the equator."""

    longitude: float
    cos_radius: float


_HOLDS_NOTHING = Edge(2.0, 0.0, 0.0)


@inlined
def _add_cut(cuts: np.ndarray, count: int, mu: float) -> int:
    """Insert mu among the cuts, which run from 0 to 1, if it lies between those."""
    if not 0 < mu < 1:
        return count
    index = count
    while cuts[index - 1] > mu:
        cuts[index] = cuts[index - 1]
        index -= 1
    cuts[index] = mu
    return count + 1


@inlined
def _cap_edge(cos_radius: float, sin_radius: float, cos_g: float, cuts: np.ndarray, count: int) -> tuple[Edge, int]:
    """The edge of a spherical cap whose centre is at the angle g from the sub-observer point.

    The rings at mu = cos(g ± radius) touch it.
    """
    sin_g = math.sqrt(max(1 - cos_g * cos_g, 1e-20))
    count = _add_cut(cuts, count, cos_g * cos_radius + sin_g * sin_radius)
    count = _add_cut(cuts, count, cos_g * cos_radius - sin_g * sin_radius)
    return Edge(cos_radius / sin_g, -cos_g / sin_g, 0.0), count


@inlined
def _arc_edge(c: float, k: float, side: float, cuts: np.ndarray, count: int) -> tuple[Edge, int]:
    """A circular arc of Changeat & Al-Refaie (2020), at the signed distance k from the mean terminator.

    The mean terminator crosses the disc's x axis at c ≥ 0. `side` is 1 for what lies beyond the arc, and −1 for what
    lies within it.
    """
    if 1 + c * c + 2 * c * k <= 0:  # the arc's radius has shrunk to nothing
        return _HOLDS_NOTHING, count
    count = _add_cut(cuts, count, math.sqrt(max(1 - (c + k) ** 2, 0.0)))
    if c > 0:
        count = _add_cut(cuts, count, math.sqrt(max(1 - (1 / c + k) ** 2, 0.0)))
    scale = side / max(1 - c * c, 1e-10)
    return Edge(scale * (c * k * k + k * (1 + c * c)), 0.0, scale * c), count


@inlined
def _day_and_night_arcs(pattern: BandPattern, cos_g: float, cuts: np.ndarray, count: int) -> tuple[Edge, Edge, int]:
    """The edges of day and night as the paper draws them. The day's centre is at g from the sub-observer point."""
    c = abs(cos_g)
    sin_g = math.sqrt(max(1 - cos_g * cos_g, 0.0))
    far_side, count = _arc_edge(c, abs(c * pattern.cos_k + sin_g * pattern.sin_k - c), 1.0, cuts, count)
    near_side, count = _arc_edge(c, -abs(c * pattern.cos_k - sin_g * pattern.sin_k - c), -1.0, cuts, count)
    if sin_g < 1e-5:  # face on, the outer arc lies off the disc
        far_side = _HOLDS_NOTHING
    if cos_g > 0:
        return near_side, far_side, count
    return far_side, near_side, count


@inlined
def _cut_at_crossings(first: _Circle, second: _Circle, observer: Direction, cuts: np.ndarray, count: int) -> int:
    """Cut at the two points, north and south, where two circles cross."""
    sin_apart = math.sin(second.longitude - first.longitude)
    if abs(sin_apart) <= 1e-9:
        return count
    # The crossings' coordinates: towards the first circle's centre, east of that, and north.
    along = first.cos_radius
    east = (second.cos_radius - along * math.cos(second.longitude - first.longitude)) / sin_apart
    north_squared = 1 - along * along - east * east
    if north_squared > 0:
        observer_east = observer.longitude - first.longitude
        mean_mu = observer.sin_i * (along * math.cos(observer_east) + east * math.sin(observer_east))
        count = _add_cut(cuts, count, mean_mu + observer.cos_i * math.sqrt(north_squared))
        count = _add_cut(cuts, count, mean_mu - observer.cos_i * math.sqrt(north_squared))
    return count


@inlined
def _cos_angle_to(longitude: float, observer: Direction) -> float:
    """The cosine of the angle between the sub-observer point and a point on the equator."""
    return observer.sin_i * math.cos(observer.longitude - longitude)


@inlined
def _bearing(longitude: float, observer: Direction) -> float:
    """The bearing of a point on the equator."""
    east = longitude - observer.longitude
    return math.atan2(observer.cos_i * math.cos(east), math.sin(east)) / math.pi


@inlined
def find_edges(
    pattern: BandPattern, observer: Direction, uses_arcs: bool, has_two_limbs: bool, cuts: np.ndarray
) -> tuple[Edges, int]:
    """The boundaries that an observer sees. Fills `cuts`, from 0 to 1, and also returns their number.

    `uses_arcs` chooses the paper's circular arcs in place of the true projection. Morning is told from evening only if
    the planet `has_two_limbs`.
    """
    cuts[0] = 0.0
    cuts[1] = _LIMB_CUT
    cuts[2] = 1.0
    count = 3

    cos_g = _cos_angle_to(pattern.offset, observer)
    if uses_arcs:
        day, night, count = _day_and_night_arcs(pattern, cos_g, cuts, count)
    else:
        day, count = _cap_edge(pattern.sin_k, pattern.cos_k, cos_g, cuts, count)
        night, count = _cap_edge(pattern.sin_k, pattern.cos_k, -cos_g, cuts, count)
    # Bearings matter only where boundaries cross.
    day_bearing = 0.0
    if pattern.has_spot or has_two_limbs:
        day_bearing = _bearing(pattern.offset, observer)
    day_rim = _Circle(pattern.offset, pattern.sin_k)
    night_rim = _Circle(pattern.offset, -pattern.sin_k)
    spot_rim = _Circle(pattern.spot_longitude, pattern.cos_spot)

    spot = _HOLDS_NOTHING
    spot_bearing = 0.0
    if pattern.has_spot:
        cos_to_spot = _cos_angle_to(pattern.spot_longitude, observer)
        spot, count = _cap_edge(pattern.cos_spot, pattern.sin_spot, cos_to_spot, cuts, count)
        count = _cut_at_crossings(day_rim, spot_rim, observer, cuts, count)
        count = _cut_at_crossings(night_rim, spot_rim, observer, cuts, count)
        spot_bearing = _bearing(pattern.spot_longitude, observer)

    east = _HOLDS_NOTHING
    east_bearing = 0.0
    if has_two_limbs:
        east_rim = _Circle(pattern.offset + math.pi / 2, 0.0)
        east, count = _cap_edge(0.0, 1.0, _cos_angle_to(east_rim.longitude, observer), cuts, count)
        count = _cut_at_crossings(day_rim, east_rim, observer, cuts, count)
        count = _cut_at_crossings(night_rim, east_rim, observer, cuts, count)
        count = _cut_at_crossings(east_rim, spot_rim, observer, cuts, count)
        east_bearing = _bearing(east_rim.longitude, observer)

    return Edges(day, night, spot, east, day_bearing, spot_bearing, east_bearing), count

"""The weight of each region's rays in each view of the planet.

The flux of a region is 2 ∫ C(mu) I(mu) mu dmu, where C is its share of the ring at mu. With
I(mu) = sum_k c_k(mu) I_k (see `transfer.rays`), ray k has the weight 2 ∫ C c_k mu dmu.

C has kinks where a ring touches a boundary, and they ruin any fixed rule. But their places are known, so the
integral is cut there, and each piece gets one vector of Gauss nodes, crowded towards the ends to absorb the
square-root behaviour of C. The weights then vary smoothly with every angle, at under a microsecond a view.
"""

import math

import numpy as np

from ..basics.jit import compiled, inlined
from ..system import GEOMETRY
from ..transfer.elementary import arccos_over_pi
from ..transfer.rays import row_coefficients
from ..transfer.simd import LANES, Vector, at_least, at_most, join, load, scratch, sqrt, store, store_rows, zeros

# The terminator is "evening" east of the pattern's centre and "morning" west of it.
PLACES = DAY, EVENING, NIGHT, SPOT, MORNING = range(5)
_PLACE_COUNT = len(PLACES)

_STEPS = 2048  # of the table of c_k, which is uniform in sqrt(mu)
_ALL_REGIONS = len(PLACES) * LANES

# An edge (a, b, c) holds the part of ring mu within arccos((a + b mu + c mu^2) / sqrt(1 - mu^2)) of a direction.
Edge = tuple[float, float, float]
_NOTHING = (2.0, 0.0, 0.0)


def disc_rule() -> np.ndarray:
    """The constants of `ray_weights`, (row, LANES): Gauss nodes, their weights, then the table of c_k."""
    x, w = np.polynomial.legendre.leggauss(LANES)
    rule = np.zeros((_STEPS + 4, LANES), np.float32)
    rule[0] = (1 + np.sin(np.pi / 2 * x)) / 2
    rule[1] = w * np.cos(np.pi / 2 * x) * np.pi / 4
    rule[2:] = row_coefficients((np.arange(_STEPS + 2) / _STEPS) ** 2)
    return rule


@inlined
def _add_cut(cuts: np.ndarray, count: int, mu: float) -> int:
    """Insert mu into the sorted cuts[:count], which run from 0 to 1, if it lies inside."""
    if not 0 < mu < 1:
        return count
    at = count
    while cuts[at - 1] > mu:
        cuts[at] = cuts[at - 1]
        at -= 1
    cuts[at] = mu
    return count + 1


@inlined
def _cap(cos_radius: float, sin_radius: float, cos_g: float, cuts: np.ndarray, count: int) -> tuple[Edge, int]:
    """The edge of a spherical cap whose centre is at angle g from the sub-observer point."""
    sin_g = math.sqrt(max(1 - cos_g * cos_g, 1e-20))
    count = _add_cut(cuts, count, cos_g * cos_radius + sin_g * sin_radius)
    count = _add_cut(cuts, count, cos_g * cos_radius - sin_g * sin_radius)
    return (cos_radius / sin_g, -cos_g / sin_g, 0.0), count


@inlined
def _arc(c: float, k: float, side: float, cuts: np.ndarray, count: int) -> tuple[Edge, int]:
    """The paper's circular arc at signed distance k from the mean terminator, which crosses the x axis at c >= 0.

    `side` is 1 for what lies beyond the arc, and -1 for what lies within it.
    """
    if 1 + c * c + 2 * c * k <= 0:  # the arc's radius has shrunk to nothing
        return _NOTHING, count
    count = _add_cut(cuts, count, math.sqrt(max(1 - (c + k) ** 2, 0.0)))
    if c > 0:
        count = _add_cut(cuts, count, math.sqrt(max(1 - (1 / c + k) ** 2, 0.0)))
    scale = side / max(1 - c * c, 1e-10)
    return (scale * (c * k * k + k * (1 + c * c)), 0.0, scale * c), count


@inlined
def _share(edge: Edge, mu: Vector, per_radius: Vector) -> Vector:
    return arccos_over_pi(((edge[2] * mu + edge[1]) * mu + edge[0]) * per_radius)


@inlined
def _common_share(first: Vector, second: Vector, apart: float) -> Vector:
    """The share of a ring in both of two arcs, whose middles are `apart` half turns from each other."""
    smaller = at_most(first, second)
    near_side = at_least(0.5 * (first + second - apart), 0.0)
    far_side = at_least(0.5 * (first + second - (2 - apart)), 0.0)
    return at_most(near_side + far_side, smaller)


@inlined
def _shared_by_three(first: Vector, second: Vector, at_second: float, third: Vector, at_third: float) -> Vector:
    """The share of a ring in all of three arcs. The last two lie so many half turns round from the first."""
    total = zeros(LANES)
    for one in (at_second, at_second - math.copysign(2.0, at_second)):
        for other in (at_third, at_third - math.copysign(2.0, at_third)):
            start = at_least(at_least(one - second, other - third), 0.0 - first)
            total += at_least(at_most(at_most(one + second, other + third), first) - start, 0.0)
    return 0.5 * total


@inlined
def _bearing(centre: float, longitude: float, cos_i: float) -> float:
    """The position angle on the disc, in half turns, of a point on the equator."""
    return math.atan2(cos_i * math.cos(centre - longitude), math.sin(centre - longitude)) / math.pi


@inlined
def _wrapped(half_turns: float) -> float:
    return (half_turns + 1) % 2 - 1


@inlined
def _cut_at_crossings(
    sin_edge: float, offset: float, spot: tuple[float, float], observer: tuple[float, float, float],
    cuts: np.ndarray, count: int,
) -> int:  # fmt: skip
    """Cut where a cap's rim crosses the circle at height `sin_edge` along the axis through longitude `offset`."""
    longitude, cos_radius = spot
    view, sin_i, cos_i = observer
    across = math.sin(longitude - offset)
    if abs(across) > 1e-9:
        east = (cos_radius - sin_edge * math.cos(longitude - offset)) / across
        north_squared = 1 - sin_edge * sin_edge - east * east
        if north_squared > 0:
            mu = sin_i * (sin_edge * math.cos(view - offset) + east * math.sin(view - offset))
            count = _add_cut(cuts, count, mu + cos_i * math.sqrt(north_squared))
            count = _add_cut(cuts, count, mu - cos_i * math.sqrt(north_squared))
    return count


@compiled
def ray_weights(
    rule: np.ndarray,
    longitudes: np.ndarray,
    view_of: np.ndarray,
    shares: np.ndarray,
    inclination: float,
    geometry: np.ndarray,
    arcs: bool,
    column_of: np.ndarray,
) -> np.ndarray:
    """The weights (view, column, LANES) of each column's rays.

    Each sub-observer longitude (radians) makes up `shares` of view `view_of`. `geometry` holds the numbers of a
    `Geometry`; those and the inclination are in degrees. `column_of` maps PLACES to columns.
    """
    theta_k, offset = math.radians(geometry[GEOMETRY.theta_K]), math.radians(geometry[GEOMETRY.offset])
    spot_longitude = math.radians(geometry[GEOMETRY.spot_longitude])
    spot_radius = math.radians(geometry[GEOMETRY.spot_radius])
    sin_i, cos_i = math.sin(math.radians(inclination)), math.cos(math.radians(inclination))
    sin_k, cos_k = math.sin(theta_k), math.cos(theta_k)
    cos_spot, sin_spot = math.cos(spot_radius), math.sin(spot_radius)
    columns, two_limbs, east = column_of.max() + 1, column_of[MORNING] != column_of[EVENING], offset + math.pi / 2
    out = np.zeros((view_of[-1] + 1, columns, LANES), np.float32)
    cuts, work = np.empty(24), scratch(_ALL_REGIONS + LANES)

    for sample in range(len(longitudes)):
        longitude = longitudes[sample]
        cuts[0], cuts[1], cuts[2] = 0.0, 0.15, 1.0  # the middle cut resolves the limb
        cos_g = sin_i * math.cos(longitude - offset)
        if arcs:
            c, s = abs(cos_g), math.sqrt(max(1 - cos_g * cos_g, 0.0))
            hidden, count = _arc(c, abs(c * cos_k + s * sin_k - c), 1.0, cuts, 3)
            facing, count = _arc(c, -abs(c * cos_k - s * sin_k - c), -1.0, cuts, count)
            if s < 1e-5:  # face on, the outer arc lies off the disc
                hidden = _NOTHING
            day_edge, night_edge = (facing, hidden) if cos_g > 0 else (hidden, facing)
        else:
            day_edge, count = _cap(sin_k, cos_k, cos_g, cuts, 3)
            night_edge, count = _cap(sin_k, cos_k, -cos_g, cuts, count)
        spot, observer = (spot_longitude, cos_spot), (longitude, sin_i, cos_i)
        spot_edge, east_edge, to_day, to_spot, to_east = _NOTHING, _NOTHING, 0.0, 0.0, 0.0
        if spot_radius > 0 or two_limbs:
            to_day = _bearing(offset, longitude, cos_i)
        if spot_radius > 0:
            spot_edge, count = _cap(cos_spot, sin_spot, sin_i * math.cos(longitude - spot_longitude), cuts, count)
            for height in (sin_k, -sin_k):
                count = _cut_at_crossings(height, offset, spot, observer, cuts, count)
            to_spot = _bearing(spot_longitude, longitude, cos_i)
        if two_limbs:
            east_edge, count = _cap(0.0, 1.0, sin_i * math.cos(longitude - east), cuts, count)
            for height in (sin_k, -sin_k):
                count = _cut_at_crossings(height, offset, (east, 0.0), observer, cuts, count)
            count = _cut_at_crossings(0.0, east, spot, observer, cuts, count)
            to_east = _bearing(east, longitude, cos_i)
        apart = abs(_wrapped(to_day - to_spot))

        day_sum, night_sum, spot_sum = zeros(LANES), zeros(LANES), zeros(LANES)
        evening_sum, morning_sum = zeros(LANES), zeros(LANES)
        for piece in range(count - 1):
            length = cuts[piece + 1] - cuts[piece]
            if length == 0:
                continue
            # First with a node in each lane: every region's share of its ring, times the ring's area.
            mu = cuts[piece] + length * load(rule, 0, LANES)
            area = (2 * length * shares[sample]) * mu * load(rule, LANES, LANES)
            per_radius = 1.0 / sqrt(at_least((1.0 - mu) * (1.0 + mu), 1e-12))
            day, night = _share(day_edge, mu, per_radius), _share(night_edge, mu, per_radius)
            in_spot = _share(spot_edge, mu, per_radius) if spot_radius > 0 else zeros(LANES)
            evening = zeros(LANES)
            if two_limbs:
                eastern, at_spot = _share(east_edge, mu, per_radius), _wrapped(to_spot - to_east)
                evening = eastern - _common_share(eastern, in_spot, abs(at_spot))
                for side, at_side in ((day, _wrapped(to_day - to_east)), (night, _wrapped(to_day + 1 - to_east))):
                    evening -= _common_share(eastern, side, abs(at_side))
                    evening += _shared_by_three(eastern, side, at_side, in_spot, at_spot)
            if spot_radius > 0:
                day -= _common_share(day, in_spot, apart)
                night -= _common_share(night, in_spot, 1 - apart)
            morning = at_least(1.0 - day - night - in_spot - evening, 0.0)
            store_rows(work, 0, LANES, area * join((day, evening, night, in_spot, morning)))
            store(work, _ALL_REGIONS, sqrt(mu) * _STEPS)
            # Then with a ray in each lane: add up c_k at those nodes.
            for node in range(LANES):
                step = int(work[_ALL_REGIONS + node])
                below = load(rule, (step + 2) * LANES, LANES)
                rays = below + (work[_ALL_REGIONS + node] - step) * (load(rule, (step + 3) * LANES, LANES) - below)
                day_sum += work[DAY * LANES + node] * rays
                evening_sum += work[EVENING * LANES + node] * rays
                morning_sum += work[MORNING * LANES + node] * rays
                night_sum += work[NIGHT * LANES + node] * rays
                spot_sum += work[SPOT * LANES + node] * rays
        for region, total in enumerate((day_sum, evening_sum, night_sum, spot_sum, morning_sum)):
            at = (view_of[sample] * columns + column_of[region]) * LANES
            store(out, at, load(out, at, LANES) + total)
    return out


@inlined
def _inside(cosine: float, cos_radius: float, width: float) -> float:
    along = min(max((cosine - cos_radius) / width + 0.5, 0.0), 1.0)
    return along * along * (3 - 2 * along)


@compiled
def place_shares(longitude: np.ndarray, latitude: np.ndarray, geometry: np.ndarray, blur: float) -> np.ndarray:
    """How much of a patch of this width, about each point, lies in each of PLACES: (point, place)."""
    theta_k, offset = math.radians(geometry[GEOMETRY.theta_K]), math.radians(geometry[GEOMETRY.offset])
    centre, radius = math.radians(geometry[GEOMETRY.spot_longitude]), math.radians(geometry[GEOMETRY.spot_radius])
    sin_k, cos_spot, out = math.sin(theta_k), math.cos(radius), np.empty((len(longitude), _PLACE_COUNT))
    width, spot_width = 1.4 * blur * math.cos(theta_k) + 1e-12, 1.4 * blur * math.sin(radius) + 1e-12
    for point in range(len(longitude)):
        level = math.cos(latitude[point])
        height, east = level * math.cos(longitude[point] - offset), level * math.sin(longitude[point] - offset)
        spot = _inside(level * math.cos(longitude[point] - centre), cos_spot, spot_width) if radius else 0.0
        day, night = (1 - spot) * _inside(height, sin_k, width), (1 - spot) * _inside(-height, sin_k, width)
        evening = (1 - spot - day - night) * _inside(east, 0.0, 1.4 * blur + 1e-12)
        out[point, DAY], out[point, NIGHT], out[point, SPOT], out[point, EVENING] = day, night, spot, evening
        out[point, MORNING] = 1 - spot - day - night - evening
    return out

"""The weight of each band's rays in each view of the planet. `band_rings` is the float64 reference for this.

The flux of a place is 2 ∫ C(mu) I(mu) mu dmu, where C is its share of the ring at mu. With I(mu) = Σ_k c_k(mu) I_k
(see `transfer.rays`), row k has the weight 2 ∫ C c_k mu dmu.

C has kinks where a ring touches a boundary, and they ruin any fixed rule. But their places are known (`band_edges`), so
the integral is cut there, and each interval gets one vector of Gauss nodes, crowded towards the ends to absorb the
square-root behaviour of C. The weights then vary smoothly with every angle, at under a microsecond a view.

An arc of a ring is given by its share of the ring, which is also its half-length in half turns, and by the bearing of
its middle, in half turns.
"""

import math

import numpy as np

from ..basics.jit import compiled, inlined
from ..transfer.elementary import arccos_over_pi
from ..transfer.rays import row_coefficients
from ..transfer.simd import LANES, Vector, at_least, at_most, join, load, scratch, sqrt, store, zeros
from .band_edges import MOST_CUTS, Direction, Edge, Edges, find_edges
from .band_places import DAY, EVENING, MORNING, NIGHT, PLACE_COUNT, SPOT, band_pattern
from .base import Sightlines

_TABLE_STEPS = 2048  # of the table of c_k, which is uniform in √mu
_ALL_PLACES = PLACE_COUNT * LANES  # the width of a vector that holds every place

# The rows of `disc_rule`. The table of c_k takes all from the last of these on.
_NODES_ROW, _WEIGHTS_ROW, _TABLE_ROW = range(3)


def disc_rule() -> np.ndarray:
    """The constants of `ray_weights`, float32 (row, LANES): nodes between 0 and 1, their weights, and the table of c_k.

    The nodes are those of Gauss-Legendre quadrature in t, where the fraction of the interval is (1 + sin(πt / 2)) / 2.
    """
    nodes, weights = np.polynomial.legendre.leggauss(LANES)
    table_mu = (np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS) ** 2
    rule = np.zeros((_TABLE_ROW + len(table_mu), LANES), np.float32)
    rule[_NODES_ROW] = (1 + np.sin(np.pi / 2 * nodes)) / 2
    rule[_WEIGHTS_ROW] = weights * np.cos(np.pi / 2 * nodes) * np.pi / 4
    rule[_TABLE_ROW:] = row_coefficients(table_mu)
    return rule


@inlined
def _coefficients_at(rule: np.ndarray, position: float) -> Vector:
    """The c_k, with a row in each lane, interpolated at this many steps along the table."""
    step = int(position)
    below = load(rule, (_TABLE_ROW + step) * LANES, LANES)
    above = load(rule, (_TABLE_ROW + step + 1) * LANES, LANES)
    return below + (position - step) * (above - below)


@inlined
def _share_within(edge: Edge, mu: Vector, inverse_radius: Vector) -> Vector:
    """The share of each ring that an edge holds. A ring's radius on the disc is √(1 − mu²)."""
    return arccos_over_pi(((edge.quadratic * mu + edge.linear) * mu + edge.constant) * inverse_radius)


@inlined
def _wrapped(half_turns: float) -> float:
    """The same bearing, between −1 and 1."""
    return (half_turns + 1) % 2 - 1


@inlined
def _overlap_of_two(first: Vector, second: Vector, apart: float) -> Vector:
    """The share of a ring in both of two arcs, whose middles are from 0 to 1 half turns `apart`."""
    smaller = at_most(first, second)
    short_way_round = at_least(0.5 * (first + second - apart), 0.0)
    long_way_round = at_least(0.5 * (first + second - (2 - apart)), 0.0)
    return at_most(short_way_round + long_way_round, smaller)


@inlined
def _overlap_of_three(first: Vector, second: Vector, to_second: float, third: Vector, to_third: float) -> Vector:
    """The share of a ring in all of three arcs. The bearings of the last two are counted from that of the first."""
    total = zeros(LANES)
    # Each arc may reach the first by either way round the ring.
    for second_middle in (to_second, to_second - math.copysign(2.0, to_second)):
        for third_middle in (to_third, to_third - math.copysign(2.0, to_third)):
            start = at_least(at_least(second_middle - second, third_middle - third), 0.0 - first)
            stop = at_most(at_most(second_middle + second, third_middle + third), first)
            total += at_least(stop - start, 0.0)
    return 0.5 * total


@inlined
def _evening_share(edges: Edges, east: Vector, day: Vector, night: Vector, spot: Vector) -> Vector:
    """What the day, the night and the spot leave of the eastern hemisphere's arc, by inclusion and exclusion."""
    to_spot = _wrapped(edges.spot_bearing - edges.east_bearing)
    to_day = _wrapped(edges.day_bearing - edges.east_bearing)
    to_night = _wrapped(edges.day_bearing + 1 - edges.east_bearing)
    evening = east - _overlap_of_two(east, spot, abs(to_spot))
    for side, to_side in ((day, to_day), (night, to_night)):
        evening -= _overlap_of_two(east, side, abs(to_side))
        evening += _overlap_of_three(east, side, to_side, spot, to_spot)
    return evening


@inlined
def _ring_shares(edges: Edges, mu: Vector, has_spot: bool, has_two_limbs: bool) -> Vector:
    """C, with a ring in each lane, for all places end to end. Without two limbs, the whole terminator is morning."""
    inverse_radius = 1.0 / sqrt(at_least((1.0 - mu) * (1.0 + mu), 1e-12))
    day = _share_within(edges.day, mu, inverse_radius)
    night = _share_within(edges.night, mu, inverse_radius)
    spot = zeros(LANES)
    if has_spot:
        spot = _share_within(edges.spot, mu, inverse_radius)
    evening = zeros(LANES)
    if has_two_limbs:
        evening = _evening_share(edges, _share_within(edges.east, mu, inverse_radius), day, night, spot)
    if has_spot:
        day_to_spot = abs(_wrapped(edges.day_bearing - edges.spot_bearing))
        day -= _overlap_of_two(day, spot, day_to_spot)
        night -= _overlap_of_two(night, spot, 1 - day_to_spot)
    morning = at_least(1.0 - day - night - spot - evening, 0.0)
    return join((day, evening, night, spot, morning))


@compiled
def ray_weights(
    rule: np.ndarray, sightlines: tuple, geometry: np.ndarray, uses_arcs: bool, column_of: np.ndarray
) -> np.ndarray:
    """The weights of each column's rows, float32 (view, column, LANES).

    `rule` is the `disc_rule`, and `geometry` holds the numbers of a `Geometry`. `uses_arcs` chooses the paper's
    circular arcs in place of the true projection. `column_of` (place) says which column covers each place.
    """
    sight = Sightlines(*sightlines)
    pattern = band_pattern(geometry)
    sin_i = math.sin(math.radians(sight.inclination))
    cos_i = math.cos(math.radians(sight.inclination))
    column_count = column_of.max() + 1
    has_two_limbs = column_of[MORNING] != column_of[EVENING]

    out = np.zeros((sight.view_of[-1] + 1, column_count, LANES), np.float32)
    cuts = np.empty(MOST_CUTS)
    areas = scratch(_ALL_PLACES)  # (place, node): the share of the disc
    table_positions = scratch(LANES)  # (node)
    for sample, longitude in enumerate(sight.longitudes):
        edges, cut_count = find_edges(pattern, Direction(longitude, sin_i, cos_i), uses_arcs, has_two_limbs, cuts)
        day = zeros(LANES)
        evening = zeros(LANES)
        night = zeros(LANES)
        spot = zeros(LANES)
        morning = zeros(LANES)
        for interval in range(cut_count - 1):
            length = cuts[interval + 1] - cuts[interval]
            if length == 0:
                continue
            # First with a node in each lane: every place's share of the node's ring, times the ring's area.
            mu = cuts[interval] + length * load(rule, _NODES_ROW * LANES, LANES)
            ring_areas = (2 * length * sight.shares[sample]) * mu * load(rule, _WEIGHTS_ROW * LANES, LANES)
            store(areas, 0, ring_areas * _ring_shares(edges, mu, pattern.has_spot, has_two_limbs))
            store(table_positions, 0, sqrt(mu) * _TABLE_STEPS)
            # Then with a row in each lane: add up the c_k at those nodes.
            for node in range(LANES):
                coefficients = _coefficients_at(rule, table_positions[node])
                day += areas[DAY * LANES + node] * coefficients
                evening += areas[EVENING * LANES + node] * coefficients
                night += areas[NIGHT * LANES + node] * coefficients
                spot += areas[SPOT * LANES + node] * coefficients
                morning += areas[MORNING * LANES + node] * coefficients
        for place, weights in enumerate((day, evening, night, spot, morning)):
            start = (sight.view_of[sample] * column_count + column_of[place]) * LANES
            store(out, start, load(out, start, LANES) + weights)
    return out

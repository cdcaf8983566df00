"""Which few columns to trace for a smooth map, and how to interpolate between them.

Every column of the map is fixed by two numbers: its dayness at depth, u + v, and high up, u - v. Its light is a
smooth function of both. So the sphere is cut into slices of u, at the nodes of the Gauss rule for the area that has
each u, and each slice into a few values of v in the same way. Polynomials through such nodes have errors that
cancel over the disc. Where the map has fewer distinct columns than nodes, as sharp bands do, the rule shrinks.

Points are unit vectors with x towards the day side's centre, y east and z north. Angles are in radians.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..basics.jit import compiled, inlined
from ..system import GEOMETRY
from .harmonics import AZIMUTHS, ring_moments

NODE = np.dtype([("u", float), ("v", float), ("is_night", bool)], align=True)

# An edge that shifts with height is also smeared, by this share of the shift. Were it not, the wedge between the
# two edges would hold columns that are day below and night above, and that no few nodes can interpolate.
SMEARING = 0.5
_EDGE_REACH = 7  # widths, within which the rings are crowded
# A sharp edge leaves a whole side to the far rings, and fewer of them would alias the highest harmonics.
_NEAR, _FAR, _ALONG_LIMB = (np.array(np.polynomial.legendre.leggauss(n)) / 2 + [[0.5], [0]] for n in (10, 22, 8))
_EXHAUSTED = 1e-4  # a spread in u or v that is left to the nodes before


class Pattern(NamedTuple):
    edge: float
    width: float
    cos_edge: float
    steepness: float
    cos_shift: float
    sin_shift: float


@compiled
def pattern_of(geometry: np.ndarray) -> Pattern:
    edge, shear = math.radians(geometry[GEOMETRY.edge]), math.radians(geometry[GEOMETRY.shear])
    width = max(math.hypot(math.radians(geometry[GEOMETRY.edge_width]), SMEARING * shear), 1e-12)
    return Pattern(edge, width, math.cos(edge), 1 / (width * math.sin(edge)), math.cos(shear / 2), math.sin(shear / 2))


@inlined
def _step(pattern: Pattern, cosine: float) -> float:
    return 1 / (1 + math.exp((pattern.cos_edge - cosine) * pattern.steepness))


@compiled
def dayness(pattern: Pattern, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u and v of points: a logistic step at the edge, scaled to run from 0 at midnight to 1 at the centre."""
    u, v = np.empty(len(x)), np.empty(len(x))
    low = _step(pattern, -1.0)
    scale = 0.5 / (_step(pattern, 1.0) - low)
    for point in range(len(x)):
        along, across = x[point] * pattern.cos_shift, y[point] * pattern.sin_shift
        deep, high = _step(pattern, along + across), _step(pattern, along - across)
        u[point], v[point] = (deep + high - 2 * low) * scale, (deep - high) * scale
    return u, v


@inlined
def _roots(matrix: np.ndarray, size: int) -> np.ndarray:
    """The eigenvalues of a symmetric matrix of one or two rows, for which LAPACK takes far longer."""
    if size == 1:
        return np.full(1, matrix[0, 0])
    middle, half = (matrix[0, 0] + matrix[1, 1]) / 2, math.hypot((matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1])
    return np.array([middle - half, middle + half])


@compiled
def _gauss_nodes(x: np.ndarray, weight: np.ndarray, most: int) -> np.ndarray:
    """Of the Gauss rule for weighted points, by Stieltjes's recurrence (Golub & Welsch 1969)."""
    jacobi, count = np.zeros((most, most)), 0
    before, now, spread = np.zeros(len(x)), np.sqrt(weight / weight.sum()), 0.0
    while True:
        following = x * now
        jacobi[count, count] = mean = following @ now
        count += 1
        for point in range(len(x)):
            following[point] -= mean * now[point] + spread * before[point]
        spread = math.sqrt(following @ following)
        if count == most or spread < _EXHAUSTED:
            return np.linalg.eigvalsh(jacobi[:count, :count].copy()) if count > 2 else _roots(jacobi, count)
        jacobi[count, count - 1] = jacobi[count - 1, count] = spread
        before, now = now, following * (1 / spread)


@compiled
def _lagrange(nodes: np.ndarray, index: int, x: np.ndarray, out: np.ndarray) -> None:
    """Multiply `out` by the polynomial that is 1 at one of the nodes and 0 at the others."""
    for other in range(len(nodes)):
        if other != index:
            zero, scale = nodes[other], 1 / (nodes[index] - nodes[other])
            for point in range(len(x)):
                out[point] *= (x[point] - zero) * scale


@inlined
def _breadth(u: float | np.ndarray) -> Any:
    """v has about this scale in every slice. Polynomials in v itself would run wild outside the narrow ones."""
    return u * (1 - u) + _EXHAUSTED


@compiled
def _choose_nodes(u: np.ndarray, v: np.ndarray, weight: np.ndarray, plan: np.ndarray, out: np.ndarray) -> int:
    """Put the nodes for weighted points in `out`, and count them. `plan` is how many each slice may have."""
    slices, breadth, count = _gauss_nodes(u, weight, len(plan)), _breadth(u), 0
    scaled = v / breadth
    for index, middle in enumerate(slices):
        share = breadth.copy()
        _lagrange(slices, index, u, share)
        middle = min(max(middle, 0.0), 1.0)
        across = _gauss_nodes(scaled, weight * share * share, plan[index]) * _breadth(middle)
        room = min(middle, 1 - middle)
        for value in across * room / max(np.abs(across).max(), room) if room > _EXHAUSTED else np.zeros(1):
            out[count].u, out[count].v = middle, value
            count += 1
    return count


@compiled
def interpolation(nodes: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The weight (node, point) of each of one side's nodes."""
    starts = [index for index in range(len(nodes)) if index == 0 or nodes[index].u != nodes[index - 1].u]
    slices, scaled = np.array([nodes[start].u for start in starts]), v / _breadth(u)
    out = np.ones((len(nodes), len(u)))
    for index, start in enumerate(starts):
        stop = starts[index + 1] if index + 1 < len(starts) else len(nodes)
        across = np.array([nodes[node].v for node in range(start, stop)]) / _breadth(slices[index])
        _lagrange(slices, index, u, out[start])
        for node in range(stop - 1, start - 1, -1):
            for point in range(len(u)):
                out[node, point] = out[start, point]
            _lagrange(across, node - start, scaled, out[node])
    return out


@inlined
def _rings(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Angles from the centre and the rings' areas: the first half inside the edge, and the second outside."""
    each, near = _NEAR.shape[1] + _FAR.shape[1], _NEAR.shape[1]
    angles, areas = np.empty(2 * each), np.empty(2 * each)
    for side, span in enumerate((-pattern.edge, math.pi - pattern.edge)):
        split = math.copysign(min(_EDGE_REACH * pattern.width, abs(span) / 2), span)
        for ring in range(each):
            if ring < near:
                distance, breadth = split * _NEAR[0, ring], split * _NEAR[1, ring]
            else:
                distance, breadth = split + (span - split) * _FAR[0, ring - near], (span - split) * _FAR[1, ring - near]
            angles[side * each + ring] = pattern.edge + distance
            areas[side * each + ring] = 2 * math.pi * math.sin(pattern.edge + distance) * abs(breadth)
    return angles, areas


@compiled
def disc_nodes(geometry: np.ndarray, day_plan: np.ndarray, night_plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the `ring_moments` of their weights. With no night plan, one rule spans both sides."""
    pattern, turns = pattern_of(geometry), len(AZIMUTHS)
    angles, areas = _rings(pattern)
    x, y, seen = np.empty(len(angles) * turns), np.empty(len(angles) * turns), np.empty(len(angles) * turns)
    eastward = np.cos(AZIMUTHS)
    for ring, angle in enumerate(angles):
        cosine, sine = math.cos(angle), math.sin(angle)
        for point in range(ring * turns, (ring + 1) * turns):
            x[point], y[point] = cosine, sine * eastward[point - ring * turns]
            seen[point] = areas[ring] * math.sqrt(x[point] ** 2 + y[point] ** 2)  # we see most of the equator
    u, v = dayness(pattern, x, y)
    nodes, count = np.empty(day_plan.sum() + night_plan.sum(), NODE), 0
    weights, split = np.zeros((len(nodes), len(x))), len(x) // 2 if len(night_plan) else len(x)
    for is_night, plan, first, stop in ((False, day_plan, 0, split), (True, night_plan, split, len(x))):
        if len(plan):
            found = _choose_nodes(u[first:stop], v[first:stop], seen[first:stop], plan, nodes[count:])
            own = interpolation(nodes[count : count + found], u[first:stop], v[first:stop])
            for node in range(found):
                nodes[count + node].is_night = is_night
                for point in range(stop - first):
                    weights[count + node, first + point] = own[node, point]
            count += found
    return nodes[:count], ring_moments(weights[:count], angles, areas)


@compiled
def limb_nodes(geometry: np.ndarray, evening: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and their shares of the limb, whose evening half lies this far east of the centre. Day comes first.

    Each half is cut where it crosses the edge, and each part gets a Gauss rule of up to `most` nodes.
    """
    pattern, count = pattern_of(geometry), 0
    nodes, shares = np.empty(4 * most, NODE), np.empty(4 * most)
    for is_night in (False, True):
        for longitude in (evening, evening + math.pi):
            nearest = math.cos(longitude)  # x at the equator, from which it falls to 0 at the pole
            crossing = math.acos(min(max(pattern.cos_edge / nearest, 0.0), 1.0)) if nearest else 0.0
            for start, stop in ((0.0, crossing), (crossing, math.pi / 2)):
                if stop - start < 1e-9 or (nearest * math.cos((start + stop) / 2) <= pattern.cos_edge) != is_night:
                    continue
                radius = np.cos(start + (stop - start) * _ALONG_LIMB[0])
                u, v = dayness(pattern, radius * nearest, radius * math.sin(longitude))
                weight = _ALONG_LIMB[1] * (stop - start) / math.pi
                # Along the limb the deep and the high dayness change together, so one of them orders the points.
                along = u + v if np.ptp(u + v) > np.ptp(u - v) else u - v
                middles = _gauss_nodes(along, weight, most)
                for index in range(len(middles)):
                    share = weight.copy()
                    _lagrange(middles, index, along, share)
                    node, shares[count] = nodes[count], share.sum()
                    node.u, node.is_night = min(max(share @ u / shares[count], 0.0), 1.0), is_night
                    room = min(node.u, 1 - node.u)
                    node.v = min(max(share @ v / shares[count], -room), room)
                    count += 1
    return nodes[:count], shares[:count]

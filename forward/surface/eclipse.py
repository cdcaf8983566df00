"""The star in front of the planet. Lengths are in planet radii, and angles are radians travelled since transit.

A uniform disc is hidden by an exact formula. A real one departs from that by some per cent, which is a sum over a
fixed mesh on the sphere. So a surface needs only to paint that mesh, and the mesh's own error cancels.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..basics.constants import ASTRONOMICAL_UNIT, JUPITER_RADIUS, SOLAR_RADIUS
from ..basics.jit import compiled, inlined
from ..system import ORBIT, PLANET, STAR
from ..transfer.rays import row_coefficients
from ..transfer.simd import LANES, load, store

_STEPS = 1024  # of the table of mu c_k(mu)


class EclipseGeometry(NamedTuple):
    star: float  # its radius
    latus: float  # the orbit's semi-latus rectum
    eccentricity: float
    at_transit: float  # the true anomaly
    cos_i: float

    @classmethod
    def of(cls, star: np.ndarray, planet: np.ndarray, orbit: np.ndarray) -> "EclipseGeometry":
        radius, e = planet.item(PLANET.radius) * JUPITER_RADIUS, orbit.item(ORBIT.eccentricity)
        latus = orbit.item(ORBIT.semi_major_axis) * ASTRONOMICAL_UNIT * (1 - e * e) / radius
        angles = math.radians(90 - orbit[ORBIT.omega]), math.cos(math.radians(orbit[ORBIT.inclination]))
        return cls(star.item(STAR.radius) * SOLAR_RADIUS / radius, latus, e, *angles)


@inlined
def _star_at(stage: EclipseGeometry, angle: float) -> tuple[float, float]:
    """East and north of the planet on the sky."""
    distance = stage.latus / (1 + stage.eccentricity * math.cos(angle + stage.at_transit))
    return -distance * math.sin(angle), distance * stage.cos_i * math.cos(angle)


@compiled
def separations(stage: EclipseGeometry, angles: np.ndarray) -> np.ndarray:
    return np.array([math.hypot(*_star_at(stage, angle)) for angle in angles])


@compiled
def unhidden(stage: EclipseGeometry, angles: np.ndarray) -> np.ndarray:
    """The share of a uniform disc that is in sight."""
    shares, star = np.ones(len(angles)), stage.star
    for at, d in enumerate(separations(stage, angles)):
        if math.cos(angles[at]) < 0 and d < star + 1:
            ours = math.acos(min(max((d * d + 1 - star * star) / (2 * d + 1e-300), -1.0), 1.0))
            its = math.acos(min(max((d * d + star * star - 1) / (2 * d * star + 1e-300), -1.0), 1.0))
            shares[at] = max(1 - (ours + star * star * its - d * math.sin(ours)) / math.pi, 0.0)
    return shares


@compiled
def contacts(stage: EclipseGeometry) -> np.ndarray:
    """The four contacts of the first eclipse. Those that never happen fall at the closest approach."""
    low, high = math.pi / 2, 3 * math.pi / 2
    for _ in range(70):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        closer = math.hypot(*_star_at(stage, left)) < math.hypot(*_star_at(stage, right))
        low, high = (low, right) if closer else (left, high)
    found = np.empty(4)
    for at, reach in enumerate((stage.star + 1, abs(stage.star - 1), abs(stage.star - 1), stage.star + 1)):
        inner, outer = low, math.pi / 2 if at < 2 else 3 * math.pi / 2
        for _ in range(45):
            middle = (inner + outer) / 2
            inner, outer = (middle, outer) if math.hypot(*_star_at(stage, middle)) < reach else (inner, middle)
        found[at] = inner
    return found


def contact_angles(stage: EclipseGeometry, moments: np.ndarray) -> np.ndarray:
    """A moment's whole part counts eclipses. Its first half runs through ingress and its second through egress.

    Both are slow near their ends, where the hidden area starts as a power of 3/2.
    """
    (number, within), (first, second, third, fourth) = np.divmod(moments, 1), contacts(stage)
    eased = np.sin(np.pi * within) ** 2
    angles = np.where(within < 0.5, first + eased * (second - first), fourth + eased * (third - fourth))
    return 2 * np.pi * number + angles


class Mesh(NamedTuple):
    """Points of equal area, in radians."""

    longitude: np.ndarray
    latitude: np.ndarray
    step: float


@cache
def lattice(step: float) -> tuple[Mesh, np.ndarray]:
    """Fibonacci's, with its unit vectors (3, point)."""
    index = np.arange(round(4 * np.pi / step**2)) + 0.5
    mesh = Mesh(index * np.pi * (3 - 5**0.5) % (2 * np.pi), np.arcsin(2 * index / len(index) - 1), step)
    level = np.cos(mesh.latitude)
    return mesh, np.array([level * np.cos(mesh.longitude), level * np.sin(mesh.longitude), np.sin(mesh.latitude)])


@cache
def _row_table() -> np.ndarray:
    return row_coefficients(np.arange(_STEPS + 1) / _STEPS).astype(np.float32)


@compiled
def _departures(
    stage: EclipseGeometry, angles: np.ndarray, longitudes: np.ndarray, vectors: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    count, sin_i = vectors.shape[1], math.sqrt(1 - stage.cos_i**2)
    mu = np.empty((len(angles), count))
    seen = np.empty((len(angles), count))
    for view, angle in enumerate(angles):
        (star_x, star_y), cosine, sine = _star_at(stage, angle), math.cos(longitudes[view]), math.sin(longitudes[view])
        for point in range(count):
            ahead = vectors[0, point] * cosine + vectors[1, point] * sine
            x = vectors[1, point] * cosine - vectors[0, point] * sine
            y = vectors[2, point] * sin_i - ahead * stage.cos_i
            distance = math.sqrt((x - star_x) ** 2 + (y - star_y) ** 2)
            # The star's limb takes this long to cross the point's patch, which is foreshortened.
            width = 1.4 * step * math.sqrt(1 + step**2 - ((x * (x - star_x) + y * (y - star_y)) / distance) ** 2)
            along = min(max((distance - stage.star) / width + 0.5, 0.0), 1.0)
            mu[view, point] = max(ahead * sin_i + vectors[2, point] * stage.cos_i, 0.0)
            seen[view, point] = along * along * (3 - 2 * along)
        seen[view] = (seen[view] - (mu[view] @ seen[view]) / mu[view].sum()) * mu[view] * (step**2 / math.pi)
    return mu, seen


@compiled
def _in_rows(mu: np.ndarray, areas: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty((mu.shape[1], len(mu), LANES), np.float32)
    for point in range(mu.shape[1]):
        for view in range(len(mu)):
            rows = load(table, int(mu[view, point] * _STEPS + 0.5) * LANES, LANES)
            store(out, (point * len(mu) + view) * LANES, areas[view, point] * rows)
    return out


class EclipseWeights(NamedTuple):
    """Of the points that face us in some views of an eclipse."""

    mesh: Mesh
    vectors: np.ndarray  # (3, point)
    mu: np.ndarray  # (view, point)
    areas: np.ndarray  # (view, point): the share of the disc that is seen, less what a uniform disc's eclipse leaves
    rows: np.ndarray  # (point, view, LANES): the same, as weights of a column's rows


def eclipse_weights(stage: EclipseGeometry, angles: np.ndarray, longitudes: np.ndarray, step: float) -> EclipseWeights:
    mesh, vectors = lattice(step)
    level = np.array([np.cos(longitudes), np.sin(longitudes)]).T * math.sqrt(1 - stage.cos_i**2)
    facing = (level @ vectors[:2]).max(axis=0) + vectors[2] * stage.cos_i > 0
    mesh, vectors = Mesh(mesh.longitude[facing], mesh.latitude[facing], step), np.ascontiguousarray(vectors[:, facing])
    mu, areas = _departures(stage, angles, longitudes, vectors, step)
    return EclipseWeights(mesh, vectors, mu, areas, _in_rows(mu, areas, _row_table()))


def sunlit(vectors: np.ndarray, angles: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The cosine of the star's zenith angle, or 0 at night: (view, point)."""
    noon = longitudes + angles - np.pi
    return np.maximum(np.column_stack([np.cos(noon), np.sin(noon)]) @ vectors[:2], 0)

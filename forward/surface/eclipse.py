"""The secondary eclipse: how much of each part of the planet the star hides.

A uniform disc is hidden by an exact formula. A real one departs from that by some per cent, which is the signal of
eclipse mapping. That departure is a sum over a fixed mesh on the sphere. So a surface needs only to give its light at
the mesh's points, and the mesh's own error cancels.

Lengths are in planet radii. `angles` are the radians that the planet has travelled since transit.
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
from .base import STEP_PER_PATCH, smooth_step

_TABLE_STEPS = 1024  # of the table of c_k, which is uniform in mu
# Both searches narrow half a turn to under 1e-11 radians.
_TERNARY_STEPS = 70
_BISECTION_STEPS = 45


class EclipseGeometry(NamedTuple):
    """All that decides where the star lies on the sky, as seen from the planet's centre. It is hashable."""

    star_radius: float
    semi_latus_rectum: float  # a (1 − e²)
    eccentricity: float
    transit_anomaly: float  # the true anomaly at transit, in radians
    cos_i: float  # of the inclination

    @classmethod
    def of(cls, star: np.ndarray, planet: np.ndarray, orbit: np.ndarray) -> "EclipseGeometry":
        """From the numbers of a `Star`, a `Planet` and an `Orbit`."""
        planet_radius = planet.item(PLANET.radius) * JUPITER_RADIUS
        star_radius = star.item(STAR.radius) * SOLAR_RADIUS / planet_radius
        e = orbit.item(ORBIT.eccentricity)
        semi_latus_rectum = orbit.item(ORBIT.semi_major_axis) * ASTRONOMICAL_UNIT * (1 - e * e) / planet_radius
        transit_anomaly = math.radians(90 - orbit.item(ORBIT.omega))
        cos_i = math.cos(math.radians(orbit.item(ORBIT.inclination)))
        return cls(star_radius, semi_latus_rectum, e, transit_anomaly, cos_i)


@inlined
def _star_position(eclipse: EclipseGeometry, angle: float) -> tuple[float, float]:
    """How far the star's centre lies east and north of the planet's, on the sky."""
    distance = eclipse.semi_latus_rectum / (1 + eclipse.eccentricity * math.cos(angle + eclipse.transit_anomaly))
    return -distance * math.sin(angle), distance * eclipse.cos_i * math.cos(angle)


@inlined
def _separation(eclipse: EclipseGeometry, angle: float) -> float:
    east, north = _star_position(eclipse, angle)
    return math.hypot(east, north)


@compiled
def separations(eclipse: EclipseGeometry, angles: np.ndarray) -> np.ndarray:
    """The projected distance between the centres of the star and the planet, at each angle."""
    return np.array([_separation(eclipse, angle) for angle in angles])


@inlined
def _clipped_arccos(cosine: float) -> float:
    return math.acos(min(max(cosine, -1.0), 1.0))


@compiled
def visible_fraction(eclipse: EclipseGeometry, angles: np.ndarray) -> np.ndarray:
    """The share of a uniform disc that the star does not hide, at each angle.

    Circles of radii 1 and R whose centres are d apart overlap in the area κ_p + R² κ_s − d sin κ_p. Each κ is half the
    angle that their common chord subtends at one of the centres.
    """
    radius = eclipse.star_radius
    fractions = np.ones(len(angles))
    for index, d in enumerate(separations(eclipse, angles)):
        is_behind_star = math.cos(angles[index]) < 0
        if is_behind_star and d < radius + 1:
            kappa_planet = _clipped_arccos((d * d + 1 - radius * radius) / (2 * d + 1e-300))
            kappa_star = _clipped_arccos((d * d + radius * radius - 1) / (2 * d * radius + 1e-300))
            overlap = kappa_planet + radius * radius * kappa_star - d * math.sin(kappa_planet)
            fractions[index] = max(1 - overlap / math.pi, 0.0)
    return fractions


@inlined
def _closest_approach(eclipse: EclipseGeometry) -> float:
    """The angle at which the separation is least while the planet is behind the star, by ternary search."""
    low = math.pi / 2
    high = 3 * math.pi / 2
    for _ in range(_TERNARY_STEPS):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        if _separation(eclipse, left) < _separation(eclipse, right):
            high = right
        else:
            low = left
    return low


@inlined
def _angle_of_separation(eclipse: EclipseGeometry, separation: float, inner: float, outer: float) -> float:
    """The angle between `inner` and `outer` that has this separation, by bisection; `inner` if all have more."""
    for _ in range(_BISECTION_STEPS):
        middle = (inner + outer) / 2
        if _separation(eclipse, middle) < separation:
            inner = middle
        else:
            outer = middle
    return inner


@compiled
def contacts(eclipse: EclipseGeometry) -> np.ndarray:
    """The angles of the four contacts of the first eclipse. Those that never happen fall at the closest approach."""
    closest = _closest_approach(eclipse)
    touching_outside = eclipse.star_radius + 1
    touching_inside = abs(eclipse.star_radius - 1)
    angles = np.empty(4)
    for contact, separation in enumerate((touching_outside, touching_inside, touching_inside, touching_outside)):
        quadrature = math.pi / 2 if contact < 2 else 3 * math.pi / 2
        angles[contact] = _angle_of_separation(eclipse, separation, closest, quadrature)
    return angles


def contact_angles(eclipse: EclipseGeometry, moments: np.ndarray) -> np.ndarray:
    """The angles of moments on the clock CONTACT.

    A moment's whole part counts eclipses. The first half of its fraction runs through ingress, and the second through
    egress. Both are slow near their ends, where the hidden area starts as a power of 3/2.
    """
    orbit_number, fraction = np.divmod(moments, 1)
    first, second, third, fourth = contacts(eclipse)
    progress = np.sin(np.pi * fraction) ** 2  # from the outer contact to the inner one
    in_ingress = first + progress * (second - first)
    in_egress = fourth + progress * (third - fourth)
    return 2 * np.pi * orbit_number + np.where(fraction < 0.5, in_ingress, in_egress)


class Mesh(NamedTuple):
    """Points on the sphere, each of which stands for the area step². Angles are in radians."""

    longitude: np.ndarray  # (point)
    latitude: np.ndarray  # (point)
    step: float
    vectors: np.ndarray  # (3, point): unit vectors, with x at longitude 0 and z north

    def select(self, is_chosen: np.ndarray) -> "Mesh":
        vectors = np.ascontiguousarray(self.vectors[:, is_chosen])
        return Mesh(self.longitude[is_chosen], self.latitude[is_chosen], self.step, vectors)


@cache
def fibonacci_mesh(step: float) -> Mesh:
    """The Fibonacci lattice over the whole sphere: even steps in sin(latitude), and the golden angle in longitude."""
    index = np.arange(round(4 * np.pi / step**2)) + 0.5
    longitude = index * np.pi * (3 - 5**0.5) % (2 * np.pi)
    latitude = np.arcsin(2 * index / len(index) - 1)
    cos_latitude = np.cos(latitude)
    vectors = np.array([cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), np.sin(latitude)])
    return Mesh(longitude, latitude, step, vectors)


class EclipseWeights(NamedTuple):
    """What each point of a mesh adds to the departure from a uniform disc, in some views of ingress and egress."""

    mesh: Mesh  # only the points that face us in one of the views
    mu: np.ndarray  # (view, point)
    areas: np.ndarray  # (view, point): the share of the disc that is seen, less what a uniform disc's eclipse leaves
    rows: np.ndarray  # float32 (point, view, LANES): the same, as weights of a column's rows


@cache
def _coefficient_table() -> np.ndarray:
    """The c_k(mu) of `transfer.rays`, float32 (step, LANES)."""
    return row_coefficients(np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS).astype(np.float32)


@compiled
def _departures(
    eclipse: EclipseGeometry, angles: np.ndarray, longitudes: np.ndarray, vectors: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `mu` and the `areas` of `EclipseWeights`, for views with these angles and sub-observer longitudes.

    If f is the share of a point's patch that the star leaves in sight, and <f> the mean of that over the disc, the
    point has the area (f − <f>) mu step² / π.
    """
    point_count = vectors.shape[1]
    cos_i = eclipse.cos_i
    sin_i = math.sqrt(1 - cos_i**2)
    mu = np.empty((len(angles), point_count))
    areas = np.empty((len(angles), point_count))
    in_sight = np.empty(point_count)
    for view, angle in enumerate(angles):
        star_x, star_y = _star_position(eclipse, angle)
        cos_longitude = math.cos(longitudes[view])
        sin_longitude = math.sin(longitudes[view])
        for point in range(point_count):
            towards_meridian = vectors[0, point] * cos_longitude + vectors[1, point] * sin_longitude
            x = vectors[1, point] * cos_longitude - vectors[0, point] * sin_longitude
            y = vectors[2, point] * sin_i - towards_meridian * cos_i
            distance = math.sqrt((x - star_x) ** 2 + (y - star_y) ** 2)
            # The patch is foreshortened, as far as it is tilted along the direction in which the star's limb crosses.
            tilt = (x * (x - star_x) + y * (y - star_y)) / distance
            width = STEP_PER_PATCH * step * math.sqrt(1 + step**2 - tilt**2)
            in_sight[point] = smooth_step(distance - eclipse.star_radius, width)
            mu[view, point] = max(towards_meridian * sin_i + vectors[2, point] * cos_i, 0.0)
        mean_in_sight = (mu[view] @ in_sight) / mu[view].sum()
        areas[view] = (in_sight - mean_in_sight) * mu[view] * (step**2 / math.pi)
    return mu, areas


@compiled
def _row_weights(mu: np.ndarray, areas: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The areas (view, point) times the c_k at the table's nearest mu: float32 (point, view, LANES)."""
    view_count, point_count = mu.shape
    out = np.empty((point_count, view_count, LANES), np.float32)
    for point in range(point_count):
        for view in range(view_count):
            coefficients = load(table, int(mu[view, point] * _TABLE_STEPS + 0.5) * LANES, LANES)
            store(out, (point * view_count + view) * LANES, areas[view, point] * coefficients)
    return out


def eclipse_weights(
    eclipse: EclipseGeometry, angles: np.ndarray, longitudes: np.ndarray, step: float
) -> EclipseWeights:
    """The weights of a mesh of this step, in views with these angles and sub-observer longitudes (view)."""
    sphere = fibonacci_mesh(step)
    sin_i = math.sqrt(1 - eclipse.cos_i**2)
    observer_xy = np.array([np.cos(longitudes), np.sin(longitudes)]).T * sin_i
    largest_mu = (observer_xy @ sphere.vectors[:2]).max(axis=0) + sphere.vectors[2] * eclipse.cos_i
    mesh = sphere.select(largest_mu > 0)
    mu, areas = _departures(eclipse, angles, longitudes, mesh.vectors, step)
    return EclipseWeights(mesh, mu, areas, _row_weights(mu, areas, _coefficient_table()))

"""Reflected starlight. `Reflection` is the interface, and `choose_reflection` makes the kind that a planet has.

With planet.albedo, the planet is a grey Lambert sphere. At the distance r and the phase angle α, it adds the flux ratio

    A_g (R_p / r)² (sin α + (π − α) cos α) / π.

With a scattering atmosphere, each column reflects by the rows that `streams.reflect` gives for it. Lit at mu0 and seen
at mu, its reflectance is

    (P_gas S_gas + P_cloud S_cloud + M) / (4 (mu + mu0)).

The P are the true phase functions, Rayleigh's and Henyey-Greenstein's, which are the same all over the disc. Each S is
the single scattering, a function of 1 / mu + 1 / mu0 that is interpolated between four rows. M is the multiple
scattering, and is bilinear in mu and mu0. Its change with azimuth is that of a uniform medium, by Hapke's (1981)
approximation of the H-function.
"""

import math
from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..basics.constants import ASTRONOMICAL_UNIT, JUPITER_RADIUS
from ..basics.jit import compiled, inlined
from ..globe import Globe
from ..surface.base import ColumnBatch, Sightlines
from ..surface.eclipse import EclipseWeights, Mesh, fibonacci_mesh
from ..surface.orbit import lambert_phase_function
from ..system import ORBIT, PLANET
from ..transfer.rays import ROWS
from ..transfer.streams import BY_CLOUD, BY_GAS, FORWARD, MU_1, MU_2, MULTIPLE, REFLECTED_SECANTS
from .column_weights import WeightsMemo, sum_over_mesh
from .reduce import TRANSIT
from .views import Scene, Viewpoint, Views

_MESH_STEP = 0.09  # radians, between the points on which the whole disc is summed
_TABLE_STEPS = 256  # of the table over 1 / (1 / mu + 1 / mu0), which runs from 0 to 1/2


class ReflectedLight(NamedTuple):
    """Flux ratios, in two parts that add up."""

    grey: np.ndarray  # (view): the part that is the same in every band
    spectral: np.ndarray | None  # (point): the rest, if there is any


class Reflection:
    """The starlight that a planet reflects into some views. This base class reflects none."""

    needs_reflectances: bool = False  # whether the radiative transfer must also give the columns' reflectances
    _nothing: ReflectedLight

    def __init__(self, views: Views) -> None:
        self._nothing = ReflectedLight(np.zeros(len(views)), None)

    def flux_ratios(
        self, values: np.ndarray, viewpoint: Viewpoint, number: int, batch: ColumnBatch, reflectances: np.ndarray | None
    ) -> ReflectedLight:
        """What the surface's batch of this number adds to the planet's flux ratios.

        `reflectances` (column, ROWS, band) are those of its emitting columns, if it has any and they are needed.
        """
        return self._nothing


class LambertReflection(Reflection):
    """A grey Lambert sphere of the geometric albedo planet.albedo. It needs no columns."""

    _views: Views
    _scene: Callable[[Viewpoint], Scene]
    _planet_start: int  # where the planet's numbers start in the array of values
    _phase_curve: Callable[[Viewpoint], np.ndarray]  # memoised

    def __init__(self, globe: Globe, views: Views, scene: Callable[[Viewpoint], Scene]) -> None:
        super().__init__(views)
        self._views = views
        self._scene = scene
        self._planet_start = globe.parts.planet.start
        self._phase_curve = lru_cache(maxsize=1)(self._find_phase_curve)

    def flux_ratios(
        self, values: np.ndarray, viewpoint: Viewpoint, number: int, batch: ColumnBatch, reflectances: np.ndarray | None
    ) -> ReflectedLight:
        """The whole sphere is counted with the first batch."""
        if number > 0:
            return self._nothing
        albedo = values.item(self._planet_start + PLANET.albedo)
        radius = values.item(self._planet_start + PLANET.radius)
        return ReflectedLight(self._phase_curve(viewpoint) * (albedo * radius**2), None)

    def _find_phase_curve(self, viewpoint: Viewpoint) -> np.ndarray:
        """The flux ratio (view) of a planet of one Jupiter radius and a geometric albedo of 1."""
        scene = self._scene(viewpoint)
        at_contact = self._views.at_contact
        lighting = _lighting(self._views, viewpoint, scene)
        by_sample = np.where(at_contact, 0.0, lighting) * lambert_phase_function(scene.angles, scene.sight.inclination)
        by_view = np.bincount(scene.sight.view_of, by_sample)
        if scene.eclipse is not None:
            mu0 = _zenith_cosines(scene.eclipse.mesh, scene.angles[at_contact], scene.sight.longitudes[at_contact])
            lit_area = (scene.eclipse.areas * mu0).sum(axis=1)
            # A Lambert surface's albedo is 3/2 of the sphere's geometric albedo.
            by_view[self._views.contact_views] = 1.5 * lighting[at_contact] * lit_area
        return by_view


class ReflectionWeights(NamedTuple):
    """What the rows of reflectance at each point of a mesh add to some views, for a planet of one Jupiter radius."""

    mesh: Mesh
    weights: np.ndarray  # float32 (point, view, ROWS)
    cosines: np.ndarray  # (view), of the scattering angle


class _MeshWeights(NamedTuple):
    whole_disc: ReflectionWeights  # of all views; those at a CONTACT have no weight
    eclipse: ReflectionWeights | None  # of the views at a CONTACT, if there are any


class ScatteringReflection(Reflection):
    """The light that the columns' gas and clouds scatter back to space."""

    needs_reflectances = True

    _globe: Globe
    _views: Views
    _scene: Callable[[Viewpoint], Scene]
    _view_of: np.ndarray  # (point): an index of the views, or TRANSIT
    _band_of: np.ndarray  # (point)
    _mesh_weights: Callable[[Viewpoint], _MeshWeights]  # memoised
    _memo: WeightsMemo

    def __init__(
        self, globe: Globe, views: Views, scene: Callable[[Viewpoint], Scene], view_of: np.ndarray, band_of: np.ndarray
    ) -> None:
        super().__init__(views)
        self._globe = globe
        self._views = views
        self._scene = scene
        self._view_of = view_of
        self._band_of = band_of
        self._mesh_weights = lru_cache(maxsize=1)(self._find_mesh_weights)
        self._memo = WeightsMemo(self._column_weights, len(views))

    def flux_ratios(
        self, values: np.ndarray, viewpoint: Viewpoint, number: int, batch: ColumnBatch, reflectances: np.ndarray | None
    ) -> ReflectedLight:
        if reflectances is None:
            return self._nothing
        weights = self._memo.weights(number, batch, viewpoint)
        cosines = self._mesh_weights(viewpoint).whole_disc.cosines
        radius = values.item(self._globe.parts.planet.start + PLANET.radius)
        points = radius**2 * reflected_points(weights, cosines, reflectances, self._view_of, self._band_of)
        return ReflectedLight(self._nothing.grey, points)

    def _find_mesh_weights(self, viewpoint: Viewpoint) -> _MeshWeights:
        scene = self._scene(viewpoint)
        at_contact = self._views.at_contact
        lighting = _lighting(self._views, viewpoint, scene)
        whole_disc = reflection_weights(scene.sight, scene.angles, np.where(at_contact, 0.0, lighting))
        if scene.eclipse is None:
            return _MeshWeights(whole_disc, None)
        longitudes = scene.sight.longitudes[at_contact]
        sight = scene.sight._replace(longitudes=longitudes, view_of=np.arange(len(longitudes)))
        in_eclipse = reflection_weights(sight, scene.angles[at_contact], lighting[at_contact], scene.eclipse)
        return _MeshWeights(whole_disc, in_eclipse)

    def _column_weights(self, cover: Hashable, viewpoint: Viewpoint) -> np.ndarray:
        """The weight of each column's rows of reflectance in each view, float32 (view, column, ROWS)."""
        surface = self._globe.surface
        whole_disc, eclipse = self._mesh_weights(viewpoint)
        weights = sum_over_mesh(surface, cover, whole_disc.mesh, whole_disc.weights)
        if eclipse is not None:
            weights[self._views.contact_views] = sum_over_mesh(surface, cover, eclipse.mesh, eclipse.weights)
        return weights


def choose_reflection(
    globe: Globe, views: Views, scene: Callable[[Viewpoint], Scene], view_of: np.ndarray, band_of: np.ndarray
) -> Reflection:
    """This planet's reflection, for points of these views and bands. `scene` is the memoised `views.scene`."""
    has_views = len(views) > 0
    if has_views and globe.has_albedo:
        return LambertReflection(globe, views, scene)
    if has_views and globe.scatters_starlight:
        return ScatteringReflection(globe, views, scene, view_of, band_of)
    return Reflection(views)


def _lighting(views: Views, viewpoint: Viewpoint, scene: Scene) -> np.ndarray:
    """Each sample's share of its view, times (R_J / distance from the star)². A thermal view is not lit."""
    distances_in_metres = viewpoint.orbit[ORBIT.semi_major_axis] * ASTRONOMICAL_UNIT * scene.distances
    return np.where(views.is_thermal, 0.0, scene.shares * (JUPITER_RADIUS / distances_in_metres) ** 2)


def _zenith_cosines(mesh: Mesh, angles: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """mu0 (sample, point): the cosine of the star's zenith angle, or 0 at night.

    Each sample has an angle travelled since transit, and a sub-observer longitude.
    """
    substellar = longitudes + angles - np.pi
    return np.maximum(np.column_stack([np.cos(substellar), np.sin(substellar)]) @ mesh.vectors[:2], 0)


@cache
def _secant_table() -> np.ndarray:
    """The weights (step, 4) that make the absorptance along any path from those along REFLECTED_SECANTS.

    They sum to 1, and are found by least squares over optical depth, as in `rays.ray_coefficients`.
    """
    depth = np.geomspace(1e-3, 8, 200)[:, None]
    secants = 2 * _TABLE_STEPS / np.arange(0.5, _TABLE_STEPS + 1)
    known = np.exp(-depth * REFLECTED_SECANTS)
    basis = known[:, 1:] - known[:, :1]
    wanted = np.exp(-depth * secants) - known[:, :1]
    weight = (1 - np.exp(-3 * depth)) ** -0.7
    others = np.linalg.lstsq(basis * weight, wanted * weight)[0]
    return np.column_stack([1 - others.sum(axis=0), *others])


@compiled
def _point_weights(
    mu: np.ndarray, mu0: np.ndarray, areas: np.ndarray, cosines: np.ndarray, view_of: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """The `weights` of `ReflectionWeights`. mu, mu0 and the areas are (sample, point), and `cosines` is (sample)."""
    out = np.zeros((mu.shape[1], view_of[-1] + 1, ROWS), np.float32)
    for sample, view in enumerate(view_of):
        for point in range(mu.shape[1]):
            seen = mu[sample, point]
            lit = mu0[sample, point]
            if not (seen > 0 and lit > 0 and areas[sample, point] != 0):
                continue
            rows = out[point, view]
            scale = areas[sample, point] * lit / (4 * (seen + lit))
            # Single scattering. Rayleigh's phase function is applied here, and the cloud's in `reflected_points`.
            for row, weight in enumerate(table[int(2 * _TABLE_STEPS * seen * lit / (seen + lit))]):
                rows[BY_GAS + row] += scale * weight * 0.75 * (1 + cosines[sample] ** 2)
                rows[BY_CLOUD + row] += scale * weight
            # Multiple scattering. Its azimuthal term goes as both zenith angles' sines, times the azimuth's cosine.
            rows[FORWARD] += scale * (cosines[sample] + seen * lit)
            # Its mean over azimuth is interpolated between the two streams, and is symmetric in mu and mu0.
            a = (seen - MU_1) / (MU_2 - MU_1)
            b = (lit - MU_1) / (MU_2 - MU_1)
            for row, weight in enumerate(((1 - a) * (1 - b), a + b - 2 * a * b, a * b)):
                rows[MULTIPLE + row] += scale * weight
    return out


def reflection_weights(
    sight: Sightlines, angles: np.ndarray, lighting: np.ndarray, eclipse: EclipseWeights | None = None
) -> ReflectionWeights:
    """The weights of the whole disc; or, with an `eclipse`, of its departures from a uniform disc.

    `angles` (sample) are radians travelled since transit, and `lighting` (sample) is each one's share of its view,
    times (radius / distance)².
    """
    inclination = math.radians(sight.inclination)
    if eclipse is None:
        mesh = fibonacci_mesh(_MESH_STEP)
        observer_xy = np.column_stack([np.cos(sight.longitudes), np.sin(sight.longitudes)])
        mu = observer_xy @ mesh.vectors[:2] * math.sin(inclination) + mesh.vectors[2] * math.cos(inclination)
        areas = mu * 4 / len(mesh.longitude)  # shares of the disc
    else:
        mesh = eclipse.mesh
        mu = eclipse.mu
        areas = eclipse.areas
    mu0 = _zenith_cosines(mesh, angles, sight.longitudes)
    cosines = np.cos(angles) * math.sin(inclination)
    weights = _point_weights(mu, mu0, areas * lighting[:, None], cosines, sight.view_of, _secant_table())
    mean_cosines = np.bincount(sight.view_of, cosines) / np.bincount(sight.view_of)
    return ReflectionWeights(mesh, weights, mean_cosines)


@inlined
def _henyey_greenstein(g: float, cosine: float) -> float:
    """The phase function for the asymmetry g, at a scattering angle with this cosine. Its mean is 1."""
    denominator = 1 + g * g - 2 * g * cosine
    return (1 - g * g) / (denominator * math.sqrt(denominator))


@inlined
def _azimuthal_term(by_cloud: float, g: float) -> float:
    """The size of the multiple scattering's first harmonic in azimuth, from a cloud's single scattering and asymmetry.

    It goes as x (H² − 1), with H = 2 / (1 + √(1 − x)). Here x is the single scattering times the phase function's
    first moment, less the forward peak that delta-M removes.
    """
    moment = min(by_cloud * (g - max(g, 0.0) ** 4), 1.0)
    return 2.4 * moment * (4 / (1 + math.sqrt(1 - moment)) ** 2 - 1)


@compiled
def reflected_points(
    weights: np.ndarray, cosines: np.ndarray, reflectances: np.ndarray, view_of: np.ndarray, band_of: np.ndarray
) -> np.ndarray:
    """Each point's flux ratio, from weights (view, column, ROWS) and reflectances (column, ROWS, band).

    `cosines` (view) are those of the scattering angle. A transit's points are zero.
    """
    out = np.zeros(len(view_of))
    for point, (view, band) in enumerate(zip(view_of, band_of)):
        if view == TRANSIT:
            continue
        for column in range(len(reflectances)):
            rows = reflectances[column, :, band]
            # The row FORWARD holds this row of the cloud's single scattering, times the cloud's asymmetry.
            by_cloud = rows[BY_CLOUD + 1]
            g = rows[FORWARD] / by_cloud if by_cloud > 1e-30 else 0.0
            cloud_phase = _henyey_greenstein(g, cosines[view])
            azimuthal = _azimuthal_term(by_cloud, g)
            for row in range(ROWS):
                value = azimuthal if row == FORWARD else rows[row]
                phase = cloud_phase if BY_CLOUD <= row < FORWARD else 1.0
                out[point] += weights[view, column, row] * value * phase
    return out

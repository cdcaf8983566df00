"""A planet, seen in a fixed set of bands and views.

What takes long and often stays the same is memoised: the scene, the star's light and the weights of the rays. Each of
those is a function that is handed hashable numbers and sees no others. So a kept result is used only for the very
numbers that made it, and the points depend on the parameter vector alone.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..globe import Globe
from ..surface.eclipse import Mesh
from ..surface.orbit import View
from ..system import PLANET, STAR
from ..transfer.fast import NO_LIMB, Transfer
from ..transfer.plain import PlainTransfer
from ..transfer.rays import gauss_rule
from ..transfer.simd import LANES
from ..transfer.tables import TILE
from .reduce import TRANSIT, Binner, project
from .reflection import reflected_points
from .starlight import Starlight
from .views import Viewpoint, Views
from .windows import BandWeights

_MOST_KEPT_BYTES = 256 << 20  # of weights; a large grid at many phases computes the rest anew
_NO_WEIGHTS, _NO_DEPTHS = np.empty((0, 0, 0), np.float32), np.empty(0)


class Observables(NamedTuple):
    """The points to predict. Each is of one band, and of one view or else the transit."""

    views: Sequence[View]
    view_of: np.ndarray  # (point): an index of `views`, or TRANSIT
    band_of: np.ndarray  # (point)


class _StarInBands(NamedTuple):
    cells: np.ndarray  # the star's intensity at each wavelength of the model, in units of FIRST_RADIATION
    bands: np.ndarray  # its mean in each band
    reciprocal: np.ndarray  # of that, in float32 and padded by a TILE
    photon_weights: np.ndarray  # with which `Binner` takes a mean over the star's photons


def _find_runs(view_of: np.ndarray, band_of: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, (np.diff(view_of) != 0) | (np.diff(band_of) != 1)))
    return np.column_stack([view_of[starts], band_of[starts], np.diff(starts, append=len(view_of)), starts])


class Observer:
    """Predicts points, each of one band (a window on the model's grid) and one view (or TRANSIT).

    It is fastest when consecutive points share a view and step through the bands.
    """

    def __init__(
        self, globe: Globe, transfer: Transfer, starlight: Starlight, windows: Sequence[BandWeights],
        observables: Observables,
    ) -> None:  # fmt: skip
        views, view_of, band_of = observables
        self._globe, self._transfer, self._starlight = globe, transfer, starlight
        self.bands, self.views = Binner(windows), Views(globe, views)
        self._view_of, self._band_of, self._runs = view_of, band_of, _find_runs(view_of, band_of)
        self._emission, self._transit = bool(views), bool((view_of == TRANSIT).any())
        self._spherical = globe.atmosphere.emission == "spherical"
        self._scene = lru_cache(maxsize=1)(self.views.scene)
        self._star_in_bands = lru_cache(maxsize=1)(self._bin_star)
        self._weights_by_piece: dict[int, Callable[[Hashable, Viewpoint], tuple[np.ndarray, np.ndarray]]] = {}

    def _bin_star(self, temperature: float, log_g: float) -> _StarInBands:
        cells = self._starlight(temperature, log_g)
        bands = self.bands.means(cells)
        reciprocal = np.append(1 / bands, np.zeros(TILE)).astype(np.float32)
        photon_weights = self.bands.lit_by(cells) if self._transit or self._globe.scatters_starlight else _NO_DEPTHS
        return _StarInBands(cells, bands, reciprocal, photon_weights)

    def _star(self, values: np.ndarray) -> _StarInBands:
        first = self._globe.parts.star.start
        return self._star_in_bands(values.item(first + STAR.temperature), values.item(first + STAR.log_g))

    def starlight(self, star: np.ndarray) -> np.ndarray:
        """The intensity in each band, in units of FIRST_RADIATION, of a star with these numbers."""
        return self._star_in_bands(star.item(STAR.temperature), star.item(STAR.log_g)).bands

    def _painted(self, cover: Hashable, mesh: Mesh, rows: np.ndarray) -> np.ndarray:
        """Weights (point, view, row) as (view, column, row)."""
        painted = self._globe.surface.paint(cover, *mesh).T.astype(np.float32) @ rows.reshape(len(rows), -1)
        return np.ascontiguousarray(painted.reshape(len(painted), *rows.shape[1:]).swapaxes(0, 1))

    def _weights(self, cover: Hashable, viewpoint: Viewpoint) -> tuple[np.ndarray, np.ndarray]:
        """Of the rays, and of the mirrors."""
        scene = self._scene(viewpoint)
        rays = self._globe.surface.weights(cover, scene.sight)
        mirrors, *others = [self._painted(cover, *glints[:2]) for glints in scene.glints] or [_NO_WEIGHTS]
        if scene.shadow:
            rays[self.views.shadowed] = self._painted(cover, scene.shadow.mesh, scene.shadow.rows)
        if others:
            mirrors[self.views.shadowed] = others[0]
        return rays, mirrors

    def _memoised_weights(self, number: int, columns: int) -> Callable[[Hashable, Viewpoint], tuple]:
        """`_weights`, with a memory of its own for each piece of the surface, as far as there is room."""
        if number not in self._weights_by_piece:
            has_room = number * columns * len(self.views) * LANES * 4 < _MOST_KEPT_BYTES
            # A map moves between two sets of columns as its temperatures change.
            self._weights_by_piece[number] = lru_cache(maxsize=2 if number == 0 else 1 if has_room else 0)(
                self._weights
            )
        return self._weights_by_piece[number]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Every point, for a parameter vector. Raises `Unphysical` if it describes no atmosphere."""
        globe, transfer = self._globe, self._transfer
        if globe.geometry.gauss_points:
            return self.reference(x, globe.geometry.gauss_points)
        values = globe.layout.values(x)
        viewpoint = self.views.viewpoint(values)
        scene, area_ratio, star = self._scene(viewpoint), globe.area_ratio(values), self._star(values)
        radius_squared = values.item(globe.parts.planet.start + PLANET.radius) ** 2
        reflected = scene.lambert
        if globe.has_albedo:
            reflected = reflected * (values.item(globe.parts.planet.start + PLANET.albedo) * radius_squared)
        elif globe.scatters_starlight:
            reflected = np.zeros(len(reflected))
        total = _NO_DEPTHS
        for number, (piece, columns) in enumerate(globe.columns(values, self._emission, self._transit, transfer.batch)):
            has_limb = self._transit and not number
            light = transfer(columns, piece.emitting, piece.limb if has_limb else NO_LIMB, globe.scatters_starlight)
            depths = _NO_DEPTHS
            if has_limb:
                areas = self.bands(light.areas[None, None], star.photon_weights)
                depths = area_ratio * (1 + areas[0, 0].astype(float))
            scale = area_ratio if self._spherical else area_ratio * columns.base**2
            of_rays = of_mirrors = _NO_WEIGHTS
            if piece.emitting:
                of_rays, of_mirrors = self._memoised_weights(number, piece.emitting)(piece.cover, viewpoint)
            rays = of_rays, self.bands(light.intensities), star.reciprocal, scale
            points = project(self._runs, *rays, reflected * 0 if number else reflected, depths)
            if of_mirrors.size:
                mirrors = self.bands(light.reflectances, star.photon_weights)
                cosines = scene.glints[0].cosines
                points += radius_squared * reflected_points(of_mirrors, cosines, mirrors, self._view_of, self._band_of)
            total = total + points if number else points
        return total

    def reference(self, x: np.ndarray, gauss_points: int) -> np.ndarray:
        """The same points by the paper's method: exact rays at Gauss points, in float64."""
        globe, plainly, means = self._globe, self._transfer.reference, self.bands.means
        values = globe.layout.values(x)
        scene, star = self._scene(self.views.viewpoint(values)), self._star(values).cells
        mu, areas = gauss_rule(gauss_points)
        planet = values[globe.parts.planet]
        sight, reflected = scene.sight, scene.lambert * planet[PLANET.albedo] * planet[PLANET.radius] ** 2
        table, mirrored = np.zeros((len(self.views) + 1, len(self.bands))), np.zeros(len(self._view_of))
        for piece, columns in globe.columns(values, self._emission, self._transit, self._transfer.batch):
            for index in np.flatnonzero(piece.limb).tolist() if self._transit else ():
                table[TRANSIT] += piece.limb[index] * means(plainly(PlainTransfer.blocked_area, columns, index) * star)
            if shining := range(piece.emitting):
                binned = np.array([means(plainly(PlainTransfer.intensities, columns, index, mu)) for index in shining])
                for longitude, view, share in zip(sight.longitudes, sight.view_of, sight.shares):
                    rings = globe.surface.ring_shares(piece.cover, mu, longitude, math.radians(sight.inclination))
                    table[view] += share * np.tensordot(rings * areas, binned)
            for mesh, weights, cosines in scene.glints if shining else ():
                mirrors = np.array(
                    [means(plainly(PlainTransfer.reflectance, columns, index) * star) for index in shining]
                )
                points = mirrors / means(star), self._view_of, self._band_of
                mirrored += reflected_points(self._painted(piece.cover, mesh, weights), cosines, *points)
        table *= globe.area_ratio(values) / means(star)
        table[:TRANSIT] += reflected[:, None]
        return table[self._view_of, self._band_of] + mirrored * planet[PLANET.radius] ** 2

"""A planet's description as one array of numbers, and the columns of gas that those numbers make."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .atmosphere.clouds import cloud_pressures
from .atmosphere.column import Columns, Hydrostatics
from .atmosphere.regions import Region, SharedByRegions
from .atmosphere.species import molecular_mass
from .basics.constants import JUPITER_RADIUS, SOLAR_RADIUS
from .basics.errors import ModelError, ModelWarning, require_choice, warn
from .basics.quantities import Layout
from .surface.bands import Bands, cover_with_bands
from .surface.base import REGIONS, ColumnBatch, Surface
from .surface.grid import ALL, Grid, GridSurface, grid_region, load_fields
from .surface.map import Map, check_map_regions
from .system import MAX_DETAIL, PLANET, STAR, Atmosphere, Geometry, Orbit, Planet, Star, System


class Parts(NamedTuple):
    """Where each part's numbers lie in the array of values."""

    star: slice
    planet: slice
    orbit: slice
    geometry: slice


class RegionColumns(NamedTuple):
    """A few columns that describe the planet. Several names may share one."""

    column_of: dict[str, int]
    temperature: np.ndarray  # K (column, layer), also below a cloud deck
    columns: Columns
    clouds: np.ndarray  # bar (column, 3): the deck, and the top and base of the cloud; NaN where there is none


def check_regions(regions: Mapping[str, Region], geometry: Geometry, grid: Grid | None) -> None:
    """Refuse regions that do not make this surface."""
    if grid:
        grid_region(regions, geometry)
        return
    for name, region in regions.items():
        require_choice("region", name, REGIONS)
        if not region.temperature:
            raise ModelError(f"the {name} region needs a temperature")
    if geometry.surface == "map":
        check_map_regions(regions)
    else:
        cover_with_bands(regions, geometry)


def _check_scattering(atmosphere: Atmosphere, planet: Planet, orbit: Orbit, regions: Mapping[str, Region]) -> bool:
    """Whether the atmosphere reflects starlight."""
    clouds = [region.clouds for region in regions.values()]
    if not atmosphere.scattering and any(each.particles or each.single_scattering_albedo != 0 for each in clouds):
        warn("without atmosphere.scattering = true, a cloud absorbs and emits all that it would scatter")
    if atmosphere.scattering and planet.albedo != 0:
        raise ModelError("planet.albedo cannot be combined with atmosphere.scattering, which reflects by itself")
    if atmosphere.scattering and orbit.semi_major_axis is None:
        warn("there is no reflected starlight, as that needs orbit.semi_major_axis")
    return atmosphere.scattering and orbit.semi_major_axis is not None


class Globe:
    """It knows no opacity."""

    def __init__(
        self, star: Star, planet: Planet, orbit: Orbit, geometry: Geometry, atmosphere: Atmosphere,
        regions: Mapping[str, Region], grid: Grid | None, bottom: int | None = None, like: "Globe | None" = None,
    ) -> None:  # fmt: skip
        """`bottom` is the level that counts as the bottom for profiles and for radii, if it is not the last.

        What has been loaded for a globe that is `like` this one is not loaded again.
        """
        check_regions(regions, geometry, grid)
        self.has_albedo = planet.albedo != 0
        if self.has_albedo and orbit.semi_major_axis is None:
            raise ModelError("reflected light (planet.albedo) needs orbit.semi_major_axis")
        self.scatters_starlight = _check_scattering(atmosphere, planet, orbit, regions)
        levels, reference = atmosphere.levels[: (bottom or atmosphere.layers) + 1], planet.reference_pressure
        if isinstance(reference, int | float) and not levels[0] <= reference <= levels[-1]:
            raise ModelError(f"planet.reference_pressure, {reference:g} bar, lies outside atmosphere.pressure_range")
        self.star, self.planet, self.orbit, self.geometry, self.atmosphere = star, planet, orbit, geometry, atmosphere
        self.regions, self.grid = {ALL: grid_region(regions, geometry)} if grid else dict(regions), grid
        self.layout = Layout()
        self.parts = parts = Parts(*(self.layout.add(part.numbers()) for part in (star, planet, orbit, geometry)))
        fields = load_fields(grid, self.regions[ALL], atmosphere) if grid else None
        self.grid_gases = list(fields.gases) if fields else []
        loaded = like._shared.tables if like else {}
        shared = SharedByRegions(
            self.regions, self.grid_gases, atmosphere, levels[-1], self.layout, parts.planet, loaded
        )
        self._shared: SharedByRegions = shared
        self.species, self.equilibrium, self.particles = shared.species, shared.table, shared.particles
        self.surface: Surface
        if fields:
            self.surface = GridSurface(fields, self.regions[ALL], shared, parts.geometry, parts.orbit)
        elif geometry.surface == "map":
            self.surface = Map(regions, geometry, shared, parts.geometry, parts.orbit)
        else:
            self.surface = Bands(regions, geometry, shared, parts.geometry)
        masses = np.array([molecular_mass(gas) for gas in self.species])
        is_patchy = any(region.clouds.fraction != 1 for region in self.regions.values())
        self._hydrostatics = Hydrostatics(atmosphere.levels, masses, len(levels) - 1, is_patchy)

    def varied(self, layers: int, deeper: int = 0, detail: int = 0, emission: str = "") -> "Globe":
        """The same planet in so many layers, with `deeper` more below its bottom, and with more of a map's detail."""
        top, bottom = sorted(self.atmosphere.pressure_range)
        atmosphere, geometry = copy.copy(self.atmosphere), self.geometry
        # Past the limits that hold for users.
        span = top, bottom * (bottom / top) ** (deeper / layers)
        vars(atmosphere).update(layers=layers + deeper, pressure_range=span, emission=emission or atmosphere.emission)
        if geometry.surface == "map":
            geometry = replace(geometry, detail=min(geometry.detail + detail, MAX_DETAIL))
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # they have all been given
            return Globe(
                self.star, self.planet, self.orbit, geometry, atmosphere, self.regions, self.grid, layers, self
            )

    def columns(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> Iterator[tuple[ColumnBatch, Columns]]:
        """The surface's pieces, each with its columns. Raises `Unphysical` if the values describe no atmosphere."""
        planet, base = values[self.parts.planet], 0.0
        for piece in self.surface.batches(values, disc, limb or self.planet.reference_pressure is not None, batch):
            base = base or self._hydrostatics.base_radius(piece.profiles, piece.limb, planet)
            yield piece, self._hydrostatics(piece.profiles, planet, base)

    def region_columns(self, values: np.ndarray) -> RegionColumns:
        (index, air), base = self.surface.region_columns(values), 1.0
        if self.planet.reference_pressure is not None:
            base = next(self.columns(values, False, True, 1))[1].base
        columns, levels = self._hydrostatics(air, values[self.parts.planet], base), self.atmosphere.levels
        return RegionColumns(index, air.temperature, columns, cloud_pressures(air.clouds, levels[0], levels[-1]))

    def temperature_ranges(self, values: np.ndarray) -> dict[str, tuple[float, float]]:
        """The coldest and the hottest layer in sight, in each region."""
        if isinstance(self.surface, GridSurface):
            return {"grid": self.surface.temperature_range}
        marks = self.region_columns(values)
        seen = {name: marks.columns.visible(marks.column_of[name])["temperature"] for name in self.regions}
        return {name: (layers.min(), layers.max()) for name, layers in seen.items()}

    def system(self, values: np.ndarray) -> System:
        return System(values[self.parts.star], values[self.parts.planet], values[self.parts.orbit])

    def area_ratio(self, values: np.ndarray) -> float:
        """(planet.radius / star.radius)^2."""
        planet = values.item(self.parts.planet.start + PLANET.radius)
        star = values.item(self.parts.star.start + STAR.radius)
        return (planet / star * JUPITER_RADIUS / SOLAR_RADIUS) ** 2

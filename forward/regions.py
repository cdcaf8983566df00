"""From a region's numbers to its column of gas."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .chemistry import FILLERS, mix
from .column import build_column
from .constants import JUPITER_GM, JUPITER_RADIUS
from .equilibrium import EquilibriumTable
from .errors import ModelError, Unphysical, suggest
from .quantities import Layout
from .species import molecular_mass
from .system import REGIONS, Atmosphere, Geometry, Region
from .temperature import PROFILES

HAZE_CROSS_SECTION = 5.31e-27  # cm^2: that of H2 at HAZE_WAVELENGTH, after MacDonald & Madhusudhan (2017)
HAZE_WAVELENGTH = 0.35  # µm


class State(NamedTuple):
    """One region's atmosphere, from the top down."""

    temperature: np.ndarray  # K (layer), also below a cloud deck
    ratios: np.ndarray  # volume mixing ratios (layer, species)
    column: np.ndarray  # see `forward.column`
    haze_cross_section: float  # cm^2 at HAZE_WAVELENGTH
    haze_slope: float


def cover_planet(regions: Mapping[str, Region], geometry: Geometry) -> list[Region]:
    """The region in each place of REGIONS. One that is alone, or alone with a spot, covers the planet."""
    for name in regions:
        if name not in REGIONS:
            raise ModelError(f"unknown region '{name}'; {suggest(name, REGIONS)}")
    if ("spot" in regions) != (geometry.spot_radius != 0) or (geometry.spot_longitude != 0 and "spot" not in regions):
        raise ModelError("a hot spot needs both a 'spot' region and a geometry.spot_radius above zero")
    bands = {name: regions[name] for name in REGIONS[:3] if name in regions}
    needed = ("day", "night") if geometry.theta_K == 0 else REGIONS[:3]
    if len(bands) != 1 and (missing := [name for name in needed if name not in bands]):
        raise ModelError(f"no '{missing[0]}' region; give day, term and night, or one region for the whole planet")
    return [regions.get(name, next(iter(bands.values()))) for name in REGIONS]


def list_species(regions: Sequence[Region], equilibrium: EquilibriumTable | None) -> list[str]:
    """H2 and He, the rest of the equilibrium table in its order, then the other gases."""
    free = sorted(gas for region in regions for gas in region.chemistry.free_gases)
    return list(dict.fromkeys([*FILLERS, *(equilibrium.species if equilibrium else ()), *free]))


class RegionBuilder:
    """Knows where one region's numbers lie in the model's array of values."""

    def __init__(
        self, region: Region, atmosphere: Atmosphere, species: list[str], table: EquilibriumTable | None, layout: Layout
    ) -> None:
        self._levels, self._log_pressure = atmosphere.levels, np.log(atmosphere.pressure)
        self._top, self._bottom = float(self._levels[0]), float(self._levels[-1])
        self._profile = PROFILES[region.temperature.profile].function
        self._temperature = layout.add(region.temperature.numbers())
        self._table = table if region.chemistry.model == "equilibrium" else None
        self._equilibrium = layout.add(region.chemistry.equilibrium_numbers())
        self._gases = np.array([species.index(gas) for gas in region.chemistry.free_gases], np.intp)
        self._gas_values = layout.add(region.chemistry.gas_numbers())
        self._he_h2 = layout.add(atmosphere.numbers()).start
        self._clouds = layout.add(region.clouds.numbers())
        self._masses = np.array([molecular_mass(gas) for gas in species])
        self._no_background = np.empty((0, 0))

    def build(self, values: np.ndarray, planet: np.ndarray) -> State:
        gravity = JUPITER_GM * planet.item(1) / (JUPITER_RADIUS * planet.item(0)) ** 2
        temperature = self._profile(self._log_pressure, values[self._temperature], self._top, self._bottom, gravity)
        if not len(temperature):
            raise Unphysical("crossed pressure nodes")
        coldest = temperature[temperature.argmin()]  # NaN if there is one; quicker than min() on short arrays
        if not coldest >= 1:
            if np.isnan(coldest):
                raise FloatingPointError("a temperature profile gave NaN")
            raise Unphysical("temperature below 1 K")
        background = self._no_background
        if self._table:
            background = self._table.mixing_ratios(self._log_pressure, temperature, *values[self._equilibrium])
        ratios = mix(
            self._log_pressure,
            self._gases,
            values[self._gas_values],
            values.item(self._he_h2),
            background,
            len(self._masses),
        )
        if not len(ratios):
            raise Unphysical("mixing ratios above 1")
        deck, haze_factor, haze_slope = values[self._clouds].tolist()
        if 0 < deck < self._top * (1 - 1e-9):
            raise Unphysical("cloud deck above the atmosphere")
        column = build_column(self._levels, temperature, ratios, self._masses, planet, deck)
        if not column.size:
            raise Unphysical("unbound atmosphere")
        return State(temperature, ratios, column, haze_factor * HAZE_CROSS_SECTION, haze_slope)

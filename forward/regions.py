"""From a region's numbers to its column of gas."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .chemistry import FILLERS, mix
from .column import build_column
from .equilibrium import EquilibriumTable
from .errors import ModelError, Unphysical, suggest
from .kernels.jit import compiled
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
    haze: tuple[float, float]  # its cross-section in cm^2 at HAZE_WAVELENGTH, and its slope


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


_CAUSES = (
    "",
    "crossed pressure nodes",
    "temperature below 1 K",
    "mixing ratios above 1",
    "cloud deck above the atmosphere",
    "unbound atmosphere",
)
_FINE, _CROSSED, _TOO_COLD, _TOO_MUCH_GAS, _DECK_TOO_HIGH, _UNBOUND, _NAN = range(7)


@compiled
def _fill_column(
    fixed: tuple, values: np.ndarray, planet: np.ndarray, temperature: np.ndarray, background: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray, tuple[float, float]]:
    """What is wrong, if anything; then the rest of a `State`."""
    levels, log_pressure, masses, gases, first_gas, he_h2, clouds = fixed
    deck, haze = values[clouds], (values[clouds + 1] * HAZE_CROSS_SECTION, values[clouds + 2])
    if not len(temperature):
        return _CROSSED, background, background, haze
    for value in temperature:
        if not value >= 1:
            return _NAN if np.isnan(temperature).any() else _TOO_COLD, background, background, haze
    if 0 < deck < levels[0] * (1 - 1e-9):
        return _DECK_TOO_HIGH, background, background, haze
    ratios = mix(log_pressure, gases, values[first_gas:], values[he_h2], background, len(masses))
    if not len(ratios):
        return _TOO_MUCH_GAS, ratios, ratios, haze
    column = build_column(levels, temperature, ratios, masses, planet, deck)
    return _FINE if column.size else _UNBOUND, ratios, column, haze


class RegionBuilder:
    """Knows where one region's numbers lie in the model's array of values."""

    def __init__(
        self, region: Region, atmosphere: Atmosphere, species: list[str], table: EquilibriumTable | None, layout: Layout
    ) -> None:
        levels, self._log_pressure = atmosphere.levels, np.log(atmosphere.pressure)
        self._top, self._bottom = float(levels[0]), float(levels[-1])
        self._profile = PROFILES[region.temperature.profile].function
        self._temperature = layout.add(region.temperature.numbers())
        self._table = table if region.chemistry.model == "equilibrium" else None
        self._equilibrium = layout.add(region.chemistry.equilibrium_numbers())
        masses = np.array([molecular_mass(gas) for gas in species])
        gases = np.array([species.index(gas) for gas in region.chemistry.free_gases], np.intp)
        numbers = region.chemistry.gas_numbers(), atmosphere.numbers(), region.clouds.numbers()
        self._fixed = (levels, self._log_pressure, masses, gases, *(layout.add(part).start for part in numbers))
        self._no_background = np.empty((0, 0))

    def build(self, values: np.ndarray, planet: np.ndarray, gravity: float) -> State:
        temperature = self._profile(self._log_pressure, values[self._temperature], self._top, self._bottom, gravity)
        background = self._no_background
        if self._table and len(temperature) and temperature.min() >= 1:
            background = self._table.mixing_ratios(self._log_pressure, temperature, *values[self._equilibrium].tolist())
        fault, ratios, column, haze = _fill_column(self._fixed, values, planet, temperature, background)
        if fault == _NAN:
            raise FloatingPointError("a temperature profile gave NaN")
        if fault:
            raise Unphysical(_CAUSES[fault])
        return State(temperature, ratios, column, haze)

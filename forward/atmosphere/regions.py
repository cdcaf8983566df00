"""From a region's numbers to the air of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..basics.constants import JUPITER_GM, JUPITER_RADIUS
from ..basics.errors import ModelError, Unphysical
from ..basics.jit import compiled
from ..basics.quantities import Layout, Quantity
from ..system import ATMOSPHERE, PLANET, Atmosphere
from .chemistry import EQUILIBRIUM, FILLERS, Chemistry, mix
from .clouds import CLOUDS, SIZES, Clouds
from .column import ColumnProfiles
from .equilibrium import EquilibriumTable
from .species import spelling_in
from .temperature import PROFILES, Temperature

NO_FIELDS = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Region:
    """Only the region "all" of a 3D grid has no temperature."""

    temperature: Temperature | None = None
    chemistry: Chemistry = field(default_factory=Chemistry)
    clouds: Clouds = field(default_factory=Clouds)


class SharedByRegions:
    """What the recipes of one planet share. `fields` are the gases that come as arrays, from a grid's file.

    `tables` are those of equilibrium, with and without condensation, if they have been loaded before.
    """

    def __init__(
        self,
        regions: Mapping[str, Region],
        fields: Sequence[str],
        atmosphere: Atmosphere,
        bottom: float,
        layout: Layout,
        planet: slice,
        tables: dict[bool, EquilibriumTable],
    ) -> None:
        chemistries = [region.chemistry for region in regions.values()]
        kinds = {each.condensation for each in chemistries if each.model == "equilibrium"}
        self.tables = tables or {condensation: EquilibriumTable.load(condensation) for condensation in kinds}
        self.table = next(iter(self.tables.values()), None)  # for what they all share
        free = sorted([*fields, *(gas for chemistry in chemistries for gas in chemistry.free_gases)])
        # H2 and He, the rest of the equilibrium table in its order, then the other gases.
        self.species = list(dict.fromkeys([*FILLERS, *(self.table.species if self.table else ()), *free]))
        if twice := [(gas, first) for gas in self.species if (first := spelling_in(gas, self.species)) != gas]:
            raise ModelError("{0} and {1} are one gas; call it {1} everywhere".format(*twice[0]))
        self.particles = list(dict.fromkeys(kind for region in regions.values() if (kind := region.clouds.kind)))
        self.fields, self.layout, self._planet = fields, layout, planet
        self.log_pressure, self.ends = np.log(atmosphere.pressure), (float(atmosphere.levels[0]), float(bottom))
        self.he_h2 = layout.add(atmosphere.numbers()).start + ATMOSPHERE.He_H2

    def gravity(self, values: np.ndarray) -> float:
        """m/s^2, at planet.radius."""
        mass, radius = values.item(self._planet.start + PLANET.mass), values.item(self._planet.start + PLANET.radius)
        return JUPITER_GM * mass / (JUPITER_RADIUS * radius) ** 2

    def empty_profiles(self, columns: int) -> ColumnProfiles:
        shape = columns, len(self.log_pressure)
        return ColumnProfiles(np.empty(shape), np.zeros((*shape, len(self.species))), np.empty((columns, len(CLOUDS))))


_FINE, _NAN, _TOO_COLD, _TOO_MUCH_GAS, _DECK_TOO_HIGH = range(5)
_CAUSES = {
    _TOO_COLD: "temperature below 1 K",
    _TOO_MUCH_GAS: "mixing ratios above 1",
    _DECK_TOO_HIGH: "cloud deck above the atmosphere",
}


@compiled
def _fill(
    fixed: tuple, values: np.ndarray, background: np.ndarray, fields: np.ndarray, temperature: np.ndarray,
    ratios: np.ndarray, clouds: np.ndarray, first: int, stop: int,
) -> int:  # fmt: skip
    """Fill the ratios and clouds of columns first:stop, and tell what is wrong, if anything."""
    log_pressure, top, gases, field_gases, he_h2, first_gas, first_cloud = fixed
    for value in temperature[first:stop].flat:
        if not value >= 1:
            return _NAN if np.isnan(temperature[first:stop]).any() else _TOO_COLD
    for column in range(first, stop):
        for place in range(clouds.shape[1]):
            clouds[column, place] = values[first_cloud + place]
    if 0 < values[first_cloud + CLOUDS.P_deck] < top * (1 - 1e-9):
        return _DECK_TOO_HIGH
    fits = mix(
        log_pressure, gases, values[first_gas:], field_gases, fields, values[he_h2], background, ratios[first:stop]
    )
    return _FINE if fits else _TOO_MUCH_GAS


class RegionProfiles:
    """Knows where one region's numbers lie in the model's array of values, and makes air of them."""

    def __init__(self, region: Region, shared: SharedByRegions) -> None:
        layout, chemistry, self._shared = shared.layout, region.chemistry, shared
        if region.temperature:
            self._profile = PROFILES[region.temperature.profile].function
            self._temperature = layout.add(region.temperature.numbers())
        self._table = shared.tables[chemistry.condensation] if chemistry.model == "equilibrium" else None
        self._equilibrium = layout.add(chemistry.equilibrium_numbers())
        gases, fields = (
            np.array([shared.species.index(gas) for gas in names], np.intp)
            for names in (chemistry.free_gases, shared.fields)
        )
        first_row = 1 + SIZES * shared.particles.index(region.clouds.kind) if region.clouds.kind else 0
        clouds = [*region.clouds.numbers(), ("first_row", first_row, Quantity())]
        gas_part = layout.add(chemistry.gas_numbers())
        cloud_part = layout.add(clouds)
        self._fixed = (
            shared.log_pressure,
            shared.ends[0],
            gases,
            fields,
            shared.he_h2,
            gas_part.start,
            cloud_part.start,
        )
        self._chemistry = chemistry.model, chemistry.condensation, chemistry.free_gases
        self._composition = slice(self._equilibrium.start, cloud_part.stop)

    def has_composition_of(self, other: "RegionProfiles", values: np.ndarray) -> bool:
        """Whether both regions have the same gases and clouds, for these values."""
        if self._chemistry != other._chemistry:
            return False
        return values[self._composition].tolist() == values[other._composition].tolist()

    def temperature(self, values: np.ndarray, gravity: float) -> np.ndarray:
        """The region's own profile, in K (layer)."""
        profile = self._profile(self._shared.log_pressure, values[self._temperature], *self._shared.ends, gravity)
        if not len(profile):
            raise Unphysical("crossed pressure nodes")
        return profile

    def fill(
        self, values: np.ndarray, air: ColumnProfiles, first: int, stop: int, fields: np.ndarray = NO_FIELDS
    ) -> None:
        """Give columns first:stop this region's gases and clouds, at the temperatures that they have.

        `fields` (column, layer, gas) are the mixing ratios of the pantry's fields.
        """
        background = NO_FIELDS
        if self._table and air.temperature[first:stop].min() >= 1:
            numbers = dict(zip(EQUILIBRIUM, values[self._equilibrium].tolist()))
            background = self._table.mixing_ratios(self._shared.log_pressure, air.temperature[first:stop], **numbers)
        if fault := _fill(self._fixed, values, background, fields, *air, first, stop):
            raise FloatingPointError("a temperature profile gave NaN") if fault == _NAN else Unphysical(_CAUSES[fault])

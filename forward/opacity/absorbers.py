"""Every source of opacity, brought onto the model's one wavelength grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..atmosphere.species import ELECTRON
from ..basics.errors import warn
from ..wavelengths import WavelengthGrid
from . import continuum
from .tables import GasTable, PairTable

_ANY = np.ones(1)  # the one node of an axis that does not matter


@dataclass(frozen=True, eq=False)
class Absorber:
    """Opacity against temperature (K) and pressure (bar), read one pressure at a time.

    `slab(index)` is (temperature, wavelength) or, for a k-table, (temperature, wavelength, g). It is in cm^2 for
    each molecule of `carriers`, times that carrier's factor; or in cm^5 if there is a collision `partner`.
    """

    name: str
    carriers: dict[str, float]
    slab: Callable[[int], np.ndarray]
    temperature: np.ndarray
    pressure: np.ndarray
    valid_temperatures: tuple[float, float] = (0.0, np.inf)
    partner: str | None = None
    g_weights: np.ndarray | None = None
    scatters: bool = False  # as Rayleigh found


def gas_absorber(table: GasTable, grid: WavelengthGrid, layer_pressure: np.ndarray) -> Absorber:
    """A gas on the grid, with only the pressures that the layers need."""
    own = table.grid
    if layer_pressure[0] < table.pressure[0] * 0.999 or layer_pressure[-1] > table.pressure[-1] * 1.001:
        warn(
            f"the layers span {layer_pressure[0]:.2g}-{layer_pressure[-1]:.2g} bar, but the {table.gas} table only "
            f"{table.pressure[0]:.2g}-{table.pressure[-1]:.2g} bar; beyond that, its nearest pressure is used"
        )
    first = max(int(np.searchsorted(table.pressure, layer_pressure[0], "right")) - 1, 0)
    last = int(np.searchsorted(table.pressure, layer_pressure[-1]))

    below = above = own.nearest(grid.wavelength)
    along = None
    if not np.allclose(own.wavelength[below], grid.wavelength, rtol=1e-6, atol=0):
        differs = np.abs(own.wavelength[below] / grid.wavelength - 1) > 1e-6
        if own.channels:
            how = "channels than the finest; each takes the one that holds its centre"
            below = above = np.minimum(np.searchsorted(own.upper, grid.wavelength), len(own) - 1)
        else:
            how = "wavelengths than the finest, and is interpolated linearly"
            place = np.interp(grid.wavelength, own.wavelength, np.arange(len(own)))
            below, above, along = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
        if differs[1:-1].any() or differs.all():  # the cells at the ends of a stretch may merely have been cut
            warn(f"the {table.gas} table has other {how}")
    cells = slice(int(below[0]), int(above[-1]) + 1)

    def slab(index: int) -> np.ndarray:
        values = table.read(first + index, cells)
        if along is not None:
            return values[:, below - cells.start] * (1 - along) + values[:, above - cells.start] * along
        return values if np.array_equal(below, np.arange(cells.start, cells.stop)) else values[:, below - cells.start]

    valid = (table.temperature[0], table.temperature[-1])
    pressure = table.pressure[first : last + 1]
    return Absorber(table.gas, {table.gas: 1}, slab, table.temperature, pressure, valid, g_weights=table.g_weights)


def pair_absorber(table: PairTable, grid: WavelengthGrid) -> Absorber:
    temperature, absorption, valid = table.on_grid(grid.wavelength)
    return Absorber(table.name, {table.pair[0]: 1}, lambda _: absorption, temperature, _ANY, valid, table.pair[1])


def h_minus_absorber(grid: WavelengthGrid) -> Absorber:
    def slab(_: int) -> np.ndarray:
        return np.array([continuum.h_minus(grid.wavelength, t) for t in continuum.H_MINUS_TEMPERATURES])

    return Absorber("H-", {"H": 1}, slab, continuum.H_MINUS_TEMPERATURES, _ANY, (0, 10_000), ELECTRON)


def rayleigh_absorbers(grid: WavelengthGrid, species: Sequence[str]) -> list[Absorber]:
    others = {gas: continuum.POLARISABILITY[gas] ** 2 for gas in species if gas in continuum.POLARISABILITY}
    hydrogen, per_unit = continuum.rayleigh_h2(grid.wavelength), continuum.rayleigh_per_polarisability(grid.wavelength)
    return [
        Absorber("Rayleigh H2", {"H2": 1}, lambda _: hydrogen[None], _ANY, _ANY, scatters=True),
        Absorber("Rayleigh", others, lambda _: per_unit[None], _ANY, _ANY, scatters=True),
    ]

"""Every source of opacity but the aerosols, in one form and on the model's one wavelength grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..atmosphere.species import ELECTRON
from ..basics.errors import warn
from ..basics.interpolation import fractional_indices
from ..wavelengths import WavelengthGrid
from . import continuum
from .tables import GasTable, PairTable

_SINGLE_NODE = np.ones(1)  # the axis of temperature or pressure, for an opacity that does not depend on it
_SAME_WAVELENGTH = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class Absorber:
    """An opacity against temperature and pressure. It is read one pressure at a time, as a table may not fit in memory.

    `slab(index)` is the opacity at `pressure[index]`: (temperature, wavelength), or for a k-table (temperature,
    wavelength, g). It is in cm^2 for each molecule of the carriers, or in cm^5 if there is a collision partner.
    """

    name: str
    carriers: dict[str, float]  # the gases that have this opacity, each with a factor that multiplies it
    slab: Callable[[int], np.ndarray]
    temperature: np.ndarray  # K, increasing
    pressure: np.ndarray  # bar, increasing
    valid_temperatures: tuple[float, float] = (0.0, np.inf)  # K; a user is warned of layers beyond them
    partner: str | None = None  # the gas whose number density also multiplies the opacity
    g_weights: np.ndarray | None = None  # the weights of a k-table's g-points
    scatters: bool = False  # whether this is Rayleigh scattering, and not absorption


class _Regridding(NamedTuple):
    """How the cells of the model's grid are made of a table's cells. All are (cell of the model's grid)."""

    below: np.ndarray  # the index of the table's cell that is taken, or from which to interpolate
    above: np.ndarray  # that of the cell to which to interpolate
    along: np.ndarray | None  # how far to interpolate, from 0 to 1; None if the cells are taken as they are


def _regridding(table: GasTable, grid: WavelengthGrid) -> _Regridding:
    """How to bring a table onto the grid. It warns if their wavelengths differ."""
    nearest = table.grid.nearest(grid.wavelength)
    nearest_wavelength = table.grid.wavelength[nearest]
    if np.allclose(nearest_wavelength, grid.wavelength, rtol=_SAME_WAVELENGTH, atol=0):
        return _Regridding(nearest, nearest, None)

    if table.grid.channels:  # The distributions of a k-table cannot be interpolated in wavelength.
        how = "channels than the finest; each takes the one that holds its centre"
        holding = table.grid.holding_or_next(grid.wavelength)
        regridding = _Regridding(holding, holding, None)
    else:
        how = "wavelengths than the finest, and is interpolated linearly"
        indices = fractional_indices(table.grid.wavelength, grid.wavelength)
        regridding = _Regridding(np.floor(indices).astype(int), np.ceil(indices).astype(int), indices % 1)
    differs = np.abs(nearest_wavelength / grid.wavelength - 1) > _SAME_WAVELENGTH
    if differs[1:-1].any() or differs.all():  # The cells at the ends of a segment may merely have been cut.
        warn(f"the {table.gas} table has other {how}")
    return regridding


def _needed_pressures(table: GasTable, layer_pressure: np.ndarray) -> slice:
    """The table's pressures that bracket the layers'. It warns if the table does not reach them."""
    top = layer_pressure[0]
    bottom = layer_pressure[-1]
    if top < table.pressure[0] * 0.999 or bottom > table.pressure[-1] * 1.001:
        warn(
            f"the layers span {top:.2g}-{bottom:.2g} bar, but the {table.gas} table only "
            f"{table.pressure[0]:.2g}-{table.pressure[-1]:.2g} bar; beyond that, its nearest pressure is used"
        )
    first = max(int(np.searchsorted(table.pressure, top, "right")) - 1, 0)
    last = int(np.searchsorted(table.pressure, bottom))
    return slice(first, last + 1)


def gas_absorber(table: GasTable, grid: WavelengthGrid, layer_pressure: np.ndarray) -> Absorber:
    """A gas's table on the grid, with only the pressures that layers at these pressures (bar, increasing) need."""
    pressures = _needed_pressures(table, layer_pressure)
    regridding = _regridding(table, grid)
    cells = slice(int(regridding.below[0]), int(regridding.above[-1]) + 1)  # Only these are read.
    below = regridding.below - cells.start
    above = regridding.above - cells.start
    along = regridding.along
    takes_every_cell = np.array_equal(below, np.arange(cells.stop - cells.start))

    def slab(index: int) -> np.ndarray:
        values = table.read(pressures.start + index, cells)
        if along is not None:
            return values[:, below] * (1 - along) + values[:, above] * along
        return values if takes_every_cell else values[:, below]

    return Absorber(
        name=table.gas,
        carriers={table.gas: 1},
        slab=slab,
        temperature=table.temperature,
        pressure=table.pressure[pressures],
        valid_temperatures=(table.temperature[0], table.temperature[-1]),
        g_weights=table.g_weights,
    )


def pair_absorber(table: PairTable, grid: WavelengthGrid) -> Absorber:
    """Collision-induced absorption on the grid."""
    temperature, absorption, valid_temperatures = table.on_grid(grid.wavelength)
    carrier, partner = table.pair
    return Absorber(
        name=table.name,
        carriers={carrier: 1},
        slab=lambda _: absorption,
        temperature=temperature,
        pressure=_SINGLE_NODE,
        valid_temperatures=valid_temperatures,
        partner=partner,
    )


def h_minus_absorber(grid: WavelengthGrid) -> Absorber:
    """The opacity of H⁻ on the grid, as that of a collision pair of atomic hydrogen and electrons."""
    temperatures = continuum.H_MINUS_TEMPERATURES

    def slab(_: int) -> np.ndarray:
        return np.array([continuum.h_minus(grid.wavelength, temperature) for temperature in temperatures])

    return Absorber(
        name="H-",
        carriers={"H": 1},
        slab=slab,
        temperature=temperatures,
        pressure=_SINGLE_NODE,
        valid_temperatures=(0, 10_000),
        partner=ELECTRON,
    )


def rayleigh_absorbers(grid: WavelengthGrid, species: Sequence[str]) -> list[Absorber]:
    """Rayleigh scattering on the grid: that of H2, and one for all other gases, which differ only by a factor."""

    def scatterer(name: str, carriers: dict[str, float], cross_section: np.ndarray) -> Absorber:
        return Absorber(name, carriers, lambda _: cross_section[None], _SINGLE_NODE, _SINGLE_NODE, scatters=True)

    factors = {gas: continuum.POLARISABILITY[gas] ** 2 for gas in species if gas in continuum.POLARISABILITY}
    return [
        scatterer("Rayleigh H2", {"H2": 1}, continuum.rayleigh_h2(grid.wavelength)),
        scatterer("Rayleigh", factors, continuum.rayleigh_per_polarisability(grid.wavelength)),
    ]

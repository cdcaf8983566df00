"""Reads HDF5 cross-sections (TauREx, ExoMolOP), k-tables (petitRADTRANS, ExoMolOP, exo_k) and collision pairs.

Cross-sections are `xsecarr` (p, t, wavenumber). A k-table is `kcoeff` (p, t, wavenumber, g), with the `weights` of its
g-points. Their `bin_edges` are wavenumbers: true edges in some files, and centres in others. A collision pair is
`alpha` (t, wavenumber), at `wavenumbers`.
"""

from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ..basics.errors import ModelError, warn
from ..files.arrays import open_hdf5, require_arrays, text_of
from ..files.units import BARS, normalised_unit
from ..wavelengths import WavelengthGrid, edges_between
from .labels import gas_in_label
from .tables import Contents, GasTable, PairBlock, PairTable

# The units that a dataset may state, with the factors that convert each to the first.
_CROSS_SECTION_UNITS = {"cm2/molecule": 1, "cm2/molec": 1, "cm2": 1, "m2/molecule": 1e4, "m2/molec": 1e4, "m2": 1e4}
_WAVENUMBER_UNITS = {"cm-1": 1, "wavenumbers": 1, "wavenumber": 1, "1/cm": 1, "m-1": 1e-2, "1/m": 1e-2}
_PAIR_UNITS = {"cm-1": 1, "cm-1amagat-2": 1, "cm-1/amagat2": 1, "m-1": 1e-2}  # All are per amagat^2.

_AMAGAT = 2.686780111e19  # molecules per cm^3
_IMPOSSIBLE_PAIR_ABSORPTION = 1e3  # cm^-1 amagat^-2


def _unit_factor(path: Path, dataset: h5py.Dataset, units: dict[str, float]) -> float:
    """What converts a dataset to the first of these units. A dataset that states no unit is taken to be in that."""
    unit = normalised_unit(text_of(dataset.attrs.get("units", "")))
    if not unit:
        return 1.0
    if unit not in units:
        raise ModelError(f"{path}: '{dataset.name[1:]}' is in '{unit}'; convert it to {next(iter(units))}")
    return units[unit]


def _converted(path: Path, dataset: h5py.Dataset, units: dict[str, float]) -> np.ndarray:
    """A whole dataset as float64, in the first of these units."""
    return dataset[()].astype(float) * _unit_factor(path, dataset, units)


def holds(path: Path) -> Contents | None:
    """What the file holds, or None if it is no opacity table."""
    with open_hdf5(path) as file:
        if "kcoeff" in file or "xsecarr" in file:
            return "gas"
        return "pair" if "alpha" in file else None


def identify(path: Path) -> str | None:
    """The gas that the file's `mol_name` names, if any."""
    with open_hdf5(path) as file:
        label = file["mol_name"][()] if "mol_name" in file else file.attrs.get("mol_name")
    return None if label is None else gas_in_label(text_of(label))


def identify_pair(path: Path) -> tuple[str, str]:
    """The two gases of a collision table, from its `mol_name` or else from the file's name."""
    with open_hdf5(path) as file:
        require_arrays(file, path, ["alpha", "t", "wavenumbers"], "a collision table")
        stated = [text_of(name) for name in np.ravel(file["mol_name"][()])] if "mol_name" in file else []
    for labels in (stated, path.name.split("--")):
        gases = [gas for gas in map(gas_in_label, labels) if gas]
        if len(gases) == 2:
            return gases[0], gases[1]
    raise ModelError(f"{path}: neither its contents nor its name tell the pair; start its name as in H2--He__")


def read_pair(path: Path) -> PairTable:
    """Collision-induced absorption in petitRADTRANS's layout."""
    with open_hdf5(path) as file:
        wavenumber = file["wavenumbers"][()] * _unit_factor(path, file["wavenumbers"], _WAVENUMBER_UNITS)
        temperatures = file["t"][()]
        alpha = _converted(path, file["alpha"], _PAIR_UNITS)
    if alpha.shape != (len(temperatures), len(wavenumber)):
        raise ValueError(f"'alpha' has the shape {alpha.shape}, which is not (t, wavenumbers)")
    bad = np.argwhere(~(np.abs(alpha) < _IMPOSSIBLE_PAIR_ABSORPTION))
    if len(bad):
        row, column = bad[0]
        raise ValueError(
            f"'alpha' is {alpha[row, column]:g} at {temperatures[row]:g} K and {wavenumber[column]:g} cm^-1"
        )
    order = np.argsort(wavenumber)
    blocks = [
        PairBlock(temperature, wavenumber[order], absorption[order] / _AMAGAT**2)
        for temperature, absorption in zip(temperatures.tolist(), alpha)
    ]
    return PairTable(identify_pair(path), path, blocks)


def _read_pressure(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """A gas's pressures in bar, in the file's order."""
    pressure = _converted(path, dataset, BARS)
    if "units" not in dataset.attrs:
        if pressure.max() > 1e5:
            raise ModelError(f"{path}: 'p' has no unit and looks like Pa; give it the attribute units = \"Pa\"")
        warn(f"{path.name}: 'p' has no unit, and is taken to be in bar")
    return pressure


class _Wavenumbers(NamedTuple):
    """The spectral axis of a gas's table, in cm^-1 and in the file's order."""

    centres: np.ndarray  # (cell)
    edges: np.ndarray | None  # (cell + 1), if the file gives them

    @classmethod
    def read(cls, path: Path, file: h5py.File, cells: int) -> "_Wavenumbers":
        listed = _converted(path, file["bin_edges"], _WAVENUMBER_UNITS)
        if len(listed) != cells + 1:
            return cls(centres=listed, edges=None)
        if "bin_centers" in file:
            return cls(centres=_converted(path, file["bin_centers"], _WAVENUMBER_UNITS), edges=listed)
        return cls(centres=(listed[1:] + listed[:-1]) / 2, edges=listed)

    @property
    def direction(self) -> int:
        """The step through the file's cells, 1 or -1, that makes the wavelength increase."""
        return -1 if self.centres[0] < self.centres[-1] else 1

    def wavelength_grid(self, is_k_table: bool) -> WavelengthGrid:
        """The same cells, by increasing wavelength."""
        count = len(self.centres)
        lowest = self.centres.min() if self.edges is None else self.edges.min()
        if lowest == 0:  # A wavenumber of zero has no wavelength, so its cell is left out.
            count -= 1
        wavelength = 1e4 / self.centres[:: self.direction][:count]
        if self.edges is None:
            return WavelengthGrid(wavelength, *edges_between(wavelength), channels=is_k_table)
        edges = 1e4 / self.edges[:: self.direction][: count + 1]
        return WavelengthGrid(wavelength, edges[:-1], edges[1:], channels=is_k_table)


def read(path: Path, gas: str) -> GasTable:
    """A gas's cross-sections or k-table. Only its axes are read now."""
    with open_hdf5(path) as file:
        is_k_table = "kcoeff" in file
        key = "kcoeff" if is_k_table else "xsecarr"
        required = [key, "p", "t", "bin_edges"]
        if is_k_table:
            required.append("weights")
        require_arrays(file, path, required, "a table of a gas")
        pressure = _read_pressure(path, file["p"])
        temperature = file["t"][()].astype(float)
        shape = file[key].shape
        to_cm2 = _unit_factor(path, file[key], _CROSS_SECTION_UNITS)
        g_weights = file["weights"][()].astype(float) if is_k_table else None
        wavenumbers = _Wavenumbers.read(path, file, cells=shape[2])

    stored_cells = len(wavenumbers.centres)
    expected_shape = [len(pressure), len(temperature), stored_cells]
    if g_weights is not None:
        expected_shape.append(len(g_weights))
    if shape != tuple(expected_shape):
        raise ValueError(f"'{key}' has the shape {shape}, but its axes make {tuple(expected_shape)}")

    direction = wavenumbers.direction
    pressure_order = np.argsort(pressure)
    temperature_order = np.argsort(temperature)

    def reader(pressure_index: int, cells: slice) -> np.ndarray:
        if direction < 0:  # HDF5 cannot read backwards, so the cells are read in the file's order and then reversed.
            cells = slice(stored_cells - cells.stop, stored_cells - cells.start)
        with open_hdf5(path) as file:
            stored = file[key][pressure_order[pressure_index], :, cells]
        return stored[temperature_order, ::direction] * to_cm2

    return GasTable(
        gas=gas,
        path=path,
        grid=wavenumbers.wavelength_grid(is_k_table),
        pressure=pressure[pressure_order],
        temperature=temperature[temperature_order],
        g_weights=g_weights,
        reader=reader,
        guessed_edges=is_k_table and wavenumbers.edges is None,
    )

"""HDF5 cross-sections (TauREx, ExoMolOP), k-tables (petitRADTRANS, ExoMolOP, exo_k) and collision pairs."""

from pathlib import Path

import h5py
import numpy as np

from ..basics.errors import ModelError, warn
from ..files.arrays import open_hdf5, require_arrays, text_of
from ..files.units import BARS, spelled
from ..wavelengths import WavelengthGrid, edges_between
from .labels import gas_in_label
from .tables import GasTable, PairBlock, PairTable

_CM2 = {"cm2/molecule": 1, "cm2/molec": 1, "cm2": 1, "m2/molecule": 1e4, "m2/molec": 1e4, "m2": 1e4}
_WAVENUMBER = {"cm-1": 1, "wavenumbers": 1, "wavenumber": 1, "1/cm": 1, "m-1": 1e-2, "1/m": 1e-2}
_PER_AMAGAT = dict.fromkeys(["cm-1", "cm-1amagat-2", "cm-1/amagat2"], 1) | {"m-1": 1e-2}
_AMAGAT = 2.686780111e19  # cm^-3


def _factor(path: Path, dataset: h5py.Dataset, units: dict[str, float]) -> float:
    unit = spelled(text_of(dataset.attrs.get("units", "")))
    if unit and unit not in units:
        raise ModelError(f"{path}: '{dataset.name[1:]}' is in '{unit}'; convert it to {next(iter(units))}")
    return units.get(unit, 1.0)


def holds(path: Path) -> str:
    """ "gas", "pair", or "" for anything else."""
    with open_hdf5(path) as file:
        return "gas" if "kcoeff" in file or "xsecarr" in file else "pair" if "alpha" in file else ""


def identify(path: Path) -> str | None:
    with open_hdf5(path) as file:
        label = file["mol_name"][()] if "mol_name" in file else file.attrs.get("mol_name")
    return None if label is None else gas_in_label(text_of(label))


def identify_pair(path: Path) -> tuple[str, str]:
    with open_hdf5(path) as file:
        require_arrays(file, path, ["alpha", "t", "wavenumbers"], "a collision table")
        stated = [text_of(name) for name in np.ravel(file["mol_name"][()])] if "mol_name" in file else []
    for labels in (stated, path.name.split("--")):
        if len(pair := [gas for gas in map(gas_in_label, labels) if gas]) == 2:
            return pair[0], pair[1]
    raise ModelError(f"{path}: neither its contents nor its name tell the pair; start its name as in H2--He__")


def read_pair(path: Path) -> PairTable:
    """petitRADTRANS's layout."""
    with open_hdf5(path) as file:
        wavenumber = file["wavenumbers"][()] * _factor(path, file["wavenumbers"], _WAVENUMBER)
        temperature, values = file["t"][()], file["alpha"][()].astype(float) * _factor(path, file["alpha"], _PER_AMAGAT)
    if values.shape != (len(temperature), len(wavenumber)):
        raise ValueError(f"'alpha' has the shape {values.shape}, which is not (t, wavenumbers)")
    if len(bad := np.argwhere(~(np.abs(values) < 1e3))):
        raise ValueError(
            f"'alpha' is {values[*bad[0]]:g} at {temperature[bad[0, 0]]:g} K and {wavenumber[bad[0, 1]]:g} cm^-1"
        )
    order = np.argsort(wavenumber)
    blocks = [PairBlock(t, wavenumber[order], row[order] / _AMAGAT**2) for t, row in zip(temperature.tolist(), values)]
    return PairTable(identify_pair(path), path, blocks)


def read(path: Path, gas: str) -> GasTable:
    with open_hdf5(path) as file:
        key = "kcoeff" if "kcoeff" in file else "xsecarr"
        require_arrays(file, path, [key, "p", "t", "bin_edges", *["weights"] * (key == "kcoeff")], "a table of a gas")
        pressure = file["p"][()].astype(float) * _factor(path, file["p"], BARS)
        temperature = file["t"][()].astype(float)
        if "units" not in file["p"].attrs:
            if pressure.max() > 1e5:
                raise ModelError(f"{path}: 'p' has no unit and looks like Pa; give it the attribute units = \"Pa\"")
            warn(f"{path.name}: 'p' has no unit, and is taken to be in bar")
        shape, to_cm2 = file[key].shape, _factor(path, file[key], _CM2)
        weights = file["weights"][()].astype(float) if key == "kcoeff" else None
        edges = file["bin_edges"][()].astype(float) * _factor(path, file["bin_edges"], _WAVENUMBER)
        has_edges = len(edges) == shape[2] + 1
        centres = (edges[1:] + edges[:-1]) / 2 if has_edges else edges
        if has_edges and "bin_centers" in file:
            centres = file["bin_centers"][()].astype(float) * _factor(path, file["bin_centers"], _WAVENUMBER)
    expected = (len(pressure), len(temperature), len(centres), *(() if weights is None else (len(weights),)))
    if shape != expected:
        raise ValueError(f"'{key}' has the shape {shape}, but its axes make {expected}")

    # A wavenumber of zero has no wavelength, so a table that starts there starts one point later.
    flipped = centres[0] < centres[-1]
    count = len(centres) - int(edges.min() == 0)
    direction = -1 if flipped else 1
    wavelength = 1e4 / centres[::direction][:count]
    bounds = 1e4 / edges[::direction][: count + has_edges]
    lower, upper = (bounds[:-1], bounds[1:]) if has_edges else edges_between(wavelength)
    pressures, temperatures = np.argsort(pressure), np.argsort(temperature)

    def reader(index: int, cells: slice) -> np.ndarray:
        stored = slice(len(centres) - cells.stop, len(centres) - cells.start) if flipped else cells
        with open_hdf5(path) as file:
            return file[key][pressures[index], :, stored][temperatures, ::direction] * to_cm2

    grid = WavelengthGrid(wavelength, lower, upper, channels=weights is not None)
    guessed = weights is not None and not has_edges
    return GasTable(gas, path, grid, pressure[pressures], temperature[temperatures], weights, reader, guessed)

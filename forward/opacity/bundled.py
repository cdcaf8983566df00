"""The built-in sets of tables, as scripts/build_builtin.py writes them."""

from pathlib import Path

import numpy as np

from ..files.arrays import open_hdf5
from ..wavelengths import Band, WavelengthGrid
from .tables import GasTable, PairBlock, PairTable


def contents(path: Path, group: str) -> list[str]:
    with open_hdf5(path) as file:
        return list(file[group])


def read_gas(path: Path, gas: str) -> GasTable:
    with open_hdf5(path) as file:
        k = file["gases"][gas][()].astype(float) * 1e-20
        wavelength, lower, upper = file["channels"][()]
        filters = {index: Band.builtin(name) for index, name in enumerate(file.attrs["filters"]) if name}
        pressure, temperature, weights = (file[name][()] for name in ("pressure", "temperature", "g_weights"))
    grid = WavelengthGrid(wavelength, lower, upper, True, filters)
    return GasTable(gas, path, grid, pressure, temperature, weights, lambda index, cells: k[index, :, cells])


def read_pair(path: Path, name: str) -> PairTable:
    with open_hdf5(path) as file:
        table = file["cia"][name]
        absorption, temperature = table[()].astype(float) * table.attrs["unit"], table.attrs["temperature"]
        wavenumber = table.attrs["start"] + np.arange(absorption.shape[1]) * table.attrs["step"]
    first, second = name.split("-")
    return PairTable((first, second), path, [PairBlock(t, wavenumber, row) for t, row in zip(temperature, absorption)])

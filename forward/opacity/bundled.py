"""Reads the built-in sets of k-tables and collision pairs, as scripts/build_builtin.py writes them."""

from pathlib import Path

import numpy as np

from ..files.arrays import open_hdf5
from ..wavelengths import Band, WavelengthGrid
from .tables import GasTable, PairBlock, PairTable

_K_UNIT = 1e-20  # cm^2 per molecule


def contents(path: Path, group: str) -> list[str]:
    """The names of the tables in a set's group, which is "gases" or "cia"."""
    with open_hdf5(path) as file:
        return list(file[group])


def read_gas(path: Path, gas: str) -> GasTable:
    """One gas's k-table. It is small, so it is read whole."""
    with open_hdf5(path) as file:
        k = file["gases"][gas][()].astype(float) * _K_UNIT  # (pressure, temperature, channel, g)
        wavelength, lower, upper = file["channels"][()]
        filters = {cell: Band.builtin(name) for cell, name in enumerate(file.attrs["filters"]) if name}
        pressure = file["pressure"][()]
        temperature = file["temperature"][()]
        g_weights = file["g_weights"][()]

    def reader(pressure_index: int, cells: slice) -> np.ndarray:
        return k[pressure_index, :, cells]

    grid = WavelengthGrid(wavelength, lower, upper, channels=True, filters=filters)
    return GasTable(gas, path, grid, pressure, temperature, g_weights, reader)


def read_pair(path: Path, name: str) -> PairTable:
    """The collision-induced absorption of a pair with a name such as "H2-He"."""
    with open_hdf5(path) as file:
        table = file["cia"][name]
        absorption = table[()].astype(float) * table.attrs["unit"]  # (temperature, wavenumber)
        temperatures = table.attrs["temperature"]
        wavenumber = table.attrs["start"] + np.arange(absorption.shape[1]) * table.attrs["step"]
    first, second = name.split("-")
    blocks = [PairBlock(temperature, wavenumber, row) for temperature, row in zip(temperatures, absorption)]
    return PairTable((first, second), path, blocks)

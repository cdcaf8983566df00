"""Exo-Transmit cross-sections (.dat): T; P in Pa; then for each wavelength in m, one row per P of m^2."""

from pathlib import Path

import numpy as np

from ..files.arrays import Damaged
from ..wavelengths import WavelengthGrid, edges_between
from .tables import GasTable


def holds(path: Path) -> str:
    """Many a .dat is something else."""
    with path.open("rb") as file:
        return "gas" if [len(file.readline(1 << 16).split()) > 1 for _ in range(3)] == [True, True, False] else ""


def identify(path: Path) -> str | None:
    return None  # the file does not say


def read(path: Path, gas: str) -> GasTable:
    with path.open("rb") as file:
        temperature, pressure = (np.array(file.readline().split(), float) for _ in range(2))
        numbers = np.concatenate(
            [np.array(b"".join(lines).split(), float) for lines in iter(lambda: file.readlines(1 << 22), [])]
        )
    record = 1 + len(pressure) * (1 + len(temperature))  # each row starts with a label for its pressure
    if len(numbers) % record:
        raise Damaged(path, "it ends in the middle of a wavelength")
    records = numbers.reshape(-1, record)
    records = records[np.argsort(records[:, 0])]
    wavelength = records[:, 0] * 1e6
    values = records[:, 1:].reshape(len(records), len(pressure), -1)[:, :, 1:]

    def reader(index: int, cells: slice) -> np.ndarray:
        return values[cells, index].T * 1e4

    grid = WavelengthGrid(wavelength, *edges_between(wavelength), channels=False)
    return GasTable(gas, path, grid, pressure * 1e-5, temperature, None, reader)

"""Reads Exo-Transmit cross-sections (.dat).

The first line of such a text file lists the temperatures in K, and the second the pressures in Pa. Then each wavelength
has a line with its value in m, and a line for each pressure: a label, and the cross-section in m^2 at each temperature.
"""

from pathlib import Path

import numpy as np

from ..files.arrays import Damaged
from ..wavelengths import WavelengthGrid, edges_between
from .tables import Contents, GasTable

_LONGEST_LINE = 1 << 16  # bytes
_CHUNK = 1 << 22  # bytes that are parsed at once, as the words of a whole file would fill the memory


def holds(path: Path) -> Contents | None:
    """What the file holds. Many a .dat is something else, so this looks for two lists and then a lone wavelength."""
    with path.open("rb") as file:
        first, second, third = (file.readline(_LONGEST_LINE).split() for _ in range(3))
    return "gas" if len(first) > 1 and len(second) > 1 and len(third) <= 1 else None


def identify(path: Path) -> str | None:
    """The gas that the file names, which in this format is none."""
    return None


def read(path: Path, gas: str) -> GasTable:
    """The file's cross-sections, which are read whole."""
    with path.open("rb") as file:
        temperature = np.array(file.readline().split(), float)
        pascals = np.array(file.readline().split(), float)
        chunks = []
        while lines := file.readlines(_CHUNK):
            chunks.append(np.array(b"".join(lines).split(), float))
    numbers = np.concatenate(chunks)

    numbers_per_wavelength = 1 + len(pascals) * (1 + len(temperature))
    if len(numbers) % numbers_per_wavelength:
        raise Damaged(path, "it ends in the middle of a wavelength")
    records = numbers.reshape(-1, numbers_per_wavelength)
    records = records[np.argsort(records[:, 0])]
    wavelength = records[:, 0] * 1e6
    labelled_rows = records[:, 1:].reshape(len(records), len(pascals), -1)
    square_metres = labelled_rows[:, :, 1:]  # (wavelength, pressure, temperature)

    def reader(pressure_index: int, cells: slice) -> np.ndarray:
        return square_metres[cells, pressure_index].T * 1e4

    grid = WavelengthGrid(wavelength, *edges_between(wavelength), channels=False)
    return GasTable(gas, path, grid, pascals * 1e-5, temperature, g_weights=None, reader=reader)

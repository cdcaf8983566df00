"""Every cloud's optical properties as one table: for spheres, from Mie theory over a log-normal spread of radii."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..atmosphere.clouds import LARGEST, SIZES, SMALLEST
from ..basics.errors import ModelError
from ..files.text import read_numbers

CITATION = "Prahl, miepython, doi:10.5281/zenodo.7949263"
EXTINCTION, ALBEDO, ASYMMETRY = range(3)
_RESOLUTION = 80  # of the wavelengths that are computed
_RADII_PER_DECADE, _SIGMAS = 40, 3.5
_LARGEST_SIZE_PARAMETER = 600  # beyond it, the efficiencies are held


def read_indices(path: Path, wavelength: np.ndarray) -> np.ndarray:
    """n - ik at these wavelengths (µm), from three columns: µm, n and k."""
    rows = read_numbers(path)
    if rows.shape[1] != 3:
        raise ModelError(f"{path}: expected three columns, the wavelength in µm, n and k, but found {rows.shape[1]}")
    if (bad := (rows[:, 0] <= 0) | (rows[:, 1] <= 0) | (rows[:, 2] < 0) | (rows[:, 1:].max(axis=1) > 2000)).any():
        raise ModelError(
            f"{path}: row {bad.argmax() + 1}, {rows[bad][0].tolist()}, is no refractive index; the wavelength and n "
            "must be positive, and k not negative"
        )
    known, real, imaginary = rows[np.argsort(rows[:, 0], kind="stable")].T
    if wavelength.min() < known[0] or wavelength.max() > known[-1]:
        raise ModelError(
            f"{path} covers {known[0]:.4g}-{known[-1]:.4g} µm, but the model needs {wavelength.min():.4g}-"
            f"{wavelength.max():.4g} µm; its first column must be in µm"
        )
    return np.interp(wavelength, known, real) - 1j * np.interp(wavelength, known, imaginary)


def _of_spheres(path: Path, spread: float, wavelength: np.ndarray) -> np.ndarray:
    os.environ.setdefault("MIEPYTHON_USE_JIT", "1")  # the same numbers, a hundred times sooner
    import miepython

    low, high = wavelength.min(), wavelength.max()
    nodes = np.geomspace(low, high, math.ceil(_RESOLUTION * math.log(high / low)) + 1)
    nodes = np.unique(wavelength) if len(wavelength) <= len(nodes) else nodes
    width, middles = math.log(spread), np.log(np.geomspace(SMALLEST, LARGEST, SIZES))
    reach = _SIGMAS * width + 3 * width**2  # small spheres scatter in proportion to their volume squared
    logs = np.arange(middles[0] - reach, middles[-1] + reach, math.log(10) / _RADII_PER_DECADE)
    # The effective radius is the mean over the particles' area, whose spread is log-normal too.
    areas = np.exp(-0.5 * ((logs - middles[:, None] + width**2 / 2) / width) ** 2)
    per_volume = 0.75e4 * areas / (areas @ np.exp(logs))[:, None]
    table = np.empty((len(nodes), 3, SIZES))
    for row, node, index in zip(table, nodes, read_indices(path, nodes)):
        sizes, of = np.unique(np.minimum(2 * np.pi * np.exp(logs) / node, _LARGEST_SIZE_PARAMETER), return_inverse=True)
        extinction, scattering, _, asymmetry = (each[of] for each in miepython.efficiencies_mx(index, sizes))
        total, scattered, forward = (np.array([extinction, scattering, scattering * asymmetry]) @ per_volume.T) + 1e-20
        row[:] = np.log2(total), np.log2(np.minimum(scattered / total, 1)), (forward / scattered).clip(-0.5, 0.99)
    return np.array([[np.interp(wavelength, nodes, values) for values in size] for size in table.T])


def cloud_table(kinds: Sequence[tuple[Path, float]], wavelength: np.ndarray) -> np.ndarray:
    """(row, 3, wavelength): log2 of the extinction (cm^2 per cm^3 of particles) and of the albedo; the asymmetry.

    A cloud's own numbers multiply the first two and add to the third, so the grey cloud's row is zero.
    """
    return np.vstack([np.zeros((1, 3, len(wavelength))), *(_of_spheres(*kind, wavelength) for kind in kinds)])

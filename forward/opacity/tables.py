"""Opacity tables in one form and one set of units, whatever the format of their files."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ..basics.errors import ModelError, warn
from ..basics.interpolation import interpolation_matrix
from ..wavelengths import WavelengthGrid

Contents = Literal["gas", "pair"]  # what a file holds: the opacity of a gas, or that of a collision pair

_IMPOSSIBLE_CROSS_SECTION = 1e-8  # cm^2 per molecule


@dataclass(frozen=True, eq=False)
class GasTable:
    """One gas's cross-sections, or its correlated-k table. The values stay on disk until they are read."""

    gas: str
    path: Path
    grid: WavelengthGrid
    pressure: np.ndarray  # bar, increasing
    temperature: np.ndarray  # K, increasing
    g_weights: np.ndarray | None  # the weights of a k-table's g-points; None for cross-sections
    reader: Callable[[int, slice], np.ndarray]  # the format's part of `read`, which does not check the values
    guessed_edges: bool = False  # whether the file gives only the centres of its channels

    def __post_init__(self) -> None:
        """Check the axes. The catalog adds the file's name to a `ValueError`, so "its" means the file's."""
        axes = {"wavelengths": self.grid.wavelength, "pressures": self.pressure, "temperatures": self.temperature}
        for name, axis in axes.items():
            if not (len(axis) and np.isfinite(axis).all() and axis[0] > 0 and (np.diff(axis) > 0).all()):
                raise ValueError(f"its {name} are not positive and distinct")
        if self.g_weights is not None and not (abs(self.g_weights.sum() - 1) < 1e-3 and self.g_weights.min() >= 0):
            raise ValueError("its g-weights do not add up to 1")

    def read(self, pressure: int, wavelengths: slice) -> np.ndarray:
        """The opacity in cm^2 per molecule, at the pressure with this index and in this slice of the grid.

        It is (temperature, wavelength) for cross-sections, and (temperature, wavelength, g) for a k-table.
        """
        try:
            values = self.reader(pressure, wavelengths)
        except OSError as error:
            raise ModelError(f"{self.path}: cannot be read: {error}") from None
        if not values.max() < _IMPOSSIBLE_CROSS_SECTION or values.min() == -np.inf:  # NaN fails the first test too.
            raise self._impossible_values(values, self.pressure[pressure], self.grid.wavelength[wavelengths])
        if values.min() < 0:
            warn(f"{self.path.name} has negative opacities, which are taken as zero")
            values = np.maximum(values, 0)
        return values

    def _impossible_values(self, values: np.ndarray, pressure: float, wavelength: np.ndarray) -> ModelError:
        """The error that says where the values at one pressure are NaN or too large."""
        bad = np.argwhere(~(np.abs(values) < _IMPOSSIBLE_CROSS_SECTION))
        bad_temperatures = self.temperature[bad[:, 0]]
        bad_wavelengths = wavelength[bad[:, 1]]
        return ModelError(
            f"{self.path}: holds {values[*bad[0]]:g} cm^2 at {pressure:.3g} bar, {bad_temperatures[0]:g} K and "
            f"{bad_wavelengths[0]:.6g} µm, and {len(bad) - 1:,} more NaN or impossible values at that pressure, up to "
            f"{bad_wavelengths.max():.6g} µm; mend them, mask the data there, or narrow atmosphere.pressure_range"
        )


@dataclass(frozen=True, eq=False)
class PairBlock:
    """A collision pair's absorption at one temperature, over one range of wavenumbers."""

    temperature: float  # K
    wavenumber: np.ndarray  # cm^-1, increasing
    absorption: np.ndarray  # cm^5 per molecule^2


@dataclass(frozen=True, eq=False)
class PairTable:
    """Collision-induced absorption (CIA). Each of its spectral bands may be tabulated at other temperatures."""

    pair: tuple[str, str]
    path: Path
    blocks: list[PairBlock]

    @property
    def name(self) -> str:
        return "-".join(self.pair)

    def on_grid(self, wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """The absorption at these wavelengths (µm), at all the temperatures that any block has.

        Each wavelength is interpolated between the temperatures of the blocks that reach it, and is zero if none does.
        Returns the temperatures, the absorption (temperature, wavelength) in cm^5, and the range of temperatures that
        is tabulated at every wavelength that is reached.
        """
        wavenumber = 1e4 / wavelength
        blocks = sorted(self.blocks, key=lambda block: block.temperature)
        temperature = np.unique([block.temperature for block in blocks])
        starts = np.array([block.wavenumber[0] for block in blocks]) * (1 - 1e-9)
        ends = np.array([block.wavenumber[-1] for block in blocks]) * (1 + 1e-9)
        # The blocks' starts and ends cut the spectrum into intervals, within each of which the same blocks hold.
        interval_of = np.searchsorted(np.union1d(starts, ends), wavenumber)

        absorption = np.zeros((len(temperature), len(wavelength)))
        is_missing = np.zeros(len(wavelength), bool)
        coldest = 0.0
        hottest = np.inf
        for interval in np.unique(interval_of):
            in_interval = interval_of == interval
            wanted = wavenumber[in_interval]
            reaches = (starts <= wanted[0]) & (wanted[0] <= ends)
            # Of two blocks at one temperature, the later in the file holds.
            by_temperature = {blocks[index].temperature: blocks[index] for index in np.flatnonzero(reaches)}
            if not by_temperature:
                is_missing |= in_interval
                continue
            values = np.array([np.interp(wanted, each.wavenumber, each.absorption) for each in by_temperature.values()])
            if values.min() < 0:
                warn(f"{self.path.name} has negative values of {self.name} absorption, which are taken as zero")
            weights = interpolation_matrix(np.array(list(by_temperature)), temperature)
            absorption[:, in_interval] = weights @ np.maximum(values, 0)
            coldest = max(coldest, min(by_temperature))
            hottest = min(hottest, max(by_temperature))

        if is_missing.any():
            missing = wavelength[is_missing]
            span = f"{missing.min():.3g}-{missing.max():.3g} µm"
            warn(f"{self.name} absorption is not tabulated at {len(missing)} wavelengths in {span}, and is zero there")
        return temperature, absorption, (coldest, hottest)

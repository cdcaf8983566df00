"""What a reader makes of a file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..basics.errors import ModelError, warn
from ..basics.interpolation import interpolation_matrix
from ..wavelengths import WavelengthGrid


@dataclass(frozen=True, eq=False)
class GasTable:
    """One gas's cross-sections or k-table. Every axis increases, and the values stay on disk until they are read."""

    gas: str
    path: Path
    grid: WavelengthGrid
    pressure: np.ndarray  # bar
    temperature: np.ndarray  # K
    g_weights: np.ndarray | None  # None for cross-sections
    # (pressure index, wavelength slice) -> cm^2 per molecule, (temperature, wavelength) or (temperature, wavelength, g)
    reader: Callable[[int, slice], np.ndarray]
    guessed_edges: bool = False

    def __post_init__(self) -> None:
        axes = {"wavelengths": self.grid.wavelength, "pressures": self.pressure, "temperatures": self.temperature}
        for name, axis in axes.items():
            if not (len(axis) and np.isfinite(axis).all() and axis[0] > 0 and (np.diff(axis) > 0).all()):
                raise ValueError(f"its {name} are not positive and distinct")
        if self.g_weights is not None and not (abs(self.g_weights.sum() - 1) < 1e-3 and self.g_weights.min() >= 0):
            raise ValueError("its g-weights do not add up to 1")

    def read(self, pressure: int, wavelengths: slice) -> np.ndarray:
        try:
            values = self.reader(pressure, wavelengths)
        except OSError as error:
            raise ModelError(f"{self.path}: cannot be read: {error}") from None
        if not values.max() < 1e-8 or values.min() == -np.inf:
            bad = np.argwhere(~(np.abs(values) < 1e-8))
            raise ModelError(
                f"{self.path}: holds {values[*bad[0]]:g} cm^2 at {self.pressure[pressure]:.3g} bar, "
                f"{self.temperature[bad[0, 0]]:g} K and {self.grid.wavelength[wavelengths][bad[0, 1]]:.6g} µm, and "
                f"{len(bad) - 1:,} more NaN or impossible values at that pressure, up to "
                f"{self.grid.wavelength[wavelengths][bad[:, 1].max()]:.6g} µm; mend them, mask the data there, or "
                "narrow atmosphere.pressure_range"
            )
        if values.min() < 0:
            warn(f"{self.path.name} has negative opacities, which are taken as zero")
            values = np.maximum(values, 0)
        return values


@dataclass(frozen=True, eq=False)
class PairBlock:
    temperature: float  # K
    wavenumber: np.ndarray  # cm^-1, increasing
    absorption: np.ndarray  # cm^5 per molecule^2


@dataclass(frozen=True, eq=False)
class PairTable:
    """Collision-induced absorption, as blocks that may each have their own range and temperature."""

    pair: tuple[str, str]
    path: Path
    blocks: list[PairBlock]

    @property
    def name(self) -> str:
        return "-".join(self.pair)

    def on_grid(self, wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """Temperatures, the absorption (temperature, wavelength), and the temperatures that every band covers.

        Each wavelength is interpolated between the temperatures of the blocks that reach it.
        """
        wavenumber = 1e4 / wavelength
        blocks = sorted(self.blocks, key=lambda block: block.temperature)
        ends = np.array([block.wavenumber[[0, -1]] for block in blocks])
        temperature = np.unique([block.temperature for block in blocks])
        absorption = np.zeros((len(temperature), len(wavelength)), np.float64)
        cuts = np.unique(np.append(ends[:, 0] * (1 - 1e-9), ends[:, 1] * (1 + 1e-9)))
        stretch = np.searchsorted(cuts, wavenumber)
        coldest, hottest, missed = 0.0, np.inf, np.zeros(len(wavelength), bool)
        for index in np.unique(stretch):
            here = stretch == index
            inside = (ends[:, 0] * (1 - 1e-9) <= wavenumber[here][0]) & (wavenumber[here][0] <= ends[:, 1] * (1 + 1e-9))
            # Of two blocks at one temperature, the later in the file holds.
            reaching = {block.temperature: block for block, reaches in zip(blocks, inside) if reaches}
            if not reaching:
                missed |= here
                continue
            values = np.array([np.interp(wavenumber[here], b.wavenumber, b.absorption) for b in reaching.values()])
            if values.min() < 0:
                warn(f"{self.path.name} has negative values of {self.name} absorption, which are taken as zero")
            absorption[:, here] = interpolation_matrix(np.array(list(reaching)), temperature) @ np.maximum(values, 0)
            coldest, hottest = max(coldest, min(reaching)), min(hottest, max(reaching))
        if missed.any():
            span = f"{wavelength[missed].min():.3g}-{wavelength[missed].max():.3g} µm"
            warn(f"{self.name} absorption is not tabulated at {missed.sum()} wavelengths in {span}, and is zero there")
        return temperature, absorption, (coldest, hottest)

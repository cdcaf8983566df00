"""Runs the fast kernels on a model's packed tables."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .bands import Grid
from .kernels.rays import RAYS
from .kernels.tables import TILE
from .kernels.trace import trace
from .opacity.absorbers import Absorber
from .opacity.packing import Allocator, in_tiles, pack_ktables, pack_linear, pack_planck
from .regions import HAZE_WAVELENGTH, State


class FastTransfer:
    def __init__(
        self, absorbers: Sequence[Absorber], species: list[str], grid: Grid, pressure: np.ndarray, allocate: Allocator,
        threads: int,
    ) -> None:  # fmt: skip
        linear = pack_linear([a for a in absorbers if a.g_weights is None], species, len(grid), pressure, allocate)
        ktables = pack_ktables(
            [a for a in absorbers if a.g_weights is not None], species, len(grid), pressure, allocate
        )
        log_wavelength = in_tiles(np.log2(grid.wavelength / HAZE_WAVELENGTH)).astype(np.float32)
        self._tables = (linear, ktables, pack_planck(grid), log_wavelength)
        self.table_bytes = linear.rows.nbytes + ktables.log_k.nbytes
        # A band's last vector may reach a little past the last tile.
        self._width = (len(log_wavelength) + 1) * TILE
        starts = [int(tiles[0]) * TILE for tiles in np.array_split(range(len(log_wavelength)), threads) if len(tiles)]
        self._blocks = list(zip(starts, [*starts[1:], len(grid)]))
        self._pool = ThreadPoolExecutor(len(starts) - 1) if len(starts) > 1 else None
        self._unwanted = np.empty((0, 0), np.float32)

    def __call__(self, state: State, emission: bool, transit: bool) -> tuple[np.ndarray, np.ndarray]:
        """Intensities (ray, wavelength) and blocked areas (1, wavelength), padded with zeros, or empty if unwanted."""
        intensities = np.empty((RAYS, self._width), np.float32) if emission else self._unwanted
        areas = np.empty((1, self._width), np.float32) if transit else self._unwanted
        inputs = (*self._tables, state.column, state.ratios, state.haze_cross_section, state.haze_slope)
        if self._pool:
            others = [self._pool.submit(trace, *inputs, *block, intensities, areas) for block in self._blocks[:-1]]
        trace(*inputs, *self._blocks[-1], intensities, areas)
        if self._pool:
            for other in others:
                other.result()
        return intensities, areas

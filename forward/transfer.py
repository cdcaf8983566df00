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
from .system import REGIONS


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
        self.linear = linear
        # Plain tuples pass into compiled code faster than named ones.
        self._tables = (tuple(linear), tuple(ktables), pack_planck(grid), log_wavelength)
        self.table_bytes = linear.rows.nbytes + ktables.log_k.nbytes
        # A band's last vector may reach a little past the last tile.
        self._width = (len(log_wavelength) + 1) * TILE
        starts = [int(tiles[0]) * TILE for tiles in np.array_split(range(len(log_wavelength)), threads) if len(tiles)]
        self._blocks = list(zip(starts, [*starts[1:], len(grid)]))
        self._pool = ThreadPoolExecutor(len(starts) - 1) if len(starts) > 1 else None

    def __call__(self, states: list[State], emission: bool, transit_column: int = -1) -> tuple[np.ndarray, np.ndarray]:
        """Intensities (column, ray, wavelength) if wanted, and one column's blocked areas (1, 1, wavelength).

        Both are padded with zeros.
        """
        intensities = np.empty((len(states), RAYS if emission else 0, self._width), np.float32)
        areas = np.empty((1, 1, self._width), np.float32)
        # Always as many as there can be regions, so that one compiled version serves all models.
        _, ratios, columns, hazes = zip(*(states * len(REGIONS))[: len(REGIONS)])
        inputs = (self._tables, columns, ratios, hazes, transit_column)
        others = self._pool and [self._pool.submit(trace, *inputs, *b, intensities, areas[0]) for b in self._blocks[1:]]
        trace(*inputs, *self._blocks[0], intensities, areas[0])
        for other in others or ():
            other.result()
        return intensities, areas

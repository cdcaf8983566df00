"""A planet from a 3D model: one column for each cell of a grid in longitude and latitude."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..atmosphere.chemistry import FILLERS
from ..atmosphere.column import ColumnProfiles
from ..atmosphere.regions import Region, RegionProfiles, SharedByRegions
from ..basics.errors import ModelError, warn
from ..basics.jit import compiled
from ..system import BAND_KEYS, GEOMETRY, ORBIT, Atmosphere, Geometry
from ..transfer.rays import row_coefficients
from ..transfer.simd import LANES, load, store
from .base import ColumnBatch, Sightlines, Surface
from .grid_file import GridFields, read_grid

ALL = "all"
_PATCH = math.radians(1.5)  # cells are summed in patches no larger than this
_STEPS = 4096  # of the table of mu c_k(mu)


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A file of temperatures, and perhaps gases, by longitude, latitude and pressure. `gases` chooses among those."""

    file: str | Path
    gases: Sequence[str] | None = None


def grid_region(regions: Mapping[str, Region], geometry: Geometry) -> Region:
    """What a grid takes from its one region."""
    geometry.refuse(("surface", *BAND_KEYS), "has no meaning for a [grid], which `offset` can only turn")
    if others := [name for name in regions if name != ALL]:
        raise ModelError(f"a [grid] has no '{others[0]}' region; give its gases and clouds under '{ALL}'")
    if (region := regions.get(ALL, Region())).temperature:
        raise ModelError("a [grid] takes its temperatures from its file; remove the temperature block")
    return region


def load_fields(grid: Grid, region: Region, atmosphere: Atmosphere) -> GridFields:
    """The file's arrays, without the gases that the region gives itself."""
    fields = read_grid(Path(grid.file), atmosphere.pressure, grid.gases)
    gases, in_equilibrium = fields.gases, region.chemistry.model == "equilibrium"
    if replaced := [gas for gas in gases if gas in region.chemistry.free_gases]:
        warn(f"the grid's own {', '.join(replaced)} are not used, as the chemistry block gives them")
    fillers = [gas for gas in FILLERS if gas in gases]
    if fillers and (in_equilibrium or len(fillers) == 1 or atmosphere.He_H2 != Atmosphere.He_H2):
        source = "equilibrium" if in_equilibrium else "atmosphere.He_H2"
        warn(f"the grid's own {' and '.join(fillers)} are not used, as {source} gives the ratio of He to H2")
        replaced += fillers
    elif fillers:
        warn("H2 and He fill what the other gases leave, in the grid's own ratio and not that of atmosphere.He_H2")
    kept = {gas: values for gas, values in gases.items() if gas not in replaced}
    if in_equilibrium and kept:
        warn(f"the grid's {', '.join(kept)} override their equilibrium abundances; grid.gases = [] would prevent it")
    return fields._replace(gases=kept)


def _patches(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of patches, and where each cell's patches start."""
    counts = np.ceil(np.diff(edges) / _PATCH).astype(np.intp).clip(1)
    starts = np.append(0, counts.cumsum())
    return np.interp(np.arange(starts[-1] + 1), starts, edges), starts


@compiled
def _ray_weights(
    table: np.ndarray, patches: tuple, first: int, stop: int, longitudes: np.ndarray, view_of: np.ndarray,
    shares: np.ndarray, inclination: float,
) -> np.ndarray:  # fmt: skip
    """The sum of mu c_k(mu) dA / pi over the patches of cells first:stop, (view, cell, LANES)."""
    east, breadths, east_starts, north, heights, north_starts = patches
    sin_i, cos_i = math.sin(math.radians(inclination)), math.cos(math.radians(inclination))
    level, upward = sin_i * np.cos(north), cos_i * np.sin(north)
    out = np.zeros((view_of[-1] + 1, stop - first, LANES), np.float32)
    for sample in range(len(longitudes)):
        facing = np.cos(east - longitudes[sample])
        for cell in range(first, stop):
            lon, lat = divmod(cell, len(north_starts) - 1)
            at = (view_of[sample] * (stop - first) + cell - first) * LANES
            total = load(out, at, LANES)
            for i in range(east_starts[lon], east_starts[lon + 1]):
                for j in range(north_starts[lat], north_starts[lat + 1]):
                    place = (level[j] * facing[i] + upward[j]) * _STEPS
                    if place > 0:
                        below = load(table, int(place) * LANES, LANES)
                        above = load(table, int(place + 1) * LANES, LANES)
                        area = shares[sample] * breadths[i] * heights[j] / math.pi
                        total += area * (below + (place - int(place)) * (above - below))
            store(out, at, total)
    return out


class GridSurface(Surface):
    """Each column fills the cell that reaches halfway to its neighbours. A cover is some cells, and the offset."""

    limb_regions, mesh_step = (ALL,), 0.02

    def __init__(
        self, fields: GridFields, region: Region, shared: SharedByRegions, geometry: slice, orbit: slice
    ) -> None:
        self._temperature, self._recipe, self._shared = fields.temperature, RegionProfiles(region, shared), shared
        self._gases = np.zeros((*fields.temperature.shape, len(fields.gases)))
        for index, gas in enumerate(shared.fields):
            self._gases[..., index] = fields.gases[gas]
        self._offset, self._spin_angle = geometry.start + GEOMETRY.offset, orbit.start + ORBIT.spin_angle
        self._longitudes, latitudes = np.radians(fields.longitudes), np.radians(fields.latitudes)
        around = np.concatenate([self._longitudes[-1:] - 2 * np.pi, self._longitudes, self._longitudes[:1] + 2 * np.pi])
        self._east = (around[1:] + around[:-1]) / 2
        self._north = np.concatenate([[-np.pi / 2], (latitudes[1:] + latitudes[:-1]) / 2, [np.pi / 2]])
        (east, east_starts), (north, north_starts) = _patches(self._east), _patches(self._north)
        self._patches = (
            *((east[1:] + east[:-1]) / 2, np.diff(east), east_starts),
            *((north[1:] + north[:-1]) / 2, np.diff(np.sin(north)), north_starts),
        )
        mu = np.arange(_STEPS + 3) / _STEPS
        self._table = (mu[:, None] * row_coefficients(mu)).astype(np.float32)

    @property
    def temperature_range(self) -> tuple[float, float]:
        return self._temperature.min(), self._temperature.max()

    def _air(self, values: np.ndarray, cells: slice | np.ndarray) -> ColumnProfiles:
        temperature = self._temperature[cells]
        air = self._shared.empty_profiles(len(temperature))
        air.temperature[:] = temperature
        self._recipe.fill(values, air, 0, len(temperature), self._gases[cells])
        return air

    def _cells_at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        east = np.searchsorted(self._east[1:-1], (longitude - self._east[0]) % (2 * np.pi) + self._east[0])
        return east * (len(self._north) - 1) + np.searchsorted(self._north[1:-1], latitude)

    def _evening(self, values: np.ndarray) -> float:
        return math.radians(90 - values[self._spin_angle] - values[self._offset])

    def _limb(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells on either side of each half of the limb, and their shares of it."""
        halves = self._evening(values) + np.array([0, np.pi])
        units = np.eye(len(self._longitudes))
        by_longitude = [np.interp(halves, self._longitudes, unit, period=2 * np.pi).mean() for unit in units]
        shares = np.outer(by_longitude, np.diff(self._north) / np.pi).ravel()
        return np.flatnonzero(shares), shares[shares > 0]

    def batches(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> Iterator[ColumnBatch]:
        if limb:
            rim, shares = self._limb(values)
            yield ColumnBatch(self._air(values, rim), 0, shares, None)
        for first in range(0, len(self._temperature) if disc else 0, batch):
            cells = range(first, min(first + batch, len(self._temperature)))
            cover = cells, math.radians(values[self._offset])
            yield ColumnBatch(self._air(values, slice(first, cells.stop)), len(cells), np.empty(0), cover)

    def region_columns(self, values: np.ndarray) -> tuple[dict[str, int], ColumnProfiles]:
        """The columns on the equator at noon, the two limbs and midnight."""
        noon, evening = -math.radians(values[self._offset]), self._evening(values)
        cells = self._cells_at(np.array([noon, evening + np.pi, evening, noon + np.pi]), np.zeros(4))
        return {"day": 0, "morning": 1, "evening": 2, "night": 3}, self._air(values, cells)

    def weights(self, cover: tuple[range, float], sight: Sightlines) -> np.ndarray:
        cells, offset = cover
        turned = sight._replace(longitudes=sight.longitudes - offset)
        return _ray_weights(self._table, self._patches, cells.start, cells.stop, *turned)

    def paint(self, cover: tuple[range, float], longitude: np.ndarray, latitude: np.ndarray, blur: float = 0) -> Any:
        from scipy.sparse import csr_array  # slow to import

        cells, offset = cover
        own = self._cells_at(longitude - offset, latitude) - cells.start
        points = np.flatnonzero((own >= 0) & (own < cells.stop - cells.start))
        return csr_array((np.ones(len(points)), (points, own[points])), (len(own), cells.stop - cells.start))

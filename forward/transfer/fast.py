"""Runs the fast kernels on a model's packed tables."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..atmosphere.clouds import HAZE_WAVELENGTH
from ..atmosphere.column import Columns
from ..opacity.absorbers import Absorber
from ..system import Atmosphere
from ..wavelengths import WavelengthGrid
from .packing import Allocator, allocate_privately, in_tiles, merged, on_layers, pack_ktables, pack_linear, pack_planck
from .plain import PlainTransfer
from .rays import RAYS, ROWS, SECANTS, whole_disc
from .scattering import tilt
from .simd import LANES
from .tables import TILE, Tables
from .trace import trace

NO_LIMB, _NO_MIRRORS = np.empty(0), np.empty((0, 0, 0), np.float32)
_BATCH_BYTES = 32 << 20


class TracedLight(NamedTuple):
    """Of some columns, with the wavelengths padded by zeros."""

    intensities: np.ndarray  # (column, row, wavelength); a sphere's hold its area, over that of planet.radius
    areas: np.ndarray  # (wavelength): the limb's (R / R_p)^2 - 1
    reflectances: np.ndarray  # (column, ROWS, wavelength): see `observing.reflection`


def padded_width(wavelengths: int) -> int:
    """A band's last vector may reach a little past the last tile."""
    return (-(-wavelengths // TILE) + 1) * TILE


class FastTransfer:
    """Of one stretch of the spectrum."""

    def __init__(
        self, absorbers: Sequence[Absorber], grid: WavelengthGrid, clouds: np.ndarray, species: list[str],
        atmosphere: Atmosphere, allocate: Allocator = allocate_privately, threads: int = 1,
    ) -> None:  # fmt: skip
        self._absorbers, self.grid, self._species, pressure = absorbers, grid, species, atmosphere.pressure
        self.clouds, self._cloud_tiles = clouds, np.ascontiguousarray(in_tiles(clouds), np.float32)
        self.linear_absorbers = [absorber for absorber in absorbers if absorber.g_weights is None]
        self.k_absorbers = [absorber for absorber in absorbers if absorber.g_weights is not None]
        self.linear = pack_linear(self.linear_absorbers, species, len(grid), pressure, allocate)
        self.ktables = pack_ktables(self.k_absorbers, species, len(grid), pressure, allocate)
        self.k_pressures = merged([gas.pressure for gas in self.k_absorbers] or [np.ones(1)])
        self._log_wavelength = log_wavelength = in_tiles(np.log2(grid.wavelength / HAZE_WAVELENGTH)).astype(np.float32)
        self._width = padded_width(len(grid))
        self._adopt(atmosphere)
        starts = [int(tiles[0]) * TILE for tiles in np.array_split(range(len(log_wavelength)), threads) if len(tiles)]
        self._blocks = list(zip(starts, [*starts[1:], len(grid)]))
        self._pool = ThreadPoolExecutor(len(starts) - 1) if len(starts) > 1 else None

    def _adopt(self, atmosphere: Atmosphere) -> None:
        self._atmosphere, spherical = atmosphere, atmosphere.emission == "spherical"
        disc, tilts = (
            values[: RAYS * wanted, None].repeat(LANES, axis=1).astype(np.float32)
            for values, wanted in ((whole_disc(), spherical), (tilt(1 / np.array(SECANTS)), atmosphere.scattering))
        )
        absorbers, planck = (tuple(self.linear), tuple(self.ktables)), pack_planck(self.grid)
        self._tables = tuple(Tables(*absorbers, planck, self._log_wavelength, disc, self._cloud_tiles, tilts))
        self.rows, self._streams = ROWS if spherical else RAYS, atmosphere.scattering or None

    @cached_property
    def plain(self) -> PlainTransfer:
        return PlainTransfer(self._absorbers, self.grid, self.clouds, self._species, self._atmosphere)

    def within(self, atmosphere: Atmosphere) -> "FastTransfer":
        """The same tables, not copied, for other layers. Beyond the pressures that were loaded, their edge holds."""
        other, own = copy.copy(self), [absorber.pressure for absorber in self.linear_absorbers]
        vars(other).pop("plain", None)
        other.linear, other.ktables = on_layers(self.linear, self.ktables, own, self.k_pressures, atmosphere.pressure)
        other._adopt(atmosphere)
        return other

    @property
    def work(self) -> float:
        """Roughly the vector operations that one layer of one column takes. Unlike a timing, it is reproducible."""
        vectors, points = self.ktables.weights.shape[:2]
        per_tile = TILE // LANES * (60 + 3 * len(self.linear_absorbers)) + 45 * vectors * points
        return len(self.linear.rows) * per_tile * (3 if self._atmosphere.scattering else 1)

    def __call__(self, columns: Columns, shining: int, limb: np.ndarray, reflects: bool) -> TracedLight:
        light = TracedLight(
            np.empty((shining, self.rows, self._width), np.float32),
            np.zeros(self._width if len(limb) else 0, np.float32),
            np.zeros((shining, ROWS, self._width), np.float32) if reflects else _NO_MIRRORS,
        )
        inputs = (self._tables, columns.layers, columns.skies, columns.ratios, limb, *light, self._streams)
        others = self._pool and [self._pool.submit(trace, *inputs, *block) for block in self._blocks[1:]]
        trace(*inputs, *self._blocks[0])
        for other in others or ():
            other.result()
        return light


class Transfer:
    """Of the whole spectrum: its stretches, end to end."""

    def __init__(self, parts: Sequence[FastTransfer]) -> None:
        self.parts, self.starts = parts, np.cumsum([0, *(len(part.grid) for part in parts)])
        self._width, self.work = padded_width(self.starts[-1]), sum(part.work for part in parts)
        self.table_bytes = sum(part.linear.rows.nbytes + part.ktables.log_k.nbytes for part in parts)
        # How many columns to trace at a time, so that a planet of thousands needs no more memory than one of a few.
        self.batch = max(1, _BATCH_BYTES // (4 * ROWS * self._width + 400 * len(parts[0].ktables.pressure_place)))

    def within(self, atmosphere: Atmosphere) -> "Transfer":
        return Transfer([part.within(atmosphere) for part in self.parts])

    @cached_property
    def clouds(self) -> np.ndarray:
        return np.dstack([part.clouds for part in self.parts])

    def _joined(self, *arguments: Any) -> TracedLight:
        if len(self.parts) == 1:
            return self.parts[0](*arguments)
        lights = [part(*arguments) for part in self.parts]
        joined = TracedLight(
            *(np.zeros((*own.shape[:-1], self._width * (own.shape[-1] > 0)), np.float32) for own in lights[0])
        )
        for light, start, stop in zip(lights, self.starts, self.starts[1:]):
            for whole, own in zip(joined, light):
                whole[..., start:stop] = own[..., : stop - start]
        return joined

    def __call__(
        self, columns: Columns, shining: int, limb: np.ndarray = NO_LIMB, reflects: bool = False
    ) -> TracedLight:
        """Of the first `shining` columns, and of the limb, of which each column has a share."""
        if not columns.clear:
            return self._joined(columns, shining, limb, reflects)
        gaps = 1 - columns.skies["cover"]
        patchy, open_limb = np.flatnonzero(gaps), limb * gaps[: len(limb)]
        light, shown = self._joined(columns, shining, limb - open_limb, reflects), patchy[patchy < shining]
        clear = self._joined(columns.clear.select(patchy), len(shown), open_limb[patchy[: len(limb)]], reflects)
        light.areas[: len(clear.areas)] += clear.areas
        for cloudy, other in [(light.intensities, clear.intensities), (light.reflectances, clear.reflectances)][
            : 1 + reflects
        ]:
            cloudy[shown] += gaps[shown, None, None] * (other - cloudy[shown])
        return light

    def reference(self, method: Callable[..., np.ndarray], columns: Columns, index: int, *others: Any) -> np.ndarray:
        """What a method of `PlainTransfer` gives for one column, (..., wavelength)."""
        cloudy = np.hstack([method(part.plain, columns, index, *others) for part in self.parts])
        gaps = 1 - columns.skies["cover"][index] if columns.clear else 0
        return cloudy + gaps * (self.reference(method, columns.clear, index, *others) - cloudy) if gaps else cloudy

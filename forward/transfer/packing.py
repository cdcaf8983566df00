"""Lays absorbers out as `tables` describes, in float32, one pressure at a time so that no copy is held."""

import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from ..basics.constants import SECOND_RADIATION
from ..basics.errors import ModelError
from ..opacity.absorbers import Absorber
from ..wavelengths import WavelengthGrid
from .ktables import G_GROUP
from .simd import LANES
from .tables import K_UNIT, TILE, KTables, LinearTables

MAX_TABLE_BYTES = 64 << 30

# Makes a zeroed float32 array of a shape, and has a function fill it. Under MPI one process fills it for many.
Allocator = Callable[[tuple[int, ...], Callable[[np.ndarray], None]], np.ndarray]

# Raw values would underflow float32, so they are stored in these units.
_PAIR_UNIT = 1e-45  # cm^5
_SMALLEST = 1e-16  # in those units; less than this adds no optical depth, and stands in for zero under a logarithm


def allocate_privately(shape: tuple[int, ...], fill: Callable[[np.ndarray], None]) -> np.ndarray:
    spare = np.zeros(math.prod(shape) + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4  # so that vectors do not straddle cache lines
    array = spare[start : start + math.prod(shape)].reshape(shape)
    fill(array)
    return array


def _check_size(shape: tuple[int, ...]) -> None:
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    if (size := 4 * math.prod(shape)) > min(MAX_TABLE_BYTES, installed):
        raise ModelError(
            f"the opacities would take {size / 2**30:.0f} GiB, beyond the limit of {MAX_TABLE_BYTES >> 30} GiB or this "
            "computer's memory; use fewer gases, coarser tables or a narrower range of wavelengths"
        )


def in_tiles(values: np.ndarray) -> np.ndarray:
    """(..., wavelength) as (tile, ..., TILE). The last wavelength pads the end, so the tile can still turn opaque."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % TILE)], "edge")
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, TILE), -2, 0)


def _places(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fractional indices, held at the ends."""
    return np.interp(values, nodes, np.arange(len(nodes), dtype=float))


def pack_linear(
    absorbers: Sequence[Absorber], species: Sequence[str], wavelengths: int, pressure: np.ndarray, allocate: Allocator
) -> LinearTables:
    layout = np.zeros((len(absorbers), 4), np.intp)
    temperature = np.zeros((len(absorbers), max((len(a.temperature) for a in absorbers), default=1)))
    places, strength = np.zeros((len(absorbers), len(pressure))), np.zeros((len(absorbers), len(species)))
    units = [_PAIR_UNIT if absorber.partner else K_UNIT for absorber in absorbers]
    rows = 0
    for index, absorber in enumerate(absorbers):
        partner = species.index(absorber.partner) if absorber.partner else -1
        layout[index] = rows, len(absorber.temperature), len(absorber.pressure), partner
        temperature[index, : len(absorber.temperature)] = absorber.temperature
        places[index] = _places(np.log(absorber.pressure), np.log(pressure))
        strength[index] = [absorber.carriers.get(gas, 0) * units[index] for gas in species]
        rows += len(absorber.temperature) * len(absorber.pressure)

    def fill(table: np.ndarray) -> None:
        for absorber, unit, (first, temperatures, pressures, _) in zip(absorbers, units, layout):
            for index in range(pressures):
                slab = np.divide(absorber.slab(index), unit, dtype=float).astype(np.float32)
                slab[slab < _SMALLEST] = 0
                table[:, first + index : first + temperatures * pressures : pressures] = in_tiles(slab)

    shape = (math.ceil(wavelengths / TILE), rows, TILE)
    _check_size(shape)
    scatters = np.array([absorber.scatters for absorber in absorbers], bool)
    return LinearTables(allocate(shape, fill), layout, temperature, places, strength, scatters)


def merged(axes: Sequence[np.ndarray]) -> np.ndarray:
    nodes = np.unique(np.concatenate(axes))
    return nodes[np.append(True, np.diff(np.log(nodes)) > 1e-5)]


def _blend(rows: Callable[[int], np.ndarray], place: float) -> np.ndarray:
    below = int(place + 1e-4)
    along = place - below
    return rows(below) if along < 1e-4 else rows(below) * (1 - along) + rows(below + 1) * along


def exact_weights(weights: np.ndarray) -> np.ndarray:
    """Rounded to multiples of 2^-24 that sum to exactly 1, so that in float32 an opaque gas leaks nothing."""
    return np.diff(np.rint(np.append(0, np.cumsum(weights)) / weights.sum() * 2**24)) / 2**24


def pack_ktables(
    gases: Sequence[Absorber], species: Sequence[str], channels: int, pressure: np.ndarray, allocate: Allocator
) -> KTables:
    """Gases on differing grids are refined to the union of their nodes, which leaves their interpolation unchanged."""
    temperatures = merged([gas.temperature for gas in gases] or [np.ones(1)])
    pressures = merged([gas.pressure for gas in gases] or [np.ones(1)])
    g_weights = [gas.g_weights for gas in gases if gas.g_weights is not None]
    points = math.ceil(max(map(len, g_weights), default=0) / G_GROUP) * G_GROUP
    stride, tiles = min(channels, TILE), math.ceil(channels / TILE)
    vectors = math.ceil(len(gases) * stride / LANES)
    membership, weights = np.zeros((len(gases), vectors * LANES), np.float32), np.zeros((vectors * LANES, points))
    for index, own_weights in enumerate(g_weights):
        membership[index, index * stride : (index + 1) * stride] = 1
        weights[index * stride : (index + 1) * stride, : len(own_weights)] = exact_weights(own_weights)

    def log_slab(gas: Absorber, log_pressure: float) -> np.ndarray:
        place = float(_places(np.log(gas.pressure), np.array(log_pressure)))
        own = _blend(lambda index: np.log2(np.maximum(gas.slab(index).astype(float) / K_UNIT, _SMALLEST)), place)
        return np.array([_blend(own.__getitem__, place) for place in _places(gas.temperature, temperatures)])

    def fill(table: np.ndarray) -> None:
        for at, log_pressure in enumerate(np.log(pressures)):
            lanes = np.zeros((tiles, len(temperatures), points, vectors * LANES), np.float32)
            for index, gas in enumerate(gases):
                slab = in_tiles(log_slab(gas, log_pressure).transpose(0, 2, 1))
                lanes[:, :, : slab.shape[2], index * stride : (index + 1) * stride] = slab[..., :stride]
            table[:, :, :, at] = np.moveaxis(lanes.reshape(*lanes.shape[:-1], vectors, LANES), -2, 1)

    shape = (tiles, vectors, len(temperatures), len(pressures), points, LANES)
    _check_size(shape)
    return KTables(
        allocate(shape, fill),
        np.ascontiguousarray(weights.reshape(vectors, LANES, points).transpose(0, 2, 1), np.float32),
        membership,
        np.array([species.index(gas.name) for gas in gases], np.intp),
        temperatures,
        _places(np.log(pressures), np.log(pressure)),
        stride,
    )


def pack_planck(grid: WavelengthGrid) -> np.ndarray:
    """(tile, node, 2, TILE): the exponent, times temperature and in base 2, and the amplitude of each node."""
    nodes, weights = grid.planck_nodes()
    both = np.stack([SECOND_RADIATION * math.log2(math.e) / nodes.T, weights.T / nodes.T**5], axis=1)
    return np.ascontiguousarray(in_tiles(both), np.float32)


def on_layers(
    linear: LinearTables, ktables: KTables, pressures: Sequence[np.ndarray], k_pressures: np.ndarray, layers: np.ndarray
) -> tuple[LinearTables, KTables]:
    """The same tables for layers at other pressures (bar), given the pressures of their own nodes."""
    places = np.array([_places(np.log(own), np.log(layers)) for own in pressures]).reshape(-1, len(layers))
    k_places = _places(np.log(k_pressures), np.log(layers))
    return linear._replace(pressure_place=places), ktables._replace(pressure_place=k_places)


def unpack_linear(tables: LinearTables, index: int, cells: np.ndarray) -> np.ndarray:
    """One absorber's values at some wavelengths, (temperature, pressure, cell), in cm^2 or cm^5."""
    first, temperatures, pressures, partner = tables.layout[index]
    values = tables.rows[cells // TILE, first : first + temperatures * pressures, cells % TILE].astype(float)
    return values.T.reshape(temperatures, pressures, -1) * (_PAIR_UNIT if partner >= 0 else K_UNIT)


def unpack_log_k(tables: KTables, gas: int, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """ln of one gas's k in cm^2, at one g-point of each of some channels: (temperature, pressure, cell)."""
    vector, lane = np.divmod(gas * tables.stride + cells % TILE, LANES)
    log_k = tables.log_k[cells // TILE, vector, :, :, points, lane].astype(float)
    return np.moveaxis(log_k, 0, -1) * math.log(2) + math.log(K_UNIT)

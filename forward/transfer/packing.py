"""Lays absorbers out as `tables` describes, in float32, one pressure at a time so that no copy is held."""

import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from ..basics.constants import SECOND_RADIATION
from ..basics.errors import ModelError
from ..basics.interpolation import fractional_indices
from ..opacity.absorbers import Absorber
from ..wavelengths import WavelengthGrid
from .ktables import G_GROUP
from .simd import CACHE_LINE, LANES
from .tables import K_UNIT, NO_PARTNER, TILE, KTables, LinearTables

MAX_TABLE_BYTES = 64 << 30

# Makes a zeroed float32 array of a shape, and has a function fill it. Under MPI one process fills it for many.
Allocator = Callable[[tuple[int, ...], Callable[[np.ndarray], None]], np.ndarray]

_PAIR_UNIT = 1e-45  # cm^5. Collision-induced absorption would underflow float32, so it is stored in this unit.
_SMALLEST = 1e-16  # in K_UNIT or _PAIR_UNIT. Less adds no optical depth, and this replaces zero under a logarithm.
_SAME_NODE = 1e-5  # the relative difference below which two tables' nodes count as one
_ON_NODE = 1e-4  # the share of an interval within which a value counts as lying on a node


def allocate_privately(shape: tuple[int, ...], fill: Callable[[np.ndarray], None]) -> np.ndarray:
    """The `Allocator` for one process. The array starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES, np.float32)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    array = memory[start : start + size].reshape(shape)
    fill(array)
    return array


def _check_size(shape: tuple[int, ...]) -> None:
    """Refuse a float32 table that would not fit in memory."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    size = 4 * math.prod(shape)
    if size > min(MAX_TABLE_BYTES, installed):
        raise ModelError(
            f"the opacities would take {size / 2**30:.0f} GiB, beyond the limit of {MAX_TABLE_BYTES >> 30} GiB or this "
            "computer's memory; use fewer gases, coarser tables or a narrower range of wavelengths"
        )


def in_tiles(values: np.ndarray) -> np.ndarray:
    """(..., wavelength) as (tile, ..., TILE). The last wavelength pads the end, so the tile can still turn opaque."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % TILE)]
    padded = np.pad(values, padding, "edge")
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, TILE), -2, 0)


def merged_nodes(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The sorted union of some tables' temperatures or pressures. Of no tables, it is one arbitrary node."""
    if not axes:
        return np.ones(1)
    nodes = np.unique(np.concatenate(axes))
    is_new = np.append(True, np.diff(np.log(nodes)) > _SAME_NODE)
    return nodes[is_new]


def pressure_indices(axes: Sequence[np.ndarray], layer_pressure: np.ndarray) -> np.ndarray:
    """Each layer's fractional index in log pressure, on each of some tables' axes (bar): (table, layer)."""
    indices = np.zeros((len(axes), len(layer_pressure)))
    for table, nodes in enumerate(axes):
        indices[table] = fractional_indices(np.log(nodes), np.log(layer_pressure))
    return indices


def pack_linear(
    absorbers: Sequence[Absorber], species: Sequence[str], wavelengths: int, pressure: np.ndarray, allocate: Allocator
) -> LinearTables:
    """Pack the absorbers whose optical depths add, for layers at these pressures (bar)."""
    most_temperatures = max((len(absorber.temperature) for absorber in absorbers), default=1)
    units = [_PAIR_UNIT if absorber.partner else K_UNIT for absorber in absorbers]
    layout = np.zeros((len(absorbers), 4), np.intp)
    temperature = np.zeros((len(absorbers), most_temperatures))
    strength = np.zeros((len(absorbers), len(species)))
    rows = 0
    for index, absorber in enumerate(absorbers):
        partner = species.index(absorber.partner) if absorber.partner else NO_PARTNER
        layout[index] = rows, len(absorber.temperature), len(absorber.pressure), partner
        temperature[index, : len(absorber.temperature)] = absorber.temperature
        strength[index] = [absorber.carriers.get(gas, 0) * units[index] for gas in species]
        rows += len(absorber.temperature) * len(absorber.pressure)

    def fill(table: np.ndarray) -> None:
        for absorber, unit, (first_row, temperatures, pressures, _) in zip(absorbers, units, layout):
            end_row = first_row + temperatures * pressures
            for p_node in range(pressures):
                values = np.divide(absorber.slab(p_node), unit, dtype=float).astype(np.float32)
                values[values < _SMALLEST] = 0
                table[:, first_row + p_node : end_row : pressures] = in_tiles(values)

    shape = (math.ceil(wavelengths / TILE), rows, TILE)
    _check_size(shape)
    return LinearTables(
        rows=allocate(shape, fill),
        layout=layout,
        temperature=temperature,
        pressure_index=pressure_indices([absorber.pressure for absorber in absorbers], pressure),
        strength=strength,
        scatters=np.array([absorber.scatters for absorber in absorbers], bool),
    )


def _at_index(read_node: Callable[[int], np.ndarray], index: float) -> np.ndarray:
    """A table's values at a fractional index. It reads only the nodes that it needs, which may come from a file."""
    node = int(index + _ON_NODE)
    fraction = index - node
    if fraction < _ON_NODE:
        return read_node(node)
    return read_node(node) * (1 - fraction) + read_node(node + 1) * fraction


def _regridded_log_k(gas: Absorber, temperatures: np.ndarray, log_pressure: float) -> np.ndarray:
    """log2 of a gas's k / K_UNIT at some temperatures (K) and one ln (pressure / bar): (temperature, channel, g)."""

    def read_log_k(p_node: int) -> np.ndarray:
        return np.log2(np.maximum(gas.slab(p_node).astype(float) / K_UNIT, _SMALLEST))

    at_pressure = _at_index(read_log_k, float(fractional_indices(np.log(gas.pressure), log_pressure)))
    t_indices = fractional_indices(gas.temperature, temperatures)
    return np.array([_at_index(at_pressure.__getitem__, index) for index in t_indices])


def _exact_weights(weights: np.ndarray) -> np.ndarray:
    """Weights rounded to multiples of 2^-24 that sum to exactly 1, so that in float32 an opaque gas leaks nothing."""
    cumulative = np.append(0, np.cumsum(weights)) / weights.sum()
    return np.diff(np.rint(cumulative * 2**24)) / 2**24


def pack_ktables(
    gases: Sequence[Absorber], species: Sequence[str], channels: int, pressure: np.ndarray, allocate: Allocator
) -> KTables:
    """Pack the correlated-k gases, for layers at these pressures (bar).

    Gases on differing grids are refined to the union of their nodes, which leaves their interpolation unchanged.
    """
    temperatures = merged_nodes([gas.temperature for gas in gases])
    pressures = merged_nodes([gas.pressure for gas in gases])
    g_weights = [gas.g_weights for gas in gases if gas.g_weights is not None]
    points = math.ceil(max(map(len, g_weights), default=0) / G_GROUP) * G_GROUP
    tiles = math.ceil(channels / TILE)
    stride = min(channels, TILE)
    vectors = math.ceil(len(gases) * stride / LANES)
    lanes_of_gas = [slice(index * stride, (index + 1) * stride) for index in range(len(gases))]

    membership = np.zeros((len(gases), vectors * LANES), np.float32)
    lane_weights = np.zeros((vectors * LANES, points))
    for index, (lanes, weights) in enumerate(zip(lanes_of_gas, g_weights)):
        membership[index, lanes] = 1
        lane_weights[lanes, : len(weights)] = _exact_weights(weights)

    def fill(table: np.ndarray) -> None:
        for p_node, log_pressure in enumerate(np.log(pressures)):
            by_lane = np.zeros((tiles, len(temperatures), points, vectors * LANES), np.float32)
            for gas, lanes in zip(gases, lanes_of_gas):
                log_k = _regridded_log_k(gas, temperatures, log_pressure)
                tiled = in_tiles(log_k.transpose(0, 2, 1))  # (tile, temperature, g, TILE)
                by_lane[:, :, : tiled.shape[2], lanes] = tiled[..., :stride]
            by_vector = by_lane.reshape(tiles, len(temperatures), points, vectors, LANES)
            table[:, :, :, p_node] = np.moveaxis(by_vector, -2, 1)

    shape = (tiles, vectors, len(temperatures), len(pressures), points, LANES)
    _check_size(shape)
    return KTables(
        log_k=allocate(shape, fill),
        weights=np.ascontiguousarray(lane_weights.reshape(vectors, LANES, points).transpose(0, 2, 1), np.float32),
        membership=membership,
        species=np.array([species.index(gas.name) for gas in gases], np.intp),
        temperature=temperatures,
        pressure_index=pressure_indices([pressures], pressure)[0],
        stride=stride,
    )


def pack_planck(grid: WavelengthGrid) -> np.ndarray:
    """The constants that give each cell's mean Planck function as sum_nodes amplitude / (2^(exponent / T) - 1).

    The result is float32 (tile, node, exponent or amplitude, TILE).
    """
    wavelengths, weights = grid.planck_nodes()
    exponents = SECOND_RADIATION * math.log2(math.e) / wavelengths.T
    amplitudes = weights.T / wavelengths.T**5
    return np.ascontiguousarray(in_tiles(np.stack([exponents, amplitudes], axis=1)), np.float32)


def unpack_linear(tables: LinearTables, index: int, cells: np.ndarray) -> np.ndarray:
    """One absorber's values at some wavelengths, (temperature, pressure, cell), in cm^2 or cm^5."""
    first_row, temperatures, pressures, partner = tables.layout[index]
    rows = slice(first_row, first_row + temperatures * pressures)
    values = tables.rows[cells // TILE, rows, cells % TILE].astype(float)
    unit = K_UNIT if partner == NO_PARTNER else _PAIR_UNIT
    return values.T.reshape(temperatures, pressures, -1) * unit


def unpack_log_k(tables: KTables, gas: int, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """ln of one gas's k in cm^2, at one g-point of each of some channels: (temperature, pressure, cell)."""
    vector, lane = np.divmod(gas * tables.stride + cells % TILE, LANES)
    log_k = tables.log_k[cells // TILE, vector, :, :, points, lane].astype(float)
    return np.moveaxis(log_k, 0, -1) * math.log(2) + math.log(K_UNIT)

"""Thermal emission of one tile along every ray.

Layers are isothermal, so with a_l the absorptance from space to the bottom of layer l,

    I = sum_l B_l (a_l - a_(l-1)) + B_floor (1 - a_last).

The terms of neighbours with one temperature telescope, so those are traced as one slab. Most profiles have an
isothermal top, which this makes almost free.
"""

import numpy as np

from ..column import BOTTOM_TEMPERATURE, TEMPERATURE
from .depth import fetch_ahead
from .elementary import decay
from .jit import compiled, inlined
from .rays import ALL_RAYS, RAYS, climb, first_rung, in_series
from .simd import LANES, Vector, load, load_rows, store, store_rows, zeros
from .tables import TILE


@inlined
def _planck(nodes: np.ndarray, tile: int, temperature: float) -> Vector:
    """The sum of amplitude / (2^(exponent / T) - 1) over nodes (tile, node, exponent or amplitude, TILE)."""
    total = zeros(TILE)
    for node in range(nodes.shape[1]):
        at = (tile * nodes.shape[1] + node) * 2 * TILE
        falling, rising = decay(load(nodes, at, TILE) * (-1 / temperature))
        total += load(nodes, at + TILE, TILE) * falling / rising
    return total


@inlined
def ends_slab(column: np.ndarray, layer: int, layers: int) -> bool:
    return layer == layers - 1 or column[TEMPERATURE, layer + 1] != column[TEMPERATURE, layer]


@compiled
def prepare_slabs(
    nodes: np.ndarray, tile: int, column: np.ndarray, layers: int, depths: np.ndarray, sources: np.ndarray
) -> int:
    """Take all the tile's exponentials, and return the number of slabs.

    Fills sources (slab + 1, TILE) with the Planck function, the floor's last. Replaces depths (layer, TILE) by the
    first rung of the ladder of absorptances from space to each slab's bottom, (slab, TILE).
    """
    total, slabs = zeros(TILE), 0
    for layer in range(layers):
        total += load(depths, layer * TILE, TILE)
        if ends_slab(column, layer, layers):
            store(depths, slabs * TILE, first_rung(total))
            store(sources, slabs * TILE, _planck(nodes, tile, column[TEMPERATURE, layer]))
            slabs += 1
    store(sources, slabs * TILE, _planck(nodes, tile, column[BOTTOM_TEMPERATURE, layers - 1]))
    return slabs


@compiled
def emit(
    tile: int,
    width: int,
    slabs: int,
    rungs: np.ndarray,
    sources: np.ndarray,
    gases: tuple[np.ndarray, int, int, int],
    rows: np.ndarray,
    upcoming: np.ndarray,
    intensities: np.ndarray,
) -> None:
    """Fill the tile's first `width` wavelengths of intensities (ray, wavelength).

    `gases` is what `gas_ray_absorptances` made, the length of its rows, the lanes between gases, and their number.
    `rows` and the offsets `upcoming` are only for `fetch_ahead`.
    """
    gas_absorptances, row, stride, count = gases
    per_slab = len(upcoming) // slabs + 1
    for lane in range(0, width, LANES):
        above, intensity = zeros(ALL_RAYS), zeros(ALL_RAYS)
        for slab in range(slabs):
            fetch_ahead(rows, tile, upcoming, slab * per_slab, per_slab, lane)
            below = climb(load(rungs, slab * TILE + lane, LANES))
            for gas in range(count):
                at = slab * RAYS * row + gas * stride + lane
                below = in_series(below, load_rows(gas_absorptances, at, row, ALL_RAYS))
            intensity += load(sources, slab * TILE + lane, LANES) * (below - above)
            above = below
        intensity += load(sources, slabs * TILE + lane, LANES) * (1.0 - above)
        store_rows(intensities, tile * TILE + lane, intensities.shape[1], intensity)

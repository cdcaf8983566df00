"""Absorptances of correlated-k gases, with no sorting.

Where the lines of different gases overlap at random, the transmission of a path is the product over gases of
sum_g w_g exp(-tau_g). So each gas is averaged over its own g-points here, and the gases are put in series later.
k is interpolated bilinearly in log k, against temperature and log pressure.
"""

import numpy as np

from ..basics.interpolation import locate
from ..basics.jit import compiled, inlined
from .elementary import exp2
from .emission import ends_slab
from .rays import ALL_RAYS, LIMB, ROWS, absorptance, climb, first_rung
from .simd import LANES, Vector, add_groups, load, store, store_rows, zeros
from .tables import K_UNIT, TILE, KTables
from .transit import slant_depths

G_GROUP = TILE // LANES  # g-points are taken this many at a time, and padded to a multiple of it


@compiled
def list_cells(tables: KTables, column: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each layer: the offsets and weights of the four nodes around it, and each gas's amount in 1 / K_UNIT."""
    _, _, temperatures, pressures, points, _ = tables.log_k.shape
    layers, gases = len(column), len(tables.species)
    offsets, blends = np.empty((layers, 4), np.intp), np.empty((layers, 4), np.float32)
    amounts = np.empty((layers, gases), np.float32)
    t = 0
    for layer in range(layers):
        t, warmer = locate(tables.temperature, temperatures, column[layer].temperature, t)
        p = int(tables.pressure_place[layer])
        deeper = tables.pressure_place[layer] - p
        for corner in range(4):
            step_t, step_p = corner // 2, corner % 2
            node = min(t + step_t, temperatures - 1) * pressures + min(p + step_p, pressures - 1)
            offsets[layer, corner] = node * points * LANES
            blends[layer, corner] = (warmer if step_t else 1 - warmer) * (deeper if step_p else 1 - deeper)
        for gas in range(gases):
            amounts[layer, gas] = column[layer].amount * ratios[layer, tables.species[gas]] * K_UNIT
    return offsets, blends, amounts


@inlined
def _amount(membership: np.ndarray, amounts: np.ndarray, layer: int, vector: int) -> Vector:
    """How much of each lane's gas a layer holds."""
    amount = zeros(LANES)
    for gas in range(len(membership)):
        amount += amounts[layer, gas] * load(membership, gas * membership.shape[1] + vector * LANES, LANES)
    return amount


@inlined
def _four(values: np.ndarray, layer: int) -> tuple:
    return values[layer, 0], values[layer, 1], values[layer, 2], values[layer, 3]


@inlined
def _interpolate(log_k: np.ndarray, at: int, offsets: tuple, blends: tuple) -> Vector:
    """k for G_GROUP g-points of a vector of lanes."""
    cool = blends[0] * load(log_k, at + offsets[0], TILE) + blends[1] * load(log_k, at + offsets[1], TILE)
    return exp2(cool + blends[2] * load(log_k, at + offsets[2], TILE) + blends[3] * load(log_k, at + offsets[3], TILE))


@compiled
def gas_ray_absorptances(
    tables: KTables, tile: int, column: np.ndarray, cells: tuple[np.ndarray, ...], layers: int, grazing: np.ndarray,
    work: np.ndarray, out: np.ndarray, depths: np.ndarray,
) -> None:  # fmt: skip
    """Fill out (slab, ROWS, lane) with the absorptance from space to each slab's bottom (see `emission`).

    If there are `grazing` factors, the last row is that of the layer's chord. If the column scatters,
    `depths` (layer, g, lane) are filled too; else they are empty.

    `work` holds three rows of g-points: the optical depth so far, the first rung of the ladder, and the chord's
    depth. The exponentials and the ladder are separate loops because one long chain of dependent operations would
    leave the processor waiting, while short ones overlap.
    """
    log_k, weights, membership = tables.log_k, tables.weights, tables.membership
    _, vectors, temperatures, pressures, points, _ = log_k.shape
    node, row, spherical = points * LANES, vectors * LANES, len(grazing) > 0
    offsets_of, blends_of, amounts = cells
    for vector in range(vectors):
        start = (tile * vectors + vector) * temperatures * pressures * node
        for at in range(0, node, TILE):
            store(work, at, zeros(TILE))
        slab = 0
        for layer in range(layers):
            amount = _amount(membership, amounts, layer, vector)
            offsets, blends = _four(offsets_of, layer), _four(blends_of, layer)
            for at in range(0, node if len(depths) else 0, TILE):
                depth = amount * _interpolate(log_k, start + at, offsets, blends)
                store_rows(depths, (layer * points + at // LANES) * row + vector * LANES, row, depth)
            if spherical:
                of_above, of_layer = grazing[layer, 0], grazing[layer, 1]
                for at in range(0, node, TILE):
                    above, depth = load(work, at, TILE), amount * _interpolate(log_k, start + at, offsets, blends)
                    store(work, at, above + depth)
                    store(work, 2 * node + at, of_above * above + of_layer * depth)
                chord = zeros(LANES)
                for at in range(0, node, TILE):
                    absorbed = absorptance(load(work, 2 * node + at, TILE))
                    chord = add_groups(chord, load(weights, vector * node + at, TILE) * absorbed)
                store(out, (slab * ROWS + LIMB) * row + vector * LANES, chord)
            else:
                for at in range(0, node, TILE):
                    store(work, at, load(work, at, TILE) + amount * _interpolate(log_k, start + at, offsets, blends))
            if not ends_slab(column, layer, layers, spherical or len(depths) > 0):
                continue
            for at in range(0, node, TILE):
                store(work, node + at, first_rung(load(work, at, TILE)))
            mean = zeros(ALL_RAYS)
            for at in range(0, node, TILE):
                rays = climb(load(work, node + at, TILE))
                mean = add_groups(mean, load(weights, vector * node + at, TILE) * rays)
            store_rows(out, slab * ROWS * row + vector * LANES, row, mean)
            slab += 1


@compiled
def gas_chord_absorptances(
    tables: KTables, tile: int, cells: tuple[np.ndarray, ...], layers: int, paths: np.ndarray, work: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Fill out (chord, lane) with the absorptance along each chord of the transit. `work` is (layer, g, LANES)."""
    log_k, weights, membership = tables.log_k, tables.weights, tables.membership
    _, vectors, temperatures, pressures, points, _ = log_k.shape
    node, row = points * LANES, vectors * LANES
    offsets_of, blends_of, amounts = cells
    for vector in range(vectors):
        start = (tile * vectors + vector) * temperatures * pressures * node
        for layer in range(layers):
            amount = _amount(membership, amounts, layer, vector)
            offsets, blends = _four(offsets_of, layer), _four(blends_of, layer)
            for at in range(0, node, TILE):
                store(work, layer * node + at, amount * _interpolate(log_k, start + at, offsets, blends))
        for chord in range(0, layers, 2):
            upper_mean, lower_mean = zeros(LANES), zeros(LANES)
            for at in range(0, node, TILE):
                upper, lower = slant_depths(paths, chord, layers, work, at, node)
                weight = load(weights, vector * node + at, TILE)
                upper_mean = add_groups(upper_mean, weight * absorptance(upper))
                lower_mean = add_groups(lower_mean, weight * absorptance(lower))
            store(out, chord * row + vector * LANES, upper_mean)
            store(out, (chord + 1) * row + vector * LANES, lower_mean)

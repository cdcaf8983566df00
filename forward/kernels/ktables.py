"""Absorptances of correlated-k gases, with no sorting.

Where the lines of different gases overlap at random, the transmission of a path is the product over gases of
sum_g w_g exp(-tau_g). So each gas is averaged over its own g-points here, and the gases are put in series later.
k is interpolated bilinearly in log k, against temperature and log pressure.
"""

import numpy as np

from ..column import AMOUNT, TEMPERATURE
from .elementary import exp2
from .jit import compiled
from .rays import ALL_RAYS, RAYS, absorptance, climb, first_rung
from .simd import LANES, add_groups, load, store, store_rows, zeros
from .tables import K_UNIT, TILE, KTables, locate
from .transit import slant_depths

G_GROUP = TILE // LANES  # g-points are taken this many at a time, and padded to a multiple of it


@compiled
def list_cells(tables: KTables, column: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each layer: the offsets and weights of the four nodes around it, and each gas's amount in 1 / K_UNIT."""
    _, _, temperatures, pressures, points, _ = tables.log_k.shape
    layers, gases = column.shape[1], len(tables.species)
    offsets, blends = np.empty((layers, 4), np.intp), np.empty((layers, 4), np.float32)
    amounts = np.empty((layers, gases), np.float32)
    t = 0
    for layer in range(layers):
        t, warmer = locate(tables.temperature, temperatures, column[TEMPERATURE, layer], t)
        p = int(tables.pressure_place[layer])
        deeper = tables.pressure_place[layer] - p
        for corner in range(4):
            step_t, step_p = corner // 2, corner % 2
            node = min(t + step_t, temperatures - 1) * pressures + min(p + step_p, pressures - 1)
            offsets[layer, corner] = node * points * LANES
            blends[layer, corner] = (warmer if step_t else 1 - warmer) * (deeper if step_p else 1 - deeper)
        for gas in range(gases):
            amounts[layer, gas] = column[AMOUNT, layer] * ratios[layer, tables.species[gas]] * K_UNIT
    return offsets, blends, amounts


@compiled
def gas_depths(
    tables: KTables, tile: int, vector: int, cells: tuple[np.ndarray, ...], layers: int, depths: np.ndarray
) -> None:
    """Fill depths (layer, g, LANES) with the optical depth of each layer, for one vector of lanes."""
    log_k, membership = tables.log_k, tables.membership
    offsets, blends, amounts = cells
    _, vectors, temperatures, pressures, points, _ = log_k.shape
    node = points * LANES
    start = (tile * vectors + vector) * temperatures * pressures * node
    for layer in range(layers):
        amount = zeros(LANES)
        for gas in range(len(membership)):
            amount += amounts[layer, gas] * load(membership, (gas * vectors + vector) * LANES, LANES)
        a, b, c, d = offsets[layer, 0], offsets[layer, 1], offsets[layer, 2], offsets[layer, 3]
        of_a, of_b, of_c, of_d = blends[layer, 0], blends[layer, 1], blends[layer, 2], blends[layer, 3]
        for at in range(start, start + node, TILE):
            exponent = of_a * load(log_k, at + a, TILE) + of_b * load(log_k, at + b, TILE)
            exponent = exponent + of_c * load(log_k, at + c, TILE) + of_d * load(log_k, at + d, TILE)
            store(depths, layer * node + at - start, amount * exp2(exponent))


@compiled
def gas_ray_absorptances(
    weights: np.ndarray, vector: int, layers: int, depths: np.ndarray, out: np.ndarray, row: int
) -> None:
    """Fill this vector's lanes of out (layer, ray, row) with the absorptance from space to each layer's bottom.

    Overwrites `depths`. The exponentials have a pass of their own: one long chain of dependent operations would
    leave the processor waiting, while short ones overlap.
    """
    node = weights.shape[1] * LANES
    for at in range(0, node, TILE):
        total = zeros(TILE)
        for layer in range(layers):
            total += load(depths, layer * node + at, TILE)
            store(depths, layer * node + at, first_rung(total))
    for layer in range(layers):
        mean = zeros(ALL_RAYS)
        for at in range(0, node, TILE):
            rays = climb(load(depths, layer * node + at, TILE))
            mean = add_groups(mean, load(weights, vector * node + at, TILE) * rays)
        store_rows(out, layer * RAYS * row + vector * LANES, row, mean)


@compiled
def gas_chord_absorptances(
    weights: np.ndarray, vector: int, layers: int, depths: np.ndarray, paths: np.ndarray, out: np.ndarray, row: int
) -> None:
    """Fill this vector's lanes of out (chord, row) with the absorptance along each chord of the transit."""
    node = weights.shape[1] * LANES
    for chord in range(0, layers, 2):
        upper_mean, lower_mean = zeros(LANES), zeros(LANES)
        for at in range(0, node, TILE):
            upper, lower = slant_depths(paths, chord, layers, depths, at, node)
            weight = load(weights, vector * node + at, TILE)
            upper_mean = add_groups(upper_mean, weight * absorptance(upper))
            lower_mean = add_groups(lower_mean, weight * absorptance(lower))
        store(out, chord * row + vector * LANES, upper_mean)
        store(out, (chord + 1) * row + vector * LANES, lower_mean)

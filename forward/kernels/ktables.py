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
from .simd import LANES, fold, load, store, store_rows, zeros
from .tables import K_UNIT, TILE, KTables, locate
from .transit import slant_depths

G_GROUP = TILE // LANES  # g-points are taken this many at a time, and padded to a multiple of it


@compiled
def gas_depths(
    tables: KTables, tile: int, vector: int, column: np.ndarray, ratios: np.ndarray, layers: int, depths: np.ndarray
) -> None:
    """Fill depths (layer, g, LANES) with the optical depth of each layer, for one vector of lanes."""
    log_k, membership, species = tables.log_k, tables.membership, tables.species
    _, vectors, temperatures, pressures, points, _ = log_k.shape
    node = points * LANES
    t = 0
    for layer in range(layers):
        amount = zeros(LANES)
        for gas in range(len(species)):
            molecules = column[AMOUNT, layer] * ratios[layer, species[gas]] * K_UNIT
            amount += molecules * load(membership, (gas * vectors + vector) * LANES, LANES)
        t, warmer = locate(tables.temperature, temperatures, column[TEMPERATURE, layer], t)
        p = int(tables.pressure_place[layer])
        deeper = tables.pressure_place[layer] - p
        cool = (((tile * vectors + vector) * temperatures + t) * pressures + p) * node
        warm = cool + (pressures * node if warmer > 0 else 0)
        down = node if deeper > 0 else 0
        for at in range(0, node, TILE):
            exponent = (
                (1 - warmer) * (1 - deeper) * load(log_k, cool + at, TILE)
                + (1 - warmer) * deeper * load(log_k, cool + down + at, TILE)
                + warmer * (1 - deeper) * load(log_k, warm + at, TILE)
                + warmer * deeper * load(log_k, warm + down + at, TILE)
            )
            store(depths, layer * node + at, amount * exp2(exponent))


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
        for at in range(0, node, LANES):
            mean += load(weights, vector * node + at, LANES) * climb(load(depths, layer * node + at, LANES))
        store_rows(out, layer * RAYS * row + vector * LANES, row, mean)


@compiled
def gas_chord_absorptances(
    weights: np.ndarray, vector: int, layers: int, depths: np.ndarray, paths: np.ndarray, out: np.ndarray, row: int
) -> None:
    """Fill this vector's lanes of out (chord, row) with the absorptance along each chord of the transit."""
    node = weights.shape[1] * LANES
    for chord in range(0, layers, 2):
        upper_mean, lower_mean = zeros(TILE), zeros(TILE)
        for at in range(0, node, TILE):
            upper, lower = slant_depths(paths, chord, layers, depths, at, node)
            weight = load(weights, vector * node + at, TILE)
            upper_mean += weight * absorptance(upper)
            lower_mean += weight * absorptance(lower)
        store(out, chord * row + vector * LANES, fold(upper_mean, LANES))
        store(out, (chord + 1) * row + vector * LANES, fold(lower_mean, LANES))

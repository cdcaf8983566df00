"""Optical depths of the absorbers that add linearly.

Interpolating a table is a weighted sum of its rows. So a layer's optical depth, from all gases, collision pairs
and scatterers together, is one short list of (row, coefficient) terms, the same at every wavelength.
"""

from typing import Any

import numpy as np

from ..basics.interpolation import locate
from ..basics.jit import compiled, inlined
from ..opacity.particles import ALBEDO, ASYMMETRY, EXTINCTION
from .elementary import exp2
from .simd import all_above, at_least, at_most, load, prefetch, store, zeros
from .tables import TILE, LinearTables

# Smaller coefficients add no depth that matters, and their products could be denormal, which is slow.
_NEGLIGIBLE = 1e-22
HAZE, SPECTRA = 3, 4  # the row that follows a cloud's own three, and how many that makes
_CLOUD = 3 * TILE


@compiled
def list_terms(
    tables: LinearTables, column: np.ndarray, ratios: np.ndarray, only_scattering: bool
) -> tuple[np.ndarray, ...]:
    """The terms of each layer: how many (layer), their offsets in a tile and their coefficients (layer, term)."""
    layers, absorbers = len(column), len(tables.layout)
    counts = np.zeros(layers, np.intp)
    offsets = np.empty((layers, 4 * absorbers), np.intp)
    coefficients = np.empty((layers, 4 * absorbers), np.float32)
    carried = np.empty(layers)
    for absorber in range(absorbers):
        if only_scattering and not tables.scatters[absorber]:
            continue
        first_row, temperatures, pressures, partner = tables.layout[absorber]
        nodes, t = tables.temperature[absorber], 0
        carried[:] = 0.0
        for species in range(ratios.shape[1]):
            strength = tables.strength[absorber, species]
            if strength != 0:
                for layer in range(layers):
                    carried[layer] += strength * ratios[layer, species]
        for layer in range(layers):
            amount = carried[layer] * column[layer].amount
            if partner >= 0:
                amount *= column[layer].density * ratios[layer, partner]
            t, warmer = locate(nodes, temperatures, column[layer].temperature, t)
            p = int(tables.pressure_place[absorber, layer])
            deeper = tables.pressure_place[absorber, layer] - p
            count = counts[layer]
            for step_t in range(2):
                for step_p in range(2):
                    coefficient = amount * (warmer if step_t else 1 - warmer) * (deeper if step_p else 1 - deeper)
                    if coefficient > _NEGLIGIBLE:
                        offsets[layer, count] = (first_row + (t + step_t) * pressures + p + step_p) * TILE
                        coefficients[layer, count] = coefficient
                        count += 1
            counts[layer] = count
    return counts, offsets, coefficients


@compiled
def list_new_rows(counts: np.ndarray, offsets: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the rows in use, in the order of first use, and where each layer's new ones end.

    `rows` is how many the table has, or 0 if there is no next tile to fetch them for.
    """
    seen = np.zeros(rows, np.bool_)
    new, ends = np.empty(rows, np.intp), np.zeros(len(counts), np.intp)
    found = 0
    for layer in range(len(counts) if rows else 0):
        for term in range(counts[layer]):
            if not seen[offsets[layer, term] // TILE]:
                seen[offsets[layer, term] // TILE] = True
                new[found] = offsets[layer, term]
                found += 1
        ends[layer] = found
    return new, ends


@inlined
def fetch_ahead(rows: np.ndarray, tile: int, offsets: np.ndarray, first: int, count: int, lane: int) -> None:
    """Ask for one cache line of some of the next tile's rows.

    The rows in use are scattered over a table far larger than any cache, where the processor cannot guess them.
    But the next tile uses the same ones, so they can be on their way while this tile's arithmetic is done.
    """
    for row in range(first, min(first + count, len(offsets))):
        prefetch(rows, (tile + 1) * rows.shape[1] * TILE + offsets[row] + lane)


@compiled
def sky_spectra(clouds: np.ndarray, log_wavelength: np.ndarray, tile: int, sky: Any, out: np.ndarray) -> None:
    """Fill out (SPECTRA, TILE) with the cloud's extinction, albedo and asymmetry, and the haze's shape."""
    row = int(sky.cloud_row)
    rows = tile * clouds.shape[1] + row, tile * clouds.shape[1] + min(row + 1, clouds.shape[1] - 1)
    below, above = load(clouds, rows[0] * 3 * TILE, _CLOUD), load(clouds, rows[1] * 3 * TILE, _CLOUD)
    store(out, 0, below + (sky.cloud_row - row) * (above - below))
    store(out, EXTINCTION * TILE, exp2(load(out, EXTINCTION * TILE, TILE)))
    store(out, ALBEDO * TILE, sky.albedo * exp2(load(out, ALBEDO * TILE, TILE)))
    store(out, ASYMMETRY * TILE, sky.asymmetry + load(out, ASYMMETRY * TILE, TILE))
    power = sky.haze_slope * load(log_wavelength, tile * TILE, TILE)
    store(out, HAZE * TILE, exp2(at_most(at_least(power, -60.0), 60.0)))


@compiled
def layer_depths(
    rows: np.ndarray, tile: int, terms: tuple[np.ndarray, ...], haze: np.ndarray, cloud: np.ndarray,
    spectra: np.ndarray, opaque: float, depths: np.ndarray,
) -> int:  # fmt: skip
    """Fill depths (layer, TILE) from the top down, until they add up to `opaque`. Returns how many layers that took."""
    counts, offsets, coefficients = terms
    start, total = tile * rows.shape[1] * TILE, zeros(TILE)
    of_haze, of_cloud = load(spectra, HAZE * TILE, TILE), load(spectra, EXTINCTION * TILE, TILE)
    for layer in range(len(counts)):
        depth = haze[layer] * of_haze + cloud[layer] * of_cloud
        for term in range(counts[layer]):
            depth += coefficients[layer, term] * load(rows, start + offsets[layer, term], TILE)
        store(depths, layer * TILE, depth)
        total += depth
        if all_above(total, opaque):
            return layer + 1
    return len(counts)

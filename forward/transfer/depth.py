"""Vertical optical depths of all that adds linearly: cross-sections, collision pairs, Rayleigh, haze and cloud.

Bilinear interpolation in a table is a weighted sum of four of its rows. So a layer's optical depth is

    tau = haze * haze shape + cloud * cloud extinction + sum_terms coefficient * row,

where the short list of (row, coefficient) terms covers all absorbers together, and is the same at every wavelength.
"""

from typing import NamedTuple

import numpy as np

from ..basics.interpolation import locate
from ..basics.jit import compiled, inlined
from ..opacity.particles import ALBEDO, ASYMMETRY, EXTINCTION
from .elementary import exp2
from .simd import all_above, at_least, at_most, load, prefetch, store, zeros
from .tables import NO_PARTNER, TILE, LinearTables

# Smaller coefficients add no depth that matters, and their products could be denormal, which is slow.
_NEGLIGIBLE = 1e-22

# A tile's aerosol spectra have the rows EXTINCTION, ALBEDO and ASYMMETRY of the cloud, and then the haze's shape.
HAZE = 3
AEROSOL_ROWS = 4
_CLOUD_WIDTH = 3 * TILE  # of a vector that holds the cloud's three rows


class Terms(NamedTuple):
    """The rows of `LinearTables` that make up each layer's optical depth."""

    counts: np.ndarray  # int (layer): how many terms the layer has
    offsets: np.ndarray  # int (layer, term): where the term's row starts within a tile of the table
    coefficients: np.ndarray  # float32 (layer, term)


class LinearOpacity(NamedTuple):
    """The factors in the module's formula, for each layer of one column."""

    terms: Terms
    haze: np.ndarray  # float32 (layer): the haze's optical depth at HAZE_WAVELENGTH
    cloud: np.ndarray  # float32 (layer): the cloud's optical depth, over the extinction in the table of clouds


class Aerosols(NamedTuple):
    """What sets the spectra of one column's cloud and haze."""

    cloud_row: float  # a fractional row of the table of clouds, which stands for the particles' kind and radius
    albedo: float  # multiplies the table's single-scattering albedo
    asymmetry: float  # adds to the table's asymmetry parameter
    haze_slope: float  # the power of the wavelength in the haze's cross-section


class RowsInUse(NamedTuple):
    """The rows of `LinearTables` that a column reads, each listed once, from the top layer down."""

    offsets: np.ndarray  # int (row): as in `Terms`
    ends: np.ndarray  # int (layer): how many of them this layer and those above it read


class NextRows(NamedTuple):
    """The rows of `LinearTables` that the next tile is expected to read."""

    table: np.ndarray  # `LinearTables.rows`
    start: int  # the index at which the next tile starts in the flattened table
    offsets: np.ndarray  # int (row): as in `Terms`
    length: int  # how many of the offsets count


@compiled
def list_terms(tables: LinearTables, column: np.ndarray, ratios: np.ndarray, only_scattering: bool) -> Terms:
    """Interpolate each absorber to each layer, linearly in temperature and in log pressure.

    `column` holds LAYER records, and `ratios` (layer, species) the volume mixing ratios.
    """
    layers = len(column)
    absorbers = len(tables.layout)
    counts = np.zeros(layers, np.intp)
    offsets = np.empty((layers, 4 * absorbers), np.intp)
    coefficients = np.empty((layers, 4 * absorbers), np.float32)
    mean_strength = np.empty(layers)  # per molecule of the whole mixture
    for absorber in range(absorbers):
        if only_scattering and not tables.scatters[absorber]:
            continue
        mean_strength[:] = 0.0
        for species in range(ratios.shape[1]):
            strength = tables.strength[absorber, species]
            if strength != 0:
                for layer in range(layers):
                    mean_strength[layer] += strength * ratios[layer, species]

        first_row, temperatures, pressures, partner = tables.layout[absorber]
        temperature_nodes = tables.temperature[absorber]
        t_node = 0
        for layer in range(layers):
            amount = mean_strength[layer] * column[layer].column_density
            if partner != NO_PARTNER:
                amount *= column[layer].number_density * ratios[layer, partner]
            t_node, t_fraction = locate(temperature_nodes, temperatures, column[layer].temperature, t_node)
            p_node = int(tables.pressure_index[absorber, layer])
            p_fraction = tables.pressure_index[absorber, layer] - p_node
            count = counts[layer]
            for t_step in range(2):
                t_weight = t_fraction if t_step == 1 else 1 - t_fraction
                for p_step in range(2):
                    p_weight = p_fraction if p_step == 1 else 1 - p_fraction
                    coefficient = amount * t_weight * p_weight
                    # This also leaves out the nodes beyond the table's edge, whose weight is zero.
                    if coefficient > _NEGLIGIBLE:
                        offsets[layer, count] = (first_row + (t_node + t_step) * pressures + p_node + p_step) * TILE
                        coefficients[layer, count] = coefficient
                        count += 1
            counts[layer] = count
    return Terms(counts, offsets, coefficients)


@compiled
def list_new_rows(counts: np.ndarray, offsets: np.ndarray, rows: int) -> RowsInUse:
    """List the rows that some `Terms` read, in the order of first use. `rows` is how many the table has."""
    seen = np.zeros(rows, np.bool_)
    in_use = np.empty(rows, np.intp)
    ends = np.zeros(len(counts), np.intp)
    found = 0
    for layer in range(len(counts)):
        for term in range(counts[layer]):
            row = offsets[layer, term] // TILE
            if not seen[row]:
                seen[row] = True
                in_use[found] = offsets[layer, term]
                found += 1
        ends[layer] = found
    return RowsInUse(in_use, ends)


@inlined
def prefetch_rows(rows: NextRows, first: int, count: int, lane: int) -> None:
    """Ask the processor for one cache line of each of the rows first : first + count. This changes no result.

    The rows in use are scattered over a table far larger than any cache, where the processor cannot guess them.
    But the next tile uses the same ones, so they can be on their way while this tile's arithmetic is done.
    """
    for row in range(first, min(first + count, rows.length)):
        prefetch(rows.table, rows.start + rows.offsets[row] + lane)


@compiled
def aerosol_spectra(
    clouds: np.ndarray, log_wavelength: np.ndarray, tile: int, aerosols: Aerosols, out: np.ndarray
) -> None:
    """Fill out (AEROSOL_ROWS, TILE) with the cloud's extinction, albedo and asymmetry, and the haze's shape.

    `clouds` and `log_wavelength` are those of `Tables`.
    """
    rows = clouds.shape[1]
    row = int(aerosols.cloud_row)
    next_row = min(row + 1, rows - 1)
    smaller = load(clouds, (tile * rows + row) * _CLOUD_WIDTH, _CLOUD_WIDTH)
    larger = load(clouds, (tile * rows + next_row) * _CLOUD_WIDTH, _CLOUD_WIDTH)
    store(out, 0, smaller + (aerosols.cloud_row - row) * (larger - smaller))
    # The table holds the extinction and the albedo as logarithms.
    store(out, EXTINCTION * TILE, exp2(load(out, EXTINCTION * TILE, TILE)))
    store(out, ALBEDO * TILE, aerosols.albedo * exp2(load(out, ALBEDO * TILE, TILE)))
    store(out, ASYMMETRY * TILE, aerosols.asymmetry + load(out, ASYMMETRY * TILE, TILE))

    log_haze = aerosols.haze_slope * load(log_wavelength, tile * TILE, TILE)
    store(out, HAZE * TILE, exp2(at_most(at_least(log_haze, -60.0), 60.0)))


@compiled
def layer_depths(
    rows: np.ndarray, tile: int, opacity: LinearOpacity, spectra: np.ndarray, limit: float, out: np.ndarray
) -> int:
    """Fill out (layer, TILE) with optical depths from the top down, and return how many layers were filled.

    It stops once their sum exceeds `limit` at every wavelength. `rows` is `LinearTables.rows`, and `spectra` is from
    `aerosol_spectra`.
    """
    terms, haze, cloud = opacity
    counts, offsets, coefficients = terms
    tile_start = tile * rows.shape[1] * TILE
    from_space = zeros(TILE)
    haze_shape = load(spectra, HAZE * TILE, TILE)
    cloud_extinction = load(spectra, EXTINCTION * TILE, TILE)
    for layer in range(len(counts)):
        depth = haze[layer] * haze_shape + cloud[layer] * cloud_extinction
        for term in range(counts[layer]):
            depth += coefficients[layer, term] * load(rows, tile_start + offsets[layer, term], TILE)
        store(out, layer * TILE, depth)
        from_space += depth
        if all_above(from_space, limit):
            return layer + 1
    return len(counts)

"""Thermal emission of one tile along every ray.

Layers are isothermal, so with a_l the absorptance from space to the bottom of layer l,

    I = sum_l B_l (a_l - a_(l-1)) + B_floor (1 - a_last).

The terms of neighbours with one temperature telescope, so those are traced as one slab. Most profiles have an
isothermal top, which this makes almost free.

On a sphere each term is weighted by its layer's r^2. What that leaves out comes from the limb:

    sum_l B_l (top_l^2 - bottom_l^2) (g_l - A_l),

where g is the absorptance of the chord that grazes the layer's middle, and A is the mean of a over the disc, at that
height. For one temperature the two add up to B times the area that blocks the star, as Kirchhoff's law demands.
"""

import numpy as np

from ..basics.jit import compiled, inlined
from .depth import fetch_ahead
from .elementary import decay
from .rays import ALL_RAYS, LIMB, ROWS, absorptance, climb, first_rung, in_series
from .simd import LANES, Vector, add_groups, load, load_rows, store, store_rows, zeros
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
def ends_slab(column: np.ndarray, layer: int, layers: int, one_by_one: bool) -> bool:
    return one_by_one or layer == layers - 1 or column[layer + 1].temperature != column[layer].temperature


@compiled
def grazing_factors(column: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """(layer, 2): a chord's optical depth is these times the vertical depths above its layer and of its layer.

    They are exact for an opacity that is constant, and for one that grows in proportion to the pressure.
    """
    factors, (amounts, pressed) = np.zeros((len(column), 2), np.float32), np.empty((2, len(column)))
    above, above_pressed = 0.0, 0.0
    for chord in range(len(column)):
        pressure, slant, slant_pressed = column[chord].density * column[chord].temperature, 0.0, 0.0
        for layer in range(chord):
            slant += paths[chord, layer] * amounts[layer]
            slant_pressed += paths[chord, layer] * pressed[layer]
        of_above = (pressure * slant - slant_pressed) / (pressure * above - above_pressed) if chord else 0.0
        amounts[chord], pressed[chord] = column[chord].amount, column[chord].amount * pressure
        factors[chord, 0] = of_above
        factors[chord, 1] = paths[chord, chord] + (slant - of_above * above) / max(amounts[chord], 1.0)
        above, above_pressed = above + amounts[chord], above_pressed + pressed[chord]
    return factors


@compiled
def fill_sources(
    nodes: np.ndarray, tile: int, column: np.ndarray, layers: int, one_by_one: bool, out: np.ndarray
) -> None:
    """Fill out (slab + 1, TILE) with the Planck function, the floor's last."""
    slabs = 0
    for layer in range(layers):
        if ends_slab(column, layer, layers, one_by_one):
            store(out, slabs * TILE, _planck(nodes, tile, column[layer].temperature))
            slabs += 1
    store(out, slabs * TILE, _planck(nodes, tile, column[layers - 1].floor_temperature))


@compiled
def prepare_slabs(
    column: np.ndarray, layers: int, one_by_one: bool, grazing: np.ndarray, depths: np.ndarray, chords: np.ndarray
) -> int:
    """Replace depths (layer, TILE) by the first rung of the ladder of absorptances from space to each slab's bottom,
    and return the number of slabs. If there are `grazing` factors, chords (layer, TILE) get their absorptances.
    """
    total, slabs = zeros(TILE), 0
    for layer in range(layers):
        depth = load(depths, layer * TILE, TILE)
        if len(grazing):
            store(chords, layer * TILE, absorptance(grazing[layer, 0] * total + grazing[layer, 1] * depth))
        total += depth
        if ends_slab(column, layer, layers, one_by_one):
            store(depths, slabs * TILE, first_rung(total))
            slabs += 1
    return slabs


@inlined
def _to_bottom(slab: int, lane: int, rungs: np.ndarray, gases: tuple[np.ndarray, int, int, int]) -> Vector:
    """The absorptance along every ray, from space to a slab's bottom."""
    absorptances, row, stride, count = gases
    below = climb(load(rungs, slab * TILE + lane, LANES))
    for gas in range(count):
        below = in_series(below, load_rows(absorptances, slab * ROWS * row + gas * stride + lane, row, ALL_RAYS))
    return below


@compiled
def emit(
    tile: int, width: int, slabs: int, rungs: np.ndarray, sources: np.ndarray, gases: tuple[np.ndarray, int, int, int],
    slopes: np.ndarray, tilts: np.ndarray, rows: np.ndarray, upcoming: np.ndarray, intensities: np.ndarray,
) -> None:  # fmt: skip
    """Fill the tile's first `width` wavelengths of intensities (ray, wavelength), for plane-parallel layers.

    `gases` is what `gas_ray_absorptances` made, the length of its rows, the lanes between gases, and their number.
    `slopes` are empty unless the column scatters. `rows` and the offsets `upcoming` are only for `fetch_ahead`.
    """
    per_slab = len(upcoming) // slabs + 1
    for lane in range(0, width, LANES):
        above, intensity = zeros(ALL_RAYS), zeros(ALL_RAYS)
        for slab in range(slabs):
            fetch_ahead(rows, tile, upcoming, slab * per_slab, per_slab, lane)
            below = _to_bottom(slab, lane, rungs, gases)
            step = below - above
            intensity += load(sources, slab * TILE + lane, LANES) * step
            if len(slopes):
                intensity += load(slopes, slab * TILE + lane, LANES) * load(tilts, 0, ALL_RAYS) * step
            above = below
        intensity += load(sources, slabs * TILE + lane, LANES) * (1.0 - above)
        store_rows(intensities, tile * TILE + lane, intensities.shape[1], intensity)


@compiled
def emit_from_sphere(
    tile: int, width: int, slabs: int, rungs: np.ndarray, sources: np.ndarray, gases: tuple[np.ndarray, int, int, int],
    slopes: np.ndarray, tilts: np.ndarray, rows: np.ndarray, upcoming: np.ndarray, intensities: np.ndarray,
    column: np.ndarray, chords: np.ndarray, disc: np.ndarray,
) -> None:  # fmt: skip
    """As `emit`, with the limb's row after the rays. `disc` (ray, LANES) takes the mean over the disc."""
    absorptances, row, stride, count = gases
    per_slab = len(upcoming) // slabs + 1
    for lane in range(0, width, LANES):
        above, intensity, mean_above, limb = zeros(ALL_RAYS), zeros(ALL_RAYS), zeros(LANES), zeros(LANES)
        for slab in range(slabs):
            fetch_ahead(rows, tile, upcoming, slab * per_slab, per_slab, lane)
            below, chord = _to_bottom(slab, lane, rungs, gases), load(chords, slab * TILE + lane, LANES)
            for gas in range(count):
                chord = in_series(chord, load(absorptances, (slab * ROWS + LIMB) * row + gas * stride + lane, LANES))
            source = load(sources, slab * TILE + lane, LANES)
            outer, inner = column[slab].top ** 2, column[slab].bottom ** 2
            area, step = (outer + inner) / 2, below - above
            intensity += (area * source) * step
            if len(slopes):
                intensity += (area * load(slopes, slab * TILE + lane, LANES)) * load(tilts, 0, ALL_RAYS) * step
            mean_below = add_groups(zeros(LANES), load(disc, 0, ALL_RAYS) * below)
            limb += ((outer - inner) * source) * (chord - 0.5 * (mean_above + mean_below))
            above, mean_above = below, mean_below
        intensity += (column[slabs - 1].bottom ** 2 * load(sources, slabs * TILE + lane, LANES)) * (1.0 - above)
        store_rows(intensities, tile * TILE + lane, intensities.shape[1], intensity)
        store(intensities, LIMB * intensities.shape[1] + tile * TILE + lane, limb)

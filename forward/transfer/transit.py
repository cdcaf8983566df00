"""The area that one tile of wavelengths blocks in transit.

One chord grazes the middle of each layer, and stands for that layer's annulus. Its optical depth is a weighted sum
of the vertical depths of the layers above, so all chords together are a triangular matrix product.
"""

import math

import numpy as np

from ..basics.jit import compiled, inlined
from .rays import OPAQUE, absorptance, in_series
from .simd import Vector, all_above, load, store, zeros
from .tables import TILE


@compiled
def chord_paths(column: np.ndarray) -> np.ndarray:
    """Each chord's length in each layer over the layer's thickness, (chord, layer), with a spare row of zeros."""
    layers = len(column)
    paths, (tops, per_thickness, halves) = np.zeros((layers + 1, layers), np.float32), np.zeros((3, layers + 1))
    for layer in range(layers):
        tops[layer] = column[layer].top
        per_thickness[layer] = 2 / max(column[layer].top - column[layer].bottom, 1e-15)
    for chord in range(layers):
        impact = (column[chord].top + column[chord].bottom) / 2
        for layer in range(chord + 1):
            halves[layer] = math.sqrt((tops[layer] - impact) * (tops[layer] + impact))
        for layer in range(chord + 1):
            paths[chord, layer] = (halves[layer] - halves[layer + 1]) * per_thickness[layer]
    return paths


@inlined
def slant_depths(
    paths: np.ndarray, chord: int, layers: int, depths: np.ndarray, start: int, stride: int
) -> tuple[Vector, Vector]:
    """The optical depths along a chord and the next. Two at once halves the loads, and hides the adder's delay."""
    upper, lower = zeros(TILE), zeros(TILE)
    for layer in range(min(chord + 2, layers)):
        depth = load(depths, start + layer * stride, TILE)
        upper += paths[chord, layer] * depth
        lower += paths[chord + 1, layer] * depth
    return upper, lower


@compiled
def block_starlight(
    tile: int,
    column: np.ndarray,
    layers: int,
    depths: np.ndarray,
    paths: np.ndarray,
    gases: tuple[np.ndarray, int, int, int],
    share: float,
    areas: np.ndarray,
) -> None:
    """Add to the tile's areas (wavelength) a share of (R / R_p)^2 - 1, for the radius R of an equal opaque disc.

    `gases` is as in `emit`, from `gas_chord_absorptances`.
    """
    gas_absorptances, row, stride, count = gases
    area, last = zeros(TILE), 0
    for pair in range(0, layers, 2):
        slants = slant_depths(paths, pair, layers, depths, 0, TILE)
        for last in range(pair, min(pair + 2, layers)):
            absorbed = absorptance(slants[0] if last == pair else slants[1])
            for gas in range(count):
                absorbed = in_series(absorbed, load(gas_absorptances, last * row + gas * stride, TILE))
            area += (column[last].top ** 2 - column[last].bottom ** 2) * absorbed
        if all_above(slants[0], OPAQUE) and all_above(slants[1], OPAQUE):
            break
    store(areas, tile * TILE, load(areas, tile * TILE, TILE) + share * (area + (column[last].bottom ** 2 - 1)))

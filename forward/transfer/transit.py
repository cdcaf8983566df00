"""Transmission spectroscopy: the area that one tile of wavelengths blocks in transit.

One chord grazes the middle of each layer, and stands for that layer's annulus. With radii in units of planet.radius,

    R^2 = floor^2 + sum_layers (top^2 - bottom^2) (1 - transmission of the chord).

A chord's slant optical depth is a weighted sum of the vertical depths of the layers above, so all chords together are
a triangular matrix product.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics.jit import compiled, inlined
from .rays import OPAQUE, absorptance, in_series
from .simd import Vector, all_above, load, store, zeros
from .tables import TILE, GasAbsorptances


class Chords(NamedTuple):
    """What absorbs along the chords through one column, in one tile."""

    paths: np.ndarray  # from `fill_chord_paths`
    depths: np.ndarray  # float32 (layer, TILE): the vertical optical depths of all that adds linearly
    gases: GasAbsorptances  # from `ktables.gas_chord_absorptances`


@compiled
def fill_chord_paths(column: np.ndarray, paths: np.ndarray) -> None:
    """Fill paths (chord + 1, layer) with each chord's length in each layer, over that layer's thickness.

    The spare last row is zero, so that chords can be taken in pairs.
    """
    layers = len(column)
    paths[:] = 0
    tops = np.empty(layers)
    two_over_thickness = np.empty(layers)  # A chord crosses each layer twice.
    for layer in range(layers):
        tops[layer] = column[layer].top
        two_over_thickness[layer] = 2 / max(column[layer].top - column[layer].bottom, 1e-15)

    # These run from the chord's middle to the top of each layer, and stay zero for the layers below the chord.
    half_lengths = np.zeros(layers + 1)
    for chord in range(layers):
        impact = (column[chord].top + column[chord].bottom) / 2
        for layer in range(chord + 1):
            half_lengths[layer] = math.sqrt((tops[layer] - impact) * (tops[layer] + impact))
        for layer in range(chord + 1):
            paths[chord, layer] = (half_lengths[layer] - half_lengths[layer + 1]) * two_over_thickness[layer]


@inlined
def slant_depths(
    paths: np.ndarray, chord: int, layers: int, depths: np.ndarray, start: int, stride: int
) -> tuple[Vector, Vector]:
    """The optical depths along a chord and the next. Two at once halves the loads, and hides the adder's delay.

    A layer's TILE vertical depths begin at depths[start + layer * stride].
    """
    upper = zeros(TILE)
    lower = zeros(TILE)
    for layer in range(min(chord + 2, layers)):
        depth = load(depths, start + layer * stride, TILE)
        upper += paths[chord, layer] * depth
        lower += paths[chord + 1, layer] * depth
    return upper, lower


@compiled
def block_starlight(
    tile: int, column: np.ndarray, layers: int, chords: Chords, share: float, areas: np.ndarray
) -> None:
    """Add to the tile's areas (wavelength) a share of (R / R_p)^2 - 1, for the radius R of an equal opaque disc.

    All below the first `layers` of the column is opaque. Leaving out the 1 keeps float32's digits for the atmosphere.
    """
    paths, depths, gases = chords
    area = zeros(TILE)
    deepest = 0
    for upper_chord in range(0, layers, 2):
        upper, lower = slant_depths(paths, upper_chord, layers, depths, 0, TILE)
        for chord in range(upper_chord, min(upper_chord + 2, layers)):
            absorbed = absorptance(upper if chord == upper_chord else lower)
            for gas in range(gases.gas_count):
                absorbed = in_series(absorbed, load(gases.values, chord * gases.lanes + gas * gases.stride, TILE))
            area += (column[chord].top ** 2 - column[chord].bottom ** 2) * absorbed
            deepest = chord
        if all_above(upper, OPAQUE) and all_above(lower, OPAQUE):
            break
    opaque_disc = column[deepest].bottom ** 2 - 1
    store(areas, tile * TILE, load(areas, tile * TILE, TILE) + share * (area + opaque_disc))

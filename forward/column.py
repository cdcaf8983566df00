"""A region's hydrostatic column: one array (property, layer), with the layers from the top down."""

import math

import numpy as np

from .constants import ATOMIC_MASS, BAR, BOLTZMANN, JUPITER_GM, JUPITER_RADIUS
from .kernels.jit import compiled

TEMPERATURE = 0  # K
BOTTOM_TEMPERATURE = 1  # K; the last layer's is that of the opaque floor
AMOUNT = 2  # molecules per cm^2
DENSITY = 3  # molecules per cm^3
TOP_RADIUS = 4  # in planet radii
BOTTOM_RADIUS = 5


@compiled
def build_column(
    levels: np.ndarray, temperature: np.ndarray, ratios: np.ndarray, masses: np.ndarray, planet: np.ndarray, deck: float
) -> np.ndarray:
    """The column above a cloud deck (bar; 0 for none). It has no layers if gravity cannot hold the gas.

    `levels` are evenly spaced in log pressure (bar), `masses` are in atomic units, and `planet` begins with the
    radius and mass in Jupiter's. With gravity falling as 1/r^2, 1/r is linear in log P across an isothermal layer.
    """
    radius, gm = planet[0] * JUPITER_RADIUS, planet[1] * JUPITER_GM
    spacing = math.log(levels[1] / levels[0])
    layers = len(temperature)
    while layers > 1 and 0 < deck <= levels[layers - 1]:
        layers -= 1
    column = np.empty((6, layers))
    inverse_top = 1.0
    for layer in range(len(temperature) - 1, -1, -1):
        mass = 0.0
        for species in range(len(masses)):
            mass += ratios[layer, species] * masses[species] * ATOMIC_MASS
        fall = BOLTZMANN * temperature[layer] * radius * spacing / (mass * gm)
        inverse_top -= fall
        if inverse_top <= 0:
            return np.empty((6, 0))
        if layer >= layers:
            continue
        # A deck cuts its layer short, so that spectra vary continuously with its pressure.
        top, bottom, kept = levels[layer], levels[layer + 1], 1.0
        if 0 < deck < bottom:
            bottom = max(deck, top)
            kept = math.log(bottom / top) / spacing
        inverse_bottom = inverse_top + kept * fall
        gravity = gm * inverse_top * inverse_bottom / radius**2
        neighbour = min(layer + 1, len(temperature) - 1) if kept > 0.5 else max(layer - 1, 0)
        column[TEMPERATURE, layer] = temperature[layer]
        column[BOTTOM_TEMPERATURE, layer] = temperature[layer] + abs(kept - 0.5) * (
            temperature[neighbour] - temperature[layer]
        )
        column[AMOUNT, layer] = 1e-4 * BAR * (bottom - top) / (mass * gravity)
        # The mean over mass, which makes AMOUNT x DENSITY the exact integral of a collision pair's n^2.
        column[DENSITY, layer] = 1e-6 * BAR * (top + bottom) / (2 * BOLTZMANN * temperature[layer])
        column[TOP_RADIUS, layer], column[BOTTOM_RADIUS, layer] = 1 / inverse_top, 1 / inverse_bottom
    return column

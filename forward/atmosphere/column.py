"""Columns of gas in hydrostatic balance. Layers run from the top down."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..basics.constants import ATOMIC_MASS, BAR, BOLTZMANN, JUPITER_GM, JUPITER_RADIUS
from ..basics.errors import Unphysical
from ..basics.jit import compiled, inlined
from ..system import PLANET
from .clouds import CLOUDS, HAZE_CROSS_SECTION, LARGEST, SIZES, SMALLEST

LAYER = np.dtype(
    [
        ("temperature", float),  # K
        ("floor_temperature", float),  # K, at the layer's bottom; the last layer's is that of the opaque floor
        ("amount", float),  # molecules per cm^2
        ("density", float),  # molecules per cm^3
        ("cloud", float),  # its optical depth, over the extinction in the table of clouds
        ("top", float),  # radii, in units of planet.radius
        ("bottom", float),
    ]
)
SKY = np.dtype(
    [
        ("layers", np.intp),  # above the floor
        ("haze", float),  # cm^2 at HAZE_WAVELENGTH
        ("haze_slope", float),
        ("cloud_row", float),  # a fractional row of the table of clouds
        ("albedo", float),
        ("asymmetry", float),
        ("cover", float),  # the share of the column that has its deck, haze and cloud
    ]
)


class ColumnProfiles(NamedTuple):
    """What some columns hold, before gravity acts on them."""

    temperature: np.ndarray  # K (column, layer)
    ratios: np.ndarray  # by volume (column, layer, species)
    clouds: np.ndarray  # (column, CLOUDS)


class Columns(NamedTuple):
    """All that radiative transfer needs."""

    layers: np.ndarray  # of LAYER (column, layer), of which a cloud deck hides the last
    skies: np.ndarray  # of SKY (column)
    ratios: np.ndarray  # (column, layer, species)
    base: float  # the radius of the bottom, which all share, in units of planet.radius
    clear: Any = None  # the same columns without their clouds, if those may leave gaps

    def select(self, chosen: np.ndarray) -> "Columns":
        arrays = self.layers[chosen], self.skies[chosen], self.ratios[chosen]
        return Columns(*arrays, self.base, self.clear and self.clear.select(chosen))

    def visible(self, column: int) -> np.ndarray:
        return self.layers[column, : self.skies["layers"][column]]


@inlined
def _mean_mass(ratios: np.ndarray, masses: np.ndarray) -> float:
    mass = 0.0
    for species in range(len(masses)):
        mass += ratios[species] * masses[species] * ATOMIC_MASS
    return mass


@compiled
def _base_radius(
    levels: np.ndarray, masses: np.ndarray, temperature: np.ndarray, ratios: np.ndarray, limb: np.ndarray,
    planet: np.ndarray,
) -> float:  # fmt: skip
    """The bottom's radius at which the limb's mean 1 / r at the reference pressure is that of planet.radius."""
    per_heat = BOLTZMANN * planet[PLANET.radius] * JUPITER_RADIUS / (planet[PLANET.mass] * JUPITER_GM)
    inverse = 1.0
    for layer in range(len(levels) - 1):
        below = math.log(levels[layer + 1] / max(levels[layer], planet[PLANET.reference_pressure]))
        for column in range(len(limb) if below > 0 else 0):
            heat = temperature[column, layer] / _mean_mass(ratios[column, layer], masses)
            inverse += limb[column] * per_heat * heat * below
    return 1 / inverse


@inlined
def _describe(clouds: np.ndarray, sky: Any) -> tuple[float, float, float]:
    """Fill in a sky. Returns how much cloud goes with a gram of gas, and the pressures between which it lies."""
    sky.haze, sky.haze_slope = clouds[CLOUDS.haze_factor] * HAZE_CROSS_SECTION, clouds[CLOUDS.haze_slope]
    sky.cloud_row, sky.cover, amount = clouds[CLOUDS.first_row], clouds[CLOUDS.fraction], clouds[CLOUDS.kappa]
    sky.albedo, sky.asymmetry = clouds[CLOUDS.single_scattering_albedo], clouds[CLOUDS.asymmetry]
    if sky.cloud_row:
        along = math.log(clouds[CLOUDS.particle_radius] / SMALLEST) / math.log(LARGEST / SMALLEST)
        sky.cloud_row += (SIZES - 1) * along
        sky.albedo, amount = 1.0, clouds[CLOUDS.mass_fraction] / clouds[CLOUDS.particle_density]
    base, thickness = clouds[CLOUDS.P_base], clouds[CLOUDS.thickness]
    return amount, base / 10**thickness if thickness else 0.0, base if base else math.inf


@compiled
def _stack(
    levels: np.ndarray, masses: np.ndarray, temperature: np.ndarray, ratios: np.ndarray, clouds: np.ndarray,
    planet: np.ndarray, base: float, bottom_level: int, out: np.ndarray, skies: np.ndarray,
) -> bool:  # fmt: skip
    """Fill `out` and `skies`, and tell whether gravity holds the gas.

    With gravity falling as 1/r^2, 1/r is linear in log P across an isothermal layer.
    """
    radius, gm = planet[PLANET.radius] * JUPITER_RADIUS, planet[PLANET.mass] * JUPITER_GM
    spacing, count = math.log(levels[1] / levels[0]), temperature.shape[1]
    for column in range(len(temperature)):
        warmth, deck, sky = temperature[column], clouds[column, CLOUDS.P_deck], skies[column]
        sky.layers, (cloud, cloud_top, cloud_base) = count, _describe(clouds[column], sky)
        while sky.layers > 1 and 0 < deck <= levels[sky.layers - 1]:
            sky.layers -= 1
        inverse_top = 1 / base
        for index in range(bottom_level, count):
            mass = _mean_mass(ratios[column, index], masses)
            inverse_top += BOLTZMANN * warmth[index] * radius * spacing / (mass * gm)
        for index in range(count - 1, -1, -1):
            mass = _mean_mass(ratios[column, index], masses)
            fall = BOLTZMANN * warmth[index] * radius * spacing / (mass * gm)
            inverse_top -= fall
            if inverse_top <= 0:
                return False
            if index >= sky.layers:
                continue
            # A deck cuts its layer short, so that spectra vary continuously with its pressure.
            top, bottom, kept = levels[index], levels[index + 1], 1.0
            if 0 < deck < bottom:
                bottom = max(deck, top)
                kept = math.log(bottom / top) / spacing
            inverse_bottom = inverse_top + kept * fall
            gravity = gm * inverse_top * inverse_bottom / radius**2
            neighbour = min(index + 1, count - 1) if kept > 0.5 else max(index - 1, 0)
            layer = out[column, index]
            layer.temperature = warmth[index]
            layer.floor_temperature = warmth[index] + abs(kept - 0.5) * (warmth[neighbour] - warmth[index])
            layer.amount = 1e-4 * BAR * (bottom - top) / (mass * gravity)
            layer.cloud = cloud * 0.1 * BAR * max(min(bottom, cloud_base) - max(top, cloud_top), 0.0) / gravity
            # The mean over mass, which makes amount x density the exact integral of a collision pair's n^2.
            layer.density = 1e-6 * BAR * (top + bottom) / (2 * BOLTZMANN * warmth[index])
            layer.top, layer.bottom = 1 / inverse_top, 1 / inverse_bottom
    return True


class Hydrostatics(NamedTuple):
    levels: np.ndarray  # bar, evenly spaced in log P
    masses: np.ndarray  # of the species, in atomic units
    bottom: int  # the level whose radius all columns share
    is_patchy: bool

    def base_radius(self, air: ColumnProfiles, limb: np.ndarray, planet: np.ndarray) -> float:
        """`limb` is each column's share of the terminator, and `planet` holds the numbers of a `Planet`."""
        if not (reference := planet.item(PLANET.reference_pressure)):
            return 1.0
        if not self.levels[0] * (1 - 1e-9) <= reference <= self.levels[-1] * (1 + 1e-9):
            raise Unphysical("reference pressure outside the atmosphere")
        return _base_radius(self.levels[: self.bottom + 1], self.masses, air.temperature, air.ratios, limb, planet)

    def __call__(self, air: ColumnProfiles, planet: np.ndarray, base: float) -> Columns:
        layers, skies = np.empty(air.temperature.shape, LAYER), np.empty(len(air.temperature), SKY)
        if not _stack(self.levels, self.masses, *air, planet, base, self.bottom, layers, skies):
            raise Unphysical("unbound atmosphere")
        cloudless = self.is_patchy and self._replace(is_patchy=False)(air._replace(clouds=0 * air.clouds), planet, base)
        return Columns(layers, skies, air.ratios, base, cloudless or None)

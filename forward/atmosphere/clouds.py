"""Clouds and haze."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..basics.errors import ModelError
from ..basics.quantities import PRESSURE, Number, Part, Quantity, number, positions

HAZE_CROSS_SECTION = 5.31e-27  # cm^2: that of H2 at HAZE_WAVELENGTH, after MacDonald & Madhusudhan (2017)
HAZE_WAVELENGTH = 0.35  # µm
# A table of optical properties has one row for the grey cloud, and then SIZES rows for each kind of particle.
SMALLEST, LARGEST, SIZES = 0.01, 100.0, 65  # µm


@dataclass(frozen=True, kw_only=True)
class Clouds(Part):
    """An opaque deck, a haze, and one cloud that is grey or made of particles. docs/config.md explains each key."""

    P_deck: Number | None = number(PRESSURE, None)
    haze_factor: Number = number(Quantity("", 0, 1e12), 0.0)
    haze_slope: Number = number(Quantity("", -20, 5), -4.0)
    kappa: Number = number(Quantity("cm2/g", 0, 1e8), 0.0)
    single_scattering_albedo: Number = number(Quantity("", 0, 1), 0.0)
    asymmetry: Number = number(Quantity("", -0.5, 0.99), 0.0)
    particles: str | Path | None = None
    particle_radius: Number | None = number(Quantity("um", SMALLEST, LARGEST, "that is the table of sizes"), None)
    mass_fraction: Number | None = number(Quantity("", 0, 0.5, "it is grams of particles in a gram of gas"), None)
    particle_density: Number = number(Quantity("g/cm3", 0.1, 25), 3.0)
    size_spread: float = 1.5
    P_base: Number | None = number(PRESSURE, None)
    thickness: Number | None = number(Quantity("dex", 1e-3, 30), None)
    fraction: Number = number(Quantity("", 0, 1), 1.0)

    def _check_together(self) -> None:
        given = {key for key, value in vars(self).items() if value != getattr(Clouds, key)}
        needs = dict.fromkeys(["particle_radius", "mass_fraction", "particle_density", "size_spread"], "particles")
        for key, other in (needs | {"thickness": "P_base"}).items():
            if key in given and other not in given:
                raise ModelError(f"{key} has no effect without {other}")
        if self.particles and not given >= {"particle_radius", "mass_fraction"}:
            raise ModelError("particles need a particle_radius and a mass_fraction")
        if self.particles and given & {"kappa", "single_scattering_albedo", "asymmetry"}:
            raise ModelError("a region's cloud is either grey (kappa) or made of particles; remove one")
        if not (isinstance(self.size_spread, int | float) and 1.1 <= self.size_spread <= 3):
            raise ModelError("size_spread is a fixed number from 1.1 to 3, the radii's geometric standard deviation")

    @property
    def kind(self) -> tuple[Path, float] | None:
        """What decides the particles' table."""
        return (Path(self.particles), self.size_spread) if self.particles else None


CLOUDS = positions([*Clouds.quantities(), "first_row"])  # of the particles in the table, or 0


def cloud_pressures(clouds: np.ndarray, top: float, bottom: float) -> np.ndarray:
    """The deck, and the cloud's top and base, (column, 3), from numbers (column, CLOUDS). NaN stands for none."""
    deck, base, thickness = clouds[:, [CLOUDS.P_deck, CLOUDS.P_base, CLOUDS.thickness]].T
    is_cloudy = clouds[:, CLOUDS.kappa] + clouds[:, CLOUDS.mass_fraction] > 0
    ends = np.where(thickness, base / 10**thickness, top), np.where(base, base, bottom)
    return np.column_stack([np.where(deck, deck, np.nan), *np.where(is_cloudy, ends, np.nan)])

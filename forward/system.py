"""Plain descriptions of the star, the planet, its orbit and its layers. docs/config.md explains each number."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .basics.errors import ModelError, require_choice
from .basics.quantities import ANGLE, PRESSURE, Number, Part, Quantity, number

MAX_LAYERS = 2000
MAX_GAUSS_POINTS = 10_000
MAX_DETAIL = 6
BAND_KEYS = ("theta_K", "spot_longitude", "spot_radius", "projection")
MAP_KEYS = ("edge", "edge_width", "shear", "P_shear", "detail")


@dataclass(frozen=True, kw_only=True)
class Star(Part):
    """A blackbody, or a spectrum: "phoenix", "builtin:wasp43", or a file of wavelength and surface flux."""

    radius: Number = number(Quantity("R_sun", 1e-3, 1000))
    temperature: Number | None = number(Quantity("K", 500, 2e5), None)
    log_g: Number | None = number(Quantity("", 0, 6, "it is log10 of the gravity in cm/s^2"), None)
    spectrum: str | Path | None = None
    wavelength_unit: str | None = None
    flux_unit: str | None = None

    def _check_together(self) -> None:
        if self.temperature is None and self.spectrum is None:
            raise ModelError("give the star a 'temperature' or a 'spectrum'")
        if self.spectrum == "phoenix" and (self.temperature is None or self.log_g is None):
            raise ModelError('spectrum = "phoenix" needs a temperature and log_g')
        is_file = self.spectrum and self.spectrum != "phoenix" and not str(self.spectrum).startswith("builtin:")
        if (self.wavelength_unit or self.flux_unit) and not is_file:
            raise ModelError("wavelength_unit and flux_unit are those of a spectrum's file; remove them")
        if self.log_g is not None and self.spectrum != "phoenix" and not str(self.spectrum).lower().endswith(".fits"):
            raise ModelError('log_g only chooses among spectra, as those of spectrum = "phoenix"; remove it')


@dataclass(frozen=True, kw_only=True)
class Planet(Part):
    """The radius is the terminator's at the reference pressure, or else that of the bottom of the atmosphere.

    A geometric albedo adds Lambertian reflection. Tides stretch the planet towards its star by `elongation`.
    """

    radius: Number = number(Quantity("R_J", 0.01, 10))
    mass: Number = number(Quantity("M_J", 1e-4, 200))
    albedo: Number = number(Quantity("", 0, 1), 0.0)
    elongation: Number = number(Quantity("", 1, 2, "it is the long axis over the short ones"), 1.0)
    reference_pressure: Number | None = number(PRESSURE, None)


@dataclass(frozen=True, kw_only=True)
class Orbit(Part):
    """Transit is at time t0, at true anomaly 90° - omega. `spin_ratio` is the orbital over the rotation period."""

    eccentricity: Number = number(Quantity("", 0, 0.999), 0.0)
    omega: Number = number(ANGLE, 90.0)
    inclination: Number = number(Quantity("deg", 0, 180), 90.0)
    spin_ratio: Number = number(Quantity("", -100, 100), 1.0)
    spin_angle: Number = number(ANGLE, 0.0)
    period: Number | None = number(Quantity("d", 1e-3, 1e5), None)
    t0: Number | None = number(Quantity("d"), None)
    semi_major_axis: Number | None = number(Quantity("au", 1e-4, 100), None)
    light_travel: bool = False

    def _check_together(self) -> None:
        if self.light_travel and (self.period is None or self.semi_major_axis is None):
            raise ModelError("light_travel needs the period and the semi_major_axis")

    def require_ephemeris(self) -> None:
        if self.period is None or self.t0 is None:
            raise ModelError("observations given by time need orbit.period and orbit.t0")


@dataclass(frozen=True, kw_only=True)
class Geometry(Part):
    """Where the regions lie. `gauss_points` selects the paper's plain Gauss rule, in float64, which is slow."""

    theta_K: Number = number(Quantity("deg", 0, 90), 15.0)
    offset: Number = number(ANGLE, 0.0)
    spot_longitude: Number = number(ANGLE, 0.0)
    spot_radius: Number = number(Quantity("deg", 0, 180), 0.0)
    edge: Number = number(Quantity("deg", 10, 170), 90.0)
    edge_width: Number = number(Quantity("deg", 0, 90), 20.0)
    shear: Number = number(Quantity("deg", -90, 90), 0.0)
    P_shear: Number = number(PRESSURE, 0.1)
    surface: str = "bands"
    projection: str = "sphere"
    detail: int = 0
    gauss_points: int | None = None

    def refuse(self, keys: tuple[str, ...], why: str) -> None:
        """Object if one of these keys differs from its default."""
        if changed := [key for key in keys if getattr(self, key) != getattr(Geometry, key)]:
            raise ModelError(f"geometry.{changed[0]} {why}")

    def _check_together(self) -> None:
        require_choice("surface", self.surface, ["bands", "map"])
        require_choice("projection", self.projection, ["sphere", "arc"])
        if self.surface == "map":
            self.refuse(BAND_KEYS, 'belongs to surface = "bands"; a map has an edge, an edge_width and a shear')
        else:
            self.refuse(MAP_KEYS, 'needs surface = "map"')
        if not 0 <= self.detail <= MAX_DETAIL:
            raise ModelError(f"detail must be from 0 to {MAX_DETAIL}")
        if self.projection == "arc" and (self.offset != 0 or self.spot_radius != 0):
            raise ModelError('projection = "arc" has no offset and no spot; remove them, or use "sphere"')
        if self.gauss_points is not None and not 1 <= self.gauss_points <= MAX_GAUSS_POINTS:
            raise ModelError(f"gauss_points must be from 1 to the limit of {MAX_GAUSS_POINTS}")


@dataclass(frozen=True, kw_only=True)
class Atmosphere(Part):
    """The layers, evenly spaced in log pressure, and what all regions have in common."""

    pressure_range: tuple[float, float] = (1e-6, 10.0)
    layers: int = 100
    He_H2: Number = number(Quantity("", 0, 100), 0.17)
    rayleigh: bool = True
    H_minus: bool = False
    emission: str = "plane_parallel"
    scattering: bool = False

    def _check_together(self) -> None:
        require_choice("emission", self.emission, ["plane_parallel", "spherical"])
        top, bottom = sorted(self.pressure_range)
        for pressure in (top, bottom):
            PRESSURE.check("pressure_range", pressure)
        if top == bottom:
            raise ModelError("pressure_range needs two different pressures")
        if top >= 0.1:
            raise ModelError(f"pressure_range: the top, {top:g} bar, lies within the photosphere; {PRESSURE.hint}")
        if not 2 <= self.layers <= MAX_LAYERS:
            raise ModelError(f"layers must be from 2 to the limit of {MAX_LAYERS}, not {self.layers}")

    @property
    def levels(self) -> np.ndarray:
        """The pressures between layers, in bar, from the top down: (layers + 1)."""
        return np.geomspace(min(self.pressure_range), max(self.pressure_range), self.layers + 1)

    @property
    def pressure(self) -> np.ndarray:
        """The pressure in the middle of each layer, in bar, from the top down."""
        return np.sqrt(self.levels[:-1] * self.levels[1:])


class System(NamedTuple):
    """The numbers of the star, the planet and the orbit for one parameter vector: at STAR, PLANET and ORBIT."""

    star: np.ndarray
    planet: np.ndarray
    orbit: np.ndarray


STAR, PLANET, ORBIT, GEOMETRY, ATMOSPHERE = (part.positions() for part in (Star, Planet, Orbit, Geometry, Atmosphere))

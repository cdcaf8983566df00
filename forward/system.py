"""Plain descriptions of the star, the planet, its orbit and its regions. docs/config.md explains each number."""

from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from .chemistry import Chemistry
from .errors import ModelError, suggest
from .quantities import ANGLE, PRESSURE, Number, Quantity
from .temperature import Temperature

REGIONS = ("day", "term", "night", "spot")
MAX_LAYERS = 2000
MAX_GAUSS_POINTS = 10_000


def _number(quantity: Quantity, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"quantity": quantity})


@dataclass(frozen=True)
class Part:
    """Checks its physical numbers, any of which may be `Free`."""

    @classmethod
    def quantities(cls) -> dict[str, Quantity]:
        return {entry.name: entry.metadata["quantity"] for entry in fields(cls) if entry.metadata}

    def numbers(self) -> list[tuple[str, Number, Quantity]]:
        """The physical numbers in the order of declaration, with zero for those that were left out."""
        return [(name, getattr(self, name) or 0.0, quantity) for name, quantity in self.quantities().items()]

    def __post_init__(self) -> None:
        for name, quantity in self.quantities().items():
            if getattr(self, name) is not None:
                quantity.check(name, getattr(self, name))
        self._check_together()

    def _check_together(self) -> None:
        pass


@dataclass(frozen=True, kw_only=True)
class Star(Part):
    """A blackbody, or a spectrum: "builtin:wasp43", or a file of µm and surface flux in W m^-2 µm^-1."""

    radius: Number = _number(Quantity("R_sun", 1e-3, 1000))
    temperature: Number | None = _number(Quantity("K", 500, 2e5), None)
    spectrum: str | Path | None = None

    def _check_together(self) -> None:
        if self.temperature is None and self.spectrum is None:
            raise ModelError("give the star a 'temperature' or a 'spectrum'")


@dataclass(frozen=True, kw_only=True)
class Planet(Part):
    """The radius is that of the bottom of the atmosphere. A geometric albedo adds Lambertian reflection."""

    radius: Number = _number(Quantity("R_J", 0.01, 10))
    mass: Number = _number(Quantity("M_J", 1e-4, 200))
    albedo: Number = _number(Quantity("", 0, 1), 0.0)


@dataclass(frozen=True, kw_only=True)
class Orbit(Part):
    """Transit is at time t0, at true anomaly 90° - omega. `spin_ratio` is the orbital over the rotation period."""

    eccentricity: Number = _number(Quantity("", 0, 0.999), 0.0)
    omega: Number = _number(ANGLE, 90.0)
    inclination: Number = _number(Quantity("deg", 0, 180), 90.0)
    spin_ratio: Number = _number(Quantity("", -100, 100), 1.0)
    spin_angle: Number = _number(ANGLE, 0.0)
    period: Number | None = _number(Quantity("d", 1e-3, 1e5), None)
    t0: Number | None = _number(Quantity("d"), None)
    semi_major_axis: Number | None = _number(Quantity("au", 1e-4, 100), None)


@dataclass(frozen=True, kw_only=True)
class Geometry(Part):
    """Where the regions lie. `gauss_points` selects the paper's plain Gauss rule, in float64, which is slow."""

    theta_K: Number = _number(Quantity("deg", 0, 90), 15.0)
    offset: Number = _number(ANGLE, 0.0)
    spot_longitude: Number = _number(ANGLE, 0.0)
    spot_radius: Number = _number(Quantity("deg", 0, 180), 0.0)
    projection: str = "sphere"
    gauss_points: int | None = None

    def _check_together(self) -> None:
        if self.projection not in ("sphere", "arc"):
            raise ModelError(f"unknown projection '{self.projection}'; {suggest(self.projection, ['sphere', 'arc'])}")
        if self.projection == "arc" and (self.offset != 0 or self.spot_radius != 0):
            raise ModelError('projection = "arc" has no offset and no spot; remove them, or use "sphere"')
        if self.gauss_points is not None and not 1 <= self.gauss_points <= MAX_GAUSS_POINTS:
            raise ModelError(f"gauss_points must be from 1 to the limit of {MAX_GAUSS_POINTS}")


@dataclass(frozen=True, kw_only=True)
class Atmosphere(Part):
    """The layers, evenly spaced in log pressure, and what all regions have in common."""

    pressure_range: tuple[float, float] = (1e-6, 10.0)
    layers: int = 100
    He_H2: Number = _number(Quantity("", 0, 100), 0.17)
    rayleigh: bool = True
    H_minus: bool = False

    def _check_together(self) -> None:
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


@dataclass(frozen=True, kw_only=True)
class Clouds(Part):
    """A grey deck, opaque below P_deck, and a haze of haze_factor x 5.31e-27 cm^2 x (λ / 0.35 µm)^haze_slope."""

    P_deck: Number | None = _number(PRESSURE, None)
    haze_factor: Number = _number(Quantity("", 0, 1e12), 0.0)
    haze_slope: Number = _number(Quantity("", -20, 5), -4.0)


@dataclass(frozen=True)
class Region:
    temperature: Temperature
    chemistry: Chemistry = field(default_factory=Chemistry)
    clouds: Clouds = field(default_factory=Clouds)

"""Spectra of a planet through its orbit, after Changeat & Al-Refaie (2020). Only the names below are public."""

from .atmosphere.chemistry import Chemistry
from .atmosphere.clouds import Clouds
from .atmosphere.regions import Region
from .atmosphere.temperature import Temperature, register_profile
from .basics.errors import ModelError, ModelWarning, Unphysical
from .model import Model
from .opacity.loading import Opacity
from .surface.grid import Grid
from .system import Atmosphere, Geometry, Orbit, Planet, Star

__all__ = [
    "Atmosphere",
    "Chemistry",
    "Clouds",
    "Geometry",
    "Grid",
    "Model",
    "ModelError",
    "ModelWarning",
    "Opacity",
    "Orbit",
    "Planet",
    "Region",
    "Star",
    "Temperature",
    "Unphysical",
    "register_profile",
]

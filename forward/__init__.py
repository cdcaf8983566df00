"""The 1.5D phase-curve model of Changeat & Al-Refaie (2020). Only the names below are public."""

from .chemistry import Chemistry
from .errors import ModelError, ModelWarning, Unphysical
from .model import Model
from .opacity.loading import Opacity
from .system import Atmosphere, Clouds, Geometry, Orbit, Planet, Region, Star
from .temperature import Temperature, register_profile

__all__ = [
    "Atmosphere",
    "Chemistry",
    "Clouds",
    "Geometry",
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

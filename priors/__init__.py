"""Prior distributions, and the map from the unit cube to them."""

from .distributions import LogUniform, Normal, Prior, TruncatedNormal, Uniform
from .groups import CentredLogRatio
from .transform import PriorTransform

__all__ = ["CentredLogRatio", "LogUniform", "Normal", "Prior", "PriorTransform", "TruncatedNormal", "Uniform"]

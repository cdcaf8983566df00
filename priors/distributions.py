"""Distributions of one parameter. Each refuses senseless numbers with a ValueError."""

import math
from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

# The unit interval's ends are kept this far away, so that an unbounded prior stays finite.
_EDGE = 2.0**-53


@dataclass(frozen=True)
class Prior:
    logarithmic: ClassVar[bool] = False  # whether the parameter is best shown as its log10

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, astuple(self)[:2])):
            raise ValueError("a prior's numbers must be finite")
        if not self.support[0] < self.support[1]:
            raise ValueError("the lower bound must come first, and be below the upper; fix a value with a plain number")

    @property
    def support(self) -> tuple[float, float]:
        raise NotImplementedError

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The value below which lies a share u of the prior."""
        raise NotImplementedError


@dataclass(frozen=True)
class Uniform(Prior):
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + u * (self.high - self.low)


@dataclass(frozen=True)
class LogUniform(Uniform):
    logarithmic = True

    def __post_init__(self) -> None:
        if self.low <= 0:
            raise ValueError(
                "a log-uniform prior takes the positive values themselves, as in [1e-10, 1e-2], not their logs"
            )
        super().__post_init__()

    def quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low * (self.high / self.low) ** u


@dataclass(frozen=True)
class Normal(Prior):
    mean: float
    sigma: float

    def __post_init__(self) -> None:
        if not self.sigma > 0:
            raise ValueError("the standard deviation, which comes second, must be positive")
        super().__post_init__()

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def mass_between(self, low: float, high: float) -> float:
        """Of the untruncated normal; precise in either tail."""
        a, b = ((bound - self.mean) / (self.sigma * math.sqrt(2)) for bound in (low, high))
        return (math.erfc(a) - math.erfc(b)) / 2 if a > 0 else (math.erfc(-b) - math.erfc(-a)) / 2

    def quantile(self, u: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri  # slow to import

        low, high = self.support
        mass, u = self.mass_between(low, high), np.minimum(np.maximum(u, _EDGE), 1 - _EDGE)
        if low > self.mean:  # count from above, where the tail's small numbers keep their precision
            return self.mean - self.sigma * ndtri(self.mass_between(high, math.inf) + (1 - u) * mass)
        return self.mean + self.sigma * ndtri(np.minimum(self.mass_between(-math.inf, low) + u * mass, 1 - _EDGE))


@dataclass(frozen=True)
class TruncatedNormal(Normal):
    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass_between(self.low, self.high) < 1e-100:
            raise ValueError("the bounds leave nothing of the normal; the order is [mean, sigma, low, high]")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

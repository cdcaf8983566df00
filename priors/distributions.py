"""Prior distributions of one parameter. Each refuses senseless numbers with a ValueError."""

import math
from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np

# The unit interval's ends are kept this far away, so that an unbounded prior stays finite.
_EDGE = 2.0**-53


@dataclass(frozen=True)
class Prior:
    """The base class of all priors. Priors are immutable, and equal if their kinds and their numbers are.

    Attributes
    ----------
    logarithmic : bool
        Whether the parameter is best shown as its log10.
    """

    logarithmic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        # Only a truncated normal has further numbers. They are its bounds, which may be infinite.
        first_two_numbers = astuple(self)[:2]
        if not all(math.isfinite(number) for number in first_two_numbers):
            raise ValueError("a prior's numbers must be finite")
        low, high = self.support
        if not low < high:
            raise ValueError("the lower bound must come first, and be below the upper; fix a value with a plain number")

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value that the prior allows. Either may be infinite."""
        raise NotImplementedError

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution function.

        Parameters
        ----------
        u : numpy.ndarray
            Shares of the prior, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values below which those shares lie, in the shape of `u`.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Uniform(Prior):
    """A prior that is flat between two bounds.

    Parameters
    ----------
    low : float
        The lower bound.
    high : float
        The upper bound.

    Raises
    ------
    ValueError
        If a bound is not finite, or `low` is not below `high`.

    Examples
    --------
    >>> Uniform(1000, 2000).quantile(np.array([0.0, 0.25]))
    array([1000., 1250.])
    """

    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        """The bounds, `low` and `high`."""
        return self.low, self.high

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution function: low + u (high − low).

        Parameters
        ----------
        u : numpy.ndarray
            Shares of the prior, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values below which those shares lie.
        """
        return self.low + u * (self.high - self.low)


@dataclass(frozen=True)
class LogUniform(Uniform):
    """A prior that is flat in the logarithm of the parameter.

    Parameters
    ----------
    low : float
        The lower bound. It is the value itself, such as 1e-10, and not its logarithm.
    high : float
        The upper bound, likewise.

    Raises
    ------
    ValueError
        If a bound is not positive and finite, or `low` is not below `high`.
    """

    logarithmic = True

    def __post_init__(self) -> None:
        if self.low <= 0:
            raise ValueError(
                "a log-uniform prior takes the positive values themselves, as in [1e-10, 1e-2], not their logs"
            )
        super().__post_init__()

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution function: low (high / low)^u.

        Parameters
        ----------
        u : numpy.ndarray
            Shares of the prior, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values below which those shares lie.
        """
        return self.low * (self.high / self.low) ** u


@dataclass(frozen=True)
class Normal(Prior):
    """A Gaussian prior, without bounds.

    Parameters
    ----------
    mean : float
        Its centre.
    sigma : float
        Its standard deviation.

    Raises
    ------
    ValueError
        If a number is not finite, or `sigma` is not positive.
    """

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        if not self.sigma > 0:
            raise ValueError("the standard deviation, which comes second, must be positive")
        super().__post_init__()

    @property
    def support(self) -> tuple[float, float]:
        """Minus and plus infinity."""
        return -math.inf, math.inf

    def mass_between(self, low: float, high: float) -> float:
        """The probability that the untruncated normal gives to an interval. It is precise in either tail.

        Parameters
        ----------
        low : float
            The interval's lower end, which may be minus infinity.
        high : float
            Its upper end, which may be infinity.

        Returns
        -------
        float
            The probability.
        """
        scale = self.sigma * math.sqrt(2)
        start = (low - self.mean) / scale
        end = (high - self.mean) / scale
        # erfc is small, and so precise, for positive arguments. The lower tail is reflected to have those.
        if start > 0:
            return (math.erfc(start) - math.erfc(end)) / 2
        return (math.erfc(-end) - math.erfc(-start)) / 2

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution function, within the `support`.

        Parameters
        ----------
        u : numpy.ndarray
            Shares of the prior, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The values below which those shares lie. They are finite even at 0 and 1.
        """
        from scipy.special import ndtri  # slow to import

        low, high = self.support
        mass = self.mass_between(low, high)
        u = np.minimum(np.maximum(u, _EDGE), 1 - _EDGE)
        if low > self.mean:  # count from above, where the tail's small numbers keep their precision
            mass_above = self.mass_between(high, math.inf) + (1 - u) * mass
            return self.mean - self.sigma * ndtri(mass_above)
        mass_below = self.mass_between(-math.inf, low) + u * mass
        return self.mean + self.sigma * ndtri(np.minimum(mass_below, 1 - _EDGE))


@dataclass(frozen=True)
class TruncatedNormal(Normal):
    """A Gaussian prior that is cut off at two bounds.

    Parameters
    ----------
    mean : float
        The centre of the normal before it is cut. It may lie outside the bounds.
    sigma : float
        The standard deviation of that normal.
    low : float
        The lower bound, which may be minus infinity.
    high : float
        The upper bound, which may be infinity.

    Raises
    ------
    ValueError
        If `mean` or `sigma` is not finite, `sigma` is not positive, or the bounds hold next to nothing of the normal.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass_between(self.low, self.high) < 1e-100:
            raise ValueError("the bounds leave nothing of the normal; the order is [mean, sigma, low, high]")

    @property
    def support(self) -> tuple[float, float]:
        """The bounds, `low` and `high`."""
        return self.low, self.high

"""Whether a quantity is measured, has only a limit, or is left as its prior had it.

Each side of the posterior is judged by itself. Take the part of the prior that lies between the posterior's median and
the prior's end. If the data did not care, that half of the posterior would be spread over it just as the prior is. A
side is closed if some interval of it holds far less than that, and open otherwise. An open side is set by the prior,
so it is not quoted. For a normal posterior in a flat prior, a side is open within about 2.2 sigma of the bound.

The prior is given by draws, so this serves any prior, ordered and clr groups too, and derived quantities.
"""

from typing import NamedTuple

import numpy as np

from .statistics import weighted_quantiles

_RULED_OUT = 0.2  # an interval is ruled out if it holds under this share of what it would if the data did not care
_SHORTEST_INTERVAL = 0.1  # of the way from the median to the prior's end
_LONGEST_INTERVAL = 0.8
# Effective samples that an interval must be expected to hold. Eight independent ones would do, but a sampler's come in
# clumps, above all in a minor mode.
_FEWEST_EXPECTED = 32
_LEVELS = np.linspace(0, 1, 51)  # the prior's cumulative distribution is taken as linear between these


class OpenSides(NamedTuple):
    """The directions in which the data set no bound."""

    below: bool
    above: bool

    @property
    def limit(self) -> str | None:
        """As `Posterior.limit` gives it."""
        if self.below and self.above:
            return "none"
        if self.below:
            return "upper"
        if self.above:
            return "lower"
        return None


MEASURED = OpenSides(below=False, above=False)
NOT_MEASURED = OpenSides(below=True, above=True)


class Marginal(NamedTuple):
    """One quantity's posterior samples."""

    values: np.ndarray
    weights: np.ndarray
    effective_samples: float


class PriorMarginal(NamedTuple):
    """One quantity's prior. A bound is NaN if only the draws tell where it ends, and infinite if it has no end."""

    draws: np.ndarray
    low: float = np.nan
    high: float = np.nan


def share_of_prior_below(values: np.ndarray, prior_draws: np.ndarray) -> np.ndarray:
    """A smooth prior's cumulative distribution. Values that follow the prior come out evenly spread."""
    levels = _LEVELS[::5]  # so few that the draws' noise makes no peaks
    return np.interp(values, np.quantile(prior_draws, levels), levels)


def _is_open_below(posterior: Marginal, prior_draws: np.ndarray, bound: float) -> bool:
    """Whether no interval between the prior's lower end and the posterior's median is ruled out."""
    knots = np.quantile(prior_draws, _LEVELS)
    median = weighted_quantiles(posterior.values, posterior.weights, 0.5)
    if np.isfinite(bound):
        knots[0] = bound
    elif np.isinf(bound) and median < knots[1]:
        return False  # the data have pulled it far into a normal prior's tail, so they have measured it
    prior_below_median = np.interp(median, knots, _LEVELS)
    if prior_below_median == 0:
        return False
    # 0 is the prior's end and 1 the posterior's median. An indifferent posterior has half of its weight evenly between.
    places = np.interp(posterior.values, knots, _LEVELS) / prior_below_median
    length = np.clip(2 * _FEWEST_EXPECTED / posterior.effective_samples, _SHORTEST_INTERVAL, _LONGEST_INTERVAL)
    for start in np.linspace(0, 1 - length, 19):
        is_inside = (start <= places) & (places < start + length)
        if posterior.weights[is_inside].sum() < _RULED_OUT * length / 2 * posterior.weights.sum():
            return False
    return True


def open_sides(posterior: Marginal, prior: PriorMarginal) -> OpenSides:
    """Compare a posterior with its prior. Give both as logarithms if the prior is logarithmic."""
    # The upper side of a quantity is the lower side of its negative.
    negated = posterior._replace(values=-posterior.values)
    return OpenSides(
        below=_is_open_below(posterior, prior.draws, prior.low),
        above=_is_open_below(negated, -prior.draws, -prior.high),
    )


def carbon_to_oxygen(water: OpenSides, monoxide: OpenSides, unbounded: set[str]) -> OpenSides:
    """C/O rises with CO and falls with H2O. `unbounded` are the elements of which other gases could hold any amount."""
    return OpenSides(
        below=monoxide.below or water.above or "O" in unbounded,
        above=monoxide.above or water.below or "C" in unbounded,
    )


def metallicity(water: OpenSides, monoxide: OpenSides, unbounded: set[str]) -> OpenSides:
    """[M/H] is a sum: one gas that is found bounds it from below, and all are needed to bound it from above."""
    return OpenSides(below=water.below and monoxide.below, above=water.above or monoxide.above or bool(unbounded))

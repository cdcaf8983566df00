"""Quantiles of weighted and of equally weighted samples."""

import numpy as np
from numpy.typing import ArrayLike

# The quantiles that are stored, by their names in summary.json.
LEVELS = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}
# Their places along a stored array's first axis: the median, and the ends of the 68 % and 95 % credible intervals.
LOW_95, LOW_68, MEDIAN, HIGH_68, HIGH_95 = range(len(LEVELS))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, q: ArrayLike) -> np.ndarray:
    """Quantiles at the levels `q`, from 0 to 1. Each sample stands at the middle of its share of the weight."""
    levels = np.asarray(q, float)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError("quantiles lie between 0 and 1; they are not percentages")
    order = np.argsort(values)
    sorted_weights = weights[order]
    middles = (sorted_weights.cumsum() - sorted_weights / 2) / weights.sum()
    return np.interp(levels, middles, values[order])


def stored_quantiles(draws: np.ndarray) -> np.ndarray:
    """The quantiles at LEVELS of equally weighted draws: from (draw, ...) to (quantile, ...)."""
    return np.quantile(draws, list(LEVELS.values()), axis=0)


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` indices, spread evenly over range(count)."""
    positions = np.linspace(0, count - 1, min(count, most))
    return np.unique(positions.round().astype(int))

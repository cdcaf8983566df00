"""Summaries of weighted samples."""

import numpy as np
from numpy.typing import ArrayLike

LEVELS = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, q: ArrayLike) -> np.ndarray:
    levels = np.asarray(q, float)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError("quantiles lie between 0 and 1; they are not percentages")
    order = np.argsort(values)
    middles = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return np.interp(levels, middles, values[order])


def bands(draws: np.ndarray) -> np.ndarray:
    """The five LEVELS of equally weighted draws, along the first axis."""
    return np.quantile(draws, list(LEVELS.values()), axis=0)


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` indices, spread over range(count)."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))

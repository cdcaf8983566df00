"""How many likelihood calls nested sampling needs: the length of each walk, and how far a run has still to go.

This module imports no sampler, so that a run's cost can be forecast quickly.
"""

import math

import numpy as np

ZERO_LIKELIHOOD = -1e299  # dynesty replaces a ln L of -inf by a number below this
DEFAULT_DLOGZ = 0.1  # dynesty stops when the live points could add no more than this to ln Z

_CONSTRAINED_FRACTION = 0.75  # the data constrain about this fraction of a retrieval's parameters


def default_walks(ndim: int) -> int:
    """The steps of the walk to each new live point. Fewer bias ln Z high in scripts/studies/sampler_bias.py."""
    return max(25, 5 * ndim)


def short_walks(ndim: int, live_points: int) -> int:
    """The steps of the walk when `sampler.shortcuts` is on.

    A short walk leaves the new point correlated with the live point that it started from. That matters less the more
    live points there are, so beyond 10 for each parameter the walk shrinks as 1 / sqrt(live points).
    """
    shortening = min(1, math.sqrt(10 * ndim / live_points))
    return max(20, round(default_walks(ndim) * shortening))


def e_folds_left(live_log_likelihood: np.ndarray, ndim: int, dlogz: float = math.inf) -> float:
    """The e-folds by which the prior volume must still shrink. Each takes one iteration for every live point.

    `live_log_likelihood` is ln L at points that are spread evenly over the present volume, and `dlogz` is what they
    could still add to ln Z.

    About a Gaussian peak in d dimensions, the spread of ln L falls as the volume to the power 2 / d, and is near 1
    in the posterior's bulk. So the bulk is (d / 2) ln(spread) e-folds away. Beyond that, the evidence that remains,
    exp(dlogz) - 1, falls by about a factor of e in each e-fold.
    """
    dimensions = max(_CONSTRAINED_FRACTION * ndim, 1)
    physical = live_log_likelihood[live_log_likelihood > ZERO_LIKELIHOOD]
    low, high = np.quantile(physical, [0.6, 0.95])
    to_the_bulk = dimensions / 2 * math.log(max(high - low, 1))

    remaining_evidence = math.expm1(min(dlogz, 50))
    to_the_end = max(math.log(remaining_evidence / DEFAULT_DLOGZ + 1e-9), 0)
    across_the_bulk = math.sqrt(dimensions) + 3
    return to_the_bulk + min(across_the_bulk, to_the_end)

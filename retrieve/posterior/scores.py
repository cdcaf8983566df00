"""Leave-out scores by Pareto-smoothed importance sampling (Vehtari, Gelman & Gabry 2017), with ArviZ."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import import_extra


def leave_out(inference_data: Callable[[], Any], by: str, efficiency: float) -> dict[str, Any]:
    """`efficiency` is the share of the draws that are independent."""
    if by not in ("point", "phase"):
        raise ValueError('leave out by "point" or by "phase"')
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what it warns of is returned, as "unreliable"
        arviz = import_extra("arviz", "a leave-one-out score")
        score = arviz.loo(inference_data(), var_name=by, pointwise=True, reff=efficiency)
    shapes = np.asarray(score.pareto_k)
    return {
        "elpd": float(score.elpd_loo),
        "error": float(score.se),
        "pointwise": np.asarray(score.loo_i),
        "pareto_k": shapes,
        "unreliable": int((~(shapes <= score.good_k)).sum()),
    }

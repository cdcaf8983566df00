"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman & Gabry 2017), with ArviZ."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import import_extra


def leave_one_out(make_inference_data: Callable[[], Any], by: str, efficiency: float) -> dict[str, Any]:
    """The score that `Posterior.loo` returns. `efficiency` is the share of the draws that are independent."""
    if by not in ("point", "phase"):
        raise ValueError('leave out by "point" or by "phase"')
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what ArviZ warns of is returned, as "unreliable"
        arviz = import_extra("arviz", "a leave-one-out score")
        score = arviz.loo(make_inference_data(), var_name=by, pointwise=True, reff=efficiency)
    pareto_k = np.asarray(score.pareto_k)
    is_reliable = pareto_k <= score.good_k  # so that a NaN is unreliable
    return {
        "elpd": float(score.elpd_loo),
        "error": float(score.se),
        "pointwise": np.asarray(score.loo_i),
        "pareto_k": pareto_k,
        "unreliable": int(np.count_nonzero(~is_reliable)),
    }

"""Leave-out scores by Pareto-smoothed importance sampling (Vehtari, Gelman & Gabry 2017), with ArviZ."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import import_extra

if TYPE_CHECKING:
    from ..posterior import Posterior


def leave_out(posterior: "Posterior", by: str) -> dict[str, Any]:
    if by not in ("point", "phase"):
        raise ValueError('leave out by "point" or by "phase"')
    draws = len(posterior.fit["draws"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what it warns of is returned, as "unreliable"
        arviz = import_extra("arviz", "a leave-one-out score")
        efficiency = min(1.0, posterior.info["effective_samples"] / draws)
        score = arviz.loo(posterior.to_arviz(), var_name=by, pointwise=True, reff=efficiency)
    shapes = np.asarray(score.pareto_k)
    return {
        "elpd": float(score.elpd_loo),
        "error": float(score.se),
        "pointwise": np.asarray(score.loo_i),
        "pareto_k": shapes,
        "unreliable": int((~(shapes <= score.good_k)).sum()),
    }

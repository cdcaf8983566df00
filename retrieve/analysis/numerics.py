"""How much of a result is owed to the model's resolution."""

import math

import numpy as np

from forward import Unphysical

from ..retrieval import Retrieval

_MATTERS = 1.0  # the model moves this many errors, summed in quadrature over all points
_MENDS = {
    "twice the layers": "raise atmosphere.layers",
    "a bottom ten times deeper": "extend atmosphere.pressure_range",
    "more columns": "raise geometry.detail",
}


def numerical_error(problem: Retrieval, best: np.ndarray) -> dict[str, dict[str, float]]:
    """For each refinement of the best fit: the change of "chi2", and the "shift" of the model, in errors.

    The shift bounds how many standard deviations any parameter would move.
    """
    globe, points, likelihood = problem.model.globe, problem.points, problem.likelihood
    layers, (top, bottom) = globe.atmosphere.layers, sorted(globe.atmosphere.pressure_range)
    finer = [globe.varied(2 * layers), globe.varied(layers, deeper=math.ceil(layers / math.log10(bottom / top)))]
    finer += [globe.varied(layers, detail=2)] if globe.geometry.surface == "map" else []
    usual, found = problem.observer(best), {}
    for name, varied in zip(_MENDS, finer):
        try:
            model = problem.model.observer(points.observables, globe=varied)(best)
        except Unphysical:  # a user's own profile need not reach so deep
            continue
        # chi2 is quadratic in the model, so its second difference is the squared length of the step.
        ahead, behind, here = (float(likelihood.chi2(best, each).sum()) for each in (model, 2 * usual - model, usual))
        change, back = ahead - here, behind - here
        found[name] = {"chi2": change, "shift": math.sqrt(max(change + back, 0) / 2)}
    return found


def too_coarse(errors: dict[str, dict[str, float]]) -> list[str]:
    return [
        f"With {name}, chi2 at the best fit changes by {error['chi2']:+.1f}, and a parameter could move by up to "
        f"{error['shift']:.1f} sigma; {_MENDS[name]}"
        for name, error in errors.items()
        if error["shift"] > _MATTERS
    ]

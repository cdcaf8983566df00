"""Faults that show only when the data are set beside the model."""

from typing import TYPE_CHECKING

import numpy as np

from forward.errors import warn
from forward.kernels.reduce import TRANSIT
from forward.orbit import TIME

from .errors import InputError

if TYPE_CHECKING:
    from .retrieval import Retrieval

_FURTHEST_EPOCH = 3e4  # days; MJD and BJD differ by more
_SEEN_ONLY_IN_EMISSION = ("geometry.", "orbit.", "planet.albedo", "star.temperature")


def _check_times(problem: "Retrieval", orbit: np.ndarray) -> None:
    period, t0 = orbit[5:7]
    for observation in (each for each in problem.points.observations if each.clock == TIME):
        if abs((first := observation.rows["moment"][0]) - t0) > _FURTHEST_EPOCH:
            raise InputError(
                f"{observation.place(0)}: the time {first:.7g} is far from orbit.t0 = {t0:.7g}; use one scale"
            )
        if (widths := observation.rows["moment_width"]).max() >= period:
            raise InputError(
                f"{observation.place(int(widths.argmax()))}: a bin of {widths.max():g} days is longer than the orbit; "
                "give the column its unit, as in 'time_width (s)'"
            )


def _check_sizes(problem: "Retrieval", area_ratios: list[float]) -> None:
    """A planet as bright as its star would have a flux ratio of (R_p / R_s)^2, which is also the transit's depth."""
    for observation, source in zip(problem.points.observations, problem.config.sources):
        values = observation.rows["value"]
        if observation.kind == "transit":
            if not min(area_ratios) / 2 < np.median(values) < 2 * max(area_ratios):
                warn(
                    f"{observation.name}: its depths, about {np.median(values):.3g}, are far from (R_p/R_s)^2 = "
                    f"{area_ratios[0]:.3g}"
                )
        elif not (source.section.flux_unit or observation.truth):
            too_bright = (values > 0.8 * max(area_ratios)) & (values > 3 * observation.rows["error_low"])
            if too_bright.any():
                raise InputError(
                    f"{observation.place(int(too_bright.argmax()))}: a flux ratio of {values[too_bright][0]:g} "
                    "makes the planet's surface about as bright as the star's, as (R_p/R_s)^2 = "
                    f"{area_ratios[0]:.3g}. Check the radii, "
                    'and state flux_unit = "%" (or "fraction", if it is right), or kind = "transit"'
                )


def check_plausibility(problem: "Retrieval") -> None:
    model, points = problem.model, problem.points
    cube = np.vstack([np.full(len(problem.names), 0.5), np.random.default_rng(0).random((20, len(problem.names)))])
    draws = [model.layout.unchecked_values(x) for x in problem.prior_transform(cube)]
    _check_times(problem, draws[0][model.orbit_part])
    _check_sizes(problem, [problem.observer.area_ratio(values) for values in draws])
    if len(points.views) > 1 and not model.column_of.any():
        warn("one atmosphere covers the whole planet, so its thermal emission is the same at every phase")
    if (points.view_of == TRANSIT).all() and len(model.regions) > 1:
        unseen = [
            parameter.name
            for parameter in problem.parameters
            if parameter.place.startswith(_SEEN_ONLY_IN_EMISSION)
            or (parameter.regions and "term" not in parameter.regions)
        ]
        if unseen:
            warn(f"a transit sees only the terminator, so the data say nothing of {', '.join(unseen)}")

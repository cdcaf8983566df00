"""Faults that show only when the data are set beside the model."""

from contextlib import suppress

import numpy as np

from forward import Model, Unphysical
from forward.basics.errors import warn
from forward.globe import Globe
from forward.observing.reduce import TRANSIT

from .config.load import ECLIPSE_KEYS, Config
from .data.points import Points
from .errors import InputError
from .likelihood.harmonic_fit import fit_harmonics
from .likelihood.joint import Likelihood
from .likelihood.light_curve import LightCurves
from .likelihood.residuals import missing_eclipse, outliers
from .posterior.formatting import BLACKBODY_STAR

_SEEN_ONLY_IN_EMISSION = ("orbit.", "planet.albedo", "star.temperature")


def _check_sizes(config: Config, points: Points, area_ratios: list[float]) -> None:
    """A planet as bright as its star would have a flux ratio of (R_p / R_s)^2, which is also the transit's depth."""
    for observation, source in zip(points.observations, config.sources):
        values = observation.rows["value"]
        if observation.kind == "transit":
            if not min(area_ratios) / 2 < np.median(values) < 2 * max(area_ratios):
                warn(
                    f"{observation.name}: its depths, about {np.median(values):.3g}, are far from (R_p/R_s)^2 = "
                    f"{area_ratios[0]:.3g}"
                )
        elif not (source.section.flux_unit or observation.truth or observation.kind == "light_curve"):
            too_bright = (values > 0.8 * max(area_ratios)) & (values > 3 * observation.rows["error_low"])
            if too_bright.any():
                raise InputError(
                    f"{observation.place(int(too_bright.argmax()))}: a flux ratio of {values[too_bright][0]:g} "
                    "makes the planet's surface about as bright as the star's, as (R_p/R_s)^2 = "
                    f"{area_ratios[0]:.3g}. Check the radii, "
                    'and state flux_unit = "%" (or "fraction", if it is right), or kind = "transit"'
                )


def _check_reach(config: Config, points: Points, globe: Globe) -> None:
    if len(points.views) > 1 and globe.surface.is_uniform:
        warn("one atmosphere covers the whole planet, so its thermal emission is the same at every phase")
    if (points.view_of == TRANSIT).all() and len(globe.regions) > 1:
        # A map's shape decides what lies on the limb, but the bands' does not.
        blind = _SEEN_ONLY_IN_EMISSION + (("geometry.",) if globe.geometry.surface == "bands" else ())
        unseen = [
            parameter.name
            for parameter in config.parameters.free
            if parameter.place.startswith(blind)
            or (parameter.regions and set(parameter.regions).isdisjoint(globe.surface.limb_regions))
        ]
        if unseen:
            warn(f"a transit sees only the terminator, so the data say nothing of {', '.join(unseen)}")


def flat_emission(model: Model, points: Points, draws: np.ndarray) -> list[str]:
    """The objection to fitting a transit together with plane-parallel emission, with its size at these draws."""
    emitting = points.view_of != TRANSIT
    if model.globe.atmosphere.emission == "spherical" or emitting.all() or not emitting.any():
        return []
    globes = model.globe, model.globe.varied(model.globe.atmosphere.layers, emission="spherical")
    flat, round_ = (model.observer(points.observables, globe=globe) for globe in globes)
    errors: list[float] = []
    for x in draws:
        with suppress(Unphysical, FloatingPointError):
            errors += [1 - flat(x)[emitting].sum() / round_(x)[emitting].sum()] if len(errors) < 5 else []
    if not errors:
        return []
    return [
        "the transit sees the atmosphere's true heights, but plane-parallel emission leaves from its bottom, which "
        f'makes the flux about {np.median(errors):.1%} too low; set atmosphere.emission = "spherical"'
    ]


def _check_light_curves(config: Config, likelihood: Likelihood) -> None:
    """Look for outliers and for an eclipse. Where the eclipse is fitted, both must wait for the best fit."""
    if config.fitted_among(ECLIPSE_KEYS):
        return
    system = config.typical_system()
    for term in likelihood.terms:
        if isinstance(term, LightCurves):
            curve = term.exposures.curve
            for objection in missing_eclipse(curve, system) + outliers(
                curve, fit_harmonics(term.exposures, system).residuals
            ):
                warn(objection)


def check_plausibility(config: Config, points: Points, model: Model, likelihood: Likelihood) -> None:
    globe, count = model.globe, len(config.parameters.free)
    cube = np.vstack([np.full(count, 0.5), np.random.default_rng(0).random((20, count))])
    draws = config.parameters.transform()(cube)
    _check_sizes(config, points, [globe.area_ratio(globe.layout.unchecked_values(x)) for x in draws])
    _check_reach(config, points, globe)
    for objection in flat_emission(model, points, draws):
        warn(objection)
    if len(points.views) and not globe.star.spectrum:
        warn(BLACKBODY_STAR)
    _check_light_curves(config, likelihood)

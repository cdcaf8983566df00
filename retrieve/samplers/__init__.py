"""The samplers. A new one is a module with `sample(task)` and a line in SAMPLERS, or a call of `register_sampler`."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from forward.basics.errors import suggest, warn

from ..errors import InputError, import_extra
from .interface import SamplerSettings, Samples, SamplingTask

# Options that only cut a run short. Raising one lets an unconverged run go on.
LIMITS = ("max_steps", "maxiter", "maxcall", "max_iters", "max_ncalls")


@dataclass(frozen=True)
class Sampler:
    sample: Callable[[SamplingTask], Samples]
    citation: str = ""
    # The options that it takes, or None if it checks them itself. Asked only when needed, as imports are slow.
    options: Callable[[SamplerSettings], list[str]] | None = None


def _builtin(name: str, citation: str) -> Sampler:
    def module() -> Any:
        import_extra(name, f'sampler.name = "{name}"')
        return import_module(f".with_{name}", __name__)

    return Sampler(
        lambda task: module().sample(task), citation, lambda settings: module().known_options(settings.dynamic)
    )


SAMPLERS = {
    "dynesty": _builtin(
        "dynesty", "Speagle (2020), MNRAS 493, 3132, and Koposov et al., doi:10.5281/zenodo.3348367 (dynesty)"
    ),
    "ultranest": _builtin("ultranest", "Buchner (2021), JOSS 6, 3001 (UltraNest)"),
    "emcee": _builtin("emcee", "Foreman-Mackey et al. (2013), PASP 125, 306 (emcee)"),
}
BUILT_IN = tuple(SAMPLERS)


def register_sampler(name: str, sample: Callable[[SamplingTask], Samples], citation: str = "") -> None:
    """Make `sampler.name = name` run `sample(task)`. Under MPI, call this on every rank."""
    if name in SAMPLERS:
        raise InputError(f"there is already a sampler named '{name}'")
    SAMPLERS[name] = Sampler(sample, citation)


def check_settings(settings: SamplerSettings, ndim: int) -> None:
    """Checks that need no import."""
    if settings.name not in SAMPLERS:
        raise InputError(f"unknown name '{settings.name}'; {suggest(settings.name, SAMPLERS)}")
    try:
        json.dumps(settings.options, allow_nan=False)
    except (ValueError, TypeError):
        raise InputError("its options may hold only text and finite numbers; leave out what has no limit") from None
    if settings.dynamic and settings.name in ("ultranest", "emcee"):
        warn(f"sampler.dynamic has no effect on {settings.name}")
    walkers = settings.options.get("nwalkers", math.inf)
    if settings.name == "emcee" and not (isinstance(walkers, int | float) and walkers >= max(2 * ndim, 4)):
        raise InputError(f"emcee needs nwalkers of at least {max(2 * ndim, 4)} for {ndim} parameters")
    if settings.name in ("dynesty", "ultranest") and settings.live_points <= 2 * ndim:
        raise InputError(
            f"{settings.live_points} live_points are too few for {ndim} parameters; use {25 * ndim} or more"
        )


def check_options(settings: SamplerSettings) -> None:
    """Make sure that the sampler is installed, and knows its options."""
    if list_options := SAMPLERS[settings.name].options:
        known = list_options(settings)
        unknown = [key for key in settings.options if key not in known]
        if unknown:
            raise InputError(
                *(f"sampler.options.{key}: not an option of {settings.name}; {suggest(key, known)}" for key in unknown)
            )

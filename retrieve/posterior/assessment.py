"""What may be said of each quantity of a posterior: a value, a limit, "not measured" or "several modes".

`limits` compares one marginal posterior with its prior. This module applies that to parameters, to derived
quantities and to modes, by the rules under "Values, limits and modes" in docs/outputs.md.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from forward.basics.errors import suggest

from . import limits
from .display import Display, on_prior_scale
from .formatting import ESTIMATE_LEVELS, Estimate
from .statistics import weighted_quantiles

_FEWEST_DRAWS = 5  # with fewer, as in a very light mode, a derived quantity is not measured
_NEGLIGIBLE_GAS = 0.1  # a gas cannot move an elemental ratio if it stays below this share of H2O and CO together
_ROUNDING = 1e-5  # a derived quantity whose draws differ by less than this share is a constant
_FIXED = 0.02  # a derived quantity that the whole prior moves by less than this share is fixed by the config


@dataclass(frozen=True, repr=False, eq=False)
class Assessment:
    """Judges the quantities of a posterior, or of one of its modes. Get one from `posterior.assess`.

    A `name` is that of a free parameter or of a derived quantity.
    """

    parameters: dict[str, np.ndarray]  # the physical values of each, (sample)
    weights: np.ndarray  # (sample)
    derived: dict[str, np.ndarray]  # the equally weighted values of each, (draw)
    prior: dict[str, np.ndarray]  # as `Posterior.prior`
    info: dict[str, Any]  # as `Posterior.info`
    modes: list["Assessment"]  # of each mode by itself, if there are several
    mode_weights: list[float]
    separating: list[str]  # the parameters that separate the modes

    def quantile(self, name: str, levels: float | list[float]) -> np.ndarray:
        """Quantiles of the physical value."""
        if name in self.parameters:
            return weighted_quantiles(self.parameters[name], self.weights, levels)
        if name not in self.derived:
            raise KeyError(f"no free parameter '{name}'; {suggest(name, list(self.parameters))}")
        return np.asarray(np.quantile(self.derived[name], levels))

    def display(self, name: str) -> Display:
        """The form in which tables and plots give it."""
        if name not in self.parameters:
            return Display(self.info["derived_units"].get(name) or "")
        description = self.info["parameters"][name]
        return Display.of(name, description["unit"], description["logarithmic"])

    def limit(self, name: str) -> str | None:
        """None, "upper", "lower" or "none", as `Posterior.limit` gives it."""
        return self.open_sides(name).limit

    def open_sides(self, name: str) -> limits.OpenSides:
        """The directions in which the data set no bound."""
        if name in self.parameters:
            return self._sides_of_parameters[name]
        if name not in self.derived:
            known = [*self.parameters, *self.derived]
            raise KeyError(f"no parameter or derived quantity '{name}'; {suggest(name, known)}")
        if len(self.derived[name]) < _FEWEST_DRAWS:
            return limits.NOT_MEASURED
        if name in self.info["derived_from"]:
            return self._sides_of_elemental_ratio(name)
        return self._sides_of_derived(name)

    def is_fixed(self, name: str) -> bool:
        """Whether it is a derived quantity that hardly moves over the whole prior, so that the config sets it."""
        if name in self.parameters:
            return False
        prior_draws = self._prior_of_derived(name)
        if not len(prior_draws):
            return False
        low, high = np.quantile(prior_draws, [0.025, 0.975])
        return bool(high - low < _FIXED * abs(np.median(prior_draws)))

    def differs_by_mode(self, name: str) -> bool:
        """Whether one median and interval would misstate it: it separates the modes, or some do not measure it."""
        if self.limit(name) is not None:
            return False
        sources = self.info.get("derived_from", {}).get(name, ())
        if any(parameter in self.separating for parameter in (name, *sources)):
            return True
        return any(mode.limit(name) is not None for mode in self.modes)

    def estimate(self, name: str) -> Estimate:
        """What a table says of it, in the form of its `display`."""
        if name in self.derived and len(self.derived[name]) < _FEWEST_DRAWS:
            return Estimate([0] * len(ESTIMATE_LEVELS), "none")
        quantiles = self.display(name)(self.quantile(name, ESTIMATE_LEVELS)).tolist()
        if self.is_fixed(name):
            return Estimate(quantiles, "fixed")
        if self.differs_by_mode(name):
            return Estimate(quantiles, "modes")
        return Estimate(quantiles, self.limit(name))

    @cached_property
    def _effective_samples(self) -> float:
        """Kish's effective sample size, or the sampler's own if that is smaller, as it is for a Markov chain."""
        return min(1 / (self.weights @ self.weights), self.info.get("effective_samples", math.inf))

    @cached_property
    def _sides_of_parameters(self) -> dict[str, limits.OpenSides]:
        if "samples" not in self.prior:  # an unfinished run whose config is gone has no prior to compare with
            return dict.fromkeys(self.parameters, limits.MEASURED)
        sides = {}
        for name, prior_draws, bounds in zip(self.parameters, self.prior["samples"].T, self.prior["bounds"]):
            sides[name] = self._sides_of_parameter(name, prior_draws, bounds)
        for name in self.separating:
            # One of the modes may run to the prior's end, but that does not make a limit of them all.
            if sides[name] != limits.NOT_MEASURED:
                sides[name] = limits.MEASURED
        return sides

    def _sides_of_parameter(self, name: str, prior_draws: np.ndarray, bounds: np.ndarray) -> limits.OpenSides:
        prior_draws = on_prior_scale(name, prior_draws, self.info)
        if self.info["parameters"][name]["prior"].startswith("clr"):
            # The bounds of a clr gas are those of any mixing ratio, and its prior ends well before the lower.
            prior = limits.PriorMarginal(prior_draws)
        else:
            low, high = on_prior_scale(name, bounds, self.info)
            prior = limits.PriorMarginal(prior_draws, low, high)
        values = on_prior_scale(name, self.parameters[name], self.info)
        return limits.open_sides(limits.Marginal(values, self.weights, self._effective_samples), prior)

    def _sides_of_elemental_ratio(self, name: str) -> limits.OpenSides:
        """C/O and [M/H] are no better known than the parameters that set them."""
        sources = self.info["derived_from"][name]
        if len(sources) == 1:  # equilibrium chemistry has a parameter for the ratio itself
            return self._sides_of_parameters[sources[0]]
        water, monoxide = sources
        main_amount = self.quantile(water, 0.5) + self.quantile(monoxide, 0.5)
        unbounded_elements = set()
        for gas, elements in self.info["other_carriers"].get(name, {}).items():
            if self._sides_of_parameters[gas].above and self.quantile(gas, 0.95) > _NEGLIGIBLE_GAS * main_amount:
                unbounded_elements.update(elements)
        rule = limits.carbon_to_oxygen if name.endswith("C/O") else limits.metallicity
        return rule(self._sides_of_parameters[water], self._sides_of_parameters[monoxide], unbounded_elements)

    def _sides_of_derived(self, name: str) -> limits.OpenSides:
        """Any other derived quantity is compared with its own values at draws from the prior."""
        prior_draws = self._prior_of_derived(name)
        all_are_measured = all(sides == limits.MEASURED for sides in self._sides_of_parameters.values())
        if all_are_measured or not len(prior_draws) or self.is_fixed(name):
            return limits.MEASURED
        values = self.derived[name]
        if np.ptp(values) < _ROUNDING * np.abs(values).max():  # such as a peak that symmetry holds at eclipse
            return limits.MEASURED
        posterior = limits.Marginal(values, np.ones(len(values)), min(self._effective_samples, len(values)))
        return limits.open_sides(posterior, limits.PriorMarginal(prior_draws))

    def _prior_of_derived(self, name: str) -> np.ndarray:
        """Its values at draws from the prior. Elemental ratios have none, nor have files before format 3."""
        values = self.prior["derived"][list(self.derived).index(name)]
        return values[np.isfinite(values)]

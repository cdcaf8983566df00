"""Temperature profiles. A new one is a function and a line in PROFILES."""

import inspect
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from .constants import BAR
from .errors import ModelError, suggest
from .kernels.jit import compiled, inlined
from .quantities import PRESSURE, TEMPERATURE, Free, Number, Quantity

# (ln of the layers' pressures in bar, values, top and bottom pressure in bar, gravity in m/s^2) -> K.
# An empty result means that the pressure nodes are out of order.
ProfileFunction = Callable[[np.ndarray, np.ndarray, float, float, float], np.ndarray]


@dataclass(frozen=True)
class Profile:
    function: ProfileFunction
    # From the keys that were given, all the keys, in the order in which the function takes their values.
    quantities: Callable[[Collection[str]], dict[str, Quantity]]
    defaults: dict[str, float] = field(default_factory=dict)
    citation: str = ""


def _isothermal(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
    return values.repeat(len(log_pressure))


@inlined
def _ramp(x: float, width: float) -> float:
    """max(x, 0), averaged over a window of this width."""
    return max(x, 0.0) if abs(x) >= width / 2 else (x + width / 2) ** 2 / (2 * width)


@compiled
def _npoint(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
    """Linear in log P between nodes. The values are smoothing, T_surf, then T and P of each node going up."""
    window = values[0] * math.log(10)
    temperature = np.full(len(log_pressure), values[-2])
    lower_t, lower_x = values[1], math.log(bottom)
    for node in range(2, len(values), 2):
        upper_t, upper_x = values[node], math.log(values[node + 1] or top)
        if upper_x >= lower_x:
            return np.empty(0)
        slope = (lower_t - upper_t) / (lower_x - upper_x)
        for layer, x in enumerate(log_pressure):
            if x - lower_x >= window / 2:
                temperature[layer] += lower_t - upper_t
            else:
                temperature[layer] += slope * (_ramp(x - upper_x, window) - _ramp(x - lower_x, window))
        lower_t, lower_x = upper_t, upper_x
    return temperature


def _npoint_quantities(given: Collection[str]) -> dict[str, Quantity]:
    numbered = {match[1] for key in given if (match := re.fullmatch(r"[TP]_([1-9]\d*)", key))}
    quantities = {"smoothing": Quantity("dex", 0, 10), "T_surf": TEMPERATURE}
    for node in [*range(1, len(numbered) + 1), "top"]:
        quantities |= {f"T_{node}": TEMPERATURE, f"P_{node}": PRESSURE}
    return quantities


def _guillot(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
    """Equation 49 of Guillot (2010)."""
    from scipy.special import expn  # slow to import, and needed by few models

    t_eq, t_int, kappa_ir, gamma = values.tolist()
    depth = np.exp(log_pressure) * (BAR * 0.1 * kappa_ir / gravity)
    visible = gamma * depth
    heating = 1 + (1 + (visible / 2 - 1) * np.exp(-visible)) / gamma + gamma * (1 - depth**2 / 2) * expn(2, visible)
    return (0.75 * t_int**4 * (2 / 3 + depth) + 0.5 * t_eq**4 * heating) ** 0.25


@compiled
def _madhusudhan(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
    """Equation 2 of Madhusudhan & Seager (2009), with beta = 1/2, unsmoothed."""
    t_top, alpha_1, alpha_2 = values[0], values[1], values[2]
    x_0, x_1, x_2, x_3 = math.log(top), math.log(values[3]), math.log(values[4]), math.log(values[5])
    if x_3 < x_1 or x_3 < x_2:
        return np.empty(0)
    t_2 = t_top + ((x_1 - x_0) / alpha_1) ** 2 - ((x_1 - x_2) / alpha_2) ** 2
    temperature = np.empty(len(log_pressure))
    for layer, x in enumerate(log_pressure):
        temperature[layer] = (
            t_top + ((x - x_0) / alpha_1) ** 2 if x < x_1 else t_2 + ((min(x, x_3) - x_2) / alpha_2) ** 2
        )
    return temperature


_GUILLOT = {
    "T_eq": TEMPERATURE,
    "T_int": Quantity("K", 0, 1e4),
    "kappa_ir": Quantity("cm2/g", 1e-10, 1e5),
    "gamma": Quantity("", 1e-5, 1e5),
}
_ALPHA = Quantity("K^-1/2", 1e-3, 100)
_MADHUSUDHAN = {"T_top": TEMPERATURE, "alpha_1": _ALPHA, "alpha_2": _ALPHA} | dict.fromkeys(
    ["P_1", "P_2", "P_3"], PRESSURE
)

PROFILES = {
    "isothermal": Profile(_isothermal, lambda _: {"T": TEMPERATURE}),
    # A P_top of zero stands for the top of the atmosphere.
    "npoint": Profile(_npoint, _npoint_quantities, {"smoothing": 0.0, "P_top": 0.0}),
    "guillot": Profile(_guillot, lambda _: _GUILLOT, {"T_int": 100.0}, "Guillot (2010), A&A 520, A27"),
    "madhusudhan": Profile(_madhusudhan, lambda _: _MADHUSUDHAN, {}, "Madhusudhan & Seager (2009), ApJ 707, 24"),
}


def register_profile(name: str, function: Callable[..., np.ndarray], citation: str = "") -> None:
    """Make `profile = name` mean `function(pressure, key=value, ...)`, from bar (layer) to K (layer).

    The function's further arguments become the profile's keys, and their defaults the keys' defaults.
    """
    if name in PROFILES:
        raise ModelError(f"there is already a temperature profile named '{name}'")
    arguments = list(inspect.signature(function).parameters.values())[1:]
    keys = [argument.name for argument in arguments]

    def evaluate(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
        temperature = np.ascontiguousarray(function(np.exp(log_pressure), **dict(zip(keys, values))), float)
        if temperature.shape != log_pressure.shape:
            raise ModelError(f"the profile '{name}' must return one temperature for each pressure")
        return temperature

    defaults = {argument.name: argument.default for argument in arguments if argument.default is not argument.empty}
    PROFILES[name] = Profile(evaluate, lambda _: dict.fromkeys(keys, Quantity()), defaults, citation)


@dataclass(init=False)
class Temperature:
    """A profile and its numbers: `Temperature("npoint", T_surf=1800, T_top=900, P_top=1e-3)`."""

    profile: str
    values: dict[str, Number]

    def __init__(self, profile: str, /, **values: Number) -> None:
        self.profile, self.values = profile, values
        quantities = self.quantities(profile, values)
        for key, value in values.items():
            if key not in quantities:
                raise ModelError(f"the {profile} profile has no key '{key}'; {suggest(key, quantities)}")
            quantities[key].check(key, value)
        if missing := [key for key in quantities if key not in values and key not in PROFILES[profile].defaults]:
            raise ModelError(f"the {profile} profile also needs {', '.join(missing)}")

    @staticmethod
    def quantities(profile: str, given: Collection[str]) -> dict[str, Quantity]:
        if profile not in PROFILES:
            raise ModelError(f"unknown profile '{profile}'; {suggest(profile, PROFILES)}")
        return PROFILES[profile].quantities(given)

    def numbers(self) -> list[tuple[str, Number, Quantity]]:
        values = PROFILES[self.profile].defaults | self.values
        return [(key, values[key], quantity) for key, quantity in self.quantities(self.profile, self.values).items()]

    def check_fixed_nodes(self, bottom: float) -> None:
        """Refuse fixed npoint nodes that no draw could put in order."""
        if self.profile == "npoint":
            below, limit = "the bottom of the atmosphere", bottom
            for key, value, quantity in self.numbers():
                if quantity is PRESSURE and not isinstance(value, Free):
                    if value >= limit:
                        raise ModelError(
                            f"{key} = {value:g} bar must be a lower pressure than {below} ({limit:g} bar): "
                            "nodes are numbered from the bottom up, and are in bar, not Pa"
                        )
                    below, limit = key, value

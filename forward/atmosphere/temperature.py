"""Temperature profiles. A new one is a function and a line in PROFILES."""

import inspect
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from ..basics.constants import BAR
from ..basics.errors import ModelError, require_choice, suggest
from ..basics.jit import compiled, inlined
from ..basics.quantities import PRESSURE, TEMPERATURE, Free, Number, Quantity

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
    (smoothing, lower_t), node_t, node_p = values[:2], values[2::2], values[3::2]
    window, lower_x = smoothing * math.log(10), math.log(bottom)
    temperature = np.full(len(log_pressure), node_t[-1])
    for upper_t, upper_p in zip(node_t, node_p):
        upper_x = math.log(upper_p or top)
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
    t_top, alpha_1, alpha_2, p_1, p_2, p_3 = values
    x_0, x_1, x_2, x_3 = math.log(top), math.log(p_1), math.log(p_2), math.log(p_3)
    if x_3 < x_1 or x_3 < x_2:
        return np.empty(0)
    t_2 = t_top + ((x_1 - x_0) / alpha_1) ** 2 - ((x_1 - x_2) / alpha_2) ** 2
    temperature = np.empty(len(log_pressure))
    for layer, x in enumerate(log_pressure):
        temperature[layer] = (
            t_top + ((x - x_0) / alpha_1) ** 2 if x < x_1 else t_2 + ((min(x, x_3) - x_2) / alpha_2) ** 2
        )
    return temperature


@compiled
def _smooth(log_pressure: np.ndarray, values: np.ndarray, top: float, bottom: float, gravity: float) -> np.ndarray:
    """ln T is that of the interior, plus a random curve that fades with depth.

    If the shapes are standard normals, the curve is a Gaussian process with a squared-exponential kernel, in the
    Hermite functions that are its modes over the pressures that spectra probe (Rasmussen & Williams 2006, §4.3.1).
    """
    (upper, interior, merging, roughness, length), shapes = values[:5], values[5:]
    a, b = 1 / (4 * _PROBED_DECADES**2), 1 / (2 * length**2)
    c = math.sqrt(a * a + 2 * a * b)
    decline, temperature = math.sqrt(b / (a + b + c)), np.empty(len(log_pressure))
    for layer, x in enumerate(log_pressure):
        decades = (x - math.log(_PROBED_MIDDLE)) / math.log(10)
        before, mode = 0.0, roughness * (2 * c / (a + b + c)) ** 0.25 * math.exp((a - c) * decades**2)
        departure = math.log(upper / interior)
        for order, shape in enumerate(shapes):
            departure += shape * mode
            following = 2 * math.sqrt(c) * decades * mode - math.sqrt(order) * before
            before, mode = decline * mode, decline * following / math.sqrt(order + 1)
        temperature[layer] = interior * math.exp(departure / (1 + math.exp(x) / merging))
    return temperature


def _smooth_quantities(given: Collection[str]) -> dict[str, Quantity]:
    count = sum(bool(re.fullmatch(r"shape_[1-9]\d*", key)) for key in given)
    quantities = {"T": TEMPERATURE, "T_deep": TEMPERATURE, "P_deep": PRESSURE}
    quantities |= {"roughness": Quantity("", 0, 1), "length": Quantity("dex", 0.3, 10)}
    return quantities | {f"shape_{order}": Quantity("", -10, 10) for order in range(1, count + 1)}


_PROBED_MIDDLE, _PROBED_DECADES = 0.03, 1.5  # bar, and the standard deviation about it
_GUILLOT = {
    "T_eq": TEMPERATURE,
    "T_int": Quantity("K", 0, 1e4),
    "kappa_ir": Quantity("cm2/g", 1e-10, 1e5),
    "gamma": Quantity("", 1e-5, 1e5),
}
_ALPHA = Quantity("K^-1/2", 1e-3, 100)
_MADHUSUDHAN = {"T_top": TEMPERATURE, "alpha_1": _ALPHA, "alpha_2": _ALPHA}
_MADHUSUDHAN |= dict.fromkeys(["P_1", "P_2", "P_3"], PRESSURE)

PROFILES = {
    "isothermal": Profile(_isothermal, lambda _: {"T": TEMPERATURE}),
    # A P_top of zero stands for the top of the atmosphere.
    "npoint": Profile(_npoint, _npoint_quantities, {"smoothing": 0.0, "P_top": 0.0}),
    "smooth": Profile(_smooth, _smooth_quantities, {"roughness": 0.25, "length": 1.5}),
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
        require_choice("profile", profile, PROFILES)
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

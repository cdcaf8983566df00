"""What a region is made of: free gases, over a background of H2 and He or of chemical equilibrium."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .errors import ModelError, suggest
from .kernels.jit import compiled
from .quantities import MIXING_RATIO, PRESSURE, Number, Quantity
from .species import COMMON, molecular_mass

FILLERS = ("H2", "He")

_TABLE_HINT = "that is the range of the equilibrium table"
_EQUILIBRIUM = {
    "metallicity": Quantity("x solar", 0.1, 300, f"{_TABLE_HINT}; give the ratio to solar, not its logarithm"),
    "C_O": Quantity("", 0.1, 2, _TABLE_HINT),
    "P_quench": PRESSURE,
}
_PROFILE_SUFFIXES = {"_top": MIXING_RATIO, "_P_break": PRESSURE, "_width": Quantity("dex", 1e-3, 30)}


@dataclass(init=False)
class Chemistry:
    """Volume mixing ratios: `Chemistry(H2O=1e-4)`, or `Chemistry("equilibrium", metallicity=1, C_O=0.55)`.

    A gas X changes with height if `X_top` and `X_P_break` are given. In equilibrium, `gases` names those that
    absorb (by default all that have a table), and a gas given by value overrides its equilibrium abundance.
    """

    model: str
    gases: tuple[str, ...] | None
    values: dict[str, Number]

    def __init__(self, model: str = "free", /, gases: Sequence[str] | None = None, **values: Number) -> None:
        self.model, self.gases, self.values = model, None if gases is None else tuple(gases), values
        quantities = self.quantities(model, values)
        for key, value in values.items():
            if key not in quantities:
                raise ModelError(self.why_unknown(key))
            quantities[key].check(key, value)
        needed = ["metallicity", "C_O"] if model == "equilibrium" else []
        for gas in self.free_gases:
            if any(gas + suffix in values for suffix in _PROFILE_SUFFIXES):
                needed += [f"{gas}_top", f"{gas}_P_break"]
        if missing := [key for key in needed if key not in values]:
            raise ModelError(f"this chemistry also needs {', '.join(missing)}")
        if gases is not None and model != "equilibrium":
            raise ModelError("'gases' belongs to model = \"equilibrium\"; give free gases by value, as in H2O = 1e-4")

    @staticmethod
    def quantities(model: str, given: Collection[str]) -> dict[str, Quantity]:
        """The keys that make sense, given those that are present."""
        if model not in ("free", "equilibrium"):
            raise ModelError(f"unknown model '{model}'; {suggest(model, ['free', 'equilibrium'])}")
        quantities = dict(_EQUILIBRIUM) if model == "equilibrium" else {}
        for gas in given:
            if molecular_mass(gas) and gas not in FILLERS:
                quantities[gas] = MIXING_RATIO
                quantities |= {gas + suffix: quantity for suffix, quantity in _PROFILE_SUFFIXES.items()}
        return quantities

    @staticmethod
    def why_unknown(key: str) -> str:
        gas, _, suffix = key.partition("_")
        if key in FILLERS:
            return f"{key} fills what the other gases leave; set their ratio with atmosphere.He_H2"
        if key == "H-":
            return 'H- follows from atomic hydrogen and electrons: give H and "e-", and set atmosphere.H_minus = true'
        if key in _EQUILIBRIUM:
            return f"'{key}' needs model = \"equilibrium\""
        if f"_{suffix}" in _PROFILE_SUFFIXES and molecular_mass(gas):
            return f"'{key}' needs {gas}, the mixing ratio at depth"
        known = [*COMMON, *_EQUILIBRIUM, "model", "gases", *(gas + ending for ending in _PROFILE_SUFFIXES if suffix)]
        return f"'{key}' is neither a chemical formula nor a key; {suggest(key.replace('0', 'O'), known)}"

    @property
    def free_gases(self) -> list[str]:
        return [key for key in self.values if molecular_mass(key)]

    def gas_numbers(self) -> list[tuple[str, Number, Quantity]]:
        """Four numbers for each free gas, as `mix` takes them."""
        numbers = []
        for gas in self.free_gases:
            numbers.append((gas, self.values[gas], MIXING_RATIO))
            for (suffix, quantity), default in zip(_PROFILE_SUFFIXES.items(), (self.values[gas], 1.0, 1.0)):
                numbers.append((gas + suffix, self.values.get(gas + suffix, default), quantity))
        return numbers

    def equilibrium_numbers(self) -> list[tuple[str, Number, Quantity]]:
        return [(key, self.values.get(key, 0.0), quantity) for key, quantity in _EQUILIBRIUM.items()]


@compiled
def mix(
    log_pressure: np.ndarray, gases: np.ndarray, values: np.ndarray, he_h2: float, background: np.ndarray, species: int
) -> np.ndarray:
    """Mixing ratios (layer, species), or an empty array if the free gases add up to more than 1.

    Each of `gases`, an index into the species, has four values: its ratio at depth and at the top, and the middle
    (bar) and width (dex) of the change between them. The background (layer, first species) fills the rest, in
    proportion; if it is empty, H2 and He do.
    """
    ratios, free = np.zeros((len(log_pressure), species)), np.empty(len(gases))
    for layer in range(len(log_pressure)):
        room = 1.0
        for index in range(len(gases)):
            free[index], top = values[4 * index], values[4 * index + 1]
            if top != free[index]:
                decades = (log_pressure[layer] - math.log(values[4 * index + 2])) / math.log(10)
                depth = min(max(0.5 + decades / values[4 * index + 3], 0.0), 1.0)
                free[index] = free[index] ** depth * top ** (1 - depth)
            room -= free[index]
        if room < -1e-12:
            return np.empty((0, species))
        room = max(room, 0.0)
        if background.size:
            filler = 1.0
            for gas in gases:
                filler -= background[layer, gas] if gas < background.shape[1] else 0.0
            for index in range(background.shape[1]):
                ratios[layer, index] = background[layer, index] * (room / filler)
        else:
            ratios[layer, 0] = room / (1 + he_h2)
            ratios[layer, 1] = ratios[layer, 0] * he_h2
        for index, gas in enumerate(gases):
            ratios[layer, gas] = free[index]
    return ratios

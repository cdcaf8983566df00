"""What a region is made of: free gases, over a background of H2 and He or of chemical equilibrium."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.errors import ModelError, require_choice, suggest
from ..basics.jit import compiled, inlined
from ..basics.quantities import MIXING_RATIO, PRESSURE, Number, Quantity
from .species import COMMON, molecular_mass

FILLERS = ("H2", "He")  # the first two of a model's species
_H2, _HE = range(len(FILLERS))

_TABLE_HINT = "that is the range of the equilibrium table"
EQUILIBRIUM = {
    "metallicity": Quantity("x solar", 0.1, 300, f"{_TABLE_HINT}; give the ratio to solar, not its logarithm"),
    "C_O": Quantity("", 0.1, 2, _TABLE_HINT),
    "P_quench": PRESSURE,
}
_PROFILE_SUFFIXES = {"_top": MIXING_RATIO, "_P_break": PRESSURE, "_width": Quantity("dex", 1e-3, 30)}
_NUMBERS_PER_GAS = 1 + len(_PROFILE_SUFFIXES)


@dataclass(init=False)
class Chemistry:
    """Volume mixing ratios: `Chemistry(H2O=1e-4)`, or `Chemistry("equilibrium", metallicity=1, C_O=0.55)`.

    A gas X changes with height if `X_top` and `X_P_break` are given. In equilibrium, `gases` names those that
    absorb (by default all that have a table), `condensation` removes what condenses, and a gas given by value
    overrides its equilibrium abundance.
    """

    model: str
    gases: tuple[str, ...] | None
    condensation: bool
    values: dict[str, Number]

    def __init__(
        self,
        model: str = "free",
        /,
        gases: Sequence[str] | None = None,
        *,
        condensation: Any = False,
        **values: Number,
    ) -> None:
        self.condensation = condensation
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
        if condensation and model != "equilibrium":
            raise ModelError("'condensation' belongs to model = \"equilibrium\"")
        if gases is not None and model != "equilibrium":
            raise ModelError("'gases' belongs to model = \"equilibrium\"; give free gases by value, as in H2O = 1e-4")

    @staticmethod
    def quantities(model: str, given: Collection[str]) -> dict[str, Quantity]:
        """The keys that make sense, given those that are present."""
        require_choice("model", model, ["free", "equilibrium"])
        quantities = dict(EQUILIBRIUM) if model == "equilibrium" else {}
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
        if key in EQUILIBRIUM:
            return f"'{key}' needs model = \"equilibrium\""
        if f"_{suffix}" in _PROFILE_SUFFIXES and molecular_mass(gas):
            return f"'{key}' needs {gas}, the mixing ratio at depth"
        profiles = [gas + ending for ending in _PROFILE_SUFFIXES if suffix]
        known = [*COMMON, *EQUILIBRIUM, "model", "gases", "condensation", *profiles]
        return f"'{key}' is neither a chemical formula nor a key; {suggest(key.replace('0', 'O'), known)}"

    @property
    def free_gases(self) -> list[str]:
        return [key for key in self.values if molecular_mass(key)]

    def gas_numbers(self) -> list[tuple[str, Number, Quantity]]:
        """For each free gas: its ratio at depth and at the top, and the change's middle (bar) and width (dex)."""
        numbers = []
        for gas in self.free_gases:
            numbers.append((gas, self.values[gas], MIXING_RATIO))
            for (suffix, quantity), default in zip(_PROFILE_SUFFIXES.items(), (self.values[gas], 1.0, 1.0)):
                numbers.append((gas + suffix, self.values.get(gas + suffix, default), quantity))
        return numbers

    def equilibrium_numbers(self) -> list[tuple[str, Number, Quantity]]:
        return [(key, self.values.get(key, 0.0), quantity) for key, quantity in EQUILIBRIUM.items()]


@inlined
def _at_height(numbers: np.ndarray, log_pressure: float) -> float:
    deep, top, middle, width = numbers[0], numbers[1], numbers[2], numbers[3]
    if top == deep:
        return deep
    depth = min(max(0.5 + (log_pressure - math.log(middle)) / math.log(10) / width, 0.0), 1.0)
    return deep**depth * top ** (1 - depth)


@compiled
def mix(
    log_pressure: np.ndarray, gases: np.ndarray, values: np.ndarray, field_gases: np.ndarray, fields: np.ndarray,
    he_h2: float, background: np.ndarray, ratios: np.ndarray,
) -> bool:  # fmt: skip
    """Fill the zeroed ratios (column, layer, species), and tell whether the given gases leave room.

    `gases` and `field_gases` index the species. The first have `values`, as `Chemistry.gas_numbers` lists them, and
    the second `fields` (column, layer, gas). The background (column, layer, first species) fills the rest, in
    proportion; if it is empty, H2 and He do, in the ratio of their fields if they have them.
    """
    free = np.empty(len(gases))
    for layer in range(len(log_pressure)):
        left = 1.0
        for index in range(len(gases)):
            free[index] = _at_height(values[index * _NUMBERS_PER_GAS :], log_pressure[layer])
            left -= free[index]
        for column in range(len(ratios)):
            here, room = ratios[column, layer], left
            for index, gas in enumerate(field_gases):
                here[gas] = fields[column, layer, index]
                room -= here[gas] if gas > _HE else 0.0
            if room < -1e-12:
                return False
            room = max(room, 0.0)
            if background.size:
                filler = 0.0
                for gas in range(background.shape[2]):
                    here[gas] = background[column, layer, gas]
                for given in (gases, field_gases):
                    for gas in given:
                        here[gas] *= gas <= _HE
                for gas in range(background.shape[2]):
                    filler += here[gas]
                for gas in range(background.shape[2]):
                    here[gas] *= room / filler
                for index, gas in enumerate(field_gases):
                    here[gas] = fields[column, layer, index] if gas > _HE else here[gas]
            else:
                helium = here[_HE] / here[_H2] if here[_H2] else he_h2
                here[_H2] = room / (1 + helium)
                here[_HE] = here[_H2] * helium
            for index, gas in enumerate(gases):
                here[gas] = free[index]
    return True

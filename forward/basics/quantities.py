"""Numbers that describe themselves, and the flat array that holds them while a model runs."""

import math
from collections import namedtuple
from collections.abc import Collection, Iterable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from .errors import ModelError, Unphysical
from .jit import compiled


@dataclass(frozen=True)
class Free:
    """Stands in for a number that is entry `index` of a parameter vector, and lies within `span` if that is known."""

    index: int
    span: tuple[float, float] | None = field(default=None, compare=False)


Number = float | Free


@dataclass(frozen=True)
class Quantity:
    """A physical number's unit and the closed range in which it makes sense."""

    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    hint: str = ""

    def objection(self, value: float) -> str | None:
        """Why the value is refused, if it is."""
        if math.isfinite(value) and self.low <= value <= self.high:
            return None
        allowed = f"{self.low:g} to {self.high:g} {self.unit}".strip()
        return f"{value:g} is outside the allowed range, {allowed}" + (f"; {self.hint}" if self.hint else "")

    def check(self, name: str, value: Number) -> None:
        if not isinstance(value, Free) and (objection := self.objection(value)):
            raise ModelError(f"{name}: {objection}")


TEMPERATURE = Quantity("K", 1, 1e5)
PRESSURE = Quantity("bar", 1e-15, 3000, "pressures are in bar, so divide by 1e5 if this is in Pa")
MIXING_RATIO = Quantity("", 0, 1, "give the volume mixing ratio itself, not its logarithm or ppm")
ANGLE = Quantity("deg", -360, 360)


def positions(names: Collection[str]) -> Any:
    return namedtuple("Positions", names)(*range(len(names)))  # type: ignore[misc,operator]


def number(quantity: Quantity, default: Any = MISSING) -> Any:
    """Declares a physical number of a `Part`."""
    return field(default=default, metadata={"quantity": quantity})


@dataclass(frozen=True)
class Part:
    """Checks its physical numbers, any of which may be `Free`."""

    @classmethod
    def quantities(cls) -> dict[str, Quantity]:
        return {entry.name: entry.metadata["quantity"] for entry in fields(cls) if entry.metadata}

    @classmethod
    def positions(cls) -> Any:
        """Where each number lies among `numbers`, by name. Compiled code takes these as constants."""
        return positions(cls.quantities())

    def numbers(self) -> list[tuple[str, Number, Quantity]]:
        """The physical numbers in the order of declaration, with zero for those that were left out."""
        return [(name, getattr(self, name) or 0.0, quantity) for name, quantity in self.quantities().items()]

    def span(self, name: str) -> tuple[float, float]:
        """The least and the greatest value that one of its numbers can take. They are equal if it is fixed."""
        value = getattr(self, name) or 0.0
        if not isinstance(value, Free):
            return value, value
        quantity = self.quantities()[name]
        low, high = value.span or (quantity.low, quantity.high)
        return max(low, quantity.low), min(high, quantity.high)

    def __post_init__(self) -> None:
        for name, quantity in self.quantities().items():
            if getattr(self, name) is not None:
                quantity.check(name, getattr(self, name))
        self._check_together()

    def _check_together(self) -> None:
        pass


@compiled
def _fill(constants: np.ndarray, places: np.ndarray, limits: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int]:
    values = constants.copy()
    for entry in range(len(places)):
        place, index, low, high = places[entry, 0], places[entry, 1], limits[entry, 0], limits[entry, 1]
        if not low <= x[index] <= high:
            return values, entry
        values[place] = x[index]
    return values, -1


class Layout:
    """Gives each part of a model a slice of one array, so that a parameter vector is applied in a single step."""

    def __init__(self) -> None:
        self._constants = np.empty(0)
        self._places = np.empty((0, 2), np.intp)
        self._limits = np.empty((0, 2))
        self._names: list[str] = []
        self.size = 0  # of the shortest parameter vector that will do

    def add(self, numbers: Iterable[tuple[str, Number, Quantity]]) -> slice:
        start = len(self._constants)
        for name, value, quantity in numbers:
            if isinstance(value, Free):
                self._places = np.vstack([self._places, [len(self._constants), value.index]])
                self._limits = np.vstack([self._limits, [quantity.low, quantity.high]])
                self._names.append(name)
                self.size = max(self.size, value.index + 1)
            self._constants = np.append(self._constants, np.nan if isinstance(value, Free) else value)
        return slice(start, len(self._constants))

    def unchecked_values(self, x: np.ndarray) -> np.ndarray:
        values = self._constants.copy()
        values[self._places[:, 0]] = x[self._places[:, 1]]
        return values

    def values(self, x: np.ndarray) -> np.ndarray:
        if len(x) < self.size:
            raise ModelError(f"the model has {self.size} free parameters, but was given {len(x)} values")
        values, refused = _fill(self._constants, self._places, self._limits, x)
        if refused >= 0:
            if np.isnan(x).any():
                raise FloatingPointError("a parameter is NaN")
            raise Unphysical(f"{self._names[refused]} outside its allowed range")
        return values

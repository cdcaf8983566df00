"""The vector of free parameters."""

from dataclasses import dataclass, field
from typing import Any

from forward.basics.quantities import Free, Number, Quantity
from priors import CentredLogRatio, PriorTransform

from ..errors import Faults, InputError
from .schema import MAX_PARAMETERS
from .values import Fitted, parse_value


@dataclass
class Parameter:
    name: str
    place: str  # its key in the config, as in "regions.day.temperature.T_1"
    unit: str
    fitted: Fitted
    regions: list[str] = field(default_factory=list)  # those that use it


class Parameters:
    """Reads each declared number once. A prior takes the next entry of the vector, unless `use_values` is set."""

    def __init__(self, faults: Faults, use_values: bool) -> None:
        self.free: list[Parameter] = []
        self._faults, self._use_values = faults, use_values
        self._read: dict[str, Number | None] = {}

    def was_read(self, place: str) -> bool:
        return place in self._read

    def read(self, raw: Any, quantity: Quantity, place: str, name: str, region: str | None = None) -> Number | None:
        """The number, or None after recording a fault."""
        if place not in self._read:
            self._read[place] = None
            with self._faults.at(place):
                self._read[place] = self._declare(parse_value(raw, quantity, place), quantity, place, name)
        number = self._read[place]
        if region and isinstance(number, Free):
            self.free[number.index].regions.append(region)
        return number

    def _declare(self, value: float | Fitted, quantity: Quantity, place: str, name: str) -> Number:
        if not isinstance(value, Fitted):
            return value
        if self._use_values:
            if value.value is None:
                raise InputError(
                    "has a prior but no value to compute with; add one, as in { uniform = [0, 2], value = 1 }"
                )
            return value.value
        if twin := next((other for other in self.free if other.name == name), None):
            raise InputError(f"would be named '{name}', as {twin.place} is; rename one")
        if len(self.free) == MAX_PARAMETERS:
            self._faults.add("", f"there are more free parameters than the limit of {MAX_PARAMETERS}")
            return Free(0)
        self.free.append(Parameter(name, place, quantity.unit, value))
        return Free(len(self.free) - 1, value.span)

    def transform(self) -> PriorTransform:
        """The groups are the ordered nodes, or the clr gases, that are declared in one block."""
        ordered: dict[str, list[int]] = {}
        compositions: dict[str, list[int]] = {}
        for index, parameter in enumerate(self.free):
            block = parameter.place.rpartition(".")[0]
            if parameter.fitted.ordered:
                ordered.setdefault(block, []).append(index)
            if isinstance(parameter.fitted.prior, CentredLogRatio):
                compositions.setdefault(block, []).append(index)
        for group in ordered.values():  # P_1, P_2, ..., P_top, in whatever order the regions asked for them
            group.sort(key=lambda index: float(self.free[index].place.rpartition("_")[2].replace("top", "inf")))
        for block, group in [*ordered.items(), *compositions.items()]:
            if len({self.free[index].fitted.prior for index in group}) > 1:
                raise InputError(
                    f"{block}: {', '.join(self.free[i].name for i in group)} are a group; give them one prior"
                )
        users = [
            region for group in compositions.values() for region in {r for i in group for r in self.free[i].regions}
        ]
        if len(set(users)) < len(users):
            raise InputError("regions: a region takes clr gases from two blocks; declare all of them in one")
        return PriorTransform([p.fitted.prior for p in self.free], list(ordered.values()), list(compositions.values()))

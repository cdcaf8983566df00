"""What may stand where a physical number is expected: a number, a prior, or a coupling."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from forward.basics.errors import suggest, warn
from forward.basics.quantities import MIXING_RATIO, PRESSURE, Quantity
from priors import CentredLogRatio, LogUniform, Normal, Prior, TruncatedNormal, Uniform

from ..errors import InputError

PRIORS: dict[str, type[Prior]] = {
    "uniform": Uniform,
    "log_uniform": LogUniform,
    "normal": Normal,
    "truncated_normal": TruncatedNormal,
    "clr": CentredLogRatio,
}
_EXAMPLE = "give a number, or a prior such as { uniform = [0, 1] }"


@dataclass(frozen=True)
class Fitted:
    prior: Prior
    value: float | None = None
    ordered: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """All but a few millionths of the prior."""
        if isinstance(self.prior, Normal):
            low, high = self.prior.quantile(np.array([1e-6, 1 - 1e-6])).tolist()
            return low, high
        return self.prior.support

    @property
    def typical(self) -> float:
        return float(self.prior.quantile(np.array(0.5))) if self.value is None else self.value

    def describe(self) -> str:
        kind = next(name for name, kind in PRIORS.items() if type(self.prior) is kind)
        numbers = ", ".join(f"{getattr(self.prior, entry.name):.12g}" for entry in fields(self.prior))
        return f"{kind}({numbers})" + (", ordered" if self.ordered else "")


def plain_number(raw: Any) -> float:
    if isinstance(raw, bool) or not isinstance(raw, int | float) or (isinstance(raw, int) and abs(raw) > 1e300):
        raise InputError(f"{str(raw)[:40]!r} is not a number; {_EXAMPLE}, without quotes")
    return float(raw)


def _allowed(value: float, quantity: Quantity, what: str = "") -> float:
    if objection := quantity.objection(value):
        raise InputError(what + objection)
    return value


def _parse_prior(kind: str, raw: Any, quantity: Quantity, place: str) -> Prior:
    numbers = [plain_number(number) for number in (raw if isinstance(raw, list) else [raw])]
    names = [entry.name for entry in fields(PRIORS[kind])]
    if len(numbers) != len(names):
        raise InputError(f"{kind} takes [{', '.join(names)}]")
    try:
        prior = PRIORS[kind](*numbers)
    except ValueError as error:
        raise InputError(str(error)) from None
    if isinstance(prior, CentredLogRatio) and quantity is not MIXING_RATIO:
        raise InputError("a clr prior is only for gases")
    if not isinstance(prior, Normal) or isinstance(prior, TruncatedNormal):
        for bound in prior.support:
            if bound not in (quantity.low, quantity.high) or isinstance(prior, Uniform):
                _allowed(bound, quantity, "the prior's bound ")
        return prior
    _allowed(prior.mean, quantity, "the prior's mean ")
    if (lost := 1 - prior.mass_between(quantity.low, quantity.high)) > 1e-3:
        warn(f"{place}: {lost:.1%} of the prior is unphysical and gets zero likelihood; a truncated_normal avoids that")
    return prior


def parse_value(raw: Any, quantity: Quantity, place: str) -> float | Fitted:
    if not isinstance(raw, dict):
        return _allowed(plain_number(raw), quantity)
    for key in raw:
        if key == "same_as":
            raise InputError("same_as couples a key of a region's block, and stands alone in its braces")
        if key not in (known := [*PRIORS, "value", "ordered"]):
            raise InputError(f"unknown key '{key}'; {suggest(key, known)}")
    kinds = [key for key in raw if key in PRIORS]
    if len(kinds) != 1:
        raise InputError(f"expected exactly one of {', '.join(PRIORS)}; {_EXAMPLE}")
    prior = _parse_prior(kinds[0], raw[kinds[0]], quantity, place)
    value = _allowed(plain_number(raw["value"]), quantity, "value ") if "value" in raw else None
    if value is not None and not prior.support[0] <= value <= prior.support[1]:
        warn(f"{place}: value = {value:g} lies outside its prior, so a retrieval could not recover it")
    ordered = raw.get("ordered", False)
    if not isinstance(ordered, bool) or (ordered and (quantity is not PRESSURE or ".temperature." not in place)):
        raise InputError("ordered = true is for the pressure nodes of a temperature profile")
    return Fitted(prior, value, ordered)

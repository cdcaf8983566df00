"""Parses what may be written where a physical number is expected: a number, or a prior."""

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
_TAIL = 1e-6  # the share of a normal prior that lies beyond each end of its span
_NEGLIGIBLE_LOSS = 1e-3  # the share of a normal prior that may be unphysical without a warning


@dataclass(frozen=True)
class Fitted:
    """A number that has a prior, as in `{ uniform = [300, 2900], value = 1750 }`."""

    prior: Prior
    value: float | None = None  # what `forward` and `simulate` use
    ordered: bool = False  # whether it is one of a temperature profile's sorted pressure nodes

    @property
    def span(self) -> tuple[float, float]:
        """The range that holds all but a few millionths of the prior."""
        if isinstance(self.prior, Normal):
            low, high = self.prior.quantile(np.array([_TAIL, 1 - _TAIL])).tolist()
            return low, high
        return self.prior.support

    @property
    def typical(self) -> float:
        """The `value`, or else the prior's median."""
        if self.value is not None:
            return self.value
        return float(self.prior.quantile(np.array(0.5)))

    def describe(self) -> str:
        """The prior as results show it, as in "uniform(300, 2900)"."""
        kind = next(name for name, kind in PRIORS.items() if type(self.prior) is kind)
        numbers = ", ".join(f"{getattr(self.prior, entry.name):.12g}" for entry in fields(self.prior))
        if self.ordered:
            return f"{kind}({numbers}), ordered"
        return f"{kind}({numbers})"


def _plain_number(raw: Any) -> float:
    """A TOML integer or float, as a float."""
    is_number = isinstance(raw, int | float) and not isinstance(raw, bool)
    would_overflow = isinstance(raw, int) and abs(raw) > 1e300
    if not is_number or would_overflow:
        raise InputError(f"{str(raw)[:40]!r} is not a number; {_EXAMPLE}, without quotes")
    return float(raw)


def _require_in_range(value: float, quantity: Quantity, prefix: str = "") -> None:
    """Refuse a value outside the quantity's allowed range. The message starts with `prefix`."""
    objection = quantity.objection(value)
    if objection:
        raise InputError(prefix + objection)


def _require_known_keys(raw: dict[str, Any]) -> None:
    known = [*PRIORS, "value", "ordered"]
    for key in raw:
        if key == "same_as":  # A well-formed coupling has been followed already, and never gets here.
            raise InputError("same_as couples a key of a region's block, and stands alone in its braces")
        if key not in known:
            raise InputError(f"unknown key '{key}'; {suggest(key, known)}")


def _parse_prior(raw: dict[str, Any]) -> Prior:
    """The one prior that a table such as `{ normal = [1, 0.1], value = 1 }` names."""
    kinds = [key for key in raw if key in PRIORS]
    if len(kinds) != 1:
        raise InputError(f"expected exactly one of {', '.join(PRIORS)}; {_EXAMPLE}")
    kind = kinds[0]
    arguments = raw[kind] if isinstance(raw[kind], list) else [raw[kind]]
    numbers = [_plain_number(argument) for argument in arguments]
    names = [entry.name for entry in fields(PRIORS[kind])]
    if len(numbers) != len(names):
        raise InputError(f"{kind} takes [{', '.join(names)}]")
    try:
        return PRIORS[kind](*numbers)
    except ValueError as error:
        raise InputError(str(error)) from None


def _check_bounds(prior: Prior, quantity: Quantity) -> None:
    """A prior's bounds must lie in the allowed range. Unless it is uniform, they may be that range's infinite ends."""
    for bound in prior.support:
        is_end_of_range = bound in (quantity.low, quantity.high)
        if isinstance(prior, Uniform) or not is_end_of_range:
            _require_in_range(bound, quantity, "the prior's bound ")


def _check_tails(prior: Normal, quantity: Quantity, place: str) -> None:
    """A normal prior has no bounds, so its tails may reach beyond the allowed range. Its mean may not."""
    _require_in_range(prior.mean, quantity, "the prior's mean ")
    lost = 1 - prior.mass_between(quantity.low, quantity.high)
    if lost > _NEGLIGIBLE_LOSS:
        warn(f"{place}: {lost:.1%} of the prior is unphysical and gets zero likelihood; a truncated_normal avoids that")


def _check_prior(prior: Prior, quantity: Quantity, place: str) -> None:
    """Check that a prior suits the quantity to which it is given."""
    if isinstance(prior, CentredLogRatio) and quantity is not MIXING_RATIO:
        raise InputError("a clr prior is only for gases")
    if isinstance(prior, Normal) and not isinstance(prior, TruncatedNormal):
        _check_tails(prior, quantity, place)
    else:
        _check_bounds(prior, quantity)


def _parse_stated_value(raw: dict[str, Any], prior: Prior, quantity: Quantity, place: str) -> float | None:
    """The `value` beside a prior, if there is one."""
    if "value" not in raw:
        return None
    value = _plain_number(raw["value"])
    _require_in_range(value, quantity, "value ")
    low, high = prior.support
    if not low <= value <= high:
        warn(f"{place}: value = {value:g} lies outside its prior, so a retrieval could not recover it")
    return value


def _parse_ordered(raw: dict[str, Any], quantity: Quantity, place: str) -> bool:
    ordered = raw.get("ordered", False)
    is_pressure_node = quantity is PRESSURE and ".temperature." in place
    if not isinstance(ordered, bool) or (ordered and not is_pressure_node):
        raise InputError("ordered = true is for the pressure nodes of a temperature profile")
    return ordered


def parse_value(raw: Any, quantity: Quantity, place: str) -> float | Fitted:
    """The fixed number or the prior that is written at a place in the config, such as "planet.radius"."""
    if not isinstance(raw, dict):
        number = _plain_number(raw)
        _require_in_range(number, quantity)
        return number
    _require_known_keys(raw)
    prior = _parse_prior(raw)
    _check_prior(prior, quantity, place)
    value = _parse_stated_value(raw, prior, quantity, place)
    return Fitted(prior, value, _parse_ordered(raw, quantity, place))

"""Builds the forward model's regions from their resolved blocks."""

from collections.abc import Callable
from typing import Any

from forward import Atmosphere, Chemistry, Clouds, Region, Temperature
from forward.atmosphere.temperature import PROFILES
from forward.basics.errors import suggest, warn
from forward.basics.quantities import Free, Number, Quantity

from ..errors import Faults, InputError
from .coupling import ALL, Couplings, Declaration
from .parameters import Parameters

_CHOICES = ("profile", "model", "gases", "condensation", "particles", "size_spread")  # keys that are not numbers
_CLOUD_NEEDS = dict.fromkeys(["single_scattering_albedo", "asymmetry"], "kappa") | {"haze_slope": "haze_factor"}
_CLOUD_NEEDS |= {"P_base": "kappa or particles", "fraction": "P_deck or haze_factor or kappa or particles"}


def _choice(keys: dict[str, Declaration], key: str, default: str | None) -> str:
    chosen = keys.pop(key).raw if key in keys else default
    if not isinstance(chosen, str):
        raise InputError(f"needs '{key}', in quotes" + (f": one of {', '.join(PROFILES)}" if key == "profile" else ""))
    return chosen


class RegionReader:
    def __init__(
        self, couplings: Couplings, atmosphere: Atmosphere | None, parameters: Parameters, faults: Faults,
        locate: Callable[[str], str],
    ) -> None:  # fmt: skip
        self._couplings, self._atmosphere, self._locate = couplings, atmosphere, locate
        self._parameters, self._faults = parameters, faults
        self.chemistries: list[Chemistry] = []  # also those of regions with other faults
        self._unused: dict[str, str] = {}

    def read(self) -> dict[str, Region]:
        before, regions = len(self._faults.found), {}
        for name in self._couplings.regions:
            parts = {}
            builders = {"temperature": self._temperature, "chemistry": self._chemistry, "clouds": self._clouds}
            if name == ALL and (ALL, "temperature") not in self._couplings.blocks:  # a grid has its own
                del builders["temperature"]
            for block, build in builders.items():
                with self._faults.at(f"regions.{name}.{block}"):
                    parts[block] = build(name, self._couplings.resolve(name, block))
            if len(parts) == len(builders) and None not in parts.values():
                regions[name] = Region(**parts)  # type: ignore[arg-type]
        for place, why in self._unused.items():
            if not self._parameters.was_read(place):
                self._faults.add(place, why)
        if len(self._faults.found) == before:
            self._report_overridden()
        return regions

    def _report_overridden(self) -> None:
        for (region, block), keys in self._couplings.blocks.items():
            for key, raw in keys.items():
                place = f"regions.{region}.{block}.{key}"
                if region == ALL and key not in (*_CHOICES, "same_as") and not self._parameters.was_read(place):
                    warn(f"{place} = {raw} has no effect, as every region gives its own")

    def _numbers(
        self,
        region: str,
        block: str,
        keys: dict[str, Declaration],
        known: dict[str, Quantity],
        why: Callable[[str], str],
    ) -> dict[str, Number] | None:
        """The block's numbers, or None if one is at fault."""
        numbers: dict[str, Any] = {}
        for key in known:
            if key in keys:
                owner, raw = keys[key]
                name = key if owner == ALL else f"{owner}_{key}"
                numbers[key] = self._parameters.read(raw, known[key], f"regions.{owner}.{block}.{key}", name, region)
        for key in (key for key in keys if key not in known):
            if self._couplings.is_own(region, block, key):
                self._faults.add(f"regions.{region}.{block}.{key}", why(key))
                numbers[key] = None
            else:  # inherited from a block of another profile or model, which is fine if that one uses it
                self._unused[f"regions.{keys[key].region}.{block}.{key}"] = why(key)
        return None if None in numbers.values() else numbers

    def _temperature(self, region: str, keys: dict[str, Declaration]) -> Temperature | None:
        profile = _choice(keys, "profile", None)
        known = Temperature.quantities(profile, keys)
        numbers = self._numbers(
            region, "temperature", keys, known, lambda key: f"not a key of the {profile} profile; {suggest(key, known)}"
        )
        if numbers is None:
            return None
        temperature = Temperature(profile, **numbers)
        if self._atmosphere:
            temperature.check_fixed_nodes(max(self._atmosphere.pressure_range))
        if profile != "npoint" and any(isinstance(key.raw, dict) and key.raw.get("ordered") for key in keys.values()):
            raise InputError("ordered = true is for the nodes of the npoint profile")
        return temperature

    def _chemistry(self, region: str, keys: dict[str, Declaration]) -> Chemistry | None:
        model = _choice(keys, "model", "free")
        gases = keys.pop("gases").raw if "gases" in keys else None
        if model == "free" and not self._couplings.is_own(region, "chemistry", "gases"):
            gases = None
        condensation = keys.pop("condensation").raw if "condensation" in keys else False
        if not isinstance(condensation, bool):
            raise InputError("condensation must be true or false")
        condensation &= model != "free" or self._couplings.is_own(region, "chemistry", "condensation")
        if gases is not None and not (isinstance(gases, list) and all(isinstance(gas, str) for gas in gases)):
            raise InputError('gases must be a list, as in gases = ["H2O", "CO"]')
        numbers = self._numbers(region, "chemistry", keys, Chemistry.quantities(model, keys), Chemistry.why_unknown)
        if numbers is None:
            return None
        chemistry = Chemistry(model, gases, condensation=condensation, **numbers)
        self.chemistries.append(chemistry)
        fixed = [numbers[gas] for gas in chemistry.free_gases]
        if sum(ratio for ratio in fixed if not isinstance(ratio, Free)) > 1 + 1e-12:
            raise InputError("the fixed mixing ratios add up to more than 1")
        inherited = [gas for gas in chemistry.free_gases if keys[gas].region != region]
        if model == "equilibrium" and inherited and self._couplings.is_own(region, "chemistry", "model"):
            warn(f"in the {region} region, the inherited {', '.join(inherited)} override their equilibrium abundances")
        return chemistry

    def _clouds(self, region: str, keys: dict[str, Declaration]) -> Clouds | None:
        known, chosen = Clouds.quantities(), dict[str, Any]()
        if "particles" in keys:
            chosen["particles"] = self._locate(_choice(keys, "particles", None))
        chosen |= {"size_spread": keys.pop("size_spread").raw} if "size_spread" in keys else {}
        numbers = self._numbers(
            region, "clouds", keys, known, lambda key: f"unknown key; {suggest(key, [*known, *_CHOICES[-2:]])}"
        )
        if numbers is None:
            return None
        for key, others in _CLOUD_NEEDS.items():
            if key in numbers and not {*numbers, *chosen} & set(others.split(" or ")):
                raise InputError(f"{key} has no effect without {others}")
        deck = numbers.get("P_deck")
        if self._atmosphere and isinstance(deck, float) and deck < min(self._atmosphere.pressure_range):
            raise InputError("P_deck lies above the top of atmosphere.pressure_range")
        if self._atmosphere and isinstance(deck, float) and deck > max(self._atmosphere.pressure_range):
            warn(
                f"the {region} region's P_deck, {deck:g} bar, lies below the atmosphere and has no effect; is it in Pa?"
            )
        chosen |= numbers
        return Clouds(**chosen)

"""Follows `all` and `same_as`, to find where each key of each region is declared."""

from typing import Any, NamedTuple

from forward.basics.errors import suggest
from forward.surface.base import REGIONS
from forward.surface.grid import ALL
from forward.surface.map import SIDES

from ..errors import Faults, InputError

BLOCKS = ("temperature", "chemistry", "clouds")


class Declaration(NamedTuple):
    region: str
    raw: Any


def _target(raw: Any) -> Any:
    """The region that a key is coupled to, if it is."""
    return raw["same_as"] if isinstance(raw, dict) and list(raw) == ["same_as"] else None


class Couplings:
    def __init__(self, raw: Any, surface: Any, faults: Faults) -> None:
        """`surface` is "grid", or what the config's geometry says."""
        self.blocks: dict[tuple[str, str], dict[str, Any]] = {}
        if not isinstance(raw, dict) or not (raw or surface == "grid"):
            faults.add("regions", "is missing; add at least [regions.all.temperature]")
            raw = {}
        for region, blocks in raw.items():
            if region not in (ALL, *REGIONS):
                faults.add(f"regions.{region}", f"unknown region; {suggest(region, [ALL, *REGIONS])}")
            elif not isinstance(blocks, dict):
                faults.add(f"regions.{region}", f"expected blocks, such as [regions.{region}.temperature]")
            else:
                for block, keys in blocks.items():
                    if block in BLOCKS and isinstance(keys, dict):
                        self.blocks[region, block] = keys
                    elif block in BLOCKS:
                        faults.add(f"regions.{region}.{block}", f"expected a table, [regions.{region}.{block}]")
                    else:
                        faults.add(f"regions.{region}.{block}", f"unknown block; {suggest(block, BLOCKS)}")
        # A temperature under `all` brings the surface's regions into being, named or not.
        implied = [*SIDES] if (ALL, "temperature") in self.blocks else []
        if implied and surface != "map" and not {"morning", "evening"} <= raw.keys():
            implied.append("term")
        self.regions = [ALL] if surface == "grid" else [name for name in REGIONS if name in raw or name in implied]
        for name in raw if surface == "grid" else ():
            if name in REGIONS:
                faults.add(f"regions.{name}", "a [grid] has no regions; give its gases and clouds under [regions.all]")
        if raw and not self.regions and not faults.found:
            faults.add("regions", "no temperature is given; add [regions.all.temperature]")

    def _follow(self, target: Any, trail: tuple[str, ...], what: str) -> str:
        if target not in (ALL, *self.regions):
            raise InputError(
                f"same_as names '{target}', which is not a region here; {suggest(str(target), self.regions)}"
            )
        if target in trail:
            cycle = " -> ".join([*trail[trail.index(target) :], target])
            raise InputError(f"the couplings of {what} form a cycle, {cycle}; give one of them its own value")
        return str(target)

    def _sources(self, region: str, block: str, trail: tuple[str, ...] = ()) -> list[str]:
        """The regions whose blocks make up this one, the one that prevails first."""
        own = self.blocks.get((region, block), {})
        if "same_as" in own:
            trail = (*trail, region)
            return [region, *self._sources(self._follow(own["same_as"], trail, f"the {block} block"), block, trail)]
        return [region] if region == ALL else [region, *self._sources(ALL, block, (*trail, region))]

    def _declaration(self, region: str, block: str, key: str, trail: tuple[str, ...] = ()) -> Declaration:
        for source in self._sources(region, block):
            trail = (*trail, source)
            if key in (keys := self.blocks.get((source, block), {})):
                if (target := _target(keys[key])) is None:
                    return Declaration(source, keys[key])
                return self._declaration(self._follow(target, trail, key), block, key, trail)
        raise InputError(f"{key} is coupled to '{region}', whose {block} has no {key}")

    def resolve(self, region: str, block: str) -> dict[str, Declaration]:
        sources = reversed(self._sources(region, block))
        keys = [key for source in sources for key in self.blocks.get((source, block), {}) if key != "same_as"]
        return {key: self._declaration(region, block, key) for key in keys}

    def is_own(self, region: str, block: str, key: str) -> bool:
        return key in self.blocks.get((region, block), {})

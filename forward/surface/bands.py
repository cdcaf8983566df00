"""The surface of Changeat & Al-Refaie (2020): uniform day, terminator and night, here also with a spot."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..atmosphere.column import ColumnProfiles
from ..atmosphere.regions import Region, RegionProfiles, SharedByRegions
from ..basics.errors import ModelError
from ..system import Geometry
from .band_rings import ring_shares
from .band_weights import DAY, EVENING, MORNING, NIGHT, SPOT, disc_rule, place_shares, ray_weights
from .base import REGIONS, ColumnBatch, Sightlines, Surface

_PLACE_OF = {"day": DAY, "term": EVENING, "morning": MORNING, "evening": EVENING, "night": NIGHT, "spot": SPOT}


def cover_with_bands(regions: Mapping[str, Region], geometry: Geometry) -> list[str]:
    """The region in each of PLACES. One band that is alone, or alone with a spot, covers the planet."""
    if ("spot" in regions) != (geometry.spot_radius != 0) or (geometry.spot_longitude != 0 and "spot" not in regions):
        raise ModelError("a hot spot needs both a 'spot' region and a geometry.spot_radius above zero")
    limbs = [name for name in ("morning", "evening") if name in regions]
    if limbs and geometry.projection == "arc":
        raise ModelError(f'projection = "arc" has no {limbs[0]} region; use "sphere"')
    if len(limbs) == 2 and "term" in regions:
        raise ModelError("'morning' and 'evening' are the two halves of 'term', which leaves it no place; remove one")
    bands = [name for name in REGIONS if name in regions and name != "spot"]
    if len(bands) != 1 and set(bands) != {"morning", "evening"}:  # two limbs alone are two hemispheres
        needed = ["day", "night", *([] if len(limbs) == 2 or (geometry.theta_K == 0 and not limbs) else ["term"])]
        if missing := [name for name in needed if name not in bands]:
            raise ModelError(f"no '{missing[0]}' region; give day, term and night, or one region for the whole planet")
    elif len(bands) == 2 and geometry.theta_K != 90:
        raise ModelError("'morning' and 'evening' alone must cover the planet; set geometry.theta_K = 90")
    names = [name if name in regions else bands[0] for name in ("day", "term", "night", "spot", "term")]
    for name in limbs:
        names[_PLACE_OF[name]] = name
    return names


class Bands(Surface):
    """Its cover is the geometry's numbers."""

    def __init__(self, regions: Mapping[str, Region], geometry: Geometry, shared: SharedByRegions, part: slice) -> None:
        names = cover_with_bands(regions, geometry)
        covering = [regions[name] for name in names]
        # Identical regions share a column, which is computed once.
        distinct = [region for index, region in enumerate(covering) if region not in covering[:index]]
        self._column_of = np.array([distinct.index(region) for region in covering], np.intp)
        self._landmarks = {name: distinct.index(regions[name]) for name in REGIONS if name in regions}
        self._limb = np.bincount(self._column_of[[MORNING, EVENING]], minlength=len(distinct)) / 2
        self._recipes = [RegionProfiles(region, shared) for region in distinct]
        self._shared, self._part, self._arcs = shared, part, geometry.projection == "arc"
        self.is_uniform, self.limb_regions = len(distinct) == 1, (names[MORNING], names[EVENING])

    @cached_property
    def _rule(self) -> np.ndarray:
        return disc_rule()

    def _air(self, values: np.ndarray) -> ColumnProfiles:
        air, gravity = self._shared.empty_profiles(len(self._recipes)), self._shared.gravity(values)
        for column, recipe in enumerate(self._recipes):
            air.temperature[column] = recipe.temperature(values, gravity)
            recipe.fill(values, air, column, column + 1)
        return air

    def batches(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> list[ColumnBatch]:
        cover = tuple(values[self._part].tolist())
        return [ColumnBatch(self._air(values), len(self._recipes) if disc else 0, self._limb, cover)]

    def region_columns(self, values: np.ndarray) -> tuple[dict[str, int], ColumnProfiles]:
        return self._landmarks, self._air(values)

    def weights(self, cover: tuple, sight: Sightlines) -> np.ndarray:
        return ray_weights(self._rule, *sight, np.array(cover), self._arcs, self._column_of)

    def paint(self, cover: tuple, longitude: np.ndarray, latitude: np.ndarray, blur: float = 0) -> np.ndarray:
        return place_shares(longitude, latitude, np.array(cover), blur) @ np.eye(len(self._recipes))[self._column_of]

    def ring_shares(self, cover: tuple, mu: np.ndarray, longitude: float, inclination: float) -> np.ndarray:
        by_place = ring_shares(mu, longitude, inclination, np.array(cover), self._arcs)
        return np.eye(len(self._recipes))[:, self._column_of] @ by_place

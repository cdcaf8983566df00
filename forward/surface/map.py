"""A smooth map: the day's and the night's temperatures, blended across an edge whose centre moves with height."""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..atmosphere.column import ColumnProfiles
from ..atmosphere.regions import Region, RegionProfiles, SharedByRegions
from ..basics.errors import ModelError
from ..basics.jit import compiled
from ..system import GEOMETRY, ORBIT, Geometry
from . import harmonics
from .base import ColumnBatch, Sightlines, Surface
from .map_quadrature import NODE, dayness, disc_nodes, interpolation, limb_nodes, pattern_of

SIDES = ("day", "night")
_SHEAR_SCALE = math.log(10)  # the centre moves as the tanh of the pressure in these units, which is a decade
_NO_LIMB = np.empty(0, NODE), np.empty(0)
# How many nodes each slice has, from night to day: for one rule over the planet, and for one on each side. The second
# of each is for a stark map, whose light changes by orders of magnitude from slice to slice.
_WHOLE = ((2, 3, 3, 3, 2), ()), ((2, 2, 3, 3, 3, 3, 2), ())
_TWO_SIDED = ((3, 3, 2), (2, 2, 3, 3)), ((3, 3, 3, 2), (2, 3, 3, 3, 3, 3))
_STARK_RATIO, _STARK_COLD, _STARK_SHEAR = 3.0, 1150.0, 45.0  # of the sides' temperatures; K; degrees


def check_map_regions(regions: Mapping[str, Region]) -> None:
    if others := [name for name in regions if name not in SIDES]:
        raise ModelError(f"a map has no '{others[0]}' region, but blends 'day' into 'night'; remove it")
    if missing := [name for name in SIDES if name not in regions]:
        raise ModelError(f"a map needs a '{missing[0]}' region")


def _refined(plan: tuple[int, ...], detail: int, slices: int) -> np.ndarray:
    """With so many more slices; and with two more, and a node more in each, for every step of detail."""
    middle, added = len(plan) // 2, [3] * (slices + 2 * detail) if plan else []
    return np.array([*plan[:middle], *added, *plan[middle:]], np.intp) + detail


@compiled
def _is_stark(day: np.ndarray, night: np.ndarray, geometry: np.ndarray) -> bool:
    warmer, colder = np.maximum(day, night), np.minimum(day, night)
    in_wiens_tail = warmer.mean() < _STARK_COLD
    return bool(in_wiens_tail or (warmer > _STARK_RATIO * colder).any() or abs(geometry[GEOMETRY.shear]) > _STARK_SHEAR)


@compiled
def _blend(
    day: np.ndarray,
    night: np.ndarray,
    log_pressure: np.ndarray,
    geometry: np.ndarray,
    nodes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the temperatures (node, layer). It is T^2 that is blended, as the light is nearly a polynomial in that."""
    for layer in range(len(day)):
        depth = math.tanh((log_pressure[layer] - math.log(geometry[GEOMETRY.P_shear])) / _SHEAR_SCALE)
        too_cold = min(day[layer], night[layer]) < 1
        for index, node in enumerate(nodes):
            share = node.u + depth * node.v
            out[index, layer] = 0 if too_cold else math.sqrt(share * day[layer] ** 2 + (1 - share) * night[layer] ** 2)


class Cover(NamedTuple):
    """All that decides where a map's columns lie."""

    geometry: tuple[float, ...]  # at the positions GEOMETRY
    is_two_sided: bool  # whether the night has other gases or clouds than the day, and so needs a rule of its own
    is_stark: bool


class Rule(NamedTuple):
    geometry: np.ndarray
    nodes: np.ndarray
    moments: np.ndarray


class Map(Surface):
    """Gases and clouds are the day's inside the edge and the night's outside it, at the local temperature."""

    limb_regions = SIDES

    def __init__(
        self, regions: Mapping[str, Region], geometry: Geometry, shared: SharedByRegions, part: slice, orbit: slice
    ) -> None:
        check_map_regions(regions)
        day, night = (regions[name] for name in SIDES)
        self._day, self._night = RegionProfiles(day, shared), RegionProfiles(night, shared)
        self._shared, self._part, self._spin_angle = shared, part, orbit.start + ORBIT.spin_angle
        self.is_uniform = day == night
        self._detail = geometry.detail
        self._along_limb = 2 + geometry.detail + (0 if shared.table is None else 1)
        self._visibility = harmonics.visibility()
        kinds = itertools.product([False, True], repeat=2)
        self._plans = {kind: self._plan(*kind) for kind in kinds}
        self._rule = lru_cache(maxsize=2)(self._make_rule)

    def _plan(self, is_two_sided: bool, is_stark: bool) -> list[np.ndarray]:
        """How many nodes each slice may have, on the day side and on the night side."""
        usual, stark = _TWO_SIDED if is_two_sided else _WHOLE
        slices = 0
        if self._shared.table is not None:
            # Gases in equilibrium come and go within a few hundred K, which takes more nodes.
            slices = 3 if is_two_sided else 6
        return [_refined(side, self._detail, slices) for side in (stark if is_stark else usual)]

    def _make_rule(self, cover: Cover) -> Rule:
        geometry = np.array(cover.geometry)
        return Rule(geometry, *disc_nodes(geometry, *self._plans[cover.is_two_sided, cover.is_stark]))

    def _is_two_sided(self, values: np.ndarray) -> bool:
        return not self._day.has_composition_of(self._night, values)

    def _sides(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gravity = self._shared.gravity(values)
        return self._day.temperature(values, gravity), self._night.temperature(values, gravity)

    def _air(self, values: np.ndarray, sides: tuple[np.ndarray, np.ndarray], *groups: np.ndarray) -> ColumnProfiles:
        """Of groups of nodes, in each of which the day's come first."""
        nodes = np.frombuffer(b"".join(map(np.ndarray.tobytes, groups)), NODE)  # numpy joins records slowly
        air = self._shared.empty_profiles(len(nodes))
        _blend(*sides, self._shared.log_pressure, values[self._part], nodes, air.temperature)
        if not self._is_two_sided(values):
            self._day.fill(values, air, 0, len(nodes))
            return air
        first = 0
        for group in groups:
            dusk, stop = first + len(group) - np.count_nonzero(group["is_night"]), first + len(group)
            for recipe, span in ((self._day, (first, dusk)), (self._night, (dusk, stop))):
                if span[0] < span[1]:
                    recipe.fill(values, air, *span)
            first = stop
        return air

    def _evening(self, values: np.ndarray) -> float:
        """How far east of the centre the evening limb lies, in transit."""
        return math.radians(90 - values.item(self._spin_angle) - values.item(self._part.start + GEOMETRY.offset))

    def batches(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> list[ColumnBatch]:
        geometry, sides = values[self._part], self._sides(values)
        on_limb, shares = limb_nodes(geometry, self._evening(values), self._along_limb) if limb else _NO_LIMB
        if not disc:
            return [ColumnBatch(self._air(values, sides, on_limb), 0, shares, None)]
        cover = Cover(tuple(geometry.tolist()), self._is_two_sided(values), _is_stark(*sides, geometry))
        nodes = self._rule(cover).nodes
        if not limb:
            return [ColumnBatch(self._air(values, sides, nodes), len(nodes), shares, cover)]
        shares = np.concatenate((np.zeros(len(nodes)), shares))
        return [ColumnBatch(self._air(values, sides, nodes, on_limb), len(nodes), shares, cover)]

    def _nodes_at(self, geometry: np.ndarray, east: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The true columns at points that lie so far east of the centre."""
        pattern, nodes = pattern_of(geometry), np.empty(len(east), NODE)
        x, y = np.cos(latitude) * np.cos(east), np.cos(latitude) * np.sin(east)
        (nodes["u"], nodes["v"]), nodes["is_night"] = dayness(pattern, x, y), x <= pattern.cos_edge
        return nodes

    def region_columns(self, values: np.ndarray) -> tuple[dict[str, int], ColumnProfiles]:
        """The two profiles that are blended, and the limbs at the equator."""
        limbs = self._nodes_at(values[self._part], self._evening(values) + np.array([np.pi, 0]), np.zeros(2))
        nodes = np.concatenate([np.array([(1, 0, False)], NODE), limbs, np.array([(0, 0, True)], NODE)], dtype=NODE)
        air = self._air(values, self._sides(values), *nodes[:, None])
        return {"day": 0, "morning": 1, "evening": 2, "night": 3}, air

    def weights(self, cover: Cover, sight: Sightlines) -> np.ndarray:
        centre = math.radians(cover.geometry[GEOMETRY.offset])
        return harmonics.ray_weights(self._visibility, self._rule(cover).moments, centre, *sight)

    def paint(self, cover: Cover, longitude: np.ndarray, latitude: np.ndarray, blur: float = 0) -> np.ndarray:
        geometry, level, nodes = np.array(cover.geometry), np.cos(latitude), self._rule(cover).nodes
        east, edge = longitude - math.radians(geometry[GEOMETRY.offset]), math.radians(geometry[GEOMETRY.edge])
        x, y = level * np.cos(east), level * np.sin(east)
        if not cover.is_two_sided:  # a logistic step of this scale is as broad as the patch
            geometry[GEOMETRY.edge_width] = max(geometry[GEOMETRY.edge_width], math.degrees(0.2 * blur))
            return interpolation(nodes, *dayness(pattern_of(geometry), x, y)).T
        day = np.clip((x - math.cos(edge)) / (blur * math.sin(edge) + 1e-12) + 0.5, 0, 1)
        matrix = np.zeros((len(x), len(nodes)))
        for own, share, nearest in ((~nodes["is_night"], day, np.maximum), (nodes["is_night"], 1 - day, np.minimum)):
            at = share > 0
            weights = interpolation(nodes[own], *dayness(pattern_of(geometry), nearest(x[at], math.cos(edge)), y[at]))
            matrix[np.ix_(at, own)] = (weights * share[at]).T
        return matrix

"""Which sides of the planet the data see, in which bands, and so which derived numbers are extrapolations."""

from typing import NamedTuple

import numpy as np

from ..data.grouping import members
from .as_given import Rows

SIDES = ("day", "night")
# In orbits:
_NEAR = 0.15  # from the data to a side that counts as seen
_WIDEST_GAP = 0.34  # within a phase curve that counts as whole
_AT_HAND = 0.1  # from the data to a side whose flux is not an extrapolation
_MOST_OF_THE_FLUX = 0.5


class Coverage(NamedTuple):
    is_whole: np.ndarray  # (band): whether the data go round the orbit
    distances: dict[str, np.ndarray]  # by side, (band): from its phase to the nearest data, in orbits

    @classmethod
    def of(cls, given: Rows, orbit: np.ndarray, eclipse_phase: float) -> "Coverage":
        all_phases = given.phases(orbit) % 1
        rows_by_band = members(given.band_of)
        is_whole = np.zeros(len(rows_by_band), bool)
        distances = {side: np.full(len(rows_by_band), np.inf) for side in SIDES}
        for band, rows in enumerate(rows_by_band):
            if given.is_transit[rows[0]]:
                continue
            phases = np.sort(all_phases[rows])
            is_whole[band] = np.diff(phases, append=phases[0] + 1).max() < _WIDEST_GAP
            for side, phase in zip(SIDES, (eclipse_phase, 0)):
                distances[side][band] = np.abs((phases - phase + 0.5) % 1 - 0.5).min()
        return cls(is_whole, distances)

    def sees(self, side: str) -> np.ndarray:
        """(band)."""
        return self.is_whole | (self.distances[side] < _NEAR)

    def extrapolations(self, flux_observed: dict[str, float]) -> dict[str, str]:
        """The derived quantities that reach beyond the data, each with the reason.

        `flux_observed` is the share of each seen side's flux that the data's bands hold.
        """
        found = {}
        for side, share in flux_observed.items():
            reasons = []
            distance = self.distances[side].min()
            if distance > _AT_HAND:
                reasons.append(f"the nearest data lie {distance:.2f} of an orbit from the {side} side")
                found[f"T_bright_{side}"] = reasons[0]
            if share < _MOST_OF_THE_FLUX:
                reasons.append(f"the data's bands hold only {share:.0%} of the {side} side's flux")
            if reasons:
                found[f"T_eff_{side}"] = ", and ".join(reasons)
        if sources := [name for name in found if name.startswith("T_eff")]:
            found |= dict.fromkeys(["recirculation", "bond_albedo"], f"it follows from {' and '.join(sources)}")
        return found

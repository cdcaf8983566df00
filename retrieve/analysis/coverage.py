"""The phase coverage: which sides of the planet the data see, and so which derived numbers are extrapolations."""

from typing import NamedTuple

import numpy as np

from ..data.grouping import members
from .as_given import Rows

SIDES = ("day", "night")
# These three are in orbits.
_NEAR = 0.15  # the farthest that data may lie from a side that counts as seen
_WIDEST_GAP = 0.34  # within a phase curve that counts as whole
_VERY_NEAR = 0.1  # the farthest that data may lie from a side whose flux is not an extrapolation
_MOST_OF_THE_FLUX = 0.5  # the bands must hold this share of a side's flux, or its T_eff is an extrapolation


class Coverage(NamedTuple):
    """Where round the orbit each band has data. A band of a transit has none."""

    is_whole: np.ndarray  # (band): whether the data go round the orbit
    distances: dict[str, np.ndarray]  # by side, (band): from its phase to the nearest data, in orbits

    @classmethod
    def of(cls, given: Rows, orbit: np.ndarray, eclipse_phase: float) -> "Coverage":
        """The day side faces us at the eclipse, and the night side at phase 0."""
        phase_of_side = {"day": eclipse_phase, "night": 0}
        all_phases = given.phases(orbit) % 1
        rows_by_band = members(given.band_of)
        is_whole = np.zeros(len(rows_by_band), bool)
        distances = {side: np.full(len(rows_by_band), np.inf) for side in SIDES}
        for band, rows in enumerate(rows_by_band):
            if given.is_transit[rows[0]]:
                continue
            phases = np.sort(all_phases[rows])
            gaps = np.diff(phases, append=phases[0] + 1)
            is_whole[band] = gaps.max() < _WIDEST_GAP
            for side, phase in phase_of_side.items():
                distances[side][band] = np.abs((phases - phase + 0.5) % 1 - 0.5).min()
        return cls(is_whole, distances)

    def sees(self, side: str) -> np.ndarray:
        """Whether each band has data near that side, or all round the orbit."""
        return self.is_whole | (self.distances[side] < _NEAR)

    def extrapolations(self, flux_observed: dict[str, float]) -> dict[str, str]:
        """The derived quantities that reach beyond the data, each with the reason.

        `flux_observed` is the share of each seen side's flux that the data's bands hold.
        """
        reason_of = {}
        for side, share in flux_observed.items():
            reasons = []
            distance = self.distances[side].min()
            if distance > _VERY_NEAR:
                too_far = f"the nearest data lie {distance:.2f} of an orbit from the {side} side"
                reason_of[f"T_bright_{side}"] = too_far
                reasons.append(too_far)
            if share < _MOST_OF_THE_FLUX:
                reasons.append(f"the data's bands hold only {share:.0%} of the {side} side's flux")
            if reasons:
                reason_of[f"T_eff_{side}"] = ", and ".join(reasons)
        effective_temperatures = [name for name in reason_of if name.startswith("T_eff")]
        if effective_temperatures:
            for name in ("recirculation", "bond_albedo"):
                reason_of[name] = f"it follows from {' and '.join(effective_temperatures)}"
        return reason_of

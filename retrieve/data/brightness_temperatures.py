"""Converts brightness temperatures to flux ratios:

    F_p / F_s = (R_p / R_s)² B(T_b) / I_s,

where the Planck function B and the star's intensity I_s are means over the channel's photons. The errors are converted
by putting T_b ± σ into the same formula, which makes them asymmetric.
"""

from dataclasses import replace

import numpy as np

from forward.basics.errors import warn
from forward.system import PLANET, STAR, System
from forward.wavelengths import mean_planck

from ..config.load import Config
from ..errors import InputError
from .bands import STAR_KEYS, ChannelGrid
from .observation import Observation
from .settled import SettledChoice

_COLDEST = 30  # K; a lower temperature is raised to this, as T_b − σ may be negative
_SMALLEST_ERROR = 1e-12  # as a flux ratio


def _converted_rows(rows: np.ndarray, channels: ChannelGrid, per_intensity: np.ndarray) -> np.ndarray:
    """The rows as flux ratios. `per_intensity` (channel) is (R_p / R_s)² / I_s."""
    nodes, weights = channels.grid.planck_nodes()
    of_row = channels.of_row

    def flux_ratios(temperatures: np.ndarray) -> np.ndarray:
        intensities = mean_planck(nodes[of_row], weights[of_row], np.maximum(temperatures, _COLDEST)[:, None])
        return per_intensity[of_row] * intensities

    converted = rows.copy()
    converted["value"] = flux_ratios(rows["value"])
    converted["error_low"] = converted["value"] - flux_ratios(rows["value"] - rows["error_low"])
    converted["error_high"] = flux_ratios(rows["value"] + rows["error_high"]) - converted["value"]
    return converted


def as_flux_ratios(config: Config, observation: Observation) -> tuple[Observation, SettledChoice]:
    """Convert with the typical star and radii. The check says whether the best fit's would give other data."""
    name = observation.name
    channels = ChannelGrid(config, observation)
    typical = config.typical_system()
    per_intensity = channels.flux_ratio_per_intensity(typical)
    rows = _converted_rows(observation.rows, channels, per_intensity)
    too_faint = ~(rows["error_low"] > _SMALLEST_ERROR)
    if too_faint.any():
        place = observation.place(int(too_faint.argmax()))
        raise InputError(f"{place}: so cold a planet has no flux to fit; make it NaN")
    warn(
        f"{name}: brightness temperatures are turned into flux ratios with this run's star, and radii of "
        f"{typical.planet[PLANET.radius]:g} R_J and {typical.star[STAR.radius]:g} R_sun (of a fitted one, its `value` "
        "or its prior's median); their authors' may have differed"
    )
    signal_to_noise = rows["value"] / rows["error_high"]

    def check(best: System) -> str | None:
        changes = (channels.flux_ratio_per_intensity(best) / per_intensity - 1)[channels.of_row]
        if np.linalg.norm(changes * signal_to_noise) < 1:  # All rows together move by less than one sigma.
            return None
        keys = ["planet.radius", "star.radius", *STAR_KEYS]
        return (
            f"{name}: its brightness temperatures were converted at load, by each prior's `value` or else its median. "
            f"With the best fit's star and radii their flux ratios would differ by {np.abs(changes).max():.1%}. Give "
            "each `value` as the data's authors had it; or, if they had what was fitted here, "
            f"{config.values_to_set(keys, best)}. Then run again with --overwrite"
        )

    return replace(observation, rows=rows, are_temperatures=False), check

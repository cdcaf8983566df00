"""What is done to an observation that needs the star, the orbit or the tables: converting, trimming and binning."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from forward.basics.constants import JUPITER_RADIUS, SOLAR_RADIUS
from forward.basics.errors import warn
from forward.observing.starlight import Starlight
from forward.surface.orbit import PHASE, TIME
from forward.system import ORBIT, PLANET, STAR, System
from forward.wavelengths import Band, WavelengthGrid, mean_planck

from ..config.load import Config
from ..config.schema import ObservationSection
from ..errors import InputError
from .bands import bands_of
from .grouping import channels_of, distinct, members
from .observation import Observation
from .settled import SettledChoice

_FURTHEST_EPOCH = 3e4  # days from t0; MJD and BJD differ by more
_ROUNDING = 1e-3  # of a wavelength that a message printed
# The share of a bin's channels that must be there. A light curve's clipped points are many, and fall at random.
_WHOLE_BIN, _WHOLE_BIN_OF_A_CURVE = 0.99, 0.75
_MATTERS = 0.01  # the relative change in a weight or a width at which a settled choice is reported
_STAR_KEYS = ("star.temperature", "star.log_g")


class _Channels:
    """An observation's distinct bands, as a grid of their own."""

    def __init__(self, config: Config, observation: Observation) -> None:
        (firsts, self.of_row), self.tables = channels_of(observation.rows), config.tables_grid()
        self.bands: list[Band] = bands_of(observation, firsts, self.tables)
        lower, upper = np.array([band.wavelength[[0, -1]] for band in self.bands]).T
        curved = {index: band for index, band in enumerate(self.bands) if len(band.wavelength) > 2}
        self.grid, self._config = WavelengthGrid((lower + upper) / 2, lower, upper, True, curved), config

    @cached_property
    def _starlight(self) -> Starlight:
        return Starlight(self._config.model["star"], self.grid)

    def starlight(self, system: System) -> np.ndarray:
        """The star's intensity in each channel."""
        return self._starlight(system.star[STAR.temperature], system.star[STAR.log_g])

    def flux_ratio_per_intensity(self, system: System) -> np.ndarray:
        """Of the planet, in each channel."""
        radius_ratio = system.planet[PLANET.radius] * JUPITER_RADIUS / (system.star[STAR.radius] * SOLAR_RADIUS)
        return radius_ratio**2 / self.starlight(system)


def _trimmed(config: Config, observation: Observation, section: ObservationSection) -> Observation:
    """Without the bins that reach into the mask and, there, beyond the tables."""
    channels = _Channels(config, observation)
    ends, at_mask = np.array([channels.grid.lower, channels.grid.upper]), np.zeros(len(channels.bands), bool)
    for mask in section.mask:
        at_mask |= (ends[1] * (1 + _ROUNDING) > min(mask)) & (ends[0] * (1 - _ROUNDING) < max(mask))
    for index in np.flatnonzero(at_mask):
        samples, weights = channels.bands[index].samples(channels.tables.spans().ravel())
        at_mask[index] = weights[channels.tables.holding(samples) < 0].sum() > 0.01
    if not (dropped := at_mask[channels.of_row]).any() or dropped.all():
        return observation
    warn(
        f"{observation.name}: {dropped.sum()} more rows are left out, as they reach into the mask and beyond the tables"
    )
    return observation.select(np.flatnonzero(~dropped))


def _as_flux_ratios(config: Config, observation: Observation) -> tuple[Observation, SettledChoice]:
    channels, rows = _Channels(config, observation), observation.rows.copy()
    radii = config.typical("planet")[PLANET.radius], config.typical("star")[STAR.radius]
    factors = channels.flux_ratio_per_intensity(config.typical_system())
    scale = factors[channels.of_row]
    nodes = [each[channels.of_row] for each in channels.grid.planck_nodes()]
    low, middle, high = (
        scale * mean_planck(nodes[0], nodes[1], np.maximum(rows["value"] + step, 30)[:, None])
        for step in (-rows["error_low"], 0, rows["error_high"])
    )
    rows["value"], rows["error_low"], rows["error_high"] = middle, middle - low, high - middle
    if (faint := ~(rows["error_low"] > 1e-12)).any():
        raise InputError(f"{observation.place(int(faint.argmax()))}: so cold a planet has no flux to fit; make it NaN")
    warn(
        f"{observation.name}: brightness temperatures are turned into flux ratios with this run's star, and radii of "
        f"{radii[0]:g} R_J and {radii[1]:g} R_sun (of a fitted one, its `value` or its prior's median); their "
        "authors' may have differed"
    )
    name = observation.name
    signal_to_noise = middle / rows["error_high"]

    def check(best: System) -> str | None:
        changes = (channels.flux_ratio_per_intensity(best) / factors - 1)[channels.of_row]
        if np.linalg.norm(changes * signal_to_noise) < 1:
            return None
        keys = ["planet.radius", "star.radius", *_STAR_KEYS]
        return (
            f"{name}: its brightness temperatures were converted at load, by each prior's `value` or else its median. "
            f"With the best fit's star and radii their flux ratios would differ by {np.abs(changes).max():.1%}. Give "
            "each `value` as the data's authors had it; or, if they had what was fitted here, "
            f"{config.values_to_set(keys, best)}. Then run again with --overwrite"
        )

    return replace(observation, rows=rows, are_temperatures=False), check


def _averaged(observation: Observation, rows: np.ndarray, weights: np.ndarray) -> Observation:
    """Rows that have been given one bin and moment become one."""
    labels = [observation.extras["visit"]] if "visit" in observation.extras else []
    firsts, group = distinct(
        *(rows[key] for key in ("moment", "moment_width", "wavelength", "width", "filter")), *labels
    )
    shares, merged = weights / np.bincount(group, weights)[group], rows[firsts]
    merged["value"] = np.bincount(group, shares * rows["value"])
    for side in ("error_low", "error_high"):
        merged[side] = np.sqrt(np.bincount(group, (shares * rows[side]) ** 2))
    extras = {name: np.bincount(group, shares * column) for name, column in observation.extras.items()}
    extras |= {"visit": labels[0][firsts]} if labels else {}
    warn(
        f"{observation.name}: {len(rows):,} rows are binned to {len(merged):,}, with their errors taken as independent"
    )
    return replace(observation, rows=merged, extras=extras)


def _in_whole_bins(observation: Observation, bin_of: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The rows to keep: a bin that lacks channels at some moment is not, there, the band that it is modelled as.

    `shares` is each row's width over its bin's.
    """
    firsts, group = distinct(bin_of, observation.rows["moment"])
    covered = np.bincount(group, shares)
    fullest = np.zeros(bin_of.max() + 1)
    np.maximum.at(fullest, bin_of[firsts], covered)
    # Overlapping files can cover a bin twice at some moments, and once is enough.
    share = covered / np.minimum(fullest, 1)[bin_of[firsts]]
    is_kept = share >= (_WHOLE_BIN_OF_A_CURVE if observation.kind == "light_curve" else _WHOLE_BIN)
    if lacking := (share < _WHOLE_BIN).sum():
        warn(f"{observation.name}: {lacking:,} bins lack channels, and {(~is_kept).sum():,} of them are left out")
    return np.flatnonzero(is_kept[group])


def _binned_in_wavelength(
    config: Config, observation: Observation, section: ObservationSection
) -> tuple[Observation, SettledChoice]:
    """Channels are weighted by the star's photons, so that their mean is the wider band's own flux ratio."""
    channels, rows = _Channels(config, observation), observation.rows.copy()
    centres, lower, upper = channels.grid.wavelength, channels.grid.lower, channels.grid.upper
    if edges := sorted(section.wavelength_edges or ()):
        number = np.searchsorted(edges, centres)
        if (outside := (number == 0) | (number == len(edges))).any():
            raise InputError(
                f"observation '{observation.name}': {centres[outside][0]:g} µm lies outside wavelength_edges; mask it"
            )
    else:
        number = np.floor(np.log(centres / lower[0]) * (section.resolution or 0))
    alone = np.isin(range(len(centres)), list(channels.grid.filters))
    apart = np.abs(lower[1:] - upper[:-1]) > (upper - lower)[1:] / 2
    starts = np.flatnonzero(np.append(True, (np.diff(number) != 0) | apart | alone[1:] | alone[:-1]))
    bin_of = (np.searchsorted(starts, range(len(centres)), "right") - 1)[channels.of_row]
    low, high = np.minimum.reduceat(lower, starts)[bin_of], np.maximum.reduceat(upper, starts)[bin_of]
    plain = ~alone[channels.of_row]
    rows["wavelength"][plain], rows["width"][plain] = ((low + high) / 2).round(11)[plain], (high - low).round(11)[plain]
    if observation.kind == "light_curve":
        curve_of = distinct(channels.of_row, observation.extras.get("visit", channels.of_row))[1]
        medians = np.array([np.median(rows["value"][own]) for own in members(curve_of)])[curve_of]
        for key in ("value", "error_low", "error_high"):
            rows[key] /= medians
    kept = _in_whole_bins(observation, bin_of, (upper - lower)[channels.of_row] / (high - low))
    starlight = channels.starlight(config.typical_system())
    photons = (starlight * centres * (upper - lower))[channels.of_row]
    name = observation.name

    def check(best: System) -> str | None:
        changes = channels.starlight(best) / starlight
        within_a_bin = (np.maximum.reduceat(changes, starts) / np.minimum.reduceat(changes, starts)).max() - 1
        if within_a_bin < _MATTERS:
            return None
        return (
            f"{name}: its channels were binned at load, weighted by a star of each prior's `value` or else its median. "
            f"The best fit's star would change those weights by {within_a_bin:.1%}. Give "
            f"{config.values_to_set(_STAR_KEYS, best)}, and run again with --overwrite"
        )

    return _averaged(observation.select(kept), rows[kept], photons[kept]), check


def _binned_in_phase(observation: Observation, size: float) -> Observation:
    """A bin is given the mean and the spread of the moments in it."""
    rows = observation.rows.copy()
    firsts, moment_of = distinct(rows["moment"], rows["moment_width"])
    moments, widths = rows["moment"][firsts], rows["moment_width"][firsts]
    weights = widths if widths.all() else np.ones(len(firsts))
    bin_of = distinct(np.floor((moments - moments[0] + widths[0] / 2) / size + 1e-9))[1]
    shares = weights / np.bincount(bin_of, weights)[bin_of]
    middles = moments[0] + np.bincount(bin_of, shares * (moments - moments[0]))[bin_of]
    spreads = np.sqrt(np.bincount(bin_of, shares * (12 * (moments - middles) ** 2 + widths**2)))[bin_of]
    rows["moment"], rows["moment_width"] = middles[moment_of], spreads[moment_of]
    return _averaged(observation, rows, weights[moment_of])


def _check_times(config: Config, observation: Observation) -> None:
    config.model["orbit"].require_ephemeris()
    (period, t0), rows = config.typical("orbit")[[ORBIT.period, ORBIT.t0]], observation.rows
    if abs((first := rows["moment"][0]) - t0) > _FURTHEST_EPOCH:
        raise InputError(f"{observation.place(0)}: the time {first:.7g} is far from orbit.t0 = {t0:.7g}; use one scale")
    if (widths := rows["moment_width"]).max() >= period:
        raise InputError(
            f"{observation.place(int(widths.argmax()))}: a bin of {widths.max():g} days is longer than the orbit; "
            "give the column its unit, as in 'time_width (s)'"
        )


def _period_of_exposures(config: Config, name: str) -> SettledChoice:
    """An `exposure` in seconds, of data that are given by phase, has been divided by the typical period."""
    period = config.typical("orbit")[ORBIT.period]

    def check(best: System) -> str | None:
        if abs(best.orbit[ORBIT.period] / period - 1) < _MATTERS:
            return None
        return (
            f"{name}: its exposure was turned into a share of the orbit at load, with a period of {period:g} days. "
            f"Give {config.values_to_set(['orbit.period'], best)}, and run again with --overwrite"
        )

    return check


def prepare(
    config: Config, observation: Observation, section: ObservationSection
) -> tuple[Observation, list[SettledChoice]]:
    """The observation as it is fitted, and the choices on the way that must be checked at the best fit."""
    settled = []
    if observation.clock == TIME:
        _check_times(config, observation)
    if section.exposure and observation.clock == PHASE:
        settled.append(_period_of_exposures(config, observation.name))
    if section.mask:
        observation = _trimmed(config, observation, section)
    if observation.are_temperatures:
        observation, choice = _as_flux_ratios(config, observation)
        settled.append(choice)
    if section.resolution or section.wavelength_edges:
        observation, choice = _binned_in_wavelength(config, observation, section)
        settled.append(choice)
    if section.phase_bin:
        # Any size of bin would do, as each is then modelled at its own moment and width.
        period = config.typical("orbit")[ORBIT.period] if observation.clock == TIME else 1
        observation = _binned_in_phase(observation, section.phase_bin * period)
    return observation, settled

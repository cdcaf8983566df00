"""Bins an observation in wavelength, or in phase or time.

A bin's value is the weighted mean Σ wᵢ yᵢ of its rows, with Σ wᵢ = 1. Its error is √(Σ wᵢ² σᵢ²), which takes the rows
as independent. The weights are never those of the errors, so the mean is what the model gives for the wider bin.
"""

from dataclasses import replace

import numpy as np

from forward.basics.errors import warn
from forward.system import System
from forward.wavelengths import WavelengthGrid

from ..config.load import Config
from ..config.schema import ObservationSection
from ..errors import InputError
from .bands import STAR_KEYS, ChannelGrid
from .grouping import distinct, exposures_of, members
from .observation import DECIMALS, MEASUREMENT_FIELDS, Observation
from .settled import SettledChoice

# The share of a bin that its channels must cover. A light curve's clipped points are many, and fall at random.
_WHOLE_BIN = 0.99
_WHOLE_BIN_OF_A_CURVE = 0.75
_NOTABLE_CHANGE = 0.01  # the relative change in the weights within a bin that is reported at the best fit


def _averaged(observation: Observation, rows: np.ndarray, weights: np.ndarray) -> Observation:
    """Merge the rows that share a band, an exposure and a visit.

    `rows` are the observation's, each with the band and the exposure of its bin. `weights` (row) may have any scale.
    """
    keys = [rows[key] for key in ("moment", "moment_width", "wavelength", "width", "filter")]
    if "visit" in observation.extras:
        keys.append(observation.extras["visit"])
    firsts, bin_of = distinct(*keys)
    shares = weights / np.bincount(bin_of, weights)[bin_of]
    merged = rows[firsts]
    merged["value"] = np.bincount(bin_of, shares * rows["value"])
    for side in ("error_low", "error_high"):
        merged[side] = np.sqrt(np.bincount(bin_of, (shares * rows[side]) ** 2))
    extras = {}
    for name, column in observation.extras.items():
        extras[name] = column[firsts] if name == "visit" else np.bincount(bin_of, shares * column)
    warn(
        f"{observation.name}: {len(rows):,} rows are binned to {len(merged):,}, with their errors taken as independent"
    )
    return replace(observation, rows=merged, extras=extras)


def _requested_bins(name: str, grid: WavelengthGrid, section: ObservationSection) -> np.ndarray:
    """A label for each channel that is the same within a bin of `resolution`, or between two `wavelength_edges`."""
    centres = grid.wavelength
    if not section.wavelength_edges:
        return np.floor(np.log(centres / grid.lower[0]) * section.resolution)
    edges = sorted(section.wavelength_edges)
    labels = np.searchsorted(edges, centres)
    outside = (labels == 0) | (labels == len(edges))
    if outside.any():
        raise InputError(f"observation '{name}': {centres[outside][0]:g} µm lies outside wavelength_edges; mask it")
    return labels


class _SpectralBins:
    """Runs of neighbouring channels that become one bin each. None reaches across a gap, and a filter stays alone."""

    starts: np.ndarray  # (bin): its first channel
    of_channel: np.ndarray  # (channel): its bin
    is_filter: np.ndarray  # (channel)
    centres: np.ndarray  # (bin), µm
    widths: np.ndarray  # (bin), µm

    def __init__(self, grid: WavelengthGrid, labels: np.ndarray) -> None:
        """`grid` has a cell for each channel. Only channels of the same label are joined."""
        self.is_filter = np.isin(np.arange(len(grid)), list(grid.filters))
        # Each of these is for a channel and the next.
        differ_in_label = np.diff(labels) != 0
        do_not_meet = np.abs(grid.lower[1:] - grid.upper[:-1]) > (grid.upper - grid.lower)[1:] / 2
        have_a_filter = self.is_filter[1:] | self.is_filter[:-1]
        starts_a_bin = np.append(True, differ_in_label | do_not_meet | have_a_filter)
        self.starts = np.flatnonzero(starts_a_bin)
        self.of_channel = np.cumsum(starts_a_bin) - 1
        lower = np.minimum.reduceat(grid.lower, self.starts)
        upper = np.maximum.reduceat(grid.upper, self.starts)
        self.centres = (lower + upper) / 2
        self.widths = upper - lower


def _with_bands_of_bins(rows: np.ndarray, channel_of: np.ndarray, bins: _SpectralBins) -> np.ndarray:
    """A copy of the rows in which each has its bin's wavelength and width, unless it is a filter's."""
    rows = rows.copy()
    is_top_hat = ~bins.is_filter[channel_of]
    bin_of = bins.of_channel[channel_of[is_top_hat]]
    rows["wavelength"][is_top_hat] = bins.centres.round(DECIMALS)[bin_of]
    rows["width"][is_top_hat] = bins.widths.round(DECIMALS)[bin_of]
    return rows


def _normalise_light_curves(rows: np.ndarray, channel_of: np.ndarray, visit_of: np.ndarray | None) -> None:
    """Divide each channel's flux in each visit by its median, as each may have another unit."""
    curve_of = channel_of if visit_of is None else distinct(channel_of, visit_of).of_row
    medians = np.array([np.median(rows["value"][curve]) for curve in members(curve_of)])
    for key in MEASUREMENT_FIELDS:
        rows[key] /= medians[curve_of]


def _rows_in_whole_bins(observation: Observation, channels: ChannelGrid, bins: _SpectralBins) -> np.ndarray:
    """The indices of the rows to keep. A bin that lacks channels at some moment is not, there, its model's band."""
    share_of_bin = (channels.grid.upper - channels.grid.lower) / bins.widths[bins.of_channel]
    bin_of_row = bins.of_channel[channels.of_row]
    # A point is one bin at one moment.
    firsts, point_of_row = distinct(bin_of_row, observation.rows["moment"])
    bin_of_point = bin_of_row[firsts]
    covered = np.bincount(point_of_row, share_of_bin[channels.of_row])
    most_covered = np.zeros(len(bins.starts))
    np.maximum.at(most_covered, bin_of_point, covered)
    # Overlapping files can cover a bin twice at some moments, and once is enough.
    completeness = covered / np.minimum(most_covered, 1)[bin_of_point]
    least = _WHOLE_BIN_OF_A_CURVE if observation.kind == "light_curve" else _WHOLE_BIN
    is_kept = completeness >= least
    lacking = np.count_nonzero(completeness < _WHOLE_BIN)
    if lacking:
        warn(f"{observation.name}: {lacking:,} bins lack channels, and {(~is_kept).sum():,} of them are left out")
    return np.flatnonzero(is_kept[point_of_row])


def binned_in_wavelength(
    config: Config, observation: Observation, section: ObservationSection
) -> tuple[Observation, SettledChoice]:
    """Join channels as the section's `resolution` or `wavelength_edges` ask.

    They are weighted by the typical star's photons, I_s λ Δλ, so that their mean is the flux ratio of the wider band.
    The check says whether the best fit's star would give other weights.
    """
    name = observation.name
    channels = ChannelGrid(config, observation)
    grid = channels.grid
    bins = _SpectralBins(grid, _requested_bins(name, grid, section))
    rows = _with_bands_of_bins(observation.rows, channels.of_row, bins)
    if observation.kind == "light_curve":
        _normalise_light_curves(rows, channels.of_row, observation.extras.get("visit"))
    kept = _rows_in_whole_bins(observation, channels, bins)
    starlight = channels.starlight(config.typical_system())
    photons = starlight * grid.wavelength * (grid.upper - grid.lower)

    def check(best: System) -> str | None:
        changes = channels.starlight(best) / starlight
        spreads = np.maximum.reduceat(changes, bins.starts) / np.minimum.reduceat(changes, bins.starts)
        within_a_bin = spreads.max() - 1
        if within_a_bin < _NOTABLE_CHANGE:
            return None
        return (
            f"{name}: its channels were binned at load, weighted by a star of each prior's `value` or else its median. "
            f"The best fit's star would change those weights by {within_a_bin:.1%}. Give "
            f"{config.values_to_set(STAR_KEYS, best)}, and run again with --overwrite"
        )

    return _averaged(observation.select(kept), rows[kept], photons[channels.of_row[kept]]), check


def binned_in_phase(observation: Observation, size: float) -> Observation:
    """Join the exposures in bins of this size, in the moments' unit. Their lengths, if known, are the weights.

    A bin becomes the top hat that has the mean and the variance of its exposures. A top hat of width w has the variance
    w² / 12, so the bin's width is √(Σ wᵢ (12 (tᵢ − t̄)² + widthᵢ²)).
    """
    rows = observation.rows.copy()
    firsts, exposure_of = exposures_of(rows)
    moments = rows["moment"][firsts]
    widths = rows["moment_width"][firsts]
    weights = widths if widths.all() else np.ones(len(firsts))
    # Counting from the first exposure keeps the digits that a Julian date would lose.
    elapsed = moments - moments[0]
    # The first bin starts where the first exposure does. A moment on an edge goes up, whichever way it was rounded.
    bin_of = distinct(np.floor((elapsed + widths[0] / 2) / size + 1e-9)).of_row
    shares = weights / np.bincount(bin_of, weights)[bin_of]
    # These two are of each exposure's bin.
    bin_middles = moments[0] + np.bincount(bin_of, shares * elapsed)[bin_of]
    bin_widths = np.sqrt(np.bincount(bin_of, shares * (12 * (moments - bin_middles) ** 2 + widths**2)))[bin_of]
    rows["moment"] = bin_middles[exposure_of]
    rows["moment_width"] = bin_widths[exposure_of]
    return _averaged(observation, rows, weights[exposure_of])

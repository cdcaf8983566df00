"""The photon-weighted overlap between an instrument's bands and the cells of the opacity tables' wavelength grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..basics.errors import ModelError, warn
from ..wavelengths import Band, WavelengthGrid

# These are shares of a band's photons.
_MOST_UNCOVERED = 0.01  # may fall outside the tables, as a filter's wings do
_UNCOVERED_WITHOUT_WARNING = 1e-4
_NEGLIGIBLE = 1e-9  # in a cell at the band's end

# A bin is taken to mean a k-table's filter if it has this share of its photons in that channel, and of its width.
_FILTER_PHOTON_SHARE = 0.75
_FILTER_WIDTH_SHARE = 0.6

_FINER_THAN_CELL = 0.98  # A band with less than this share of its cell's width is not resolved.


@dataclass(frozen=True, eq=False)
class BandWeights:
    """A band as weights on consecutive cells of a grid."""

    start: int  # the index of the first cell
    weights: np.ndarray  # each cell's share of the band's photons; they sum to 1

    @property
    def cells(self) -> slice:
        return slice(self.start, self.start + len(self.weights))


class OutsideTables(ModelError):
    """A band lies outside the wavelengths of the opacity tables. `band` is its index."""

    band: int

    def __init__(self, message: str, band: int = 0) -> None:
        super().__init__(message)
        self.band = band


@dataclass
class _Approximations:
    """A tally of the approximations that some bands needed, so that each kind is warned of once."""

    too_fine: int = 0  # bands that are narrower than the tables' cells
    clipped: int = 0  # bands whose wings lie outside the tables
    filters: set[str] = field(default_factory=set)  # the tables' filters that took the place of a bin

    def report(self, label: str, band_count: int) -> None:
        if self.too_fine:
            warn(
                f"{label}: {self.too_fine} of {band_count} bins are finer than the opacity tables; they are modelled "
                "by their overlap with the tables' channels, so the model has no structure on the data's scale"
            )
        if self.clipped:
            warn(
                f"{label}: {self.clipped} bands have up to {_MOST_UNCOVERED:.0%} of their response outside the tables, "
                "which is left out"
            )
        if self.filters:
            warn(
                f"{label}: bins that nearly match the tables' {', '.join(sorted(self.filters))} channels take those "
                "channels' response"
            )


def _photon_shares(band: Band, grid: WavelengthGrid, edges: np.ndarray) -> tuple[int, np.ndarray]:
    """A band's first cell, and the share of its photons in each cell from that on. `edges` are all the cells'."""
    wavelength, weight = band.samples(edges)
    cell = grid.holding_or_next(wavelength)
    first_cell = int(cell[0])
    counts = grid.covers(wavelength) & (weight > 0)
    return first_cell, np.bincount(cell[counts] - first_cell, weight[counts], minlength=1)


def _outside_tables(bands: Sequence[Band], index: int, grid: WavelengthGrid) -> OutsideTables:
    """The error for the band with this index."""
    wavelength = bands[index].wavelength
    shortest = min(band.wavelength[0] for band in bands)
    longest = max(band.wavelength[-1] for band in bands)
    return OutsideTables(
        f"the band {wavelength[0]:.4g}-{wavelength[-1]:.4g} µm lies outside the opacity tables, which cover "
        f"{grid.describe()}; the data span {shortest:.4g}-{longest:.4g} µm. Mask those wavelengths, check their unit, "
        "or use wider tables",
        index,
    )


def band_weights_of(bands: Sequence[Band], grid: WavelengthGrid, label: str = "the data") -> list[BandWeights]:
    """Each band's share of photons in each cell of the grid. `label` names the bands in warnings.

    A band that is one of a k-table's filters, or nearly, is that channel alone. Raises `OutsideTables` if the grid does
    not cover a band.
    """
    edges = np.union1d(grid.lower, grid.upper)
    cell_of_filter = {band.name: cell for cell, band in grid.filters.items()}
    approximations = _Approximations()
    all_weights = []
    for index, band in enumerate(bands):
        if band.name in cell_of_filter:
            all_weights.append(BandWeights(cell_of_filter[band.name], np.ones(1)))
            continue

        first_cell, shares = _photon_shares(band, grid, edges)
        main_cell = first_cell + int(shares.argmax())
        relative_width = (band.wavelength[-1] - band.wavelength[0]) / (grid.upper[main_cell] - grid.lower[main_cell])
        fills_main_cell = shares.max() > _FILTER_PHOTON_SHARE and relative_width > _FILTER_WIDTH_SHARE
        if main_cell in grid.filters and fills_main_cell:
            approximations.filters.add(grid.filters[main_cell].name)
            all_weights.append(BandWeights(main_cell, np.ones(1)))
            continue

        if shares.sum() < 1 - _MOST_UNCOVERED:
            raise _outside_tables(bands, index, grid)
        if shares.sum() < 1 - _UNCOVERED_WITHOUT_WARNING:
            approximations.clipped += 1
        if relative_width < _FINER_THAN_CELL:
            approximations.too_fine += 1
        used = np.flatnonzero(shares > _NEGLIGIBLE)
        shares = shares[used[0] : used[-1] + 1]
        all_weights.append(BandWeights(first_cell + int(used[0]), shares / shares.sum()))
    approximations.report(label, len(bands))
    return all_weights


def keep_observed(grid: WavelengthGrid, windows: Sequence[BandWeights]) -> tuple[WavelengthGrid, list[BandWeights]]:
    """The grid without the cells that none of these bands uses, and the bands' weights on that smaller grid."""
    used = np.unique(np.concatenate([np.arange(band.cells.start, band.cells.stop) for band in windows]))
    renumbered = [BandWeights(int(np.searchsorted(used, band.start)), band.weights) for band in windows]
    return grid.select(used), renumbered

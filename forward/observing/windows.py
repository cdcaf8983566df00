"""The photon-weighted overlap between an instrument's bands and the tables' wavelength grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..basics.errors import ModelError, warn
from ..wavelengths import Band, WavelengthGrid

_MOST_UNCOVERED = 0.01  # of a band's photons may fall outside the tables, as a filter's wings do


@dataclass(frozen=True, eq=False)
class BandWeights:
    """A band as weights, summing to 1, on consecutive cells of a grid."""

    start: int
    weights: np.ndarray

    @property
    def cells(self) -> slice:
        return slice(self.start, self.start + len(self.weights))


class OutsideTables(ModelError):
    def __init__(self, message: str, band: int = 0) -> None:
        super().__init__(message)
        self.band = band


def band_weights_of(bands: Sequence[Band], grid: WavelengthGrid, label: str = "the data") -> list[BandWeights]:
    """Each band's share of photons in each cell. Warns once for each kind of approximation."""
    cuts = np.union1d(grid.lower, grid.upper)
    by_filter = {band.name: index for index, band in grid.filters.items()}
    windows, too_fine, clipped, replaced = [], 0, 0, set()
    for number, band in enumerate(bands):
        if band.name in by_filter:
            windows.append(BandWeights(by_filter[band.name], np.ones(1)))
            continue
        wavelength, weight = band.samples(cuts)
        cell = np.minimum(np.searchsorted(grid.upper, wavelength), len(grid) - 1)
        covered = (grid.lower[cell] <= wavelength) & (wavelength <= grid.upper[cell]) & (weight > 0)
        shares = np.bincount(cell[covered] - cell[0], weight[covered], minlength=1)
        main = int(cell[0] + shares.argmax())
        width = band.wavelength[-1] - band.wavelength[0]
        relative_width = width / (grid.upper[main] - grid.lower[main])
        if main in grid.filters and shares.max() > 0.75 and relative_width > 0.6:
            replaced.add(grid.filters[main].name)
            windows.append(BandWeights(main, np.ones(1)))
            continue
        if shares.sum() < 1 - _MOST_UNCOVERED:
            raise OutsideTables(
                f"the band {band.wavelength[0]:.4g}-{band.wavelength[-1]:.4g} µm lies outside the opacity tables, "
                f"which cover {grid.describe()}; the data span {min(b.wavelength[0] for b in bands):.4g}-"
                f"{max(b.wavelength[-1] for b in bands):.4g} µm. Mask those wavelengths, check their unit, or use "
                "wider tables",
                number,
            )
        clipped += shares.sum() < 1 - 1e-4
        too_fine += relative_width < 0.98
        used = np.flatnonzero(shares > 1e-9)
        shares = shares[used[0] : used[-1] + 1]
        windows.append(BandWeights(int(cell[0] + used[0]), shares / shares.sum()))
    if too_fine:
        warn(
            f"{label}: {too_fine} of {len(bands)} bins are finer than the opacity tables; they are modelled by "
            "their overlap with the tables' channels, so the model has no structure on the data's scale"
        )
    if clipped:
        warn(
            f"{label}: {clipped} bands have up to {_MOST_UNCOVERED:.0%} of their response outside the tables, which "
            "is left out"
        )
    if replaced:
        warn(
            f"{label}: bins that nearly match the tables' {', '.join(sorted(replaced))} channels take those "
            "channels' response"
        )
    return windows


def keep_observed(grid: WavelengthGrid, windows: Sequence[BandWeights]) -> tuple[WavelengthGrid, list[BandWeights]]:
    """The grid without the cells that no window holds, and the windows on that."""
    used = np.unique(np.concatenate([np.arange(window.cells.start, window.cells.stop) for window in windows]))
    return grid.select(used), [BandWeights(int(np.searchsorted(used, each.start)), each.weights) for each in windows]

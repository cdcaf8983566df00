"""The spectral band of each row."""

from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.files.text import read_curve
from forward.wavelengths import FILTERS, Band, WavelengthGrid, edges_between

from ..errors import InputError
from .observation import Observation

_WIDEST_GUESS = 0.2  # of the wavelength


def _load_filter(observation: Observation, row: int) -> Band:
    source, wavelength = observation.filters[observation.rows["filter"][row]], observation.rows["wavelength"][row]
    if source not in FILTERS and not Path(source).is_file():
        raise InputError(
            f"{observation.place(row)}: the filter {source} is neither a file nor one of {', '.join(FILTERS)}"
        )
    band = Band.builtin(source) if source in FILTERS else Band(*read_curve(Path(source)))
    if not band.wavelength[0] <= wavelength <= band.wavelength[-1]:
        raise InputError(
            f"{observation.place(row)}: {wavelength:g} µm lies outside its filter {source}, which spans "
            f"{band.wavelength[0]:.4g}-{band.wavelength[-1]:.4g}; a filter's wavelengths must be in µm"
        )
    return band


def _are_the_samples(cells: np.ndarray, grid: WavelengthGrid) -> bool:
    """Wide bins can be centred on a fine grid's samples by chance, and must not be taken for them."""
    neighbours = len(cells) > 1 and np.median(np.diff(cells)) <= 1
    return bool(neighbours or (grid.upper[cells] / grid.lower[cells] > 1.02).all())


def _bands_without_widths(observation: Observation, rows: np.ndarray, grid: WavelengthGrid) -> list[Band]:
    """The tables' own channels if the wavelengths are theirs, or else bins that meet halfway."""
    wavelengths = observation.rows["wavelength"][rows]
    cells = grid.matching(wavelengths)
    if (cells >= 0).all() and (grid.is_channel[cells].all() or _are_the_samples(cells, grid)):
        return [grid.band(cell) for cell in cells]
    centres = observation.all_wavelengths
    centres = centres[~np.isin(grid.matching(centres), list(grid.filters))]
    lower, upper = edges_between(centres)
    fullest = np.unique(observation.rows["moment"], return_counts=True)[1].max()
    bands = []
    for row, wavelength, cell in zip(rows, wavelengths, cells):
        at = min(int(np.searchsorted(centres, wavelength)), len(centres) - 1)
        if cell in grid.filters:
            bands.append(grid.band(cell))
        elif len(centres) == 1 or upper[at] - lower[at] > _WIDEST_GUESS * wavelength or len(rows) > 1.25 * fullest:
            raise InputError(
                f"{observation.place(row)}: {wavelength:g} µm is no channel of the opacity tables, which cover "
                f"{grid.describe()} (the data span {wavelengths.min():g}-{wavelengths.max():g} µm), and its bin cannot "
                "be told from its neighbours; check the wavelength, or give a 'width' or a 'filter'"
            )
        else:
            bands.append(Band.top_hat(lower[at], upper[at]))
    uneven = bool((np.abs(np.diff(np.log(np.diff(centres)))) > 0.3).sum() > 3)
    overlap = ". Their spacing is uneven: if orders overlap, that halves their bins, so give widths"
    warn(f"{observation.name}: bins with no width are taken to reach halfway to their neighbours{overlap * uneven}")
    return bands


def bands_of(observation: Observation, rows: np.ndarray, grid: WavelengthGrid) -> list[Band]:
    """The band of each of these rows."""
    bands = {}
    for row in rows:
        entry = observation.rows[row]
        if entry["filter"] >= 0:
            bands[row] = _load_filter(observation, row)
        elif entry["width"] >= 2 * entry["wavelength"]:
            raise InputError(f"{observation.place(row)}: the width is over twice the wavelength; check its unit")
        elif entry["width"] > 0:
            half = max(entry["width"] / 2, 1e-10)
            bands[row] = Band.top_hat(entry["wavelength"] - half, entry["wavelength"] + half)
    if bare := [row for row in rows if row not in bands]:
        bands |= dict(zip(bare, _bands_without_widths(observation, np.array(bare), grid)))
    return [bands[row] for row in rows]

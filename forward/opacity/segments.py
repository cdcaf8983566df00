"""Cuts the spectrum into stretches, within each of which every gas has one table, and all are of one kind."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from ..basics.errors import ModelError, warn
from ..wavelengths import WavelengthGrid
from .catalog import two_tables
from .tables import GasTable

_LAST_RESORT = 1e10  # the coarseness of having no table


class TableSegment(NamedTuple):
    tables: tuple[GasTable, ...]
    grid: WavelengthGrid


def _ranges(tables: Sequence[GasTable]) -> str:
    return "; ".join(f"{table.gas} {table.grid.describe()}" for table in tables)


def _common_grid(tables: Sequence[GasTable]) -> WavelengthGrid:
    """The finest of the tables' grids, cut to where all of them reach."""

    def reached(grid: WavelengthGrid) -> np.ndarray:
        return np.flatnonzero(np.all([table.grid.holding(grid.wavelength) >= 0 for table in tables], axis=0))

    grid, cells = max(((table.grid, reached(table.grid)) for table in tables), key=lambda pair: len(pair[1]))
    return grid.select(cells)


def _refuse_twins(tables: Sequence[GasTable]) -> None:
    for first, second in combinations(tables, 2):
        pairs = ((first.grid, second.grid), (second.grid, first.grid))
        shared = [(other.holding(grid.wavelength) >= 0).mean() for grid, other in pairs]
        if min(shared) > 0.9:
            raise two_tables(first.gas, first.path, second.path)
        if max(shared) > 0.05:
            warn(f"where two of a gas's tables overlap, the finer is used: {_ranges([first, second])}")


def _coarseness(table: GasTable, others: Sequence[GasTable], wavelength: np.ndarray) -> np.ndarray:
    """The width of the table's cell at each wavelength, or infinity. A filter is never cut."""
    grid = table.grid
    widths = np.append(np.full(len(grid), np.median(np.log(grid.upper / grid.lower))), np.inf)
    for cell, band in grid.filters.items():
        samples, weights = band.samples(np.linspace(band.wavelength[0], band.wavelength[-1], 200))
        covered = np.any([other.grid.holding(samples) >= 0 for other in others if other is not table], axis=0)
        widths[cell] = 1e9 if np.sum(weights * covered) > 0.99 else 0
    return widths[grid.holding(wavelength)]


def _joined(by_gas: Sequence[Sequence[GasTable]], partial: Sequence[str]) -> list[TableSegment]:
    cuts = np.unique(np.concatenate([table.grid.spans().ravel() for tables in by_gas for table in tables]))
    filters = [(t.grid.lower[c], t.grid.upper[c]) for tables in by_gas for t in tables for c in t.grid.filters]
    cuts = np.union1d(cuts, np.ravel(filters))
    middles, options = (cuts[1:] + cuts[:-1]) / 2, []
    for is_k in (True, False):
        widths = [
            [_coarseness(table, tables, middles) + (0 if table.grid.channels == is_k else np.inf) for table in tables]
            + [np.full(len(middles), _LAST_RESORT)] * (tables[0].gas in partial)
            for tables in by_gas
        ]
        options.append(
            (np.max([np.min(own, axis=0) for own in widths], axis=0), [np.argmin(own, axis=0) for own in widths])
        )
    best = np.argmin([width for width, _ in options], axis=0)
    choices = [
        (at, tuple(tables[index[at]] for tables, index in zip(by_gas, options[kind][1]) if index[at] < len(tables)))
        for at, kind in enumerate(best)
        if options[kind][0][at] < np.inf
    ]
    stretches = []
    for tables, group in groupby((choice for choice in choices if choice[1]), lambda choice: choice[1]):
        places, grid = [at for at, _ in group], _common_grid(tables)
        low, high = cuts[places[0]], cuts[places[-1] + 1]
        grid = grid.select(np.flatnonzero((grid.upper > low * (1 + 1e-9)) & (grid.lower < high * (1 - 1e-9))))
        lower, upper = grid.lower.clip(low), grid.upper.clip(max=high)
        cut = (grid.wavelength < lower) | (grid.wavelength > upper)
        grid = replace(grid, wavelength=np.where(cut, (lower + upper) / 2, grid.wavelength), lower=lower, upper=upper)
        stretches += [TableSegment(tables, grid)] if len(grid) else []
    return stretches


def find_stretches(tables: Sequence[GasTable], partial: Sequence[str]) -> list[TableSegment]:
    """In order of wavelength. `tables` are sorted by gas."""
    by_gas = [list(own) for _, own in groupby(tables, lambda table: table.gas)]
    for own in by_gas:
        _refuse_twins(own)
    kinds = {table.grid.channels: table for table in tables}
    if len(by_gas) == len(tables) and len(kinds) == 1 and not partial:
        stretches = [TableSegment(tuple(tables), grid)] if len(grid := _common_grid(tables)) else []
    else:
        stretches = _joined(by_gas, partial)
    if not stretches and len(kinds) > 1:
        raise ModelError(
            f"{kinds[True].path} is a k-table, but {kinds[False].path} holds cross-sections; at any one wavelength, "
            "use one kind for all gases"
        )
    if not stretches:
        raise ModelError(f"the gases' tables have no wavelengths in common: {_ranges(tables)}")
    whole = WavelengthGrid.joined([stretch.grid for stretch in stretches])
    if any((whole.holding(table.grid.wavelength) < 0).mean() > 0.01 for table in tables):
        warn(f"only the wavelengths at which all gases have tables of one kind can be used: {_ranges(tables)}")
    for gas in partial:
        if bare := [own.grid.describe() for own in stretches if all(table.gas != gas for table in own.tables)]:
            warn(f"{gas} has no table, and is taken as transparent, at {', '.join(bare)}")
    if guessed := dict.fromkeys(table.gas for table in tables if table.guessed_edges):
        warn(f"the tables of {', '.join(guessed)} give only their channels' centres; edges are put halfway between")
    return stretches

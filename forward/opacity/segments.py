"""Chooses the model's wavelength grid, when the gases' tables differ in their ranges, their resolutions or their kind.

The spectrum is cut into segments. Within a segment each gas has one table, and either all are k-tables or all are
cross-sections. Where there is a choice, the finer tables are taken.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from ..basics.errors import ModelError, warn
from ..wavelengths import WavelengthGrid
from .catalog import two_tables_error
from .tables import GasTable

# Tables are ranked by their coarseness, which is their cells' median width in ln λ, and the least wins. These are the
# ranks of the special cases, from the best to the worst.
_INDISPENSABLE_FILTER = 0.0  # a filter's channel that the gas's other tables cannot replace, so it must not be cut
_REPLACEABLE_FILTER = 1e9  # one that they cover
_TRANSPARENT = 1e10  # no table, for a gas of opacity.partial
_UNUSABLE = np.inf


class TableSegment(NamedTuple):
    """A range of the spectrum, with the one table of each gas that absorbs there."""

    tables: tuple[GasTable, ...]
    grid: WavelengthGrid


class _Selection(NamedTuple):
    """The best tables of one kind, in each of some intervals of the spectrum."""

    coarseness: np.ndarray  # (interval), of the gas that is worst served
    tables: list[tuple[GasTable, ...]]  # for each interval, one table of each gas that is not transparent there


def _describe_ranges(tables: Sequence[GasTable]) -> str:
    return "; ".join(f"{table.gas} {table.grid.describe()}" for table in tables)


def _common_grid(tables: Sequence[GasTable]) -> WavelengthGrid:
    """The finest of the tables' grids, cut to where all of them reach."""
    candidates = []
    for candidate in tables:
        is_covered = np.all([table.grid.covers(candidate.grid.wavelength) for table in tables], axis=0)
        candidates.append(candidate.grid.select(np.flatnonzero(is_covered)))
    return max(candidates, key=len)


def _check_overlaps(tables_of_gas: Sequence[GasTable]) -> None:
    """Refuse two tables of one gas over nearly the same wavelengths, and warn of two that overlap in part."""
    for first, second in combinations(tables_of_gas, 2):
        share_of_first = second.grid.covers(first.grid.wavelength).mean()
        share_of_second = first.grid.covers(second.grid.wavelength).mean()
        if min(share_of_first, share_of_second) > 0.9:
            raise two_tables_error(first.gas, first.path, second.path)
        if max(share_of_first, share_of_second) > 0.05:
            warn(f"where two of a gas's tables overlap, the finer is used: {_describe_ranges([first, second])}")


def _coarseness(table: GasTable, tables_of_gas: Sequence[GasTable], wavelength: np.ndarray) -> np.ndarray:
    """The rank of one of a gas's tables at each wavelength."""
    grid = table.grid
    by_cell = np.full(len(grid), np.median(np.log(grid.upper / grid.lower)))
    for cell, band in grid.filters.items():
        samples, weights = band.samples(np.linspace(band.wavelength[0], band.wavelength[-1], 200))
        is_covered = np.any([other.grid.covers(samples) for other in tables_of_gas if other is not table], axis=0)
        is_replaceable = np.sum(weights, where=is_covered) > 0.99
        by_cell[cell] = _REPLACEABLE_FILTER if is_replaceable else _INDISPENSABLE_FILTER
    return np.where(grid.covers(wavelength), by_cell[grid.holding_or_next(wavelength)], _UNUSABLE)


def _select_tables(
    by_gas: Sequence[Sequence[GasTable]], partial: Sequence[str], middles: np.ndarray, k_tables: bool
) -> _Selection:
    """Each gas's best k-table, or else its best cross-sections, in the intervals that have these middles."""
    worst = np.zeros(len(middles))
    chosen: list[list[GasTable]] = [[] for _ in middles]
    for tables in by_gas:
        options: list[GasTable | None] = list(tables)
        ranks = np.full((len(tables), len(middles)), _UNUSABLE)
        for index, table in enumerate(tables):
            if table.grid.channels == k_tables:
                ranks[index] = _coarseness(table, tables, middles)
        if tables[0].gas in partial:
            options.append(None)
            ranks = np.vstack([ranks, np.full(len(middles), _TRANSPARENT)])
        worst = np.maximum(worst, ranks.min(axis=0))
        for interval, best in enumerate(ranks.argmin(axis=0)):
            if (option := options[best]) is not None:
                chosen[interval].append(option)
    return _Selection(worst, [tuple(tables) for tables in chosen])


def _cuts(tables: Sequence[GasTable]) -> np.ndarray:
    """The sorted wavelengths at which some table, or a filter of one, starts or ends."""
    cuts = []
    for table in tables:
        cuts += table.grid.spans().ravel().tolist()
        for cell in table.grid.filters:
            cuts += [table.grid.lower[cell], table.grid.upper[cell]]
    return np.unique(cuts)


def _trimmed(grid: WavelengthGrid, low: float, high: float) -> WavelengthGrid:
    """The part of a grid between two wavelengths. A cell that loses its centre gets the middle of what is left."""
    overlaps = (grid.upper > low * (1 + 1e-9)) & (grid.lower < high * (1 - 1e-9))
    grid = grid.select(np.flatnonzero(overlaps))
    lower = grid.lower.clip(min=low)
    upper = grid.upper.clip(max=high)
    lost_centre = (grid.wavelength < lower) | (grid.wavelength > upper)
    wavelength = np.where(lost_centre, (lower + upper) / 2, grid.wavelength)
    return replace(grid, wavelength=wavelength, lower=lower, upper=upper)


def _choose_segments(by_gas: Sequence[Sequence[GasTable]], partial: Sequence[str]) -> list[TableSegment]:
    """Choose the best tables between each cut and the next, and merge the neighbours that chose alike."""
    cuts = _cuts([table for tables in by_gas for table in tables])
    middles = (cuts[1:] + cuts[:-1]) / 2
    k_tables = _select_tables(by_gas, partial, middles, k_tables=True)
    cross_sections = _select_tables(by_gas, partial, middles, k_tables=False)

    tables_in = {}  # by interval, for those that can be modelled
    for interval in range(len(middles)):
        prefers_k_tables = k_tables.coarseness[interval] <= cross_sections.coarseness[interval]
        best = k_tables if prefers_k_tables else cross_sections
        if best.coarseness[interval] < _UNUSABLE and best.tables[interval]:
            tables_in[interval] = best.tables[interval]

    segments = []
    for tables, group in groupby(tables_in, key=lambda interval: tables_in[interval]):
        intervals = list(group)
        grid = _trimmed(_common_grid(tables), low=cuts[intervals[0]], high=cuts[intervals[-1] + 1])
        segments.append(TableSegment(tables, grid))
    return segments


def _warn_of_approximations(
    segments: Sequence[TableSegment], tables: Sequence[GasTable], partial: Sequence[str]
) -> None:
    """Warn of wavelengths that were lost, of gases that are taken as transparent, and of edges that were guessed."""
    whole = WavelengthGrid.joined([segment.grid for segment in segments])
    lost_shares = [np.mean(~whole.covers(table.grid.wavelength)) for table in tables]
    if max(lost_shares) > 0.01:
        warn(f"only the wavelengths at which all gases have tables of one kind can be used: {_describe_ranges(tables)}")
    for gas in partial:
        lacking = [segment for segment in segments if all(table.gas != gas for table in segment.tables)]
        if lacking:
            ranges = ", ".join(segment.grid.describe() for segment in lacking)
            warn(f"{gas} has no table, and is taken as transparent, at {ranges}")
    if guessed := dict.fromkeys(table.gas for table in tables if table.guessed_edges):
        warn(f"the tables of {', '.join(guessed)} give only their channels' centres; edges are put halfway between")


def find_segments(tables: Sequence[GasTable], partial: Sequence[str]) -> list[TableSegment]:
    """The segments of the spectrum that these tables can model, in order of wavelength.

    The tables must be sorted by gas. The `partial` gases are taken as transparent where they have no table.
    """
    by_gas = [list(group) for _, group in groupby(tables, key=lambda table: table.gas)]
    for tables_of_gas in by_gas:
        _check_overlaps(tables_of_gas)
    k_tables = [table for table in tables if table.grid.channels]
    cross_sections = [table for table in tables if not table.grid.channels]
    has_both_kinds = bool(k_tables and cross_sections)

    has_several_for_a_gas = len(tables) > len(by_gas)
    if has_both_kinds or has_several_for_a_gas or partial:
        segments = _choose_segments(by_gas, partial)
    else:
        segments = [TableSegment(tuple(tables), _common_grid(tables))]
    segments = [segment for segment in segments if len(segment.grid)]

    if not segments and has_both_kinds:
        raise ModelError(
            f"{k_tables[-1].path} is a k-table, but {cross_sections[-1].path} holds cross-sections; at any one "
            "wavelength, use one kind for all gases"
        )
    if not segments:
        raise ModelError(f"the gases' tables have no wavelengths in common: {_describe_ranges(tables)}")
    _warn_of_approximations(segments, tables, partial)
    return segments

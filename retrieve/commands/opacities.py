"""`opacities`: lists the gases, ranges and resolution of the opacity tables in a file or a folder."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from forward.opacity.catalog import find_gases, find_pairs
from forward.opacity.tables import GasTable, PairTable

from ..errors import Faults, InputError
from ..report.terminal import print_table

_HEADINGS = ["gas", "kind", "range", "points", "resolution", "T (K)", "P (bar)", "file"]


def _range_text(values: np.ndarray) -> str:
    return f"{np.min(values):.4g} to {np.max(values):.4g}"


def _gas_row(table: GasTable, path: Path) -> list[str]:
    """The row of a gas's cross-sections or k-table."""
    grid = table.grid
    kind = "cross-sections" if table.g_weights is None else f"k-table, {len(table.g_weights)} g-points"
    resolving_power = np.median(grid.wavelength / (grid.upper - grid.lower))
    return [
        table.gas,
        kind,
        grid.describe(),
        f"{len(grid):,}",
        f"{resolving_power:,.0f}",
        _range_text(table.temperature),
        _range_text(table.pressure),
        path.name,
    ]


def _pair_row(table: PairTable, path: Path) -> list[str]:
    """The row of a pair's collision-induced absorption, which has no one resolution and no pressures."""
    wavenumbers = np.unique(np.concatenate([block.wavenumber for block in table.blocks]))  # per cm
    wavelengths = 1e4 / wavenumbers[wavenumbers > 0]
    temperatures = np.array([block.temperature for block in table.blocks])
    return [
        table.name,
        "collisions",
        f"{wavelengths.min():.4g}-{wavelengths.max():.5g} µm",
        f"{len(wavelengths):,}",
        "",
        _range_text(temperatures),
        "",
        path.name,
    ]


def main(arguments: Namespace) -> None:
    """Print a row for each table that can be read, and then report those that cannot."""
    source = arguments.path
    # A folder or a named set may hold both kinds of table, but a file is of one kind.
    is_file = Path(source).is_file()
    is_cia = source.lower().endswith(".cia")
    faults = Faults()
    rows = []
    if not is_file or not is_cia:
        for gas in find_gases([source]):
            with faults.at():
                rows.append(_gas_row(gas.open(), gas.path))
    if not is_file or is_cia:
        for pair in find_pairs([source]):
            with faults.at():
                rows.append(_pair_row(pair.open(), pair.path))
    if rows:
        print_table(_HEADINGS, rows)
    faults.raise_any()
    if not rows:
        raise InputError(f"{source}: holds no opacity tables (.h5, .kta, .dat or .cia)")

from argparse import Namespace
from pathlib import Path

import numpy as np

from forward.opacity.catalog import find_gases, find_pairs
from forward.opacity.tables import GasTable, PairTable

from ..errors import Faults, InputError
from ..report.terminal import print_table


def _span(values: np.ndarray) -> str:
    return f"{np.min(values):.4g} to {np.max(values):.4g}"


def _gas_row(table: GasTable) -> list[str]:
    grid = table.grid
    kind = "cross-sections" if table.g_weights is None else f"k-table, {len(table.g_weights)} g-points"
    resolution = f"{np.median(grid.wavelength / (grid.upper - grid.lower)):,.0f}"
    ranges = _span(table.temperature), _span(table.pressure)
    return [table.gas, kind, grid.describe(), f"{len(grid):,}", resolution, *ranges]


def _pair_row(table: PairTable) -> list[str]:
    wavenumbers = np.unique(np.concatenate([block.wavenumber for block in table.blocks]))
    wavelengths = 1e4 / wavenumbers[wavenumbers > 0]
    temperatures = np.array([block.temperature for block in table.blocks])
    reach = f"{wavelengths.min():.4g}-{wavelengths.max():.5g} µm"
    return [table.name, "collisions", reach, f"{len(wavelengths):,}", "", _span(temperatures), ""]


def main(arguments: Namespace) -> None:
    source, faults, rows = arguments.path, Faults(), []
    is_file, is_cia = Path(source).is_file(), source.lower().endswith(".cia")
    for gas in [] if is_file and is_cia else find_gases([source]):
        with faults.at():
            rows.append([*_gas_row(gas.open()), gas.path.name])
    for pair in [] if is_file and not is_cia else find_pairs([source]):
        with faults.at():
            rows.append([*_pair_row(pair.open()), pair.path.name])
    if rows:
        print_table(["gas", "kind", "range", "points", "resolution", "T (K)", "P (bar)", "file"], rows)
    faults.raise_any()
    if not rows:
        raise InputError(f"{source}: holds no opacity tables (.h5, .kta, .dat or .cia)")

"""A planet's opacities, loaded, with the radiative transfer that uses them."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from .basics.errors import warn
from .globe import Globe
from .observing.windows import BandWeights, keep_observed
from .opacity.loading import Opacity, gather_absorbers, needed_gases, needed_pairs, open_segments
from .opacity.particles import cloud_table
from .opacity.segments import TableSegment
from .transfer.fast import FastTransfer, Transfer
from .transfer.packing import Allocator
from .wavelengths import WavelengthGrid

Observe = Callable[[WavelengthGrid], list[BandWeights]]


class Optics:
    def __init__(
        self, opacity: Opacity, globe: Globe, observe: Observe | None, allocate: Allocator, threads: int
    ) -> None:
        """`observe` says what will be observed on the tables' grid; then only those wavelengths are loaded."""
        atmosphere, chemistries = globe.atmosphere, [region.chemistry for region in globe.regions.values()]
        entries = needed_gases(opacity, chemistries, atmosphere.H_minus, globe.grid_gases)
        stretches = open_segments(entries, opacity.partial)
        whole = WavelengthGrid.joined([stretch.grid for stretch in stretches])
        self.grid, self.windows = keep_observed(whole, observe(whole)) if observe else (whole, [])
        pairs, parts = [entry.open() for entry in needed_pairs(opacity, globe.species)], []
        self.files: dict[str, list[Path]] = {}
        self._limits: dict[str, tuple[float, float]] = {}
        for tables, grid in stretches:
            if len(observed := np.flatnonzero(np.isin(grid.wavelength, self.grid.wavelength))):
                stretch = TableSegment(tables, grid.select(observed))
                parts.append((gather_absorbers(stretch, pairs, globe.species, atmosphere), stretch.grid))
                for table in tables:
                    self.files[table.gas] = list(dict.fromkeys([*self.files.get(table.gas, []), table.path]))
        self.files |= {pair.name: [pair.path] for pair in pairs}
        for absorber in (absorber for absorbers, _ in parts for absorber in absorbers):
            (low, high), (cold, hot) = self._limits.get(absorber.name, (0, np.inf)), absorber.valid_temperatures
            self._limits[absorber.name] = max(low, cold), min(high, hot)
        if globe.equilibrium:
            self._limits["equilibrium"] = globe.equilibrium.temperature_range
            low, high = globe.equilibrium.pressure_range
            if atmosphere.pressure[0] < low or atmosphere.pressure[-1] > high:
                warn(f"the layers leave the equilibrium table's {low:g}-{high:g} bar; its edge is used")
        self.cloud_files, common = [path for path, _ in globe.particles], (globe.species, atmosphere, allocate, threads)
        clouds = [cloud_table(globe.particles, grid.wavelength) for _, grid in parts]
        self.fast = Transfer([FastTransfer(own, grid, table, *common) for (own, grid), table in zip(parts, clouds)])

    def beyond_tables(self, ranges: Mapping[str, tuple[float, float]]) -> dict[str, list[str]]:
        """For each region whose range of temperature leaves some tables', those tables. Their edges are used."""
        limits = self._limits.items()
        found = {
            name: [f"{table} ({low:g}-{high:g} K)" for table, (low, high) in limits if coldest < low or hottest > high]
            for name, (coldest, hottest) in ranges.items()
        }
        return {name: tables for name, tables in found.items() if tables}

"""The 1.5D model: a planet's description, with its opacities loaded."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from . import builtin, equilibrium
from .bands import Grid, Window
from .column import BOTTOM_RADIUS, TEMPERATURE, TOP_RADIUS
from .constants import JUPITER_GM, JUPITER_RADIUS
from .errors import ModelError, warn
from .kernels.reduce import TRANSIT
from .observer import Observer
from .opacity import continuum
from .opacity.loading import Opacity, gather_absorbers, open_gas_tables
from .opacity.packing import Allocator, allocate_privately
from .orbit import View, warn_if_degrees
from .quantities import Free, Layout
from .reference import PlainTransfer
from .regions import RegionBuilder, State, cover_planet, list_species
from .starlight import stellar_intensity
from .system import REGIONS, Atmosphere, Geometry, Orbit, Planet, Region, Star
from .temperature import PROFILES
from .transfer import FastTransfer

_NO_PARAMETERS = np.empty(0)


class Model:
    """Spectra of a planet of up to four regions, named "day", "term", "night" and "spot".

    The public part is `wavelength`, `pressure`, `flux_ratio`, `transit_depth` and `profiles`, and the arguments
    that do not start with an underscore.
    """

    def __init__(
        self,
        *,
        star: Star,
        planet: Planet,
        regions: Mapping[str, Region],
        opacity: Opacity,
        atmosphere: Atmosphere = Atmosphere(),  # noqa: B008
        geometry: Geometry = Geometry(),  # noqa: B008
        orbit: Orbit = Orbit(),  # noqa: B008
        threads: int = 1,
        _observe: Callable[[Grid], list[Window]] | None = None,
        _allocate: Allocator = allocate_privately,
    ) -> None:
        """`_observe` says what will be observed on the tables' grid; then only those wavelengths are loaded."""
        self.star, self.planet, self.orbit, self.geometry, self.atmosphere = star, planet, orbit, geometry, atmosphere
        self.regions, self.pressure = dict(regions), atmosphere.pressure
        self._check_parts()
        covering = cover_planet(regions, geometry)
        distinct = [region for index, region in enumerate(covering) if region not in covering[:index]]
        # Identical regions share a column, which is computed once.
        self.column_of = np.array([distinct.index(region) for region in covering], np.intp)
        chemistries = [region.chemistry for region in distinct]
        table = equilibrium.EquilibriumTable.load() if any(c.model == "equilibrium" for c in chemistries) else None
        self.species = list_species(distinct, table)

        gas_tables, self.grid = open_gas_tables(opacity, chemistries, atmosphere.H_minus)
        self.windows = self._keep_observed(_observe(self.grid)) if _observe else []
        self.wavelength = self.grid.wavelength
        self._absorbers, self.files = gather_absorbers(opacity, gas_tables, self.grid, self.species, atmosphere)
        self.temperature_limits = {absorber.name: absorber.valid_temperatures for absorber in self._absorbers}
        if table:
            self.temperature_limits["equilibrium"] = table.temperature_range
            if self.pressure[0] < table.pressure_range[0] or self.pressure[-1] > table.pressure_range[1]:
                warn(
                    "the layers leave the equilibrium table's {:g}-{:g} bar; its edge is used".format(
                        *table.pressure_range
                    )
                )
        self.fast = FastTransfer(self._absorbers, self.species, self.grid, self.pressure, _allocate, threads)
        temperature = star.temperature if not isinstance(star.temperature, Free) else None
        self.star_spectrum = stellar_intensity(star.spectrum, self.grid, temperature) if star.spectrum else None

        self.layout = Layout()
        self.star_part, self.planet_part, self.orbit_part, self.geometry_part = (
            self.layout.add(part.numbers()) for part in (star, planet, orbit, geometry)
        )
        self._builders = [RegionBuilder(region, atmosphere, self.species, table, self.layout) for region in distinct]

    def _check_parts(self) -> None:
        if self.planet.albedo != 0 and self.orbit.semi_major_axis is None:
            raise ModelError("reflected light (planet.albedo) needs orbit.semi_major_axis")
        if self.star.spectrum and isinstance(self.star.temperature, Free):
            raise ModelError("star.temperature cannot be fitted together with star.spectrum, which would ignore it")

    def _keep_observed(self, windows: list[Window]) -> list[Window]:
        used = np.unique(np.concatenate([np.arange(window.cells.start, window.cells.stop) for window in windows]))
        self.grid = self.grid.select(used)
        return [Window(int(np.searchsorted(used, window.start)), window.weights) for window in windows]

    @cached_property
    def plain(self) -> PlainTransfer:
        return PlainTransfer(self._absorbers, self.species, self.grid, self.pressure)

    def states(self, values: np.ndarray) -> list[State]:
        """The atmosphere of each distinct column."""
        planet = values[self.planet_part]
        gravity = JUPITER_GM * planet.item(1) / (JUPITER_RADIUS * planet.item(0)) ** 2
        return [builder.build(values, planet, gravity) for builder in self._builders]

    def named_states(self, x: np.ndarray = _NO_PARAMETERS) -> dict[str, State]:
        states = self.states(self.layout.values(x))
        return {name: states[self.column_of[index]] for index, name in enumerate(REGIONS) if name in self.regions}

    def beyond_tables(self, states: dict[str, State]) -> dict[str, list[str]]:
        """For each region whose temperatures leave some tables' ranges, those tables. Their edges are used."""
        found = {}
        for name, state in states.items():
            coldest, hottest = state.column[TEMPERATURE].min(), state.column[TEMPERATURE].max()
            limits = self.temperature_limits.items()
            found[name] = [f"{t} ({low:g}-{high:g} K)" for t, (low, high) in limits if coldest < low or hottest > high]
        return {name: tables for name, tables in found.items() if tables}

    def warn_if_beyond_tables(self, x: np.ndarray = _NO_PARAMETERS) -> None:
        for name, tables in self.beyond_tables(self.named_states(x)).items():
            warn(f"the {name} region's temperatures leave the range of {', '.join(tables)}; the edge is used")

    def _on_grid(self, views: list[View], view_of: np.ndarray) -> np.ndarray:
        cells = len(self.grid)
        windows = [Window(index, np.ones(1)) for index in range(cells)]
        observer = Observer(self, windows, views, view_of.repeat(cells), np.tile(np.arange(cells), len(view_of)))
        self.warn_if_beyond_tables()
        return observer(_NO_PARAMETERS).reshape(len(view_of), cells)

    def flux_ratio(self, phases: ArrayLike) -> np.ndarray:
        """The planet's flux over the star's, (phase, wavelength). Phase is 0 at transit."""
        moments = np.ravel(np.asarray(phases, float))
        if not (len(moments) and np.isfinite(moments).all()):
            raise ModelError("phases must be one or more finite numbers")
        warn_if_degrees(moments)
        return self._on_grid([View(moment) for moment in moments], np.arange(len(moments)))

    def transit_depth(self) -> np.ndarray:
        """The share of the star's disc that the terminator's column blocks, (wavelength)."""
        return self._on_grid([], np.array([TRANSIT]))[0]

    def profiles(self) -> dict[str, dict[str, np.ndarray]]:
        """By region: "temperature" (K), "altitude" (km; NaN below a cloud deck) and each gas's ratio, on `pressure`."""
        kilometres = self.layout.values(_NO_PARAMETERS)[self.planet_part][0] * JUPITER_RADIUS / 1e3
        found = {}
        for name, state in self.named_states().items():
            altitude = np.full(len(self.pressure), np.nan)
            altitude[: state.column.shape[1]] = (
                2 / (1 / state.column[[TOP_RADIUS, BOTTOM_RADIUS]]).sum(axis=0) - 1
            ) * kilometres
            found[name] = {
                "temperature": state.temperature,
                "altitude": altitude,
                **dict(zip(self.species, state.ratios.T)),
            }
        return found

    def citations(self) -> list[str]:
        papers = ["Changeat & Al-Refaie (2020), ApJ 898, 155"]
        for region in self.regions.values():
            papers.append(PROFILES[region.temperature.profile].citation)
            papers += equilibrium.CITATIONS if region.chemistry.model == "equilibrium" else []
            papers += ["MacDonald & Madhusudhan (2017), MNRAS 469, 1979"] if region.clouds.haze_factor != 0 else []
        papers += [continuum.RAYLEIGH_CITATION] if self.atmosphere.rayleigh else []
        papers += [continuum.H_MINUS_CITATION] if self.atmosphere.H_minus else []
        own = [name for name, path in self.files.items() if path not in builtin.SETS.values()]
        papers += builtin.CITATIONS if len(own) < len(self.files) else []
        papers += [f"the sources of your tables for {', '.join(own)}"] if own else []
        return [paper for paper in dict.fromkeys(papers) if paper]

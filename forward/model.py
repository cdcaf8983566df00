"""The model as its users see it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .atmosphere import equilibrium
from .atmosphere.regions import Region
from .atmosphere.temperature import PROFILES
from .basics.constants import JUPITER_RADIUS
from .basics.errors import ModelError, warn
from .globe import Globe
from .observing.observer import Observables, Observer
from .observing.reduce import TRANSIT
from .observing.starlight import Starlight
from .observing.timeline import Timeline, require_clear_orbit
from .observing.windows import BandWeights
from .opacity import continuum, particles
from .opacity.loading import Opacity
from .optics import Observe, Optics
from .sources import builtin, public
from .surface.grid import Grid
from .surface.orbit import PHASE, View, warn_if_degrees
from .system import PLANET, Atmosphere, Geometry, Orbit, Planet, Star
from .transfer import scattering
from .transfer.fast import FastTransfer, Transfer
from .transfer.packing import Allocator, allocate_privately
from .transfer.sampled_wavelengths import SampledWavelengths, sampled_absorbers

_NO_PARAMETERS = np.empty(0)


def _checked(phases: ArrayLike) -> np.ndarray:
    moments = np.ravel(np.asarray(phases, float))
    if not (len(moments) and np.isfinite(moments).all()):
        raise ModelError("phases must be one or more finite numbers")
    warn_if_degrees(moments)
    return moments


class Model:
    """Spectra of a planet that is made of bands, of a smooth map (see `Geometry`), or of a 3D grid.

    The public part is `wavelength`, `pressure`, `flux_ratio`, `light_curve`, `transit_depth` and `profiles`, and the
    arguments that do not start with an underscore.
    """

    def __init__(
        self,
        *,
        star: Star,
        planet: Planet,
        opacity: Opacity,
        regions: Mapping[str, Region] | None = None,
        grid: Grid | str | Path | None = None,
        atmosphere: Atmosphere = Atmosphere(),  # noqa: B008
        geometry: Geometry = Geometry(),  # noqa: B008
        orbit: Orbit = Orbit(),  # noqa: B008
        threads: int = 1,
        _observe: Observe | None = None,
        _allocate: Allocator = allocate_privately,
    ) -> None:
        grid = Grid(file=grid) if isinstance(grid, str | Path) else grid
        self.globe = Globe(star, planet, orbit, geometry, atmosphere, regions or {}, grid)
        self.optics = Optics(opacity, self.globe, _observe, _allocate, threads)
        self.starlight = Starlight(star, self.optics.grid)
        self.wavelength, self.pressure = self.optics.grid.wavelength, atmosphere.pressure

    def observer(
        self,
        observables: Observables,
        *,
        windows: Sequence[BandWeights] | None = None,
        globe: Globe | None = None,
        sampled: SampledWavelengths | None = None,
    ) -> Observer:
        """Make the function from a parameter vector to these observables. This is the only way to make one.

        By default the bands are those of the data that the model was loaded for; `windows` gives others. `globe` is a
        `varied` copy of the model's own, with other layers or detail. With `sampled`, only those wavelengths are
        traced, and the windows are on them.
        """
        globe = globe or self.globe
        transfer = self.optics.fast
        starlight = self.starlight
        if sampled is not None:
            absorbers = sampled_absorbers(transfer, sampled, globe.atmosphere.pressure)
            clouds = transfer.clouds[..., sampled.cell]
            transfer = Transfer([FastTransfer(absorbers, sampled.grid, clouds, globe.species, globe.atmosphere)])
            starlight = starlight.at(sampled.cell)
        elif globe is not self.globe:
            transfer = transfer.within(globe.atmosphere)
        return Observer(globe, transfer, starlight, self.optics.windows if windows is None else windows, observables)

    def beyond_tables(self, x: np.ndarray = _NO_PARAMETERS) -> dict[str, list[str]]:
        return self.optics.beyond_tables(self.globe.temperature_ranges(self.globe.layout.values(x)))

    def warn_if_beyond_tables(self, x: np.ndarray = _NO_PARAMETERS) -> None:
        for name, tables in self.beyond_tables(x).items():
            warn(f"the {name} region's temperatures leave the range of {', '.join(tables)}; the edge is used")

    def _at_every_wavelength(self, views: list[View], view_of: np.ndarray) -> np.ndarray:
        cells = len(self.wavelength)
        windows = [BandWeights(index, np.ones(1)) for index in range(cells)]
        observer = self.observer(
            Observables(views, view_of.repeat(cells), np.tile(np.arange(cells), len(view_of))), windows=windows
        )
        self.warn_if_beyond_tables()
        return observer(_NO_PARAMETERS).reshape(len(view_of), cells)

    def flux_ratio(self, phases: ArrayLike) -> np.ndarray:
        """The whole planet's flux over the star's, (phase, wavelength). Phase is 0 at transit."""
        views = [View(moment) for moment in _checked(phases)]
        return self._at_every_wavelength(views, np.arange(len(views)))

    def light_curve(self, phases: ArrayLike) -> np.ndarray:
        """1 + the flux ratio of what the star does not hide, (phase, wavelength). There is no transit in it."""
        globe, moments = self.globe, _checked(phases)
        timeline = Timeline(globe.orbit, globe.geometry, moments, np.zeros(len(moments)), PHASE)
        system = globe.system(globe.layout.values(_NO_PARAMETERS))
        require_clear_orbit(system)
        in_views = self._at_every_wavelength(timeline.views, np.arange(len(timeline.views)))
        return 1 + timeline.follow(system).basis @ in_views

    def transit_depth(self) -> np.ndarray:
        """The share of the star's disc that the planet's limb blocks, (wavelength)."""
        return self._at_every_wavelength([], np.array([TRANSIT]))[0]

    def profiles(self) -> dict[str, dict[str, np.ndarray]]:
        """By region: "temperature" (K), "altitude" and each gas's ratio, on `pressure`.

        Altitude is in km above planet.radius, and NaN below a cloud deck. A map or a grid gives "day", "morning",
        "evening" and "night".
        """
        values = self.globe.layout.values(_NO_PARAMETERS)
        kilometres, found = values[self.globe.parts.planet][PLANET.radius] * JUPITER_RADIUS / 1e3, {}
        index, temperature, columns, _ = self.globe.region_columns(values)
        for name, column in index.items():
            layers, altitude = columns.visible(column), np.full(len(self.pressure), np.nan)
            altitude[: len(layers)] = (2 / (1 / layers["top"] + 1 / layers["bottom"]) - 1) * kilometres
            ratios = dict(zip(self.globe.species, columns.ratios[column].T))
            found[name] = {"temperature": temperature[column], "altitude": altitude, **ratios}
        return found

    def citations(self) -> list[str]:
        papers = ["Changeat & Al-Refaie (2020), ApJ 898, 155"]
        atmosphere = self.globe.atmosphere
        files = self.optics.files
        for region in self.globe.regions.values():
            papers += [PROFILES[region.temperature.profile].citation] if region.temperature else []
            papers += equilibrium.CITATIONS if region.chemistry.model == "equilibrium" else []
            papers += ["MacDonald & Madhusudhan (2017), MNRAS 469, 1979"] if region.clouds.haze_factor != 0 else []
        papers += [continuum.RAYLEIGH_CITATION] if atmosphere.rayleigh else []
        papers += [continuum.H_MINUS_CITATION] if atmosphere.H_minus else []
        papers += [public.PHOENIX_CITATION] if self.globe.star.spectrum == "phoenix" else []
        papers += scattering.CITATIONS if atmosphere.scattering else []
        papers += [particles.CITATION] if self.globe.particles else []
        own = {path.name: path for path in self.optics.cloud_files}
        for name, paths in files.items():
            for path in paths:
                known = builtin.CITATIONS if path in builtin.SETS.values() else public.citations_of(path)
                papers += known
                own |= {} if known else {name: path}
        papers += [f"the sources of your tables for {', '.join(own)}"] if own else []
        return [paper for paper in dict.fromkeys(papers) if paper]

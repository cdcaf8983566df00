"""Quantities that follow from a draw. Each is derived only where the parameters and the data give it a meaning."""

import math
from typing import NamedTuple

import numpy as np

from forward import Model
from forward.atmosphere.species import atoms_of
from forward.basics.constants import ASTRONOMICAL_UNIT, SOLAR_RADIUS
from forward.basics.quantities import Free
from forward.globe import Globe, RegionColumns
from forward.observing.observer import Observer
from forward.system import ORBIT, PLANET, STAR, System
from forward.wavelengths import mean_planck

from ..posterior.brightness import TEMPERATURES, brightness_temperatures

ABUNDANCE_PRESSURE = 0.1  # bar; near the infrared photosphere of a hot Jupiter
_SOLAR_CARBON_AND_OXYGEN = 10 ** (8.43 - 12) + 10 ** (8.69 - 12)  # per hydrogen; Asplund et al. (2009)
_ALL_WAVELENGTHS = np.geomspace(0.05, 2000, 300)
UNITS = {"[M/H]": "dex", "_day": "K", "_night": "K"}


class Sources(NamedTuple):
    """The free parameters that set an elemental ratio, by their indices."""

    main: list[int]  # H2O and CO, or else equilibrium's own parameter
    other_carriers: dict[int, list[str]]  # other gases, each with those of C and O that it holds


def measured_ratios(globe: Globe, landmarks: list[str]) -> dict[str, Sources]:
    """The ratios, by region, whose main carriers are fitted."""
    found = {}
    for name in landmarks:
        if not (globe.grid or name in globe.regions):
            continue
        chemistry = globe.regions["all" if globe.grid else name].chemistry
        free = {key: value.index for key, value in chemistry.values.items() if isinstance(value, Free)}
        given_gases = {*chemistry.free_gases, *globe.grid_gases}
        carried = {gas: sorted(atoms_of(gas).keys() & {"C", "O"}) for gas in given_gases}
        carriers = sorted(gas for gas in given_gases if carried[gas])
        for ratio, key in (("C/O", "C_O"), ("[M/H]", "metallicity")):
            if "H2O" in free and "CO" in free:
                others = {free[gas]: carried[gas] for gas in carriers if gas in free and gas not in ("H2O", "CO")}
                found[f"{name}_{ratio}"] = Sources([free["H2O"], free["CO"]], others)
            elif key in free and not carriers:  # a gas that is given by value would override equilibrium's ratios
                found[f"{name}_{ratio}"] = Sources([free[key]], {})
    return found


def elemental_ratios(marks: RegionColumns, species: list[str], pressure: np.ndarray) -> dict[str, float]:
    """Each region's C/O, and its log (C + O)/H over the Sun's, from the gases in the model alone."""
    place = np.interp(math.log(ABUNDANCE_PRESSURE), np.log(pressure), np.arange(len(pressure)))
    above = min(int(place), len(pressure) - 2)
    along = place - above
    counts = np.array([[atoms_of(gas).get(element, 0) for gas in species] for element in "COH"])
    found = {}
    for region, column in marks.column_of.items():
        # A gas that changes with height is linear in its logarithm.
        ratios = marks.columns.ratios[column, above] ** (1 - along) * marks.columns.ratios[column, above + 1] ** along
        carbon, oxygen, hydrogen = counts @ ratios
        found[f"{region}_C/O"] = carbon / oxygen if carbon and oxygen else math.nan
        metals = (carbon + oxygen) / hydrogen if hydrogen else 0
        found[f"{region}_[M/H]"] = math.log10(metals / _SOLAR_CARBON_AND_OXYGEN) if metals else math.nan
    return found


def merged_names(derived: dict[str, np.ndarray], regions: int) -> dict[str, str]:
    """What each is called: a ratio that all regions share is given once, and what is undefined not at all."""
    names = {name: name for name, values in derived.items() if np.isfinite(values).all()}
    for ratio in ("C/O", "[M/H]"):
        own = [name for name in names if name.endswith(ratio)]
        if len(own) == regions and all(np.array_equal(derived[name], derived[own[0]]) for name in own):
            names |= dict.fromkeys(own, ratio)
    return names


class Thermometer:
    """Temperatures of a blackbody of planet.radius, from spectra in some of an observer's bands."""

    def __init__(self, model: Model, observer: Observer) -> None:
        self._globe, self._observer, nodes = model.globe, observer, model.optics.grid.planck_nodes()
        self._blackbodies = np.array([observer.bands.means(mean_planck(*nodes, t)) for t in TEMPERATURES])

    def scale(self, values: np.ndarray) -> np.ndarray:
        """From intensity to flux ratio, (band)."""
        return self._globe.area_ratio(values) / self._observer.starlight(values[self._globe.parts.star])

    def blackbodies(self, values: np.ndarray) -> np.ndarray:
        """Flux ratios (TEMPERATURES, band)."""
        return self._blackbodies * self.scale(values)


def mean_temperature(blackbodies: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Of the blackbody with the same mean flux ratio over the bands, for spectra (spectrum, band)."""
    return brightness_temperatures(
        blackbodies.sum(axis=1, keepdims=True).repeat(len(spectra), axis=1), spectra.sum(axis=1)
    )


def effective_temperature(wavelength: np.ndarray, brightness: np.ndarray, extents: np.ndarray) -> tuple[float, float]:
    """With the brightness temperature interpolated between the bands, and held beyond them; and the share of that
    flux which falls within the `extents` (band, 2).
    """

    def flux(at: np.ndarray, temperature: np.ndarray | float) -> np.ndarray:
        return at * mean_planck(at[:, None], np.ones(1), np.reshape(temperature, (-1, 1)))

    spectrum = flux(_ALL_WAVELENGTHS, np.interp(_ALL_WAVELENGTHS, wavelength, brightness))
    below, ends = np.cumsum(spectrum) - spectrum / 2, extents[np.argsort(extents[:, 0])]
    reached = np.maximum.accumulate(ends[:, 1])
    starts = np.maximum(ends[:, 0], np.append(0, reached[:-1]))
    observed = np.interp(reached, _ALL_WAVELENGTHS, below) - np.interp(starts, _ALL_WAVELENGTHS, below)
    return 1000 * (spectrum.sum() / flux(_ALL_WAVELENGTHS, 1000).sum()) ** 0.25, observed.sum() / spectrum.sum()


def _spheroid_area(elongation: float) -> float:
    """The surface of a prolate spheroid, over that of the sphere of its short axes."""
    eccentricity = math.sqrt(1 - elongation**-2)
    if eccentricity == 0:
        return 1.0
    return (1 + elongation * math.asin(eccentricity) / eccentricity) / 2


def energy_budget(system: System, day: float, night: float) -> dict[str, float]:
    """The recirculation and the Bond albedo, from the effective temperatures in K (Cowan & Agol 2011).

    Their equations 4 and 5 give  (1 − A) T_star⁴ (R_star / a)² = 3/2 T_day⁴ + 5/2 T_night⁴.  An elongated planet
    intercepts the same starlight, but radiates from a larger surface. On an eccentric orbit the mean of 1 / r² is
    1 / (a² √(1 − e²)).
    """
    star, planet, orbit = system
    emitted = 1.5 * day**4 + 2.5 * night**4
    found = {"recirculation": 4 * night**4 / emitted}
    if star[STAR.temperature] and orbit[ORBIT.semi_major_axis]:
        nearness = star[STAR.radius] * SOLAR_RADIUS / (orbit[ORBIT.semi_major_axis] * ASTRONOMICAL_UNIT)
        received = star[STAR.temperature] ** 4 * nearness**2 / math.sqrt(1 - orbit[ORBIT.eccentricity] ** 2)
        found["bond_albedo"] = 1 - emitted * _spheroid_area(planet[PLANET.elongation]) / received
    return found

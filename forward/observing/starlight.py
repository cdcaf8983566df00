"""A star's light, averaged over the cells of a grid. Intensities are disc averages, in units of FIRST_RADIATION."""

import copy
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..basics.constants import FIRST_RADIATION, SECOND_RADIATION
from ..basics.errors import ModelError, Unphysical, warn
from ..basics.quantities import Free, Number
from ..sources import public
from ..system import Star
from ..wavelengths import WavelengthGrid, mean_planck
from .star_files import Spectrum, read_fits, read_spectrum

_FORMAT = (
    "unless its header or star.wavelength_unit and star.flux_unit say otherwise, the columns are µm and flux at the "
    "star's surface in W m^-2 µm^-1"
)
_STEP, _SPARSE, _GAP = 0.002, 0.01, 0.15  # in ln of the wavelength


def _planck(wavelength: np.ndarray, temperature: np.ndarray | float) -> np.ndarray:
    return mean_planck(wavelength[..., None], np.ones(1), np.asarray(temperature)[..., None])


def _straight_fills(wavelength: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Which points merely lie on a straight line that someone drew across a gap. No star is straight beyond 2 µm."""
    filled = np.zeros(len(wavelength), bool)
    for middle in np.exp(np.arange(np.log(max(wavelength[0] * 1.1, 2)), np.log(wavelength[-1] / 1.1), 0.05)):
        first, last = np.searchsorted(wavelength, [middle / 1.08, middle * 1.08])
        if last - first > 2 and not filled[first]:
            slope = (flux[last] - flux[first]) / (wavelength[last] - wavelength[first])
            line = flux[first] + slope * (wavelength - wavelength[first])
            off = np.abs(flux - line) > 2e-4 * flux[first]
            if not off[first:last].any():
                ends = np.flatnonzero(np.concatenate([[True], off, [False, True]])) - 1
                filled[ends[ends < first].max() + 2 : ends[ends > first].min() - 1] = True
    return filled


def _bridged(spectrum: Spectrum, grid: WavelengthGrid) -> tuple[np.ndarray, np.ndarray]:
    """With points added where they are sparse, at a brightness temperature that is linear in ln of the wavelength."""
    path, wavelength, flux, _ = spectrum
    real = ~_straight_fills(wavelength, flux)
    logs, intensity = np.log(wavelength[real]), np.maximum(flux[real] / (np.pi * FIRST_RADIATION), 1e-200)
    temperature = SECOND_RADIATION / (wavelength[real] * np.log1p(1 / (wavelength[real] ** 5 * intensity)))
    knots = np.append(logs, [] if real[-1] else np.log(wavelength[-1]))
    sparse = [(low, high) for low, high in pairwise(knots) if high - low > _SPARSE]
    for low, high in np.exp([ends for ends in sparse if ends[1] - ends[0] > _GAP]):
        if ((grid.upper > low) & (grid.lower < high)).any():
            warn(
                f"the star's spectrum in {path.name} has a gap from {low:.4g} to {high:.4g} µm, across which "
                "its brightness temperature is interpolated"
            )
    added = np.concatenate([knots[len(logs) :], *(np.arange(low, high - _STEP / 2, _STEP)[1:] for low, high in sparse)])
    between = np.pi * FIRST_RADIATION * _planck(np.exp(added), np.interp(added, logs, temperature))
    order = np.argsort(np.append(logs, added))
    return np.append(wavelength[real], np.exp(added))[order], np.append(flux[real], between)[order]


def _in_cells(spectrum: Spectrum, grid: WavelengthGrid) -> np.ndarray:
    if grid.lower.min() < spectrum.wavelength[0] or grid.upper.max() > spectrum.wavelength[-1]:
        raise ModelError(
            f"{spectrum.path} covers {spectrum.wavelength[0]:.4g}-{spectrum.wavelength[-1]:.4g} µm, but the model "
            f"needs {grid.describe()}; {_FORMAT}"
        )
    wavelength, flux = _bridged(spectrum, grid)
    inside = wavelength[slice(*np.searchsorted(wavelength, [grid.lower.min(), grid.upper.max()]))]
    knots = np.union1d(inside, [grid.lower, grid.upper])
    at_knots, middle = np.interp(knots, wavelength, flux), (knots[1:] + knots[:-1]) / 2
    # Simpson's rule is exact for a linear flux times the photon weight.
    ends = at_knots * knots
    pieces = np.diff(knots) * (ends[1:] + ends[:-1] + 2 * (at_knots[1:] + at_knots[:-1]) * middle) / 6
    running = np.append(0, np.cumsum(pieces))
    photons = running[np.searchsorted(knots, grid.upper)] - running[np.searchsorted(knots, grid.lower)]
    mean = photons / ((grid.upper**2 - grid.lower**2) / 2)
    for index, band in grid.filters.items():
        samples, weights = band.samples(wavelength)
        mean[index] = weights @ np.interp(samples, wavelength, flux)
    if not (mean > 0).all():
        raise ModelError(f"{spectrum.path} has no flux at {grid.wavelength[np.argmin(mean)]:.4g} µm")
    return mean / (np.pi * FIRST_RADIATION)


def _check_level(spectrum: Spectrum, intensity: np.ndarray, grid: WavelengthGrid, temperature: float | None) -> None:
    """A star is within a factor of two of the blackbody of its temperature, or else of its colour."""
    path, wavelength, flux, has_unit = spectrum

    def over_blackbody(temperature: float) -> float:
        return float(np.median(intensity / mean_planck(*grid.planck_nodes(), temperature)))

    if temperature is not None:
        if not 0.5 < (ratio := over_blackbody(temperature)) < 2:
            raise ModelError(f"{path} is {ratio:.3g} times as bright as a blackbody at {temperature:g} K; {_FORMAT}")
        return
    if over_blackbody(1500) < 1 or over_blackbody(50_000) > 1:
        raise ModelError(f"{path} is too faint or too bright for a star's surface; {_FORMAT}")
    if wavelength[0] < 1.5 and wavelength[-1] > 1.5 * max(wavelength[0], 0.5):  # its colour tells its temperature
        probes = np.geomspace(max(wavelength[0], 0.5), min(wavelength[-1], 10), 200)
        trials = np.geomspace(1500, 50_000, 300)[:, None]
        blackbodies = np.pi * FIRST_RADIATION * _planck(probes, trials)
        logs = np.log(np.interp(probes, wavelength, flux) / blackbodies + 1e-300)
        best = logs.std(axis=1).argmin()
        is_no_other_star = (logs**2).mean(axis=1).min() ** 0.5 > 1.5 * logs[best].std()
        if not 0.4 < (ratio := np.exp(logs[best].mean())) < 2.5 and is_no_other_star:
            raise ModelError(
                f"{path} has the colour of {trials[best, 0]:.0f} K, but is {ratio:.2g} times as bright as such a star; "
                f'{_FORMAT}. If it is in cgs, add flux_unit = "erg/s/cm2/angstrom"'
            )
    if not has_unit:
        warn(f"{path} is taken as surface flux in W m^-2 µm^-1; give star.temperature too, to have that checked")


def _nodes_around(nodes: np.ndarray, number: Number | None, name: str) -> np.ndarray:
    low, high = (number.span or (-np.inf, np.inf)) if isinstance(number, Free) else (number, number)
    if not nodes[0] <= low <= high <= nodes[-1]:  # type: ignore[operator]
        raise ModelError(f"star.{name} reaches {low:g}-{high:g}, but the PHOENIX grid only {nodes[0]:g}-{nodes[-1]:g}")
    return nodes[(np.append(nodes[1:], np.inf) > low) & (np.append(-np.inf, nodes[:-1]) < high)]


def needed_stars(star: Star) -> dict[int, public.Download]:
    """The files of the PHOENIX grid, by temperature."""
    if star.spectrum != "phoenix":
        return {}
    nodes = _nodes_around(np.array(public.PHOENIX_TEMPERATURES), star.temperature, "temperature")
    return {temperature: public.phoenix(temperature) for temperature in nodes.tolist()}


class Starlight:
    def __init__(self, star: Star, grid: WavelengthGrid) -> None:
        self._nodes, self._axes, self.files = grid.planck_nodes(), list[np.ndarray](), list[Path]()
        self._logs = np.empty((0, 0, len(grid)))  # of the intensity (temperature, log g, cell)
        if stars := needed_stars(star):
            self.files = [download.require() for download in stars.values()]
            self._axes = [np.array(list(stars), float), _nodes_around(np.arange(0, 6.1, 0.5), star.log_g, "log_g")]
            self._logs = np.log(
                [[_in_cells(read_fits(path, star, g), grid) for g in self._axes[1]] for path in self.files]
            )
        elif star.spectrum:
            if isinstance(star.temperature, Free) or isinstance(star.log_g, Free):
                raise ModelError('a star cannot be fitted together with one spectrum; use spectrum = "phoenix"')
            intensity = _in_cells(spectrum := read_spectrum(star), grid)
            _check_level(spectrum, intensity, grid, star.temperature)
            self.files, self._logs = [spectrum.path], np.log(intensity)[None, None]

    def __call__(self, temperature: float, log_g: float) -> np.ndarray:
        """The intensity in each cell. A single spectrum ignores both numbers, and a blackbody the second."""
        if not self._axes:
            return np.exp(self._logs[0, 0]) if self.files else mean_planck(*self._nodes, temperature)
        logs = self._logs
        for nodes, value in zip(self._axes, (temperature, log_g)):
            if not nodes[0] <= value <= nodes[-1]:
                raise Unphysical("star outside the spectra that were loaded")
            below = max(int(np.searchsorted(nodes, value)) - 1, 0)
            along = (value - nodes[below]) / (nodes[below + 1] - nodes[below]) if len(nodes) > 1 else 0
            logs = logs[below] + along * (logs[below + 1] - logs[below]) if along else logs[below]
        return np.exp(logs)

    def at(self, cells: np.ndarray) -> "Starlight":
        other = copy.copy(self)
        other._nodes, other._logs = (self._nodes[0][cells], self._nodes[1][cells]), self._logs[..., cells]
        return other

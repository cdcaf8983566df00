"""The star's intensity in each cell of the wavelength grid: of a blackbody, of one spectrum, or of the PHOENIX grid.

An intensity is the mean over the star's disc, in units of FIRST_RADIATION.
"""

import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..basics.errors import ModelError, Unphysical
from ..basics.interpolation import fractional_indices
from ..basics.quantities import Free, Number
from ..sources import public
from ..system import Star
from ..wavelengths import WavelengthGrid, mean_planck
from .star_files import gravities_in, read_fits, read_spectrum
from .star_spectrum import check_level, intensity_in_cells


def _nodes_around(nodes: np.ndarray, number: Number | None, name: str) -> np.ndarray:
    """The nodes of one axis of the PHOENIX grid that are needed to interpolate any value that a number can take."""
    assert number is not None  # A PHOENIX `Star` has both of its numbers.
    if isinstance(number, Free):
        low, high = number.span or (-np.inf, np.inf)
    else:
        low = high = number
    if not nodes[0] <= low <= high <= nodes[-1]:
        raise ModelError(f"star.{name} reaches {low:g}-{high:g}, but the PHOENIX grid only {nodes[0]:g}-{nodes[-1]:g}")
    next_nodes = np.append(nodes[1:], np.inf)
    previous_nodes = np.append(-np.inf, nodes[:-1])
    return nodes[(next_nodes > low) & (previous_nodes < high)]


def needed_phoenix_files(star: Star) -> dict[int, public.Download]:
    """The files of the PHOENIX grid that a star needs, by their temperatures. Any other star needs none."""
    if star.spectrum != "phoenix":
        return {}
    nodes = _nodes_around(np.array(public.PHOENIX_TEMPERATURES), star.temperature, "temperature")
    return {temperature: public.phoenix(temperature) for temperature in nodes.tolist()}


def _interpolate_first_axis(table: np.ndarray, nodes: np.ndarray, value: float) -> np.ndarray:
    """A table, interpolated linearly to one value along its first axis, which has these nodes."""
    if not nodes[0] <= value <= nodes[-1]:
        raise Unphysical("star outside the spectra that were loaded")
    index = float(fractional_indices(nodes, value))
    below = int(index)
    along = index - below
    if along == 0:  # The value is at a node, which may be the last.
        return table[below]
    return table[below] + along * (table[below + 1] - table[below])


class _Blackbody(NamedTuple):
    """A star that radiates as a blackbody. The arrays are the grid's `planck_nodes`."""

    wavelength: np.ndarray  # µm (cell, node)
    weights: np.ndarray  # (cell, node)

    def intensity(self, temperature: float, log_g: float) -> np.ndarray:
        return mean_planck(self.wavelength, self.weights, temperature)

    def at(self, cells: np.ndarray) -> "_Blackbody":
        return _Blackbody(self.wavelength[cells], self.weights[cells])


class _FixedSpectrum(NamedTuple):
    """A star that has one spectrum, whatever its numbers."""

    log_intensity: np.ndarray  # (cell)

    def intensity(self, temperature: float, log_g: float) -> np.ndarray:
        return np.exp(self.log_intensity)

    def at(self, cells: np.ndarray) -> "_FixedSpectrum":
        return _FixedSpectrum(self.log_intensity[cells])


class _PhoenixGrid(NamedTuple):
    """The part of the PHOENIX grid that a star's priors can reach. It is bilinear in ln of the intensity."""

    temperatures: np.ndarray  # K, increasing
    log_gs: np.ndarray  # increasing
    log_intensity: np.ndarray  # (temperature, log g, cell)

    def intensity(self, temperature: float, log_g: float) -> np.ndarray:
        at_temperature = _interpolate_first_axis(self.log_intensity, self.temperatures, temperature)
        return np.exp(_interpolate_first_axis(at_temperature, self.log_gs, log_g))

    def at(self, cells: np.ndarray) -> "_PhoenixGrid":
        return self._replace(log_intensity=self.log_intensity[..., cells])


def _shared_gravities(files: list[Path]) -> np.ndarray:
    """The values of log g in the range that all of these files cover. The hotter ones lack the extremes."""
    by_file = [gravities_in(path) for path in files]
    for path, gravities in zip(files, by_file):
        if not gravities:
            raise ModelError(f"{path}: holds no PHOENIX spectra; remove it, and download it again")
    lowest = max(gravities[0] for gravities in by_file)
    highest = min(gravities[-1] for gravities in by_file)
    if lowest > highest:
        raise ModelError(
            "the PHOENIX spectra of these temperatures share no log g; narrow the prior of star.temperature"
        )
    nodes = np.unique(np.concatenate(by_file))
    return nodes[(lowest <= nodes) & (nodes <= highest)]


def _load_phoenix(star: Star, grid: WavelengthGrid) -> tuple[_PhoenixGrid, list[Path]]:
    """The PHOENIX spectra that a star needs, on the grid, and their files."""
    downloads = needed_phoenix_files(star)
    files = [download.require() for download in downloads.values()]
    log_gs = _nodes_around(_shared_gravities(files), star.log_g, "log_g")
    intensity = [[intensity_in_cells(read_fits(path, star, log_g), grid) for log_g in log_gs] for path in files]
    return _PhoenixGrid(np.array(list(downloads), float), log_gs, np.log(intensity)), files


def _load_spectrum(star: Star, grid: WavelengthGrid) -> tuple[_FixedSpectrum, list[Path]]:
    """The one spectrum that a star names, on the grid, and its file."""
    if isinstance(star.temperature, Free) or isinstance(star.log_g, Free):
        raise ModelError('a star cannot be fitted together with one spectrum; use spectrum = "phoenix"')
    spectrum = read_spectrum(star)
    intensity = intensity_in_cells(spectrum, grid)
    check_level(spectrum, intensity, grid, star.temperature)
    return _FixedSpectrum(np.log(intensity)), [spectrum.path]


class Starlight:
    """A star's intensity in each cell of a grid, as a function of its temperature and log g."""

    files: list[Path]  # those that were read
    _source: _Blackbody | _FixedSpectrum | _PhoenixGrid

    def __init__(self, star: Star, grid: WavelengthGrid) -> None:
        if star.spectrum == "phoenix":
            self._source, self.files = _load_phoenix(star, grid)
        elif star.spectrum:
            self._source, self.files = _load_spectrum(star, grid)
        else:
            self._source = _Blackbody(*grid.planck_nodes())
            self.files = []

    def __call__(self, temperature: float, log_g: float) -> np.ndarray:
        """The intensity (cell). A single spectrum ignores both numbers, and a blackbody the second."""
        return self._source.intensity(temperature, log_g)

    def at(self, cells: np.ndarray) -> "Starlight":
        """The same star in only these cells, which may repeat."""
        selection = copy.copy(self)
        selection._source = self._source.at(cells)
        return selection

"""Prepares a star's tabulated spectrum: bridges its gaps, averages it over a grid's cells, and checks its level.

A flux is at the star's surface, in W m^-2 µm^-1. An intensity is the mean over the disc, flux / π, in units of
FIRST_RADIATION.
"""

from itertools import pairwise

import numpy as np

from ..basics.constants import FIRST_RADIATION, SECOND_RADIATION
from ..basics.errors import ModelError, warn
from ..wavelengths import WavelengthGrid, mean_planck
from .star_files import Spectrum

_FORMAT_HINT = (
    "unless its header or star.wavelength_unit and star.flux_unit say otherwise, the columns are µm and flux at the "
    "star's surface in W m^-2 µm^-1"
)

# These are distances in ln of the wavelength.
_SPARSE = 0.01  # Points that are further apart than this get others between them,
_ADDED_STEP = 0.002  # at this spacing.
_GAP = 0.15  # Points that are further apart than this also get a warning.

# No star's spectrum is straight over a wide range of the infrared, so there a straight line was drawn across a gap.
_INFRARED = 2  # µm
_STRAIGHT_REACH = 1.08  # the factor in wavelength, to either side, over which a line must be straight
_STRAIGHT_TOLERANCE = 2e-4  # of the flux

_COOLEST_STAR = 1500  # K
_HOTTEST_STAR = 50_000


def _blackbody_flux(wavelength: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """π B(λ, T), for wavelengths in µm and temperatures in K that broadcast together."""
    return np.pi * FIRST_RADIATION * mean_planck(wavelength[..., None], np.ones(1), temperature[..., None])


def _brightness_temperature(wavelength: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """The temperature in K of the blackbody that has this flux at each wavelength."""
    intensity = np.maximum(flux / (np.pi * FIRST_RADIATION), 1e-200)
    return SECOND_RADIATION / (wavelength * np.log1p(1 / (wavelength**5 * intensity)))


def _on_straight_lines(wavelength: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Whether each point merely lies on a straight line that someone drew across a gap."""
    is_drawn = np.zeros(len(wavelength), bool)
    shortest = max(wavelength[0] * 1.1, _INFRARED)
    longest = wavelength[-1] / 1.1
    for middle in np.exp(np.arange(np.log(shortest), np.log(longest), 0.05)):
        first, last = np.searchsorted(wavelength, [middle / _STRAIGHT_REACH, middle * _STRAIGHT_REACH])
        if last - first <= 2 or is_drawn[first]:
            continue
        slope = (flux[last] - flux[first]) / (wavelength[last] - wavelength[first])
        line = flux[first] + slope * (wavelength - wavelength[first])
        is_off_line = np.abs(flux - line) > _STRAIGHT_TOLERANCE * flux[first]
        if is_off_line[first:last].any():
            continue
        # The line's two ends are the real points between which it was drawn, unless it runs to the end of the file.
        off_line = np.flatnonzero(is_off_line)
        off_before = off_line[off_line < first]
        off_after = off_line[off_line > first]
        line_start = off_before[-1] + 1 if len(off_before) else 0
        line_end = off_after[0] - 1 if len(off_after) else len(wavelength)
        is_drawn[line_start + 1 : line_end] = True
    return is_drawn


def _warn_if_gap_is_used(spectrum: Spectrum, grid: WavelengthGrid, low: float, high: float) -> None:
    if ((grid.upper > low) & (grid.lower < high)).any():
        warn(
            f"the star's spectrum in {spectrum.path.name} has a gap from {low:.4g} to {high:.4g} µm, across which "
            "its brightness temperature is interpolated"
        )


def _with_gaps_bridged(spectrum: Spectrum, grid: WavelengthGrid) -> tuple[np.ndarray, np.ndarray]:
    """The wavelengths and fluxes, with points added where they are sparse or were drawn along a straight line.

    A star's flux falls steeply in the infrared, but its brightness temperature hardly changes. So the added points have
    a brightness temperature that is linear in ln of the wavelength.
    """
    is_real = ~_on_straight_lines(spectrum.wavelength, spectrum.flux)
    wavelength = spectrum.wavelength[is_real]
    flux = spectrum.flux[is_real]
    log_wavelength = np.log(wavelength)

    log_added: list[float] = []
    knots = log_wavelength
    if not is_real[-1]:  # A line ran to the end of the file, and the spectrum must still reach that far.
        log_end = np.log(spectrum.wavelength[-1])
        log_added.append(log_end)
        knots = np.append(knots, log_end)
    for low, high in pairwise(knots):
        if high - low > _GAP:
            _warn_if_gap_is_used(spectrum, grid, np.exp(low), np.exp(high))
        if high - low > _SPARSE:
            log_added.extend(np.arange(low, high - _ADDED_STEP / 2, _ADDED_STEP)[1:])

    added_wavelength = np.exp(log_added)
    added_temperature = np.interp(log_added, log_wavelength, _brightness_temperature(wavelength, flux))
    added_flux = _blackbody_flux(added_wavelength, added_temperature)
    order = np.argsort(np.append(log_wavelength, log_added))
    return np.append(wavelength, added_wavelength)[order], np.append(flux, added_flux)[order]


def _photon_weighted_means(wavelength: np.ndarray, flux: np.ndarray, grid: WavelengthGrid) -> np.ndarray:
    """∫ F λ dλ / ∫ λ dλ between the edges of each cell, for a flux F that is linear between its points."""
    first, stop = np.searchsorted(wavelength, [grid.lower.min(), grid.upper.max()])
    knots = np.union1d(wavelength[first:stop], [grid.lower, grid.upper])
    flux_at_knots = np.interp(knots, wavelength, flux)
    # Between two knots F λ is a quadratic, for which Simpson's rule is exact.
    at_knots = flux_at_knots * knots
    middles = (knots[1:] + knots[:-1]) / 2
    at_middles = (flux_at_knots[1:] + flux_at_knots[:-1]) / 2 * middles
    integrals = np.diff(knots) * (at_knots[1:] + at_knots[:-1] + 4 * at_middles) / 6
    cumulative = np.append(0, np.cumsum(integrals))
    in_cells = cumulative[np.searchsorted(knots, grid.upper)] - cumulative[np.searchsorted(knots, grid.lower)]
    return in_cells / ((grid.upper**2 - grid.lower**2) / 2)


def intensity_in_cells(spectrum: Spectrum, grid: WavelengthGrid) -> np.ndarray:
    """The star's intensity, averaged over the photons of each cell or of its filter: (cell)."""
    if grid.lower.min() < spectrum.wavelength[0] or grid.upper.max() > spectrum.wavelength[-1]:
        raise ModelError(
            f"{spectrum.path} covers {spectrum.wavelength[0]:.4g}-{spectrum.wavelength[-1]:.4g} µm, but the model "
            f"needs {grid.describe()}; {_FORMAT_HINT}"
        )
    wavelength, flux = _with_gaps_bridged(spectrum, grid)
    mean_flux = _photon_weighted_means(wavelength, flux, grid)
    for cell, band in grid.filters.items():
        samples, weights = band.samples(wavelength)
        mean_flux[cell] = weights @ np.interp(samples, wavelength, flux)
    if not (mean_flux > 0).all():
        raise ModelError(f"{spectrum.path} has no flux at {grid.wavelength[np.argmin(mean_flux)]:.4g} µm")
    return mean_flux / (np.pi * FIRST_RADIATION)


def _check_level_against_colour(spectrum: Spectrum) -> None:
    """Refuse a spectrum that is much brighter or fainter than the blackbody whose shape it has."""
    shortest = max(spectrum.wavelength[0], 0.5)
    longest = spectrum.wavelength[-1]
    # Only a wide range that starts short of the Rayleigh-Jeans tail has a shape that tells a temperature.
    if not (shortest < 1.5 and longest > 1.5 * shortest):
        return
    wavelength = np.geomspace(shortest, min(longest, 10), 200)
    temperatures = np.geomspace(_COOLEST_STAR, _HOTTEST_STAR, 300)
    flux = np.interp(wavelength, spectrum.wavelength, spectrum.flux)
    log_ratios = np.log(flux / _blackbody_flux(wavelength, temperatures[:, None]) + 1e-300)  # (temperature, wavelength)

    # The blackbody of the colour temperature fits best if its level is free.
    best = log_ratios.std(axis=1).argmin()
    scatter_at_free_level = log_ratios[best].std()
    ratio = np.exp(log_ratios[best].mean())
    # The colour is in doubt if another blackbody fits nearly as well at its true level.
    scatter_at_true_level = (log_ratios**2).mean(axis=1).min() ** 0.5
    is_colour_certain = scatter_at_true_level > 1.5 * scatter_at_free_level
    if is_colour_certain and not 0.4 < ratio < 2.5:
        raise ModelError(
            f"{spectrum.path} has the colour of {temperatures[best]:.0f} K, but is {ratio:.2g} times as bright as such "
            f'a star; {_FORMAT_HINT}. If it is in cgs, add flux_unit = "erg/s/cm2/angstrom"'
        )


def check_level(spectrum: Spectrum, intensity: np.ndarray, grid: WavelengthGrid, temperature: float | None) -> None:
    """Refuse a spectrum whose level shows that it is in the wrong unit. `intensity` is its `intensity_in_cells`.

    A star is within about a factor of two of the blackbody of its temperature, or if none is given, of its colour.
    """

    def ratio_to_blackbody(kelvin: float) -> float:
        return float(np.median(intensity / mean_planck(*grid.planck_nodes(), kelvin)))

    path = spectrum.path
    if temperature is not None:
        ratio = ratio_to_blackbody(temperature)
        if not 0.5 < ratio < 2:
            raise ModelError(
                f"{path} is {ratio:.3g} times as bright as a blackbody at {temperature:g} K; {_FORMAT_HINT}"
            )
        return
    if ratio_to_blackbody(_COOLEST_STAR) < 1 or ratio_to_blackbody(_HOTTEST_STAR) > 1:
        raise ModelError(f"{path} is too faint or too bright for a star's surface; {_FORMAT_HINT}")
    _check_level_against_colour(spectrum)
    if not spectrum.has_unit:
        warn(f"{path} is taken as surface flux in W m^-2 µm^-1; give star.temperature too, to have that checked")

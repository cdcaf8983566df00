"""The phase offset and the amplitude that the data give in each band by themselves, with no atmosphere.

They are those of a fit of the mean and up to two harmonics, with the errors as the file states them.
"""

from typing import NamedTuple

import numpy as np

from forward.surface.orbit import ABOUT_ECLIPSE, TIME, eclipse_phase, emission_phases, follow_orbit, seen_phases
from forward.system import ORBIT, System

from ..data.grouping import channels_of, members
from ..data.harmonics import waves
from ..data.observation import Observation
from ..likelihood.harmonic_fit import fit_harmonics
from ..likelihood.light_curve import LightCurves
from ..retrieval import Retrieval
from .extrema import TURNS, degrees_before, extrema

_DRAWS = 400  # of the coefficients, for the errors
_PHASES_FOR_TWO_HARMONICS = 7


class Measured(NamedTuple):
    """Each is (3, band): the lower end of the 68 % interval, the value and the upper end. NaN where there is none."""

    offset: np.ndarray  # degrees east
    amplitude: np.ndarray  # of the planet's flux ratio, from trough to peak


def _fit_points(
    observation: Observation, rows: np.ndarray, system: System, light_travel: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One channel's harmonics of the orbital angle, and their covariance, by weighted least squares."""
    points = observation.rows[rows]
    phases = emission_phases(points["moment"].copy(), np.full(len(rows), observation.clock), system.orbit, light_travel)
    turns = follow_orbit(phases, system.orbit)[0] / (2 * np.pi)
    count = 5 if len(np.unique((turns % 1).round(2))) >= _PHASES_FOR_TWO_HARMONICS else 3
    widths = points["moment_width"] / (system.orbit[ORBIT.period] if observation.clock == TIME else 1)
    orders = (np.arange(count) + 1) // 2
    errors = observation.errors[rows]
    design = waves(turns, count) * np.sinc(np.outer(widths, orders)) / errors[:, None]  # a bin smooths each harmonic
    covariance = np.linalg.pinv(design.T @ design)
    return covariance @ design.T @ (points["value"] / errors), covariance


def _drawn_curves(coefficients: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(TURNS, 1 + draw): the fitted curve, and then curves that its errors allow."""
    drawn = rng.multivariate_normal(coefficients, covariance, _DRAWS, check_valid="ignore")
    return waves(TURNS, len(coefficients)) @ np.vstack([coefficients, drawn]).T


def _with_interval(value: float, departures: np.ndarray) -> list[float]:
    """From the departures of the draws."""
    error = np.quantile(np.abs(departures), 0.68)
    return [value - error, value, value + error]


def measure(problem: Retrieval, best: np.ndarray, bands: np.ndarray) -> Measured:
    """For these bands, whose data must go round the orbit. The orbit, dilution and scale are the best fit's."""
    points = problem.points
    globe = problem.model.globe
    system = globe.system(globe.layout.values(best))
    light_travel = globe.orbit.light_travel
    gains = problem.likelihood.response(best)[0]
    rng = np.random.default_rng(0)
    found = Measured(np.full((3, len(points.bands)), np.nan), np.full((3, len(points.bands)), np.nan))
    for dataset, term, span in zip(points.datasets, problem.likelihood.terms, points.band_spans):
        channels = [band - span.start for band in bands.tolist() if span.start <= band < span.stop]
        if not channels:
            continue
        if isinstance(term, LightCurves):
            fit = fit_harmonics(term.exposures, system)
            fits = [(fit.coefficients[channel], fit.covariances[channel]) for channel in channels]
        elif dataset.projection:
            coefficients = dataset.projection.coefficients(term.values)
            covariances = dataset.projection.coefficient_covariances()
            fits = [(coefficients[channel], covariances[channel]) for channel in channels]
        else:
            rows_of = members(channels_of(dataset.observation.rows)[1])
            fits = [_fit_points(dataset.observation, rows_of[channel], system, light_travel) for channel in channels]

        eclipse = 0.5 if dataset.clock == ABOUT_ECLIPSE else eclipse_phase(system.orbit, light_travel)
        for channel, (mean, covariance) in zip(channels, fits):
            band = span.start + channel
            peaks, amplitudes = extrema(_drawn_curves(mean, covariance, rng) / gains[band])
            if not dataset.projection:  # whose harmonics are of the phase itself
                peaks = seen_phases(peaks, system.orbit, light_travel)
            offset = degrees_before(eclipse, peaks[0]).item()
            found.offset[:, band] = _with_interval(offset, degrees_before(peaks[0], peaks[1:]))
            found.amplitude[:, band] = _with_interval(amplitudes[0], amplitudes[1:] - amplitudes[0])
    return found

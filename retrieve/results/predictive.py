"""What the model says at a draw from the posterior: the data, whole phase curves and the columns of gas."""

from typing import Any

import numpy as np

from forward.column import BOTTOM_TEMPERATURE
from forward.geometry import gauss_rule
from forward.kernels.rays import ray_coefficients
from forward.kernels.reduce import TRANSIT
from forward.observer import Observer
from forward.orbit import ECLIPSE, View, follow_orbit
from forward.regions import State

from ..retrieval import Retrieval
from .derived import Thermometer, elemental_ratios, peak_phase

CURVE_PHASES = np.linspace(0, 1, 73)
_MOST_CURVES = 120


class Predictor:
    def __init__(self, problem: Retrieval) -> None:
        self._problem = problem
        points, model = problem.points, problem.model
        # One point stands for each band of emission.
        emitting = np.flatnonzero(points.view_of != TRANSIT)
        firsts = emitting[np.unique(points.band_of[emitting], return_index=True)[1]]
        firsts = firsts[np.argsort(points.rows["wavelength"][firsts], kind="stable")]
        self.curve_points = firsts[
            np.unique(np.linspace(0, len(firsts) - 1, min(len(firsts), _MOST_CURVES)).astype(int))
        ]
        # A group is one phase, in whichever observations it was seen; the transits make another.
        moments = [(view.clock, round(view.moment, 6)) for view in points.views]
        self.group_of = np.unique(np.array([*moments, (-1, 0)])[points.view_of], axis=0, return_inverse=True)[1].ravel()
        if count := len(self.curve_points):
            views = [*map(View, CURVE_PHASES), View(0, ECLIPSE)]
            windows = [model.windows[band] for band in points.band_of[self.curve_points]]
            view_of, band_of = np.divmod(np.arange(len(views) * count), count)
            self._curves = Observer(model, windows, views, view_of, band_of)
            self._thermometer = Thermometer(self._curves)

    def __call__(self, x: np.ndarray) -> dict[str, Any]:
        problem, model = self._problem, self._problem.model
        raw, states = problem.observer(x), model.named_states(x)
        by_point, by_phase = problem.likelihood.left_out(x, raw, self.group_of)
        derived = elemental_ratios(states, model.species, model.pressure)
        curves = np.empty((0, 0))
        if len(self.curve_points):
            spectra = self._curves(x).reshape(-1, len(self.curve_points))
            derived["T_bright_day"], night = self._thermometer(model.layout.values(x), spectra[[-1, 0]])
            if any(view.clock != ECLIPSE for view in problem.points.views):
                derived |= {"T_bright_night": night, "peak_phase": peak_phase(CURVE_PHASES, spectra[:-1].sum(axis=1))}
            offset, scale, _ = problem.likelihood.per_point(x)[:, self.curve_points]
            curves = scale * spectra[:-1] + offset
        return {
            "model": problem.likelihood.as_observed(x, raw),
            "by_point": by_point,
            "by_phase": by_phase,
            "curves": curves,
            "temperature": np.array([state.temperature for state in states.values()]),
            "derived": derived,
            "beyond_tables": model.beyond_tables(states),
        }

    def contributions(self, state: State) -> np.ndarray:
        """The share of each band's flux, over a uniform disc, that each layer emits: (layer, band).

        The emission above a level is that of the column cut off there, over a cold floor.
        """
        model = self._problem.model
        if not len(self.curve_points):
            return np.zeros((len(model.pressure), 0))
        mu, areas = gauss_rule(64)
        weights = areas @ ray_coefficients(mu)

        def flux(column: np.ndarray) -> np.ndarray:
            return self._curves.band_means(weights @ model.fast([state._replace(column=column)], True)[0][0])

        above = np.tile(flux(state.column), (len(model.pressure), 1))  # the true floor counts with the lowest layer
        for layer in range(state.column.shape[1] - 1):
            column = state.column[:, : layer + 1].copy()
            column[BOTTOM_TEMPERATURE] = 1
            above[layer] = flux(column)
        return np.maximum(np.diff(above, axis=0, prepend=0), 0) / above[-1]

    def viewpoint(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """What is needed to draw the planet at each of CURVE_PHASES."""
        model = self._problem.model
        values = model.layout.values(x)
        return {
            "longitude": np.degrees(follow_orbit(CURVE_PHASES, values[model.orbit_part])[2]),
            "inclination": values[model.orbit_part][2],
            "geometry": values[model.geometry_part],
        }

"""The data as the user gave them, for the plots.

The likelihood may hold other numbers. With `harmonics = n` it has a few for each channel, at phases of its own, and
the plots show the user's points instead. A file of coefficients has no points, so the curve that it states is sampled.
Other observations are shown as the likelihood shows them.
"""

from typing import NamedTuple

import numpy as np

from forward.surface.orbit import orbital_phases

from ..data.grouping import channels_of, distinct
from ..data.harmonics import Projection, waves
from ..data.points import Dataset
from ..likelihood.joint import Shown
from ..likelihood.light_curve import LightCurves
from ..likelihood.term import NUISANCE, Prediction, Term
from ..retrieval import Retrieval

_STATED_CURVE_PHASES = np.arange(24) / 24


class Rows(NamedTuple):
    """The rows of all observations together, each with its band, observation and clock."""

    rows: np.ndarray  # of ROW
    band_of: np.ndarray
    observation_of: np.ndarray
    clocks: np.ndarray
    is_transit: np.ndarray

    def phases(self, orbit: np.ndarray) -> np.ndarray:
        """Not wrapped. A transit has the phase 0."""
        return np.where(self.is_transit, 0, orbital_phases(self.rows["moment"].copy(), self.clocks, orbit))

    def phase_groups(self) -> np.ndarray:
        """A group is one phase, in whichever observations it was seen. The transits make another."""
        return distinct(np.where(self.is_transit, -1, self.clocks), self.rows["moment"].round(6))[1]


def fitted_rows(problem: Retrieval) -> Rows:
    """The likelihood's shown rows, with a light curve's binned values and errors."""
    points = problem.points
    rows = points.rows.copy()
    for term, span in zip(problem.likelihood.terms, points.row_spans):
        rows["value"][span] = term.shown_values
        if isinstance(term, LightCurves):
            rows["error_low"][span] = term.shown_errors
            rows["error_high"][span] = term.shown_errors
    return Rows(rows, points.row_band, points.observation_of, points.clocks, points.is_transit)


def _along_stated_curve(projection: Projection, held_values: np.ndarray) -> np.ndarray:
    """(phase x channel), as the rows of `_stated_curve`."""
    coefficients = projection.coefficients(held_values)
    return (waves(_STATED_CURVE_PHASES, coefficients.shape[1]) @ coefficients.T).ravel()


def _stated_curve(held_rows: np.ndarray, projection: Projection) -> np.ndarray:
    """Rows that sample the curve of each channel's coefficients, with its error at each phase."""
    covariances = projection.coefficient_covariances()
    design = waves(_STATED_CURVE_PHASES, covariances.shape[1])
    rows = np.tile(held_rows[: len(covariances)], len(design))
    rows["moment"] = _STATED_CURVE_PHASES.repeat(len(covariances))
    rows["value"] = _along_stated_curve(projection, held_rows["value"])
    errors = np.sqrt(np.einsum("pi,cij,pj->pc", design, covariances, design)).ravel()
    rows["error_low"] = errors
    rows["error_high"] = errors
    return rows


class AsGiven:
    """The user's own rows, and the model at those."""

    given: Rows

    def __init__(self, problem: Retrieval) -> None:
        self._problem = problem
        points = problem.points
        fitted = fitted_rows(problem)
        self._rows: list[np.ndarray] = []  # of each observation
        self._point_of: dict[int, np.ndarray] = {}  # for `harmonics = n`: each row's point among the observer's
        bands = []
        for index, (dataset, span) in enumerate(zip(points.datasets, points.row_spans)):
            rows = fitted.rows[span]
            band_of = fitted.band_of[span]
            if dataset.projection:
                is_coefficients = dataset.observation.kind == "harmonics"
                rows = _stated_curve(rows, dataset.projection) if is_coefficients else dataset.projection.original.rows
                firsts, channel_of = channels_of(rows)
                band_of = points.band_spans[index].start + channel_of
                if not is_coefficients:
                    view_of = distinct(rows["moment"], rows["moment_width"])[1]
                    self._point_of[index] = view_of * len(firsts) + channel_of
            self._rows.append(rows)
            bands.append(band_of)
        observation_of = np.arange(len(bands)).repeat([len(band_of) for band_of in bands])
        clocks = np.array([dataset.clock for dataset in points.datasets], np.intp)
        is_transit = np.array([observation.kind == "transit" for observation in points.observations])
        self.given = Rows(
            np.concatenate(self._rows),
            np.concatenate(bands),
            observation_of,
            clocks[observation_of],
            is_transit[observation_of],
        )

    def _of_harmonics(self, index: int, dataset: Dataset, term: Term, prediction: Prediction) -> np.ndarray:
        assert dataset.projection
        rows = self._rows[index]
        nuisances = prediction.nuisances
        if index in self._point_of:
            model = nuisances[NUISANCE.scale] * prediction.model[self._point_of[index]] + nuisances[NUISANCE.offset]
        else:
            model = _along_stated_curve(dataset.projection, term.as_observed(prediction))
        stated_errors = np.where(rows["value"] > model, rows["error_low"], rows["error_high"])
        errors = np.hypot(nuisances[NUISANCE.error_inflation] * stated_errors, nuisances[NUISANCE.error_floor])
        return np.array([rows["value"], model, np.zeros(len(rows)), errors])

    def __call__(self, x: np.ndarray, model: np.ndarray, fitted: Shown) -> Shown:
        """By given row, from the observer's points and from `Likelihood.shown` of them."""
        points = self._problem.points
        if not any(dataset.projection for dataset in points.datasets):
            return fitted
        parts = []
        for index, (term, prediction) in enumerate(self._problem.likelihood.each(x, model)):
            dataset = points.datasets[index]
            if dataset.projection:
                parts.append(self._of_harmonics(index, dataset, term, prediction))
            else:
                parts.append(np.array(fitted)[:, points.row_spans[index]])
        return Shown(*np.hstack(parts))

"""The Gaussian likelihood of all points, normalised.

An observation's model is scale x model + offset, and its errors are multiplied by its error inflation.
Asymmetric errors make a split normal, in which a model above the point meets the upper error.
"""

import math
from collections.abc import Sequence

import numpy as np

from forward.kernels.jit import compiled
from forward.quantities import Layout

from .config.load import DataSource
from .config.schema import NUISANCES
from .data.points import Points

_HALF_LOG_2PI = math.log(2 * math.pi) / 2


@compiled
def _independent(model: np.ndarray, data: np.ndarray, spans: np.ndarray, nuisances: np.ndarray) -> float:
    """-chi^2 / 2 - N ln(inflation), over spans (observation, start, stop). `data` is (value, 1 / low, 1 / high)."""
    total = 0.0
    for span in range(len(spans)):
        observation, start, stop = spans[span, 0], spans[span, 1], spans[span, 2]
        offset, scale, inflation = (
            nuisances[3 * observation],
            nuisances[3 * observation + 1],
            nuisances[3 * observation + 2],
        )
        predicted, value, per_low, per_high = (
            model[start:stop],
            data[0, start:stop],
            data[1, start:stop],
            data[2, start:stop],
        )
        chi2 = 0.0
        for point in range(len(predicted)):
            excess = scale * predicted[point] + offset - value[point]
            below, above = excess * per_low[point], excess * per_high[point]
            chi2 += min(below, 0.0) ** 2 + max(above, 0.0) ** 2 + (excess - excess)  # the last term lets NaN through
        total -= chi2 / (2 * inflation**2) + (stop - start) * math.log(inflation)
    return total


class Likelihood:
    def __init__(self, points: Points, sources: Sequence[DataSource]) -> None:
        self._points, self._layout = points, Layout()
        for source in sources:
            self._layout.add((key, source.nuisances[key] or 0.0, quantity) for key, quantity in NUISANCES.items())
        self._fixed = None if self._layout.size else self._layout.values(np.empty(0))
        rows = points.rows
        self._data = np.array([rows["value"], 1 / rows["error_low"], 1 / rows["error_high"]])
        self._log_norms = -np.log((rows["error_low"] + rows["error_high"]) / 2) - _HALF_LOG_2PI
        spans, log_norms = [], self._log_norms.copy()
        # For each observation with a covariance: its index, its points, and the inverse of the Cholesky factor.
        self._correlated: list[tuple[int, slice, np.ndarray]] = []
        for index, observation in enumerate(points.observations):
            start, stop = points.bounds[index : index + 2]
            if observation.covariance is None:
                spans.append((index, start, stop))
            else:
                factor = np.linalg.cholesky(observation.covariance)
                self._correlated.append((index, slice(start, stop), np.linalg.inv(factor)))
                log_norms[start:stop] = -np.log(np.diag(factor)) - _HALF_LOG_2PI
        self._spans, self._log_norm = np.array(spans, np.intp).reshape(-1, 3), float(log_norms.sum())

    @property
    def values(self) -> np.ndarray:
        """The observed values; a simulation may overwrite them."""
        return self._data[0]

    def nuisances(self, x: np.ndarray) -> np.ndarray:
        return self._layout.values(x) if self._fixed is None else self._fixed

    def __call__(self, x: np.ndarray, model: np.ndarray) -> float:
        nuisances = self.nuisances(x)
        total = self._log_norm + _independent(model, self._data, self._spans, nuisances)
        for index, span, whitener in self._correlated:
            offset, scale, inflation = nuisances[3 * index : 3 * index + 3]
            white = whitener @ (scale * model[span] + offset - self.values[span])
            total -= float(white @ white) / (2 * inflation**2) + len(white) * math.log(inflation)
        return total

    def per_point(self, x: np.ndarray) -> np.ndarray:
        """The offset, scale and error inflation of every point, (3, point)."""
        return self.nuisances(x).reshape(-1, 3)[self._points.observation_of].T

    def as_observed(self, x: np.ndarray, model: np.ndarray) -> np.ndarray:
        offset, scale, _ = self.per_point(x)
        return scale * model + offset

    def residuals(self, x: np.ndarray, model: np.ndarray) -> np.ndarray:
        """Data minus model, over the inflated error."""
        shortfall = self.values - self.as_observed(x, model)
        return shortfall * np.where(shortfall > 0, self._data[1], self._data[2]) / self.per_point(x)[2]

    def chi2(self, x: np.ndarray, model: np.ndarray) -> float:
        return -2 * (self(x, model) - self._log_norm + float(np.log(self.per_point(x)[2]).sum()))

    def left_out(self, x: np.ndarray, model: np.ndarray, group_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood of each point, and of each group of points, given all the others.

        For independent errors these are the plain terms and their sums. For a covariance they are the conditional
        normals (Bürkner, Gabry & Vehtari 2021), which is what leaving data out requires.
        """
        inflation = self.per_point(x)[2]
        terms = self._log_norms - np.log(inflation) - self.residuals(x, model) ** 2 / 2
        groups = np.bincount(group_of, terms)
        for _, span, whitener in self._correlated:
            groups -= np.bincount(group_of[span], terms[span], len(groups))
            inflated = inflation[span][0]
            pull = whitener.T @ (whitener @ (self.values - self.as_observed(x, model))[span]) / inflated**2
            precision = np.einsum("ij,ij->j", whitener, whitener) / inflated**2
            terms[span] = (np.log(precision) - pull**2 / precision) / 2 - _HALF_LOG_2PI
            for group in np.unique(group_of[span]):
                members = group_of[span] == group
                block = whitener[:, members].T @ whitener[:, members] / inflated**2
                groups[group] += (
                    np.linalg.slogdet(block)[1] - pull[members] @ np.linalg.solve(block, pull[members])
                ) / 2
                groups[group] -= members.sum() * _HALF_LOG_2PI
        return terms, groups

    def draw(self, x: np.ndarray, model: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Data as this likelihood expects them to scatter about a model."""
        low, high = 1 / self._data[1:]
        normal = rng.standard_normal(len(model))
        noise = np.where(rng.random(len(model)) < low / (low + high), low, -high) * np.abs(normal)
        for _, span, whitener in self._correlated:
            noise[span] = np.linalg.solve(whitener, normal[span])
        return self.as_observed(x, model) + noise * self.per_point(x)[2]

"""The model on fewer layers and a few picks in each band, with a correction that is linear in the parameters."""

import math
from dataclasses import dataclass

import numpy as np

from forward import Unphysical
from forward.basics.jit import compiled
from forward.observing.windows import BandWeights
from forward.transfer.sampled_wavelengths import SampledWavelengths

from ..retrieval import Retrieval

_REACH = 4.0  # standard deviations of the training draws, beyond which the correction is held


@dataclass(frozen=True)
class Features:
    """The parameters, as logarithms where their priors are, in units of the training draws' spread."""

    logarithmic: np.ndarray
    centre: np.ndarray
    per_spread: np.ndarray

    @classmethod
    def of(cls, problem: Retrieval, draws: np.ndarray) -> "Features":
        logarithmic = np.array([parameter.fitted.prior.logarithmic for parameter in problem.parameters])
        shown = np.log(draws, out=draws.copy(), where=logarithmic)
        return cls(logarithmic, shown.mean(axis=0), 1 / np.maximum(shown.std(axis=0), 1e-300))

    def design(self, draws: np.ndarray) -> np.ndarray:
        """(draw, 1 + parameter), with a column of ones first."""
        shown = np.log(draws, out=draws.copy(), where=self.logarithmic)
        return np.column_stack([np.ones(len(draws)), ((shown - self.centre) * self.per_spread).clip(-_REACH, _REACH)])


@dataclass(frozen=True)
class TrainedSurrogate:
    """All that a rank needs to build a stand-in from the tables that it holds."""

    layers: int
    picks: SampledWavelengths
    weights: list[np.ndarray]  # for each band, of its picks, which are consecutive; they sum to 1
    features: Features
    correction: np.ndarray  # float32 (1 + parameter, point): what `Features.design` adds to the model


@compiled
def _correct(model: np.ndarray, x: np.ndarray, features: tuple, correction: np.ndarray) -> None:
    logarithmic, centre, per_spread = features
    total = correction[0].copy()
    for index, value in enumerate(x):
        shown = math.log(value) if logarithmic[index] else value
        feature = np.float32(min(max((shown - centre[index]) * per_spread[index], -_REACH), _REACH))
        for point in range(len(total)):
            total[point] += feature * correction[index + 1, point]
    for point in range(len(total)):
        model[point] += total[point]


class Surrogate:
    def __init__(self, problem: Retrieval, plan: TrainedSurrogate) -> None:
        points, starts = problem.points, np.cumsum([0, *map(len, plan.weights)])
        windows = [BandWeights(int(start), weights) for start, weights in zip(starts, plan.weights)]
        self.uncorrected = problem.model.observer(
            points.observables, windows=windows, globe=problem.model.globe.varied(plan.layers), sampled=plan.picks
        )
        self._problem, self._correction, self._features = problem, plan.correction, tuple(vars(plan.features).values())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        model = self.uncorrected(x)
        _correct(model, x, self._features, self._correction)
        return model

    def log_likelihood(self, x: np.ndarray) -> float:
        vector = np.ascontiguousarray(x, float)
        try:
            return self._problem.likelihood(vector, self(vector))
        except Unphysical as cause:
            self._problem.rejections[cause.args[0]] += 1
            return -math.inf

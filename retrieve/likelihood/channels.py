"""The likelihood of spectra whose errors are correlated along each channel's phase curve.

A channel's covariance has three parts:

- Each point's own noise, correlated as exp(−Δphase / correlation_length). That is a Markov chain, so subtracting a
  multiple of the point before whitens it.
- An error that all of its points share, which is one linear term.
- The model error, which is a few more.

The linear terms are integrated out (`linear_terms`), so the time is in proportion to the number of points.
"""

import math
from functools import lru_cache

import numpy as np

from forward.basics.jit import compiled
from forward.surface.orbit import TIME
from forward.system import ORBIT

from ..data.grouping import members_by_size
from ..data.observation import Observation
from .linear_terms import add_to_gram, marginalise
from .model_error import SHAPES, model_error_shapes
from .points import Independent
from .term import HALF_LOG_2PI, NUISANCE, Blocks, Correlated, Prediction

# A channel's columns are the model error's shapes, and then these.
_COMMON = SHAPES
_RESIDUAL = SHAPES + 1
_COLUMNS = SHAPES + 2


@compiled
def _chi2_and_norm(
    nuisances: np.ndarray, model: np.ndarray, values: np.ndarray, by_channel: tuple, by_phase: tuple
) -> tuple[float, float]:
    """`by_channel` is the order in which each channel's points lie together, the channels' bounds in that order, and
    the errors. `by_phase` is the step in phase to each point, and the model error's shapes, in that order too.
    """
    order, bounds, errors = by_channel
    phase_steps, shapes = by_phase
    scale = nuisances[NUISANCE.scale]
    inflation = nuisances[NUISANCE.error_inflation]
    common_share = nuisances[NUISANCE.common_share]
    length = nuisances[NUISANCE.correlation_length]
    common_size = math.sqrt(common_share) * inflation

    gram = np.empty((_COLUMNS, _COLUMNS))
    row = np.empty(_COLUMNS)
    previous_row = np.zeros(_COLUMNS)
    chi2 = 0.0
    log_determinant = 0.0
    variances_product = 1.0  # a logarithm for each point would cost as much as all the rest
    for channel in range(len(bounds) - 1):
        start = bounds[channel]
        stop = bounds[channel + 1]
        power = 0.0
        for at in range(start, stop):
            power += model[order[at]] ** 2
        model_error = nuisances[NUISANCE.model_error] * scale * math.sqrt(power / (stop - start))

        gram[:] = 0.0
        for at in range(start, stop):
            variance = (1 - common_share) * (inflation * errors[at]) ** 2 + nuisances[NUISANCE.error_floor] ** 2
            per_error = 1 / math.sqrt(variance)
            for shape in range(SHAPES):
                row[shape] = model_error * shapes[at, shape] * per_error
            row[_COMMON] = common_size * errors[at] * per_error
            row[_RESIDUAL] = (values[order[at]] - scale * model[order[at]] - nuisances[NUISANCE.offset]) * per_error
            if length > 0:
                correlation = math.exp(-phase_steps[at] / length) if at > start else 0.0
                variance *= 1 - correlation**2
                per_innovation = 1 / math.sqrt(1 - correlation**2)
                for column in range(_COLUMNS):
                    innovation = row[column] - correlation * previous_row[column]
                    previous_row[column] = row[column]
                    row[column] = innovation * per_innovation
            add_to_gram(gram, row)
            variances_product *= variance
            if not 1e-200 < variances_product < 1e200:
                log_determinant += math.log(variances_product)
                variances_product = 1.0
        channel_chi2, channel_log_determinant = marginalise(gram)
        chi2 += channel_chi2
        log_determinant += channel_log_determinant
    log_determinant += math.log(variances_product)
    return chi2, -log_determinant / 2 - len(order) * HALF_LOG_2PI


class Channels(Correlated):
    """Spectra with a `common_share`, a `correlation_length` or a `model_error`. Errors are made symmetric."""

    def __init__(self, observation: Observation, channel_of: np.ndarray) -> None:
        self._stated = Independent(observation.rows)
        super().__init__(observation.rows["value"])
        self._errors = observation.errors
        self._is_by_time = observation.clock == TIME
        # Only differences of phase matter to the covariance, so t0 does not.
        self._elapsed = observation.rows["moment"] - observation.rows["moment"][0]
        self._order = np.argsort(channel_of, kind="stable")
        bounds = np.append(0, np.unique(channel_of, return_counts=True)[1].cumsum())
        self._by_channel = (self._order, bounds, self._errors[self._order])
        self._channels_by_size = members_by_size(channel_of)
        self._by_phase = lru_cache(maxsize=1)(self._steps_and_shapes)

    def observe(self, values: np.ndarray) -> None:
        super().observe(values)
        self._stated.observe(values)

    def _period(self, prediction: Prediction) -> float:
        """On the data's own clock."""
        return prediction.system.orbit.item(ORBIT.period) if self._is_by_time else 1.0

    def _steps_and_shapes(self, period: float) -> tuple[np.ndarray, np.ndarray]:
        phases = self._elapsed[self._order] / period
        return np.diff(phases, prepend=0), model_error_shapes(phases)

    def chi2_and_norm(self, prediction: Prediction) -> tuple[float, float]:
        by_phase = self._by_phase(self._period(prediction))
        return _chi2_and_norm(prediction.nuisances, prediction.model, self.values, self._by_channel, by_phase)

    def plain_chi2(self, prediction: Prediction) -> float:
        return self._stated.plain_chi2(prediction)

    def errors(self, prediction: Prediction) -> np.ndarray:
        nuisances = prediction.nuisances
        return np.hypot(nuisances[NUISANCE.error_inflation] * self._errors, nuisances[NUISANCE.error_floor])

    def blocks(self, prediction: Prediction) -> Blocks:
        """From the covariances written out, which makes this the plain twin of the kernel."""
        nuisances = prediction.nuisances
        common_share = nuisances[NUISANCE.common_share]
        length = nuisances[NUISANCE.correlation_length]
        all_phases = self._elapsed / self._period(prediction)
        all_shapes = model_error_shapes(all_phases)
        for points in self._channels_by_size:
            errors = nuisances[NUISANCE.error_inflation] * self._errors[points, None]
            own_errors = np.sqrt((1 - common_share) * errors**2 + nuisances[NUISANCE.error_floor] ** 2)
            correlation = np.eye(points.shape[1])
            if length > 0:
                phases = all_phases[points, None]
                correlation = np.exp(-np.abs(phases - phases.mT) / length)
            rms_flux = nuisances[NUISANCE.scale] * np.sqrt((prediction.model[points] ** 2).mean(axis=1))
            shapes = nuisances[NUISANCE.model_error] * rms_flux[:, None, None] * all_shapes[points]
            covariance = own_errors * correlation * own_errors.mT
            covariance += common_share * errors * errors.mT
            covariance += shapes @ shapes.mT
            yield points, np.linalg.inv(covariance)

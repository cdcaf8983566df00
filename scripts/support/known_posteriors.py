"""Problems on the unit cube whose posterior and evidence are known, for the tests and for sampler_bias.py."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from retrieve.config.schema import SamplerSection
from retrieve.parallel.pool import Pool
from retrieve.parallel.world import World
from retrieve.running.runner import sampling_task
from retrieve.samplers import SAMPLERS
from retrieve.samplers.interface import Samples


@dataclass
class Gaussians:
    """A normalised mixture of Gaussians of one covariance, far enough inside the valid prior that ln Z = 0.

    The likelihood is zero wherever one of the first three coordinates is above `valid_below`.
    """

    means: np.ndarray  # (mode, ndim)
    covariance: np.ndarray
    shares: tuple[float, ...] = (1.0,)
    valid_below: float = 1.0

    def __post_init__(self) -> None:
        self.names = [f"x{index}" for index in range(len(self.covariance))]
        self._whitener = np.linalg.inv(np.linalg.cholesky(self.covariance))
        self._modes = [
            (self._whitener @ mean, math.log(share) - np.linalg.slogdet(2 * np.pi * self.covariance)[1] / 2)
            for mean, share in zip(self.means, self.shares)
        ]

    @property
    def mean(self) -> np.ndarray:
        return np.array(self.shares) @ self.means

    @property
    def widths(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance) + np.array(self.shares) @ (self.means - self.mean) ** 2)

    def prior_transform(self, u: np.ndarray) -> np.ndarray:
        return np.array(u)

    def log_likelihood(self, x: np.ndarray) -> float:
        if self.valid_below < 1 and x[:3].max() > self.valid_below:
            return -math.inf
        white = self._whitener @ x
        terms = [norm - float((offset := white - centre) @ offset) / 2 for centre, norm in self._modes]
        return terms[0] if len(terms) == 1 else float(np.logaddexp.reduce(terms))


def correlated(ndim: int) -> Gaussians:
    """Neighbouring coordinates have a correlation of 0.8, and the widths differ by a factor of two."""
    widths, index = np.linspace(0.04, 0.08, ndim), np.arange(ndim)
    return Gaussians(np.full((1, ndim), 0.5), np.outer(widths, widths) * 0.8 ** np.abs(index[:, None] - index))


def two_modes(ndim: int) -> Gaussians:
    """They hold 30 % and 70 %, and lie 12 sigma apart along the first coordinate."""
    means = np.full((2, ndim), 0.5)
    means[:, 0] = 0.2, 0.8
    return Gaussians(means, np.eye(ndim) * 0.05**2, (0.3, 0.7))


def mostly_invalid(ndim: int) -> Gaussians:
    """Seven eighths of the prior has zero likelihood."""
    return Gaussians(np.full((1, ndim), 0.25), np.eye(ndim) * 0.05**2, valid_below=0.5)


PROBLEMS = {"correlated": correlated, "two_modes": two_modes, "mostly_invalid": mostly_invalid}


def sample(problem: Any, seed: int, **settings: Any) -> tuple[Samples, int]:
    """One run in this process, and the number of likelihood calls that it took."""
    pool, section = Pool(problem, World()), SamplerSection(**settings)
    return SAMPLERS[section.name].sample(sampling_task(pool, section, seed)), pool.tally.calls

"""All that a sampler is given, and all that it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np


class SamplerSettings(Protocol):
    """The keys of a config's [sampler] that a sampler is checked against."""

    name: str
    live_points: int
    dynamic: bool
    options: dict[str, Any]


@dataclass
class Samples:
    """Physical points (sample, parameter) with their weights, which are normalised here, and log-likelihoods."""

    points: np.ndarray
    weights: np.ndarray
    log_likelihood: np.ndarray
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    effective_samples: float = 0.0  # from the weights, unless the sampler knows better
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the result; none means converged
    _shortcuts: dict[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.points, self.log_likelihood = np.asarray(self.points, float), np.asarray(self.log_likelihood, float)
        weights = np.asarray(self.weights, float)
        if self.points.ndim != 2 or not weights.shape == self.log_likelihood.shape == self.points.shape[:1]:
            raise ValueError(
                "a sampler must return points (sample, parameter), and a weight and log-likelihood for each"
            )
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise ValueError("a sampler's weights must be finite, not negative, and not all zero")
        self.weights = weights / weights.sum()
        self.effective_samples = float(self.effective_samples or 1 / (self.weights**2).sum())


def _never_save(*_: Any) -> None:
    pass


@dataclass(frozen=True)
class SamplingTask:
    """A sampler is a function from this to `Samples`. It runs on one rank, and reaches the others through `map`."""

    ndim: int
    prior_transform: Callable[[np.ndarray], np.ndarray]  # from the unit cube, (..., ndim)
    log_likelihood: Callable[[np.ndarray], float]  # -inf for an unphysical point, and never NaN
    map: Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]  # of a picklable function; the two above are
    ranks: int
    seed: int
    live_points: int
    dynamic: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    saved: Any = None  # the state at the last checkpoint, if the run is being resumed
    _on_checkpoint: Callable[..., None] = _never_save

    def checkpoint(
        self,
        state: Any,
        status: Callable[[], str] = str,
        provisional: Callable[[], Samples | None] = lambda: None,
        calls_left: Callable[[], float | None] = lambda: None,
    ) -> None:
        """Call this whenever the run could resume from `state`; it costs next to nothing unless a save is due.

        `status` gives a line of progress, `provisional` the posterior so far, and `calls_left` a guess of the
        likelihood calls to come. It raises `Stopped` to end the job.
        """
        self._on_checkpoint(state, status, provisional, calls_left)

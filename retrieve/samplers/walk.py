"""A differential-evolution random walk, with which dynesty finds each new live point.

The walk starts at a live point, in the unit cube, and accepts each step that stays above the likelihood bound. A step
is a multiple of the difference between two other live points (ter Braak 2006), so it takes the shape of whatever is
left of the prior. There are three kinds:

- A full step moves all coordinates.
- A partial step moves a random subset of them (Vrugt et al. 2009), which mixes loosely constrained parameters quickly.
- A mode jump takes the whole difference, which carries a point from one mode to another.

Every proposal is symmetric, so the walk keeps the uniform distribution within the likelihood bound.

A coordinate wraps round if other live points lie near both of its ends. A step beyond the end of any other coordinate
is rejected without a likelihood call, which spares many calls wherever the data give only a limit.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from dynesty.internal_samplers import InternalSampler, SamplerReturn

# The kinds of step.
_FULL = 0
_PARTIAL = 1
_MODE_JUMP = 2
_KINDS = 3
_CUMULATIVE_PROBABILITIES = np.cumsum([0.46, 0.46])  # of full and partial steps; the rest are mode jumps

_LOG_LENGTH_SCATTER = 0.6  # a step's length is log-normal about the scale of its kind
_MODE_JUMP_SCATTER = 1e-3  # keeps a jump from landing exactly on another live point
_TARGET_ACCEPTANCE = 0.25
_LARGEST_SCALE = 3.0
_NEAR_AN_END = 0.1  # of the unit interval


class _Walk(NamedTuple):
    """All that a rank needs to make one walk."""

    start: np.ndarray  # (ndim), in the unit cube
    live_points: np.ndarray  # (point, ndim): only a few, as sending all would burden the root rank
    log_likelihood_bound: float
    steps: int
    scales: np.ndarray  # (kind): the typical multiple of the difference between two live points
    seed: Any
    prior_transform: Callable[[np.ndarray], np.ndarray]
    log_likelihood: Callable[[np.ndarray], float]


class _Proposals(NamedTuple):
    """The steps that one walk will try. They do not depend on its path, so all are drawn beforehand."""

    steps: np.ndarray  # (step, ndim)
    kinds: np.ndarray  # (step)
    wraps: np.ndarray  # (ndim): whether each coordinate is treated as periodic


def _draw_proposals(walk: _Walk) -> _Proposals:
    """Draw all the steps of a walk, from its own seed."""
    rng = np.random.default_rng(walk.seed)
    count = walk.steps
    ndim = len(walk.start)

    # The start is left out, since a step that depended on it would not be symmetric.
    others = walk.live_points[(walk.live_points != walk.start).any(axis=1)]
    if len(others) < 2:
        others = rng.random((2 * ndim, ndim))
    first = rng.integers(len(others), size=count)
    second = (first + rng.integers(1, len(others), count)) % len(others)
    differences = others[first] - others[second]

    kinds = np.searchsorted(_CUMULATIVE_PROBABILITIES, rng.random(count))
    is_mode_jump = kinds == _MODE_JUMP

    # Each partial step has its own crossover probability, which is mostly small. At least one coordinate moves.
    crossover_draws = rng.random((count, ndim))
    crossover_probability = rng.random((count, 1)) ** 3
    is_moved = crossover_draws < crossover_probability
    is_moved[kinds != _PARTIAL] = True
    is_moved[np.arange(count), rng.integers(ndim, size=count)] = True

    scatter = np.exp(_LOG_LENGTH_SCATTER * rng.standard_normal(count))
    lengths = walk.scales[kinds] * scatter / np.sqrt(is_moved.sum(axis=1))
    lengths[is_mode_jump] = 1 + _MODE_JUMP_SCATTER * rng.standard_normal(is_mode_jump.sum())

    wraps = (others.min(axis=0) < _NEAR_AN_END) & (others.max(axis=0) > 1 - _NEAR_AN_END)
    return _Proposals(differences * is_moved * lengths[:, None], kinds, wraps)


def walk_together(walks: list[_Walk]) -> list[SamplerReturn]:
    """Make the walks of one round, and return the point at which each ends.

    They advance in step, so that they share each array operation. Each takes the path that it would take alone.
    """
    # The walks of a round differ only in their starts, live points and seeds.
    prior_transform = walks[0].prior_transform
    log_likelihood = walks[0].log_likelihood
    bound = walks[0].log_likelihood_bound

    proposals = [_draw_proposals(walk) for walk in walks]
    steps = np.array([proposal.steps for proposal in proposals])  # (walk, step, ndim)
    kinds = np.array([proposal.kinds for proposal in proposals])  # (walk, step)
    wraps = np.array([proposal.wraps for proposal in proposals])  # (walk, ndim)

    positions = np.array([walk.start for walk in walks])
    log_likelihoods = np.full(len(walks), np.nan)  # unknown until a walk has moved
    was_accepted = np.zeros(kinds.shape, bool)
    calls = np.zeros(len(walks), int)
    for step in range(walks[0].steps):
        unwrapped = positions + steps[:, step]
        trials = unwrapped % 1.0
        is_inside = (wraps | (trials == unwrapped)).all(axis=1)
        trial_log_likelihoods = np.full(len(walks), -np.inf)
        trial_log_likelihoods[is_inside] = list(map(log_likelihood, prior_transform(trials)[is_inside]))
        calls += is_inside
        accepts = trial_log_likelihoods > bound
        was_accepted[:, step] = accepts
        positions[accepts] = trials[accepts]
        log_likelihoods[accepts] = trial_log_likelihoods[accepts]

    points = prior_transform(positions)
    ends = []
    for index in range(len(walks)):
        if math.isnan(log_likelihoods[index]):  # the walk never moved
            log_likelihoods[index] = log_likelihood(points[index])
            calls[index] += 1
        accepted_by_kind = np.bincount(kinds[index], was_accepted[index], _KINDS)
        tried_by_kind = np.bincount(kinds[index], minlength=_KINDS)
        ends.append(
            SamplerReturn(
                u=positions[index].copy(),
                v=points[index].copy(),
                logl=log_likelihoods.item(index),
                ncalls=calls.item(index),
                tuning_info=(accepted_by_kind, tried_by_kind),
                evaluation_history=[],
                proposal_stats=None,
            )
        )
    return ends


class DifferentialWalk(InternalSampler):
    """The walk as one of dynesty's internal samplers, which sets the methods' names. `walks` is the steps in a walk."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._steps: int = kwargs["walks"]
        self._scales = np.ones(_KINDS)
        # The steps of each kind since the scales were last tuned.
        self._accepted = np.zeros(_KINDS)
        self._tried = np.zeros(_KINDS)

    @property
    def update_bound_interval_ratio(self) -> int:
        """The likelihood calls, for each live point, between dynesty's updates of its bound."""
        return self._steps

    def prepare_sampler(
        self, *, loglstar: float, points: list, seeds: list, nested_sampler: Any, **given: Any
    ) -> list[_Walk]:
        """A walk from each of the starting `points`, to stay above the likelihood bound `loglstar`."""
        above_bound = np.flatnonzero(nested_sampler.live_logl > loglstar)
        count = min(len(above_bound), 2 * self.ndim + 16)
        # The functions are taken out of dynesty's wrappers, which would copy each vector and print each error.
        prior_transform = given["prior_transform"].func
        log_likelihood = given["loglikelihood"].loglikelihood.func
        walks = []
        for start, seed in zip(points, seeds):
            chosen = nested_sampler.rstate.choice(above_bound, count, replace=False)
            walks.append(
                _Walk(
                    start=start,
                    live_points=nested_sampler.live_u[chosen],
                    log_likelihood_bound=loglstar,
                    steps=self._steps,
                    scales=self._scales,
                    seed=seed,
                    prior_transform=prior_transform,
                    log_likelihood=log_likelihood,
                )
            )
        return walks

    @staticmethod
    def sample(walk: _Walk) -> SamplerReturn:
        """Make one walk."""
        return walk_together([walk])[0]

    def tune(self, tuning_info: tuple[np.ndarray, np.ndarray], update: bool = True) -> None:
        """Count one walk's steps. On `update`, multiply each kind's scale by exp(acceptance rate - target)."""
        accepted, tried = tuning_info
        self._accepted += accepted
        self._tried += tried
        if not update:
            return
        rates = self._accepted / np.maximum(self._tried, 1)
        scales = [scale * math.exp(rate - _TARGET_ACCEPTANCE) for scale, rate in zip(self._scales, rates)]
        self._scales = np.minimum(scales, _LARGEST_SCALE)
        self._accepted = np.zeros(_KINDS)
        self._tried = np.zeros(_KINDS)

"""A run with shortcuts: quick pilots find the posterior and train a stand-in there; the user's sampler samples that;
and the full model reweights the result. If too few samples are left, the stand-in is refined and sampled again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..parallel.pool import Pool
from ..samplers import SAMPLERS
from ..samplers.interface import Samples, SamplingTask
from ..samplers.options import pick
from .costs import FEWEST_REWEIGHTED, call_costs, expected_gain, pilot_size, sampler_options
from .model import Surrogate, TrainedSurrogate
from .training import LEVELS, full_points, train

_FAR_DRAWS, _NEAR_DRAWS_EACH = 150, 14  # of the prior; and of the posterior, for each parameter
_WARM = 0.25  # the power of the likelihood that reaches the tails and the minor modes
_NEARBY = 8.0  # a pilot with less scatter than this has found the true posterior, near enough
_NEARBY_AT_FIRST = 1.0  # the first knew only the prior, and with more it may have dimmed a whole mode
_MOST_PILOTS = 4
_MOST_INHERITED = 2  # the level that a pilot passes on; one that was far off may have asked for too much
_LEAST_KEPT = 0.5  # of the effective samples must survive the reweighting
_LEAST_HOPED = 0.25  # the same, of the wider draws that judge a stand-in beforehand
_CHUNK = 96  # evaluations of the full model between checkpoints


@dataclass
class SurrogateRunState:
    """The state of such a run."""

    level: int = 0  # of LEVELS; beyond them, the full model is sampled
    plan: TrainedSurrogate | None = None
    pilots: int = 0
    is_piloting: bool = True
    attempts: int = 0
    sampler: Any = None  # the state of the pilot or sampler that is running
    found: Samples | None = None  # by that, of the stand-in
    full: list[float] = field(default_factory=list)  # ln L of the samples that have been reweighted so far
    near: np.ndarray | None = None  # the draws that the plan was trained on


def _install(pool: Pool, plan: TrainedSurrogate | None, _: int) -> None:
    pool.surrogate = plan and Surrogate(pool.problem, plan)


def _warmed(samples: Samples) -> np.ndarray:
    """The weights for a power of the likelihood."""
    with np.errstate(divide="ignore"):
        logs = np.log(samples.weights) + (_WARM - 1) * samples.log_likelihood
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def thinned(odds: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` distinct indices, and the chance that each had, which is in proportion to its odds or else 1."""
    chances = (odds > 1e-9 * odds.max()).astype(float)
    if chances.sum() > count:
        ranked = np.sort(odds)[::-1]
        scales = (count - np.arange(count)) / ranked[::-1].cumsum()[::-1][:count]
        chances = np.minimum(odds * scales[np.argmax(scales * ranked[:count] <= 1)], 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.append(0, chances.cumsum()) + 0.5)))
    return chosen, chances[chosen]


def _scatter(errors: np.ndarray, weights: np.ndarray) -> float:
    if not (usable := np.isfinite(errors) & (weights > 0)).any():
        return math.inf
    mean = np.average(errors[usable], weights=weights[usable])
    return math.sqrt(np.average((errors[usable] - mean) ** 2, weights=weights[usable]))


class _SurrogateRun:
    def __init__(self, pool: Pool, task: SamplingTask) -> None:
        self._pool, self._task, self._problem = pool, task, pool.problem
        self._route: SurrogateRunState = task.saved or SurrogateRunState()

    def _checkpoint(self, label: str, state: Any, status: Callable[[], str], provisional: Any, calls_left: Any) -> None:
        self._route.sampler = state
        left = (lambda: None) if self._route.is_piloting else calls_left  # a pilot's own end is far from the run's
        self._task.checkpoint(self._route, lambda: label + status(), provisional, left)

    def _use(self, plan: TrainedSurrogate | None) -> None:
        self._pool.map(partial(_install, self._pool, plan), range(self._task.ranks))

    def _in_chunks(self, function: Callable[[Any], Any], items: np.ndarray, done: list[Any], label: str) -> list[Any]:
        size = math.ceil(_CHUNK / self._task.ranks) * self._task.ranks
        while len(done) < len(items):
            self._task.checkpoint(
                self._route, lambda: f"{label}, {len(done):,} of {len(items):,}", lambda: self._route.found
            )
            done.extend(self._pool.map(function, items[len(done) : len(done) + size]))
        return done

    def _full_points(self, draws: np.ndarray) -> np.ndarray:
        return np.array(self._in_chunks(partial(full_points, self._pool), draws, [], "training the shortcuts"))

    def _log_likelihoods(self, draws: np.ndarray, models: np.ndarray) -> np.ndarray:
        return np.array([self._problem.likelihood(x, model) for x, model in zip(draws, models)])

    def _far_draws(self, count: int) -> np.ndarray:
        return self._problem.physical_draws(count, np.random.default_rng(self._task.seed))[0]

    def _is_fine_enough(self, level: int, errors: np.ndarray) -> bool:
        """Whether the next level would cost more than it saves. An error of sigma in ln L keeps exp(-sigma^2) of the
        samples. The draws are not weighted, as the tails stand for the modes that a pilot missed.
        """
        kept = math.exp(-(_scatter(errors, np.ones(len(errors))) ** 2))
        full, cost = call_costs(self._problem, level)
        finer = min(call_costs(self._problem, level + 1)[1], full) if level + 1 < len(LEVELS) else full
        return kept > cost / finer and kept > _LEAST_HOPED

    def _retrain(self, found: Samples, level: int) -> float:
        """Train on what was found, as coarsely as held-out draws allow. Returns the old stand-in's scatter there."""
        route, count = self._route, _NEAR_DRAWS_EACH * (self._task.ndim + 4)
        chosen, chances = thinned(found.weights + _warmed(found), count)
        near, weights = found.points[chosen], found.weights[chosen] / chances
        earlier = near[:0] if route.near is None else route.near[::3]
        draws = np.vstack([near, earlier, self._far_draws(_FAR_DRAWS // 3)])
        targets = self._full_points(draws)
        full = np.nan_to_num(self._log_likelihoods(draws, targets), nan=-math.inf)
        # A mode that an earlier pilot found, and this one missed, stays in the training.
        is_near = np.arange(len(draws)) < len(near) + len(earlier)
        is_near &= full >= np.quantile(full[: len(near)], 0.02, method="higher")
        held = np.arange(len(near))[::5]
        order = np.argsort(~is_near, kind="stable")
        order = order[~np.isin(order, held)]
        plan = None
        while level < len(LEVELS):
            plan = train(self._pool, level, draws[order], targets[order], int(is_near[order].sum()))
            self._use(plan)
            errors = full[held] - self._pool.map(self._pool.log_likelihood, near[held])
            if self._is_fine_enough(level, errors):
                break
            level += 1
        route.plan, route.level, route.near = plan if level < len(LEVELS) else None, level, near
        return _scatter(full[: len(near)] - found.log_likelihood[chosen], weights)

    def _sample(self, name: str, label: str, **changes: Any) -> Samples:
        route = self._route
        if route.found is None:
            self._use(route.plan)
            hook = partial(self._checkpoint, label)
            found = SAMPLERS[name].sample(replace(self._task, saved=route.sampler, _on_checkpoint=hook, **changes))
            if found.warnings:  # cut short, so the last checkpoint must stay the sampler's own
                return found
            route.found, route.sampler = found, None
        return route.found

    def _pilot(self) -> Samples:
        route, (live_points, walks) = self._route, pilot_size(self._problem)
        seed = int(np.random.SeedSequence([self._task.seed, route.pilots]).generate_state(1)[0])
        options = {"walks": walks, "queue_size": 12, "dlogz": 0.5} | pick(self._task.options, ["maxiter", "maxcall"])
        label = f"pilot {route.pilots + 1} | "
        found = self._sample("dynesty", label, seed=seed, live_points=live_points, dynamic=False, options=options)
        if found.warnings:
            return found
        error = self._retrain(found, min(route.level, _MOST_INHERITED))
        route.found, route.pilots = None, route.pilots + 1
        is_far = error > (_NEARBY if route.pilots > 1 else _NEARBY_AT_FIRST)
        route.is_piloting = route.plan is not None and is_far and route.pilots < _MOST_PILOTS
        return found

    def _reweighted(self, found: Samples) -> Samples:
        """Some of the samples, with the weights and the evidence of the full model."""
        route, (full_cost, cheap_cost) = self._route, call_costs(self._problem, 0)
        count = max(FEWEST_REWEIGHTED, int(3 * len(found.weights) * cheap_cost / full_cost))
        # The tails are tried too, so that a mode which the stand-in wrongly dims comes back.
        chosen, chances = thinned(0.85 * found.weights + 0.15 * _warmed(found), count)
        self._use(None)
        points, before = found.points[chosen], found.weights[chosen] / chances
        if found.warnings:
            full = np.array(self._pool.map(self._pool.log_likelihood, points))
        else:
            full = np.array(self._in_chunks(self._pool.log_likelihood, points, route.full, "reweighting"))
        errors = full - found.log_likelihood[chosen]
        with np.errstate(divide="ignore"):
            logs = np.log(before) + errors
        after, kept = np.exp(logs - logs.max()), np.isfinite(full)
        share = after.sum() ** 2 / (after @ after) / (before.sum() ** 2 / (before @ before))
        evidence: Any = [None, None]
        if found.log_evidence is not None:
            noise = np.linalg.norm(after / after.sum() - before / before.sum())
            evidence = found.log_evidence + logs.max() + math.log(after.sum() / before.sum())
            evidence = float(evidence), math.hypot(found.log_evidence_error or 0, noise)
        samples = Samples(points[kept], after[kept], full[kept], evidence[0], evidence[1], warnings=found.warnings)
        # A chain's samples are not independent, whatever their weights say.
        samples.effective_samples = min(samples.effective_samples, found.effective_samples * min(share, 1))
        assert route.plan
        samples._shortcuts = {
            "picks": len(route.plan.picks.cell),
            "layers": route.plan.layers,
            "log_likelihood_error": _scatter(errors, before),
            "samples_kept": float(min(share, 1)),
            "pilots": route.pilots,
            "attempts": route.attempts + 1,
        }
        return samples

    def __call__(self) -> Samples:
        route = self._route
        if route.plan is None and route.is_piloting:
            far = self._far_draws(_FAR_DRAWS)
            route.plan = train(self._pool, 0, far, self._full_points(far), 0)
        while route.is_piloting:
            if (found := self._pilot()).warnings:
                return self._reweighted(found)
        while True:
            found = self._sample(self._problem.config.sampler.name, "")
            if route.plan is None:
                return found
            samples = self._reweighted(found)
            if found.warnings or (samples._shortcuts or {})["samples_kept"] >= _LEAST_KEPT:
                return samples
            self._retrain(found, route.level + min(route.attempts, 1))
            route.found, route.full, route.attempts = None, [], route.attempts + 1


def sample(pool: Pool, task: SamplingTask) -> Samples:
    """The full model's samples, by the quickest safe route."""
    task = replace(task, options=sampler_options(pool.problem))
    if isinstance(task.saved, SurrogateRunState) or (task.saved is None and expected_gain(pool.problem) > 1):
        return _SurrogateRun(pool, task)()
    return SAMPLERS[pool.problem.config.sampler.name].sample(task)

"""Ensemble MCMC with emcee (Foreman-Mackey et al. 2013), in the unit cube, where every prior is flat.

The walkers start on the prior, and cool slowly onto the posterior by simulated annealing: they sample L^β, while the
inverse temperature β rises to 1. The chain then runs until its second half is many autocorrelation times long and the
walkers agree with each other. The first half is discarded as burn-in.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import emcee
import numpy as np

from ..errors import RunError
from .interface import Samples, SamplingTask
from .options import attributing_errors_to

_MAX_STEPS = 300_000
_AUTOCORRELATION_TIMES = 50  # that the chain's second half must span
_LARGEST_GELMAN_RUBIN = 1.05  # R between the walkers of a converged chain
_MOST_STORED_STEPS = 4000  # the chain is thinned to stay below this, so that checkpoints stay small
_FIRST_INVERSE_TEMPERATURE = 1e-5
_MOST_STARTING_ROUNDS = 10_000  # each draws as many points from the prior as there are walkers
_MOVES = {"DEMove", "StretchMove", "WalkMove", "KDEMove"}  # DESnookerMove is biased in emcee 3.1.6


def known_options(dynamic: bool) -> list[str]:
    """The keys that [sampler.options] may have."""
    return ["nwalkers", "moves", "cooling_steps", "max_steps", "autocorrelation_times"]


def _nan_to_infinity(value: float) -> float:
    return math.inf if math.isnan(value) else float(value)


@dataclass
class _Chain:
    """The state of a run, as a checkpoint holds it."""

    positions: np.ndarray  # (walker, ndim), in the unit cube
    log_likelihood: np.ndarray  # (walker)
    random_state: Any
    step: int  # counted from the end of the cooling, and so negative until then
    thinning: int = 1  # one step in this many is stored
    stored_positions: list[np.ndarray] = field(default_factory=list)
    stored_log_likelihood: list[np.ndarray] = field(default_factory=list)
    # The diagnostics are infinite until they have been measured.
    autocorrelation_time: float = math.inf  # in steps, of the slowest parameter
    gelman_rubin: float = math.inf  # R between the walkers, of the worst parameter
    next_diagnosis: int = 200  # the step at which they are next measured

    def second_half(self) -> tuple[np.ndarray, np.ndarray]:
        """The stored positions (step, walker, ndim) and ln L (step, walker) after the burn-in."""
        burn_in = len(self.stored_positions) // 2
        return np.array(self.stored_positions[burn_in:]), np.array(self.stored_log_likelihood[burn_in:])

    def store(self) -> None:
        """Store the present step if it is due. When the store is full, drop every other step."""
        if self.step <= 0 or self.step % self.thinning != 0:
            return
        self.stored_positions.append(self.positions.copy())
        self.stored_log_likelihood.append(self.log_likelihood.copy())
        if len(self.stored_positions) == _MOST_STORED_STEPS:
            self.stored_positions = self.stored_positions[1::2]
            self.stored_log_likelihood = self.stored_log_likelihood[1::2]
            self.thinning *= 2

    def diagnose(self) -> None:
        """Measure the autocorrelation time, and R = sqrt(1 + variance between walkers / variance within them).

        The time is taken about each walker's own mean, so it misses walkers that are stuck apart. R (Gelman & Rubin
        1992) finds those.
        """
        positions, _ = self.second_half()
        with np.errstate(all="ignore"):  # a walker that never moved has no variance
            time_in_stored_steps = emcee.autocorr.integrated_time(positions, tol=0).max()
            variance_between = positions.mean(axis=0).var(axis=0)
            variance_within = positions.var(axis=0).mean(axis=0)
            gelman_rubin = np.sqrt(1 + variance_between / variance_within).max()
        self.autocorrelation_time = max(_nan_to_infinity(time_in_stored_steps), 1) * self.thinning
        self.gelman_rubin = _nan_to_infinity(gelman_rubin)
        self.next_diagnosis = int(1.25 * self.step)


def _log_likelihood_in_cube(prior_transform: Any, log_likelihood: Any, position: np.ndarray) -> float:
    return log_likelihood(prior_transform(position))


def _log_likelihoods(task: SamplingTask, positions: np.ndarray) -> np.ndarray:
    """ln L at positions (point, ndim), computed on all ranks. It is -inf outside the unit cube."""
    is_inside = ((positions > 0) & (positions < 1)).all(axis=1)
    function = partial(_log_likelihood_in_cube, task.prior_transform, task.log_likelihood)
    values = np.full(len(positions), -math.inf)
    values[is_inside] = task.map(function, positions[is_inside])
    return values


def _new_chain(task: SamplingTask, cooling_steps: int) -> _Chain:
    """Start each walker at a physical draw from the prior."""
    walkers = task.options.get("nwalkers", max(6 * task.ndim, 48, 2 * task.ranks))
    rng = np.random.default_rng(task.seed)
    positions = np.empty((0, task.ndim))
    log_likelihood = np.empty(0)
    for _ in range(_MOST_STARTING_ROUNDS):
        draws = rng.random((walkers, task.ndim))
        values = _log_likelihoods(task, draws)
        is_physical = np.isfinite(values)
        positions = np.vstack([positions, draws[is_physical]])
        log_likelihood = np.append(log_likelihood, values[is_physical])
        if len(positions) >= walkers:
            random_state = np.random.RandomState(rng.integers(2**32)).get_state()
            return _Chain(positions[:walkers], log_likelihood[:walkers], random_state, step=-cooling_steps)
    raise RunError("emcee found too few physical points in the prior to start from; narrow the priors")


def _moves(task: SamplingTask) -> list[tuple[Any, float]]:
    """emcee's moves, each with its probability. By default they are differential evolution (ter Braak 2006)."""
    if "moves" not in task.options:
        optimal_scale = 2.38 / math.sqrt(2 * task.ndim)  # for a Gaussian posterior
        return [
            (emcee.moves.DEMove(gamma0=optimal_scale), 0.6),
            (emcee.moves.DEMove(gamma0=optimal_scale / 4), 0.3),
            (emcee.moves.DEMove(gamma0=1.0), 0.1),  # the whole difference between two walkers jumps between modes
        ]
    wanted = task.options["moves"]
    if not isinstance(wanted, dict) or not wanted.keys() <= _MOVES:
        raise ValueError("moves gives the odds of DEMove, StretchMove, WalkMove or KDEMove, as in { StretchMove = 1 }")
    return [(getattr(emcee.moves, name)(), probability) for name, probability in wanted.items()]


def _inverse_temperature(step: int, cooling_steps: int) -> float:
    """The power β of the likelihood. It rises geometrically, and is 1 from the last fifth of the cooling onwards."""
    exponent = 1.25 * -step / max(cooling_steps, 1) - 0.25
    return _FIRST_INVERSE_TEMPERATURE ** max(exponent, 0)


def _move_stuck_walkers(chain: _Chain) -> None:
    """Move the walkers that the cooling has left in hopeless local maxima to where other walkers are."""
    ndim = chain.positions.shape[1]
    # In a Gaussian posterior, ln L lies ndim / 2 ± sqrt(ndim / 2) below its peak. This is far beyond that.
    largest_deficit = ndim + 6 * math.sqrt(ndim) + 10
    is_stuck = chain.log_likelihood < chain.log_likelihood.max() - largest_deficit
    destinations = np.resize(np.flatnonzero(~is_stuck), is_stuck.sum())
    chain.positions[is_stuck] = chain.positions[destinations]
    chain.log_likelihood[is_stuck] = chain.log_likelihood[destinations]


def _samples(task: SamplingTask, chain: _Chain, warnings: list[str]) -> Samples:
    """The chain's second half, thinned, or the present positions if nothing has been stored yet."""
    if chain.stored_positions:
        positions, log_likelihood = chain.second_half()
    else:
        positions = chain.positions[None]
        log_likelihood = chain.log_likelihood[None]
    steps, walkers = log_likelihood.shape
    independent_samples = walkers * max(steps * chain.thinning / chain.autocorrelation_time, 1)

    # Keep four steps in each autocorrelation time, and at least a hundred steps if there are so many.
    stride = steps // 100
    if chain.autocorrelation_time < math.inf:
        stride = min(stride, int(chain.autocorrelation_time / chain.thinning / 4))
    stride = max(stride, 1)
    kept_positions = positions[::-stride].reshape(-1, task.ndim)
    return Samples(
        points=task.prior_transform(kept_positions),
        weights=np.ones(len(kept_positions)),
        log_likelihood=log_likelihood[::-stride].flatten(),
        effective_samples=min(independent_samples, len(kept_positions)),
        warnings=warnings,
    )


def _run(task: SamplingTask) -> Samples:
    """Advance the chain one step at a time, with a checkpoint after each, until it converges or meets `max_steps`."""
    cooling_steps = task.options.get("cooling_steps", max(300, 150 * task.ndim))
    max_steps = task.options.get("max_steps", _MAX_STEPS)
    times_needed = task.options.get("autocorrelation_times", _AUTOCORRELATION_TIMES)
    chain: _Chain = _new_chain(task, cooling_steps) if task.saved is None else task.saved

    def log_probability(positions: np.ndarray) -> np.ndarray:
        """(walker, 2): the tempered ln L, which emcee samples, and ln L itself, which it carries along as a blob."""
        values = _log_likelihoods(task, positions)
        return np.column_stack([_inverse_temperature(chain.step, cooling_steps) * values, values])

    def status() -> str:
        if chain.step <= 0:
            return f"cooling, {-chain.step:,} steps to go"
        length = f"{chain.step / 2 / chain.autocorrelation_time:.1f} of {times_needed} autocorrelation times"
        return f"step {chain.step:,} | {length} | R {chain.gelman_rubin:.3f}"

    def provisional() -> Samples:
        return _samples(task, chain, warnings=[])

    def calls_left() -> float | None:
        if chain.autocorrelation_time == math.inf:
            return None
        last_step = min(2 * times_needed * chain.autocorrelation_time, max_steps)
        return max(last_step - chain.step, 0) * len(chain.positions)

    ensemble = emcee.EnsembleSampler(
        len(chain.positions), task.ndim, log_probability, moves=_moves(task), vectorize=True, blobs_dtype=float
    )
    while chain.step < max_steps:
        before = emcee.State(
            chain.positions,
            log_prob=_inverse_temperature(chain.step, cooling_steps) * chain.log_likelihood,
            blobs=chain.log_likelihood,
            random_state=chain.random_state,
        )
        after = next(ensemble.sample(before, store=False, skip_initial_state_check=True))
        chain.positions = after.coords
        chain.log_likelihood = after.blobs
        chain.random_state = after.random_state
        chain.step += 1
        if chain.step == 0:
            _move_stuck_walkers(chain)
        chain.store()
        if chain.step in (chain.next_diagnosis, max_steps):
            chain.diagnose()
            is_long_enough = chain.step / 2 > times_needed * chain.autocorrelation_time
            if is_long_enough and chain.gelman_rubin < _LARGEST_GELMAN_RUBIN:
                return _samples(task, chain, warnings=[])
        task.checkpoint(chain, status, provisional, calls_left)
    warning = f"emcee has NOT converged at max_steps ({status()}); raise it, or use a nested sampler"
    return _samples(task, chain, [warning])


def sample(task: SamplingTask) -> Samples:
    """Run emcee, or resume it from `task.saved`."""
    with attributing_errors_to(task.options):
        return _run(task)

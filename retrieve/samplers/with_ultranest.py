"""Nested sampling with UltraNest's vectorised slice sampler (Buchner 2021).

UltraNest runs on the root rank alone, and each population of points is shared out through the task's `map`. Its own
MPI would bypass our handling of signals, errors and checkpoints.

The state in a checkpoint is the table of all points found so far. UltraNest resumes by replaying them.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import ultranest
from ultranest.mlfriends import RobustEllipsoidRegion
from ultranest.popstepsampler import PopulationSimpleSliceSampler, generate_mixture_random_direction

from ..errors import RunError
from .forecast import e_folds_left
from .interface import Samples, SamplingTask
from .options import attributing_errors_to, optional_arguments, select_options

_LOG_LIKELIHOOD_FLOOR = -1e100  # takes the place of -inf, which UltraNest refuses
_MOST_DRAWS_PER_LIVE_POINT = 100_000  # from the prior, in search of a physical one
_CALLS_PER_SLICE = 5.5
_LARGEST_TAIL_ERROR = 0.3  # the error of ln Z that the remaining live points may cause in a converged run

_RUN_OPTIONS = optional_arguments(
    ultranest.ReactiveNestedSampler.run, reserved=("min_num_live_points", "show_status", "viz_callback", "region_class")
)
_SLICE_OPTIONS = [
    "popsize",
    "nsteps",
    "scale",
    "scale_adapt_factor",
    "adapt_slice_scale_target",
    "max_it",
    "shrink_factor",
]
_CONSTRUCTOR_OPTIONS = ["num_bootstraps"]

# A communicator that makes UltraNest believe that there is only one rank.
_SINGLE_RANK = SimpleNamespace(Get_size=lambda: 1, Get_rank=lambda: 0)

# The columns of UltraNest's table of points. The third is a measure of quality, which is not used here.
_BOUND = 0  # the likelihood bound above which the point was drawn
_LOG_LIKELIHOOD = 1
_COORDINATES = 3  # from here on come those in the unit cube, and then the physical values


def known_options(dynamic: bool) -> list[str]:
    """The keys that [sampler.options] may have."""
    return [*_RUN_OPTIONS, *_SLICE_OPTIONS, *_CONSTRUCTOR_OPTIONS]


def _default_slices(ndim: int) -> int:
    """The slice steps to each new live point. Fewer bias ln Z high in scripts/studies/sampler_bias.py."""
    return max(8, 3 * ndim)


@dataclass
class _FoundPoints:
    """The state of a run: every point that has been found, as a row of UltraNest's table."""

    new_rows: list[np.ndarray]
    physical_fraction: float  # of the prior, where the likelihood is not zero
    blocks: list[np.ndarray] = field(default_factory=list)  # of older rows, which pickle faster so

    def table(self) -> np.ndarray:
        """All rows, (point, column), in the order in which they were found."""
        if self.new_rows:
            self.blocks.append(np.array(self.new_rows))
            self.new_rows = []
        return np.vstack(self.blocks)


class _PointStore:
    """The part of UltraNest's point store that a run uses, kept in memory so that our checkpoints cover it.

    UltraNest sets the names `stack`, `stack_empty`, `ncalls`, `nrows`, `reset`, `flush`, `close`, `pop` and `add`.
    """

    def __init__(self, task: SamplingTask, found: _FoundPoints) -> None:
        self._task = task
        self._found = found
        self._progress: dict[str, Any] = {}  # UltraNest's latest report
        self.stack = deque(found.table())  # the rows that are still to be replayed
        self.nrows = len(self.stack)
        self.ncalls = len(self.stack)

    @property
    def stack_empty(self) -> bool:
        return not self.stack

    def reset(self) -> None:
        """Do nothing, as there is no file."""

    def flush(self) -> None:
        """Do nothing, as there is no file."""

    def close(self) -> None:
        """Do nothing, as there is no file."""

    def pop(self, bound: float) -> tuple[int | None, np.ndarray | None]:
        """A dummy index, and the next stored point that was drawn within this bound and lies above it."""
        while self.stack and self.stack[0][_BOUND] <= bound:
            row = self.stack.popleft()
            if row[_LOG_LIKELIHOOD] > bound:
                return 0, row
        return None, None

    def add(self, row: list[float], ncalls: int) -> int:
        """Store a new point, offer a checkpoint, and return the point's index."""
        self._found.new_rows.append(np.array(row))
        self.nrows += 1
        if row[_BOUND] > -math.inf:  # not while the first live points arrive
            self._task.checkpoint(self._found, self._status, self._provisional_samples, self._calls_left)
        return self.nrows - 1

    def note_progress(self, info: dict[str, Any], **_: Any) -> None:
        """Keep what UltraNest reports to its `viz_callback`."""
        self._progress.update(info)

    def _dlogz(self) -> float | None:
        """What the live points could still add to ln Z, or None if there is no evidence yet."""
        log_evidence = self._progress.get("logz", _LOG_LIKELIHOOD_FLOOR)
        if log_evidence <= _LOG_LIKELIHOOD_FLOOR / 2:
            return None
        return np.logaddexp(0, self._progress["logz_remain"] - log_evidence)

    def _status(self) -> str:
        dlogz = self._dlogz()
        if dlogz is None:
            return f"{self.nrows:,} points"
        return f"{self.nrows:,} points | ln Z {self._progress['logz']:.2f} | dlogz {dlogz:.3g}"

    def _calls_left(self) -> float | None:
        dlogz = self._dlogz()
        if dlogz is None:
            return None
        task = self._task
        live_log_likelihood = np.sort(self._found.table()[:, _LOG_LIKELIHOOD])[-task.live_points :]
        calls_per_point = _CALLS_PER_SLICE * task.options.get("nsteps", _default_slices(task.ndim))
        return e_folds_left(live_log_likelihood, task.ndim, dlogz) * task.live_points * calls_per_point

    def _provisional_samples(self) -> Samples:
        """The points so far, each weighted by its likelihood times the prior volume that its death removes.

        They die in order of likelihood. Each death lowers ln(volume) by 1 / n, where n points are then alive: those
        that were drawn above a lower bound, less those that have died.
        """
        table = self._found.table()
        table = table[np.argsort(table[:, _LOG_LIKELIHOOD], kind="stable")]
        log_likelihood = table[:, _LOG_LIKELIHOOD]
        born = np.searchsorted(np.sort(table[:, _BOUND]), log_likelihood)
        alive = born - np.arange(len(table))
        shrinkage = 1 / np.maximum(alive, 1)
        log_weights = log_likelihood - shrinkage.cumsum() + np.log(shrinkage)
        points = table[:, _COORDINATES + self._task.ndim :]
        return Samples(points, np.exp(log_weights - log_weights.max()), log_likelihood)


def _first_live_points(task: SamplingTask) -> _FoundPoints:
    """Physical draws from the prior. UltraNest loses its way if most of its first points have zero likelihood."""
    rng = np.random.default_rng(task.seed)
    rows: list[np.ndarray] = []
    tried = 0
    while len(rows) < task.live_points:
        if tried > _MOST_DRAWS_PER_LIVE_POINT * (len(rows) + 10):
            raise RunError(f"only {len(rows)} of {tried:,} draws from the priors are physical; narrow them")
        positions = rng.random((task.live_points, task.ndim))
        points = task.prior_transform(positions)
        for position, point, log_likelihood in zip(positions, points, task.map(task.log_likelihood, points)):
            if len(rows) == task.live_points:
                break
            tried += 1
            if log_likelihood > -math.inf:
                rows.append(np.array([-math.inf, log_likelihood, 0, *position, *point]))
    return _FoundPoints(rows, physical_fraction=task.live_points / tried)


def _new_sampler(task: SamplingTask, store: _PointStore) -> ultranest.ReactiveNestedSampler:
    """UltraNest's sampler, with our point store and a vectorised slice sampler."""

    def log_likelihoods(points: np.ndarray) -> np.ndarray:
        return np.maximum(task.map(task.log_likelihood, points), _LOG_LIKELIHOOD_FLOOR)

    logger = logging.getLogger("ultranest")
    if not logger.handlers:  # UltraNest would otherwise add one that prints
        logger.addHandler(logging.NullHandler())
    sampler = ultranest.ReactiveNestedSampler(
        [f"p{index}" for index in range(task.ndim)],
        log_likelihoods,
        task.prior_transform,
        vectorized=True,
        comm=_SINGLE_RANK,
        **select_options(task.options, _CONSTRUCTOR_OPTIONS),
    )
    sampler.pointstore = store
    sampler.log_to_pointstore = True

    population_per_rank = math.ceil(max(task.live_points / 8, 16) / task.ranks)
    slice_options = {"popsize": population_per_rank * task.ranks, "nsteps": _default_slices(task.ndim)}
    slice_options |= select_options(task.options, _SLICE_OPTIONS)
    sampler.stepsampler = PopulationSimpleSliceSampler(
        generate_direction=generate_mixture_random_direction, **slice_options
    )
    return sampler


def _final_samples(results: dict[str, Any], live_points: int, physical_fraction: float) -> Samples:
    """The physical points among UltraNest's results, with the evidence.

    UltraNest saw only the physical fraction f of the prior, so ln f is added to its ln Z. Its own error is the largest
    of 30 bootstrap deviations, about two sigma, where the other samplers quote one. So the variance is taken as
    H / n for the information H and n live points (Skilling 2006), plus (1 - f) / n for the noise in f.
    """
    warnings = []
    if results["logzerr_tail"] > _LARGEST_TAIL_ERROR:
        warnings.append("UltraNest has NOT converged: it stopped with much of the evidence still in its live points")
    weighted = results["weighted_samples"]
    is_physical = weighted["logl"] > _LOG_LIKELIHOOD_FLOOR
    return Samples(
        points=weighted["points"][is_physical],
        weights=weighted["weights"][is_physical],
        log_likelihood=weighted["logl"][is_physical],
        log_evidence=float(results["logz"]) + math.log(physical_fraction),
        log_evidence_error=math.sqrt((results["H"] + 1 - physical_fraction) / live_points),
        warnings=warnings,
    )


def _run(task: SamplingTask) -> Samples:
    found = _first_live_points(task) if task.saved is None else task.saved
    store = _PointStore(task, found)
    # The seed depends on the points found, so that a resumed run does not repeat its random numbers.
    np.random.seed(np.random.SeedSequence([task.seed, store.nrows]).generate_state(4))
    sampler = _new_sampler(task, store)
    run_options = {
        "max_num_improvement_loops": 0,
        "frac_remain": 0.05,
        "dlogz": 10.0,  # the default would raise the number of live points that the user asked for
        "cluster_num_live_points": min(40, task.live_points),
    }
    run_options |= select_options(task.options, _RUN_OPTIONS)
    results = sampler.run(
        min_num_live_points=task.live_points,
        region_class=RobustEllipsoidRegion,
        show_status=False,
        viz_callback=store.note_progress,
        **run_options,
    )
    return _final_samples(results, task.live_points, found.physical_fraction)


def sample(task: SamplingTask) -> Samples:
    """Run UltraNest, or resume it from `task.saved`."""
    callers_random_state = np.random.get_state()  # UltraNest draws from numpy's global generator
    try:
        with attributing_errors_to(task.options):
            return _run(task)
    finally:
        np.random.set_state(callers_random_state)

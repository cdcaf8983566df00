"""Nested sampling with dynesty, static or dynamic (Speagle 2020; Higson et al. 2019).

The state in a checkpoint is dynesty's own sampler object, from which a run resumes exactly. A dynamic sampler holds
static ones: `sampler` for its first pass, and `batch_sampler` for the batch in progress.
"""

import io
import math
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

import dynesty
import numpy as np
from dynesty.dynamicsampler import DynamicSamplerStatesEnum as States
from dynesty.dynamicsampler import stopping_function, weight_function
from dynesty.internal_samplers import SamplerReturn

from .forecast import DEFAULT_DLOGZ, ZERO_LIKELIHOOD, default_walks, e_folds_left
from .interface import Samples, SamplingTask
from .options import attributing_errors_to, optional_arguments, select_options
from .walk import DifferentialWalk, walk_together

# These arguments of dynesty's constructors are set here, or would not work with our functions.
_RESERVED = (
    "nlive",
    "rstate",
    "pool",
    "use_pool",
    "live_points",
    "blob",
    "save_evaluation_history",
    "history_filename",
    "logl_args",
    "logl_kwargs",
    "ptform_args",
    "ptform_kwargs",
    "ncdim",
    "reflective",
)
_CONSTRUCTOR_OPTIONS = optional_arguments(dynesty.DynamicNestedSampler.__init__, _RESERVED)
_STATIC_OPTIONS = ["dlogz", "maxiter", "maxcall"]
_DYNAMIC_OPTIONS = ["dlogz_init", "nlive_batch", "maxbatch", "n_effective", "wt_kwargs"]

# Points are proposed this many at a time. The result depends on it, so it is the same for any number of ranks that
# divides it. A proposal is wasted if the bound has passed it by its turn: about queue / (2 x live points) of them.
_QUEUE_SIZE = 24
_TARGET_EFFECTIVE_SAMPLES = 10_000  # of a dynamic run


def known_options(dynamic: bool) -> list[str]:
    """The keys that [sampler.options] may have."""
    return _CONSTRUCTOR_OPTIONS + (_DYNAMIC_OPTIONS if dynamic else _STATIC_OPTIONS)


def _call_quietly(function: Callable[[Any], Any], item: Any) -> Any:
    """`function(item)`, without dynesty's printout of each error, or the history that would burden the root rank."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        result = function(item)
    if isinstance(result, SamplerReturn):
        return result._replace(evaluation_history=[])
    return result


class _DynestyPool:
    """The task's `map`, as the pool that dynesty expects."""

    def __init__(self, task: SamplingTask) -> None:
        self._task = task

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        if function is DifferentialWalk.sample:
            return self._map_walks(list(items))
        return self._task.map(partial(_call_quietly, function), items)

    def _map_walks(self, walks: list[Any]) -> list[SamplerReturn]:
        """Give each rank its walks as one item, so that it can make them together."""
        ranks = self._task.ranks
        walks_by_rank = [walks[rank::ranks] for rank in range(min(ranks, len(walks)))]
        ends: list[Any] = [None] * len(walks)
        for rank, ends_of_rank in enumerate(self._task.map(walk_together, walks_by_rank)):
            ends[rank::ranks] = ends_of_rank
        return ends


def _new_sampler(task: SamplingTask) -> Any:
    """dynesty's sampler. It uses our differential-evolution walk, unless the option `sample` names another method."""
    options = select_options(task.options, _CONSTRUCTOR_OPTIONS)
    if "sample" not in options:
        walks = options.pop("walks", default_walks(task.ndim))
        if not isinstance(walks, int) or not 2 <= walks <= 10**6:
            raise ValueError("walks must be a whole number from 2 to a million")
        options["sample"] = DifferentialWalk(walks=walks)
        options.setdefault("bound", "none")  # the walk needs no bounding ellipsoids
    options.setdefault("queue_size", math.ceil(_QUEUE_SIZE / task.ranks) * task.ranks)
    sampler_class = dynesty.DynamicNestedSampler if task.dynamic else dynesty.NestedSampler
    return sampler_class(
        task.log_likelihood,
        task.prior_transform,
        task.ndim,
        nlive=task.live_points,
        rstate=np.random.default_rng(task.seed),
        pool=_DynestyPool(task),
        **options,
    )


def _resumed_sampler(task: SamplingTask) -> Any:
    """The sampler of the checkpoint, connected to this job's ranks, which may be more or fewer than before."""
    sampler = task.saved
    for part in (sampler, getattr(sampler, "sampler", None), getattr(sampler, "batch_sampler", None)):
        if part is None:
            continue
        part.pool = _DynestyPool(task)
        part.mapper = part.pool.map
        if "queue_size" not in task.options:
            part.queue_size = max(part.queue_size, task.ranks)
    return sampler


def _provisional_samples(static_sampler: Any) -> Samples | None:
    """The dead points, and the live ones with an equal share each of the prior volume that is left."""
    dead = static_sampler.saved_run
    if not dead["logl"]:
        return None
    live_log_weights = static_sampler.live_logl + dead["logvol"][-1] - math.log(static_sampler.nlive)
    log_weights = np.append(dead["logwt"], live_log_weights)
    return Samples(
        points=np.vstack([dead["v"], static_sampler.live_v]),
        weights=np.exp(log_weights - log_weights.max()),
        log_likelihood=np.append(dead["logl"], static_sampler.live_logl),
    )


def _final_samples(sampler: Any, warnings: list[str]) -> Samples:
    """The physical points among dynesty's results, with the evidence.

    dynesty measures the fraction f of the prior that is physical by counting among its first points, but leaves the
    noise of that count out of its error. With n physical points, it adds (1 - f) / n to the variance of ln Z.
    """
    results = sampler.results
    is_physical = results.logl > ZERO_LIKELIHOOD
    weights = np.exp(results.logwt - results.logz[-1])

    static_sampler = getattr(sampler, "sampler", sampler)
    physical_count = max(static_sampler.nlive - np.count_nonzero(~is_physical), 1)
    # The volume at the first physical point has already shrunk once, by 1 / n in its logarithm.
    log_physical_fraction = results.logvol[is_physical.argmax()] + 1 / physical_count
    counting_variance = max(-math.expm1(log_physical_fraction), 0) / physical_count
    return Samples(
        points=results.samples[is_physical],
        weights=weights[is_physical],
        log_likelihood=results.logl[is_physical],
        log_evidence=float(results.logz[-1]),
        log_evidence_error=math.sqrt(results.logzerr[-1] ** 2 + counting_variance),
        warnings=warnings,
    )


def _status(step: Any, iteration: int, final_dlogz: float) -> str:
    """A line of progress. `step` is what dynesty yields at each iteration."""
    evidence = f"ln Z {step.logz:.2f}" if step.logz > ZERO_LIKELIHOOD else "ln Z -inf"
    return f"iteration {iteration:,} | {evidence} | dlogz {min(step.delta_logz, 1e9):.3g} (stops at {final_dlogz:g})"


def _calls_left(task: SamplingTask, static_sampler: Any, step: Any) -> float:
    """An estimate of the likelihood calls until a static run ends."""
    if static_sampler.unit_cube_sampling:  # the walks have not begun
        calls_per_point = task.options.get("walks", default_walks(task.ndim))
    else:  # not every step of a walk needs a call, so recent walks are the better guide
        calls_per_point = np.mean(static_sampler.saved_run["nc"][-10 * _QUEUE_SIZE :])
    e_folds = e_folds_left(static_sampler.live_logl, task.ndim, step.delta_logz)
    return e_folds * static_sampler.nlive * calls_per_point


def _checkpoint(task: SamplingTask, sampler: Any, static_sampler: Any, step: Any, final_dlogz: float) -> None:
    """Offer a checkpoint in a static run, or in the first pass of a dynamic one."""
    task.checkpoint(
        sampler,
        status=partial(_status, step, sampler.it, final_dlogz),
        provisional=partial(_provisional_samples, static_sampler),
        calls_left=partial(_calls_left, task, static_sampler, step),
    )


def _run_static(task: SamplingTask, sampler: Any) -> Samples:
    """Nested sampling with a constant number of live points."""
    final_dlogz = task.options.get("dlogz", DEFAULT_DLOGZ)
    # The limits are applied here, since dynesty would count them anew from each resumption.
    most_iterations = task.options.get("maxiter", math.inf)
    most_calls = task.options.get("maxcall", math.inf)
    warnings = []
    for step in sampler.sample(dlogz=final_dlogz, save_bounds=False, resume=True):
        if sampler.it > most_iterations or sampler.ncall > most_calls:
            warnings.append(f"dynesty has NOT converged: it met maxiter or maxcall with dlogz = {step.delta_logz:.3g}")
            break
        _checkpoint(task, sampler, sampler, step, final_dlogz)
    for _ in sampler.add_live_points():  # a generator, which works only as it is consumed
        pass
    return _final_samples(sampler, warnings)


def _run_first_pass(task: SamplingTask, sampler: Any) -> None:
    """Begin or resume the static run with which a dynamic one starts."""
    final_dlogz = task.options.get("dlogz_init", DEFAULT_DLOGZ)
    is_resumed = sampler.internal_state == States.INBASE
    for step in sampler.sample_initial(dlogz=final_dlogz, save_bounds=False, resume=is_resumed):
        if sampler.internal_state == States.INBASE:
            _checkpoint(task, sampler, sampler.sampler, step, final_dlogz)


def _run_dynamic(task: SamplingTask, sampler: Any) -> Samples:
    """Dynamic nested sampling: a first pass, and then batches of live points where the posterior lies.

    This is dynesty's `run_nested`, with a checkpoint at each state from which it resumes exactly.
    """
    if sampler.internal_state in (States.INIT, States.INBASE):
        _run_first_pass(task, sampler)

    def checkpoint() -> None:
        task.checkpoint(
            sampler,
            status=lambda: f"iteration {sampler.it:,} | batch {sampler.batch + 1}",
            provisional=lambda: _final_samples(sampler, warnings=[]),
        )

    options = task.options
    stopping_rule = {"target_n_effective": options.get("n_effective", _TARGET_EFFECTIVE_SAMPLES)}
    while sampler.batch < options.get("maxbatch", math.inf):
        is_resumed = sampler.internal_state == States.INBATCH
        log_likelihood_range = None  # a resumed batch knows its own
        if not is_resumed:
            checkpoint()
            if stopping_function(sampler.results, stopping_rule, rstate=sampler.rstate):
                break
            log_likelihood_range = weight_function(sampler.results, options.get("wt_kwargs", {}))
        batch = sampler.sample_batch(
            nlive_new=options.get("nlive_batch"), logl_bounds=log_likelihood_range, save_bounds=False, resume=is_resumed
        )
        for _ in batch:
            if sampler.internal_state == States.INBATCH:
                checkpoint()
        sampler.combine_runs()
        sampler.internal_state = States.BATCH_DONE
    return _final_samples(sampler, warnings=[])


def sample(task: SamplingTask) -> Samples:
    """Run dynesty, or resume it from `task.saved`."""
    with attributing_errors_to(task.options):
        sampler = _new_sampler(task) if task.saved is None else _resumed_sampler(task)
        if task.dynamic:
            return _run_dynamic(task, sampler)
        return _run_static(task, sampler)

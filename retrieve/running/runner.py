"""A whole run, from a config to a folder of results."""

import math
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..analysis.assemble import assemble, package_versions
from ..config.schema import SamplerSection
from ..errors import InputError, Stopped
from ..parallel.pool import Pool
from ..parallel.world import World
from ..posterior.posterior import Posterior
from ..report.figures import draw_plot, plot_names
from ..report.html import write_report
from ..report.summary import summary
from ..report.terminal import print_results
from ..retrieval import Retrieval, load_retrieval
from ..samplers import check_options
from ..samplers.interface import Samples, SamplingTask
from ..storage.folder import (
    CHECKPOINT,
    FORMAT_VERSION,
    MANIFEST,
    POSTERIOR,
    PROVISIONAL,
    REPORT,
    RESULTS,
    STATUS,
    SUMMARY,
    RunFolder,
    write_json,
)
from ..surrogate import run as route
from .checkpoints import Checkpoints
from .fingerprint import fingerprint, has_same_likelihood, input_hashes, probe, require_same, require_same_code
from .progress import Progress


def sampling_task(pool: Pool, settings: SamplerSection, seed: int, **resumption: Any) -> SamplingTask:
    return SamplingTask(
        len(pool.problem.names), pool.prior_transform, pool.log_likelihood, pool.map, pool.world.size, seed,
        settings.live_points, settings.dynamic, settings.options, **resumption,
    )  # fmt: skip


@contextmanager
def _stopping_on_signals(pool: Pool) -> Iterator[None]:
    def note(*_: object) -> None:
        pool.signalled_at = min(pool.signalled_at, time.monotonic())

    # Open MPI's launcher answers SIGTERM by killing the ranks, but passes SIGUSR1 on.
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1") if hasattr(signal, name)]
    wanted = numbers if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, note) for number in wanted}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _warn_of_earlier_release(manifest: dict[str, Any], problem: Retrieval, folder: RunFolder) -> None:
    """Its result still opens, but it may be one that has since been corrected."""
    advice = "docs/upgrading.md lists the results to repeat"
    if not has_same_likelihood(manifest, problem):
        advice = "its likelihood has since been corrected, so repeat it, into another folder with --output"
    print(
        f"warning: {folder.path} holds a run of release {manifest['versions']['retrieve']}; {advice}", file=sys.stderr
    )


def _open_run(folder: RunFolder, problem: Retrieval, overwrite: bool) -> dict[str, Any]:
    """The manifest of the folder's run, which is begun here if there is none."""
    hashes, probes = input_hashes(problem), probe(problem)
    now = fingerprint(problem, hashes)
    if overwrite:
        folder.clear()
    manifest = folder.manifest()
    if manifest and (folder.is_finished() or (folder / CHECKPOINT).exists()):
        require_same(manifest, now, folder.path, folder.is_finished())
        if not folder.is_finished() or manifest["format_version"] == FORMAT_VERSION:
            require_same_code(manifest, problem, folder.path)
        else:
            _warn_of_earlier_release(manifest, problem, folder)
        return manifest
    seed = problem.config.sampler.seed
    manifest = {
        "format_version": FORMAT_VERSION,
        "config": os.path.relpath(problem.config.path.absolute(), folder.path.resolve()),
        "names": problem.names,
        "units": [parameter.unit for parameter in problem.parameters],
        "logarithmic": [parameter.fitted.prior.logarithmic for parameter in problem.parameters],
        "seed": secrets.randbits(32) if seed is None else seed,
        "versions": package_versions(),
        "hashes": hashes,
        "fingerprint": now,
        "probes": probes,
    }
    write_json(folder / MANIFEST, manifest)
    return manifest


def _sample(folder: RunFolder, pool: Pool, manifest: dict[str, Any], started: float, quiet: bool) -> None:
    """Sample, or go on sampling, and write the posterior."""
    settings = pool.problem.config.sampler
    progress = Progress(pool, quiet)
    checkpoints = Checkpoints(folder, pool, started + (settings.max_time or math.inf), progress)
    state = checkpoints.load()
    if not quiet:
        print(
            f"{'Starting' if state is None else 'Resuming'} {settings.name} on {len(pool.problem.names)} parameters "
            f"and {pool.problem.points.data_count:,} points, with {pool.world.size} rank(s) and seed "
            f"{manifest['seed']}, in {folder.path}",
            flush=True,
        )
    if not isinstance(state, Samples):
        try:
            task = sampling_task(pool, settings, manifest["seed"], saved=state, _on_checkpoint=checkpoints)
            state = route.sample(pool, task)
        except Stopped as stop:
            raise Stopped(f"Stopped by {stop}. The same command resumes from the checkpoint in {folder.path}") from None
        finally:
            progress.close()
        # An unconverged run keeps the sampler's own checkpoint, so that it can go on.
        if state.warnings:
            checkpoints.count_time()
        else:
            checkpoints.save(state)
    facts = {"seed": manifest["seed"], "hashes": manifest["hashes"], "sampler_options": settings.options}
    facts["seconds"] = asdict(checkpoints.timing)
    assemble(pool, state, facts).save(folder / POSTERIOR)


def _draw(folder: RunFolder, name: str) -> None:
    """Only the few ranks that draw need the posterior, so they read it themselves."""
    draw_plot(Posterior.load(folder / POSTERIOR), name, folder / f"{name}.png")


def _lead(folder: RunFolder, pool: Pool, manifest: dict[str, Any], started: float, quiet: bool) -> Posterior:
    if folder.is_finished() and (folder / CHECKPOINT).exists():
        info = Posterior.load(folder / POSTERIOR).info
        if not info["converged"] and info["sampler_options"] != pool.problem.config.sampler.options:
            require_same_code(manifest, pool.problem, folder.path)
            folder.clear(RESULTS)  # only a limit can have changed, so this is the same run going on
    if not folder.is_finished():
        _sample(folder, pool, manifest, started, quiet)
    elif not quiet:
        print(f"The run in {folder.path} has already finished.")
    posterior = Posterior.load(folder / POSTERIOR)
    missing = [name for name in plot_names(posterior) if not (folder / f"{name}.png").exists()]
    pool.map(partial(_draw, folder), missing)
    if not (folder / SUMMARY).exists():
        write_json(folder / SUMMARY, summary(posterior))
    if missing or not (folder / REPORT).exists():
        write_report(posterior, folder.path)
    folder.clear(list(PROVISIONAL.values()))
    if posterior.info["converged"]:
        folder.clear([CHECKPOINT, STATUS])
    if not quiet:
        print_results(posterior)
        print(f"All of this, with the plots, is in {folder / REPORT}")
    return posterior


def run(
    config: str | Path,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    threads: int = 1,
    quiet: bool = False,
) -> Posterior | None:
    """What `python -m retrieve run` does. Under MPI every rank calls it, and only rank 0 gets the posterior.

    Raises `InputError` for a fault in the input, and `Stopped` after a signal or `max_time`.
    """
    return run_edited(config, folder_of(config, output), None, overwrite, threads, quiet)


def folder_of(config: str | Path, output: str | Path | None) -> RunFolder:
    return RunFolder(output or Path(config).parent / f"{Path(config).stem}_output")


def run_edited(
    config: str | Path, folder: RunFolder, text: str | None, overwrite: bool, threads: int, quiet: bool
) -> Posterior | None:
    """With this text, if there is any, in place of the config's own."""
    started, world = time.monotonic(), World.join()
    with threadpool_limits(1), ExitStack() as stack:
        with world.together():
            problem = load_retrieval(config, threads, world.allocate, text)
            if not problem.names:
                raise InputError(f"{config}: nothing is free; give a number a prior, as in {{ uniform = [0, 1] }}")
            if world.is_root:  # the others wait, and then find the kernels compiled
                check_options(problem.config.sampler)
                stack.enter_context(folder.locked())
                for note in [] if quiet else problem.notes:
                    print(f"warning: {note}", file=sys.stderr)
                manifest = _open_run(folder, problem, overwrite)
        pool = Pool(problem, world)
        with _stopping_on_signals(pool), world.together():
            if not world.is_root:
                pool.serve()
                return None
            try:
                return _lead(folder, pool, manifest, started, quiet)
            finally:
                pool.release()

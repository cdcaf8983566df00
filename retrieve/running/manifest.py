"""Decides, from a folder's run.json, whether the run in it is begun, resumed, only shown, or refused."""

import os
import secrets
import sys
from typing import Any

from ..analysis.assemble import package_versions
from ..errors import InputError
from ..posterior.posterior import Posterior
from ..retrieval import Retrieval
from ..storage.folder import CHECKPOINT, FORMAT_VERSION, MANIFEST, POSTERIOR, RunFolder, write_json
from .fingerprint import (
    fingerprint,
    has_same_likelihood,
    input_hashes,
    likelihood_probes,
    require_same,
    require_same_likelihood,
)


def goes_on_with_new_limit(folder: RunFolder, problem: Retrieval) -> bool:
    """Whether the folder holds a finished but unconverged run that would go on, since its options have changed.

    The only options that the fingerprint lets change are the limits.
    """
    if not (folder.is_finished() and (folder / CHECKPOINT).exists()):
        return False
    info = Posterior.load(folder / POSTERIOR).info
    return not info["converged"] and info["sampler_options"] != problem.config.sampler.options


def refuse_to_resume_earlier_format(folder: RunFolder, problem: Retrieval) -> None:
    """Raise an `InputError` if the folder holds a run of an earlier format that has sampling still to do.

    A checkpoint is a pickle, which names the classes of the release that wrote it. This function only reads, so call
    it before taking the folder's lock, which writes.
    """
    manifest = folder.manifest()
    if manifest is None or int(manifest["format_version"]) == FORMAT_VERSION:
        return
    if not folder.is_finished():
        kind = "unfinished"
    elif goes_on_with_new_limit(folder, problem):
        kind = "unconverged"
    else:
        return
    raise InputError(
        f"{folder.path} holds an {kind} run of release {manifest['versions']['retrieve']} (format "
        f"{manifest['format_version']}), which cannot go on, since this release cannot read that one's checkpoints. "
        "Nothing was touched. Finish it with that release, or start anew with --output or --overwrite"
    )


def _warn_of_earlier_release(manifest: dict[str, Any], problem: Retrieval, folder: RunFolder) -> None:
    """A finished run of an earlier format still opens, but its result may be one that has since been corrected."""
    if has_same_likelihood(manifest, problem):
        advice = "docs/upgrading.md lists the results to repeat"
    else:
        advice = "its likelihood has since been corrected, so repeat it, into another folder with --output"
    release = manifest["versions"]["retrieve"]
    print(f"warning: {folder.path} holds a run of release {release}; {advice}", file=sys.stderr)


def _new_manifest(folder: RunFolder, problem: Retrieval) -> dict[str, Any]:
    """The content of run.json for a run that begins now."""
    hashes = input_hashes(problem)
    seed = problem.config.sampler.seed
    return {
        "format_version": FORMAT_VERSION,
        "config": os.path.relpath(problem.config.path.absolute(), folder.path.resolve()),
        "names": problem.names,
        "units": [parameter.unit for parameter in problem.parameters],
        "logarithmic": [parameter.fitted.prior.logarithmic for parameter in problem.parameters],
        "seed": secrets.randbits(32) if seed is None else seed,
        "versions": package_versions(),
        "hashes": hashes,
        "fingerprint": fingerprint(problem, hashes),
        "probes": likelihood_probes(problem),
    }


def open_run(folder: RunFolder, problem: Retrieval, overwrite: bool) -> dict[str, Any]:
    """The manifest of the folder's run, which must be of the same inputs. If nothing is saved there, begin a run.

    The caller must hold the folder's lock.
    """
    new = _new_manifest(folder, problem)  # first, so that a problem that fails here costs no earlier run
    if overwrite:
        folder.clear()
    stored = folder.manifest()
    has_saved_work = folder.is_finished() or (folder / CHECKPOINT).exists()
    if stored is None or not has_saved_work:
        write_json(folder / MANIFEST, new)
        return new
    require_same(stored, new["fingerprint"], folder.path, folder.is_finished())
    if stored["format_version"] == FORMAT_VERSION:
        require_same_likelihood(stored, problem, folder.path)
    else:
        _warn_of_earlier_release(stored, problem, folder)
    return stored

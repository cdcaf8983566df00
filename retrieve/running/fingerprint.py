"""What a run's results depend on, so that a folder is never resumed with something else."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from forward.sources.builtin import SETS

from ..errors import InputError
from ..retrieval import Retrieval
from ..samplers import LIMITS

# Paths are replaced by what they hold, so a project can move. A `value` matters only through the data that were
# prepared with it (see `data.settled`), and those are hashed as they are fitted.
_LEFT_OUT = ("value", "file", "covariance", "filter", "spectrum", "particles")
_LEFT_OUT_OF = {"opacity": ("gases", "cia"), "sampler": ("max_time",), "sampler.options": LIMITS}
_PROBES = 4
_FIRST_BUILT_IN = "8e47bd086e52394111b077c4088dfb5f0eed5a21986deea1bf5a2e9f6715c4d5"  # as format 1 had it


def _hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash_arrays(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)).hexdigest()


def input_hashes(problem: Retrieval) -> dict[str, str]:
    """SHA-256 of each opacity file, of the star's spectrum, and of each observation's numbers as they were read."""
    files = problem.model.optics.files
    by_path = {path: _hash_file(path) for path in {path for paths in files.values() for path in paths}}
    hashes = {f"opacity of {name}": "".join(map(by_path.__getitem__, paths)) for name, paths in files.items()}
    if paths := problem.model.starlight.files:
        hashes["stellar spectrum"] = "".join(map(_hash_file, paths))
    if paths := problem.model.optics.cloud_files:
        hashes["opacity of particles"] = "".join(map(_hash_file, paths))
    if grid := problem.model.globe.grid:
        hashes["3D grid"] = _hash_file(Path(grid.file))
    for source in problem.config.sources:
        if isinstance(name := source.section.companion, str):
            hashes[f"data of {source.name}'s companion"] = _hash_file(Path(problem.config.locate(name)))
    points = problem.points
    for index, observation in enumerate(points.observations):
        fields = ("moment", "moment_width", "wavelength", "width", "value", "error_low", "error_high")
        arrays = [observation.rows[field] for field in fields]
        arrays += [] if observation.covariance is None else [observation.covariance]
        arrays += observation.extras.values()
        bands = [points.bands[band] for band in np.unique(points.band_of[points.spans[index]])]
        arrays += [curve.round(9) for band in bands for curve in (band.wavelength, band.response)]
        arrays.append(np.array(observation.clock))
        hashes[f"data of {observation.name}"] = _hash_arrays(*arrays)
    return hashes


def _flatten(raw: Any, place: str) -> dict[str, Any]:
    if isinstance(raw, list) and raw and all(isinstance(entry, dict) for entry in raw):
        return {k: v for number, entry in enumerate(raw, 1) for k, v in _flatten(entry, f"{place}[{number}]").items()}
    if isinstance(raw, list):
        return {place: [str(entry) if entry in (math.inf, -math.inf) else entry for entry in raw]}
    if not isinstance(raw, dict):
        return {place: raw}
    left_out = _LEFT_OUT_OF.get(place, () if place.startswith("sampler") else _LEFT_OUT)
    kept = {key: entry for key, entry in raw.items() if key not in left_out}
    return {k: v for key, entry in kept.items() for k, v in _flatten(entry, f"{place}.{key}".lstrip(".")).items()}


def fingerprint(problem: Retrieval, hashes: dict[str, str]) -> dict[str, Any]:
    return _flatten(problem.config.raw, "") | {"the free parameters": problem.names} | hashes


def probe(problem: Retrieval) -> list[list[float]]:
    """A few parameter vectors, each followed by its log-likelihood."""
    return [
        [*x, problem.log_likelihood(x)] for x in problem.physical_draws(_PROBES, np.random.default_rng(0))[0].tolist()
    ]


def _refuse(folder: Path, changes: list[str]) -> InputError:
    listed = "".join(f"\n    {change}" for change in changes[:20])
    mend = "Restore them, choose another folder with --output, or discard that run with --overwrite"
    return InputError(f"{folder} holds a run of other inputs:{listed}\n  Nothing was touched. {mend}")


def require_same(manifest: dict[str, Any], now: dict[str, Any], folder: Path, is_finished: bool) -> None:
    before, changes = manifest["fingerprint"], []
    if corrected := [key for key, value in before.items() if value == _FIRST_BUILT_IN]:
        if not is_finished:
            raise InputError(
                f"{folder} holds an unfinished run of release {manifest['versions']['retrieve']}, whose built-in "
                "tables and star have since been corrected. Nothing was touched. Finish it with that release, or start "
                "anew with --output or --overwrite"
            )
        before = before | {key: _hash_file(SETS["wasp43"]) for key in corrected}
    for key in {**before, **now}:
        if before.get(key) != now.get(key):
            hashed = key in before and key in now and key.startswith(("opacity of", "data of", "stellar", "3D grid"))
            old, new = (str(side.get(key, "not given"))[:120] for side in (before, now))
            how = ", in its file or through a `value` that prepares it" if key.startswith("data of") else ""
            changes.append(f"the {key} changed{how}" if hashed else f"{key} was {old} and is now {new}")
    if changes:
        raise _refuse(folder, changes)


def has_same_likelihood(manifest: dict[str, Any], problem: Retrieval) -> bool:
    """Whether the run's probes still give their ln L. This catches whatever the fingerprint does not: a user's own
    profile that was edited, or a release that corrects a fault.
    """
    return all(
        math.isclose(problem.log_likelihood(x), value, rel_tol=1e-4, abs_tol=0.01) for *x, value in manifest["probes"]
    )


def require_same_code(manifest: dict[str, Any], problem: Retrieval, folder: Path) -> None:
    if not has_same_likelihood(manifest, problem):
        change = "the same parameters now give another likelihood, so the model's code has changed, or one of its files"
        raise _refuse(folder, [change])

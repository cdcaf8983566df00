from argparse import Namespace

import numpy as np

from ..analysis.assemble import assemble
from ..errors import InputError
from ..parallel.pool import Pool
from ..parallel.world import World
from ..posterior.posterior import Posterior
from ..report.figures import draw_plot, plot_names
from ..report.html import write_report
from ..retrieval import load_retrieval
from ..running.fingerprint import fingerprint, input_hashes, require_same
from ..samplers.interface import Samples
from ..storage.folder import PROVISIONAL, REPORT, STATUS, RunFolder

_DRAWS = 300


def _provisional(folder: RunFolder) -> Posterior:
    """From the samples at the last checkpoint. Without the run's config, there are only those."""
    if not (manifest := folder.manifest()):
        raise InputError(f"{folder.path}: there is no run here; give the folder that `run` wrote to")
    if not ((folder / STATUS).exists() and len(points := np.load(folder / STATUS, allow_pickle=False)["points"])):
        raise InputError(f"{folder.path}: the run has no samples yet; try again after its next checkpoint")
    try:
        if "config" not in manifest:
            raise InputError("a run of format 1 does not say where its config is")
        problem = load_retrieval(folder.path.resolve() / manifest["config"])
        require_same(manifest, fingerprint(problem, input_hashes(problem)), folder.path, False)
    except InputError as why:
        print(f"Only the parameters can be shown: {why}")
        kinds = zip(manifest["names"], manifest.get("units", [""] * points.shape[1]), manifest["logarithmic"])
        info = {"parameters": {name: {"unit": unit, "logarithmic": flag} for name, unit, flag in kinds}, "truth": {}}
        weights, prior = np.full(len(points), 1 / len(points)), {"bounds": np.full((points.shape[1], 2), np.nan)}
        info |= {"converged": False, "name": folder.path.name, "mode": 0}  # type: ignore[dict-item]
        return Posterior(manifest["names"], points, weights, 0 * weights, "", info, prior, {}, {}, {}, {}, {})
    values = np.array([problem.log_likelihood(x) for x in points[:_DRAWS]])
    kept = np.flatnonzero(np.isfinite(values))
    return assemble(
        Pool(problem, World()), Samples(points[kept], np.ones(len(kept)), values[kept], warnings=["unfinished"]), {}
    )


def main(arguments: Namespace) -> None:
    folder = RunFolder(arguments.folder if arguments.folder.is_dir() else arguments.folder.parent)
    is_finished = folder.is_finished() or not arguments.folder.is_dir()
    posterior = Posterior.load(arguments.folder) if is_finished else _provisional(folder)
    for name in plot_names(posterior):
        draw_plot(posterior, name, path := folder / (f"{name}.png" if is_finished else PROVISIONAL[name]))
        print(path)
    if is_finished:
        write_report(posterior, folder.path)
        print(folder / REPORT)

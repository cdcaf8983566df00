import json
import time
from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..posterior.display import Display
from ..posterior.posterior import Posterior
from ..report.terminal import interval_row, print_results, print_table
from ..running.progress import duration
from ..storage.folder import STATUS, RunFolder


def main(arguments: Namespace) -> None:
    folder = RunFolder(arguments.folder)
    if folder.is_finished():
        print(f"{folder.path}: finished")
        print_results(Posterior.load(folder.path))
        return
    running, manifest = folder.is_running(), folder.manifest()
    if not (running or manifest):
        raise InputError(f"{folder.path}: there is no run here; give the folder that `run` wrote to")
    print(
        f"{folder.path}: {'running' if running else 'not running, and unfinished; the same `run` command resumes it'}"
    )
    try:
        with np.load(folder / STATUS, allow_pickle=False) as saved:
            facts, points = json.loads(saved["facts"].item()), saved["points"]
    except FileNotFoundError:
        print("No checkpoint has been written yet.")
        return
    print(f"{facts['status']} | {facts['calls']:,} calls in {duration(facts['seconds'])}", end=" | ")
    print(f"checkpoint {duration(max(time.time() - facts['saved_at'], 0))} ago")
    if manifest and len(points):
        print(
            f"Provisional posterior, from {facts['effective_samples']:,.0f} effective samples. It has not "
            "converged; do not quote it."
        )
        quantiles = np.quantile(points, [0.16, 0.5, 0.84], axis=0).T
        units = manifest.get("units", [""] * len(quantiles))  # formats 1 and 2 have none
        displays = map(Display.of, manifest["names"], units, manifest["logarithmic"])
        print_table(["parameter", "unit", "median", "68 %"], map(interval_row, manifest["names"], quantiles, displays))

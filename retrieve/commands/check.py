import time
from argparse import Namespace
from collections import Counter

import numpy as np

from forward.basics.errors import warn
from forward.system import BAND_KEYS, MAP_KEYS

from ..config.coupling import BLOCKS, Couplings
from ..config.load import Config, load_config
from ..report.terminal import print_list, print_table
from ..retrieval import Retrieval, build_model, read_observations
from ..samplers import check_options
from ..surrogate.costs import forecast

_DRAWS = 300
_TIMING_SECONDS = 0.5


def _couplings(couplings: Couplings) -> list[str]:
    found = []
    for region in couplings.regions:
        for block in BLOCKS:
            owners: dict[str, list[str]] = {}
            for key, declaration in couplings.resolve(region, block).items():
                owners.setdefault(declaration.region, []).append(key)
            found += [
                f"{region} takes {', '.join(keys)} from {owner}" for owner, keys in owners.items() if owner != region
            ]
    return found


def _print_parameters(config: Config) -> None:
    rows = []
    for each in config.parameters.free:
        value = "" if each.fitted.value is None else f"{each.fitted.value:g}"
        rows.append([each.name, each.fitted.describe(), each.unit, value, ", ".join(each.regions)])
    if rows:
        print_table(["free parameter", "prior", "unit", "value", "regions"], rows)
    else:
        print("No parameter is free.")


def _print_data(problem: Retrieval) -> None:
    rows = []
    for observation in problem.points.observations:
        data = observation.rows
        span = f"{data['wavelength'].min():.4g}-{data['wavelength'].max():.4g}"
        counts = len(data), len(np.unique(data["moment"])), len(np.unique(data["wavelength"]))
        unit = np.median(data["value"]) if observation.kind == "light_curve" else 1
        medians = (f"{np.median(data[field]) / unit * 1e6:,.0f}" for field in ("value", "error_high"))
        rows.append([observation.name, observation.kind, *map(str, counts), span, *medians])
    print_table(
        ["data", "kind", "points", "phases", "channels", "range (um)", "median (ppm)", "median error (ppm)"], rows
    )


def _try_priors(problem: Retrieval) -> None:
    draws, refused = problem.physical_draws(_DRAWS, np.random.default_rng(0))
    model, total = problem.model, len(draws) + refused.total()
    print_list(
        "Prior draws that get zero likelihood", [f"{cause}: {count / total:.1%}" for cause, count in refused.items()]
    )
    beyond = Counter(
        table for x in draws for table in {t for tables in model.beyond_tables(x).values() for t in tables}
    )
    if beyond:
        warn(
            f"up to {max(beyond.values()) / len(draws):.0%} of prior draws have temperatures beyond the tables of "
            f"{', '.join(beyond)}"
        )
    values = [problem.log_likelihood(draws[0])]
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < _TIMING_SECONDS or (len(values) < 30 and elapsed < 10):
        values.append(problem.log_likelihood(draws[len(values) % len(draws)]))
    seconds = elapsed / (len(values) - 1)
    print(f"Time per likelihood: {1e3 * seconds:.3g} ms")
    if problem.names:
        calls, cpu_seconds = forecast(problem, np.array(values), seconds)
        calls, minutes = (float(f"{number:.2g}") for number in (calls, cpu_seconds / 60))
        print(f"A whole run: about {calls:,.0f} calls and {minutes:,g} CPU minutes, give or take a factor of three")


def main(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    problem = None
    if "observations" in config.raw:
        problem = Retrieval(config, read_observations(config), arguments.threads)
        check_options(config.sampler)
    else:
        config.raise_faults()
        warn("there are no [[observations]], so this config serves `forward` and `simulate`, but not `run`")
    model = problem.model if problem else build_model(config)
    _print_parameters(config)
    globe, optics = model.globe, model.optics
    print(f"Surface: {f'the grid {globe.grid.file}' if globe.grid else globe.geometry.surface}")
    print(f"Regions: {', '.join(globe.regions)}")
    print_list("Couplings", _couplings(config.couplings))
    idle = (
        (*BAND_KEYS, *MAP_KEYS, "surface") if globe.grid else BAND_KEYS if globe.geometry.surface == "map" else MAP_KEYS
    )
    defaults = [
        f"{name}.{key} = {value}"
        for name in ("atmosphere", "geometry", "orbit")
        for key, value in vars(getattr(globe, name)).items()
        if key not in config.raw.get(name, {}) and value is not None and key not in idle
    ]
    print_list("Left at their defaults", [", ".join(defaults)] if defaults else [])
    size = f"{len(optics.grid):,} wavelengths in {optics.grid.describe()}; {optics.fast.table_bytes / 1e6:,.0f} MB"
    print_list(
        f"Opacities ({size})",
        [f"{name}: {path.name}" for name, paths in optics.files.items() for path in paths] or ["no tables"],
    )
    if problem:
        _print_data(problem)
        _try_priors(problem)
    print(f"{config.path} is valid.")

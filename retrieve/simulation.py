"""Synthetic observations of a known planet, written as a folder that can be retrieved as it stands."""

import copy
import csv
import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from forward import Unphysical
from forward.sources import public
from forward.sources.builtin import PREFIX
from forward.surface.orbit import PHASE, TIME, warn_if_degrees
from forward.wavelengths import FILTERS

from .config.load import Config, DataSource, load_config
from .config.schema import NUISANCES, ObservationSection
from .data.columns import COEFFICIENTS
from .data.grouping import channels_of
from .data.harmonics import waves
from .data.observation import ROW, TRUTH_MARK, Observation
from .data.points import Dataset
from .data.table import MAX_ROWS
from .errors import InputError
from .retrieval import Retrieval, read_observations

_CARRIED_OVER = [*"kind harmonics baseline ramps regressors ellipsoidal beaming companion".split(), *NUISANCES]
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class StatedGrid:
    """A phase curve in place of the config's data: on bins of equal resolving power, or else the tables' own."""

    phases: list[float]
    error: float
    wavelengths: list[float] | None = None
    resolution: float | None = None
    kind: str = "phase_curve"


def _on_stated_grid(config: Config, grid: StatedGrid) -> Observation:
    warn_if_degrees(grid.phases)
    if not 0 < grid.error < 0.1:
        raise InputError("--error is a plain flux ratio above zero, so 50 ppm is 5e-5")
    if grid.wavelengths and grid.resolution:
        is_a_range = len(grid.wavelengths) == 2 and 0 < grid.wavelengths[0] < grid.wavelengths[1]
        if not (is_a_range and 0 < grid.resolution < 1e6):
            raise InputError(
                "--wavelengths takes the lower and the upper end in µm, and --resolution is from 0 to a million"
            )
        count = max(1, round(grid.resolution * np.log(grid.wavelengths[1] / grid.wavelengths[0])))
        edges = np.geomspace(*grid.wavelengths, count + 1)  # type: ignore[call-overload]
        centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    elif grid.wavelengths or grid.resolution:
        raise InputError("give both --wavelengths and --resolution, or neither, for the opacity tables' own channels")
    else:
        centres = config.tables_grid().wavelength
        widths = np.zeros(len(centres))
    if len(grid.phases) * len(centres) > MAX_ROWS:
        raise InputError(f"that grid has more points than the limit of {MAX_ROWS:,}")
    rows = np.zeros((len(grid.phases), len(centres)), ROW)
    rows["moment"], rows["wavelength"], rows["width"] = np.sort(grid.phases)[:, None], centres, widths
    rows["error_low"], rows["error_high"], rows["filter"] = grid.error, grid.error, -1
    rows["value"] = grid.kind == "light_curve"
    return Observation("simulated", grid.kind, PHASE, rows.ravel(), [Path("the stated grid")], [], centres, None, None)


def _load(path: Path, grid: StatedGrid | None) -> Retrieval:
    config = load_config(path, with_observations=grid is None)
    if grid is None:
        return Retrieval(config, read_observations(config))
    config.raise_faults()
    config.raw["observations"] = [{"kind": grid.kind}]
    section = ObservationSection(file=["-"], flux_unit="fraction", kind=grid.kind)  # type: ignore[arg-type]
    config.sources = [DataSource("simulated", section, {key: getattr(section, key) for key in NUISANCES})]
    return Retrieval(config, [Dataset.of(config, config.sources[0], _on_stated_grid(config, grid))])


def choose_truth(problem: Retrieval, from_prior: bool, rng: np.random.Generator) -> np.ndarray:
    if from_prior:
        return problem.physical_draws(1, rng)[0][0]
    if missing := [parameter.place for parameter in problem.parameters if parameter.fitted.value is None]:
        raise InputError(
            f"{problem.config.path}: no value to inject for {', '.join(missing)}; add value = ..., or use --from-prior"
        )
    return np.array([parameter.fitted.value for parameter in problem.parameters], float)


def _band_columns(problem: Retrieval, index: int, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The wavelengths, and the widths of all but filters and the tables' own channels.

    A width that was guessed from rows now masked could not be guessed again.
    """
    points, grid = problem.points, problem.model.optics.grid
    bands = [points.bands[band] for band in np.unique(points.band_of[points.spans[index]])]
    ends = np.array([band.wavelength[[0, -1]] for band in bands])[channels_of(rows)[1]]
    cells = grid.nearest(rows["wavelength"])
    is_channel = (ends[:, 0] == grid.lower[cells]) | np.isin(cells, list(grid.filters))
    stated = (rows["filter"] < 0) & ~(grid.is_channel[cells] & is_channel & (rows["width"] == 0))
    columns = {"wavelength": np.where(stated, ends.mean(axis=1), rows["wavelength"])}
    return columns | ({"width": np.where(stated, np.ptp(ends, axis=1), np.nan)} if stated.any() else {})


def _value_columns(
    dataset: Dataset, values: np.ndarray
) -> tuple[Observation, dict[str, np.ndarray], np.ndarray | None]:
    """The rows to write, their values and errors, and their covariance."""
    observation, projection = dataset.observation, dataset.projection
    if projection and observation.kind == "harmonics":
        coefficients = projection.coefficients(values)
        back = np.linalg.inv(waves(np.unique(observation.rows["moment"]), coefficients.shape[1]))
        covariance = back @ projection.own @ back.T
        columns = {f"{name} (fraction)": column for name, column in zip(COEFFICIENTS, coefficients.T)}
        columns |= {
            f"{name}_error": np.sqrt(covariance[:, at, at]) for at, name in enumerate(COEFFICIENTS[: len(back)])
        }
        return observation.select(np.arange(len(coefficients))), columns, covariance
    if projection:
        observation, coefficients = projection.original, projection.coefficients(values)
        curves = (
            waves(observation.rows["moment"], coefficients.shape[1]) * coefficients[channels_of(observation.rows)[1]]
        )
        values = curves.sum(axis=1)
    rows, name = observation.rows, {"transit": "depth", "light_curve": "flux"}.get(observation.kind, "flux_ratio")
    looks_like_percent = abs(values).max() > 0.05 and not dataset.curve
    columns = {f"{name} (fraction)" if looks_like_percent else name: values}
    is_even = np.array_equal(rows["error_low"], rows["error_high"])
    columns |= {"error": rows["error_low"]} if is_even else {side: rows[side] for side in ("error_low", "error_high")}
    columns |= {key.removeprefix("regressor "): each for key, each in observation.extras.items()}
    return observation, columns, observation.covariance


def _write_data(
    problem: Retrieval, index: int, values: np.ndarray, truth: dict[str, float], path: Path
) -> dict[str, str]:
    """Returns the observation's keys that name files."""
    observation, of_values, covariance = _value_columns(problem.points.datasets[index], values)
    rows, columns = observation.rows, dict[str, Any]()
    if observation.kind in ("phase_curve", "light_curve"):
        clock = "time" if observation.clock == TIME else "phase"
        columns[clock if observation.clock == TIME else "phase (orbits)"] = rows["moment"]
        columns |= {f"{clock}_width": rows["moment_width"]} if rows["moment_width"].any() else {}
    columns |= _band_columns(problem, index, rows) | of_values
    if observation.filters:
        copies = [
            name if name in FILTERS else f"{path.stem}_filter{at}.txt" for at, name in enumerate(observation.filters)
        ]
        for name, copied in zip(observation.filters, copies):
            if name != copied:
                shutil.copyfile(name, path.with_name(copied))
        columns["filter"] = np.array([*copies, "none"])[rows["filter"]]
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(TRUTH_MARK + json.dumps(truth) + "\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            writer.writerows(zip(*(column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values())))
    if covariance is None:
        return {"file": path.name}
    np.save(path.with_name(f"{path.stem}_covariance.npy"), covariance)
    return {"file": path.name, "covariance": f"{path.stem}_covariance.npy"}


def _relocated_config(config: Config, folder: Path) -> dict[str, Any]:
    def moved(name: str) -> str:
        is_placeless = name.startswith(PREFIX) or name in public.NAMES or os.path.isabs(name)
        if is_placeless and config.locate_source(name) == name:
            return name
        return os.path.relpath(os.path.realpath(config.locate(name)), folder.resolve())

    raw = copy.deepcopy(config.raw)
    for section, key in (("opacity", "gases"), ("opacity", "cia"), ("star", "spectrum"), ("grid", "file")):
        if given := raw.get(section, {}).get(key):
            raw[section][key] = moved(given) if isinstance(given, str) else [moved(name) for name in given]
    clouds = [(region.get("clouds", {}), "particles") for region in raw.get("regions", {}).values()]
    for table, key in [*clouds, *((entry, "companion") for entry in raw["observations"])]:
        table |= {key: moved(table[key])} if isinstance(table.get(key), str) else {}
    return raw


def simulate(
    path: Path, folder: Path, seed: int, noise: bool = True, from_prior: bool = False, grid: StatedGrid | None = None
) -> Path:
    """Write the data, truth.json and a config for them, whose path is returned."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty; choose another folder with --output")
    problem, rng = _load(path, grid), np.random.default_rng(seed)
    x = choose_truth(problem, from_prior, rng)
    try:
        model = problem.observer(x)
    except Unphysical as cause:
        raise InputError(f"{path}: the values to inject are unphysical ({cause}); mend them") from None
    problem.model.warn_if_beyond_tables(x)
    values = problem.likelihood.draw(x, model, rng, noise, drift=from_prior)
    parts = np.split(values, np.cumsum([len(observation.rows) for observation in problem.points.observations]))
    truth, raw = dict(zip(problem.names, x.tolist())), _relocated_config(problem.config, folder)
    folder.mkdir(parents=True, exist_ok=True)
    stems: list[str] = []
    for index, observation in enumerate(problem.points.observations):
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", observation.name).lstrip("-")
        stems.append(stem if stem and stem.lower() not in map(str.lower, stems) else f"{stem}_{index + 1}")
        entry = {"name": observation.name} | _write_data(
            problem, index, parts[index], truth, folder / f"{stems[-1]}.csv"
        )
        raw["observations"][index] = entry | {k: v for k, v in raw["observations"][index].items() if k in _CARRIED_OVER}
    (folder / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")
    (folder / "config.toml").write_text(tomli_w.dumps(raw), "utf-8")
    return folder / "config.toml"

"""Configs made by changing an example, for the studies and the benchmark."""

import argparse
import copy
import os
import socket
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

import retrieve
from retrieve.posterior.posterior import assess

RUNS = Path(__file__).resolve().parents[2] / "runs"

Config = dict[str, Any]


def example(name: str) -> Config:
    """An example config, with paths that hold wherever it is written."""
    config = tomllib.loads((RUNS / f"{name}.toml").read_text("utf-8"))
    for observation in config["observations"]:
        observation["file"] = str(RUNS / observation["file"])
    return config


def changed(config: Config, changes: Config) -> Config:
    """A copy with each dotted key set, or removed if its value is None. A number in a key indexes a list."""
    config = copy.deepcopy(config)
    for place, value in changes.items():
        *path, key = place.split(".")
        table: Any = config
        for step in path:
            table = table[int(step)] if step.isdigit() else table.setdefault(step, {})
        if value is None:
            del table[key]
        else:
            table[key] = copy.deepcopy(value)
    return config


def write(config: Config, path: Path) -> Path:
    """Ranks may write the same file at once, so each renames its own into place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{socket.gethostname()}.{os.getpid()}")
    partial.write_text(tomli_w.dumps(config), "utf-8")
    return partial.replace(path)


def parser_for(description: str | None) -> argparse.ArgumentParser:
    """With the flags that all studies share."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=lambda name: Path(name).resolve(), required=True, metavar="DIR")
    parser.add_argument("--small", action="store_true", help="only try the script out: every run is cut short")
    return parser


def retrieved(config: Config, name: str, arguments: argparse.Namespace) -> Any:
    """The posterior, on the first rank. A finished run is reused."""
    cut_short = {"sampler.options.maxiter": 20, "sampler.live_points": 50, "sampler.shortcuts": False}
    path = write(changed(config, cut_short if arguments.small else {}), arguments.output / f"{name}.toml")
    return retrieve.run(path, quiet=True)


def cell(run: retrieve.Posterior, name: str) -> str:
    """For a table. Of several modes, the heaviest is given."""
    if name not in (*run.names, *run.derived):
        return ""
    own = run.mode(0) if assess(run).estimate(name).limit == "modes" else run
    return assess(own).estimate(name).text().replace("-", "−") + " (main mode)" * (own is not run)


def print_runs(runs: dict[str, retrieve.Posterior], names: list[str]) -> None:
    print(f"| run | free | χ² / N | ln Z | {' | '.join(names)} |\n" + "|---" * (4 + len(names)) + "|")
    for label, run in runs.items():
        fit = "{chi2_best:,.1f} ({chi2_plain:,.1f} plain) / {n_data:,}".format(**run.info)
        fit += " | {log_evidence:.1f} ± {log_evidence_error:.1f}".format(**run.info)
        print(f"| {label} | {len(run.names)} | {fit} | {' | '.join(cell(run, name) for name in names)} |", flush=True)

"""Configs made by changing an example, for the studies and the benchmark."""

import copy
import os
import socket
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

RUNS = Path(__file__).resolve().parents[1] / "runs"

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

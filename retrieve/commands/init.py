"""`init`: copies an example's config and its data into a folder."""

import shutil
import tomllib
from argparse import Namespace
from pathlib import Path

from ..errors import InputError

# An installed package holds the examples; in a checkout they lie beside it.
_PACKAGE = Path(__file__).parents[1]
EXAMPLES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "runs"


def _find_example(name: str) -> Path:
    configs = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
    config = configs.get(name.removesuffix(".toml"))
    if config is None:
        raise InputError(f"there is no example '{name}'; there are: {', '.join(configs)}")
    return config


def _is_copy_of(source: Path, target: Path) -> bool:
    return target.is_file() and target.read_bytes() == source.read_bytes()


def main(arguments: Namespace) -> None:
    """Copy the example. Nothing is written if that would replace a file that differs."""
    config = _find_example(arguments.example)
    text = config.read_text("utf-8")
    data_files = [EXAMPLES / observation["file"] for observation in tomllib.loads(text)["observations"]]
    targets = {source: arguments.output / source.name for source in [config, *data_files]}
    for source, target in targets.items():
        if target.exists() and not _is_copy_of(source, target):
            raise InputError(f"{target} exists, and would be overwritten; move it, or choose a folder with --output")

    arguments.output.mkdir(parents=True, exist_ok=True)
    for source, target in targets.items():
        if not target.exists():
            shutil.copyfile(source, target)
    next_command = "download" if "retrieve download" in text else "run"  # as the example's own heading says
    print(f"Wrote {', '.join(map(str, targets.values()))}.")
    print(f"Next: python -m retrieve {next_command} {targets[config]}")

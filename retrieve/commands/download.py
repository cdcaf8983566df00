import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from forward import Star
from forward.basics.errors import suggest
from forward.globe import Globe
from forward.observing.starlight import needed_stars
from forward.opacity.loading import needed_pairs
from forward.sources import public

from ..config.load import load_config
from ..errors import InputError, RunError, noting
from ..fetching import fetch
from ..report.terminal import print_table


def _needed_by(path: Path) -> list[public.Download]:
    """Its data need not exist yet."""
    config = load_config(path, with_observations=False)
    if config.faults.found:
        raise InputError(*(f"{path}: {fault}" for fault in config.faults.found))
    parts: dict[str, Any] = {"grid": None} | {name: part for name, part in config.model.items() if name != "opacity"}
    entries: list[Any] = [*config.gas_tables(), *needed_pairs(config.model["opacity"], Globe(**parts).species)]
    return [entry.download for entry in entries if entry.download] + list(needed_stars(config.model["star"]).values())


def _of_set(name: str, items: list[str]) -> list[public.Download]:
    if name == "phoenix":
        if not (items and all(item.isdigit() for item in items)):
            raise InputError("give the stars' temperatures in K, as in: download phoenix 4520")
        stars = (Star(radius=1, temperature=int(item), log_g=4.5, spectrum=name) for item in items)
        return [download for star in stars for download in needed_stars(star).values()]
    offered = public.GAS_SETS.get(name, public.HITRAN)
    if unknown := [item for item in items if item not in offered]:
        raise InputError(f"{name} has no {unknown[0]}; {suggest(unknown[0], offered)}")
    if not items and sum(download.megabytes for download in offered.values()) > 1000:
        raise InputError(f"all of {name} is several GB; name the gases that you want, of {' '.join(offered)}")
    return [offered[item] for item in items or offered]


def main(arguments: Namespace) -> None:
    what, items = arguments.what, arguments.items
    if what not in public.NAMES and (items or not Path(what).is_file()):
        raise InputError(f"{what}: give one config, or {public.SET_NAMES}")
    with noting([]):  # `check` will give them
        wanted = _of_set(what, items) if what in public.NAMES else _needed_by(Path(what))
    missing = [download for download in dict.fromkeys(wanted) if not download.path.is_file()]
    print(f"{len(set(wanted)) - len(missing)} of {len(set(wanted))} files are in the cache, {public.cache_folder()}")
    if not missing:
        return
    sizes = [f"{download.megabytes:g}" if download.megabytes else "unknown" for download in missing]
    print_table(["file", "MB", "licence"], [[each.name, size, each.licence] for each, size in zip(missing, sizes)])
    total = sum(download.megabytes for download in missing)
    print(f"{total:,.0f} MB{' and more' * ('unknown' in sizes)} to fetch", flush=True)
    failures = []
    for download in [] if arguments.list else missing:
        try:
            fetch(download, arguments.reflectance or os.environ.get("RETRIEVE_MIRROR"))
        except RunError as failure:
            failures.append(str(failure))
    if failures:
        raise RunError("\n".join(failures))

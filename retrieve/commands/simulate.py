"""`simulate`: makes synthetic data of a known planet, with a config that retrieves them."""

import secrets
from argparse import Namespace

from ..errors import InputError
from ..simulation import StatedGrid, simulate


def _stated_grid(arguments: Namespace) -> StatedGrid | None:
    """The phases and wavelengths that the command line gives, or None if the config's own data are to be imitated."""
    grid_options = (arguments.phases, arguments.error, arguments.wavelengths, arguments.resolution)
    if all(option is None for option in grid_options) and not arguments.light_curve:
        return None
    if arguments.phases is None or arguments.error is None:
        raise InputError("a stated grid needs both --phases and --error")
    return StatedGrid(
        phases=arguments.phases,
        error=arguments.error,
        wavelengths=arguments.wavelengths,
        resolution=arguments.resolution,
        kind="light_curve" if arguments.light_curve else "phase_curve",
    )


def main(arguments: Namespace) -> None:
    """Simulate the data, and say how to retrieve them."""
    grid = _stated_grid(arguments)
    folder = arguments.output or arguments.config.parent / f"{arguments.config.stem}_simulated"
    seed = secrets.randbits(32) if arguments.seed is None else abs(arguments.seed)
    config = simulate(
        arguments.config, folder, seed, noise=not arguments.no_noise, from_prior=arguments.from_prior, grid=grid
    )
    print(f"Simulated with seed {seed}. Retrieve it with: python -m retrieve run {config}")

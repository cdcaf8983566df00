"""A silicate cloud on the night side, at MIRI's wavelengths: injected, and retrieved as itself and as a black deck.

[mpirun -n N] python scripts/study_clouds.py --gases TABLES --indices FILE --output DIR [--night FILE]

With --night, that spectrum of a real night side is fitted instead, under a clear sky, a grey cloud and silicates.
"""

from pathlib import Path

import retrieve
from retrieve.parallel.world import World
from retrieve.simulation import StatedGrid, simulate
from support.variations import Config, changed, example, parser_for, print_runs, retrieved, write


def skies(indices: Path) -> dict[str, Config]:
    slab = {"P_base": {"log_uniform": [1e-3, 10], "value": 0.1}, "thickness": 2}
    grains: Config = {"particle_radius": {"log_uniform": [0.03, 30], "value": 1.5}, "particle_density": 3.2}
    grains |= {"mass_fraction": {"log_uniform": [1e-7, 0.03], "value": 6e-4}, "particles": str(indices.resolve())}
    return {
        "silicate": slab | grains,
        "deck": {"P_deck": {"log_uniform": [1e-4, 10]}},
        "grey": slab | {"kappa": {"log_uniform": [1e-4, 100]}, "single_scattering_albedo": {"uniform": [0, 0.99]}},
        "clear": {},
    }


def planet(gases: Path) -> Config:
    def side(deep: float, top: float) -> Config:
        ends = {"T_surf": {"uniform": [500, 2900], "value": deep}, "T_top": {"uniform": [300, 2000], "value": top}}
        return {"temperature": {"profile": "npoint", "P_top": 1e-3, **ends}}

    water = {"chemistry": {"H2O": {"log_uniform": [1e-7, 3e-2], "value": 3e-4}}}
    changes: Config = {"regions": {"all": water, "day": side(2100, 1200), "night": side(1600, 550)}}
    changes |= {"atmosphere": {"pressure_range": [1e-4, 10], "layers": 30, "scattering": True, "emission": "spherical"}}
    changes |= {"geometry": {"theta_K": 0}, "opacity.gases": str(gases.resolve())}
    return changed(example("quickstart"), changes | {"likelihood": None, "planet.albedo": None})


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--gases", type=Path, required=True, help="with H2O from 5 to 12 µm")
    parser.add_argument("--indices", type=Path, required=True)
    parser.add_argument("--night", type=Path, help="columns: phase, wavelength, width, flux_ratio, error")
    arguments, world = parser.parse_args(), World.join()
    config = planet(arguments.gases)
    clouds = skies(arguments.indices)
    data = arguments.output / "injected/simulated.csv"
    if arguments.night:
        config, data = changed(config, {"regions.day": None, "geometry": None}), arguments.night.resolve()
    else:
        clouds = {name: clouds[name] for name in ("silicate", "deck")}
        with world.together():
            if world.is_root and not data.exists():
                truth = write(
                    changed(config, {"regions.night.clouds": clouds["silicate"]}), arguments.output / "truth.toml"
                )
                simulate(
                    truth,
                    data.parent,
                    1,
                    grid=StatedGrid([0, 0.25, 0.5, 0.75], 3e-5, [5, 9.9 if arguments.small else 12], 30),
                )
    runs = {}
    for name, sky in clouds.items():
        changes = {
            "regions.night.clouds": sky,
            "observations": [{"name": "miri", "file": str(data)}],
            "sampler.live_points": 150,
        }
        runs[name] = retrieved(changed(config, changes), f"night_{name}" if arguments.night else name, arguments)
    if world.is_root:
        print_runs(
            runs,
            [
                "H2O",
                "night_T_surf",
                "night_T_top",
                "night_particle_radius",
                "night_mass_fraction",
                "night_P_base",
                "night_P_deck",
            ],
        )
        figure = retrieve.plots.brightness(*runs.values(), labels=list(runs))
        figure.savefig(arguments.output / f"{'night' if arguments.night else 'injected'}.png", dpi=90)


if __name__ == "__main__":
    main()

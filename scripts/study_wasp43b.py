"""The real WASP-43 b data under several models, and under three treatments of the data. Finished runs are reused.

[mpirun -n N] python scripts/study_wasp43b.py --output DIR [--only NAME ...] [--light-curves FILE]

FILE holds Hubble's light curves in its 15 channels; docs/wasp43b.md says where they come from.
"""

from pathlib import Path

from support.variations import Config, changed, example, parser_for, print_runs, retrieved

EQUILIBRIUM = {"model": "equilibrium", "metallicity": {"log_uniform": [0.1, 100]}, "C_O": {"uniform": [0.1, 1.5]}}


def variants(light_curves: Path | None) -> dict[str, Config]:
    small, points = example("quickstart"), example("wasp43b_map")["observations"]
    full = changed(example("wasp43b_map"), {"observations": small["observations"], "sampler.live_points": 100})
    hubble = changed(
        small, {"likelihood": None, "regions.all.chemistry": {"H2O": small["regions"]["all"]["chemistry"]["H2O"]}}
    )
    found = {
        "map": full,
        "map_equilibrium": changed(full, {"regions.all.chemistry": EQUILIBRIUM}),
        "map_all_points": changed(full, {"observations": points}),
        "hubble_points": changed(hubble, {"observations": points, "observations.0.mask": [[3, 5]]}),
        "hubble_harmonics": changed(hubble, {"observations": small["observations"][:1]}),
    }
    if light_curves:
        entry = {"name": "hubble", "file": str(light_curves.resolve()), "kind": "light_curve", "baseline": 1}
        found["hubble_light_curves"] = changed(hubble, {"observations": [entry]})
    return found


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", help=", ".join(variants(Path())))
    parser.add_argument("--light-curves", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    configs = variants(arguments.light_curves)
    runs = {name: retrieved(configs[name], name, arguments) for name in arguments.only or configs}
    if all(runs.values()):
        print_runs(runs, ["H2O", "CO", "CO2", "CH4", "metallicity", "C_O", "offset", "T_bright_night", "model_error"])


if __name__ == "__main__":
    main()

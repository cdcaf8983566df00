"""Twelve 3D planets with known gases and noise, each retrieved with the smooth map and with three regions.

[mpirun -n N] python scripts/study_gcm.py --output DIR [--family SEED] [--only NUMBER ...] [--live-points N]

Planet 0 is the circulation model itself, without noise. Finished runs are reused.
"""

import warnings
from pathlib import Path

import numpy as np

from forward import ModelWarning
from retrieve.parallel.world import World
from retrieve.plots.style import panels
from support.planets import ITSELF, KnownPlanet, errors_for, family, write_data
from support.variations import changed, example, parser_for, retrieved

MODELS = {"map": "wasp43b_map", "three regions": "wasp43b"}
GASES, LEVELS = ("H2O", "CO"), [0.025, 0.16, 0.5, 0.84, 0.975]


def observe(planet: KnownPlanet, path: Path, seed: list[int]) -> None:
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the hottest leave the tables
        curve = planet.phase_curve(path.with_suffix(".h5"))
    errors = errors_for(curve)
    write_data(path, curve + (planet is not ITSELF) * np.random.default_rng(seed).normal(0, errors), errors)


def report(planets: dict[int, KnownPlanet], found: dict[str, np.ndarray], folder: Path) -> None:
    """`found` holds log10 of the LEVELS over the truth, (planet, gas, level)."""
    headings = " | ".join(f"{model}: {gas}" for model in found for gas in GASES)
    print(
        f"| | day (K) | contrast | features | log H2O | log CO | {headings} |\n" + "|---" * (6 + 2 * len(found)) + "|"
    )
    for row, (number, planet) in enumerate(planets.items()):
        features = ", ".join(name for name in ("inversion", "cloud") if getattr(planet, name))
        cells = [
            f"{q[2]:+.2f} ± {(q[3] - q[1]) / 2:.2f}{' *' * int(not q[0] < 0 < q[4])}"
            for errors in found.values()
            for q in errors[row]
        ]
        truth = f"{np.log10(planet.H2O):.1f} | {np.log10(planet.CO):.1f}"
        print(f"| {number} | {planet.day:.0f} | {planet.contrast:.1f} | {features} | {truth} | {' | '.join(cells)} |")
    figure, all_axes = panels(len(GASES), 2, (5, 3))
    for shift, (model, errors) in enumerate(found.items()):
        noisy = errors[np.array(list(planets)) > 0]
        inside, water = (noisy[..., 0] < 0) & (noisy[..., 4] > 0), noisy[:, 0]
        print(
            f"{model}: of {len(noisy)}, 95 % intervals hold H2O on {inside[:, 0].sum()}, CO on {inside[:, 1].sum()} "
            f"and both on {inside.all(axis=1).sum()}. Water's median bias is {np.median(water[:, 2]):+.2f} dex, its "
            f"median size {np.median(np.abs(water[:, 2])):.2f}, and its 68 % interval is within ±0.6 dex on "
            f"{(water[:, 3] - water[:, 1] < 1.2).sum()}"
        )
        for axes, gas, q in zip(all_axes, GASES, errors.transpose(1, 2, 0)):
            x = np.array(list(planets)) + 0.3 * shift - 0.15
            axes.vlines([*x, *x], q[:2].ravel(), q[:2:-1].ravel(), f"C{shift}", lw=np.repeat([1, 4], len(x)))
            axes.plot(x, q[2], "o", color=f"C{shift}", markeredgecolor="k", markersize=4, label=model)
            axes.axhline(0, color="k", linewidth=0.6)
            axes.set(xlabel="Planet", ylabel=f"log10 {gas}, less the truth", xticks=list(planets))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(folder / "gcm.png", dpi=110)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--family", type=int, default=7, help="the map's settings were chosen on 0 and 1")
    parser.add_argument("--only", type=int, nargs="+", default=range(13), choices=range(13))
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--live-points", type=int, default=100)
    parser.add_argument("--walks", type=int, default=50)
    arguments, world = parser.parse_args(), World.join()
    folder, everyone = arguments.output.resolve(), [ITSELF, *family(arguments.family)]
    planets = {number: everyone[number] for number in arguments.only}
    found: dict[str, list] = {name: [] for name in arguments.models}
    for number, planet in planets.items():
        data = folder / f"planet_{arguments.family}_{number}.csv"
        with world.together():
            if world.is_root and not data.exists():
                folder.mkdir(parents=True, exist_ok=True)
                observe(planet, data, [arguments.family, number])
        sampler = {"seed": 1, "live_points": arguments.live_points, "options": {"walks": arguments.walks}}
        for model, errors in found.items():
            config = changed(example(MODELS[model]), {"observations.0.file": str(data), "sampler": sampler})
            if run := retrieved(config, f"{data.stem}_{MODELS[model]}", arguments):
                errors.append([np.log10(run.quantile(gas, LEVELS) / getattr(planet, gas)) for gas in GASES])
    if world.is_root:
        report(planets, {model: np.array(errors) for model, errors in found.items()}, folder)


if __name__ == "__main__":
    main()

"""What joint fitting buys: one injected planet, retrieved jointly and then phase by phase in 1D.

The data have the grid and errors of the WASP-43 b observations and no noise, so what is off is bias.

    python scripts/study_joint_fit.py --output DIR
"""

from pathlib import Path

import numpy as np

import retrieve
from retrieve.plots.style import panels
from retrieve.posterior.statistics import weighted_quantiles
from retrieve.simulation import simulate
from support.known_posteriors import sample
from support.variations import Config, changed, example, parser_for, write

TRUTH = {"H2O": 5e-4, "CO": 5e-4, "CH4": 1e-6}
LEVELS = [0.025, 0.16, 0.5, 0.84, 0.975]


def retrieve_gases(config: Config, path: Path, is_small: bool) -> np.ndarray:
    """Quantiles of each log10 mixing ratio, (gas, level)."""
    problem = retrieve.Retrieval.from_toml(write(config, path))
    samples, _ = sample(problem, 1, live_points=250, options={"maxiter": 20} if is_small else {})
    logs = np.log10(samples.points[:, [problem.names.index(gas) for gas in TRUTH]])
    return np.array([weighted_quantiles(column, samples.weights, LEVELS) for column in logs.T])


def plot(phases: np.ndarray, separate: np.ndarray, joint: np.ndarray, path: Path) -> None:
    figure, all_axes = panels(len(TRUTH), 3, (3.6, 2.8), sharey=True)
    for axes, (gas, true), alone, together in zip(all_axes, TRUTH.items(), separate.swapaxes(0, 1), joint):
        axes.axhspan(together[1], together[3], color="C0", alpha=0.35, linewidth=0, label="Joint, 68 %")
        axes.errorbar(
            phases, alone[:, 2], np.abs(alone[:, [1, 3]].T - alone[:, 2]), fmt="o", color="C1", ms=3, label="1D, 68 %"
        )
        axes.axhline(np.log10(true), color="k", linewidth=1, label="Truth")
        axes.set(title=gas, xlabel="Orbital phase")
    all_axes[0].set_ylabel("log10 mixing ratio")
    all_axes[0].legend(loc="lower center", fontsize=8)
    figure.savefig(path, dpi=110)


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    folder = arguments.output
    gases = {gas: {"log_uniform": [1e-10, 3e-2], "value": value} for gas, value in TRUTH.items()}
    free = {"uniform": [300, 2900]}
    regions = {
        "all": {"chemistry": gases, "temperature": {"profile": "npoint", "P_top": 1e-2}},
        "day": {"temperature": {"T_surf": free | {"value": 2200}, "T_top": free | {"value": 1350}}},
        "term": {"temperature": {"T_surf": free | {"value": 2000}, "T_top": free | {"value": 700}}},
        "night": {"temperature": {"profile": "isothermal", "T": free | {"value": 600}}},
    }
    planet = changed(example("wasp43b"), {"regions": regions, "atmosphere.layers": 30})
    data = folder / "injected" / "stevenson.csv"
    if not data.exists():
        simulate(write(planet, folder / "planet.toml"), data.parent, 0, noise=False)
    joint = retrieve_gases(changed(planet, {"observations.0.file": str(data)}), folder / "joint.toml", arguments.small)

    rows = np.loadtxt(data, delimiter=",", skiprows=2)
    phases, found = np.unique(rows[:, 0])[: 2 if arguments.small else None], []
    for phase in phases:
        np.savetxt(folder / "one_phase.txt", rows[rows[:, 0] == phase, 1:], header="wavelength flux_ratio error")
        observations = [{"file": "one_phase.txt", "kind": "eclipse"}]
        column = {
            "geometry": None,
            "regions.term": None,
            "regions.night": None,
            "regions.day": None,
            "observations": observations,
        }
        column["regions.all.temperature"] = (
            planet["regions"]["all"]["temperature"] | planet["regions"]["day"]["temperature"]
        )
        found.append(retrieve_gases(changed(planet, column), folder / "one_phase.toml", arguments.small))
    separate = np.array(found)

    print(
        "| gas | fit | median less truth (dex) | half the 68 % interval (dex) | truth outside 95 % |\n"
        + "|---" * 5
        + "|"
    )
    for index, (gas, true) in enumerate(TRUTH.items()):
        fits = {"joint": joint[None], "1D, at eclipse": separate[phases == 0.5], "1D, median of 15 phases": separate}
        for label, fit in fits.items():
            errors = fit[:, index] - np.log10(true)
            missed = f"{((errors[:, 0] > 0) | (errors[:, 4] < 0)).sum()} of {len(errors)}"
            print(
                f"| {gas} | {label} | {np.median(errors[:, 2]):+.2f} | "
                f"{np.median(errors[:, 3] - errors[:, 1]) / 2:.2f} | {missed} |"
            )
    plot(phases, separate, joint, folder / "joint_fit.png")


if __name__ == "__main__":
    main()

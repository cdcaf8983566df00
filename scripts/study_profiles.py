"""Draws from the priors of the smooth profiles, beside those of the four-node ones.

python scripts/study_profiles.py --output DIR
"""

import numpy as np

from retrieve.plots.style import REGION_COLOURS, panels
from retrieve.retrieval import load_retrieval
from support.variations import RUNS, parser_for


def main() -> None:
    folder = parser_for(__doc__).parse_args().output
    figure, all_axes = panels(2, 2, (4.6, 3.8), sharex=True, sharey=True)
    for axes, (name, title) in zip(all_axes, {"wasp43b_map": "smooth", "wasp43b": "npoint"}.items()):
        problem = load_retrieval(RUNS / f"{name}.toml")
        globe, pressure = problem.model.globe, problem.model.pressure
        draws = [
            globe.region_columns(globe.layout.values(x))
            for x in problem.physical_draws(400, np.random.default_rng(0))[0]
        ]
        day, night = (np.array([each.temperature[each.column_of[side]] for each in draws]) for side in ("day", "night"))
        for side, profiles in (("day", day), ("night", night)):
            axes.plot(profiles[:12].T, pressure, color=REGION_COLOURS[side], linewidth=0.9)[0].set_label(side)
        axes.set(title=title, xlabel="Temperature (K)", yscale="log", ylim=(30, 1e-5), xlim=(0, 4500))
        high, low = (np.abs(np.log(pressure / level)).argmin() for level in (1e-3, 0.1))
        apart = np.median(np.abs(np.log(day / night)), axis=0)
        print(
            f"{title}: {(day[:, high] > day[:, low]).mean():.0%} of days are inverted between 0.1 bar and 1 mbar;",
            end=" ",
        )
        print(
            f"day and night typically differ by {apart[high]:.2f} in ln T at 1 mbar, and {apart[-1]:.2f} at the bottom"
        )
    all_axes[0].set_ylabel("Pressure (bar)")
    all_axes[0].legend(frameon=False)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "profiles.png", dpi=100)


if __name__ == "__main__":
    main()

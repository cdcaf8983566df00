"""A planet that is not our model: the phase curve that Fortran NEMESIS computed from a 3D circulation model.

[mpirun -n N] python scripts/study_gcm.py --output DIR
"""

import argparse
from pathlib import Path

import numpy as np
from study_wasp43b import cell
from variations import RUNS, changed, example, write

import retrieve

TRUTH = {"H2O": 4.7965e-4, "CO": 4.64342e-4, "CO2": 7.38846e-8, "CH4": 1.32733e-7}  # see runs/gcm_phase_curve.csv


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, required=True)
    folder = parser.parse_args().output
    # The curve was computed for an observer in the equator's plane.
    changes = {
        "observations.0.file": str(RUNS / "gcm_phase_curve.csv"),
        "orbit.inclination": 90,
        "sampler.live_points": 400,
    }
    run = retrieve.run(write(changed(example("wasp43b"), changes), folder / "gcm.toml"), folder / "gcm", quiet=True)
    if run:
        print(
            f"chi2 = {run.info['chi2_best']:.1f} for {run.info['n_data']} noise-free points; offset "
            f"{cell(run, 'offset')}"
        )
        print("| gas | true log10 | retrieved | posterior mass below the truth |\n|---|---|---|---|")
        for gas, true in TRUTH.items():
            print(f"| {gas} | {np.log10(true):.2f} | {cell(run, gas)} | {run.weights @ (run[gas] < true):.3f} |")
        run.info["truth"] = TRUTH
        retrieve.plots.corner(run, names=list(TRUTH)).savefig(folder / "gcm.png", dpi=100)


if __name__ == "__main__":
    main()

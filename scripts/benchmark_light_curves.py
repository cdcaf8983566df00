"""What a light curve costs as its points grow to JWST's 10,000 times by 350 channels, and as its orbit is fitted.

python scripts/benchmark_light_curves.py [--work DIR]     # on Linux
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from benchmark import in_new_process, times
from forward import ModelWarning
from retrieve import Retrieval
from support.variations import Config, changed, example, write
from support.workloads import cross_sections


def case(work: Path, count: int, channels: int, changes: Config, suffix: str = "npz") -> Path:
    edges, time = np.linspace(3, 5, channels + 1), np.linspace(60000.3, 60001.3, count)
    arrays = {"time": time[:, None], "wavelength_min": edges[:-1], "wavelength_max": edges[1:]}
    arrays |= {"flux": np.random.default_rng(0).normal(1, 1e-3, (count, channels)), "error": np.array(1e-3)}
    if not (data := work / f"curve_{count}_{channels}.{suffix}").exists() and suffix == "npz":
        np.savez(data, **arrays)  # type: ignore[arg-type]
    elif not data.exists():
        rows = np.column_stack([each.ravel() for each in np.broadcast_arrays(*arrays.values())])
        np.savetxt(data, rows, "%.11g", ",", header=",".join(arrays))
    changes = changes | {"observations.0.file": str(data), "opacity.gases": str(cross_sections(work, 4000, ("H2O",)))}
    return write(changed(example("light_curve"), changes), work / "curve.toml")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("benchmark_output"))
    parser.add_argument("--small", action="store_true", help="only try the script out")
    arguments = parser.parse_args()
    work, (many, channels) = arguments.work.resolve(), (400, 3) if arguments.small else (10_000, 350)
    work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ModelWarning)
    for suffix in ("npz", "csv"):
        print(
            "to load from {}: {:.0f} s and {:.0f} MB".format(
                suffix, *in_new_process(case(work, many, channels, {}, suffix), 1)
            )
        )
    orbit: Config = {"orbit.t0": {"normal": [60000, 1e-4]}, "orbit.inclination": {"normal": [82.1, 0.1]}}
    radius: Config = {"planet.radius": {"normal": [1.036, 0.015]}}
    for label, changes in (("fixed", {}), ("fixed, radius fitted", radius), ("fitted", orbit)):
        problems = [Retrieval.from_toml(case(work, count, channels, changes)) for count in (many // 30, many)]
        few, all_of_them = 1e3 * np.median(times(problems, 30), axis=1)
        print(f"orbit {label}: {few:.2f} ms per likelihood, and {all_of_them:.2f} ms with thirty times the points")


if __name__ == "__main__":
    main()

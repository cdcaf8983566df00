"""The benchmark's synthetic tables, data and configs."""

from pathlib import Path

import h5py
import numpy as np

from reproduce_paper import GASES, NODES, table1_nodes
from support.variations import Config, changed, write

PAPER_WAVELENGTHS = 58_681  # R = 15,000 from 0.3 to 15 µm
PRESSURES = np.geomspace(1e-5, 100, 22)
TEMPERATURES = np.r_[100:2001:100, 2200:3401:200]


def cross_sections(folder: Path, wavelengths: int, gases: tuple[str, ...] = ("H2O", "CO", "CH4")) -> Path:
    """Tables of ExoMolOP's shape: broad bands, a dex of line-like scatter, and slow trends with P and T."""
    folder = folder / f"tables_{wavelengths}_{len(gases)}"
    folder.mkdir(parents=True, exist_ok=True)
    wavenumber = np.geomspace(1e4 / 15, 1e4 / 0.3, wavelengths)
    for index, gas in enumerate(gases):
        if (folder / f"{gas}.h5").exists():
            continue
        spectrum = 10 ** (
            -23 + 1.5 * np.sin(6 * np.log(wavenumber) + index) + np.random.default_rng(index).normal(size=wavelengths)
        )
        with h5py.File(folder / "partial", "w") as file:
            file.update(bin_edges=wavenumber, t=TEMPERATURES, p=PRESSURES, mol_name=[gas.encode()])
            file["p"].attrs["units"] = "bar"
            values = file.create_dataset("xsecarr", (len(PRESSURES), len(TEMPERATURES), wavelengths), float)
            for at, pressure in enumerate(PRESSURES):
                values[at] = np.outer(pressure**0.05 * 10 ** (TEMPERATURES / 4000), spectrum)
        (folder / "partial").rename(folder / f"{gas}.h5")
    return folder


def _observations(folder: Path, phases: int, bins: int) -> list[Config]:
    edges = np.geomspace(0.3, 15, bins + 1)
    bands = np.column_stack([(edges[1:] + edges[:-1]) / 2, np.diff(edges)])
    curve, transit = folder / f"curve_{phases}_{bins}.txt", folder / f"transit_{bins}.txt"
    if not curve.exists():
        rows = [[phase, *band, 1e-3, 5e-5] for phase in np.arange(1, phases + 1) / (2 * phases) for band in bands]
        np.savetxt(curve, rows, "%.9g", header="phase wavelength width flux_ratio error")
        np.savetxt(transit, [[*band, 0.0257, 5e-5] for band in bands], "%.9g", header="wavelength width depth error")
    return [{"file": str(curve)}, {"file": str(transit), "kind": "transit"}]


def paper_benchmark(
    folder: Path,
    wavelengths: int = PAPER_WAVELENGTHS,
    phases: int = 8,
    bins: int = 391,
    wide: bool = False,
    changes: Config | None = None,
) -> Path:
    """Table 1, with every temperature free within 25 % and every gas within a factor of 3; or with wide priors."""

    def temperature(value: float) -> Config:
        return {"uniform": [300, 3000] if wide else [0.75 * value, 1.25 * value], "value": value}

    regions: Config = {}
    for name in NODES:
        nodes = {key: temperature(value) if key[0] == "T" else value for key, value in table1_nodes(name).items()}
        gases = {
            gas: {"log_uniform": [1e-10, 3e-2] if wide else [x / 3, x * 3], "value": x}
            for gas, x in GASES.get(name, {}).items()
        }
        regions[name] = {"temperature": {"profile": "npoint", **nodes}, "chemistry": gases or {"same_as": "term"}}
    config = {
        "star": {"radius": 0.667, "temperature": 4520},
        "planet": {"radius": 1.036, "mass": 2.05},
        "atmosphere": {"pressure_range": [1e-5, 10], "layers": 100},
        "opacity": {"gases": str(cross_sections(folder, wavelengths))},
        "regions": regions,
        "observations": _observations(folder, phases, bins),
    }
    return write(changed(config, changes or {}), folder / "benchmark.toml")

"""The scattering solver against 32 streams of PythonicDISORT, k-tables against cross-sections, and its cost.

python scripts/study_scattering.py
"""

import argparse
import tempfile
import timeit
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from PythonicDISORT import pydisort, subroutines

from forward import (
    Atmosphere,
    Chemistry,
    Clouds,
    Model,
    ModelWarning,
    Opacity,
    Orbit,
    Planet,
    Region,
    Star,
    Temperature,
)
from forward.transfer.rays import RAYS, ray_coefficients, whole_disc
from forward.wavelengths import mean_planck

COLUMNS = {
    "isothermal": Temperature("isothermal", T=1200),
    "falling": Temperature("npoint", T_surf=1900, T_top=700, P_top=1e-3),
    "inverted": Temperature("npoint", T_surf=1300, T_1=1100, P_1=1, T_top=2600, P_top=1e-2),
}
STREAMS, PHASE_ANGLES = 32, np.radians([0, 45, 90, 135])
PER_BAR = 1e4 * (1.036 * 7.1492e7) ** 2 / (1.2668653e17 * 2.05)  # grams per cm^2


def table(path: Path, values: np.ndarray, wavelength: np.ndarray, **others: Any) -> Path:
    """The same at all pressures and temperatures."""
    with h5py.File(path, "w") as file:
        file.update(bin_edges=1e4 / wavelength[::-1], p=[1e-8, 1e3], t=[50, 5000], **others)
        file["kcoeff" if others else "xsecarr"] = np.broadcast_to(values[::-1], (2, 2, *values.shape))
        file["p"].attrs["units"] = "bar"
    return path


def model_of(region: Region, tables: Any, scattering: bool = True, layers: int = 40, **parts: Any) -> Model:
    return Model(
        star=Star(radius=0.667, temperature=4520),
        planet=Planet(radius=1.036, mass=2.05),
        regions={"day": region},
        opacity=Opacity(gases=tables),
        atmosphere=Atmosphere(pressure_range=(1e-5, 10), layers=layers, rayleigh=False, scattering=scattering),
        **parts,
    )


def columns_of(model: Model) -> Any:
    return model.globe.region_columns(model.globe.layout.values(np.empty(0))).columns


def many_streams(depths: np.ndarray, albedo: float, asymmetry: float, *beam: float, **keys: Any) -> Any:
    moments = np.tile(asymmetry ** np.arange(4 * STREAMS), (len(depths), 1))
    with warnings.catch_warnings(action="ignore"):
        return pydisort(
            depths.cumsum(), np.full(len(depths), albedo), STREAMS, moments, *beam, f_arr=moments[:, STREAMS], **keys
        )


def against_many_streams(
    folder: Path, column: str, depth: float, albedo: float, asymmetry: float
) -> tuple[float, float]:
    """The worst errors, at 2 and 8 µm, of the flux and of the intensity at any mu over 0.1, as a share of its mean."""
    clouds = Clouds(kappa=depth / (10 * PER_BAR), single_scattering_albedo=albedo, asymmetry=asymmetry)
    model = model_of(
        Region(COLUMNS[column], Chemistry(H2O=0), clouds), table(folder / "H2O.h5", np.zeros(2), np.array([2.0, 8]))
    )
    layers, rays = columns_of(model).visible(0), model.optics.fast(columns_of(model), 1).intensities[0, :, :2]
    temperature, errors = np.append(layers["temperature"], layers["floor_temperature"][-1]), []
    for ours, planck in zip(rays.T, mean_planck(*model.optics.grid.planck_nodes(), temperature[:, None, None]).T):
        keys = {"b_pos": planck[-1], "s_poly_coeffs": planck[:-1, None], "only_flux": True}
        mu, flux, _, intensity = many_streams(layers["cloud"], albedo, asymmetry, 0, 0, 0, **keys)
        misfit = ray_coefficients(mu[mu > 0.1]) @ ours - intensity(0)[mu > 0.1]
        errors.append(
            np.array([abs(whole_disc()[:RAYS] @ ours - flux(0) / np.pi), np.abs(misfit).max()]) * np.pi / flux(0)
        )
    return tuple(np.max(errors, axis=0))


def reflection_against_many_streams(folder: Path, depth: float, albedo: float, asymmetry: float) -> np.ndarray:
    """Our and their flux at PHASE_ANGLES, over (radius / distance)^2. At 0 it is the geometric albedo."""
    clouds = Clouds(kappa=depth / (10 * PER_BAR), single_scattering_albedo=albedo, asymmetry=asymmetry)
    region = Region(Temperature("isothermal", T=60), Chemistry(H2O=0), clouds)
    model = model_of(
        region, table(folder / "H2O.h5", np.zeros(2), np.array([0.5, 0.6])), orbit=Orbit(semi_major_axis=0.1)
    )
    ours = model.flux_ratio(0.5 - PHASE_ANGLES / (2 * np.pi))[:, 0] / (1.036 * 71492 / 14959787.07) ** 2
    (nodes, weights), theirs = np.polynomial.legendre.leggauss(12), np.zeros(len(PHASE_ANGLES))
    for mu0, weight in zip((nodes + 1) / 2, weights / 2):  # rings about the substellar point
        field = subroutines.interpolate(many_streams(np.array([depth]), albedo, asymmetry, mu0, 1, 0, NT_cor=True)[-1])
        for index, alpha in enumerate(PHASE_ANGLES):
            mus = mu0 * np.cos(alpha) + (1 - mu0**2) ** 0.5 * np.sin(alpha) * np.cos((np.arange(24) + 0.5) * np.pi / 24)
            for mu in mus[mus > 0]:
                azimuth = np.arccos(np.clip((mu * mu0 - np.cos(alpha)) / ((1 - mu**2) * (1 - mu0**2)) ** 0.5, -1, 1))
                theirs[index] += weight * 2 * np.pi / 24 * mu * float(np.squeeze(field(mu, 0, azimuth)))
    return np.array([ours, theirs])


def line_tables(folder: Path, channels: int = 6, samples: int = 2000) -> list[list[Path]]:
    """Cross-sections of three gases whose lines overlap at random, and k-tables of the same, in narrow channels."""
    rng, (nodes, weights), found = np.random.default_rng(0), np.polynomial.legendre.leggauss(16), [[], []]  # type: ignore[var-annotated]
    edges = np.linspace(4, 4 + 0.002 * channels, channels + 1)
    wavelength = np.linspace(edges[0], edges[-1], 2 * channels * samples + 1)[1::2]
    for gas in ("H2O", "CO", "CH4"):
        lines = 10 ** (rng.normal(-22, 0.7, (channels, 1)) + rng.normal(0, 1, (channels, samples)))
        found[0].append(table(folder / f"{gas}_lines.h5", lines.ravel(), wavelength))
        sorted_lines = np.quantile(lines, (nodes + 1) / 2, axis=1).T
        found[1].append(table(folder / f"{gas}_k.h5", sorted_lines, edges, weights=weights / 2))
    return found


def k_table_errors(folder: Path, draws: int) -> np.ndarray:
    """Of the factor by which scattering changes each channel's flux, which leaves out the k-tables' own error."""
    rng, both, errors = np.random.default_rng(1), line_tables(folder), []
    for draw in range(draws):
        cloud: dict[str, Any] = {"single_scattering_albedo": rng.uniform(0.5, 0.95), "asymmetry": rng.uniform(0, 0.8)}
        cloud |= {"kappa": 10 ** rng.uniform(-2.5, 0.5), "P_base": 10 ** rng.uniform(-2, 1)}
        gases = Chemistry(**dict(zip(("H2O", "CO", "CH4"), 10 ** rng.uniform(-4.5, -3, 3))))
        region = Region(list(COLUMNS.values())[draw % 3], gases, Clouds(**cloud))
        lines, sorted_lines = (
            np.divide(
                *(model_of(region, tables, on).flux_ratio(0.5).reshape(6, -1).mean(axis=1) for on in (True, False))
            )
            for tables in both
        )
        errors.append(np.abs(sorted_lines / lines - 1))
    return np.array(errors)


def print_costs(folder: Path) -> None:
    print("| tables | cloud | emission | with reflection |\n|---|---|---|---|")
    gases, slab = Chemistry(H2O=1e-3, CO=1e-3, CH4=1e-5), dict[str, Any](P_base=0.3, thickness=1.5)
    kinds = zip(("cross-sections", "k-tables", "built-in"), [*line_tables(folder, 128, 50), "builtin:wasp43"])
    for (kind, tables), (name, keys) in product(kinds, (("everywhere", {}), ("1.5 dex thick", slab))):
        region = Region(
            COLUMNS["falling"], gases, Clouds(kappa=0.03, single_scattering_albedo=0.9, asymmetry=0.6, **keys)
        )
        times = []
        for scattering, reflects in ((False, False), (True, False), (True, True)):
            model = model_of(region, tables, scattering)
            names = {"trace": model.optics.fast, "columns": columns_of(model)}
            times.append(
                min(timeit.repeat(f"trace(columns, 1, reflects={reflects})", number=5, repeat=20, globals=names))
            )
        print(f"| {kind} | {name} | {times[1] / times[0]:.1f} | {times[2] / times[0]:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true", help="a few cases only")
    every = slice(None, None, 100 if parser.parse_args().small else 1)
    warnings.simplefilter("ignore", ModelWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = list(product((0.1, 0.3, 1, 3, 10, 100, 1e4), (0.3, 0.7, 0.95), (0, 0.4, 0.8)))[every]
        for column in COLUMNS:
            errors = np.array([against_many_streams(folder, column, *case) for case in cases])
            print(
                f"{column}: flux, median {np.median(errors[:, 0]):.2%}; worst flux and intensity",
                errors.max(axis=0).round(4),
            )
        found = k_table_errors(folder, len(range(60)[every]))
        print(f"k-tables against cross-sections: median {np.median(found):.2%}, worst {found.max():.2%}")
        for case in [
            (100, 0.95, 0),
            (100, 0.95, 0.5),
            (100, 0.95, 0.8),
            (100, 0.999, 0.8),
            (1, 0.95, 0.8),
            (0.3, 0.9, 0.5),
        ][every]:
            print("reflection", case, *reflection_against_many_streams(folder, *case).round(4))
        print_costs(folder)


if __name__ == "__main__":
    main()

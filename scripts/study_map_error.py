"""The error and the cost of the smooth map's few columns, against a direct sum over thousands, over wide priors.

python scripts/study_map_error.py [--draws 300]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from forward import ModelWarning
from forward.surface.base import ColumnBatch, Sightlines
from forward.surface.map import Cover, Map
from forward.system import GEOMETRY
from forward.transfer.rays import row_coefficients
from retrieve import Retrieval
from support.variations import Config, changed, example, write

EQUILIBRIUM = {"model": "equilibrium", "metallicity": {"log_uniform": [0.1, 100]}, "C_O": {"uniform": [0.1, 1.5]}}
CASES: dict[str, Config] = {
    "as it stands": {},
    "sharp: no width, no shear": {"geometry.edge_width": 0, "geometry.shear": 0},
    "a night cloud": {"regions.night.clouds": {"P_deck": {"log_uniform": [1e-4, 10]}}},
    "equilibrium": {"regions.all.chemistry": EQUILIBRIUM},
}
_RINGS, _TURNS, _ALONG_LIMB = 64, 48, 360


class DenseMap(Map):
    """The true column at each of many points, on rings that are cut at the edge. It interpolates nothing."""

    def batches(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> list[ColumnBatch]:
        geometry, (nodes, weights) = values[self._part], np.polynomial.legendre.leggauss(_RINGS // 2)
        edge = np.radians(geometry[GEOMETRY.edge])
        angles = np.concatenate([edge * (nodes + 1) / 2, edge + (np.pi - edge) * (nodes + 1) / 2])
        areas = np.sin(angles) * np.concatenate([edge * weights, (np.pi - edge) * weights]) * np.pi / _TURNS / 2
        across = np.outer(np.sin(angles), np.exp(1j * np.pi * (np.arange(_TURNS) + 0.5) / _TURNS)).ravel()
        east, north = np.arctan2(across.real, np.cos(angles).repeat(_TURNS)), np.arcsin(across.imag)
        latitudes = np.tile(np.arange(0.5, _ALONG_LIMB) / _ALONG_LIMB * np.pi / 2, 2)
        rim = self._nodes_at(geometry, self._evening(values) + np.repeat([0, np.pi], _ALONG_LIMB), latitudes)
        air = self._air(
            values, self._sides(values), self._nodes_at(geometry, east, north), np.sort(rim, order="is_night")
        )
        self._points = east, north, areas.repeat(_TURNS)
        cover = Cover(tuple(geometry.tolist()), False, False)
        return [ColumnBatch(air, len(east), np.append(np.zeros(len(east)), np.full(len(rim), 1 / len(rim))), cover)]

    def weights(self, cover: Cover, sight: Sightlines) -> np.ndarray:
        (east, north, point_areas), tilt = self._points, np.radians(sight.inclination)
        facing = np.cos(east + np.radians(cover.geometry[GEOMETRY.offset]) - sight.longitudes[:, None])
        mu = np.maximum(
            [np.sin(tilt) * np.cos(north) * facing + side * np.cos(tilt) * np.sin(north) for side in (1, -1)], 0
        )
        table = row_coefficients(np.linspace(0, 1, 20_001)).astype(np.float32)
        areas = (mu * point_areas / np.pi).astype(np.float32)
        return (table[np.rint(mu * 20_000).astype(int)] * areas[..., None]).sum(axis=0)


def errors(config: Path, draws: int) -> np.ndarray:
    """(draw, 2): the worst flux, over its channel's brightest phase; and the worst depth, in ppm."""
    few, many = Retrieval.from_toml(config), Retrieval.from_toml(config)
    many.model.globe.surface.__class__ = DenseMap
    found, is_transit = [], few.points.view_of < 0
    for x in few.physical_draws(draws, np.random.default_rng(0))[0]:
        got, want = few.predict(x), many.predict(x)
        curves = want[~is_transit].reshape(len(few.points.views), -1)
        flux = np.abs(got - want)[~is_transit].reshape(curves.shape) / curves.max(axis=0)
        found.append([flux.max(), 1e6 * np.abs(got - want)[is_transit].max()])
    return np.array(found)


def relative_cost(configs: list[Path], draws: int) -> float:
    """Of the first to the second. They take turns, so that a busy moment hits both."""
    problems, seconds, rng = list(map(Retrieval.from_toml, configs)), np.zeros((5, 2)), np.random.default_rng(0)
    for turn, index in np.ndindex(seconds.shape):
        points = problems[index].physical_draws(draws, rng)[0]
        start = time.perf_counter()
        for x in points:
            problems[index].log_likelihood(x)
        seconds[turn, index] = time.perf_counter() - start
    return float(np.median(seconds[:, 0] / seconds[:, 1]))


def as_bands(config: Config) -> Config:
    bands = changed(config, {"geometry": {"offset": config["geometry"]["offset"]}})
    return changed(bands, {"regions.term.temperature": config["regions"]["night"]["temperature"]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=300)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", ModelWarning)
    print("| map | flux: median (%) | 99 % of draws | worst | transit: worst (ppm) | cost over three regions |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "transit.txt").write_text("wavelength depth error\n1.2475 0.0255 1e-4\n1.4225 0.0255 1e-4\n")
        for label, changes in CASES.items():
            config = changed(example("wasp43b_map"), changes)
            joint = config | {"observations": [*config["observations"], {"file": "transit.txt", "kind": "transit"}]}
            flux, depth = errors(write(joint, folder / "joint.toml"), draws).T
            cost = relative_cost(
                [write(config, folder / "map.toml"), write(as_bands(config), folder / "b.toml")], draws
            )
            cells = [f"{100 * error:.3f}" for error in np.percentile(flux, [50, 99, 100])]
            print(f"| {label} | {' | '.join(cells)} | {depth.max():.1f} | {cost:.1f} |", flush=True)


if __name__ == "__main__":
    main()

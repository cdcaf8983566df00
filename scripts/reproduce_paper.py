"""Draw the figures of Changeat & Al-Refaie (2020) from this code.

python scripts/reproduce_paper.py [--gases FOLDER] [--cia FOLDER] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from forward import Chemistry, Geometry, Model, Opacity, Orbit, Planet, Region, Star, Temperature
from forward.observing.band_weights import BandWeights
from forward.surface.band_rings import arc_shares
from forward.surface.base import seen_at
from forward.surface.orbit import follow_orbit
from forward.wavelengths import WavelengthGrid
from retrieve.plots.style import REGION_COLOURS, REGION_LABELS, panels
from retrieve.posterior.statistics import evenly
from support.variations import RUNS

BANDS = ("day", "term", "night")
ANGLES = np.arange(1, 9) * 22.5
THETA_K = 15.0

# Table 1: each region's T_surf, then its nodes of (K, bar) going up; and its gases.
NODES = {
    "day": (1850, [(1850, 0.2), (1750, 6e-2), (1500, 2e-2), (1450, 2e-3)]),
    "term": (1750, [(1700, 1), (1600, 0.7), (1250, 0.1), (1000, 1e-2)]),
    "night": (500, [(450, 1), (400, 1e-2)]),
}
GASES = {"day": {"H2O": 6e-3, "CH4": 1e-7, "CO": 1e-2}, "term": {"H2O": 1e-5, "CH4": 1e-4, "CO": 1e-4}}


def table1_nodes(region: str) -> dict[str, float]:
    surface, nodes = NODES[region]
    labels = [*range(1, len(nodes)), "top"]
    return {"T_surf": surface} | {
        f"{kind}_{label}": value for label, node in zip(labels, nodes) for kind, value in zip("TP", node)
    }


def some_wavelengths(grid: WavelengthGrid) -> list[BandWeights]:
    """Enough for the metric M. A thousand rays in float64 at every wavelength of real tables would take long."""
    return [BandWeights(cell, np.ones(1)) for cell in evenly(len(grid), 300)]


def table1(opacity: Opacity, projection: str = "arc", gauss_points: int | None = None, sparse: bool = False) -> Model:
    regions = {
        name: Region(
            Temperature("npoint", **table1_nodes(name)), Chemistry("free", None, **GASES.get(name, GASES["term"]))
        )
        for name in BANDS
    }
    geometry = Geometry(theta_K=THETA_K, projection=projection, gauss_points=gauss_points)
    star, planet = Star(radius=0.667, temperature=4520), Planet(radius=1.036, mass=2.05)
    observe = some_wavelengths if sparse else None
    return Model(star=star, planet=planet, regions=regions, opacity=opacity, geometry=geometry, _observe=observe)


def band_at(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    height, edge = np.cos(longitude) * np.cos(latitude), np.sin(np.radians(THETA_K))
    return 1 - (height > edge) + (height < -edge)


def coefficients() -> Figure:
    nodes, angles = np.array([0.1834346, 0.5255324, 0.7966665, 0.9602899]), np.linspace(0, 180, 721)
    shares = np.array([arc_shares(nodes, angle, np.radians(THETA_K)) for angle in np.radians(angles)])
    figure, all_axes = panels(4, 4, (2.9, 2.2), sharey=True)
    for index, axes in enumerate(all_axes):
        for region, name in enumerate(BANDS):
            axes.plot(angles, shares[:, region, index], color=REGION_COLOURS[name], label=REGION_LABELS[name])
        axes.set(title=f"μ = {nodes[index]:.4f}", xlabel="Φ (deg)", xticks=range(0, 181, 45))
    all_axes[0].set_ylabel("Coefficient")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def temperatures(model: Model) -> Figure:
    figure, (left, right) = panels(2, 2, (4.6, 3.0))
    profiles = model.profiles()
    means = np.array([profiles[name]["temperature"].mean() for name in BANDS])
    longitude, latitude = np.meshgrid(np.linspace(-180, 180, 361), np.linspace(-90, 90, 181))
    bands = band_at(np.radians(longitude), np.radians(latitude))
    image = left.pcolormesh(longitude, latitude, means[bands], cmap="inferno", vmin=300, vmax=1700)
    figure.colorbar(image, ax=left, label="Mean over log P (K)")
    left.set(xlabel="Longitude (deg)", ylabel="Latitude (deg)")
    for name in BANDS:
        right.plot(profiles[name]["temperature"], model.pressure, color=REGION_COLOURS[name], label=REGION_LABELS[name])
    right.set(yscale="log", ylim=(10, 1e-6), xlabel="Temperature (K)", ylabel="Pressure (bar)")
    right.legend(fontsize=8)
    return figure


def spectra(arcs: Model, sphere: Model) -> Figure:
    figure = Figure((10, 5.6), layout="constrained")
    grid = figure.add_gridspec(2, len(ANGLES), height_ratios=(1, 3.6))
    axes, colours = figure.add_subplot(grid[1, :]), ListedColormap([REGION_COLOURS[name] for name in BANDS])
    gaps = np.flatnonzero(np.diff(np.log(arcs.wavelength)) > 0.5) + 1
    wavelength = np.insert(arcs.wavelength, gaps, np.nan)
    marker = "." if len(arcs.wavelength) < 100 else ""
    for index, (paper, exact) in enumerate(zip(arcs.flux_ratio(ANGLES / 360), sphere.flux_ratio(ANGLES / 360))):
        face = figure.add_subplot(grid[0, index], title=f"{ANGLES[index]:g}°", xticks=[], yticks=[], frame_on=False)
        x, y = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
        regions = np.ma.masked_where(
            x**2 + y**2 > 1, band_at(*seen_at(x, y, np.radians(180 - ANGLES[index]), np.pi / 2))
        )
        face.imshow(regions, cmap=colours, vmin=-0.5, vmax=2.5, interpolation="nearest")
        paper, exact = (np.insert(flux, gaps, np.nan) for flux in (paper, exact))
        axes.plot(wavelength, paper * 1e6, marker=marker, color=f"C{index}", linewidth=1, label=f"{ANGLES[index]:g}°")
        axes.plot(wavelength, exact * 1e6, ":", color=f"C{index}", linewidth=1)
    axes.set(xlabel="Wavelength (µm)", ylabel="Planet / star (ppm)", yscale="log")
    axes.legend(ncols=4, fontsize=8, title="Solid: the paper's arcs. Dotted: a sphere.", loc="lower right")
    return figure


def hubble(model: Model) -> Figure:
    figure, (axes,) = panels(1, 1, (6, 3.4))
    data = np.loadtxt(RUNS / "stevenson2017.csv", delimiter=",", skiprows=3)
    near = (model.wavelength > 1.1) & (model.wavelength < 1.7)
    for angle, name in zip((22.5, 90, 180), BANDS[::-1]):
        _, wavelength, value, error = data[(data[:, 0] == angle / 360) & (data[:, 1] < 2)].T
        axes.errorbar(wavelength, value * 1e6, error * 1e6, fmt="o", markersize=3, color=REGION_COLOURS[name])
        axes.plot(
            model.wavelength[near],
            model.flux_ratio(angle / 360)[0, near] * 1e6,
            color=REGION_COLOURS[name],
            label=f"{angle:g}°",
        )
    axes.set(xlabel="Wavelength (µm)", ylabel="Planet / star (ppm)")
    axes.legend()
    return figure


def altitudes(model: Model) -> Figure:
    figure = Figure((9.5, 4), layout="constrained")
    ring, axes = figure.add_subplot(121, projection="polar"), figure.add_subplot(122)
    day, night = 90 - THETA_K, 90 + THETA_K
    sectors = {"day": [(-day, day)], "term": [(day, night), (-night, -day)], "night": [(night, 360 - night)]}
    for name, profile in model.profiles().items():
        five = np.interp(np.log(10) - 5, np.log(model.pressure), profile["altitude"])
        axes.plot(
            model.pressure,
            profile["altitude"],
            color=REGION_COLOURS[name],
            label=f"{REGION_LABELS[name]}: 5 H = {five:.0f} km",
        )
        for sector in sectors[name]:
            angles = np.radians(np.linspace(*sector, 40))
            for height in profile["altitude"][::8]:
                ring.fill_between(angles, 0, height, color=REGION_COLOURS[name], alpha=0.15, linewidth=0)
            ring.plot(angles, np.full(40, five), "k", linewidth=1)
    ring.set(rorigin=-2500, xticks=[], yticks=[], frame_on=False, title="From above the pole, stretched; black is 5 H")
    axes.set(xscale="log", xlim=(10, 1e-6), xlabel="Pressure (bar)", ylabel="Altitude (km)")
    axes.legend()
    return figure


def gauss_points(opacity: Opacity) -> Figure:
    counts = [2, 4, 8, 14, 20, 30, 50, 100]
    reference, *others = (
        table1(opacity, "arc", count, sparse=True).flux_ratio(ANGLES / 360) for count in [1000, *counts, None]
    )
    *metrics, own = (np.abs(flux - reference).sum() / reference.sum() for flux in others)
    print("M:", *(f"{count} points {m:.1e};" for count, m in zip(counts, metrics)), f"our rule {own:.1e}")
    figure, (axes,) = panels(1, 1, (5.5, 3.2))
    axes.loglog(counts, metrics, "o-", label="Gauss rule")
    axes.loglog([11], [own], "*", markersize=14, label="Our rule, of 11 rays")
    axes.set(xlabel="Rays", ylabel="M, against 1,000 Gauss points")
    axes.legend()
    return figure


def orbits() -> Figure:
    """a = 0.2 au and e = 0.2. The paper does not give omega; its node only turns the orbit on the sky."""
    figure = Figure((10, 6.2), layout="constrained")
    grid = figure.add_gridspec(2, 4, height_ratios=(1, 0.9))
    space, below = figure.add_subplot(grid[0, 0], projection="3d"), figure.add_subplot(grid[1, :])
    planes = {
        (a, b): figure.add_subplot(grid[0, at + 1], aspect=1) for at, (a, b) in enumerate([(0, 1), (0, 2), (1, 2)])
    }
    phases = np.linspace(0, 1, 61)
    for e, inclination, node, style in (
        (0.2, 90, 0, "r.-"),
        (0.2, 45, 0, "b.-"),
        (0.2, 45, 30, "g+"),
        (0, 90, 0, "k:"),
    ):
        angle, distance, _ = follow_orbit(
            phases, np.array([value for _, value, _ in Orbit(eccentricity=e, omega=0).numbers()])
        )
        tilt = np.radians(inclination)
        sky = (np.sin(angle) - 1j * np.cos(angle) * np.cos(tilt)) * np.exp(1j * np.radians(node))
        position = 0.2 * distance * np.array([sky.real, sky.imag, np.cos(angle) * np.sin(tilt)])
        space.plot(*position, style, markersize=3, linewidth=0.6)
        for (a, b), axes in planes.items():
            axes.plot(position[a], position[b], style, markersize=3, linewidth=0.6)
            axes.set(xlabel=f"{'XYZ'[a]} (au)", ylabel=f"{'XYZ'[b]} (au)", xlim=(-0.26, 0.26), ylim=(-0.26, 0.26))
        label = f"e = {e}, i = {inclination}°, Ω = {node}°"
        below.plot(phases, np.degrees(np.arccos(np.cos(angle) * np.sin(tilt))), style, linewidth=0.8, label=label)
    space.set(xticklabels=[], yticklabels=[], zticklabels=[], title="Z points to us")
    below.set(xlabel="Time since transit (periods)", ylabel="Φ (deg)")
    below.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gases", default="builtin:wasp43", help="a folder with tables of H2O, CO and CH4")
    parser.add_argument("--cia", default="builtin:wasp43")
    parser.add_argument("--output", type=Path, default=Path("paper_output"))
    arguments = parser.parse_args()
    opacity = Opacity(gases=arguments.gases, cia=arguments.cia)
    arcs = table1(opacity)
    arguments.output.mkdir(parents=True, exist_ok=True)
    drawings = {
        "coefficients": coefficients,
        "temperatures": lambda: temperatures(arcs),
        "spectra": lambda: spectra(arcs, table1(opacity, "sphere")),
        "hubble": lambda: hubble(arcs),
        "altitudes": lambda: altitudes(arcs),
        "orbits": orbits,
        "gauss_points": lambda: gauss_points(opacity),
    }
    for name, draw in drawings.items():
        draw().savefig(arguments.output / f"{name}.png", dpi=100)
        print(arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()

"""The planet's faces, and a cut round its equator."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from forward.surface.base import seen_at

from ..posterior.contribution import unseen_layers
from ..posterior.formats import MAP_LATITUDE, MAP_LONGITUDE
from ..posterior.posterior import Posterior
from .style import finish, names_of, needing, panels

_FACES = range(0, 72, 9)  # of the stored phases: every eighth of the orbit
_LONGITUDES = {"day": 0, "spot": 0, "evening": 90, "morning": -90, "term": 90, "night": 180}


def _face(run: Posterior, index: int) -> np.ndarray:
    """An image of the map at one of the stored phases, with north in the last row and NaN for the sky."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 301)] * 2)
    view = np.radians(run.curves["longitude"][index]), np.radians(run.curves["inclination"])
    longitude, latitude = np.degrees(seen_at(x, y, *view))
    rows = np.rint(latitude - MAP_LATITUDE[0]).astype(int).clip(0, len(MAP_LATITUDE) - 1)
    columns = np.rint(longitude - MAP_LONGITUDE[0]).astype(int) % len(MAP_LONGITUDE)
    return np.where(x**2 + y**2 < 1, run.curves["map"][rows, columns], np.nan)


def planet(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The planet as we see it through an orbit, at the best fit: a row for each run, with north up and east right."""
    figure, all_axes = panels(len(runs) * len(_FACES), len(_FACES), (1.5, 1.45))
    temperatures = [run.curves["map"] for run in runs]
    scale = Normalize(0.75 * np.min(temperatures), 1.05 * np.max(temperatures))
    for row, run in enumerate(runs):
        curves, own = run.curves, all_axes[row * len(_FACES) :]
        for face, axes in zip(_FACES, own):
            image = axes.imshow(_face(run, face), origin="lower", cmap="inferno", norm=scale)
            axes.set(xticks=[], yticks=[], frame_on=False)
            axes.set_title("" if row else f"Phase {curves['phase'][face]:g}", fontsize=10)
        if len(runs) > 1 or labels:
            own[0].set_ylabel(names_of(runs, labels)[row])
    figure.colorbar(image, ax=all_axes, label="Photosphere (K)", pad=0.015, aspect=12 * len(runs))
    return finish(figure, runs, labels, loc="none")


def _unseen(run: Posterior) -> np.ndarray:
    """(longitude, layer), as in the nearest region."""
    east, regions = run.profiles["longitude"][:, None], run.info["regions"]
    east = np.where(np.array(regions) == "term", np.abs(east), east)
    nearest = np.abs((east - [_LONGITUDES[name] for name in regions] + 180) % 360 - 180).argmin(axis=1)
    return (unseen_layers(run) | unseen_layers(run, above=True))[nearest]


def equator(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The median temperature by longitude and pressure, and half of its 68 % interval: a row for each run."""
    needing(runs, "profiles", "equator")
    figure, all_axes = panels(2 * len(runs), 2, (6, 3.6), sharex=True, sharey=True)
    for row, (run, name) in enumerate(zip(runs, names_of(runs, labels))):
        east, pressure, quantiles = (run.profiles[key] for key in ("longitude", "pressure", "equator"))
        shown = (
            (quantiles[2], "inferno", "Temperature (K)"),
            ((quantiles[3] - quantiles[1]) / 2, "viridis", "Uncertainty (K)"),
        )
        for axes, (values, colours, label) in zip(all_axes[2 * row :], shown):
            drawn = axes.contourf(east, pressure[run.profiles["levels"]], values.T, 24, cmap=colours)
            if (unseen := _unseen(run)).any():
                axes.contourf(east, pressure, unseen.T, [0.5, 1.5], cmap=ListedColormap(["0.85"]), alpha=0.6)
            figure.colorbar(drawn, ax=axes, label=label)
            axes.set(
                yscale="log", ylim=pressure[[-1, 0]], xticks=range(-135, 180, 45), xlabel="Longitude (degrees east)"
            )
        all_axes[2 * row].set(ylabel="Pressure (bar)", title=name if len(runs) > 1 or labels else "")
    return finish(figure, runs, labels, loc="none")

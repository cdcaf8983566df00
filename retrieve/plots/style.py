"""What the plots share. Figures are made without pyplot, so nothing global is touched."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from forward.basics.errors import warn

from ..posterior.formatting import plot_text
from ..posterior.posterior import Posterior

# The colour-blind-safe palette of Okabe and Ito.
RUN_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
REGION_COLOURS = {"day": "#D55E00", "term": "#E69F00", "night": "#0072B2", "spot": "#8E2A6B"}
REGION_COLOURS |= {"morning": "#009E73", "evening": "#E69F00"}
REGION_LABELS = {"day": "Day side", "term": "Terminator", "night": "Night side", "spot": "Hot spot"}
REGION_LABELS |= {"morning": "Morning limb", "evening": "Evening limb"}
TRUTH_COLOUR = "#222222"
PPM = 1e6


class NotebookFigure(Figure):
    """Shows itself in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def run_colour(index: int) -> str:
    return RUN_COLOURS[index % len(RUN_COLOURS)]


def panels(count: int, most_columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    figure = NotebookFigure((max(size[0] * columns, 5.5), size[1] * rows + 0.8), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def draw_bands(
    axes: Axes, x: np.ndarray, quantiles: np.ndarray, colour: str, sideways: bool = False, **options: Any
) -> None:
    """The median, with the 68 % and 95 % intervals."""
    fill = axes.fill_betweenx if sideways else axes.fill_between
    for low, high, alpha in ((0, 4, 0.18), (1, 3, 0.32)):
        fill(x, quantiles[low], quantiles[high], color=colour, alpha=alpha, linewidth=0, **options)
    axes.plot(*((quantiles[2], x) if sideways else (x, quantiles[2])), color=colour, linewidth=1.2)


def draw_stated_curve(axes: Axes, phase: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Data that were given as a curve's coefficients have no points: draw that curve, with its 1 sigma band."""
    axes.fill_between(phase, values - errors, values + errors, color="0.15", alpha=0.15, linewidth=0)
    axes.plot(phase, values, "--", color="0.15", linewidth=1, zorder=3, label="Data, as their coefficients state them")


def finish(figure: Figure, runs: Sequence[Posterior], labels: Sequence[str] | None, **placing: Any) -> Figure:
    """Name the runs, if there are several, and mark what is not to be quoted."""
    if (len(runs) > 1 or labels) and placing.get("loc") != "none":
        handles = [Line2D([], [], color=run_colour(index), linewidth=4) for index in range(len(runs))]
        figure.legend(
            handles, names_of(runs, labels), frameon=False, **placing or {"loc": "outside upper center", "ncols": 4}
        )
    if not all(run.info["converged"] for run in runs):
        size = 5.5 * min(figure.get_size_inches()[0], 2.5 * figure.get_size_inches()[1])
        mark = figure.text(0.5, 0.5, "PROVISIONAL", size=size, color="red", alpha=0.2, ha="center", va="center")
        mark.set(rotation=15, in_layout=False)
    if not all(run.info.get("has_own_bands", True) for run in runs):
        warn("a posterior of format 1 has bands and a best fit only of all its modes together")
    return figure


def names_of(runs: Sequence[Posterior], labels: Sequence[str] | None) -> list[str]:
    return [plot_text(name) for name in labels or [run.info["name"] for run in runs]]


def needing(runs: Sequence[Posterior], group: str, key: str) -> None:
    if not all(key in getattr(run, group) for run in runs):
        raise ValueError("a posterior of format 1 lacks what this plot needs; run its config again")


def unbroken(centres: np.ndarray, widths: np.ndarray | None = None) -> list[np.ndarray]:
    """The indices of sorted bins, cut wherever there is a gap. Without widths, those are the usual spacing."""
    steps = np.diff(centres)
    reach = 2 * np.median(steps if len(steps) else 0) if widths is None else (widths[1:] + widths[:-1]) / 2
    return np.split(np.arange(len(centres)), np.flatnonzero(steps > 1.5 * reach) + 1)


def draw_binned(axes: Axes, wavelength: np.ndarray, width: np.ndarray, quantiles: np.ndarray, colour: str) -> None:
    """Bands that never cross a gap. Photometry is drawn as boxes."""
    for own in unbroken(wavelength, width):
        if len(own) > 4:
            draw_bands(axes, wavelength[own], quantiles[:, own], colour)
        for at in own if len(own) <= 4 else ():
            draw_bands(axes, wavelength[at] + width[at] * np.array([-0.5, 0.5]), quantiles[:, [at, at]], colour)


def wavelength_axis(axes: Axes, wavelength: np.ndarray) -> None:
    if wavelength.max() > 2.5 * wavelength.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
        axes.xaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
    axes.set_xlabel("Wavelength (µm)")

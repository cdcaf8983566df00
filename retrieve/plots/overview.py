"""All of the data at a glance: summed over wavelength, and as images."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure

from ..posterior.formatting import plot_text
from ..posterior.posterior import Posterior
from ..posterior.statistics import evenly
from ..posterior.white_light import SEVERAL_OBSERVATIONS, phase_resolved
from .style import PPM, NotebookFigure, draw_bands, draw_stated_curve, finish, names_of, panels, run_colour, unbroken

_MOST_WHITE_CURVES = 24


def _kinds(run: Posterior) -> list[str]:
    return [about["kind"] for about in run.info["by_observation"].values()]


def _name(run: Posterior, observation: int) -> str:
    return "" if observation == SEVERAL_OBSERVATIONS else plot_text(run.info["observations"][observation])


def _white_title(run: Posterior, curve: int) -> str:
    shortest, longest = run.white["wavelength"][curve]
    span = f"{shortest:.3g}–{longest:.3g}" if longest > shortest else f"{shortest:.3g}"
    return f"{_name(run, run.white['observation'][curve])} {span} µm".strip()


def _draw_white_curve(upper: Axes, lower: Axes, run: Posterior, curve: int, index: int) -> None:
    """The model and the residuals of the run with this index. The first run's data are drawn too."""
    white = run.white
    colour = run_colour(index)
    points = np.flatnonzero(white["curve"] == curve)
    points = points[np.argsort(white["phase"][points] % 1)]
    phase = white["phase"][points] % 1
    values = white["value"][points] * PPM
    errors = white["error"][points] * PPM
    residuals = values - white["best"][points] * PPM
    observation = white["observation"][curve]
    kind = "phase_curve" if observation == SEVERAL_OBSERVATIONS else _kinds(run)[observation]

    has_whole_curve = "curves" in white and np.isfinite(white["curves"][..., curve]).all()
    if has_whole_curve and kind != "light_curve":
        draw_bands(upper, run.curves["phase"], white["curves"][..., curve] * PPM, colour)
    else:  # at the data's own times, with the eclipse
        for stretch in unbroken(phase):
            draw_bands(upper, phase[stretch], white["quantiles"][:, points[stretch]] * PPM, colour)

    if kind == "harmonics":
        lower.fill_between(phase, residuals - errors, residuals + errors, color=colour, alpha=0.3, linewidth=0)
        lower.plot(phase, residuals, color=colour, linewidth=1)
        if index == 0:
            draw_stated_curve(upper, phase, values, errors)
            upper.legend(frameon=False, fontsize=8, loc="lower center")
        return
    size = 2 if len(points) > 40 else 3.5
    lower.errorbar(phase, residuals, errors, fmt="o", color=colour, markersize=size, elinewidth=0.7)
    if index == 0:
        upper.errorbar(phase, values, errors, fmt="o", color="0.15", markersize=size, elinewidth=0.8, zorder=3)


def white_light(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The data, averaged over neighbouring channels, with the model's curve and bands and the best fit's residuals.

    Each photometric filter has a panel of its own. Errors are those of independent channels.
    """
    first = runs[0]
    count = len(first.white["observation"])
    curves = evenly(count, _MOST_WHITE_CURVES)
    columns = max(min(len(curves), 2 if len(curves) == 4 else 3), 1)
    rows = max(math.ceil(len(curves) / columns), 1)
    figure = NotebookFigure((max(4.4 * columns, 9), 0.5 + 4 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for place, curve in enumerate(curves):
        cell = grid[divmod(place, columns)].subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
        upper, lower = cell.subplots(sharex=True, squeeze=False)[:, 0]
        title = _white_title(first, curve)
        _draw_white_curve(upper, lower, first, curve, 0)
        for index, run in enumerate(runs[1:], 1):
            titles = [_white_title(run, other) for other in range(len(run.white["observation"]))]
            if title in titles:
                _draw_white_curve(upper, lower, run, titles.index(title), index)
        if incomplete := first.white["incomplete"][curve]:
            title += f"\n(without {incomplete} phases that lack channels)"
        upper.set_title(title, loc="left")
        upper.set(ylabel="Planet / star (ppm)", xlim=(-0.02, 1.02))
        lower.set(ylabel="Residual", xlabel="Orbital phase")
        lower.axhline(0, color="0.6", linewidth=0.6)
    if len(curves) < count:
        figure.supxlabel(f"{len(curves)} of {count} curves")
    return finish(figure, runs, labels)


def _label_cells(axis: Axis, centres: np.ndarray, widths: np.ndarray | None, count: int) -> None:
    """Every cell has the same size, so gaps are marked."""
    ticks = evenly(len(centres), count)
    axis.set_ticks(ticks, [f"{centre:.2f}" for centre in centres[ticks]])
    rule = axis.axes.axvline if axis is axis.axes.xaxis else axis.axes.axhline
    for own in unbroken(centres, widths)[1:]:
        rule(own[0] - 0.5, color="white", linewidth=2)


def images(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The data, the best fit and the residuals, by phase and wavelength: a row for each run and observation."""
    titles = names_of(runs, labels) if len(runs) > 1 or labels else [""]
    rows = []
    for title, run in zip(titles, runs):
        for observation, points in phase_resolved(run.given, _kinds(run)):
            rows.append((f"{title} {_name(run, observation)}".strip(), run, points))
    figure, all_axes = panels(3 * len(rows) or 3, 3, (4.4, 3.6))
    for at, (title, run, points) in enumerate(rows):
        data, fit, own = run.given, run.given, all_axes[3 * at : 3 * at + 3]
        phases, column = np.unique(
            np.column_stack([data["phase"] % 1, data["phase_group"]])[points], axis=0, return_inverse=True
        )
        bands, row = np.unique(
            np.column_stack([data["wavelength"], data["width"]])[points], axis=0, return_inverse=True
        )
        model, counts = (fit["best"] - fit["baseline"])[points] * PPM, np.zeros((len(bands), len(phases)))
        np.add.at(counts, (row.ravel(), column.ravel()), 1)
        scale = PowerNorm(0.5 if model.max() > 4 * np.median(model) else 1, min(model.min(), 0), 1.05 * model.max())
        shown = (data["value"] - fit["baseline"])[points] * PPM, model, fit["residuals"][points]
        for axes, values, name in zip(own, shown, (f"{title}: data".lstrip(": "), "best fit", "residuals")):
            np.add.at(image := np.zeros_like(counts), (row.ravel(), column.ravel()), values)
            style: Any = (
                {"cmap": "RdBu_r", "norm": CenteredNorm(0, 4)} if axes is own[2] else {"cmap": "inferno", "norm": scale}
            )
            drawn = axes.imshow(
                np.ma.divide(image, counts), origin="lower", aspect="auto", interpolation="nearest", **style
            )  # type: ignore[arg-type]
            axes.set(title=name, xlabel="Orbital phase", facecolor="0.7")
            _label_cells(axes.xaxis, phases[:, 0], None, 5)
            _label_cells(axes.yaxis, bands[:, 0], bands[:, 1], 7)
            if axes is not own[0]:
                figure.colorbar(drawn, ax=axes, label="σ" if axes is own[2] else "Planet / star (ppm)", extend="both")
        own[0].set_ylabel("Wavelength (µm)")
    return finish(figure, runs, labels, loc="none")

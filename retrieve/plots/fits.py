"""The data with the model's bands and the residuals: by phase, and by channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..posterior.formatting import plot_text
from ..posterior.posterior import Posterior
from ..posterior.statistics import evenly
from .style import PPM, NotebookFigure, draw_bands, draw_binned, draw_stated_curve, finish, run_colour, unbroken

_MOST_PANELS = 24
_GAP = 1.6  # wavelengths further apart than this ratio get their own axes


def _grid(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    scale = 1.8 if count == 1 else 1.3 if count == 2 else 1
    width, height = scale * size[0] * columns + 0.6, scale * size[1] * rows + 1.0
    figure = NotebookFigure((width, height))
    margins = {"left": 0.95 / width, "right": 1 - 0.55 / width, "bottom": 0.7 / height, "top": 1 - 0.75 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.36, hspace=0.3, **margins)
    figure.supylabel("Planet / star (ppm), and residuals (σ)", x=0.1 / width)
    return figure, [grid[divmod(index, columns)] for index in range(count)]


def _pair(figure: Figure, cell: Any) -> tuple[Axes, Axes]:
    """Axes for the values, over smaller ones for the residuals."""
    upper, lower = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0).subplots(sharex=True)
    lower.axhspan(-1, 1, color="0.92", zorder=0)
    lower.axhline(0, color="0.6", linewidth=0.6)
    upper.yaxis.set_major_locator(MaxNLocator(4))
    for axes in (upper, lower):
        axes.tick_params(labelsize=8, direction="in")
    return upper, lower


def _draw_data(
    upper: Axes, lower: Axes, run: Posterior, chosen: np.ndarray, x: np.ndarray, colour: str, as_curve: bool = False
) -> None:
    """The residuals of a run's best fit, and, if this is the first run, the data."""
    data, small = run.given, len(x) > 80
    if colour == run_colour(0):
        errors = np.array([data["error_low"][chosen], data["error_high"][chosen]]) * PPM
        values = (data["value"] - run.given["baseline"])[chosen] * PPM
        shade, size, width, order = ("0.5", 1, 0.3, 1) if small else ("0.1", 2.8, 0.8, 3)
        if as_curve:
            draw_stated_curve(upper, x, values, errors[0])
        else:
            upper.errorbar(x, values, errors, fmt="o", color=shade, markersize=size, elinewidth=width, zorder=order)
    lower.plot(
        x, run.given["residuals"][chosen], "-" if as_curve else "o", color=colour, markersize=1 if small else 2.4
    )
    limit = max(3.5, 1.15 * np.abs(run.given["residuals"]).max(), lower.get_ylim()[1] if colour != run_colour(0) else 0)
    lower.set(ylim=(-limit, limit), yticks=[-round(limit / 1.75), round(limit / 1.75)])


def _model(run: Posterior, chosen: np.ndarray) -> np.ndarray:
    return (run.given["quantiles"][:, chosen] - run.given["baseline"][chosen]) * PPM


def _draw_spectrum(upper: Axes, run: Posterior, chosen: np.ndarray, colour: str) -> None:
    for observation in np.unique(run.given["observation"][chosen]):
        own = chosen[run.given["observation"][chosen] == observation]
        draw_binned(upper, run.given["wavelength"][own], run.given["width"][own], _model(run, own), colour)


def _at_moment(run: Posterior, moment: float, transit: bool, span: np.ndarray) -> np.ndarray:
    data = run.given
    inside = (span[0] <= data["wavelength"]) & (data["wavelength"] <= span[1])
    return np.flatnonzero((np.abs(data["moment"] - moment) < 1e-6) & (data["is_transit"] == transit) & inside)


def spectra(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The spectrum at each phase of the first run's data, and the transit, with 68 % and 95 % bands."""
    data = runs[0].given
    kinds = [own["kind"] for own in runs[0].info["by_observation"].values()]
    # Of a curve that is given by its coefficients, only the eclipse is a spectrum that the user would know.
    is_stated_curve = np.isin(kinds, ["harmonics"])[data["observation"]]
    candidates = np.flatnonzero(~is_stated_curve | (data["moment"] == 0.5))
    groups, firsts = np.unique(data["phase_group"][candidates], return_index=True)
    firsts = candidates[firsts]
    is_alone = np.isin(kinds, ["transit", "eclipse"])[data["observation"][firsts]]  # no other plot shows these
    others = firsts[~is_alone][np.argsort(data["phase"][firsts[~is_alone]] % 1, kind="stable")]
    firsts = np.append(others[evenly(len(others), _MOST_PANELS - 2)], firsts[is_alone])
    figure, cells = _grid(len(firsts), 4 if len(firsts) != 9 else 3, (3.7, 2.3))
    for first, cell in zip(firsts, cells):
        transit, here = data["is_transit"][first], data["phase_group"] == data["phase_group"][first]
        wavelengths = np.unique(data["wavelength"][here])
        ratios = wavelengths[1:] / wavelengths[:-1]
        pieces = np.split(wavelengths, [ratios.argmax() + 1] if len(ratios) and ratios.max() > _GAP else [])
        parts = cell.subgridspec(1, len(pieces), width_ratios=[len(piece) ** 0.5 for piece in pieces], wspace=0.05)
        for side, piece in enumerate(pieces):
            upper, lower = _pair(figure, parts[side])
            for index, run in enumerate(runs):
                chosen = _at_moment(run, data["moment"][first], transit, piece[[0, -1]])
                chosen = chosen[np.abs(run.given["phase"][chosen] - data["phase"][first]) < 0.25]
                _draw_spectrum(upper, run, chosen, run_colour(index))
                _draw_data(upper, lower, run, chosen, run.given["wavelength"][chosen], run_colour(index))
            lower.xaxis.set_major_locator(MaxNLocator(2 + min(len(piece) // 5, 4)))
            if side:
                upper.yaxis.tick_right()
                lower.set_yticks([])
            else:
                title = "Transit depth" if transit else f"Phase {data['phase'][first].round(4) % 1:.4g}"
                upper.set_title(title, fontsize=10, loc="left", pad=3)
    shown = f" ({len(firsts)} of {len(groups)} phases; `images` has them all)" if len(firsts) < len(groups) else ""
    figure.supxlabel(f"Wavelength (µm){shown}")
    return finish(figure, runs, labels, loc="upper center", ncols=4)


def _draw_curve(upper: Axes, lower: Axes, run: Posterior, curve: int, colour: str) -> None:
    points = np.flatnonzero(run.given["band"] == run.curves["band"][curve])
    points = points[np.argsort(run.given["phase"][points] % 1, kind="stable")]
    phases, source = run.given["phase"][points] % 1, run.info["observations"][run.given["observation"][points[0]]]
    kind = run.info["by_observation"][source]["kind"]
    if kind == "light_curve":  # with its eclipse
        for own in unbroken(phases):
            draw_bands(upper, phases[own], _model(run, points[own]), colour)
    else:
        draw_bands(upper, run.curves["phase"], run.curves["quantiles"][:, :, curve] * PPM, colour)
    _draw_data(upper, lower, run, points, phases, colour, as_curve=kind == "harmonics")


def phase_curves(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The phase curve in each channel of the first run's data, folded, with 68 % and 95 % bands."""
    data, curves = runs[0].given, runs[0].curves
    chosen = evenly(len(curves["band"]), _MOST_PANELS)
    if not len(chosen):
        note = NotebookFigure((5, 1.2))
        note.text(0.5, 0.5, "These data are a transit alone, so there is no phase curve.", ha="center")
        return note
    figure, cells = _grid(len(chosen), 6 if len(chosen) > 12 else 4, (2.6, 2.3))
    for curve, cell in zip(chosen, cells):
        upper, lower = _pair(figure, cell)
        wavelength = curves["wavelength"][curve]
        for index, run in enumerate(runs):
            same = np.flatnonzero(run.curves["wavelength"] == wavelength) if index else [curve]
            for own in same[:1]:
                _draw_curve(upper, lower, run, own, run_colour(index))
        names = runs[0].info["observations"]
        source = names[data["observation"][data["band"] == curves["band"][curve]][0]]
        upper.set_title(
            f"{wavelength:.4g} µm" + f", {plot_text(source[:16])}" * (len(names) > 1), fontsize=10, loc="left", pad=3
        )
        lower.set(xlim=(-0.03, 1.03), xticks=[0, 0.25, 0.5, 0.75, 1], xticklabels=["0", "", "0.5", "", "1"])
    total = len(np.unique(data["band"][~data["is_transit"]]))
    shown = f" ({len(chosen)} of {total} channels; `images` has them all)" if len(chosen) < total else ""
    figure.supxlabel(f"Orbital phase{shown}")
    return finish(figure, runs, labels, loc="upper center", ncols=4)

"""Marginal and joint distributions of the parameters."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from ..posterior.formatting import plot_text
from ..posterior.posterior import Posterior
from ..posterior.statistics import weighted_quantiles
from .style import TRUTH_COLOUR, NotebookFigure, finish, run_colour

_MOST_PARAMETERS = 40
_PANEL, _MARGIN, _GAP = 1.15, 1.05, 0.06  # inches
_LEVELS = (0.68, 0.95)


class _Axis:
    """One parameter as the tables print it, over the range of all runs."""

    def __init__(self, name: str, runs: Sequence[Posterior]) -> None:
        shown = runs[0]._display(name)
        self.key, self.values = name, [shown(run[name]) for run in runs]
        truth = runs[0].info["truth"].get(name)
        self.truth = None if truth is None else float(shown(truth))
        ends = [weighted_quantiles(values, run.weights, [0.001, 0.999]) for values, run in zip(self.values, runs)]
        low, high = np.min(ends), np.max(ends)
        if self.truth is not None and np.isfinite(self.truth):
            low, high = min(low, self.truth - 0.03 * (high - low)), max(high, self.truth + 0.03 * (high - low))
        self.range = (low, high) if high > low else (low - 1, high + 1)
        self.name = ("log " if shown.logarithmic else "") + plot_text(name)
        self.label = self.name + (f"\n({shown.unit})" if shown.unit else "")
        ticks = np.array(MaxNLocator(4).tick_values(*self.range))
        self.ticks = ticks[np.abs(ticks - np.mean(self.range)) < 0.46 * np.ptp(self.range)]


def _draw_marginal(axes: Axes, axis: _Axis, runs: Sequence[Posterior]) -> None:
    for index, (values, run) in enumerate(zip(axis.values, runs)):
        heights, edges = np.histogram(values, 36, axis.range, weights=run.weights)
        heights = gaussian_filter1d(heights, 0.7)
        axes.stairs(heights, edges, color=run_colour(index), fill=True, alpha=0.25)
        axes.stairs(heights, edges, color=run_colour(index), linewidth=1.2)
    interval = runs[0]._estimate(axis.key).text(latex=True).partition(" (")[0]
    title = axis.name + (f"\n{interval}" if len(runs) == 1 else "")
    axes.set_title(title, fontsize=11 if len(axis.name) < 14 else 9, loc="left", y=1)


def _draw_joint(axes: Axes, x: _Axis, y: _Axis, runs: Sequence[Posterior]) -> None:
    # corner imports ArviZ if that is installed, which takes seconds and announces its next release.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        from corner import hist2d

    for index, run in enumerate(runs):
        kept = run.weights > 1e-4 * run.weights.max()
        hist2d(
            x.values[index][kept],
            y.values[index][kept],
            weights=run.weights[kept],
            range=[x.range, y.range],
            ax=axes,
            bins=26,
            smooth=0.9,
            levels=_LEVELS,
            color=run_colour(index),
            quiet=True,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            no_fill_contours=True,
            contour_kwargs={"linewidths": 0.7},
        )
    if y.truth is not None:
        axes.axhline(y.truth, color=TRUTH_COLOUR, linewidth=0.8)
    axes.set_ylim(y.range)


def corner(*runs: Posterior, names: Sequence[str] | None = None, labels: Sequence[str] | None = None) -> Figure:
    """The parameters that all the runs share, or these `names`.

    Contours hold 68 % and 95 %; lines mark a known truth.
    """
    shared = list(names or [name for name in runs[0].names if all(name in run.names for run in runs)])
    if not shared:
        raise ValueError("these runs have no parameter in common")
    shown = [_Axis(name, runs) for name in (shared if names else shared[:_MOST_PARAMETERS])]
    panel = max(_PANEL, 3.5 / len(shown))
    size = len(shown) * panel + _MARGIN + 0.6
    figure = NotebookFigure((size, size))
    # Only the lower triangle is made, and only its rim has ticks: they are most of what a large figure costs.
    for row, y in enumerate(shown):
        for column, x in enumerate(shown[: row + 1]):
            box = np.array(
                [_MARGIN + column * panel, _MARGIN + (len(shown) - 1 - row) * panel, panel - _GAP, panel - _GAP]
            )
            axes = figure.add_axes(tuple(box / size))
            if row == column:
                _draw_marginal(axes, x, runs)
            else:
                _draw_joint(axes, x, y, runs)
            if x.truth is not None:
                axes.axvline(x.truth, color=TRUTH_COLOUR, linewidth=0.8)
            axes.set_xlim(x.range)
            for side, axis, on_rim in ((axes.xaxis, x, row == len(shown) - 1), (axes.yaxis, y, column == 0 < row)):
                side.set_visible(on_rim)
                if on_rim:
                    side.set_ticks(
                        axis.ticks, [f"{tick:.9g}" for tick in np.round(axis.ticks, 14)], fontsize=9, rotation=45
                    )
                    side.set_label_text(axis.label, fontsize=min(11, 135 / len(axis.name)))
    if len(shown) < len(shared):
        figure.text(0.95, 0.8, f"The first {len(shown)} of {len(shared)} parameters", ha="right", fontsize=24)
    return finish(figure, runs, labels, loc="upper right", fontsize=min(10 + len(shown), 24))

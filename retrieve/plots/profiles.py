"""Each region's temperatures and gases with height."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from forward.surface.base import REGIONS

from ..posterior.contribution import unseen_layers
from ..posterior.posterior import Posterior
from ..posterior.statistics import evenly
from .style import (
    REGION_COLOURS,
    REGION_LABELS,
    TRUTH_COLOUR,
    NotebookFigure,
    draw_bands,
    finish,
    needing,
    panels,
    run_colour,
)

_CLOUD_COLOUR = "#6A51A3"
_CONTRIBUTIONS = 4  # channels shown


def _regions(runs: Sequence[Posterior]) -> list[str]:
    return [region for region in REGIONS if any(region in run.info["regions"] for run in runs)]


def _frame(axes: Axes, run: Posterior, regions: list[int]) -> None:
    """The pressures, with the layers that the data see in none of these regions greyed out."""
    pressure = run.profiles["pressure"]
    edges = pressure[0] * (pressure[1] / pressure[0]) ** (np.arange(len(pressure) + 1) - 0.5)
    axes.set(yscale="log", ylim=pressure[[-1, 0]])
    for above in (True, False) if regions and not run.data["is_transit"].any() else (False,) * bool(regions):
        if len(unseen := np.flatnonzero(unseen_layers(run, above)[regions].all(axis=0))):
            axes.axhspan(edges[unseen[0]], edges[unseen[-1] + 1], color="0.88", alpha=0.7, linewidth=0, zorder=2.5)


def _mark_clouds(axes: Axes, quantiles: np.ndarray) -> None:
    deck, top, base = quantiles.T
    if np.isfinite(deck[2]):
        axes.axhspan(deck[1], deck[3], color=_CLOUD_COLOUR, alpha=0.15, linewidth=0)
        axes.axhline(deck[2], color=_CLOUD_COLOUR, linestyle="--", zorder=3, label="Cloud deck")
    if np.isfinite(top[2]):
        dots: dict[str, Any] = {"facecolor": "none", "edgecolor": _CLOUD_COLOUR, "hatch": "..", "linewidth": 0.8}
        axes.axhspan(top[2], base[2], alpha=0.5, zorder=3, label="Cloud", **dots)


def _draw_contributions(axes: Axes, run: Posterior, region: int) -> None:
    """Of channels from the deepest to the highest that the data reach."""
    pressure, shares = run.profiles["pressure"], run.profiles["contribution"]
    by_depth = np.argsort(np.log(pressure) @ shares.sum(axis=0))
    for band, dashes in zip(np.sort(by_depth[evenly(len(by_depth), _CONTRIBUTIONS)]), ("-", "--", "-.", ":")):
        per_dex = shares[region, :, band] / np.log10(pressure[1] / pressure[0])
        axes.plot(
            per_dex, pressure, dashes, color="0.25", linewidth=1, label=f"{run.curves['wavelength'][band]:.3g} µm"
        )


def temperature(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """Each region's T-P profile with 68 % and 95 % bands; and the first run's clouds and contribution functions."""
    regions, first = _regions(runs), runs[0]
    figure = NotebookFigure((max(3.7 * len(regions), 5.5) + 0.6, 5.2), layout="constrained")
    all_axes = figure.subplots(1, 2 * len(regions), sharey=True, width_ratios=[2.6, 1] * len(regions))
    for region, axes, beside in zip(regions, all_axes[::2], all_axes[1::2]):
        for index, run in enumerate(runs):
            if region in run.info["regions"]:
                quantiles = run.profiles["temperature"][:, run.info["regions"].index(region)]
                colour = run_colour(index) if len(runs) > 1 else REGION_COLOURS[region]
                draw_bands(axes, run.profiles["pressure"], quantiles, colour, sideways=True)
        own = [first.info["regions"].index(region)] if region in first.info["regions"] else []
        _frame(axes, first, own)
        for at in own:
            _draw_contributions(beside, first, at)
            if "clouds" in first.profiles:
                _mark_clouds(axes, first.profiles["clouds"][:, at])
            if "true_temperature" in first.profiles:
                truth = first.profiles["true_temperature"][at]
                axes.plot(truth, first.profiles["pressure"], color=TRUTH_COLOUR, label="Truth", zorder=3)
        axes.set(xlabel="Temperature (K)", title=REGION_LABELS[region] if len(regions) > 1 else "Whole planet")
        beside.set(xlabel="Light per dex", xlim=(0, None), visible=bool(beside.lines))
        axes.xaxis.set_major_locator(MaxNLocator(4, prune="upper"))
        beside.xaxis.set_major_locator(MaxNLocator(2))
    all_axes[0].set_ylabel("Pressure (bar)")
    if entries := {label: handle for axes in all_axes for handle, label in zip(*axes.get_legend_handles_labels())}:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4 * len(regions), frameon=False)
    return finish(figure, runs, labels)


def abundances(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """Each gas that absorbs, with a colour for each region; or, for several runs, a panel for each region."""
    needing(runs, "profiles", "abundance")
    first, gases = runs[0], list(dict.fromkeys(gas for run in runs for gas in run.info["gases"]))
    cells = (
        [(gas, [region]) for region in _regions(runs) for gas in gases]
        if runs[1:]
        else [(gas, _regions(runs)) for gas in gases]
    )
    figure, all_axes = panels(len(cells), min(len(gases), 6), (2.8, 3.6), sharey=True)
    for (gas, regions), axes in zip(cells, all_axes):
        for index, run in enumerate(runs):
            present = [name for name in regions if name in run.info["regions"] and gas in run.info["gases"]]
            found = [
                run.profiles["abundance"][:, run.info["regions"].index(name), :, run.info["gases"].index(gas)]
                for name in present
            ]
            is_shared = all(np.allclose(each, found[0], rtol=1e-4, atol=0) for each in found)
            for name, quantiles in list(zip(present, found))[: 1 if is_shared else None]:
                colour, pressure = run_colour(index) if is_shared else REGION_COLOURS[name], run.profiles["pressure"]
                draw_bands(
                    axes, pressure[run.profiles["levels"]], np.log10(quantiles.clip(1e-14)), colour, sideways=True
                )
                axes.lines[-1].set_label("" if runs[1:] else "All regions" if is_shared else REGION_LABELS[name])
        _frame(axes, first, [first.info["regions"].index(name) for name in regions if name in first.info["regions"]])
        low, high = axes.get_xlim()
        axes.set(xlabel=f"log {gas}", xlim=(low - 0.3, high + 0.3), title=REGION_LABELS[regions[0]] if runs[1:] else "")
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel("Pressure (bar)")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8, loc="upper left")
    return finish(figure, runs, labels)

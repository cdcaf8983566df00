"""Brightness temperatures, offsets and amplitudes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forward.basics.interpolation import interpolation_matrix

from ..posterior.brightness import brightness_temperatures
from ..posterior.posterior import Posterior
from .style import PPM, draw_binned, finish, needing, panels, run_colour, wavelength_axis

_QUARTERS = {0: "#0072B2", 0.25: "#E69F00", 0.5: "#D55E00", 0.75: "#009E73"}


def _near(run: Posterior, quarter: float) -> list[np.ndarray]:
    """The points of each observation's nearest phase, if any is near. A light curve's eclipse is passed over."""
    data, found = run.given, []
    for index, own in enumerate(run.info["by_observation"].values()):
        distance = np.abs((data["phase"] - quarter + 0.5) % 1 - 0.5)
        usable = (data["observation"] == index) & ~data["is_transit"] & (distance <= 0.125)
        if own["kind"] == "light_curve":
            usable &= np.abs(data["phase"] % 1 - run.curves.get("eclipse_phase", 0.5)) > 0.06
        if usable.any():
            group = data["phase_group"][usable][distance[usable].argmin()]
            found.append(np.flatnonzero(usable & (data["phase_group"] == group)))
    return found


def _planet_at(run: Posterior, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of one phase's points at which the planet's own flux is stored, and its quantiles (quantile, point)."""
    kind = list(run.info["by_observation"].values())[run.given["observation"][points[0]]]["kind"]
    if kind != "light_curve":
        return points, run.given["quantiles"][:, points] - run.given["baseline"][points]
    # A light curve's fit holds each draw's own baseline, which can be larger than a night side.
    _, own, band = np.intersect1d(run.given["band"][points], run.curves["band"], return_indices=True)
    between = interpolation_matrix(run.curves["phase"], run.given["phase"][points[:1]] % 1)[0]
    return points[own], between @ run.curves["quantiles"][..., band]


def _draw_model(axes: Axes, run: Posterior, points: np.ndarray, colour: str) -> np.ndarray:
    """Returns the temperatures that the plot must reach, as `_draw_data` does."""
    drawn, fluxes = _planet_at(run, points)
    if not len(drawn):
        return np.empty(0)
    levels = np.array(
        [brightness_temperatures(run.curves["blackbodies"][:, run.given["band"][drawn]], each) for each in fluxes]
    )
    draw_binned(axes, run.given["wavelength"][drawn], run.given["width"][drawn], levels, colour)
    return levels.ravel()


def _draw_data(axes: Axes, run: Posterior, points: np.ndarray) -> np.ndarray:
    data = {key: run.given[key][points] for key in ("wavelength", "band", "value", "error_low", "error_high")}
    size = 1 if len(points) > 80 else 3
    known, flux = run.curves["blackbodies"][:, data["band"]], data["value"] - run.given["baseline"][points]
    low, middle, high = (
        brightness_temperatures(known, flux + step) for step in (-data["error_low"], 0, data["error_high"])
    )
    errors, levels = [middle - low, high - middle], np.append(middle, high)
    axes.errorbar(data["wavelength"], middle, errors, fmt="o", color="0.25", ms=size, lw=size / 4, zorder=0.5)
    return np.quantile(levels[levels > 100], [0.02, 0.98]) if high.max() > 100 else high


def brightness(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """Brightness temperatures near each quarter of the orbit. An error bar that reaches zero flux runs off the plot."""
    needing(runs, "curves", "blackbodies")
    quarters = [quarter for quarter in _QUARTERS if _near(runs[0], quarter)]
    figure, all_axes = panels(len(quarters) or 1, 2, (6, 3.4), sharex=True)
    for quarter, axes in zip(quarters, all_axes):
        near, levels = _near(runs[0], quarter), []
        for index, run in enumerate(runs):
            colour = run_colour(index) if runs[1:] else _QUARTERS[quarter]
            levels += [_draw_model(axes, run, points, colour) for points in _near(run, quarter)]
        levels += [_draw_data(axes, runs[0], points) for points in near]
        low, high = np.quantile(np.concatenate(levels), [0, 1])
        margin = 0.25 * (high - low) + 5
        axes.set(ylabel="Brightness temperature (K)", ylim=(max(low - margin, 0), high + margin))
        phases = {round(float(runs[0].given["phase"][points[0]]), 2) % 1 for points in near}
        axes.set_title("Phase " + ", ".join(f"{phase:.2g}" for phase in sorted(phases)[:5]), loc="left")
        wavelength_axis(axes, runs[0].curves["wavelength"])
    return finish(figure, runs, labels)


def _draw_measured(axes: Axes, wavelength: np.ndarray, intervals: np.ndarray) -> None:
    low, value, high = intervals
    size = 1.5 if len(wavelength) > 80 else 3.5
    errors = [value - low, high - value]
    axes.errorbar(wavelength, value, errors, fmt="o", color="0.15", ms=size, lw=size / 4, label="From the data alone")


def offsets(*runs: Posterior, labels: Sequence[str] | None = None) -> Figure:
    """The phase offset and the amplitude from trough to peak, in each band whose whole phase curve was observed.

    Bands are the model's. Points are measured from the first run's data alone.
    """
    needing(runs, "curves", "offset")
    figure, (upper, lower) = panels(2, 1, (8, 2.8), sharex=True)
    for index, run in enumerate(runs):
        curves, own = run.curves, np.isfinite(run.curves["offset"]).all(axis=0)
        widths = (np.bincount(run.given["band"], run.given["width"]) / np.bincount(run.given["band"]))[curves["band"]]
        widths = (
            widths * max(len(np.unique(run.given["band"][~run.given["is_transit"]])) / max(len(widths), 1), 1) ** 1.3
        )
        for axes, values in ((upper, curves["offset"]), (lower, curves["amplitude"] * PPM)):
            draw_binned(axes, curves["wavelength"][own], widths[own], values[:, own], run_colour(index))
    for axes, key, factor in ((upper, "measured_offset", 1), (lower, "measured_amplitude", PPM)):
        if key in runs[0].curves:  # from format 3 on
            _draw_measured(axes, runs[0].curves["wavelength"], runs[0].curves[key] * factor)
    if upper.containers:
        upper.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
    upper.set_ylabel("Offset (degrees east)")
    lower.set_ylabel("Amplitude (ppm)")
    wavelength_axis(lower, runs[0].curves["wavelength"])
    return finish(figure, runs, labels)

"""Whether a light curve's residuals are white. They are in units of their errors, and in the curve's own order."""

import numpy as np

from forward.system import System

from ..data.light_curves import LightCurve

_OUTLYING = 5  # robust standard deviations
_FEWEST_BINS = 16
_RED = 1.3  # the growth of the scatter, over that of white noise, that matters


def outliers(curve: LightCurve, residuals: np.ndarray) -> list[str]:
    limit = _OUTLYING * max(1.4826 * np.median(np.abs(residuals)), 1)
    if (count := int((np.abs(residuals) > limit).sum())) <= 2e-6 * len(residuals):
        return []
    worst = int(np.abs(residuals).argmax())
    return [
        f"{curve.observation.name}: {count:,} of {len(residuals):,} points are outliers beyond {limit:.1f} sigma, the "
        f"worst by {residuals[worst]:+.1f} at {curve.observation.place(curve.order[worst])}. They are kept; make them "
        "NaN to leave them out"
    ]


def missing_eclipse(curve: LightCurve, system: System) -> list[str]:
    if curve.timeline.follow(system).in_sight.min() <= 0.5:
        return []
    name = curve.observation.name
    return [f"{name}: no point is in eclipse, so the planet's mean flux cannot be told from the star's"]


def scatter_by_bin(curve: LightCurve, residuals: np.ndarray) -> dict[str, list[float]]:
    """For each bin "size": the rms over white noise's, in "channels" and in their "sum"; and how many "bins"."""
    summed = np.bincount(curve.time_of, residuals) / np.sqrt(np.bincount(curve.time_of))
    sizes = [
        size
        for size in (2 ** np.arange(20)).tolist()
        if size == 1 or size * _FEWEST_BINS <= np.bincount(curve.channel_of).max()
    ]

    def scatter(series: list[np.ndarray], size: int) -> float:
        sums = np.concatenate([each[: len(each) // size * size].reshape(-1, size).sum(axis=1) for each in series])
        return float(np.sqrt((sums**2).mean() / size))

    return {
        "size": list(sizes),
        "channels": [scatter([residuals[span] for span in curve.spans], size) for size in sizes],
        "sum": [scatter([summed], size) for size in sizes],
        "bins": [int(len(summed) // size) for size in sizes],
    }


def red_noise(name: str, scatter: dict[str, list[float]]) -> list[str]:
    bins, found = np.array(scatter["bins"]), list[str]()
    for key, what in (("channels", "in a channel"), ("sum", "summed over the channels")):
        growth = np.array(scatter[key]) / (scatter["channels"][0] or 1)
        growth[growth < np.maximum(_RED, 1 + 3.5 / np.sqrt(2 * bins))] = 0
        if growth.any() and not found:
            found.append(
                f"{name} has red noise, or the model misfits it: {what}, bins of {scatter['size'][growth.argmax()]} "
                f"points scatter {growth.max():.1f} times as much as white noise would, and the intervals are too "
                "narrow by up to that"
            )
    return found

"""Brings the arrays of an older posterior.h5 up to the present format. It only ever adds to them."""

import tomllib
from typing import Any

import numpy as np

from .white_light import WhiteLight

Groups = dict[str, dict[str, np.ndarray]]

CURVE_PHASES = np.linspace(0, 1, 73)  # of curves["quantiles"]
# Degrees, of curves["map"].
MAP_LONGITUDE, MAP_LATITUDE = np.arange(-179.5, 180), np.arange(-89.5, 90)


def _from_1(info: dict[str, Any], groups: Groups, config: str) -> None:
    """Format 1 has no map. It is drawn from the bands' median temperatures, weighted by where their light starts."""
    from forward.surface.band_rings import PATTERN, places_at  # brings in the kernels, which is slow
    from forward.system import GEOMETRY

    info.update(shortcuts=None, numerical_error={}, by_observation={}, derived_from={}, gases=[], flux_observed={})
    data, squares = groups["data"], groups["fit"]["residuals"] ** 2
    groups["fit"]["baseline"] = np.zeros(len(squares))
    for index, name in enumerate(info["observations"]):
        own = data["observation"] == index
        kind = "transit" if data["is_transit"][own].all() else "phase_curve"
        info["by_observation"][name] = {"kind": kind, "n_data": int(own.sum()), "chi2": float(squares[own].sum())}
    median, shares = groups["profiles"]["temperature"][2], groups["profiles"]["contribution"].sum(axis=-1)
    means = [np.average(profile, weights=share if share.any() else None) for profile, share in zip(median, shares)]
    by_region = dict(zip(info["regions"], means))
    by_place = np.array([by_region.get(name, means[0]) for name in ("day", "term", "night", "spot", "term")])
    geometry = np.zeros(len(GEOMETRY))
    geometry[PATTERN] = groups["curves"]["geometry"]
    longitude, latitude = np.meshgrid(np.radians(MAP_LONGITUDE), np.radians(MAP_LATITUDE))
    places = places_at(longitude, latitude, geometry)
    groups["curves"]["map"] = by_place[places].astype(np.float32)


def _add_plain_chi2(info: dict[str, Any], groups: Groups, config: str) -> None:
    """It is known only of observations whose stored points are independent, and are those that were fitted."""
    data = groups["data"]
    misfits = data["value"] - groups["fit"]["best"]
    squares = (misfits / np.where(misfits > 0, data["error_low"], data["error_high"])) ** 2
    entries = tomllib.loads(config)["observations"]
    for index, (entry, facts) in enumerate(zip(entries, info["by_observation"].values())):
        is_known = facts["kind"] not in ("light_curve", "harmonics") and not entry.keys() & {"harmonics", "covariance"}
        facts["chi2_plain"] = float(squares[data["observation"] == index].sum()) if is_known else None
    parts = [facts["chi2_plain"] for facts in info["by_observation"].values()]
    info["chi2_plain"] = None if None in parts else sum(parts)


def _white_light(groups: Groups, kinds: list[str]) -> dict[str, np.ndarray]:
    """The draws are gone, so the bands are means of the channels' own, which is a little too wide."""
    given = groups["given"]
    curves = groups["curves"]
    white = WhiteLight(given, kinds)
    weights = white.band_weights(given["band"].max() + 1)
    stored_weights = weights[curves["band"]]
    is_complete = np.isclose(stored_weights.sum(axis=0), 1)
    arrays = white.description()
    for mode in [key.removeprefix("best") for key in given if key.startswith("best")]:
        baseline = given[f"baseline{mode}"]
        arrays[f"value{mode}"] = white.at_points(given["value"] - baseline)
        arrays[f"best{mode}"] = white.at_points(given[f"best{mode}"] - baseline)
        arrays[f"quantiles{mode}"] = np.array(
            [white.at_points(level - baseline) for level in given[f"quantiles{mode}"]]
        )
        if is_complete.any():
            arrays[f"curves{mode}"] = np.where(is_complete, curves[f"quantiles{mode}"] @ stored_weights, np.nan)
    return arrays


def _from_2(info: dict[str, Any], groups: Groups, config: str) -> None:
    """Format 2 has only the points that were fitted, so those stand for the user's own."""
    kinds = [facts["kind"] for facts in info["by_observation"].values()]
    info.update(extrapolated={}, other_carriers={}, log_unit=None if "light_curve" in kinds else 0.0)
    _add_plain_chi2(info, groups, config)
    of_the_fit = ("best", "baseline", "residuals", "quantiles")
    groups["given"] = groups["data"] | {"is_filter": np.zeros(len(groups["data"]["value"]), bool)}
    groups["given"] |= {key: array for key, array in groups["fit"].items() if key.partition("@")[0] in of_the_fit}
    groups["white"] = _white_light(groups, kinds)
    groups["prior"]["derived"] = np.empty((len(groups["derived"]), 0))


_STEPS = {1: _from_1, 2: _from_2}


def migrate(version: int, info: dict[str, Any], groups: Groups, config: str) -> None:
    for start, step in _STEPS.items():
        if version <= start:
            step(info, groups, config)

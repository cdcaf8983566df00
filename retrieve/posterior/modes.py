"""Finds the modes of a posterior, which a median and an interval would hide."""

import math

import numpy as np

from .statistics import weighted_quantiles

_LEAST_WEIGHT = 0.03  # of a mode
_DEEP = 2.5  # the least factor between a valley's density and that of the lower peak beside it
# A valley must also be this many times deeper than the samples' noise. It is the extreme of hundreds of windows.
_SIGMAS = 7.5
SIGMAS_OF_FORMAT_2 = 6.0  # its files hold arrays by mode, but not the modes themselves


def _deepest_valley(values: np.ndarray, weights: np.ndarray, least: float, sigmas: float) -> tuple[float, float]:
    """How deep it is, over the least that counts, and where. The density comes from the spacing of the quantiles."""
    effective = weights.sum() ** 2 / (weights @ weights)
    window = max(0.02, 40 / effective)
    if window > 0.2 or least > 0.5:
        return 0.0, 0.0
    levels = np.arange(0, 1 + 1e-9, window / 4)
    edges = weighted_quantiles(values, weights, levels.clip(max=1))
    density = -np.log(np.maximum(edges[4:] - edges[:-4], 1e-300))
    depths = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]) - density
    depths[np.abs(levels[2:-2] - 0.5) > 0.5 - least] = 0
    at = int(depths.argmax())
    at += int(np.diff(edges[at : at + 5]).argmax())
    return depths.max() / max(math.log(_DEEP), sigmas / math.sqrt(effective * window)), (edges[at] + edges[at + 1]) / 2


def find_modes(shown: np.ndarray, weights: np.ndarray, sigmas: float = _SIGMAS) -> tuple[np.ndarray, list[int]]:
    """Each sample's mode, the heaviest being 0, and the parameters that part them.

    The samples (sample, parameter) are cut at the deepest valley of any parameter, and so on within each part.
    """
    done, waiting, parting = [], [np.arange(len(weights))], list[int]()
    while waiting:
        own = waiting.pop()
        least = _LEAST_WEIGHT * weights.sum() / weights[own].sum()
        (depth, cut), index = max(
            (_deepest_valley(column, weights[own], least, sigmas), at) for at, column in enumerate(shown[own].T)
        )
        below = shown[own, index] < cut
        if depth > 1 and weights[own][below].any() and weights[own][~below].any():
            waiting, parting = [*waiting, own[below], own[~below]], [*parting, index]
        else:
            done.append(own)
    labels = np.empty(len(weights), np.intp)
    for label, own in enumerate(sorted(done, key=lambda own: -weights[own].sum())):
        labels[own] = label
    return labels, sorted(set(parting))

"""Finds the modes of a multimodal posterior, which a median and an interval would hide.

The samples are cut at the deepest valley in any one parameter's marginal density, and so on within each part.
"""

import math
from typing import NamedTuple

import numpy as np

from .statistics import weighted_quantiles

MODE_SEPARATOR = "@"  # a group holds the array "best" of mode 1 under the key "best@1"

_LEAST_WEIGHT = 0.03  # of a mode
_LEAST_CONTRAST = 2.5  # the factor between a valley's density and that of the lower peak beside it
# A valley must also be this many times deeper than the samples' noise. It is the extreme of hundreds of windows.
_SIGMAS = 7.5
SIGMAS_OF_FORMAT_2 = 6.0  # its files hold arrays by mode, but not the modes themselves
# The density is estimated in sliding windows, each of which holds the same share of the weight.
_NARROWEST_WINDOW = 0.02
_WIDEST_WINDOW = 0.2
_SAMPLES_IN_WINDOW = 40  # the fewest effective samples
_STEPS_IN_WINDOW = 4


class Modes(NamedTuple):
    """How a posterior's samples fall into modes."""

    of_sample: np.ndarray  # each sample's mode; 0 is the heaviest
    separating: list[int]  # the parameters along which the samples were cut


class _Valley(NamedTuple):
    """A minimum of one parameter's density."""

    depth: float  # over the least that counts, so a valley separates modes if this exceeds 1
    position: float  # the parameter's value there


_NO_VALLEY = _Valley(depth=0.0, position=0.0)


def mode_suffix(index: int) -> str:
    """What is added to the keys of one mode's arrays."""
    return f"{MODE_SEPARATOR}{index}"


def arrays_of_mode(group: dict[str, np.ndarray], index: int) -> dict[str, np.ndarray]:
    """A posterior's group as one mode has it: with that mode's array wherever one is stored."""
    suffix = mode_suffix(index)
    return {key: group.get(key + suffix, array) for key, array in group.items() if MODE_SEPARATOR not in key}


def _deepest_valley(values: np.ndarray, weights: np.ndarray, least_share: float, sigmas: float) -> _Valley:
    """The deepest valley that has `least_share` of the weight on either side.

    A window's density is inversely proportional to the distance between the quantiles at its ends. The noise of its
    logarithm is 1 / √n, for n effective samples in the window.
    """
    effective_samples = weights.sum() ** 2 / (weights @ weights)
    window = max(_NARROWEST_WINDOW, _SAMPLES_IN_WINDOW / effective_samples)
    if window > _WIDEST_WINDOW or least_share > 0.5:
        return _NO_VALLEY
    levels = np.arange(0, 1 + 1e-9, window / _STEPS_IN_WINDOW)
    quantiles = weighted_quantiles(values, weights, levels.clip(max=1))
    widths = quantiles[_STEPS_IN_WINDOW:] - quantiles[:-_STEPS_IN_WINDOW]
    log_density = -np.log(np.maximum(widths, 1e-300))

    peak_to_the_left = np.maximum.accumulate(log_density)
    peak_to_the_right = np.maximum.accumulate(log_density[::-1])[::-1]
    depths = np.minimum(peak_to_the_left, peak_to_the_right) - log_density
    half_window = _STEPS_IN_WINDOW // 2
    middle_levels = levels[half_window:-half_window]
    depths[np.abs(middle_levels - 0.5) > 0.5 - least_share] = 0
    least_depth = max(math.log(_LEAST_CONTRAST), sigmas / math.sqrt(effective_samples * window))

    # The cut goes through the widest step of the deepest window.
    start = int(depths.argmax())
    step = start + int(np.diff(quantiles[start : start + _STEPS_IN_WINDOW + 1]).argmax())
    return _Valley(depths.max() / least_depth, (quantiles[step] + quantiles[step + 1]) / 2)


def find_modes(samples: np.ndarray, weights: np.ndarray, sigmas: float = _SIGMAS) -> Modes:
    """Split weighted samples (sample, parameter) into modes. Give each parameter on a scale where its prior is flat."""
    unexamined = [np.arange(len(weights))]  # each entry holds the indices of some samples
    modes = []
    separating = set()
    while unexamined:
        members = unexamined.pop()
        member_weights = weights[members]
        least_share = _LEAST_WEIGHT * weights.sum() / member_weights.sum()
        valleys = [_deepest_valley(values, member_weights, least_share, sigmas) for values in samples[members].T]
        valley, parameter = max(zip(valleys, range(len(valleys))))
        is_below = samples[members, parameter] < valley.position
        if valley.depth > 1 and member_weights[is_below].any() and member_weights[~is_below].any():
            unexamined.append(members[is_below])
            unexamined.append(members[~is_below])
            separating.add(parameter)
        else:
            modes.append(members)

    modes.sort(key=lambda members: -weights[members].sum())
    mode_of_sample = np.empty(len(weights), np.intp)
    for index, members in enumerate(modes):
        mode_of_sample[members] = index
    return Modes(mode_of_sample, sorted(separating))

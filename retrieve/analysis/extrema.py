"""The peak, the amplitude and the phase offset of a phase curve."""

from functools import cache
from typing import NamedTuple

import numpy as np

_STEPS = 72
# Where a curve is sampled: one whole turn, and a step beyond each end. The turn may be of phase or of orbital angle.
TURNS = np.arange(-1, _STEPS + 2) / _STEPS
_FINE_STEPS = 360
_FINE_TURNS = np.arange(-1, _FINE_STEPS + 2) / _FINE_STEPS
_FLAT = 1e-4  # a curve that varies by less than this share has no peak


class Extrema(NamedTuple):
    """Each array is by curve."""

    peak: np.ndarray  # where each curve is highest, in turns; NaN if it is flat
    amplitude: np.ndarray  # from trough to peak


@cache
def _spline_matrix() -> np.ndarray:
    """The matrix that interpolates from TURNS to _FINE_TURNS by a cubic spline."""
    from scipy.interpolate import CubicSpline  # slow to import

    return CubicSpline(TURNS, np.eye(len(TURNS)))(_FINE_TURNS)


def _highest(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place, in turns, and the height of the top of each of the curves (_FINE_TURNS, curve).

    It is the vertex of the parabola through the highest sample and its two neighbours.
    """
    top = 1 + curves[1:-1].argmax(axis=0)
    curve = np.arange(curves.shape[1])
    before = curves[top - 1, curve]
    middle = curves[top, curve]
    after = curves[top + 1, curve]
    slope = (after - before) / 2
    curvature = np.minimum(before - 2 * middle + after, -1e-300)
    # A planet that does not repeat may still be rising at the end of the turn. Then the last sample is its top.
    is_at_end = np.maximum(before, after) > middle
    steps_to_vertex = np.where(is_at_end, 0, -slope) / curvature
    place = _FINE_TURNS[top] + steps_to_vertex / _FINE_STEPS
    height = middle + slope * steps_to_vertex / 2
    return place, height


def extrema(curves: np.ndarray) -> Extrema:
    """The peak and the amplitude of each of the curves (TURNS, curve)."""
    fine_curves = _spline_matrix() @ curves
    peak, highest = _highest(fine_curves)
    _, negative_of_lowest = _highest(-fine_curves)
    amplitude = highest + negative_of_lowest
    has_peak = amplitude > _FLAT * np.abs(highest)
    return Extrema(np.where(has_peak, peak, np.nan), amplitude)


def degrees_before(eclipse_phase: float, peak_phases: np.ndarray) -> np.ndarray:
    """The phase offset: how far a peak comes before the eclipse, from -180 to 180. Positive is east."""
    return (360 * (eclipse_phase - peak_phases) + 180) % 360 - 180

"""The peak and the amplitude of a phase curve."""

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
    peak: np.ndarray  # where each curve is highest, in turns; NaN if it is flat
    amplitude: np.ndarray  # from trough to peak


@cache
def _spline_matrix() -> np.ndarray:
    """Interpolates from TURNS to _FINE_TURNS."""
    from scipy.interpolate import CubicSpline  # slow to import

    return CubicSpline(TURNS, np.eye(len(TURNS)))(_FINE_TURNS)


def _highest(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and the height of the top of the parabola through each curve's highest sample and its neighbours."""
    top = 1 + curves[1:-1].argmax(axis=0)
    each = np.arange(curves.shape[1])
    before = curves[top - 1, each]
    middle = curves[top, each]
    after = curves[top + 1, each]
    slope = (after - before) / 2
    curvature = np.minimum(before - 2 * middle + after, -1e-300)
    # A planet that does not repeat may still be rising at the end of the turn.
    is_at_end = np.maximum(before, after) > middle
    steps = np.where(is_at_end, 0, -slope) / curvature
    return _FINE_TURNS[top] + steps / _FINE_STEPS, middle + slope * steps / 2


def extrema(curves: np.ndarray) -> Extrema:
    """Of curves (TURNS, curve)."""
    fine = _spline_matrix() @ curves
    peak, highest = _highest(fine)
    lowest = -_highest(-fine)[1]
    amplitude = highest - lowest
    return Extrema(np.where(amplitude > _FLAT * np.abs(highest), peak, np.nan), amplitude)


def degrees_before(eclipse_phase: float, peak_phases: np.ndarray) -> np.ndarray:
    """The phase offset: how far a peak comes before the eclipse, from -180 to 180. Positive is east."""
    return (360 * (eclipse_phase - peak_phases) + 180) % 360 - 180

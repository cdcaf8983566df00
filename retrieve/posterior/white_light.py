"""White light curves: the data's weighted means over neighbouring spectroscopic channels.

A photometric filter is a curve of its own, and is never averaged with another band. Here a row is one entry of a
posterior's group `given`, and a point is one phase of one white light curve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.grouping import distinct

Arrays = dict[str, np.ndarray]

SEVERAL_OBSERVATIONS = -1  # the observation of a curve that is made of several, each at one phase
_FAR_APART = 1.6  # channels whose wavelengths differ by more than this ratio are not averaged
# A band without a response curve is taken for a filter if it is broad, relative to its wavelength, and few bands are.
# Unless it has few neighbours, it must also be so many times wider than their median.
_BROAD = 0.1
_FEW_BANDS = 4
_MUCH_WIDER = 3
_COMPLETE = 0.9  # a phase that has less of the channels' weight is not the same band, and is not shown


class _Curve(NamedTuple):
    """How the rows are averaged into one white light curve."""

    observation: int
    rows: np.ndarray  # indices
    weights: np.ndarray  # of each row, in the mean at its phase
    point_of: np.ndarray  # of each row, numbered from 0
    incomplete: int  # how many phases were left out


def phase_resolved(given: Arrays, kinds: list[str]) -> Iterator[tuple[int, np.ndarray]]:
    """Each observation that has several phases, and its rows. Phase curves of one phase each are put together."""
    of_one_phase = []
    for observation, kind in enumerate(kinds):
        rows = np.flatnonzero((given["observation"] == observation) & ~given["is_transit"])
        if len(np.unique(given["phase_group"][rows])) > 1:
            yield observation, rows
        elif kind == "phase_curve":
            of_one_phase.append(rows)
    if of_one_phase:
        yield SEVERAL_OBSERVATIONS, np.concatenate(of_one_phase)


def _looks_like_filter(wavelength: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Which of some neighbouring channels are photometry, by their widths alone."""
    is_broad = width > _BROAD * wavelength
    if np.count_nonzero(is_broad) > _FEW_BANDS:
        return np.zeros(len(width), bool)
    if len(width) <= _FEW_BANDS:
        return is_broad
    return is_broad & (np.median(width) < width / _MUCH_WIDER)


def _channels_by_curve(wavelength: np.ndarray, width: np.ndarray, is_filter: np.ndarray) -> list[np.ndarray]:
    """The indices of the channels that make each curve. The arguments are by channel, in order of wavelength."""
    filters = list(np.flatnonzero(is_filter))
    others = np.flatnonzero(~is_filter)
    gaps = np.flatnonzero(wavelength[others[1:]] > _FAR_APART * wavelength[others[:-1]]) + 1
    curves = []
    for neighbours in np.split(others, gaps):
        stands_alone = _looks_like_filter(wavelength[neighbours], width[neighbours])
        filters.extend(neighbours[stands_alone])
        if not stands_alone.all():
            curves.append(neighbours[~stands_alone])
    curves += [np.array([channel]) for channel in filters]
    return sorted(curves, key=lambda channels: channels[0])


def _variances(given: Arrays) -> np.ndarray:
    """Of each row, from the mean of its two errors."""
    return ((given["error_low"] + given["error_high"]) / 2) ** 2


def _weighted_curve(observation: int, given: Arrays, rows: np.ndarray, channel_of: np.ndarray) -> _Curve | None:
    """The curve of these rows, or None if every phase lacks too many channels.

    Each channel has one weight at all phases: the inverse of its mean variance.
    """
    _, channel_of = np.unique(channel_of, return_inverse=True)
    _, phase_of = np.unique(given["phase_group"][rows], return_inverse=True)
    channel_weights = np.bincount(channel_of) / np.bincount(channel_of, _variances(given)[rows])
    # Visits may see a channel twice at one phase. They then share its weight.
    _, pair_of = distinct(phase_of, channel_of)
    repeats = np.bincount(pair_of)[pair_of]
    weights = channel_weights[channel_of] / repeats / channel_weights.sum()

    completeness = np.bincount(phase_of, weights)
    is_kept = completeness[phase_of] >= _COMPLETE
    if not is_kept.any():
        return None
    _, point_of = np.unique(phase_of[is_kept], return_inverse=True)
    weights = weights / completeness[phase_of]
    incomplete = int(np.count_nonzero(completeness < _COMPLETE))
    return _Curve(observation, rows[is_kept], weights[is_kept], point_of, incomplete)


def _curves_of_observation(observation: int, given: Arrays, rows: np.ndarray) -> Iterator[_Curve]:
    wavelength = given["wavelength"][rows]
    width = given["width"][rows]
    is_filter = given["is_filter"][rows]
    first_rows, channel_of = distinct(wavelength, width, is_filter.astype(float))
    for channels in _channels_by_curve(wavelength[first_rows], width[first_rows], is_filter[first_rows]):
        is_inside = np.isin(channel_of, channels)
        curve = _weighted_curve(observation, given, rows[is_inside], channel_of[is_inside])
        if curve is not None:
            yield curve


def _joined(by_curve: list[np.ndarray]) -> np.ndarray:
    """The points of all curves in one array. There may be no curve."""
    return np.concatenate(by_curve) if by_curve else np.empty(0)


class WhiteLight:
    """The white light curves of a posterior's group `given`. `kinds` are those of the observations."""

    _given: Arrays
    _curves: list[_Curve]

    def __init__(self, given: Arrays, kinds: list[str]) -> None:
        self._given = given
        self._curves = []
        for observation, rows in phase_resolved(given, kinds):
            self._curves.extend(_curves_of_observation(observation, given, rows))

    def at_points(self, by_row: np.ndarray) -> np.ndarray:
        """The weighted means of something that is given by row, at the points of all the curves."""
        return _joined([np.bincount(curve.point_of, curve.weights * by_row[curve.rows]) for curve in self._curves])

    def band_weights(self, band_count: int) -> np.ndarray:
        """The weight of each band in each curve, (band, curve)."""
        weights = np.zeros((band_count, len(self._curves)))
        for index, curve in enumerate(self._curves):
            band_of = self._given["band"][curve.rows]
            weights[:, index] = np.bincount(band_of, curve.weights, band_count) / curve.weights.sum()
        return weights

    def description(self) -> Arrays:
        """The arrays of the group `white` that do not depend on the model."""
        variances = _variances(self._given)
        errors = []
        wavelength_ranges = np.empty((len(self._curves), 2))
        for index, curve in enumerate(self._curves):
            errors.append(np.sqrt(np.bincount(curve.point_of, curve.weights**2 * variances[curve.rows])))
            wavelength = self._given["wavelength"][curve.rows]
            wavelength_ranges[index] = wavelength.min(), wavelength.max()
        point_counts = [len(of_curve) for of_curve in errors]
        return {
            "observation": np.array([curve.observation for curve in self._curves], int),
            "wavelength": wavelength_ranges,
            "incomplete": np.array([curve.incomplete for curve in self._curves], int),
            "curve": np.arange(len(self._curves)).repeat(point_counts),
            "phase": self.at_points(self._given["phase"]),
            "error": _joined(errors),
        }

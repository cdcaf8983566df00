"""White light curves: the data's weighted means over neighbouring spectroscopic channels.

A photometric filter is a curve of its own, and is never averaged with another band.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.grouping import distinct

Arrays = dict[str, np.ndarray]

SEVERAL_OBSERVATIONS = -1  # the observation of a curve that is made of several, each at one phase
_FAR_APART = 1.6  # channels whose wavelengths differ by more than this ratio are not averaged
# A band that is this wide, relative to its wavelength, and has so few neighbours, is taken for a filter.
_BROAD = 0.1
_FEW_BANDS = 4
_COMPLETE = 0.9  # a phase that lacks more of the channels' weight is not the same band, and is not shown


class _Curve(NamedTuple):
    observation: int
    rows: np.ndarray
    weights: np.ndarray  # of each row, in the mean at its phase
    point_of: np.ndarray  # of each row, numbered from 0
    incomplete: int  # phases that were left out


def phase_resolved(given: Arrays, kinds: list[str]) -> Iterator[tuple[int, np.ndarray]]:
    """Each observation that has several phases, and its rows. Those of one phase each are put together."""
    of_one_phase = []
    for observation, kind in enumerate(kinds):
        rows = np.flatnonzero((given["observation"] == observation) & ~given["is_transit"])
        if len(np.unique(given["phase_group"][rows])) > 1:
            yield observation, rows
        elif kind == "phase_curve":
            of_one_phase.append(rows)
    if of_one_phase:
        yield SEVERAL_OBSERVATIONS, np.concatenate(of_one_phase)


def _neighbouring_channels(wavelength: np.ndarray, width: np.ndarray, is_filter: np.ndarray) -> list[np.ndarray]:
    """The channels that make each curve. They are sorted by wavelength."""
    curves = [np.array([channel]) for channel in np.flatnonzero(is_filter)]
    others = np.flatnonzero(~is_filter)
    gaps = np.flatnonzero(wavelength[others[1:]] > _FAR_APART * wavelength[others[:-1]]) + 1
    for channels in np.split(others, gaps):
        is_broad = width[channels] > _BROAD * wavelength[channels]
        if is_broad.sum() <= _FEW_BANDS and is_broad.sum() > 0:
            stands_alone = is_broad & (len(channels) <= _FEW_BANDS or np.median(width[channels]) < width[channels] / 3)
            curves += [np.array([channel]) for channel in channels[stands_alone]]
            channels = channels[~stands_alone]
        if len(channels):
            curves.append(channels)
    return sorted(curves, key=lambda channels: channels[0])


def _weighted_curve(observation: int, given: Arrays, rows: np.ndarray, channel_of: np.ndarray) -> _Curve | None:
    """Each channel has one weight at all phases: the inverse of its mean variance."""
    channel_of = np.unique(channel_of, return_inverse=True)[1]
    variances = ((given["error_low"][rows] + given["error_high"][rows]) / 2) ** 2
    channel_weights = np.bincount(channel_of) / np.bincount(channel_of, variances)
    phase_of = np.unique(given["phase_group"][rows], return_inverse=True)[1]
    # Visits may see a channel twice at one phase. They then share its weight.
    pair_of = distinct(phase_of, channel_of)[1]
    weights = channel_weights[channel_of] / np.bincount(pair_of)[pair_of] / channel_weights.sum()
    completeness = np.bincount(phase_of, weights)
    is_kept = completeness[phase_of] >= _COMPLETE
    if not is_kept.any():
        return None
    point_of = np.unique(phase_of[is_kept], return_inverse=True)[1]
    weights = weights / completeness[phase_of]
    return _Curve(observation, rows[is_kept], weights[is_kept], point_of, int((completeness < _COMPLETE).sum()))


class WhiteLight:
    """The white light curves of a posterior's group `given`. `kinds` are those of the observations."""

    def __init__(self, given: Arrays, kinds: list[str]) -> None:
        self._given = given
        self._curves: list[_Curve] = []
        for observation, rows in phase_resolved(given, kinds):
            columns = [given[key][rows] for key in ("wavelength", "width", "is_filter")]
            firsts, channel_of = distinct(*(column.astype(float) for column in columns))
            for channels in _neighbouring_channels(*(column[firsts] for column in columns)):
                inside = np.isin(channel_of, channels)
                curve = _weighted_curve(observation, given, rows[inside], channel_of[inside])
                if curve:
                    self._curves.append(curve)

    def at_points(self, by_row: np.ndarray) -> np.ndarray:
        """The weighted means of something that is given by row, at the points of all the curves."""
        means = [np.bincount(curve.point_of, curve.weights * by_row[curve.rows]) for curve in self._curves]
        return np.concatenate([np.empty(0), *means])

    def band_weights(self, bands: int) -> np.ndarray:
        """The weight of each band in each curve, (band, curve)."""
        weights = np.zeros((bands, len(self._curves)))
        for index, curve in enumerate(self._curves):
            weights[:, index] = np.bincount(self._given["band"][curve.rows], curve.weights, bands) / curve.weights.sum()
        return weights

    def description(self) -> Arrays:
        """What the group `white` holds that does not depend on the model."""
        given = self._given
        variances = ((given["error_low"] + given["error_high"]) / 2) ** 2
        errors = [np.empty(0)]
        for curve in self._curves:
            errors.append(np.sqrt(np.bincount(curve.point_of, curve.weights**2 * variances[curve.rows])))
        ranges = [np.quantile(given["wavelength"][curve.rows], [0, 1]) for curve in self._curves]
        return {
            "observation": np.array([curve.observation for curve in self._curves], int),
            "wavelength": np.reshape(ranges, (-1, 2)),
            "incomplete": np.array([curve.incomplete for curve in self._curves], int),
            "curve": np.arange(len(self._curves)).repeat([len(of_curve) for of_curve in errors[1:]]),
            "phase": self.at_points(given["phase"]),
            "error": np.concatenate(errors),
        }

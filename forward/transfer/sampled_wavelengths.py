"""Opacity sampling: a few monochromatic samples that replace a band's thousands of wavelengths, or its g-points.

Where the lines of gases overlap at random, a k-table's channel is the mean over all combinations of one g-point from
each gas. Each combination absorbs as one wavelength of a cross-section does. So both kinds of table are sampled alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.interpolation import interpolation_matrix
from ..opacity.absorbers import Absorber
from ..wavelengths import WavelengthGrid
from .fast import FastTransfer, Transfer
from .packing import merged_nodes, unpack_linear, unpack_log_k

# k is exponential in temperature between a table's nodes, but a cross-section is linear. So each interval is cut up.
_TEMPERATURE_REFINEMENT = 3


class SampledWavelengths(NamedTuple):
    """Monochromatic samples of the opacity tables."""

    cell: np.ndarray  # int (sample): the index in the tables' wavelength grid
    wavelength: np.ndarray  # (sample), µm, at which the Planck function is taken
    point: np.ndarray  # int (sample, gas): the g-point of each gas, if the cell is a k-table's

    def select(self, chosen: np.ndarray) -> "SampledWavelengths":
        """Some of the samples, by their indices or by a mask."""
        return SampledWavelengths(self.cell[chosen], self.wavelength[chosen], self.point[chosen])

    @staticmethod
    def joined(parts: Sequence["SampledWavelengths"]) -> "SampledWavelengths":
        """Several sets of samples, end to end."""
        return SampledWavelengths(
            cell=np.concatenate([part.cell for part in parts]),
            wavelength=np.concatenate([part.wavelength for part in parts]),
            point=np.concatenate([part.point for part in parts]),
        )

    @property
    def grid(self) -> WavelengthGrid:
        """The samples as a grid whose cells have no width."""
        return WavelengthGrid(self.wavelength, self.wavelength, self.wavelength, channels=False)


class _SampledPiece(NamedTuple):
    """One absorber at the samples that lie in one segment of the spectrum."""

    absorber: Absorber
    values: np.ndarray  # (temperature, layer, sample), with one layer if they do not depend on pressure
    samples: np.ndarray  # int (sample): their indices among all the samples


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: `count` indices in random order, each about as often as its weight says."""
    steps = (rng.random() + np.arange(count)) / count * weights.sum()
    indices = np.searchsorted(weights.cumsum(), steps).clip(max=len(weights) - 1)
    return rng.permutation(indices)


def _draw_planck_wavelengths(grid: WavelengthGrid, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of some cells, one of the wavelengths (µm) over which its Planck function is averaged, by weight."""
    distinct, inverse = np.unique(cells, return_inverse=True)
    wavelengths, weights = grid.select(distinct).planck_nodes()
    cumulative = weights[inverse].cumsum(axis=1)[:, :-1]
    nodes = np.count_nonzero(cumulative < rng.random((len(cells), 1)), axis=1)
    return wavelengths[inverse, nodes]


def sample_wavelengths(
    transfer: Transfer, cells: np.ndarray, shares: np.ndarray, count: int, rng: np.random.Generator
) -> SampledWavelengths:
    """Draw up to `count` samples of a band, which has these shares (cell) of these cells of the tables' grid."""
    most_gases = max(len(part.k_absorbers) for part in transfer.parts)
    has_ktables = np.repeat([bool(part.k_absorbers) for part in transfer.parts], np.diff(transfer.starts))
    takes_every_cell = len(cells) <= count and not has_ktables[cells].any()
    drawn = cells if takes_every_cell else cells[resample(shares, count, rng)]

    by_segment = []
    for part, start, stop in zip(transfer.parts, transfer.starts, transfer.starts[1:]):
        in_segment = drawn[(start <= drawn) & (drawn < stop)]
        if len(in_segment) == 0:
            continue
        if not part.k_absorbers:
            in_segment = np.unique(in_segment)  # Without g-points, a cell that is drawn again adds nothing.
        wavelengths = _draw_planck_wavelengths(part.grid, in_segment - start, rng)
        points = np.zeros((len(in_segment), most_gases), np.intp)
        for index, gas in enumerate(part.k_absorbers):
            # The square root favours the rare g-points, whose strong lines matter more than their share.
            points[:, index] = resample(np.asarray(gas.g_weights) ** 0.5, len(in_segment), rng)
        by_segment.append(SampledWavelengths(in_segment, wavelengths, points))
    return SampledWavelengths.joined(by_segment)


def _at_layers(values: np.ndarray, table_pressure: np.ndarray, layer_pressure: np.ndarray) -> np.ndarray:
    """Values (temperature, pressure, sample), interpolated in log pressure to the layers if they depend on it."""
    if len(table_pressure) == 1:
        return values
    return interpolation_matrix(np.log(table_pressure), np.log(layer_pressure)) @ values


def _sample_segment(
    part: FastTransfer, cells: np.ndarray, points: np.ndarray, pressure: np.ndarray
) -> Iterator[tuple[Absorber, np.ndarray]]:
    """Each absorber of a segment, with its values at some of its cells and g-points, as in `_SampledPiece`."""
    for index, absorber in enumerate(part.linear_absorbers):
        yield absorber, _at_layers(unpack_linear(part.linear, index, cells), absorber.pressure, pressure)

    coarse = part.ktables.temperature
    fine_indices = np.arange(_TEMPERATURE_REFINEMENT * (len(coarse) - 1) + 1) / _TEMPERATURE_REFINEMENT
    fine = np.interp(fine_indices, np.arange(len(coarse)), coarse)
    for index, gas in enumerate(part.k_absorbers):
        log_k = _at_layers(unpack_log_k(part.ktables, index, cells, points[:, index]), part.k_pressures, pressure)
        fine_log_k = np.tensordot(interpolation_matrix(coarse, fine), log_k, 1)
        yield replace(gas, temperature=fine), np.exp(fine_log_k)


def _join_pieces(pieces: Sequence[_SampledPiece], samples: int, pressure: np.ndarray) -> Absorber:
    """One absorber's pieces as one cross-section. It is zero in the segments that lack the absorber."""
    temperature = merged_nodes([piece.absorber.temperature for piece in pieces])
    depends_on_pressure = any(piece.values.shape[1] > 1 for piece in pieces)
    pressure_nodes = pressure if depends_on_pressure else np.ones(1)
    table = np.zeros((len(pressure_nodes), len(temperature), samples))
    for piece in pieces:
        to_merged = interpolation_matrix(piece.absorber.temperature, temperature)
        table[..., piece.samples] = to_merged @ piece.values.swapaxes(0, 1)
    return replace(
        pieces[0].absorber, slab=table.__getitem__, temperature=temperature, pressure=pressure_nodes, g_weights=None
    )


def sampled_absorbers(transfer: Transfer, sampled: SampledWavelengths, pressure: np.ndarray) -> list[Absorber]:
    """Every absorber as a cross-section at the samples, interpolated in advance to the layers' pressures (bar)."""
    pieces: dict[str, list[_SampledPiece]] = {}
    for part, start, stop in zip(transfer.parts, transfer.starts, transfer.starts[1:]):
        samples = np.flatnonzero((start <= sampled.cell) & (sampled.cell < stop))
        if len(samples) == 0:
            continue
        for absorber, values in _sample_segment(part, sampled.cell[samples] - start, sampled.point[samples], pressure):
            pieces.setdefault(absorber.name, []).append(_SampledPiece(absorber, values, samples))
    return [_join_pieces(of_absorber, len(sampled.cell), pressure) for of_absorber in pieces.values()]

"""A few monochromatic samples that stand in for a band's thousands of wavelengths, or its gases' g-points.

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
from .packing import merged, unpack_linear, unpack_log_k

_FINER = 3  # k is exponential in temperature between a table's nodes, and will be taken as linear


class SampledWavelengths(NamedTuple):
    cell: np.ndarray  # (pick), of the tables' grid
    wavelength: np.ndarray  # (pick), µm, at which the Planck function is taken
    point: np.ndarray  # (pick, gas): the g-point of each gas, if the cell is a k-table's

    def select(self, chosen: np.ndarray) -> "SampledWavelengths":
        return SampledWavelengths(*(part[chosen] for part in self))

    @staticmethod
    def joined(parts: Sequence["SampledWavelengths"]) -> "SampledWavelengths":
        return SampledWavelengths(*map(np.concatenate, zip(*parts)))

    @property
    def grid(self) -> WavelengthGrid:
        return WavelengthGrid(self.wavelength, self.wavelength, self.wavelength, channels=False)


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in random order, each about as often as its weight says. It is systematic, and so repeats few."""
    steps = (rng.random() + np.arange(count)) / count * weights.sum()
    return rng.permutation(np.searchsorted(weights.cumsum(), steps).clip(max=len(weights) - 1))


def sample_wavelengths(
    transfer: Transfer, cells: np.ndarray, shares: np.ndarray, count: int, rng: np.random.Generator
) -> SampledWavelengths:
    """Up to `count` candidates among cells with these shares of a band."""
    gases, found = max(len(part.k_absorbers) for part in transfer.parts), []
    has_points = np.repeat([bool(part.k_absorbers) for part in transfer.parts], np.diff(transfer.starts))[cells]
    drawn = cells if len(cells) <= count and not has_points.any() else cells[resample(shares, count, rng)]
    for part, start, stop in zip(transfer.parts, transfer.starts, transfer.starts[1:]):
        cell = drawn[(start <= drawn) & (drawn < stop)]
        cell = cell if part.k_absorbers else np.unique(cell)
        if len(cell):
            own, inverse = np.unique(cell - start, return_inverse=True)
            wavelengths, weights = (each[inverse] for each in part.grid.select(own).planck_nodes())
            node = (weights.cumsum(axis=1)[:, :-1] < rng.random((len(cell), 1))).sum(axis=1)
            points = np.zeros((len(cell), gases), np.intp)
            for index, gas in enumerate(part.k_absorbers):
                # The square root favours the rare g-points, whose strong lines matter more than their share.
                points[:, index] = resample(np.asarray(gas.g_weights) ** 0.5, len(cell), rng)
            found.append(SampledWavelengths(cell, wavelengths[np.arange(len(cell)), node], points))
    return SampledWavelengths.joined(found)


def _at_picks(
    part: FastTransfer, picks: SampledWavelengths, pressure: np.ndarray
) -> Iterator[tuple[Absorber, np.ndarray]]:
    """Each absorber, with its values (temperature, layer or 1, pick)."""

    def at_layers(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        return interpolation_matrix(np.log(own), np.log(pressure)) @ values if len(own) > 1 else values

    for index, each in enumerate(part.linear_absorbers):
        yield each, at_layers(unpack_linear(part.linear, index, picks.cell), each.pressure)
    coarse = part.ktables.temperature
    fine = np.interp(np.arange(_FINER * (len(coarse) - 1) + 1) / _FINER, np.arange(len(coarse)), coarse)
    for index, gas in enumerate(part.k_absorbers):
        log_k = at_layers(unpack_log_k(part.ktables, index, picks.cell, picks.point[:, index]), part.k_pressures)
        yield replace(gas, temperature=fine), np.exp(np.tensordot(interpolation_matrix(coarse, fine), log_k, 1))


def sampled_absorbers(transfer: Transfer, picks: SampledWavelengths, pressure: np.ndarray) -> list[Absorber]:
    """Every absorber as a cross-section at the picks. The tables are interpolated to the layers' pressures, once."""
    pieces: dict[str, list[tuple[Absorber, np.ndarray, np.ndarray]]] = {}
    for part, start, stop in zip(transfer.parts, transfer.starts, transfer.starts[1:]):
        if len(here := np.flatnonzero((start <= picks.cell) & (picks.cell < stop))):
            for each, values in _at_picks(part, picks.select(here)._replace(cell=picks.cell[here] - start), pressure):
                pieces.setdefault(each.name, []).append((each, values, here))
    found = []
    for own in pieces.values():
        temperature = merged([each.temperature for each, _, _ in own])
        nodes = pressure if any(values.shape[1] > 1 for _, values, _ in own) else np.ones(1)
        table = np.zeros((len(nodes), len(temperature), len(picks.cell)))
        for each, values, here in own:
            table[..., here] = interpolation_matrix(each.temperature, temperature) @ values.swapaxes(0, 1)
        found.append(
            replace(own[0][0], slab=table.__getitem__, temperature=temperature, pressure=nodes, g_weights=None)
        )
    return found

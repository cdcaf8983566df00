"""Radiative transfer in plain float64 numpy, with exact rays: the twin against which the kernels are tested.

It reads the absorbers itself, not the packed tables, so it also checks the packing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .bands import Grid, mean_planck
from .column import AMOUNT, BOTTOM_RADIUS, BOTTOM_TEMPERATURE, DENSITY, TEMPERATURE, TOP_RADIUS
from .opacity.absorbers import Absorber
from .regions import HAZE_WAVELENGTH, State

_SMALLEST_K = 1e-40  # cm^2; stands in for zero under the logarithm

# Optical depths (layer, wavelength, g) and the weights of their g-points.
Depths = tuple[np.ndarray, np.ndarray]


def _interpolation_matrix(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(point, node), holding the end values beyond the ends."""
    return np.array([np.interp(points, nodes, unit) for unit in np.eye(len(nodes))]).T


def _log_transmission(parts: Sequence[Depths]) -> np.ndarray:
    """ln of the product over parts of sum_g w exp(-depth), accurate for thin paths and for thick ones."""
    total = 0.0
    for depth, weights in parts:
        least = depth.min(axis=-1)
        total = total - least + np.log1p(np.expm1(least[..., None] - depth) @ weights)
    return np.asarray(total)


class PlainTransfer:
    def __init__(self, absorbers: Sequence[Absorber], species: list[str], grid: Grid, pressure: np.ndarray) -> None:
        self._absorbers, self._species, self._grid, self._pressure = absorbers, species, grid, pressure
        self._tables = [np.array([a.slab(index) for index in range(len(a.pressure))], float) for a in absorbers]

    def _depths(self, state: State) -> list[Depths]:
        """Each layer's optical depth: first all that add linearly, then each k-table gas."""
        column = state.column
        layers = column.shape[1]
        ratios = dict(zip(self._species, state.ratios[:layers].T))
        haze = state.haze[0] * (self._grid.wavelength / HAZE_WAVELENGTH) ** state.haze[1]
        linear, gases = np.outer(column[AMOUNT], haze), []
        for absorber, table in zip(self._absorbers, self._tables):
            amount = column[AMOUNT] * sum(factor * ratios[gas] for gas, factor in absorber.carriers.items())
            if absorber.partner:
                amount = amount * column[DENSITY] * ratios[absorber.partner]
            by_pressure = _interpolation_matrix(np.log(absorber.pressure), np.log(self._pressure[:layers]))
            by_temperature = _interpolation_matrix(absorber.temperature, column[TEMPERATURE])
            blend = by_pressure[:, :, None] * by_temperature[:, None, :]
            if absorber.g_weights is None:
                linear += amount[:, None] * np.tensordot(blend, table)
            else:
                k = np.exp(np.tensordot(blend, np.log(np.maximum(table, _SMALLEST_K))))
                gases.append((amount[:, None, None] * k, absorber.g_weights / absorber.g_weights.sum()))
        return [(linear[..., None], np.ones(1)), *gases]

    def contributions(self, state: State, mu: np.ndarray) -> Iterator[np.ndarray]:
        """For each mu, the intensity that each layer and then the floor send to space: (layer + 1, wavelength)."""
        from_space = [(depth.cumsum(axis=0), weights) for depth, weights in self._depths(state)]
        temperature = np.append(state.column[TEMPERATURE], state.column[BOTTOM_TEMPERATURE, -1])
        source = mean_planck(*self._grid.planck_nodes(), temperature[:, None, None])
        for cosine in mu:
            below = _log_transmission([(depth / cosine, weights) for depth, weights in from_space])
            above = np.vstack([np.zeros(len(self._grid)), below])
            yield source * np.exp(above) * np.vstack([-np.expm1(below - above[:-1]), np.ones(len(self._grid))])

    def intensities(self, state: State, mu: np.ndarray) -> np.ndarray:
        """(mu, wavelength), in units of FIRST_RADIATION."""
        return np.array([parts.sum(axis=0) for parts in self.contributions(state, mu)])

    def blocked_area(self, state: State) -> np.ndarray:
        """The area of the equal opaque disc, over that of the planet's radius: (wavelength)."""
        top, bottom = state.column[TOP_RADIUS], state.column[BOTTOM_RADIUS]
        impact = (top + bottom)[:, None] / 2
        lengths = 2 * (np.sqrt(np.maximum(top**2 - impact**2, 0)) - np.sqrt(np.maximum(bottom**2 - impact**2, 0)))
        paths = lengths / np.maximum(top - bottom, 1e-15)
        slant = [(np.tensordot(paths, depth, 1), weights) for depth, weights in self._depths(state)]
        return bottom[-1] ** 2 + (top**2 - bottom**2) @ -np.expm1(_log_transmission(slant))

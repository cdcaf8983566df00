"""Spectral bands, and the tables' wavelength grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .basics.constants import SECOND_RADIATION
from .files.arrays import open_hdf5
from .sources.builtin import DATA

FILTERS = ("irac1", "irac2", "irac3", "irac4")

_SAME_WAVELENGTH = 2e-4  # relative; files round their wavelengths
_PLANCK_NODES = 4


@dataclass(frozen=True, eq=False)
class Band:
    """A response per photon, linear between points at increasing wavelengths (µm), and zero outside them."""

    wavelength: np.ndarray
    response: np.ndarray
    name: str = ""

    @classmethod
    def top_hat(cls, lower: float, upper: float) -> "Band":
        return cls(np.array([lower, upper]), np.ones(2))

    @classmethod
    def builtin(cls, name: str) -> "Band":
        with open_hdf5(DATA / "filters.h5") as file:
            wavelength, response = file[name][()]
        return cls(wavelength, response, name)

    def samples(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Wavelengths and photon weights that integrate exactly whatever is linear between the sorted cuts."""
        inside = cuts[slice(*np.searchsorted(cuts, self.wavelength[[0, -1]]))]
        knots = np.union1d(self.wavelength, inside)
        middle, half = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
        wavelength = (middle[:, None] + half[:, None] * np.array([-1, 1]) / np.sqrt(3)).ravel()
        weight = half.repeat(2) * wavelength * np.interp(wavelength, self.wavelength, self.response)
        return wavelength, weight / weight.sum()

    def gauss_rule(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss rule of the photon weights, from their moments (Golub & Welsch 1969)."""
        lower, upper = self.wavelength[[0, -1]]
        wavelength, weight = self.samples(np.linspace(lower, upper, 33))
        x = (2 * wavelength - lower - upper) / (upper - lower)
        basis = np.linalg.qr(np.sqrt(weight)[:, None] * np.vander(x, count, increasing=True))[0]
        nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
        return (nodes * (upper - lower) + lower + upper) / 2, vectors[0] ** 2


def edges_between(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper edges halfway between sorted centres, leaving a gap where the spacing jumps."""
    if len(centres) == 1:
        return centres * (1 - _SAME_WAVELENGTH), centres * (1 + _SAME_WAVELENGTH)
    half = np.diff(centres) / 2
    below, above = np.append(half[0], half), np.append(half, half[-1])
    lower = centres - np.where(below > 2 * above, above, below)
    upper = centres + np.where(above > 2 * below, below, above)
    # Where only the resolution changes, the coarser side reaches across.
    gap, width = lower[1:] - upper[:-1], upper - lower
    closes = gap < np.maximum(width[1:], width[:-1]) / 2
    meeting = np.where(width[1:] > width[:-1], upper[:-1], lower[1:])
    upper[:-1], lower[1:] = np.where(closes, meeting, upper[:-1]), np.where(closes, meeting, lower[1:])
    return lower, upper


@dataclass(frozen=True, eq=False)
class WavelengthGrid:
    """Increasing wavelengths (µm), and the cell that each stands for.

    Cross-sections are monochromatic samples. A k-table's channel is the mean over its cell, or over a filter.
    """

    wavelength: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    channels: Any  # whether the cells are a k-table's: one bool, or one for each
    filters: dict[int, Band] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.wavelength)

    @property
    def is_channel(self) -> np.ndarray:
        return np.broadcast_to(self.channels, len(self))

    def select(self, indices: np.ndarray) -> "WavelengthGrid":
        filters = {int(np.searchsorted(indices, old)): band for old, band in self.filters.items() if old in indices}
        return WavelengthGrid(
            self.wavelength[indices], self.lower[indices], self.upper[indices], self.is_channel[indices], filters
        )

    def spans(self) -> np.ndarray:
        """The ends (span, 2) of the stretches that have no gap."""
        gaps = np.flatnonzero(self.lower[1:] > self.upper[:-1] * (1 + 1e-6))
        return np.column_stack([self.lower[[0, *(gaps + 1)]], self.upper[[*gaps, -1]]])

    def describe(self) -> str:
        spans = [f"{a:.4g}-{b:.4g}" for a, b in self.spans()]
        return (", ".join(spans) if len(spans) < 6 else f"parts of {self.lower[0]:.4g}-{self.upper[-1]:.4g}") + " µm"

    def holding(self, wavelength: np.ndarray) -> np.ndarray:
        """The index of the cell that holds each wavelength, or -1."""
        cell = np.minimum(np.searchsorted(self.upper, wavelength), len(self) - 1)
        return np.where((self.lower[cell] <= wavelength) & (wavelength <= self.upper[cell]), cell, -1)

    @staticmethod
    def joined(grids: Sequence["WavelengthGrid"]) -> "WavelengthGrid":
        starts = np.cumsum([0, *map(len, grids)]).tolist()
        filters = {start + cell: band for start, grid in zip(starts, grids) for cell, band in grid.filters.items()}
        arrays = (np.concatenate([getattr(grid, name) for grid in grids]) for name in ("wavelength", "lower", "upper"))
        channels = np.concatenate([grid.is_channel for grid in grids])
        return WavelengthGrid(next(arrays), next(arrays), next(arrays), channels, filters)

    def nearest(self, wavelength: np.ndarray) -> np.ndarray:
        return np.searchsorted((self.wavelength[1:] + self.wavelength[:-1]) / 2, wavelength)

    def matching(self, wavelength: np.ndarray) -> np.ndarray:
        """The index of the cell that is centred on each wavelength, or -1."""
        nearest = self.nearest(wavelength)
        # On a fine grid every wavelength is near some cell's centre, so the tolerance shrinks with the cell.
        tolerance = np.minimum(_SAME_WAVELENGTH * wavelength, 0.01 * (self.upper - self.lower)[nearest])
        return np.where(np.abs(self.wavelength[nearest] - wavelength) < tolerance, nearest, -1)

    def band(self, index: int) -> Band:
        return self.filters.get(index) or Band.top_hat(self.lower[index], self.upper[index])

    def planck_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavelengths and weights (cell, node) that average a smooth function over each cell's photons."""
        if not self.is_channel.any():
            return self.wavelength[:, None], np.ones((len(self), 1))
        x, w = np.polynomial.legendre.leggauss(_PLANCK_NODES)
        nodes = self.lower[:, None] + (self.upper - self.lower)[:, None] * (x + 1) / 2
        nodes[~self.is_channel] = self.wavelength[~self.is_channel, None]
        weights = w * nodes / (nodes @ w)[:, None]
        for index, band in self.filters.items():
            nodes[index], weights[index] = band.gauss_rule(_PLANCK_NODES)
        return nodes, weights


def mean_planck(nodes: np.ndarray, weights: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
    """The Planck function averaged over the last axis of the nodes, in units of FIRST_RADIATION."""
    x = SECOND_RADIATION / (nodes * temperature)
    return (weights * np.exp(-x) / (nodes**5 * -np.expm1(-x))).sum(axis=-1)

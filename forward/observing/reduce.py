"""From rays at every wavelength to data points.

Both steps are linear, so the cheap order is free to take: bin each column's rays once, and then every phase is a
short weighted sum of binned rays. A thousand phases then cost little more than one.
"""

from collections.abc import Sequence

import numpy as np

from ..basics.jit import compiled
from ..transfer.rays import ALL_RAYS, LIMB, RAYS
from ..transfer.simd import LANES, load, load_rows, scratch, store, sum_lanes, zeros
from ..transfer.tables import TILE
from .windows import BandWeights

TRANSIT = -1  # the view of a point that is a transit depth


@compiled
def _bin_spectra(spectra: np.ndarray, windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Spectra (column, row, wavelength) as (column, row, band), padded by a TILE.

    A band's window (first wavelength, first weight, length) is whole vectors, padded with zero weights.
    """
    columns, rows, width = spectra.shape
    binned, sums = np.zeros((columns, rows, len(windows) + TILE), np.float32), scratch(ALL_RAYS)
    together = RAYS if rows >= RAYS else 0
    for column in range(columns):
        for band in range(len(windows)):
            first, first_weight, length = column * rows * width + windows[band, 0], windows[band, 1], windows[band, 2]
            if together:
                totals = zeros(ALL_RAYS)
                for at in range(0, length, LANES):
                    totals += load(weights, first_weight + at, LANES) * load_rows(spectra, first + at, width, ALL_RAYS)
                store(sums, 0, totals)
                for row in range(RAYS):
                    binned[column, row, band] = sum_lanes(load(sums, row * LANES, LANES))
            for row in range(together, rows):
                total = zeros(LANES)
                for at in range(0, length, LANES):
                    total += load(weights, first_weight + at, LANES) * load(spectra, first + row * width + at, LANES)
                binned[column, row, band] = sum_lanes(total)
    return binned


class Binner:
    """Takes means over windows."""

    def __init__(self, windows: Sequence[BandWeights]) -> None:
        self._lengths = lengths = np.array([len(window.weights) for window in windows])
        padded, starts = -(-lengths // LANES) * LANES, np.array([window.start for window in windows])
        self._firsts, padded_firsts = lengths.cumsum() - lengths, padded.cumsum() - padded
        self._windows, self._size = np.column_stack([starts, padded_firsts, padded]), padded.sum()
        within = np.arange(lengths.sum()) - self._firsts.repeat(lengths)
        self._cells, self._places = starts.repeat(lengths) + within, padded_firsts.repeat(lengths) + within
        self._shares = np.concatenate([window.weights for window in windows])
        self._padded_shares = self._padded(self._shares)

    def __len__(self) -> int:
        return len(self._lengths)

    def _padded(self, shares: np.ndarray) -> np.ndarray:
        padded = np.zeros(self._size, np.float32)
        padded[self._places] = shares
        return padded

    def means(self, spectra: np.ndarray) -> np.ndarray:
        """(..., wavelength) -> (..., band), in float64."""
        return np.add.reduceat(spectra[..., self._cells] * self._shares, self._firsts, axis=-1)

    def __call__(self, spectra: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The same for the kernels' padded spectra (column, row, wavelength), in float32 and padded by a TILE."""
        return _bin_spectra(spectra, self._windows, self._padded_shares if weights is None else weights)

    def lit_by(self, light: np.ndarray) -> np.ndarray:
        """The weights that take the mean over the photons of this spectrum (wavelength)."""
        return self._padded(self._shares * light[self._cells] / self.means(light).repeat(self._lengths))


@compiled
def project(
    runs: np.ndarray, ray_weights: np.ndarray, binned: np.ndarray, per_starlight: np.ndarray, area_ratio: float,
    besides: np.ndarray, depths: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Every point's flux ratio or transit depth.

    A run (view, first band, length, first point) is consecutive points that share a view and step through
    consecutive bands. `ray_weights` is (view, column, LANES), `binned` is (column, row, band) and `per_starlight` is
    the reciprocal of the star's intensity in each band. Bands are padded by a TILE. `besides` (view) is added to the
    flux ratios, and `depths` (band), if there are any, are the transit's.
    """
    points = runs[-1, 3] + runs[-1, 2]
    out = np.empty(points + TILE)
    columns, rows, bands = binned.shape
    if ray_weights.shape[1] != columns:
        raise ValueError("the weights are those of other columns")
    for run in range(len(runs)):
        view, first_band, length, first_point = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        if view == TRANSIT:
            for at in range(length):
                out[first_point + at] = depths[first_band + at] if len(depths) else 0.0
            continue
        # The last vector of a run spills into the next run's points, which are written afterwards.
        for at in range(0, length, TILE):
            total = zeros(TILE)
            for column in range(columns):
                first = column * rows * bands + first_band + at
                for ray in range(RAYS):
                    total += ray_weights[view, column, ray] * load(binned, first + ray * bands, TILE)
                if rows > RAYS:
                    total += ray_weights[view, column, LIMB] * load(binned, first + LIMB * bands, TILE)
            ratio = total * load(per_starlight, first_band + at, TILE) * area_ratio + besides[view]
            store(out, first_point + at, ratio)
    return out[:points]

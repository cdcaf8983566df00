"""From rays at every wavelength to data points.

Both steps are linear, so the cheap order is free to take: bin each region's rays once, and then every phase is a
short weighted sum of binned rays. A thousand phases then cost little more than one.
"""

import numpy as np

from .jit import compiled
from .rays import ALL_RAYS, RAYS
from .simd import LANES, load, load_rows, scratch, store, sum_lanes, zeros
from .tables import TILE

TRANSIT = -1  # the view of a point that is a transit depth


@compiled
def bin_spectra(spectra: np.ndarray, windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Spectra (column, row, wavelength), of one row or RAYS of them, as (column, row, band), padded by a TILE.

    A band's window (first wavelength, first weight, length) is whole vectors, padded with zero weights.
    """
    columns, rows, width = spectra.shape
    binned, sums = np.zeros((columns, rows, len(windows) + TILE), np.float32), scratch(ALL_RAYS)
    for column in range(columns if rows else 0):
        for band in range(len(windows)):
            first, first_weight, length = column * rows * width + windows[band, 0], windows[band, 1], windows[band, 2]
            if rows == RAYS:
                totals = zeros(ALL_RAYS)
                for at in range(0, length, LANES):
                    totals += load(weights, first_weight + at, LANES) * load_rows(spectra, first + at, width, ALL_RAYS)
                store(sums, 0, totals)
            else:
                total = zeros(LANES)
                for at in range(0, length, LANES):
                    total += load(weights, first_weight + at, LANES) * load(spectra, first + at, LANES)
                store(sums, 0, total)
            for row in range(rows):
                binned[column, row, band] = sum_lanes(load(sums, row * LANES, LANES))
    return binned


@compiled
def project(
    runs: np.ndarray,
    ray_weights: np.ndarray,
    reflected: np.ndarray,
    binned: np.ndarray,
    per_starlight: np.ndarray,
    binned_areas: np.ndarray,
    area_ratio: float,
) -> np.ndarray:
    """Every point's flux ratio or transit depth.

    A run (view, first band, length, first point) is consecutive points that share a view and step through
    consecutive bands. `ray_weights` is (view, column, LANES), `reflected` is (view), `binned` is (column, ray,
    band) and `per_starlight` is the reciprocal of the star's intensity in each band. Bands are padded by a TILE.
    """
    points = runs[-1, 3] + runs[-1, 2]
    out = np.empty(points + TILE)
    columns, _, bands = binned.shape
    for run in range(len(runs)):
        view, first_band, length, first_point = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        if view == TRANSIT:
            for at in range(length):
                out[first_point + at] = area_ratio * (1.0 + binned_areas[0, 0, first_band + at])
            continue
        # The last vector of a run spills into the next run's points, which are written afterwards.
        for at in range(0, length, TILE):
            total = zeros(TILE)
            for column in range(columns):
                for ray in range(RAYS):
                    intensity = load(binned, (column * RAYS + ray) * bands + first_band + at, TILE)
                    total += ray_weights[view, column, ray] * intensity
            ratio = total * load(per_starlight, first_band + at, TILE) * area_ratio + reflected[view]
            store(out, first_point + at, ratio)
    return out[:points]

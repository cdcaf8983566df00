"""Two greedy algorithms that choose the surrogate's wavelengths: which ones in a band, and how many for each band."""

from typing import NamedTuple

import numpy as np


class SparseFits(NamedTuple):
    """The best fits that were found with at most 1, 2, 3, ... columns. Row n allows n + 1 of them."""

    weights: np.ndarray  # (row, column), not negative
    squared_errors: np.ndarray  # (row)


def greedy_nnls(candidates: np.ndarray, target: np.ndarray, most_columns: int) -> SparseFits:
    """Fit `target` (equation) with few of the columns of `candidates` (equation, column), and no negative weights.

    This is forward selection. Each round adds the column that would lower the residual most, and then fits all chosen
    columns anew by non-negative least squares (Lawson & Hanson 1974), which may drop some of them.
    """
    from scipy.optimize import nnls  # slow to import

    # The R of a QR decomposition poses the same least-squares problem in far fewer equations.
    triangle = np.asarray(np.linalg.qr(np.column_stack([candidates, target]), "r"))
    columns = triangle[:, :-1]
    reduced_target = triangle[:, -1]
    column_norms = np.linalg.norm(columns, axis=0)

    weights = np.zeros(columns.shape[1])
    weights_by_count = np.zeros((most_columns, len(weights)))
    for _ in range(2 * most_columns):  # the spare rounds make up for columns that are dropped
        chosen = np.flatnonzero(weights)
        # A column can lower the residual only through its part that is orthogonal to the chosen ones.
        basis = np.linalg.qr(columns[:, chosen]).Q
        orthogonal = columns - basis @ (basis.T @ columns)
        residual = reduced_target - columns @ weights
        # The small terms keep a column that the chosen ones already span from winning by its rounding errors.
        orthogonal_norms = np.linalg.norm(orthogonal, axis=0) + 1e-7 * column_norms + 1e-300
        gains = orthogonal.T @ residual / orthogonal_norms
        gains[chosen] = 0
        if len(chosen) == most_columns or gains.max() <= 0:
            break
        chosen = np.append(chosen, gains.argmax())
        weights[chosen], _ = nnls(columns[:, chosen], reduced_target, maxiter=100 * len(chosen))
        weights_by_count[np.count_nonzero(weights) - 1 :] = weights
    residuals = weights_by_count @ columns.T - reduced_target
    return SparseFits(weights_by_count, (residuals**2).sum(axis=1))


def _gain_per_wavelength(squared_errors: np.ndarray, count: int) -> float:
    """The most by which further wavelengths lower the error of a band that has `count`, for each one that is added.

    This looks beyond the next wavelength, which may do little where the one after it does much.
    """
    present = squared_errors[count - 1]
    later = squared_errors[count:]
    added = np.arange(1, len(later) + 1)
    return np.max((present - later) / added, initial=0)


def allocate_wavelengths(squared_errors: np.ndarray, total: int) -> np.ndarray:
    """How many of at most `total` wavelengths each band gets. Each gets one, and the rest go where they gain most.

    `squared_errors` is (band, row), with the rows of `SparseFits`.
    """
    bands = len(squared_errors)
    counts = np.ones(bands, np.intp)
    gains = np.array([_gain_per_wavelength(errors, 1) for errors in squared_errors])
    for _ in range(total - bands):
        band = int(gains.argmax())
        if not gains[band] > 0:
            break
        counts[band] += 1
        gains[band] = _gain_per_wavelength(squared_errors[band], counts[band])
    return counts

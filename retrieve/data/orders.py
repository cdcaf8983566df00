"""Bin widths for a file that has none, and in which spectral orders overlap, as the two of NIRISS SOSS do.

Bins with no width are usually taken to reach halfway to their neighbours (`bands`). Where two orders interleave, that
would halve them. The orders can be told apart only while the rows are still in the file's order.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.wavelengths import edges_between

_FEWEST_BINS = 3  # in an order; shorter runs suggest that the rows are in no order at all


def _monotonic_runs(rows: np.ndarray) -> list[np.ndarray]:
    """The indices of each run of rows that share a moment, and whose wavelengths go the file's usual way."""
    by_moment = np.argsort(rows["moment"], kind="stable")
    steps = np.diff(rows["wavelength"][by_moment])
    is_same_moment = np.diff(rows["moment"][by_moment]) == 0
    direction = np.sign(np.median(steps[is_same_moment])) if is_same_moment.any() else 1
    turns_back = steps * direction < 0
    return np.split(by_moment, np.flatnonzero(turns_back | ~is_same_moment) + 1)


def _first_overlap(rows: np.ndarray, runs: list[np.ndarray]) -> tuple[float, float] | None:
    """The first range (µm) that two successive runs of one moment share. Runs that repeat a wavelength do not count."""
    for run, next_run in pairwise(runs):
        if rows["moment"][run[0]] != rows["moment"][next_run[0]]:
            continue
        first = np.sort(rows["wavelength"][run])
        second = np.sort(rows["wavelength"][next_run])
        start = max(first[0], second[0])
        stop = min(first[-1], second[-1])
        if start < stop and not np.isin(second, first).any():
            return start, stop
    return None


def fill_widths_of_overlapping_orders(rows: np.ndarray, path: Path) -> None:
    """If orders overlap, give each bin the width at which it meets its neighbours in its order. Else do nothing."""
    runs = _monotonic_runs(rows)
    if min(map(len, runs)) < _FEWEST_BINS:
        return
    overlap = _first_overlap(rows, runs)
    if overlap is None:
        return
    for run in runs:
        by_wavelength = run[np.argsort(rows["wavelength"][run])]
        edges = edges_between(rows["wavelength"][by_wavelength])
        rows["width"][by_wavelength] = np.ptp(edges, axis=0)
    start, stop = overlap
    warn(
        f"{path.name}: two orders overlap from {start:g} to {stop:g} µm and have no widths, so each one's bins are "
        "taken to meet its own neighbours"
    )

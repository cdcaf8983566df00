"""Groups rows that belong together, such as those of one channel or of one moment."""

from typing import NamedTuple

import numpy as np

_LARGEST_SAFE_KEY = 2**31  # which can be multiplied by any column's number of values without overflow


class Groups(NamedTuple):
    """A grouping of rows. The groups are numbered from 0."""

    firsts: np.ndarray  # (group): the index of its first row
    of_row: np.ndarray  # (row): its group


def distinct(*columns: np.ndarray) -> Groups:
    """Group the rows that agree in all these columns. The groups are sorted by the first column, then by the next."""
    # Each row gets one integer, whose digits are its ranks in the columns. That sorts much faster than whole rows do.
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if np.ptp(column) == 0:
            continue
        values = np.unique(column)
        key = key * len(values) + np.searchsorted(values, column)
        if key.max() > _LARGEST_SAFE_KEY:
            key = np.searchsorted(np.unique(key), key)
    _, firsts, of_row = np.unique(key, return_index=True, return_inverse=True)
    return Groups(firsts, of_row)


def channels_of(rows: np.ndarray) -> Groups:
    """Group an observation's rows by their spectral band, in order of wavelength."""
    return distinct(rows["wavelength"], rows["width"], rows["filter"])


def exposures_of(rows: np.ndarray) -> Groups:
    """Group an observation's rows by their exposure, or their bin of phase or time, in order of its middle."""
    return distinct(rows["moment"], rows["moment_width"])


def members(group_of: np.ndarray) -> list[np.ndarray]:
    """The indices of each group's rows, from each row's group. The groups are numbered from 0."""
    by_group = np.argsort(group_of, kind="stable")
    ends = np.bincount(group_of).cumsum()
    return np.split(by_group, ends[:-1])


def members_by_size(group_of: np.ndarray) -> list[np.ndarray]:
    """The same, stacked into one array (group, row) for each size of group, so that they can be computed together."""
    groups = members(group_of)
    sizes = sorted({len(group) for group in groups if len(group) > 0})
    return [np.array([group for group in groups if len(group) == size]) for size in sizes]

"""Reads one data file: parses it, finds its columns' roles, converts their units, checks them, and makes its rows."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.surface.orbit import ECLIPSE, PHASE, TIME

from ..config.schema import ObservationSection
from ..errors import InputError
from .checks import check_columns
from .columns import HARMONIC_ROLES, heading_reader
from .conversion import Converted, Numbers, convert
from .formats.arrays import is_hdf5_or_netcdf, is_npz, read_hdf5, read_npz
from .formats.text import read_text_table
from .observation import NO_FILTER, REGRESSOR, ROW, UNSTATED_ERROR
from .roles import find_roles
from .table import Table

_NAMES_OF_NO_FILTER = ("", "nan", "none", "-", "--")


@dataclass(frozen=True, eq=False)
class DataFile:
    """What one file says, in its order of rows."""

    path: Path
    clock: int  # of the rows' moments
    rows: np.ndarray  # of ROW; `loading` fills in their files and filters
    filter_names: list[str | None] | None  # (row), None where a row has none; or None if there is no such column
    extras: dict[str, np.ndarray]  # as `Observation` has them
    comments: list[str]
    are_temperatures: bool


def read_table(path: Path, section: ObservationSection) -> Table:
    """Parse a file of any format."""
    named = section.columns if isinstance(section.columns, dict) else {}
    read = heading_reader(named)
    if is_npz(path):
        return read_npz(path, read, section.regressors)
    if is_hdf5_or_netcdf(path):
        return read_hdf5(path, read, section.regressors)
    return read_text_table(path, read)


def _clock_of(numbers: Numbers, kind: str) -> int:
    """Phases prevail over times. A transit and an eclipse need neither."""
    if kind in ("transit", "eclipse"):
        return ECLIPSE
    if "time" in numbers and "phase" not in numbers:
        return TIME
    return PHASE


def _fill_moments(rows: np.ndarray, numbers: Numbers, clock: int, path: Path) -> None:
    used = "time" if clock == TIME else "phase"
    other = "phase" if clock == TIME else "time"
    ignored = [role for role in (other, f"{other}_width") if role in numbers]
    if ignored:
        warn(f"{path.name}: the {used} is used, and {' and '.join(ignored)} not")
    rows["moment"] = numbers.get(used, 0)
    rows["moment_width"] = numbers.get(f"{used}_width", 0)


def _fill_values(rows: np.ndarray, numbers: Numbers) -> None:
    """Only a file of harmonics' coefficients may lack values and errors."""
    rows["value"] = numbers.get("value", 0)
    symmetric_error = numbers.get("error", UNSTATED_ERROR)
    rows["error_low"] = numbers.get("error_low", symmetric_error)
    rows["error_high"] = numbers.get("error_high", symmetric_error)


def _fill_bands(rows: np.ndarray, numbers: Numbers, section: ObservationSection, path: Path) -> None:
    """Fill in the wavelengths and the widths. A bin's edges prevail over its stated centre."""
    if section.wavelength and ("wavelength" in numbers or "lower" in numbers):
        raise InputError(f"{path}: both the file and the config give the wavelength; remove one")
    rows["wavelength"] = numbers.get("wavelength", section.wavelength or np.nan)
    if "lower" in numbers:
        width = numbers["upper"] - numbers["lower"]
        centre = numbers["lower"] + width / 2
        rows["wavelength"] = np.where(np.isnan(width), rows["wavelength"], centre)
        rows["width"] = np.nan_to_num(width)
    elif "width" in numbers:
        rows["width"] = np.nan_to_num(numbers["width"])
    elif "half_width" in numbers:
        rows["width"] = np.nan_to_num(2 * numbers["half_width"])


def _as_rows(data: Converted, clock: int, section: ObservationSection) -> np.ndarray:
    table = data.table
    rows = np.zeros(len(table.lines), ROW)
    rows["line"] = table.lines
    rows["filter"] = NO_FILTER
    _fill_moments(rows, data.numbers, clock, table.path)
    _fill_values(rows, data.numbers)
    _fill_bands(rows, data.numbers, section, table.path)
    return rows


def _extras(data: Converted) -> dict[str, np.ndarray]:
    """The columns that have no place in a ROW. Visits may have any labels, and are numbered in order of those."""
    extras = {}
    for role, values in data.numbers.items():
        if role.startswith(REGRESSOR) or role in HARMONIC_ROLES:
            extras[role] = values
    if "visit" in data.found:
        labels = np.asarray(data.table.columns[data.found["visit"].position])
        extras["visit"] = np.unique(labels, return_inverse=True)[1]
    return extras


def _filter_names(data: Converted) -> list[str | None] | None:
    """The filter that each row names, or None if the file has no column of such names."""
    if "filter" not in data.found:
        return None
    cells = data.table.texts(data.found["filter"].position)
    if not cells:
        return None
    return [None if cell.lower() in _NAMES_OF_NO_FILTER else cell for cell in cells]


def read_file(path: Path, section: ObservationSection) -> DataFile:
    """One file of the observation that this section describes."""
    table = read_table(path, section)
    found = find_roles(table, section)
    data = convert(table, found, section)
    check_columns(data, section)
    clock = _clock_of(data.numbers, section.kind)
    extras = _extras(data)  # Numbering the visits takes memory, so it comes before the rows take theirs.
    return DataFile(
        path=path,
        clock=clock,
        rows=_as_rows(data, clock, section),
        filter_names=_filter_names(data),
        extras=extras,
        comments=table.comments,
        are_temperatures=data.are_temperatures,
    )

"""Arrays in a NetCDF-4, HDF5 or .npz file, spread out as a table with a row for each measured value."""

import re
import zipfile
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.files.arrays import Damaged, Variable, list_variables, open_hdf5, read_variable, spread_over

from ...errors import InputError
from ..columns import VALUES, Heading, HeadingReader, units_of
from ..table import MAX_ROWS, Table
from ..units import plain_unit

_MASK = "mask"  # the array that is true where a value is bad, as Eureka! writes it

# How HDF5 and NetCDF-4 files start, and those of classic NetCDF, for which `open_hdf5` has advice.
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_npz(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() == ".npz"


def is_hdf5_or_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def _headings_of(names: list[str], read: HeadingReader) -> dict[str, Heading]:
    """What each array's name means."""
    headings = {name: read(name) for name in names}
    has_values = any(heading.role in VALUES for heading in headings.values())
    is_eureka_stage_4 = "data" in names and "err" in names and not has_values
    if is_eureka_stage_4:
        headings["data"] = Heading("data", "flux_ratio", None)
        if "wavelength" in names:
            headings.pop("wave_mid", None)  # It would be a second wavelength.
    return headings


def _with_unit_attribute(heading: Heading, attribute: str) -> Heading:
    """The heading with the unit of an array's attribute, which may explain the quantity too, as "Fp/Fs (ppm)" does."""
    unit = plain_unit(re.sub(r"^.*[(\[](.*)[)\]]$", r"\1", attribute))
    if unit == "fp/fs" or not units_of(heading.role):
        return heading
    return heading.with_unit(unit)


def _main_variable(path: Path, variables: dict[str, Variable], headings: dict[str, Heading]) -> Variable:
    """The array whose elements become the table's rows: the largest of measured values, or else the largest of all."""
    measured = [variable for name, variable in variables.items() if headings[name].role in VALUES]
    main = max(measured or variables.values(), key=lambda variable: variable.values.size)
    if not 0 < main.values.size <= MAX_ROWS:
        raise InputError(f"{path}: '{main.name}' is empty, or has more values than the limit of {MAX_ROWS:,}")
    return main


def _spread(path: Path, variable: Variable, main: Variable) -> np.ndarray:
    """One value of a variable for each element of the main one, (row).

    Their axes are matched by the names of their dimensions, or else by their lengths.
    """
    values = variable.values
    shape = main.values.shape
    has_named_dimensions = values.ndim > 0 and all(variable.dimensions)
    if has_named_dimensions and set(variable.dimensions) <= set(main.dimensions):
        axes = [main.dimensions.index(name) for name in variable.dimensions]
    elif values.shape == shape:
        axes = list(range(len(shape)))
    else:
        values = values.squeeze()
        if any(shape.count(length) != 1 for length in values.shape):
            raise InputError(
                f"{path}: '{variable.name}' has the shape {variable.values.shape}, which does not tell along which "
                f"axis of '{main.name}', {shape}, it runs; name the dimensions, or give both the same shape"
            )
        axes = [shape.index(length) for length in values.shape]
    return spread_over(values, axes, shape).ravel()


def _apply_mask(path: Path, mask: Variable, main: Variable) -> None:
    """Set the main variable to NaN where the mask is true."""
    is_bad = _spread(path, mask, main).reshape(main.values.shape) != 0
    if is_bad.any():
        main.values[is_bad] = np.nan
        warn(f"{path.name}: {is_bad.sum():,} values are taken as NaN, as its '{_MASK}' is true there")


def _as_table(
    path: Path, headings: dict[str, Heading], load: Callable[[str], Variable], regressors: Collection[str]
) -> Table:
    """A file's arrays as columns. Only those that have a role, the regressors and the mask are loaded."""
    variables = {}
    for name, heading in headings.items():
        if heading.role or name in regressors or name == _MASK:
            variables[name] = load(name)
    if not variables:
        raise InputError(f"{path}: none of its arrays ({', '.join(headings)}) is known by name; name them in `columns`")
    main = _main_variable(path, variables, headings)
    if _MASK in variables:
        _apply_mask(path, variables.pop(_MASK), main)

    row_count = main.values.size
    column_headings = []
    columns = []
    for name, heading in headings.items():
        if name in variables:
            column_headings.append(_with_unit_attribute(heading, variables[name].unit))
            columns.append(_spread(path, variables[name], main))
        elif name != _MASK:
            # It is listed only so that it can be reported as not used. Its column takes no memory.
            column_headings.append(heading)
            columns.append(np.broadcast_to(np.nan, row_count))
    elements = -1 - np.arange(row_count)  # as `place_in` counts them
    return Table(path=path, headings=column_headings, header_line=0, columns=columns, lines=elements, comments=[])


def read_hdf5(path: Path, read: HeadingReader, regressors: Sequence[str]) -> Table:
    """The arrays at the top of an HDF5 or NetCDF-4 file."""
    with open_hdf5(path) as file:
        headings = _headings_of(list_variables(file), read)
        return _as_table(path, headings, partial(read_variable, file), regressors)


def _npz_variable(archive: np.lib.npyio.NpzFile, name: str) -> Variable:
    values = np.array(archive[name], float)
    return Variable(name, values, dimensions=("",) * values.ndim, unit="")


def read_npz(path: Path, read: HeadingReader, regressors: Sequence[str]) -> Table:
    """The arrays that `numpy.savez` wrote. Nothing is unpickled, so no code can run."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            headings = _headings_of(archive.files, read)
            return _as_table(path, headings, partial(_npz_variable, archive), regressors)
    except (zipfile.BadZipFile, EOFError) as error:
        raise Damaged(path, error) from None
    except InputError:  # It is a ValueError too, but has its message already.
        raise
    except (ValueError, TypeError):
        raise InputError(f"{path}: must hold plain arrays of numbers, as numpy.savez writes them") from None

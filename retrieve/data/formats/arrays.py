"""Arrays in a NetCDF-4, HDF5 or .npz file, spread out as a table with a row for each value."""

import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.files.arrays import Damaged, Variable, list_variables, open_hdf5, read_variable, spread_over

from ..errors import InputError
from .columns import UNITS, VALUES, Heading, Reader, plain_unit
from .table import MAX_ROWS, Table

_MASK = "mask"  # true where a value is bad, as Eureka! writes it


def holds_arrays(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05") or path.suffix.lower() == ".npz"


def _spread(path: Path, variable: Variable, like: Variable) -> np.ndarray:
    """One value for each of the other's, by the names of the dimensions or else by their lengths."""
    values, shape = variable.values, like.values.shape
    if values.ndim and all(variable.dimensions) and set(variable.dimensions) <= set(like.dimensions):
        places = [like.dimensions.index(name) for name in variable.dimensions]
    elif values.shape == shape:
        places = list(range(len(shape)))
    else:
        values = values.squeeze()
        if any(shape.count(length) != 1 for length in values.shape):
            raise InputError(
                f"{path}: '{variable.name}' has the shape {variable.values.shape}, which does not tell along which "
                f"axis of '{like.name}', {shape}, it runs; name the dimensions, or give both the same shape"
            )
        places = [shape.index(length) for length in values.shape]
    return spread_over(values, places, shape).ravel()


def _heading(variable: Variable, heading: Heading) -> Heading:
    """A unit's attribute may explain the quantity too, as "Fp/Fs (ppm)" does."""
    unit = plain_unit(re.sub(r"^.*[(\[](.*)[)\]]$", r"\1", variable.unit))
    return heading._replace(unit=heading.unit if unit in (None, "fp/fs") or heading.role not in UNITS else unit)


def _table(path: Path, names: list[str], load: Callable[[str], Variable], read: Reader, others: Sequence[str]) -> Table:
    headings = {name: read(name) for name in names}
    if "data" in names and "err" in names and not any(heading.role in VALUES for heading in headings.values()):
        headings["data"] = Heading("data", "flux_ratio", None)  # Eureka!'s Stage 4
        headings.pop("wave_mid" if "wavelength" in names else "", None)
    used = {name: load(name) for name, heading in headings.items() if heading.role or name in (*others, _MASK)}
    if not used:
        raise InputError(f"{path}: none of its arrays ({', '.join(names)}) is known by name; name them in `columns`")
    values = [variable for name, variable in used.items() if headings[name].role in VALUES]
    like = max(values or used.values(), key=lambda variable: variable.values.size)
    if not 0 < like.values.size <= MAX_ROWS:
        raise InputError(f"{path}: '{like.name}' is empty, or has more values than the limit of {MAX_ROWS:,}")
    if _MASK in used and (bad := _spread(path, used.pop(_MASK), like).reshape(like.values.shape) != 0).any():
        like.values[bad] = np.nan
        warn(f"{path.name}: {bad.sum():,} values are taken as NaN, as its '{_MASK}' is true there")
    nothing = np.broadcast_to(np.nan, like.values.size)
    columns = [_spread(path, used[name], like) if name in used else nothing for name in headings if name != _MASK]
    kept = [_heading(used[name], each) if name in used else each for name, each in headings.items() if name != _MASK]
    return Table(path, kept, 0, columns, -1 - np.arange(like.values.size), [])


def read_arrays(path: Path, read: Reader, others: Sequence[str]) -> Table:
    """Of the arrays that have a role, and of `others`."""
    if path.suffix.lower() != ".npz":
        with open_hdf5(path) as file:
            return _table(path, list_variables(file), lambda name: read_variable(file, name), read, others)

    def load(name: str) -> Variable:
        return Variable(name, values := np.array(archive[name], float), ("",) * values.ndim, "")

    try:
        with np.load(path, allow_pickle=False) as archive:
            return _table(path, archive.files, load, read, others)
    except (zipfile.BadZipFile, EOFError) as error:
        raise Damaged(path, error) from None
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(f"{path}: must hold plain arrays of numbers, as numpy.savez writes them") from None

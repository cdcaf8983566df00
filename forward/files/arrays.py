"""Reads HDF5 and NetCDF-4 files. This is the one place where they are opened, so their faults are all worded here."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ..basics.errors import ModelError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CLASSIC_NETCDF_SIGNATURE = b"CDF"
_NETCDF_FILL = 9.969209968386869e36  # stands for a value that was never written
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"  # how NetCDF-4 marks such a dataset


class Damaged(ModelError):
    """A file that cannot be what its header says, as after a broken transfer."""

    def __init__(self, path: Path, why: object) -> None:
        super().__init__(f"{path}: damaged ({why}); fetch or write it again")

    def __reduce__(self) -> tuple:
        """Pickle it as a plain `ModelError`, which can be rebuilt from its message. MPI ranks exchange faults."""
        return ModelError, self.args


def _check_signature(path: Path) -> None:
    """Refuse a file that cannot be read, or that is not HDF5."""
    try:
        with path.open("rb") as raw:
            start = raw.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None
    if start.startswith(_CLASSIC_NETCDF_SIGNATURE):
        raise ModelError(f"{path}: is in NetCDF's classic format; convert it with: nccopy -k nc4 OLD NEW")
    # A file that ends within the signature passes, and is then found to be damaged. h5py finds a signature further in.
    if not _HDF5_SIGNATURE.startswith(start) and not h5py.is_hdf5(path):
        raise ModelError(f"{path}: is not an HDF5 or NetCDF-4 file; it starts with {start!r}")


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, without a lock, which many clusters' file systems refuse.

    A fault in reading it, also within the `with` block, becomes a `ModelError`.
    """
    _check_signature(path)
    try:
        # This goes through a Python file object, as HDF5 refuses two handles on one file that differ in their locking.
        with path.open("rb") as raw, h5py.File(raw) as file:
            yield file
    except (OSError, RuntimeError) as error:
        if "filter" in str(error) or "plugin" in str(error):
            raise ModelError(f"{path}: has a compression that h5py lacks ({error}); rewrite it with gzip") from None
        raise Damaged(path, error) from None


def require_arrays(file: h5py.File, path: Path, names: list[str], what: str) -> None:
    """Refuse a file that lacks one of these arrays. `what` is what it should be, such as "a collision table"."""
    if missing := [name for name in names if name not in file]:
        raise ModelError(
            f"{path}: is intact, but not {what} in a layout that is known: it has {', '.join(list(file)[:12])}, and "
            f"lacks {', '.join(missing)}. The manual gives the layouts"
        )


def text_of(value: object) -> str:
    """The string in an attribute or a dataset, whether that is bytes, text, or an array of either."""
    items = np.ravel(np.asarray(value))
    if len(items) == 0 or isinstance(value, h5py.Empty):
        return ""
    first = items[0]
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


class Variable(NamedTuple):
    """An array of a file, with what NetCDF's conventions say of it."""

    name: str
    values: np.ndarray  # float64, with NaN where they are missing
    dimensions: tuple[str, ...]  # the name of each axis, or "" where it has none
    unit: str  # as the file spells it, or ""


def spread_over(values: np.ndarray, places: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """An array broadcast to `shape`: its axis i becomes axis `places[i]`, and it is repeated along the others."""
    in_order = values.transpose(np.argsort(places))
    new_axes = tuple(axis for axis in range(len(shape)) if axis not in places)
    return np.broadcast_to(np.expand_dims(in_order, new_axes), shape)


def list_variables(file: h5py.Group) -> list[str]:
    """The names of the arrays of numbers at the top of a file."""
    names = []
    for name, entry in file.items():
        holds_numbers = isinstance(entry, h5py.Dataset) and entry.dtype.kind in "fiu"
        if holds_numbers and not text_of(entry.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
            names.append(name)
    return names


def _base_name(dataset: h5py.Dataset) -> str:
    return dataset.name.rpartition("/")[2]


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """The names of a dataset's axes: those of their coordinates (HDF5's dimension scales), or else their labels."""
    if dataset.is_scale and dataset.ndim == 1:
        return (_base_name(dataset),)
    names = []
    for axis in dataset.dims:
        has_coordinate = len(axis) > 0
        names.append(_base_name(axis[0]) if has_coordinate else axis.label)
    return tuple(names)


def read_variable(file: h5py.Group, name: str) -> Variable:
    """Read an array, and apply NetCDF's conventions for missing and for packed values."""
    dataset = file[name]
    attributes = dataset.attrs
    stored = np.asarray(dataset[()])
    values = stored.astype(float)
    for key in ("_FillValue", "missing_value"):
        marks_of_missing = np.asarray(attributes.get(key, [])).astype(stored.dtype)
        values[np.isin(stored, marks_of_missing)] = np.nan
    values[np.isclose(values, _NETCDF_FILL, rtol=1e-6)] = np.nan
    scale = np.ravel(attributes.get("scale_factor", 1))[0]
    offset = np.ravel(attributes.get("add_offset", 0))[0]
    unit = text_of(attributes.get("units", attributes.get("unit", "")))
    return Variable(name, values * scale + offset, _dimensions(dataset), unit)

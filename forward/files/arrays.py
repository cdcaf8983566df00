"""The one place where HDF5 and NetCDF-4 files are opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ..basics.errors import ModelError

_NETCDF_FILL = 9.969209968386869e36  # stands for a value that was never written
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


class Damaged(ModelError):
    """A file that cannot be what its own header says, as after a broken transfer."""

    def __init__(self, path: Path, why: object) -> None:
        super().__init__(f"{path}: damaged ({why}); fetch or write it again")

    def __reduce__(self) -> tuple:  # ranks tell each other of their faults
        return ModelError, self.args


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """For reading, and without a lock, which many clusters' file systems refuse."""
    try:
        with path.open("rb") as raw:
            start = raw.read(8)
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None
    if start.startswith(b"CDF"):
        raise ModelError(f"{path}: is in NetCDF's classic format; convert it with: nccopy -k nc4 OLD NEW")
    if not b"\x89HDF\r\n\x1a\n".startswith(start) and not h5py.is_hdf5(path):
        raise ModelError(f"{path}: is not an HDF5 or NetCDF-4 file; it starts with {start!r}")
    try:
        # Through Python's own file object, as HDF5 refuses two handles on one file that differ in their locking.
        with path.open("rb") as raw, h5py.File(raw) as file:
            yield file
    except (OSError, RuntimeError) as error:
        if "filter" in str(error) or "plugin" in str(error):
            raise ModelError(f"{path}: has a compression that h5py lacks ({error}); rewrite it with gzip") from None
        raise Damaged(path, error) from None


def require_arrays(file: h5py.File, path: Path, names: list[str], what: str) -> None:
    if missing := [name for name in names if name not in file]:
        raise ModelError(
            f"{path}: is intact, but not {what} in a layout that is known: it has {', '.join(list(file)[:12])}, and "
            f"lacks {', '.join(missing)}. The manual gives the layouts"
        )


def text_of(value: object) -> str:
    """An attribute or a dataset that holds a string, however it was stored."""
    items = np.ravel(np.asarray(value))
    item = items[0] if len(items) and not isinstance(value, h5py.Empty) else ""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


class Variable(NamedTuple):
    name: str
    values: np.ndarray  # float64, with NaN where they are missing
    dimensions: tuple[str, ...]  # "" where one has no name
    unit: str


def spread_over(values: np.ndarray, places: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """With its axes at these places among those of `shape`, and repeated along the others."""
    absent = tuple(place for place in range(len(shape)) if place not in places)
    return np.broadcast_to(np.expand_dims(values.transpose(np.argsort(places)), absent), shape)


def list_variables(file: h5py.Group) -> list[str]:
    """The arrays of numbers at the top of a file."""
    return [
        name
        for name, entry in file.items()
        if isinstance(entry, h5py.Dataset)
        and entry.dtype.kind in "fiu"
        and not text_of(entry.attrs.get("NAME", "")).startswith(_BARE_DIMENSION)
    ]


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    return tuple(axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims)


def read_variable(file: h5py.Group, name: str) -> Variable:
    """With NetCDF's conventions for missing and packed values applied."""
    dataset = file[name]
    stored, attributes = np.asarray(dataset[()]), dataset.attrs
    values = stored.astype(float)
    for key in ("_FillValue", "missing_value"):
        values[np.isin(stored, np.asarray(attributes.get(key, [])).astype(stored.dtype))] = np.nan
    values[np.isclose(values, _NETCDF_FILL, rtol=1e-6)] = np.nan
    values = values * np.ravel(attributes.get("scale_factor", 1))[0] + np.ravel(attributes.get("add_offset", 0))[0]
    return Variable(name, values, _dimensions(dataset), text_of(attributes.get("units", attributes.get("unit", ""))))

"""Reads and writes posterior.h5. Its contents are passed as a dictionary of the attributes of a `Posterior`."""

import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from forward.basics.errors import ModelError
from forward.files.arrays import Damaged, open_hdf5

from ..errors import InputError
from ..storage.folder import FORMAT_VERSION, POSTERIOR, write_atomically
from .formats import migrate

_ARRAYS = ("samples", "weights", "log_likelihood")
_GROUPS = ("prior", "data", "fit", "curves", "profiles", "derived", "given", "white")


def _read(path: Path) -> dict[str, Any]:
    """The contents of a file, brought up to the present format."""
    with open_hdf5(path) as file:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: is intact, but not a posterior of this program")
        version = file.attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer release (format {version}); upgrade to open it")
        arrays = {name: file[name][()] for name in _ARRAYS}
        groups = {}
        for group in _GROUPS:
            # Older formats lack some groups, which `migrate` adds. In a newer file a missing group is damage.
            if version >= 3 or group in file:
                groups[group] = {name: array[()] for name, array in file[group].items()}
        names = list(file["names"].asstr())
        config = file["config"].asstr()[()]
        info = json.loads(file["info"][()])
    groups["derived"] = dict(zip(info["derived"], groups["derived"]["values"]))
    migrate(version, info, groups, config)
    return {"names": names, "config": config, "info": info, **arrays, **groups}


def read_posterior(path: Path) -> dict[str, Any]:
    """The contents of a posterior.h5, or of the one in a folder. Any fault of the file raises `InputError`."""
    if path.is_dir():
        path = path / POSTERIOR
    if not path.is_file():
        raise InputError(f"{path}: no such file; if the run is unfinished, `python -m retrieve status` shows it")
    try:
        return _read(path)
    except InputError:
        raise
    except ModelError as error:
        raise InputError(str(error)) from None
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(str(Damaged(path, error))) from None


def write_posterior(path: Path, contents: dict[str, Any]) -> None:
    """Write the file in the present format, whole or not at all."""
    # Names that users chose are only ever stored as values, so that none can be mistaken for an HDF5 path. The
    # derived quantities are therefore the rows of one array, and their names are in `info`.
    info = contents["info"] | {"derived": list(contents["derived"])}
    groups = {group: contents[group] for group in _GROUPS}
    groups["derived"] = {"values": np.array(list(contents["derived"].values()))}

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for key in ("log_evidence", "log_evidence_error"):
            file.attrs[key] = np.nan if info[key] is None else info[key]
        file["names"] = contents["names"]
        file["config"] = contents["config"]
        file["info"] = json.dumps(info)
        for name in _ARRAYS:
            file[name] = contents[name]
        for group, arrays in groups.items():
            file.create_group(group).update(arrays)
    write_atomically(path, buffer.getvalue())

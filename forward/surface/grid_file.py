"""Reads a 3D planet's file, and checks that it covers a sphere."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ..atmosphere.species import molecular_mass
from ..basics.errors import ModelError, warn
from ..basics.interpolation import interpolation_matrix
from ..basics.quantities import MIXING_RATIO, PRESSURE, TEMPERATURE, Quantity
from ..files.arrays import Variable, list_variables, open_hdf5, read_variable, spread_over
from ..files.units import BARS, spelled

_AXES = ("lon", "lat", "pressure")
_OTHER_NAMES = {"lon": ["longitude"], "lat": ["latitude"], "pressure": [], "temperature": []}
_DEGREES = dict.fromkeys(["deg", "degree", "degrees", "°"], 1.0)
_DEGREES |= dict.fromkeys(["rad", "radian", "radians"], 180 / np.pi)
_EAST, _NORTH = (
    _DEGREES | {degree + towards: 1.0 for degree in ("deg", "degree", "degrees") for towards in (side, side[0])}
    for side in ("east", "north")
)
_KELVINS = dict.fromkeys(["k", "kelvin", "degk"], 1.0)
_BY_VOLUME = dict.fromkeys(["1", "-", "none", "vmr", "v/v", "mol/mol", "molmol-1", "dimensionless"], 1.0)
_BY_VOLUME |= {"ppm": 1e-6, "ppmv": 1e-6, "ppb": 1e-9, "ppbv": 1e-9}
_NO_GASES = ("U", "V", "W", "P", "PS")  # in a circulation model these are winds and pressures, and not elements
_GAP, _WIDE_GAP = 12, 25  # degrees, for a step that is also several times those beside it


class GridFields(NamedTuple):
    """Columns at every longitude and latitude, the latitude varying fastest, on the model's layers."""

    longitudes: np.ndarray  # degrees, increasing, within one turn
    latitudes: np.ndarray  # degrees, increasing
    temperature: np.ndarray  # K (column, layer)
    gases: dict[str, np.ndarray]  # by volume (column, layer)


def _in_units(variable: Variable, units: Mapping[str, float]) -> np.ndarray:
    unit = spelled(variable.unit)
    if unit and unit not in units:
        raise ModelError(f"'{variable.name}' is in '{variable.unit}'; give it in one of {', '.join(list(units)[:6])}")
    return variable.values * units.get(unit, 1)


def _find(file: h5py.File, role: str) -> Variable:
    names = list_variables(file)
    if not (found := [name for name in names if name.lower() in (role, *_OTHER_NAMES[role])]):
        raise ModelError(f"there is no array named '{role}', only {', '.join(names) or 'groups and text'}")
    return read_variable(file, role if role in found else found[0])


def _axis(variable: Variable, units: Mapping[str, float], low: float, high: float, hint: str) -> np.ndarray:
    values = _in_units(variable, units)
    if values.ndim != 1 or len(values) < 2:
        raise ModelError(f"'{variable.name}' must be a list of two or more values, but has the shape {values.shape}")
    if len(outside := values[~((low <= values) & (values <= high))]):
        raise ModelError(f"'{variable.name}' holds {outside[0]:g}; {hint}")
    if len(np.unique(values)) < len(values):
        raise ModelError(f"'{variable.name}' holds a value twice")
    return values


def _check_steps(name: str, edges: np.ndarray, beside: np.ndarray) -> None:
    """Each step between edges, against the larger of those beside it."""
    for start, step, usual in zip(edges, np.diff(edges), beside):
        gap = f"the grid has no columns from {name} {start:.4g}° to {start + step:.4g}°"
        if step > 180.1 or (step > _WIDE_GAP and step > 3.5 * usual):
            raise ModelError(f"{gap}; it must cover the whole planet, with {name} in degrees")
        if step > _GAP and step > 2.5 * usual:
            warn(f"{gap}; the nearest ones stand in")


def _check_cover(longitudes: np.ndarray, latitudes: np.ndarray) -> None:
    distinct = longitudes[np.append(True, np.diff(longitudes) > 1e-3) & (longitudes < longitudes[0] + 360 - 1e-3)]
    around = np.append(distinct, distinct[0] + 360)
    _check_steps("longitude", around, np.maximum(np.roll(np.diff(around), 1), np.roll(np.diff(around), -1)))
    across = np.concatenate([[-90], latitudes, [90]])
    steps = np.diff(across)
    if max(steps[0], steps[-1]) > 80:
        raise ModelError(f"the latitudes span only {latitudes[0]:.4g}° to {latitudes[-1]:.4g}°; give both hemispheres")
    _check_steps("latitude", across, np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1])))


def _arranged(variable: Variable, axes: Sequence[Variable]) -> np.ndarray:
    """The values as (lon, lat, pressure). Those that do not vary along an axis may leave it out."""
    shape, values = tuple(len(axis.values) for axis in axes), variable.values
    kept = [at for at, length in enumerate(values.shape) if length > 1]  # as a single time is not
    names, values = [variable.dimensions[at] for at in kept], values.squeeze()
    known = {alias.lower(): at for at, axis in enumerate(axes) for alias in (_AXES[at], axis.name, *axis.dimensions)}
    if names and all(name and name.lower() in known for name in names):
        places = [known[name.lower()] for name in names]
    elif stray := [name for name in names if name and name.lower() not in known]:
        raise ModelError(f"'{variable.name}' has the dimension '{stray[0]}'; keep only lon, lat and pressure")
    else:
        places = {0: [], 1: [2]}.get(values.ndim, [0, 1, 2])
        if any(name and known[name.lower()] != place for name, place in zip(names, places)):
            raise ModelError(f"'{variable.name}' names only some of its dimensions; name all of them")
    if len(set(places)) < len(places) or values.shape != tuple(shape[place] for place in places):
        raise ModelError(
            f"'{variable.name}' has the shape {variable.values.shape}, but (lon, lat, pressure) make {shape}; put its "
            "axes in that order, or name its dimensions"
        )
    return spread_over(values, places, shape)


def _gas_names(file: h5py.File, chosen: Sequence[str] | None, used: Sequence[str]) -> list[str]:
    others = [name for name in list_variables(file) if name not in used]
    if chosen is None:
        chosen = [name for name in others if molecular_mass(name) and name not in _NO_GASES]
        if unused := [name for name in others if name not in chosen and file[name].size > 1]:
            warn(f"the grid's arrays {', '.join(unused)} are not used; a gas must be named by its formula, as in H2O")
    elif wrong := [name for name in chosen if name not in others or not molecular_mass(name)]:
        raise ModelError(f"grid.gases names '{wrong[0]}', which is not a gas among its arrays ({', '.join(others)})")
    return list(chosen)


def _read(file: h5py.File, layers: np.ndarray, chosen: Sequence[str] | None) -> GridFields:
    *axes, temperature = (_find(file, role) for role in (*_AXES, "temperature"))
    longitudes = _axis(axes[0], _EAST, -360, 360, "longitudes run from -180 to 180, or from 0 to 360")
    latitudes = _axis(axes[1], _NORTH, -90.001, 90.001, "latitudes run from -90 to 90").clip(-90, 90)
    hint = 'pressures must be positive, and are in bar unless they have an attribute such as units = "Pa"'
    pressure = _axis(axes[2], BARS, 1e-300, np.inf if axes[2].unit else PRESSURE.high, hint)
    if np.ptp(longitudes) > 360.001:
        raise ModelError("the longitudes span more than one turn")
    orders = [np.argsort(axis) for axis in (longitudes, latitudes, pressure)]
    longitudes, latitudes, pressure = (axis[order] for axis, order in zip((longitudes, latitudes, pressure), orders))
    _check_cover(longitudes, latitudes)
    if layers[0] < 0.999 * pressure[0] or layers[-1] > 1.001 * pressure[-1]:
        warn(
            f"the layers span {layers[0]:.2g}-{layers[-1]:.2g} bar, but the grid only {pressure[0]:.2g}-"
            f"{pressure[-1]:.2g} bar; beyond that, its nearest pressure is used"
        )
    to_layers = interpolation_matrix(np.log(pressure), np.log(layers))
    needed = to_layers.any(axis=0)  # levels beyond the layers may hold anything

    def on_layers(variable: Variable, units: Mapping[str, float], quantity: Quantity) -> np.ndarray:
        values = _arranged(variable._replace(values=_in_units(variable, units)), axes)[np.ix_(*orders)][..., needed]
        if len(bad := np.argwhere(~((quantity.low <= values) & (values <= quantity.high)))):
            lon, lat, level = bad[0]
            value = values[lon, lat, level]
            raise ModelError(
                f"'{variable.name}' at longitude {longitudes[lon]:g}°, latitude {latitudes[lat]:g}° and "
                f"{pressure[needed][level]:.3g} bar (and at {len(bad) - 1:,} more points): "
                + ("it is NaN or missing; fill it in" if np.isnan(value) else str(quantity.objection(value)))
            )
        values = values.reshape(-1, needed.sum())
        if quantity is MIXING_RATIO:  # these fall off exponentially, but may reach zero
            return np.exp(np.log(np.maximum(values, 1e-300)) @ to_layers[:, needed].T)
        return values @ to_layers[:, needed].T

    gases = _gas_names(file, chosen, [variable.name for variable in (*axes, temperature)])
    return GridFields(
        longitudes,
        latitudes,
        on_layers(temperature, _KELVINS, TEMPERATURE),
        {gas: on_layers(read_variable(file, gas), _BY_VOLUME, MIXING_RATIO) for gas in gases},
    )


def read_grid(path: Path, layers: np.ndarray, gases: Sequence[str] | None) -> GridFields:
    """On layers at these pressures (bar), with these gases or else all that the file has."""
    with open_hdf5(path) as file:
        try:
            return _read(file, layers, gases)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

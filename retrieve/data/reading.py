"""From a table to checked columns in the model's units."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from forward.basics.errors import suggest, warn
from forward.surface.orbit import LARGEST_LIKELY_PHASE

from ..config.schema import ObservationSection
from ..errors import Faults, InputError
from .arrays import holds_arrays, read_arrays
from .columns import FLUX_UNITS, PHASE_UNITS, UNITS, WAVELENGTH_UNITS, plain_unit, reader_for
from .roles import ERRORS, HARMONIC, LAYOUTS, Roles, cover_of, find_roles
from .table import Table, place_in, read_table

# A column with no unit of its own takes that of its leader.
_LEADERS = dict.fromkeys(["width", "half_width", "lower", "upper"], "wavelength")
_LEADERS |= dict.fromkeys(ERRORS, "value") | {"phase_width": "phase", "time_width": "time"}
_LEADERS |= {role: role.removesuffix("_error") for role in HARMONIC if role.endswith("_error")}


class Columns(NamedTuple):
    table: Table
    numbers: dict[str, np.ndarray]  # by role, with NaN where a value is missing
    filters: list[str]  # of each row, or none at all
    are_temperatures: bool


def _factors(table: Table, found: Roles, section: ObservationSection) -> dict[str, float | None]:
    """Each role's factor to the model's unit, or None where nothing states one."""
    keys = {id(WAVELENGTH_UNITS): "wavelength_unit", id(FLUX_UNITS): "flux_unit", id(PHASE_UNITS): "phase_unit"}
    factors: dict[str, float | None] = {}
    for role, (index, heading) in found.items():
        measured = found["value"][1] if role in ERRORS and "value" in found else heading
        if role in ("value", *ERRORS) and section.kind == "light_curve":  # it is divided by its median, in any unit
            is_alike = role == "value" or found["value"][1].unit
            factors[role] = 1.0 if is_alike else FLUX_UNITS.get(heading.unit or "", 1.0)
            if role != "value" and found["value"][1].unit and heading.unit not in (None, found["value"][1].unit):
                raise InputError(f"{table.path}: give '{heading.text}' in the flux's own unit")
        elif units := UNITS.get(measured.role or ""):
            key = keys.get(id(units), "")
            stated = {f"the column '{heading.text}'": heading.unit}
            stated[f"the config's {key}"] = plain_unit(getattr(section, key, None) or "")
            signs = {cell.endswith("%") for cell in table.texts(index) if cell[:1].isdigit()}
            if len(signs) > 1:
                raise InputError(f"{table.path}: only some values of '{heading.text}' end in %; write them alike")
            stated["its values"] = "percent" if True in signs else None
            for source, unit in stated.items():
                if unit and unit not in units:
                    raise InputError(
                        f"{place_in(table.path, table.header_line)}, {source}: unknown unit '{unit}'; "
                        f"{suggest(unit, units)}"
                    )
            if len(distinct := {units[unit] for unit in stated.values() if unit}) > 1:
                clash = " and ".join(f"{source} says {unit}" for source, unit in stated.items() if unit)
                raise InputError(f"{table.path}: {clash}; remove the wrong one")
            factors[role] = distinct.pop() if distinct else None
    return factors


def _check_starlight(table: Table, columns: dict[str, np.ndarray], kind: str, has_unit: bool) -> None:
    """A light curve holds the star's light, and a phase curve does not."""
    values = columns.get("value", np.empty(0))
    if kind == "phase_curve" and not has_unit:
        if 0.95 < np.nanmin([*values[:1000], 2]) < np.nanmax([*values[:1000], 0]) < 1.05:
            raise InputError(
                f'{table.path}: its fluxes are all near 1; if they hold the star, add kind = "light_curve"'
            )
    elif kind == "light_curve":
        if not np.nanmedian(values) > 0.1:
            raise InputError(
                f"{table.path}: a light curve is of star and planet together; for the planet's flux alone, remove "
                "'kind'"
            )
        if any(np.nanmedian(columns[role]) > np.nanmedian(values) / 2 for role in ERRORS if role in columns):
            raise InputError(
                f"{table.path}: its errors are as large as the star's flux; state their unit in their heading, as in "
                "'error (ppm)'"
            )


def _check(
    table: Table, columns: dict[str, np.ndarray], factors: dict[str, float | None], kind: str, are_ratios: bool
) -> None:
    faults, is_kept = Faults(), ~np.isnan(columns.get("value", np.zeros(1)))

    def refuse(role: str, bad: np.ndarray, why: str) -> None:
        if (bad := bad & is_kept).any():
            others = f" (and {bad.sum() - 1} more rows)" if bad.sum() > 1 else ""
            faults.add(
                place_in(table.path, table.lines[bad.argmax()]) + others, f"{role} {columns[role][bad][0]:g} {why}"
            )

    for role, values in columns.items():
        unstated = factors.get(role) is None
        if role == "value" and not are_ratios and kind != "light_curve":
            refuse(role, (values <= 0) | (values > 3e4), "cannot be a brightness temperature in K; make it NaN")
        if role in ("value", *ERRORS, *HARMONIC) and are_ratios and not role.startswith("offset"):
            limit = 1 if not unstated else 0.1 if kind == "transit" else 0.05
            why = "looks like ppm or %" if unstated else "(as a plain ratio) is impossible"
            refuse(role, abs(values) > limit, f'{why}; state the unit, as in flux_unit = "ppm" (or "%", or "fraction")')
        if "error" in role:
            refuse(role, values <= 0, "must be positive; mend the row, or make its value NaN")
            refuse(role, (values > 0) & (values < 1e-12), "(as a plain ratio) is impossibly small; check flux_unit")
        if role in ("wavelength", "lower", "upper"):
            refuse(
                role, (values < 0.01) | (values > 300), 'cannot be in µm; state the unit, as in wavelength_unit = "nm"'
            )
        if role.endswith("width"):
            refuse(role, values < 0 if role in ("phase_width", "time_width") else values <= 0, "must be positive")
        if role == "phase":
            limit = LARGEST_LIKELY_PHASE if unstated else 1e6
            refuse(role, abs(values) > limit, 'looks like degrees; state phase_unit = "deg" (or "rad", or "orbits")')
        if role == "phase_width":
            refuse(role, values >= 1, "is a whole orbit or more; check phase_unit")
    if "lower" in columns:
        refuse("upper", columns["upper"] <= columns["lower"], "must be above the bin's lower edge")
        if "wavelength" in columns:
            outside = (columns["wavelength"] < columns["lower"]) | (columns["wavelength"] > columns["upper"])
            refuse("wavelength", outside, "lies outside its own bin's edges; mend one or the other")
    faults.raise_any()
    if "phase" in columns and factors["phase"] is None:
        phases = columns["phase"][np.isfinite(columns["phase"])]
        if len(phases) and np.ptp(phases) > 3:
            warn(f"{table.path.name}: its phases are taken to span {np.ptp(phases):.1f} orbits; if not, set phase_unit")


def _check_sense(table: Table, found: Roles, columns: dict[str, np.ndarray], section: ObservationSection) -> None:
    """Signs that a column is not what it was taken for. They are faults if it was a guess."""
    guessed, doubts = table.headings is None and not section.columns, []
    values, errors = columns.get("value", np.empty(0)), columns.get("error", columns.get("error_high", np.empty(0)))
    if len(finite := values[np.isfinite(values)]) > 3 and not np.ptp(finite):
        doubts.append(f"every value is {finite[0]:g}")
        guessed &= len(table.columns) > 3  # three columns have only one usual order, and may be a grid to simulate on
    if section.kind == "transit" and len(finite) and np.nanmedian(errors) > 0.5 * np.median(finite):
        doubts.append("the errors are as large as the transit's depth")
        guessed = table.headings is None and not section.columns
    if "width" in found and "wavelength" in columns and not found["width"][1].is_named:
        cover = cover_of(columns["wavelength"], columns["width"])
        if abs(cover - 0.5) < 0.02:
            half = f'columns = {{ half_width = "{found["width"][1].text}" }} if those are half widths, or width if not'
            doubts.append("the bins cover half of their spacing" + ("" if guessed else f"; add {half}"))
            guessed |= found["width"][1].word == "binwidth"
    if doubts and guessed:
        raise InputError(f"{table.path}: {'; '.join(doubts)}" + (f". {LAYOUTS}" if table.headings is None else ""))
    for doubt in doubts:
        warn(f"{table.path.name}: {doubt}. Are its columns what their names say?")


def _leave_out_limits(table: Table, flags: np.ndarray, values: np.ndarray) -> np.ndarray:
    if (limits := np.nan_to_num(flags) != 0).any():
        warn(f"{table.path.name}: {limits.sum()} rows are limits of unstated confidence, and are taken as NaN")
    return np.where(limits, np.nan, values)


def read_columns(path: Path, section: ObservationSection) -> Columns:
    read = reader_for(section.columns if isinstance(section.columns, dict) else {})
    table = read_arrays(path, read, section.regressors) if holds_arrays(path) else read_table(path, read)
    found = find_roles(table, section)
    factors, form = _factors(table, found, section), found["value"][1].role if "value" in found else None
    columns = {role: table.numbers(index) for role, (index, _) in found.items() if role not in ("filter", "visit")}
    if "limit" in columns:
        flags = columns.pop("limit")
        columns |= {
            role: _leave_out_limits(table, flags, columns[role]) for role in ("value", *ERRORS) if role in columns
        }
    if "error_low" in columns and not (columns["error_low"] > 0).any():  # written with their sign
        columns["error_low"] = -columns["error_low"]
    for role, leader in _LEADERS.items():
        if role in factors and factors[role] is None and factors.get(leader) not in (None, 1):
            if not found[role][1].word.endswith(("err1", "err2")):  # the Exoplanet Archive's always have their value's
                if leader == "value" and not (abs(columns[role]) > 1e-3).any():
                    raise InputError(f"{place_in(path, table.header_line)}: give '{found[role][1].text}' its unit too")
                warn(f"{path.name}: '{found[role][1].text}' is taken to have the unit of '{found[leader][1].text}'")
            factors[role] = factors[leader]
    with np.errstate(over="ignore"):
        columns = {
            role: values * factor if (factor := factors.get(role) or 1) != 1 else values
            for role, values in columns.items()
        }
    if form == "radius_ratio":
        warn(f"{path.name}: '{found['value'][1].text}' is a radius ratio, and is squared to give the depth")
        columns |= {role: 2 * columns["value"] * columns[role] for role in ERRORS if role in columns}
        columns["value"] = columns["value"] ** 2
    are_temperatures = form == "brightness_temperature"
    _check_starlight(table, columns, section.kind, are_temperatures or factors.get("value") is not None)
    _check(table, columns, factors, section.kind, not are_temperatures and section.kind != "light_curve")
    _check_sense(table, found, columns, section)
    if "visit" in found:
        columns["visit"] = np.unique(np.asarray(table.columns[found["visit"][0]]), return_inverse=True)[1]
    filters = table.texts(found["filter"][0]) if "filter" in found else []
    filters = ["" if name.lower() in ("nan", "none", "-", "--") else name for name in filters]
    return Columns(table, columns, filters, are_temperatures)

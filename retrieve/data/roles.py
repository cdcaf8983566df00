"""Which column of a table plays which role. What has to be guessed is checked against physics."""

import json
import re

import numpy as np

from forward.basics.errors import warn

from ..config.schema import ObservationSection
from ..errors import InputError
from .columns import COEFFICIENTS, FLUX_UNITS, SHAPES, VALUES, Heading, read_heading
from .table import Table, place_in

Roles = dict[str, tuple[int, Heading]]  # the flux, flux ratio or depth has the role "value"

ERRORS = ("error", "error_low", "error_high")
HARMONIC = [name + end for name in COEFFICIENTS + SHAPES for end in ("", "_error")]
_TAUREX, _POSEIDON = ["wavelength", "depth", "error", "width"], ["wavelength", "half_width", "depth", "error"]
LAYOUTS = f"TauREx's order is columns = {json.dumps(_TAUREX)}, and POSEIDON's is columns = {json.dumps(_POSEIDON)}"


def cover_of(wavelength: np.ndarray, width: np.ndarray) -> float:
    """The typical share of the spacing that bins fill; NaN if there are too few to tell."""
    centres, first = np.unique(wavelength, return_index=True)
    shares = ((width[first][1:] + width[first][:-1]) / 2 / np.diff(centres))[np.isfinite(np.diff(centres))]
    return float(np.median(shares)) if len(shares) > 1 else np.nan


def _guess(table: Table, section: ObservationSection, where: str) -> list[Heading]:
    count, name = len(table.columns), table.path.name
    if count not in (3, 4) or (section.kind not in ("transit", "eclipse") and section.phase is None):
        raise InputError(
            f'{where}: no header was recognised. List the columns in the config, as in columns = ["phase", '
            '"wavelength", "flux_ratio", "error"]; or, for three or four columns of one spectrum, give \'phase\' or '
            "'kind'"
        )
    roles = _TAUREX[:count]
    if count == 4:
        wavelength, second, fourth = (table.numbers(column) for column in (0, 1, 3))
        as_taurex, as_poseidon = cover_of(wavelength, fourth), cover_of(wavelength, 2 * second)
        if abs(as_poseidon - 1) < 0.1 and not abs(as_taurex - 1) < abs(as_poseidon - 1) + 0.02:
            roles = _POSEIDON
        elif as_taurex < 0.1 or not np.median(fourth / wavelength) > 3e-4 * np.isnan(as_taurex):
            raise InputError(
                f"{where}: there is no header, and the last column is too small for the bins' widths. Say which is "
                f"which: {LAYOUTS}"
            )
    warn(f"{name} has no header, so its columns are taken as {', '.join(roles).replace('depth', 'value')}")
    return [Heading(role, role, None) for role in roles]


def _headings(table: Table, section: ObservationSection, where: str) -> list[Heading]:
    given, count = section.columns, len(table.columns)
    if isinstance(given, list):
        if len(given) != count:
            raise InputError(f"{where}: has {count} columns, but the config's `columns` lists {len(given)}")
        return [read_heading(text)._replace(is_named=True) for text in given]
    headings = list(table.headings or ([Heading("", None, None)] * count if given else _guess(table, section, where)))
    for meaning, column in given.items():
        if not (wanted := read_heading(meaning)).role:
            raise InputError(
                f"columns: '{meaning}' is no role; those are phase, time, wavelength, flux_ratio, error and so on"
            )
        if isinstance(column, int) and 1 <= column <= count:
            headings[column - 1] = wanted._replace(is_named=True)
        elif not any(heading.is_named and heading.role == wanted.role for heading in headings):
            raise InputError(f"{where}: has no column {column!r}, only {[heading.text for heading in headings]}")
    named = {"value" if each.role in VALUES else each.role for each in headings if each.is_named}
    named |= {"width", "half_width"} if named & {"width", "half_width"} else set()
    headings = [
        h if h.is_named or ("value" if h.role in VALUES else h.role) not in named else h._replace(role=None)
        for h in headings
    ]
    if any(re.search(r"errorneg$|^lcdata$", heading.word) for heading in headings):
        warn(f"{table.path.name} is laid out as Eureka! does, so any bin_width is taken as half of the bin")
        return [h._replace(role="half_width") if h.word == "binwidth" and not h.is_named else h for h in headings]
    return headings


def _family(table: Table, headings: list[Heading]) -> str:
    """Where a table gives its values in several forms, the most direct that is filled in."""
    filled = {h.family for at, h in enumerate(headings) if h.role in VALUES and np.isfinite(table.numbers(at)).any()}
    return next((family for family in ("value", *VALUES[2:]) if family in filled), "value")


def _check_kind(heading: Heading, kind: str, where: str) -> None:
    # petitRADTRANS calls a transit's depth its flux.
    is_emission = (
        heading.role in ("flux_ratio", "brightness_temperature")
        and heading.word.removesuffix(heading.unit or "") != "flux"
    )
    if is_emission and kind == "transit":
        raise InputError(f"{where}: '{heading.text}' is an emission spectrum, but the config says kind = \"transit\"")
    if kind != "transit" and heading.role in VALUES[1:3] and re.search("rp|tran|radius|ratror", heading.word):
        raise InputError(f"{where}: '{heading.text}' is of a transit; add kind = \"transit\" to the observation")
    if kind in ("light_curve", "harmonics") and heading.role == "brightness_temperature":
        raise InputError(f'{where}: brightness temperatures cannot be of kind = "{kind}"')


def _require(found: Roles, unknown: list[Heading], section: ObservationSection, where: str) -> None:
    kind, has_moments = section.kind, bool({"phase", "time"} & found.keys())
    value = {"transit": "depth", "light_curve": "flux"}.get(kind, "flux_ratio")
    needs = {
        "wavelength": "wavelength" in found or {"lower", "upper"} <= found.keys() or section.wavelength is not None,
        value: "value" in found or kind == "harmonics",
        "error": "error" in found or {"error_low", "error_high"} <= found.keys() or kind == "harmonics",
        "phase": kind not in ("phase_curve", "light_curve") or section.phase is not None or has_moments,
    }
    if missing := [name for name, met in needs.items() if not met]:
        # A column in kelvins or janskys must not be offered for a ratio.
        units = {each.text: re.search(r"[(\[](.*)[)\]]", each.text) for each in unknown}
        offered = [
            text for text, unit in units.items() if missing[0] != value or not unit or unit[1] in (*FLUX_UNITS, "%")
        ]
        meaning = {"flux_ratio": " the planet's flux over the star's", "depth": " (Rp/Rs)^2"}.get(missing[0], " that")
        mend = (
            f'if one of {offered} is{meaning}, say so: columns = {{ {missing[0]} = "NAME" }}' if offered else "add it"
        )
        mend += "; or give 'phase' or 'kind' in the config" if "phase" in missing else ""
        raise InputError(f"{where}: there is no column named {' or '.join(missing)}; {mend}")
    for pair in (("lower", "upper"), ("error_low", "error_high")):
        if len(alone := [found[role][1].text for role in pair if role in found]) == 1:
            raise InputError(f"{where}: '{alone[0]}' has no column for the other side; add that, or remove it")
    if has_moments and (kind not in ("phase_curve", "light_curve") or section.phase is not None):
        raise InputError(f"{where}: the file has phases or times; remove 'phase' or 'kind' from the observation")
    if (exposure := found.get("time_width")) and "exp" in exposure[1].text.lower() and not exposure[1].unit:
        raise InputError(f"{where}: give '{exposure[1].text}' its unit, as in '{exposure[1].text} (s)'")


def find_roles(table: Table, section: ObservationSection) -> Roles:
    where = place_in(table.path, table.header_line or max(table.lines[0], 0))
    headings, found, unknown = _headings(table, section, where), Roles(), []
    family = _family(table, headings)
    foreign = [*HARMONIC] * (section.kind != "harmonics") + ["visit"] * (section.kind != "light_curve")
    for index, heading in enumerate(headings):
        role = "value" if heading.role in VALUES else heading.role
        of_another = (
            role in ("value", "limit", *ERRORS) and heading.family not in (family, None) and not heading.is_named
        )
        if heading.text in section.regressors:
            found[f"regressor {heading.text}"] = index, heading._replace(role=None)
        elif role is None or role in foreign or of_another:
            unknown.append(heading)
        elif role in found:
            raise InputError(
                f"{where}: both '{found[role][1].text}' and '{heading.text}' give the {role}; choose one in `columns`"
            )
        else:
            _check_kind(heading, section.kind, where)
            found[role] = index, heading
    if missing := [name for name in section.regressors if f"regressor {name}" not in found]:
        raise InputError(f"{where}: has no column '{missing[0]}', only {[heading.text for heading in headings]}")
    _require(found, [heading for heading in unknown if not heading.role], section, where)
    for kept, others in (("lower", ("width", "half_width")), ("width", ("half_width",)), ("error_low", ("error",))):
        unknown += [found.pop(role)[1] for role in others if kept in found and role in found]
    if names := [heading.text for heading in unknown if heading.text]:
        warn(f"{table.path.name}: the columns {names} are not used")
    return found

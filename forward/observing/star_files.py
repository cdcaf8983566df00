"""Reads a star's spectrum, as µm and surface flux in W m^-2 µm^-1."""

import re
import warnings
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.errors import ModelError
from ..files.arrays import Damaged, open_hdf5
from ..files.text import as_curve, read_curve, read_text
from ..sources.builtin import builtin_file
from ..system import Star

_SPELLINGS = {
    r"angstroe?ms?|å|aa|a": "Angstrom",
    r"microns?|micromet(?:er|re)s?|[µμ]m|mum": "um",
    r"ergs": "erg",
    r"sec": "s",
    r"w|watts?": "W",
    r"hz": "Hz",
    r"jy": "Jy",
    r"ster": "sr",
    r"flam": "erg/s/cm2/Angstrom",
    r"fnu": "erg/s/cm2/Hz",
}
_FLUX_IN_TEXT = r"(?<![a-z])(?:ergs?|w|flam|fnu|jy)(?![a-z])[^\]\n,;}]*"
_LENGTH_IN_TEXT = r"(?<![a-z])(?:angstroe?ms?|å|aa|nm|microns?|um|[µμ]m)(?![a-z])|(?<=[(\[])(?:a|m|cm)(?=[)\]])"


class Spectrum(NamedTuple):
    path: Path
    wavelength: np.ndarray
    flux: np.ndarray
    has_unit: bool  # whether anything stated that of the flux


def _unit(text: str) -> Any:
    from astropy import units  # slow to import

    text = text.lower().translate(str.maketrans("⁻¹²³−", "-123-", "${}\\'\""))
    for spelling, name in _SPELLINGS.items():
        text = re.sub(rf"(?<![a-zA-Z])(?:{spelling})(?![a-zA-Z])", name, text)
    with warnings.catch_warnings(action="ignore"):  # of several slashes
        unit = units.Unit(text.strip(" ."), parse_strict="silent")
    return units.one if isinstance(unit, units.UnrecognizedUnit) else unit  # which is neither length nor flux


def _in_header(header: str) -> tuple[str | None, str | None]:
    """The units of wavelength and of flux that some lines of text state."""
    from astropy import units

    flux, rest = None, header.lower()
    for match in re.finditer(_FLUX_IN_TEXT, rest):
        # The unit is followed by a bracket or by other words, so take the longest start that is one.
        starts = (
            match[0][:end] for end in range(min(len(match[0]), 60), 0, -1) if not match[0][end : end + 1].isalnum()
        )
        stated = next((text for text in starts if _is_flux(_unit(text)) or _is_flux(_unit(text) * units.sr)), None)
        if stated:
            flux, rest = flux or stated, rest.replace(stated, "")
    length = re.search(_LENGTH_IN_TEXT, rest)
    return length and length[0], flux


def _is_flux(unit: Any) -> bool:
    return unit.is_equivalent(("W m-2 um-1", "W m-2 Hz-1"))


def _converted(
    path: Path, star: Star, curve: tuple[np.ndarray, np.ndarray], stated: tuple[str | None, ...]
) -> Spectrum:
    """The config's units prevail over those that the file states."""
    length, flux = star.wavelength_unit or stated[0], star.flux_unit or stated[1]
    if not (length or flux):
        return Spectrum(path, *curve, False)
    from astropy import units

    try:
        wavelength = (curve[0] * _unit(length or "um")).to("um", units.spectral())
        values = curve[1] * _unit(flux or "W m-2 um-1")
        values = values if _is_flux(values.unit) else values * np.pi * units.sr
        values = values.to("W m-2 um-1", units.spectral_density(wavelength))
    except (ValueError, TypeError):
        raise ModelError(
            f"{path}: '{length or 'um'}' and '{flux or 'W/m2/um'}' are not a wavelength and a flux density; give "
            'them as in wavelength_unit = "angstrom" and flux_unit = "erg/s/cm2/angstrom"'
        ) from None
    return Spectrum(path, *as_curve(path, wavelength.value, values.value), bool(flux))


def read_fits(path: Path, star: Star, log_g: float | None) -> Spectrum:
    """A table with the columns WAVELENGTH and FLUX; or, as STScI's grids have, one for each log g, as in g45."""
    from astropy.table import Table

    try:
        with warnings.catch_warnings(action="ignore"):  # of units that FITS does not know
            table = Table.read(path, format="fits", unit_parse_strict="silent", mask_invalid=False)
    except (OSError, TypeError, EOFError) as error:
        raise Damaged(path, error) from None
    except ValueError:
        raise ModelError(f"{path}: holds no table; a star needs one with the columns WAVELENGTH and FLUX") from None
    names = {name.lower(): table[name] for name in table.colnames}
    wanted = "flux" if "flux" in names or log_g is None else f"g{10 * log_g:02.0f}"
    wave = next(iter(table.columns.values()))
    if wanted not in names or not names[wanted].any():
        filled = ", ".join(name for name, column in names.items() if column.any())
        raise ModelError(f"{path}: has no spectrum in the column '{wanted}', only in {filled}; log_g chooses one")
    wave, flux = names.get("wavelength", names.get("wave", wave)), names[wanted]
    implied = (None, None) if wanted == "flux" else ("angstrom", "flam")
    stated = tuple(str(column.unit or "") or unit for column, unit in zip((wave, flux), implied))
    return _converted(path, star, as_curve(path, *(np.array(column, float).ravel() for column in (wave, flux))), stated)


def read_spectrum(star: Star) -> Spectrum:
    if path := builtin_file(str(star.spectrum)):
        with open_hdf5(path) as file:
            return Spectrum(path, file["star"][0], file["star"][1], True)
    if (path := Path(str(star.spectrum))).suffix.lower() == ".fits" and path.is_file():
        return read_fits(path, star, star.log_g)  # type: ignore[arg-type]
    lines = read_text(path)[:100_000].split("\n")
    header = "\n".join(takewhile(lambda line: not re.match(r"\s*[-+.]*\d", line), lines))
    return _converted(path, star, read_curve(path), _in_header(header) if header.strip() else (None, None))

"""Reads a star's spectrum from text or FITS, and converts it to µm and surface flux in W m^-2 µm^-1.

astropy is slow to import, so only the functions that need it do so.
"""

import re
import warnings
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.errors import ModelError
from ..files.arrays import Damaged, open_hdf5
from ..files.text import STARTS_WITH_NUMBER, as_curve, read_curve, read_text
from ..sources.builtin import builtin_file
from ..system import Star

# Patterns for the ways in which people spell units, in lower case, each with astropy's name.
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
# This makes powers plain, and drops LaTeX's marks and quotes.
_PLAIN_CHARACTERS = str.maketrans("⁻¹²³−", "-123-", "${}\\'\"")

# These find units in a header. A flux is matched from its first word to the end of its phrase. The lengths a, m and cm
# count only in brackets.
_FLUX_IN_TEXT = r"(?<![a-z])(?:ergs?|w|flam|fnu|jy)(?![a-z])[^\]\n,;}]*"
_LENGTH_IN_TEXT = r"(?<![a-z])(?:angstroe?ms?|å|aa|nm|microns?|um|[µμ]m)(?![a-z])|(?<=[(\[])(?:a|m|cm)(?=[)\]])"
_LONGEST_UNIT = 60  # characters
_LONGEST_HEADER = 100_000


class Spectrum(NamedTuple):
    """A star's spectrum."""

    path: Path
    wavelength: np.ndarray  # µm, increasing
    flux: np.ndarray  # W m^-2 µm^-1, at the star's surface
    has_unit: bool  # whether the config or the file stated the flux's unit


class _StatedUnits(NamedTuple):
    """The units that a file states, as it spells them."""

    wavelength: str | None
    flux: str | None


def _parse_unit(text: str) -> Any:
    """The astropy unit that some text spells. Text that spells none gives 1, which is neither a length nor a flux."""
    from astropy import units

    text = text.lower().translate(_PLAIN_CHARACTERS)
    for spelling, name in _SPELLINGS.items():
        text = re.sub(rf"(?<![a-zA-Z])(?:{spelling})(?![a-zA-Z])", name, text)
    with warnings.catch_warnings(action="ignore"):  # astropy warns of several slashes.
        unit = units.Unit(text.strip(" ."), parse_strict="silent")
    return units.one if isinstance(unit, units.UnrecognizedUnit) else unit


def _is_flux(unit: Any) -> bool:
    """Whether an astropy unit is a flux density, per wavelength or per frequency."""
    return unit.is_equivalent(("W m-2 um-1", "W m-2 Hz-1"))


def _flux_unit_at_start(phrase: str) -> str | None:
    """The longest start of a phrase that is a unit of flux or of intensity. A bracket or other words may follow it."""
    from astropy import units

    for end in range(min(len(phrase), _LONGEST_UNIT), 0, -1):
        is_within_word = phrase[end : end + 1].isalnum()
        if is_within_word:
            continue
        unit = _parse_unit(phrase[:end])
        if _is_flux(unit) or _is_flux(unit * units.sr):
            return phrase[:end]
    return None


def _units_in_header(header: str) -> _StatedUnits:
    """The first unit of wavelength and the first of flux that some lines of text state."""
    header = header.lower()
    candidates = [_flux_unit_at_start(phrase) for phrase in re.findall(_FLUX_IN_TEXT, header)]
    flux_units = [unit for unit in candidates if unit]
    for unit in flux_units:  # The length within a unit of flux need not be that of the wavelengths.
        header = header.replace(unit, "")
    length = re.search(_LENGTH_IN_TEXT, header)
    return _StatedUnits(wavelength=length[0] if length else None, flux=flux_units[0] if flux_units else None)


def _converted(path: Path, star: Star, curve: tuple[np.ndarray, np.ndarray], stated: _StatedUnits) -> Spectrum:
    """The spectrum of a file's wavelengths and values. The star's units prevail over those that the file states."""
    wavelength, flux = curve
    wavelength_unit = star.wavelength_unit or stated.wavelength
    flux_unit = star.flux_unit or stated.flux
    if not wavelength_unit and not flux_unit:
        return Spectrum(path, wavelength, flux, has_unit=False)

    from astropy import units

    try:
        microns = (wavelength * _parse_unit(wavelength_unit or "um")).to("um", units.spectral())
        density = flux * _parse_unit(flux_unit or "W m-2 um-1")
        if not _is_flux(density.unit):  # It may be an intensity, and a surface's flux is π sr times that.
            density = density * np.pi * units.sr
        density = density.to("W m-2 um-1", units.spectral_density(microns))
    except (ValueError, TypeError):
        raise ModelError(
            f"{path}: '{wavelength_unit or 'um'}' and '{flux_unit or 'W/m2/um'}' are not a wavelength and a flux "
            'density; give them as in wavelength_unit = "angstrom" and flux_unit = "erg/s/cm2/angstrom"'
        ) from None
    # Frequencies and wavenumbers come out in reverse, so the curve is sorted again.
    wavelength, flux = as_curve(path, microns.value, density.value)
    return Spectrum(path, wavelength, flux, has_unit=bool(flux_unit))


def _read_fits_table(path: Path) -> Any:
    from astropy.table import Table

    try:
        with warnings.catch_warnings(action="ignore"):  # astropy warns of units that FITS does not know.
            return Table.read(path, format="fits", unit_parse_strict="silent", mask_invalid=False)
    except (OSError, TypeError, EOFError) as error:
        raise Damaged(path, error) from None
    except ValueError:
        raise ModelError(f"{path}: holds no table; a star needs one with the columns WAVELENGTH and FLUX") from None


def _gravities(table: Any) -> dict[float, Any]:
    """The columns that hold a spectrum, by their log g, in order. Grids fill those that they lack with zeros."""
    names = [name for name in table.colnames if re.fullmatch(r"g\d\d", name.lower()) and table[name].any()]
    return {int(name[1:]) / 10: table[name] for name in sorted(names, key=str.lower)}


def gravities_in(path: Path) -> list[float]:
    """The values of log g, in order, for which a file of one of STScI's grids has a spectrum."""
    return list(_gravities(_read_fits_table(path)))


def _flux_at_gravity(path: Path, table: Any, log_g: float | None) -> Any:
    """Interpolate between the two nearest columns, geometrically, as the PHOENIX grid is interpolated."""
    columns = _gravities(table)
    if not columns:
        raise ModelError(f"{path}: has no column FLUX, nor any such as g45 for log g = 4.5")
    gravities = list(columns)
    if log_g is None or not gravities[0] <= log_g <= gravities[-1]:
        raise ModelError(
            f"{path}: has spectra only for log g from {gravities[0]:g} to {gravities[-1]:g}; star.log_g must lie there"
        )
    if log_g in columns:
        return columns[log_g]
    lower = max(gravity for gravity in gravities if gravity < log_g)
    upper = min(gravity for gravity in gravities if gravity > log_g)
    along = (log_g - lower) / (upper - lower)
    flux = columns[lower].astype(float)
    flux[:] = np.asarray(flux) ** (1 - along) * np.asarray(columns[upper], float) ** along
    return flux


def read_fits(path: Path, star: Star, log_g: float | None) -> Spectrum:
    """The spectrum in a FITS table with the columns WAVELENGTH and FLUX.

    In place of FLUX, the table may have a column for each log g, such as g45 for 4.5, as STScI's grids do.
    """
    table = _read_fits_table(path)
    columns = {name.lower(): table[name] for name in table.colnames}
    if "flux" in columns:
        flux = columns["flux"]
        implied = _StatedUnits(wavelength=None, flux=None)
    else:
        flux = _flux_at_gravity(path, table, log_g)
        implied = _StatedUnits(wavelength="angstrom", flux="flam")

    first_column = table.columns[0]
    wavelength = columns.get("wavelength", columns.get("wave", first_column))
    stated = _StatedUnits(
        wavelength=str(wavelength.unit or "") or implied.wavelength,
        flux=str(flux.unit or "") or implied.flux,
    )
    curve = as_curve(path, np.array(wavelength, float).ravel(), np.array(flux, float).ravel())
    return _converted(path, star, curve, stated)


def read_spectrum(star: Star) -> Spectrum:
    """The one spectrum that a star names: a built-in one, a FITS table, or two columns of text under any header."""
    if bundle := builtin_file(str(star.spectrum)):
        with open_hdf5(bundle) as file:
            return Spectrum(bundle, wavelength=file["star"][0], flux=file["star"][1], has_unit=True)
    path = Path(str(star.spectrum))
    if path.suffix.lower() == ".fits" and path.is_file():
        return read_fits(path, star, star.log_g)  # type: ignore[arg-type]
    lines = read_text(path)[:_LONGEST_HEADER].split("\n")
    header = "\n".join(takewhile(lambda line: not STARTS_WITH_NUMBER.match(line), lines))
    return _converted(path, star, read_curve(path), _units_in_header(header))

"""Reads NEMESIS correlated-k tables (.kta).

Such a file is a series of little-endian words of 4 bytes. After the header come the g-points, their weights, two spare
words, the pressures in atm, the temperatures in K and, unless they are evenly spaced, the channels' wavelengths in µm.
The header says where k starts. It is (channel, pressure, temperature, g), in 1e-20 cm^2 per molecule.
"""

import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..atmosphere.species import identity
from ..basics.errors import ModelError
from ..files.arrays import Damaged
from ..files.units import BARS
from ..wavelengths import WavelengthGrid, edges_between
from .labels import RARER_ISOTOPOLOGUES, gas_in_label
from .tables import Contents, GasTable

_WORD = 4  # bytes
_HEADER_WORDS = 10
_SPARE_WORDS = 2
_LONGEST_AXIS = 10_000  # of pressures, temperatures or g-points; a longer one shows that the header is none
_K_UNIT = 1e-20  # cm^2 per molecule

# The gases in the order of their Radtran numbers, ten to a line. None is one that no formula names.
_GASES = (
    *("H2O", "CO2", "O3", "N2O", "CO", "CH4", "O2", "NO", "SO2", "NO2"),  # from 1
    *("NH3", "HNO3", "OH", "HF", "HCl", "HBr", "HI", "ClO", "OCS", "H2CO"),  # from 11
    *("HOCl", "N2", "HCN", "CH3Cl", "H2O2", "C2H2", "C2H6", "PH3", "C2N2", "C4H2"),  # from 21
    *("HC3N", "C2H4", "GeH4", "C3H8", "HCOOH", "H2S", "COF2", "SF6", "H2", "He"),  # from 31
    *("AsH3", "C3H4", "ClONO2", "HO2", "O", "NO+", "CH3OH", "H", "C6H6", "CH3CN"),  # from 41
    *("CH2NH", "C2H3CN", "HCP", "CS", "HC5N", "HC7N", "C2H5CN", "CH3NH2", "HNC", "Na"),  # from 51
    *("K", "TiO", "VO", None, "C4N2", "C5H5N", "C5H4N2", "C7H8", "C8H6", "C5H5CN"),  # from 61
    *("HOBr", "CH3Br", "CF4", "SO3", "Ne", "Ar", "COCl2", "SO", "H2SO4", None),  # from 71
    *("H3+", "FeH", "AlO", "AlCl", "AlF", "AlH", "BeH", "C2", "CaF", "CaH"),  # from 81
    *(None, "CaO", "CH", "CH3", "CH3F", "CN", "CP", "CrH", "HD+", "HeH+"),  # from 91
    *("KCl", "KF", "LiCl", "LiF", "LiH", "LiH+", "MgF", "MgH", "MgO", "NaCl"),  # from 101
    *("NaF", "NaH", "NH", "NS", "OH+", None, None, "PH", "PN", "PO"),  # from 111
    *("PS", "ScH", "SH", "SiH", "SiH2", "SiH4", "SiO", "SiO2", "SiS", "TiH"),  # from 121
)


class UnknownIsotope(ModelError):
    """A table is of a rarer form of its gas, so it must not be taken for the gas that its name suggests."""


class _Header(NamedTuple):
    """The words of a file's header, in their order."""

    first_k_word: int  # counted from 1
    channels: int
    first_wavelength: float  # µm
    wavelength_step: float  # µm; if it is not positive, the wavelengths are listed
    channel_width: float  # µm; if it is not positive, it is not known
    pressures: int
    temperatures: int
    g_points: int
    gas_number: int  # Radtran's, counted from 1
    isotope: int  # 0 is the natural mixture, 1 the main isotopologue, and the rarer ones follow


def _read_header(path: Path) -> _Header:
    words = np.fromfile(path, "<i4", _HEADER_WORDS)
    if len(words) < _HEADER_WORDS:
        raise Damaged(path, "it ends within its header")
    integers = words.tolist()
    floats = words.view("<f4").tolist()
    header = _Header(*integers[:2], *floats[2:5], *integers[5:])
    axes = (header.pressures, header.temperatures, header.g_points)
    if min(header.first_k_word, header.channels, *axes) <= 0 or max(axes) > _LONGEST_AXIS:
        raise ValueError("its header is not that of a little-endian k-table on one grid of temperatures")
    return header


def holds(path: Path) -> Contents | None:
    """What the file holds, which in this format is always a gas."""
    return "gas"


def identify(path: Path) -> str | None:
    """The gas or isotopologue that the header names, if any. An unknown isotopologue must be named by the file."""
    header = _read_header(path)
    if not 1 <= header.gas_number <= len(_GASES):
        return None
    gas = _GASES[header.gas_number - 1]
    if gas is None or header.isotope in (0, 1):
        return gas
    rarer_by_number = dict(enumerate(RARER_ISOTOPOLOGUES.get(gas, {}).values(), start=2))
    if header.isotope in rarer_by_number:
        return rarer_by_number[header.isotope]
    named = gas_in_label(path.stem)
    if not named or identity(named) == identity(gas):
        raise UnknownIsotope(
            f"{path}: holds isotope {header.isotope} of {gas}, which is not known; name it as in 13C-18O2__"
        )
    return named


def _channel_centres(header: _Header, listed: np.ndarray) -> np.ndarray:
    """The channels' wavelengths in µm, in the file's order. `listed` are the words that may hold them."""
    if header.wavelength_step <= 0:
        centres = listed
    else:
        centres = header.first_wavelength + header.wavelength_step * np.arange(header.channels)
    # Seven figures undo float32's noise, so that 1.1425 stays 1.1425.
    centres = np.array([float(f"{centre:.7g}") for centre in centres])
    if centres.max() > 1000:
        raise ValueError("its channels look like wavenumbers, and only tables in µm are read")
    return centres


def _channel_grid(wavelength: np.ndarray, width: float) -> WavelengthGrid:
    """Channels with edges halfway between these sorted centres, but no wider than the header's width if it has one."""
    lower, upper = edges_between(wavelength)
    if width > 0:
        lower = np.maximum(lower, wavelength - width / 2)
        upper = np.minimum(upper, wavelength + width / 2)
    return WavelengthGrid(wavelength, lower, upper, channels=True)


def read(path: Path, gas: str) -> GasTable:
    """A gas's k-table. Only its axes are read now."""
    header = _read_header(path)
    k_shape = (header.channels, header.pressures, header.temperatures, header.g_points)
    k_offset = _WORD * (header.first_k_word - 1)
    file_size = path.stat().st_size
    if file_size < k_offset + _WORD * math.prod(k_shape):
        raise Damaged(path, "it is shorter than its header says")

    words = np.memmap(path, "<f4", "r", shape=(file_size // _WORD,))
    lengths = [header.g_points, header.g_points, _SPARE_WORDS, header.pressures, header.temperatures, header.channels]
    bounds = _HEADER_WORDS + np.cumsum([0, *lengths])
    arrays = [np.array(words[start:stop], float) for start, stop in pairwise(bounds)]
    _g_points, g_weights, _spare, atmospheres, temperature, listed_wavelengths = arrays
    centres = _channel_centres(header, listed_wavelengths)
    if atmospheres.max() > 1e5:
        raise ModelError(f"{path}: its pressures reach {atmospheres.max():g} and look like Pa; write it again in atm")
    channel_order = np.argsort(centres)

    def reader(pressure_index: int, cells: slice) -> np.ndarray:
        k = np.memmap(path, "<f4", "r", k_offset, k_shape)
        return k[channel_order[cells], pressure_index].transpose(1, 0, 2).astype(float) * _K_UNIT

    return GasTable(
        gas=gas,
        path=path,
        grid=_channel_grid(centres[channel_order], header.channel_width),
        pressure=atmospheres * BARS["atm"],
        temperature=temperature,
        g_weights=g_weights,
        reader=reader,
        guessed_edges=header.channel_width <= 0,
    )

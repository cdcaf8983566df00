"""NEMESIS k-tables (.kta): little-endian 4-byte words, with pressures in atm and k in 1e-20 cm^2."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from ..atmosphere.species import identity
from ..basics.errors import ModelError
from ..files.arrays import Damaged
from ..wavelengths import WavelengthGrid, edges_between
from .labels import RARER, gas_in_label
from .tables import GasTable

_HEADER_WORDS = 10
# Radtran's numbers, from 1. A dash is one that no formula names.
_GASES = """
H2O CO2 O3 N2O CO CH4 O2 NO SO2 NO2 NH3 HNO3 OH HF HCl HBr HI ClO OCS H2CO HOCl N2 HCN CH3Cl H2O2 C2H2 C2H6 PH3 C2N2
C4H2 HC3N C2H4 GeH4 C3H8 HCOOH H2S COF2 SF6 H2 He AsH3 C3H4 ClONO2 HO2 O NO+ CH3OH H C6H6 CH3CN CH2NH C2H3CN HCP CS HC5N
HC7N C2H5CN CH3NH2 HNC Na K TiO VO - C4N2 C5H5N C5H4N2 C7H8 C8H6 C5H5CN HOBr CH3Br CF4 SO3 Ne Ar COCl2 SO H2SO4 - H3+
FeH AlO AlCl AlF AlH BeH C2 CaF CaH - CaO CH CH3 CH3F CN CP CrH HD+ HeH+ KCl KF LiCl LiF LiH LiH+ MgF MgH MgO NaCl NaF
NaH NH NS OH+ - - PH PN PO PS ScH SH SiH SiH2 SiH4 SiO SiO2 SiS TiH
""".split()


def holds(path: Path) -> str:
    return "gas"


def _header(path: Path) -> np.ndarray:
    if len(header := np.fromfile(path, "<i4", _HEADER_WORDS)) < _HEADER_WORDS:
        raise Damaged(path, "it ends within its header")
    if not (header[[0, 1, 5, 6, 7]] > 0).all() or header[5:8].max() > 10_000:
        raise ValueError("its header is not that of a little-endian k-table on one grid of temperatures")
    return header


def identify(path: Path) -> str | None:
    """Isotope 0 is the natural mixture, and 1 the main isotopologue."""
    number, isotope = _header(path)[8:].tolist()
    if not 0 < number <= len(_GASES) or (gas := _GASES[number - 1]) == "-":
        return None
    rarer, named = list(RARER.get(gas, {}).values()), gas_in_label(path.stem)
    if isotope in (0, 1) or 2 <= isotope < 2 + len(rarer):
        return rarer[isotope - 2] if isotope > 1 else gas
    if not named or identity(named) == identity(gas):
        raise ModelError(f"{path}: holds isotope {isotope} of {gas}, which is not known; name it as in 13C-18O2__")
    return named


def read(path: Path, gas: str) -> GasTable:
    header = _header(path)
    first, channels, _, _, _, pressures, temperatures, points, _, _ = header.tolist()
    start, step, width = header.view("<f4")[2:5].astype(float)
    shape = (channels, pressures, temperatures, points)
    if path.stat().st_size < 4 * (first - 1 + channels * pressures * temperatures * points):
        raise Damaged(path, "it is shorter than its header says")
    words = np.memmap(path, "<f4", "r", shape=(path.stat().st_size // 4,))
    bounds = _HEADER_WORDS + np.cumsum([points, points, 2, pressures, temperatures, channels])
    weights, _, pressure, temperature, listed = (np.array(words[a:b], float) for a, b in pairwise(bounds))
    # Seven figures undo float32's noise, so that 1.1425 stays 1.1425.
    wavelength = np.array([float(f"{w:.7g}") for w in (listed if step <= 0 else start + step * np.arange(channels))])
    if wavelength.max() > 1000:
        raise ValueError("its channels look like wavenumbers, and only tables in µm are read")
    if pressure.max() > 1e5:
        raise ModelError(f"{path}: its pressures reach {pressure.max():g} and look like Pa; write it again in atm")
    order = np.argsort(wavelength)
    wavelength = wavelength[order]
    lower, upper = edges_between(wavelength)
    if width > 0:
        lower, upper = np.maximum(lower, wavelength - width / 2), np.minimum(upper, wavelength + width / 2)

    def reader(index: int, cells: slice) -> np.ndarray:
        k = np.memmap(path, "<f4", "r", 4 * (first - 1), shape)
        return k[order[cells], index].transpose(1, 0, 2).astype(float) * 1e-20

    grid = WavelengthGrid(wavelength, lower, upper, channels=True)
    return GasTable(gas, path, grid, pressure * 1.01325, temperature, weights, reader, guessed_edges=width <= 0)

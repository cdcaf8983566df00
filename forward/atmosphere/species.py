"""The chemical formulae and masses of gases: H2O, the ion Fe+, and isotopologues such as HDO, 13CO or 1H2-18O."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from typing import NamedTuple

import periodictable

# The gases that an atmosphere usually calls for. They settle how a name in lower case, such as "co", is read.
COMMON = (
    *("H2O", "CO", "CO2", "CH4", "NH3", "HCN", "C2H2", "C2H4", "H2S", "SO2", "PH3", "OH", "N2", "O2", "O3"),
    *("Na", "K", "TiO", "VO", "FeH", "SiO", "AlO", "CrH", "Fe", "H", "HDO"),
)
ELECTRON = "e-"

_ELECTRON_MASS = 5.48579909e-4  # atomic mass units
_ELEMENTS = {element.symbol: element for element in periodictable.elements if 0 < element.number <= 92}
_SYMBOL_AND_COUNT = r"([A-Z][a-z]?)([1-9]\d?)?"
# A formula is one or more such parts between hyphens. The mass number belongs to the atom that follows it.
_PART = re.compile(rf"(?P<mass_number>\d{{0,3}})(?P<atoms>(?:{_SYMBOL_AND_COUNT})+)")


class Atom(NamedTuple):
    """One term of a formula, such as the H2 of H2O."""

    symbol: str
    mass_number: int | None  # None unless it is a rarer isotope
    number: int  # how many of it there are

    @property
    def is_deuterium(self) -> bool:
        return self.symbol == "H" and self.mass_number == 2

    @property
    def mass(self) -> float:
        """The mass of one, in atomic units. Unless it is a rarer isotope, this is that of the natural mixture."""
        element = _ELEMENTS[self.symbol]
        return element.mass if self.mass_number is None else element[self.mass_number].mass


@cache
def mass_numbers(symbol: str) -> list[int]:
    """The mass numbers of an element's isotopes, the most abundant first."""
    element = _ELEMENTS[symbol]
    return sorted(element.isotopes, key=lambda mass_number: -element[mass_number].abundance)


def _atom(symbol: str, mass_number: int | None, number: int) -> Atom | None:
    """A term of a formula, or None if there is no such element or isotope."""
    if symbol == "D":
        return Atom("H", 2, number)
    if symbol not in _ELEMENTS:
        return None
    if mass_number is None or mass_number == mass_numbers(symbol)[0]:
        return Atom(symbol, None, number)
    return Atom(symbol, mass_number, number) if mass_number in mass_numbers(symbol) else None


def atoms_in(gas: str) -> list[Atom] | None:
    """The terms of a gas's formula, in their order, or None if the name is no formula."""
    atoms = []
    for part in gas.removesuffix("+").split("-"):
        match = _PART.fullmatch(part)
        if not match:
            return None
        mass_number = int(match["mass_number"] or 0) or None
        for symbol, count in re.findall(_SYMBOL_AND_COUNT, match["atoms"]):
            atom = _atom(symbol, mass_number, int(count or 1))
            if atom is None:
                return None
            atoms.append(atom)
            mass_number = None
    return atoms


def atoms_of(gas: str) -> Counter[str]:
    """How many atoms of each element a gas has, whatever their isotopes. It is empty if the name is no formula."""
    counts: Counter[str] = Counter()
    for atom in atoms_in(gas) or []:
        counts[atom.symbol] += atom.number
    return counts


def molecular_mass(gas: str) -> float | None:
    """A gas's mass in atomic units, or None if the name is no formula."""
    if gas == ELECTRON:
        return _ELECTRON_MASS
    atoms = atoms_in(gas)
    if atoms is None:
        return None
    return sum(atom.mass * atom.number for atom in atoms)


def identity(gas: str) -> Hashable:
    """A key that is the same for all spellings of one gas, such as OCS and COS, or 13CO and 13C-16O."""
    atoms = atoms_in(gas)
    if atoms is None:
        return gas
    isotopes: Counter[tuple[str, int | None]] = Counter()
    for atom in atoms:
        isotopes[atom.symbol, atom.mass_number] += atom.number
    is_ion = gas.endswith("+")
    is_hnc = "".join(atom.symbol for atom in atoms) in ("HNC", "CNH")  # This isomer of HCN has another spectrum.
    return frozenset(isotopes.items()), is_ion, is_hnc


def spelling_in(gas: str, names: Iterable[str]) -> str:
    """The first of these names that means this gas, or else the gas's name as it was given."""
    wanted = identity(gas)
    return next((name for name in names if identity(name) == wanted), gas)


def plain_name(gas: str) -> str:
    """A gas's name without mass numbers: H2O for 1H2-16O, and HDO for 1H-2H-16O. Other isotopologues keep theirs."""
    atoms = atoms_in(gas)
    if atoms is None or any(atom.mass_number is not None and not atom.is_deuterium for atom in atoms):
        return gas
    formula = ""
    for atom in atoms:
        formula += "D" if atom.is_deuterium else atom.symbol
        if atom.number > 1:
            formula += str(atom.number)
    return f"{formula}+" if gas.endswith("+") else formula

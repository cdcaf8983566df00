"""Names and masses of gases: H2O, the ion Fe+, and the isotopologues HDO, 13CO or 1H2-18O."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cache

import periodictable

# The gases that an atmosphere usually calls for. They settle how a name in lower case, such as "co", is read.
COMMON = "H2O CO CO2 CH4 NH3 HCN C2H2 C2H4 H2S SO2 PH3 OH N2 O2 O3 Na K TiO VO FeH SiO AlO CrH Fe H HDO".split()
ELECTRON = "e-"
_ELECTRON_MASS = 5.48579909e-4
_ELEMENTS = {element.symbol: element for element in periodictable.elements if 0 < element.number <= 92}
_ATOM = r"([A-Z][a-z]?)([1-9]\d?)?"

Atom = tuple[str, int, int]  # the element; its mass number, or 0 for the usual one; how many


@cache
def mass_numbers(symbol: str) -> list[int]:
    """Of an element's isotopes, the most abundant first."""
    return sorted(_ELEMENTS[symbol].isotopes, key=lambda number: -_ELEMENTS[symbol][number].abundance)


def atoms_in(gas: str) -> list[Atom] | None:
    """In the name's order, or None if it is no formula. A mass number belongs to the atom that follows it."""
    atoms: list[Atom] = []
    for part in gas.removesuffix("+").split("-"):
        if not (match := re.fullmatch(rf"(\d{{0,3}})((?:{_ATOM})+)", part)):
            return None
        stated = int(match[1] or 0)
        for symbol, count in re.findall(_ATOM, match[2]):
            symbol, number = ("H", 2) if symbol == "D" else (symbol, stated)
            if symbol not in _ELEMENTS or (number and number not in mass_numbers(symbol)):
                return None
            atoms.append((symbol, 0 if number == mass_numbers(symbol)[0] else number, int(count or 1)))
            stated = 0
    return atoms


def atoms_of(gas: str) -> Counter[str]:
    return Counter(symbol for symbol, _, count in atoms_in(gas) or () for _ in range(count))


def molecular_mass(gas: str) -> float | None:
    """In atomic mass units, or None if this is no chemical formula."""
    if not (atoms := atoms_in(gas)):
        return _ELECTRON_MASS if gas == ELECTRON else None
    return sum((_ELEMENTS[symbol][number] if number else _ELEMENTS[symbol]).mass * n for symbol, number, n in atoms)


def identity(gas: str) -> object:
    """The same for all spellings of one gas, as OCS and COS are, or 13CO and 13C-16O."""
    if not (atoms := atoms_in(gas)):
        return gas
    is_isomer = "".join(symbol for symbol, _, _ in atoms) in ("HNC", "CNH")
    return tuple(sorted(atom[:2] for atom in atoms for _ in range(atom[2]))), gas.endswith("+"), is_isomer


def spelling_in(gas: str, names: Iterable[str]) -> str:
    """The name among these that means this gas, or else its own."""
    return next((name for name in names if identity(name) == identity(gas)), gas)


def plain_name(gas: str) -> str:
    """H2O for 1H2-16O, and HDO for 1H-2H-16O. Other isotopologues keep their names."""
    atoms = atoms_in(gas) or []
    if not atoms or any(number and (symbol, number) != ("H", 2) for symbol, number, _ in atoms):
        return gas
    formula = "".join(
        ("D" if number else symbol) + (str(count) if count > 1 else "") for symbol, number, count in atoms
    )
    return formula + "+" * gas.endswith("+")

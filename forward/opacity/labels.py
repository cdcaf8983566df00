"""Tells a table's gas from its name, in the conventions of ExoMol, petitRADTRANS, NEMESIS and Exo-Transmit."""

import re

from ..atmosphere.species import COMMON, atoms_in, atoms_of, mass_numbers, plain_name

# The rarer isotopologues by their HITRAN codes, in the order in which NEMESIS numbers them from 2.
RARER_ISOTOPOLOGUES = {
    "H2O": {"181": "1H2-18O", "171": "1H2-17O", "162": "HDO", "182": "1H-2H-18O"},
    "CO2": {"636": "13C-16O2", "628": "16O-12C-18O", "627": "16O-12C-17O", "638": "16O-13C-18O", "637": "16O-13C-17O"},
    "CO": {"36": "13C-16O", "28": "12C-18O", "27": "12C-17O", "38": "13C-18O", "37": "13C-17O"},
    "CH4": {"311": "13C-1H4", "212": "CH3D", "312": "13C-1H3-2H"},
    "NH3": {"511": "15N-1H3"},
    "HCN": {"134": "1H-13C-14N", "125": "1H-12C-15N"},
    "H2S": {"131": "1H2-33S", "141": "1H2-34S"},
}

# The words that mark an ion when they follow a formula, as in Fe_p.
_POSITIVE = ("p", "+", "plus", "II")
_NEGATIVE = ("m", "-", "minus")
_END_OF_FIELD = ""

_COMMON_BY_LOWER_CASE = {gas.lower(): gas for gas in COMMON}


def _words_in(label: str) -> list[str]:
    """A label's words. "__" and "." part it into fields, and a mark ends each, as no word qualifies another field's."""
    words = []
    for label_field in re.split(r"__|\.", label.strip().removeprefix("opac")):
        words += re.split(r"[_\s]", label_field)
        words.append(_END_OF_FIELD)
    return words


def _formula_in(word: str, is_first: bool) -> str | None:
    """The chemical formula that one word of a label stands for, if any."""
    word = re.sub(r"^([A-Z][a-z]?)II$", r"\1+", word)  # FeII is Fe+.
    word = re.sub(r"-NatAbund(?=\+?$)", "", word)
    is_formula = atoms_in(word) is not None
    if word.lower() in _COMMON_BY_LOWER_CASE and (word.islower() or not is_formula):  # as in h2o or TIO
        return _COMMON_BY_LOWER_CASE[word.lower()]
    if is_formula:
        # Many an acronym is a formula too, so a later word needs some further sign that it means a gas.
        looks_like_gas = plain_name(word) in COMMON or word[0].isdigit() or "-" in word or "+" in word
        if is_first or looks_like_gas:
            return word

    # A hyphen may join a formula to something else, as in H2O-POKAZATEL.
    head, _, tail = word.partition("-")
    tail_continues_formula = atoms_in(tail.partition("-")[0]) or re.match(r"\d+[A-Z]", tail)
    if tail and not tail_continues_formula:
        return _formula_in(head, is_first)
    return None


def _qualified(gas: str, later_words: list[str]) -> str | None:
    """The gas, or the isotopologue or ion of it that the next word calls for. None is an ion that the model lacks."""
    qualifier = later_words[0]
    if qualifier in RARER_ISOTOPOLOGUES.get(gas, {}):  # as in CO_36
        return RARER_ISOTOPOLOGUES[gas][qualifier]
    first_element = next(iter(atoms_of(gas)))
    rarer_mass_numbers = mass_numbers(first_element)[1:5]
    if qualifier.isdigit() and int(qualifier) in rarer_mass_numbers and not gas[0].isdigit():  # as in TiO_46
        return qualifier + gas
    if qualifier in _POSITIVE:
        is_doubly_ionised = later_words[1] in _POSITIVE
        return None if is_doubly_ionised else f"{gas}+"
    return None if qualifier in _NEGATIVE else gas


def gas_in_label(label: str) -> str | None:
    """The gas that a file's name or a table's label speaks of, or None if it is not understood.

    That is H2O for "1H2-16O__POKAZATEL", "opacH2O" or "h2o_R1000", and OH+ for "16O-1H_p".
    """
    words = _words_in(label)
    for position, word in enumerate(words):
        is_prefix = word == "k" and len(words) > 2  # The k of k_H2O is not potassium.
        if word == _END_OF_FIELD or is_prefix:
            continue
        if formula := _formula_in(word, is_first=position == 0):
            return _qualified(plain_name(formula), words[position + 1 :])
    return None


def _is_ion_or_isotopologue(gas: str) -> bool:
    return gas[0].isdigit() or "D" in gas or "+" in gas


def best_label(stated: str | None, named: str | None) -> str | None:
    """A table's gas, from the one that its contents state and the one that its file's name tells.

    The contents prevail, unless the name tells an ion or an isotopologue of the plain gas that they state.
    """
    if not stated or not named:
        return stated or named
    name_is_more_specific = _is_ion_or_isotopologue(named) and not _is_ion_or_isotopologue(stated)
    return named if name_is_more_specific and atoms_of(named) == atoms_of(stated) else stated

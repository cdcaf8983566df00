"""Which gas a table's name speaks of, in the conventions of ExoMol, petitRADTRANS, NEMESIS and Exo-Transmit."""

import re

from ..atmosphere.species import COMMON, atoms_in, atoms_of, mass_numbers, plain_name

# HITRAN's codes for the rarer isotopologues, in the order in which NEMESIS numbers them from 2.
RARER = {
    "H2O": {"181": "1H2-18O", "171": "1H2-17O", "162": "HDO", "182": "1H-2H-18O"},
    "CO2": {"636": "13C-16O2", "628": "16O-12C-18O", "627": "16O-12C-17O", "638": "16O-13C-18O", "637": "16O-13C-17O"},
    "CO": {"36": "13C-16O", "28": "12C-18O", "27": "12C-17O", "38": "13C-18O", "37": "13C-17O"},
    "CH4": {"311": "13C-1H4", "212": "CH3D", "312": "13C-1H3-2H"},
    "NH3": {"511": "15N-1H3"},
    "HCN": {"134": "1H-13C-14N", "125": "1H-12C-15N"},
    "H2S": {"131": "1H2-33S", "141": "1H2-34S"},
}
_POSITIVE, _NEGATIVE = ("p", "+", "plus", "II"), ("m", "-", "minus")


def _formula(word: str, is_first: bool) -> str | None:
    word = re.sub(r"-NatAbund(?=\+?$)", "", re.sub(r"^([A-Z][a-z]?)II$", r"\1+", word))
    common, (head, _, tail) = {gas.lower(): gas for gas in COMMON}, word.partition("-")
    if word.lower() in common and (word.islower() or not atoms_in(word)):
        return common[word.lower()]
    if atoms_in(word) and (is_first or "-" in word or plain_name(word) in COMMON or word[0].isdigit() or "+" in word):
        return word
    if tail and not atoms_in(tail.partition("-")[0]) and not re.match(r"\d+[A-Z]", tail):  # as in H2O-POKAZATEL
        return _formula(head, is_first)
    return None


def gas_in_label(label: str) -> str | None:
    """H2O for "1H2-16O__POKAZATEL", "opacH2O" or "h2o_R1000"; OH+ for "16O-1H_p"; None if it is not understood."""
    words = re.split(r"__|\.", re.sub(r"^opac", "", label.strip()))
    words = [word for part in words for word in [*re.split(r"[_\s]", part), ""]]
    for position, word in enumerate(words):
        if word == "k" and len(words) > 2:  # as in "k_H2O"
            continue
        if not (word and (gas := _formula(word, position == 0))):
            continue
        gas, following = plain_name(gas), words[position + 1]
        first = next(iter(atoms_of(gas)))
        if following in RARER.get(gas, {}):
            return RARER[gas][following]
        if following.isdigit() and int(following) in mass_numbers(first)[1:5] and not gas[0].isdigit():  # TiO_46
            return following + gas
        if following in _POSITIVE and words[position + 2] in _POSITIVE:
            return None
        return None if following in _NEGATIVE else gas + "+" * (following in _POSITIVE)
    return None


def best_label(stated: str | None, named: str | None) -> str | None:
    """What a file states prevails, unless its name tells an ion or isotopologue of that gas."""
    if stated and named and atoms_of(stated) == atoms_of(named) and not re.search(r"^\d|D|\+", stated):
        return named if re.search(r"^\d|D|\+", named) else stated
    return stated or named

"""Units as files spell them."""

import re

# The size in bar of each unit of pressure, under its `normalised_unit` name.
BARS = {
    "bar": 1,
    "bars": 1,
    "pa": 1e-5,
    "pascal": 1e-5,
    "pascals": 1e-5,
    "hpa": 1e-3,
    "kpa": 1e-2,
    "atm": 1.01325,
    **dict.fromkeys(["mbar", "mb", "millibar", "millibars"], 1e-3),
    **dict.fromkeys(["ba", "barye", "dyn/cm2", "dyne/cm2", "dyncm-2", "ubar", "microbar"], 1e-6),
}


def normalised_unit(unit: str) -> str:
    """A unit in lower case, without spaces and marks of powers, so that "dyn cm^-2" becomes "dyncm-2"."""
    return re.sub(r"[\s^*_]", "", unit).lower()

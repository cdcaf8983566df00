"""The units that data may have, each with its factor to the model's unit, and how their spellings are made plain."""

import math
import re
import unicodedata

Units = dict[str, float]  # from a unit, as `plain_unit` spells it, to its size in the model's unit

# In µm.
WAVELENGTH_UNITS: Units = {
    **dict.fromkeys(["um", "micron", "microns", "micrometer", "micrometers", "micrometre", "mum"], 1.0),
    "nm": 1e-3,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    **dict.fromkeys(["angstrom", "angstroms", "aa", "a"], 1e-4),
}

# As a plain ratio.
FLUX_UNITS: Units = {"fraction": 1.0, "ratio": 1.0, "ppm": 1e-6, "ppt": 1e-3, "percent": 1e-2, "pct": 1e-2}
RADIUS_RATIO_UNITS: Units = {"ratio": 1.0}

# In orbits.
PHASE_UNITS: Units = {
    **dict.fromkeys(["orbits", "orbit", "cycles", "fraction"], 1.0),
    **dict.fromkeys(["deg", "degree", "degrees"], 1 / 360),
    **dict.fromkeys(["rad", "radian", "radians"], 1 / math.tau),
}

# In degrees, for a phase offset.
ANGLE_UNITS: Units = {unit: 360 * size for unit, size in PHASE_UNITS.items()}

# In days. The name of a time system only says that the unit is days: no time is shifted.
SECONDS_PER_DAY = 86400
TIME_UNITS: Units = {
    **dict.fromkeys(["d", "day", "days"], 1.0),
    **dict.fromkeys(["bjd", "bjdtdb", "hjd", "jd", "mjd", "bmjd", "bmjdtdb", "mjdtdb"], 1.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 1 / 24),
    "minutes": 1 / 1440,
    **dict.fromkeys(["s", "seconds"], 1 / SECONDS_PER_DAY),
}

# In K.
TEMPERATURE_UNITS: Units = {"k": 1.0, "kelvin": 1.0}

_SYMBOLS = {"\\mu": "u", "μ": "u", "å": "a", "%": " percent ", "°": " deg ", "‰": " ppt "}
_NO_UNIT = ("", "-", "1", "none", "unitless", "dimensionless", "0-1")


def plain_text(text: str) -> str:
    """The text in lower case, with the symbols of units spelled in letters."""
    text = unicodedata.normalize("NFKC", text).lower()
    for symbol, letters in _SYMBOLS.items():
        text = text.replace(symbol, letters)
    return text


def plain_unit(text: str) -> str | None:
    """A unit as the tables above spell it, so that "[µm]" is "um". It is None if the text states no unit."""
    unit = re.sub(r"[\s_$\\{}()\[\]]", "", plain_text(text))
    return None if unit in _NO_UNIT else unit

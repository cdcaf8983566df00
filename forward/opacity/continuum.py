"""Opacities that come from formulae: Rayleigh scattering and the negative hydrogen ion. Wavelengths are in µm."""

import numpy as np

from ..basics.constants import BOLTZMANN, SECOND_RADIATION

RAYLEIGH_CITATION = "Dalgarno & Williams (1962), ApJ 136, 690"
H_MINUS_CITATION = "John (1988), A&A 193, 189"

# Static polarisabilities in 1e-24 cm^3 (CRC Handbook of Chemistry and Physics).
POLARISABILITY = {"He": 0.205, "H": 0.667, "H2O": 1.45, "CO": 1.95, "CO2": 2.911, "CH4": 2.593, "NH3": 2.26}
POLARISABILITY |= {"N2": 1.740, "O2": 1.581, "HCN": 2.59, "C2H2": 3.33, "C2H4": 4.252, "H2S": 3.78, "SO2": 3.72}

# John (1988): the photodetachment threshold and Table 2; then Table 3, with rows n and columns A to F.
_THRESHOLD = 1.6419
_BOUND_FREE = (152.519, 49.534, -118.858, 92.536, -34.194, 4.982)
_FREE_FREE_SPLIT = 0.3645
_FREE_FREE_RED = (
    (0, 0, 0, 0, 0, 0),
    (2483.346, 285.827, -2054.291, 2827.776, -1341.537, 208.952),
    (-3449.889, -1158.382, 8746.523, -11485.632, 5303.609, -812.939),
    (2200.040, 2427.719, -13651.105, 16755.524, -7510.494, 1132.738),
    (-696.271, -1841.400, 8624.970, -10051.530, 4400.067, -655.020),
    (88.283, 444.517, -1863.864, 2095.288, -901.788, 132.985),
)
_FREE_FREE_BLUE = (
    (518.1021, -734.8666, 1021.1775, -479.0721, 93.1373, -6.4285),
    (473.2636, 1443.4137, -1977.3395, 922.3575, -178.9275, 12.3600),
    (-482.2089, -737.1616, 1096.8827, -521.1341, 101.7963, -7.0571),
    (115.5291, 169.6374, -245.6490, 114.2430, -21.9972, 1.5097),
)
_FREE_FREE_COLDEST = 1400.0  # K; the fit is not valid below
H_MINUS_TEMPERATURES = np.geomspace(700, 10_000, 120)


def rayleigh_h2(wavelength: np.ndarray) -> np.ndarray:
    """cm^2 per molecule."""
    angstrom = wavelength * 1e4
    return 8.14e-13 / angstrom**4 + 1.28e-6 / angstrom**6 + 1.61 / angstrom**8


def rayleigh_per_polarisability(wavelength: np.ndarray) -> np.ndarray:
    """cm^2 for a polarisability of 1e-24 cm^3; the cross-section goes as its square."""
    return 128 * np.pi**5 / 3 * 1e-48 / (wavelength * 1e-4) ** 4


def h_minus_bound_free(wavelength: np.ndarray) -> np.ndarray:
    """The photodetachment cross-section, in cm^2 per ion."""
    excess = np.sqrt(np.maximum(1 / wavelength - 1 / _THRESHOLD, 0))
    return 1e-18 * (wavelength * excess) ** 3 * np.polynomial.polynomial.polyval(excess, _BOUND_FREE)


def h_minus_free_free(wavelength: np.ndarray, temperature: float) -> np.ndarray:
    """cm^4 per dyne: per hydrogen atom and unit electron pressure, stimulated emission included."""
    theta = 5040 / max(temperature, _FREE_FREE_COLDEST)
    powers = wavelength[:, None] ** np.array([2, 0, -1, -2, -3, -4])
    red, blue = (
        powers @ (theta ** (np.arange(len(table)) / 2 + 1) @ np.array(table))
        for table in (_FREE_FREE_RED, _FREE_FREE_BLUE)
    )
    return 1e-29 * np.where(wavelength > _FREE_FREE_SPLIT, red, blue)


def h_minus(wavelength: np.ndarray, temperature: float) -> np.ndarray:
    """Both kinds, as the absorption of a pair of an H atom and an electron, in cm^5."""
    saha = 0.750 * temperature**-2.5 * np.exp(SECOND_RADIATION / (_THRESHOLD * temperature))
    bound_free = saha * -np.expm1(-SECOND_RADIATION / (wavelength * temperature)) * h_minus_bound_free(wavelength)
    return (bound_free + h_minus_free_free(wavelength, temperature)) * BOLTZMANN * 1e7 * temperature

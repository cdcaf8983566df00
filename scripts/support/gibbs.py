"""Chemical equilibrium with condensation, for a million states in minutes. The thermodynamic data are Cantera's.

Cantera's own solvers take milliseconds a state, and often fail among a hundred condensates. This is Newton's method
on the potentials of the elements, in which the problem is convex. A condensate's amount is a steep exponential of its
saturation, so that it enters and leaves by itself.
"""

from functools import cache

import cantera
import numba
import numpy as np

# Photospheric abundances, log10(N / N_H) + 12, from Asplund et al. (2009), ARA&A 47, 481.
SOLAR = {"H": 12.0, "He": 10.93, "C": 8.43, "N": 7.83, "O": 8.69, "Na": 6.24, "Mg": 7.60, "Al": 6.45, "Si": 7.51}
SOLAR |= {"S": 7.12, "K": 5.03, "Ca": 6.34, "Ti": 4.95, "V": 3.93, "Fe": 7.50}
ELEMENTS = [*SOLAR, "E"]
KEPT = """
H2 He H H2O CO CO2 CH4 NH3 HCN N2 C2H2 C2H4 OH O O2 C N H2S SH S SO2 CS Na K TiO VO e- SiO SiS Fe Fe+ Mg MgH Ca Al AlO
""".split()
ALSO_SOLVED = """
H- H+ C+ Na+ K+ Ti+ S- OH- CH CH2 CH3 C2 C2H C2H6 CN HNC NH NH2 NO COS CS2 S2 SO NaH NaOH NaCN KH KOH KCN Na2 K2 Ti TiO2
V VO2 VN Si Si+ SiH SiH2 SiH3 SiH4 SiO2 SiN SiC SiC2 Si2C Si2 FeO Fe(OH)2 Mg+ MgO MgOH MgO2H2 MgS Ca+ CaO CaOH
CaO2H2 CaS Al+ AlH AlOH AlO2H Al2O AlS
""".split()
_NASA_NAMES = {"e-": "Electron", "C2H2": "C2H2,acetylene"}
_STEEPNESS = 50.0  # a condensate is saturated to within a few times 1 / this


def atoms(metallicity: float, c_to_o: float) -> dict[str, float]:
    found = {name: 10 ** (dex - 12) * (1 if name in ("H", "He") else metallicity) for name, dex in SOLAR.items()}
    found["O"] = (found["C"] + found["O"]) / (1 + c_to_o)
    return found | {"C": found["O"] * c_to_o}


@cache
def _library(name: str) -> list:
    return cantera.Species.list_from_file(f"nasa_{name}.yaml")


def gas_species() -> list:
    library = {species.name: species for species in _library("gas")}
    return [library[_NASA_NAMES.get(name, name.replace("Al", "AL"))] for name in KEPT + ALSO_SOLVED]


@numba.njit(error_model="numpy", cache=True)
def _solve(formulae: np.ndarray, offsets: np.ndarray, gases: int, total: np.ndarray, potentials: np.ndarray) -> bool:
    """Each amount is exp(steepness (formula . potentials + offset)), times the last potential's moles for a gas."""
    count = len(total)
    steepness = np.where(np.arange(len(offsets)) < gases, 1.0, _STEEPNESS)
    for _ in range(3000):
        logs = steepness * (formulae @ potentials[:count] + offsets)
        logs[:gases] += potentials[count]
        if logs.max() > 5:  # far above any total, whence Newton's method would come down an e-fold at a time
            worst = (logs / steepness).argmax()
            potentials[:count] -= formulae[worst] * logs[worst] / steepness[worst] / (formulae[worst] ** 2).sum()
            continue
        excess, sizes, hessian, moles = -total, total.copy(), np.zeros((count, count)), 0.0
        in_gas = np.zeros(count)
        for species in np.flatnonzero(logs > -600):
            amount = np.exp(logs[species])
            moles += amount * (species < gases)
            for row in range(count):
                if formulae[species, row]:
                    excess[row] += amount * formulae[species, row]
                    in_gas[row] += amount * formulae[species, row] * (species < gases)
                    sizes[row] += amount * abs(formulae[species, row])
                    for column in range(count):
                        hessian[row, column] += (
                            amount * steepness[species] * formulae[species, row] * formulae[species, column]
                        )
        error, mismatch = np.abs(excess / (sizes + 1e-30)).max(), np.log(moles) - potentials[count]
        if error < 1e-8 and abs(mismatch) < 1e-6:
            return True
        scale = 1 / np.sqrt(np.diag(hessian) + 1e-250)
        matrix = hessian * np.outer(scale, scale) + 1e-12 * np.eye(count)
        step, per_mole = -scale * np.linalg.solve(matrix, (scale * np.vstack((excess, in_gas))).T).T
        swelling = min(max(-(mismatch * moles + (in_gas * step).sum()) / (in_gas * per_mole).sum(), -0.5), 0.5) * (
            error < 0.5
        )
        step = step + swelling * per_mole
        # No amount may grow by more than e^2, or to more than a trace if it is far below one.
        growth, length = steepness * (formulae @ step), 1.0
        for species in np.flatnonzero(growth > 2):
            length = min(length, max(2.0, -25 - logs[species]) / growth[species])
        potentials[:count] += length * step
        potentials[count] += length * swelling
    return False


@numba.njit(error_model="numpy", cache=True)
def _cool(formulae: np.ndarray, offsets: np.ndarray, gases: int, total: np.ndarray, coldness: np.ndarray) -> np.ndarray:
    """Mixing ratios (temperature, gas). Each state starts from those before it, which are hotter."""
    ratios, potentials = np.empty((len(offsets), gases)), np.zeros((len(offsets), len(total) + 1))
    for at in range(len(offsets)):
        potentials[at, :-1] = -20.0
        if at:
            potentials[at] = potentials[at - 1]
        if at > 1:
            ahead = (coldness[at] - coldness[at - 1]) / (coldness[at - 1] - coldness[at - 2])
            potentials[at] += ahead * (potentials[at - 1] - potentials[at - 2])
        if not _solve(formulae, offsets[at], gases, total, potentials[at]):
            raise RuntimeError("no equilibrium was found")
        ratios[at] = np.exp(formulae[:gases] @ potentials[at, :-1] + offsets[at, :gases])
    return ratios


class Solver:
    def __init__(self, temperatures: np.ndarray, condensation: bool) -> None:
        """Temperatures (K) fall, in small steps, from one at which nothing condenses."""
        gases, solids = gas_species(), _library("condensed") if condensation else []
        solids = [each for each in solids if set(each.composition) <= set(SOLAR) and each.composition.get("C", 0) < 2]
        self._gases, self._coldness = len(gases), 1 / temperatures
        self._formulae = np.array([[each.composition.get(name, 0.0) for name in ELEMENTS] for each in gases + solids])
        self._offsets = (
            np.array([[each.thermo.s(t) - each.thermo.h(t) / t for each in gases + solids] for t in temperatures])
            / cantera.gas_constant
        )
        self._offsets[:, : len(gases)] += np.log(gases[0].thermo.reference_pressure / 1e5)
        for at, solid in enumerate(solids, len(gases)):  # each phase has data only where it is the stable one
            outside = (temperatures < solid.thermo.min_temp * 0.99) | (temperatures > solid.thermo.max_temp)
            self._offsets[outside, at] = -1e6

    def __call__(self, pressure: float, metallicity: float, c_to_o: float) -> np.ndarray:
        """Mixing ratios (temperature, KEPT), at a pressure in bar."""
        total, offsets = np.array([*atoms(metallicity, c_to_o).values(), 0]), self._offsets.copy()
        offsets[:, : self._gases] -= np.log(pressure)
        with np.errstate(divide="ignore"):
            most = (total[:-1] / self._formulae[self._gases :, :-1]).min(axis=1)
        offsets[:, self._gases :] += np.log(most) / _STEEPNESS
        return _cool(self._formulae, offsets, self._gases, total, self._coldness)[:, : len(KEPT)]

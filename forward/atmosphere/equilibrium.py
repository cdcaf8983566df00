"""Chemical equilibrium, from the tables that scripts/build_equilibrium.py makes."""

import math
from dataclasses import dataclass

import numpy as np

from ..basics.interpolation import locate
from ..basics.jit import compiled
from ..files.arrays import open_hdf5
from ..sources.builtin import DATA

CITATIONS = (
    "Goodwin et al., Cantera, doi:10.5281/zenodo.742000",
    "McBride, Gordon & Reno (1993), NASA TM-4513",
    "Asplund et al. (2009), ARA&A 47, 481",
)

# Their reactions are slow in cool gas. Dissociation, ionisation and the metals stay in equilibrium.
QUENCHED = ("H2O", "CO", "CO2", "CH4", "NH3", "HCN", "N2", "C2H2", "C2H4")


def species() -> tuple[str, ...]:
    with open_hdf5(DATA / "equilibrium.h5") as file:
        return tuple(file.attrs["species"])


@dataclass(frozen=True)
class EquilibriumTable:
    species: tuple[str, ...]
    axes: tuple[np.ndarray, ...]  # ln metallicity, C/O, ln pressure (bar), -1 / temperature (K)
    steps: np.ndarray  # int16 (*axes, species): ln of the mixing ratio, in steps up from a floor
    step: float
    quenched: np.ndarray  # bool (species)

    @classmethod
    def load(cls, condensation: bool = False) -> "EquilibriumTable":
        with open_hdf5(DATA / "equilibrium.h5") as file:
            steps = np.ascontiguousarray(np.moveaxis(file["condensing" if condensation else "gas"][()], 0, -1))
            axes = np.log(file["metallicity"]), file["C_O"][()], np.log(file["pressure"]), -1 / file["temperature"][()]
            names, step = species(), file.attrs["step"] * math.log(10)
        for axis in (1, 2, 3):  # it is stored as differences
            np.cumsum(steps, axis, out=steps)
        return cls(names, axes, steps, step, np.isin(names, QUENCHED))

    @property
    def temperature_range(self) -> tuple[float, float]:
        return -1 / self.axes[3][0], -1 / self.axes[3][-1]

    @property
    def pressure_range(self) -> tuple[float, float]:
        return math.exp(self.axes[2][0]), math.exp(self.axes[2][-1])

    def mixing_ratios(
        self, log_pressure: np.ndarray, temperature: np.ndarray, metallicity: float, C_O: float, P_quench: float
    ) -> np.ndarray:
        """(column, layer, species), for temperatures (column, layer) from the top down. A P_quench of 0 means none."""
        return _mixing_ratios(
            self.axes, self.steps, self.step, self.quenched, log_pressure, temperature, metallicity, C_O, P_quench
        )


@compiled
def _interpolate(
    axes: tuple[np.ndarray, ...], steps: np.ndarray, step: float, point: tuple[float, ...], out: np.ndarray
) -> None:
    """Multilinear in the log of the mixing ratio, and scaled to a sum of 1."""
    z, along_z = locate(axes[0], len(axes[0]), point[0], len(axes[0]) // 2)
    c, along_c = locate(axes[1], len(axes[1]), point[1], len(axes[1]) // 2)
    p, along_p = locate(axes[2], len(axes[2]), point[2], len(axes[2]) // 2)
    t, along_t = locate(axes[3], len(axes[3]), point[3], len(axes[3]) // 2)
    out[:] = 0.0
    for corner in range(16):
        up_z, up_c, up_p, up_t = corner >> 3, corner >> 2 & 1, corner >> 1 & 1, corner & 1
        weight = (along_z if up_z else 1 - along_z) * (along_c if up_c else 1 - along_c)
        weight *= (along_p if up_p else 1 - along_p) * (along_t if up_t else 1 - along_t) * step
        for species in range(len(out)):
            out[species] += weight * steps[z + up_z, c + up_c, p + up_p, t + up_t, species]
    total = 0.0
    for species in range(len(out)):
        out[species] = math.exp(out[species])
        total += out[species]
    for species in range(len(out)):
        out[species] /= total


@compiled
def _mixing_ratios(
    axes: tuple[np.ndarray, ...], steps: np.ndarray, step: float, quenched: np.ndarray, log_pressure: np.ndarray,
    temperature: np.ndarray, metallicity: float, c_to_o: float, quench: float,
) -> np.ndarray:  # fmt: skip
    columns, layers = temperature.shape
    ratios, frozen = np.empty((columns, layers, len(quenched))), np.empty(len(quenched))
    log_z, log_quench = math.log(metallicity), math.log(quench) if quench > 0 else -math.inf
    above, along = locate(log_pressure, layers, log_quench, 0)
    for column in range(columns):
        warmth = temperature[column]
        at_quench = (1 - along) * warmth[above] + along * warmth[min(above + 1, layers - 1)]
        _interpolate(axes, steps, step, (log_z, c_to_o, log_quench, -1 / at_quench), frozen)
        for layer in range(layers):
            here = ratios[column, layer]
            _interpolate(axes, steps, step, (log_z, c_to_o, log_pressure[layer], -1 / warmth[layer]), here)
            if log_pressure[layer] < log_quench:
                room, rest = 1.0, 0.0
                for species in range(len(quenched)):
                    room -= frozen[species] if quenched[species] else 0.0
                    rest += 0.0 if quenched[species] else here[species]
                for species in range(len(quenched)):
                    here[species] = frozen[species] if quenched[species] else here[species] * room / rest
    return ratios

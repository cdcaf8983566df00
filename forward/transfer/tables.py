"""How opacities lie in memory. `packing` makes these records, and the kernels read them.

The spectrum is cut into tiles of TILE wavelengths, and all that one tile needs is stored together. A kernel
finishes a tile before it starts the next, so its working arrays stay in the first-level cache.
"""

from typing import NamedTuple

import numpy as np

from ..basics.jit import inlined

TILE = 64
K_UNIT = 1e-24  # cm^2. Cross-sections and k-coefficients are stored in this unit, to suit float32's range.
NO_PARTNER = -1  # in `LinearTables.layout`, for an absorber that is not a collision pair


class LinearTables(NamedTuple):
    """Absorbers whose optical depths add: cross-sections, collision-induced absorption and Rayleigh scattering.

    Each has consecutive rows, one for each node of its (temperature, pressure) grid, with pressure varying fastest.
    """

    rows: np.ndarray  # float32 (tile, row, TILE)
    layout: np.ndarray  # int (absorber, 4): first row, temperatures, pressures, and the collision partner's species
    temperature: np.ndarray  # (absorber, node), K
    pressure_index: np.ndarray  # (absorber, layer): each layer's fractional index in the pressure grid
    strength: np.ndarray  # (absorber, species): cm^2 (cm^5 for a pair) per unit of a row, per molecule
    scatters: np.ndarray  # bool (absorber)


class KTables(NamedTuple):
    """Correlated-k gases, on one (temperature, pressure) grid.

    A lane is one channel of one gas: lane = gas * stride + channel within the tile. Packing the gases end to end
    keeps vectors full when there are few channels, and leaves the sum over g-points a plain sum of vectors.
    """

    log_k: np.ndarray  # float32 (tile, vector, temperature, pressure, g, LANES): log2 of k / K_UNIT
    weights: np.ndarray  # float32 (vector, g, LANES): the g-points' weights, zero where a gas has fewer points
    membership: np.ndarray  # float32 (gas, lane): 1 where the lane is this gas's
    species: np.ndarray  # int (gas): its index among the mixing ratios
    temperature: np.ndarray  # (node), K
    pressure_index: np.ndarray  # (layer): each layer's fractional index in the pressure grid
    stride: int  # lanes from one gas to the next


class GasAbsorptances(NamedTuple):
    """The absorptance of each correlated-k gas along some paths, in one tile. `ktables` fills it.

    That of a gas and a channel is values[path * lanes + gas * stride + channel].
    """

    values: np.ndarray  # float32 (path, lane), flattened
    lanes: int
    stride: int
    gas_count: int


class Tables(NamedTuple):
    """All that the kernels know of a model. It does not depend on the parameters."""

    linear: LinearTables
    ktables: KTables
    planck_nodes: np.ndarray  # float32 (tile, node, 2, TILE): see `packing.pack_planck`
    log_wavelength: np.ndarray  # float32 (tile, TILE): log2 of the wavelength over HAZE_WAVELENGTH
    clouds: np.ndarray  # float32 (tile, row, 3, TILE): see `particles.cloud_table`
    disc_weights: np.ndarray  # float32 (ray, LANES): each ray's weight in the flux of a uniform disc
    angular_terms: np.ndarray  # float32 (ray, LANES): `scattering.angular_term` of each ray
    spherical: bool  # whether emission is from spherical shells, or else from plane-parallel layers


def as_plain_tuples(tables: Tables) -> tuple:
    """The tables in the form in which Python hands them to a kernel. A named tuple would take microseconds longer."""
    return (tuple(tables.linear), tuple(tables.ktables), tuple(tables[2:]))


@inlined
def from_plain_tuples(plain: tuple) -> Tables:
    """The inverse of `as_plain_tuples`, for compiled code."""
    linear, ktables, others = plain
    return Tables(LinearTables(*linear), KTables(*ktables), *others)

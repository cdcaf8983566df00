"""Multiple scattering, as a change of each layer's source.

`streams` finds the source with which each layer would give the right light in two directions. Other directions are
interpolated, and `emission` then follows the rays as ever, on a sphere too, with k-tables as products of transmissions.
For the streams alone, a channel's strongest gas keeps its g-points, and the others are replaced by the grey depths that
transmit as much from space (equivalent extinction).
"""

import math
from typing import NamedTuple

import numpy as np

from ..basics.jit import compiled, inlined
from ..opacity.particles import ALBEDO, ASYMMETRY, EXTINCTION
from .ktables import G_GROUP
from .rays import OPAQUE, ROWS, SECANTS
from .simd import LANES, add_groups, all_above, at_least, load, load_rows, scratch, store, zeros
from .streams import ABSORBED, ABSORPTION, EXCESS, FOUND, MEDIUM, MU, SOURCE, WORK, get, peak, put, reflect, solve
from .tables import TILE, KTables

CITATIONS = (
    "Wiscombe (1977), J. Atmos. Sci. 34, 1408 (the delta-M method)",
    "Toon et al. (1989), J. Geophys. Res. 94, 16287 (the source function technique)",
)
FAINTEST = 5e-4  # a column whose scattering depth is less than this only absorbs
DIFFUSE = SECANTS.index(1.5)  # the ray along which gases are made grey
DIMMEST = 1e-6  # the transmission below which grey gases add nothing


def tilt(mu: np.ndarray) -> np.ndarray:
    """What a source is linear in. Any mu / (mu + c) suits the rays' rule; this c follows many streams best."""
    return mu / (mu + 1.5)


TILT_1, TILT_2 = tilt(np.array(MU)).tolist()


class ScatteringWorkspace(NamedTuple):
    """Working arrays, each (..., TILE)."""

    medium: np.ndarray
    work: np.ndarray
    found: np.ndarray
    reflected: np.ndarray
    slopes: np.ndarray  # (layer): what multiplies the tilt in a source


@inlined
def make_scattering_workspace(layers: int) -> ScatteringWorkspace:
    rows = (layers + 1) * TILE if layers else 0
    return ScatteringWorkspace(
        scratch(rows * MEDIUM), scratch(rows * WORK), scratch(rows * FOUND), scratch(ROWS * TILE), scratch(rows)
    )


@compiled
def split_depths(
    depths: np.ndarray, by_gas: np.ndarray, cloud: np.ndarray, spectra: np.ndarray, medium: np.ndarray
) -> int:
    """Fill the medium, and take the forward peak out of the depths. Returns how many layers absorb all light."""
    scattered, total = get(spectra, EXTINCTION) * get(spectra, ALBEDO), zeros(TILE)
    kept = 1.0 - peak(get(spectra, ASYMMETRY))
    for layer in range(len(cloud)):
        gas, particles = get(by_gas, layer), cloud[layer] * scattered
        absorption = at_least(get(depths, layer) - gas - particles, 0.0)
        put(medium, layer * MEDIUM + ABSORPTION, (absorption, gas, particles))
        store(depths, layer * TILE, absorption + gas + particles * kept)
        total += absorption
        if all_above(total, OPAQUE):
            return layer + 1
    return len(cloud)


@compiled
def _rank_gases(tables: KTables, width: int, layers: int, along_rays: np.ndarray, medium: np.ndarray) -> tuple:
    """Add the weaker gases to the medium. Returns which gas is the strongest (gas, TILE), and its weights (g, TILE)."""
    (vectors, points, _), gases, stride = tables.weights.shape, len(tables.species), tables.stride
    chosen, weights = np.zeros((gases, TILE), np.float32), np.zeros((points, TILE), np.float32)
    first, step = DIFFUSE * vectors * LANES, ROWS * vectors * LANES
    for channel in range(width):
        strongest, most, above = 0, -1.0, 0.0
        for gas in range(gases):
            total = along_rays[first + gas * stride + channel : layers * step : step].sum()
            strongest, most = (gas, total) if total > most else (strongest, most)
        chosen[strongest, channel], (vector, lane) = 1, divmod(strongest * stride + channel, LANES)
        weights[:, channel] = tables.weights[vector, :, lane]
        for layer in range(layers if gases > 1 else 0):
            passed = 1.0
            for gas in range(gases):
                passed *= 1 - along_rays[layer * step + first + gas * stride + channel] if gas != strongest else 1.0
            below = max(-math.log(max(passed, DIMMEST)) / SECANTS[DIFFUSE], above)
            medium[(layer * MEDIUM + ABSORPTION) * TILE + channel] += below - above
            above = below
    return chosen, weights


@compiled
def _solve_channels(
    tables: KTables, width: int, layers: int, asymmetry: np.ndarray, along_rays: np.ndarray, gas_depths: np.ndarray,
    room: ScatteringWorkspace, reflects: bool,
) -> None:  # fmt: skip
    """As `solve` and `reflect`, averaged over g-points. `gas_depths` is (layer, g, lane)."""
    chosen, weights = _rank_gases(tables, width, layers, along_rays, room.medium)
    group, g, row, points = make_scattering_workspace(layers), scratch(TILE), len(tables.weights) * LANES, len(weights)
    room.found[:], room.reflected[:] = 1e-30, 0
    for lane in range(0, width, LANES):
        store(g, 0, zeros(TILE) + load(asymmetry, lane, LANES))
        for at in range((layers + 1) * MEDIUM):
            store(group.medium, at * TILE, zeros(TILE) + load(room.medium, at * TILE + lane, LANES))
        for point in range(0, points, G_GROUP):
            for layer in range(layers):
                at, first = (layer * MEDIUM + ABSORPTION) * TILE, (layer * points + point) * row + lane
                depth = zeros(TILE) + load(room.medium, at + lane, LANES)
                for gas in range(len(chosen)):
                    own = load_rows(gas_depths, first + gas * tables.stride, row, TILE)
                    depth += load(chosen, gas * TILE + lane, LANES) * own
                store(group.medium, at, depth)
            solve(group.medium, layers, g, group.work, group.found)
            if reflects:
                reflect(group.medium, layers, g, group.work, group.reflected)
            weight = load_rows(weights, point * TILE + lane, TILE, TILE)
            for sums, own, rows in (
                (room.found, group.found, layers * FOUND),
                (room.reflected, group.reflected, ROWS * reflects),
            ):
                for at in range(rows):
                    so_far = load(sums, at * TILE + lane, LANES)
                    store(sums, at * TILE + lane, add_groups(so_far, weight * get(own, at)))


@compiled
def scatter(
    tables: KTables, tile: int, width: int, layers: int, spectra: np.ndarray, along_rays: np.ndarray,
    gas_depths: np.ndarray, room: ScatteringWorkspace, sources: np.ndarray, mirror: np.ndarray,
) -> None:  # fmt: skip
    """Replace the sources (layer + 1, TILE), and fill the room's slopes and the tile of `mirror` (ROWS, wavelength)."""
    for layer in range(layers + 1):
        store(room.medium, (layer * MEDIUM + SOURCE) * TILE, get(sources, layer))
    asymmetry, reflects = spectra[ASYMMETRY * TILE :], mirror.size > 0
    if len(tables.species):
        _solve_channels(tables, width, layers, asymmetry, along_rays, gas_depths, room, reflects)
    else:
        solve(room.medium, layers, asymmetry, room.work, room.found)
        if reflects:
            reflect(room.medium, layers, asymmetry, room.work, room.reflected)
    for layer in range(layers):
        first = get(room.found, layer * FOUND + EXCESS) / get(room.found, layer * FOUND + ABSORBED)
        second = get(room.found, layer * FOUND + 2 + EXCESS) / get(room.found, layer * FOUND + 2 + ABSORBED)
        slope = (second - first) * (1 / (TILT_2 - TILT_1))
        store(room.slopes, layer * TILE, slope)
        store(sources, layer * TILE, get(sources, layer) + first - TILT_1 * slope)
    for row in range(len(mirror)):
        store(mirror, row * mirror.shape[1] + tile * TILE, get(room.reflected, row))

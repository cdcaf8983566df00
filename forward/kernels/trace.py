"""Radiative transfer through each column, a tile of wavelengths at a time.

For each tile: the layers' optical depths (`depth`, `ktables`), down to where it turns opaque; then from those the
transit (`transit`) and the intensity along each ray (`emission`, `rays`). Nothing as large as layers x wavelengths
is ever stored, and tiles are independent, so threads can share them out.
"""

import numpy as np

from ..column import AMOUNT
from .depth import fetch_ahead, layer_depths, list_new_rows, list_terms
from .emission import emit, prepare_slabs
from .jit import compiled
from .ktables import gas_chord_absorptances, gas_ray_absorptances, list_cells
from .rays import RAYS
from .simd import LANES, scratch
from .tables import TILE, KTables, LinearTables
from .transit import block_starlight, chord_paths


@compiled
def _trace_column(
    linear: LinearTables,
    ktables: KTables,
    planck_nodes: np.ndarray,
    log_wavelength: np.ndarray,
    column: np.ndarray,
    ratios: np.ndarray,
    haze_cross_section: float,
    haze_slope: float,
    start: int,
    stop: int,
    intensities: np.ndarray,
    areas: np.ndarray,
) -> None:
    """Fill wavelengths start:stop of intensities (ray, wavelength) and areas (1, wavelength), unless they are empty.

    `start` is a multiple of TILE, and the outputs are padded to one. `ratios` is (layer, species). The haze has
    its cross-section, in cm^2, where `log_wavelength`, a log2, is zero.
    """
    all_layers, gases = column.shape[1], len(ktables.species)
    vectors, points = ktables.weights.shape[:2]
    terms = list_terms(linear, column, ratios)
    cells = list_cells(ktables, column, ratios)
    in_use, in_use_by = list_new_rows(terms[0], terms[1], linear.rows.shape[1] if stop - start > TILE else 0)
    haze = np.empty(all_layers, np.float32)
    for layer in range(all_layers):
        haze[layer] = column[AMOUNT, layer] * haze_cross_section
    paths = chord_paths(column) if areas.size else np.empty((0, 0), np.float32)

    depths, sources = scratch(all_layers * TILE), scratch((all_layers + 1) * TILE)
    work = scratch((all_layers + 1) * points * LANES)
    # Reading the last gas runs past its channels into what follows. Those lanes are never used.
    row = vectors * LANES
    along_rays = scratch(all_layers * RAYS * row + TILE)
    along_chords = scratch((all_layers + 1) * row + TILE)

    for tile in range(start // TILE, (stop + TILE - 1) // TILE):
        layers = layer_depths(linear.rows, tile, terms, haze, haze_slope, log_wavelength, depths)
        upcoming = in_use[: in_use_by[layers - 1]]
        if areas.size:
            gas_chord_absorptances(ktables, tile, cells, layers, paths, work, along_chords)
            block_starlight(tile, column, layers, depths, paths, (along_chords, row, ktables.stride, gases), areas)
        if intensities.size:
            gas_ray_absorptances(ktables, tile, column, cells, layers, work, along_rays)
            slabs = prepare_slabs(planck_nodes, tile, column, layers, depths, sources)
            width = min(TILE, stop - tile * TILE)
            in_rays = (along_rays, row, ktables.stride, gases)
            emit(tile, width, slabs, depths, sources, in_rays, linear.rows, upcoming, intensities)
        else:
            for lane in range(0, TILE, LANES):
                fetch_ahead(linear.rows, tile, upcoming, 0, len(upcoming), lane)
    if stop > (len(linear.rows) - 1) * TILE:  # the last block clears the padding, which binning multiplies by zero
        for outputs in (intensities, areas):
            for line in range(len(outputs)):
                for at in range(stop, outputs.shape[1]):
                    outputs[line, at] = 0


@compiled
def trace(
    tables: tuple,
    columns: tuple[np.ndarray, ...],
    ratios: tuple[np.ndarray, ...],
    hazes: tuple[tuple[float, float], ...],
    transit_column: int,
    start: int,
    stop: int,
    intensities: np.ndarray,
    areas: np.ndarray,
) -> None:
    """`_trace_column` for each of intensities (column, ray, wavelength), and with `areas` for the transit's column.

    One call does them all because handing the tables over from Python takes as long as tracing a few channels.
    """
    linear, ktables = LinearTables(*tables[0]), KTables(*tables[1])
    for index in range(len(intensities)):
        own_areas = areas if index == transit_column else areas[:0]
        if intensities.size or own_areas.size:
            column, haze = columns[index], hazes[index]
            _trace_column(
                linear, ktables, tables[2], tables[3], column, ratios[index], haze[0], haze[1], start, stop,
                intensities[index], own_areas,
            )  # fmt: skip

"""Radiative transfer through each column, a tile of wavelengths at a time.

For each tile: the layers' optical depths (`depth`, `ktables`), down to where it turns opaque; then from those the
transit (`transit`) and the intensity along each ray (`scattering`, `emission`, `rays`). Nothing as large as layers x
wavelengths is ever stored, and tiles are independent, so threads can share them out.
"""

from typing import Any

import numpy as np

from ..basics.jit import compiled
from .depth import SPECTRA, fetch_ahead, layer_depths, list_new_rows, list_terms, sky_spectra
from .emission import emit, emit_from_sphere, fill_sources, grazing_factors, prepare_slabs
from .ktables import gas_chord_absorptances, gas_ray_absorptances, list_cells
from .rays import OPAQUE, ROWS
from .scattering import FAINTEST, make_scattering_workspace, scatter, split_depths
from .simd import LANES, all_above, load, scratch
from .tables import TILE, KTables, LinearTables, Tables
from .transit import block_starlight, chord_paths


@compiled
def _trace_column(
    tables: Tables, column: np.ndarray, ratios: np.ndarray, sky: Any, start: int, stop: int,
    intensities: np.ndarray, mirror: np.ndarray, limb: float, areas: np.ndarray, streams: bool | None,
) -> None:  # fmt: skip
    """Fill wavelengths start:stop of intensities and mirror (row, wavelength), unless empty, and add to the areas."""
    linear, ktables = LinearTables(*tables.linear), KTables(*tables.ktables)
    all_layers, gases, spherical = len(column), len(ktables.species), len(intensities) == ROWS
    (vectors, points, _), scattering = ktables.weights.shape, all_layers * (len(tables.tilts) * intensities.size > 0)
    terms = counts, offsets, _ = list_terms(linear, column, ratios, False)
    cells, by_gas = list_cells(ktables, column, ratios), list_terms(linear, column[:scattering], ratios, True)
    in_use, in_use_by = list_new_rows(counts, offsets, linear.rows.shape[1] if stop - start > 4 * TILE else 0)
    (haze, cloud, no_cloud), amount = np.zeros((3, all_layers), np.float32), 0.0
    for layer in range(all_layers):
        haze[layer], cloud[layer] = column[layer].amount * sky.haze, column[layer].cloud
        amount += column[layer].amount
    paths = chord_paths(column if limb or spherical else column[:0])
    grazing = grazing_factors(column if spherical else column[:0], paths)
    depths, sources, chords = scratch(all_layers * TILE), scratch((all_layers + 1) * TILE), scratch(len(grazing) * TILE)
    work, spectra, room = (
        scratch((all_layers + 2) * points * LANES),
        scratch(SPECTRA * TILE),
        make_scattering_workspace(scattering),
    )
    # Reading the last gas runs past its channels into what follows. Those lanes are never used.
    row = vectors * LANES
    along_rays, along_chords = scratch(all_layers * ROWS * row + TILE), scratch((all_layers + 1) * row + TILE)
    gas_depths = np.zeros(scattering * points * row + TILE, np.float32)

    for tile in range(start // TILE, (stop + TILE - 1) // TILE):
        sky_spectra(tables.clouds, tables.log_wavelength, tile, sky, spectra)
        scatters = scattering > 0
        if scatters and not (sky.albedo and cloud.any()):  # the top layer tells how much the gas does
            layer_depths(linear.rows, tile, by_gas, haze, no_cloud, spectra, -1.0, sources)
            scatters = not all_above(FAINTEST * column[0].amount / amount - load(sources, 0, TILE), 0.0)
        layers = layer_depths(linear.rows, tile, terms, haze, cloud, spectra, np.inf if scatters else OPAQUE, depths)
        upcoming = in_use[: in_use_by[layers - 1]]
        if limb:
            gas_chord_absorptances(ktables, tile, cells, layers, paths, work, along_chords)
            in_chords = (along_chords, row, ktables.stride, gases)
            block_starlight(tile, column, layers, depths, paths, in_chords, limb, areas)
        if not intensities.size:
            for lane in range(0, TILE, LANES):
                fetch_ahead(linear.rows, tile, upcoming, 0, len(upcoming), lane)
            continue
        if streams is not None and scatters:
            layer_depths(linear.rows, tile, by_gas, haze, no_cloud, spectra, np.inf, sources)
            layers = split_depths(depths, sources, cloud, spectra, room.medium)
        kept, slopes = gas_depths[: len(gas_depths) * scatters], room.slopes[: len(room.slopes) * scatters]
        gas_ray_absorptances(ktables, tile, column, cells, layers, grazing, work, along_rays, kept)
        fill_sources(tables.planck_nodes, tile, column, layers, spherical or scatters, sources)
        width, in_rays = min(TILE, stop - tile * TILE), (along_rays, row, ktables.stride, gases)
        if streams is not None and scatters:
            scatter(ktables, tile, width, layers, spectra, along_rays, gas_depths, room, sources, mirror)
        slabs = prepare_slabs(column, layers, spherical or scatters, grazing, depths, chords)
        shared = tile, width, slabs, depths, sources, in_rays, slopes, tables.tilts, linear.rows, upcoming, intensities
        if spherical:
            emit_from_sphere(*shared, column, chords, tables.disc)
        else:
            emit(*shared)
    if stop > (len(linear.rows) - 1) * TILE:  # the last block clears the padding, which binning multiplies by zero
        for lines in (intensities, mirror, areas.reshape(1, -1)):
            for line in range(len(lines)):
                for at in range(stop, lines.shape[1]):
                    lines[line, at] = 0


@compiled
def trace(
    tables: tuple, layers: np.ndarray, skies: np.ndarray, ratios: np.ndarray, limb: np.ndarray, intensities: np.ndarray,
    areas: np.ndarray, mirrors: np.ndarray, streams: bool | None, start: int, stop: int,
) -> None:  # fmt: skip
    """Trace `Columns` at wavelengths start:stop. `start` is a multiple of TILE, and the outputs are padded to one.

    The first columns fill intensities and mirrors (column, row, wavelength). Each column adds its share of the `limb`,
    if that is not empty, to the transit's areas (wavelength). One call does them all because handing the tables over
    from Python takes as long as tracing a few channels. `streams` is None without scattering, which spares the
    compiler half of its work.
    """
    named, dark = Tables(*tables), np.empty((0, 0), np.float32)
    for index in range(len(layers)):
        share, shines = limb[index] if len(limb) else 0.0, index < len(intensities)
        if share or shines:
            own, mirror = intensities[index] if shines else dark, mirrors[index] if index < len(mirrors) else dark
            column = layers[index, : skies[index].layers]
            _trace_column(named, column, ratios[index], skies[index], start, stop, own, mirror, share, areas, streams)

"""Brightness temperatures, from a table of blackbodies' fluxes in the data's bands."""

import numpy as np

TEMPERATURES = np.geomspace(30, 30_000, 150)  # K, of the rows of curves["blackbodies"]


def brightness_temperatures(blackbodies: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
    """The temperature in K at which a blackbody has the given flux, in each band.

    `blackbodies` is (TEMPERATURES, band) and `fluxes` is (band), in the same unit. Between the table's rows, ln flux
    is taken as linear in 1 / T, which is exact in Wien's limit. Beyond the table, its ends hold.
    """
    log_blackbodies = np.log(np.maximum(blackbodies, 1e-300))
    log_fluxes = np.log(np.maximum(fluxes, 1e-300))
    # Every band has nodes of its own, so all are searched at once by counting.
    fainter_rows = (log_blackbodies < log_fluxes).sum(axis=0)
    row = (fainter_rows - 1).clip(0, len(blackbodies) - 2)
    band = np.arange(len(fluxes))
    below = log_blackbodies[row, band]
    above = log_blackbodies[row + 1, band]
    along = ((log_fluxes - below) / np.maximum(above - below, 1e-12)).clip(0, 1)
    inverse_temperatures = 1 / TEMPERATURES
    return 1 / (inverse_temperatures[row] + along * np.diff(inverse_temperatures)[row])

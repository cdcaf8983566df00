"""Brightness temperatures, from a table of blackbodies."""

import numpy as np

TEMPERATURES = np.geomspace(30, 30_000, 150)  # K, of the rows of curves["blackbodies"]


def brightness_temperatures(known: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
    """The temperatures (band) at which blackbodies (TEMPERATURES, band) have these fluxes, within that range."""
    known, logs = np.log(np.maximum(known, 1e-300)), np.log(np.maximum(fluxes, 1e-300))
    below, bands = ((known < logs).sum(axis=0) - 1).clip(0, len(known) - 2), np.arange(len(logs))
    along = (logs - known[below, bands]) / np.maximum(known[below + 1, bands] - known[below, bands], 1e-12)
    return 1 / (1 / TEMPERATURES[below] + along.clip(0, 1) * np.diff(1 / TEMPERATURES)[below])

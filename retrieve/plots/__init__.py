"""Each function takes one or more posteriors and returns a matplotlib figure; several are overlaid."""

from .corner_plot import corner
from .fits import phase_curves, spectra
from .structure import planet, temperature

__all__ = ["corner", "phase_curves", "planet", "spectra", "temperature"]

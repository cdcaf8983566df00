"""A model, seen in a fixed set of bands and views. All that does not depend on the parameters is done once, here."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .bands import Window, mean_planck
from .constants import ASTRONOMICAL_UNIT, JUPITER_RADIUS, SOLAR_RADIUS
from .errors import ModelError
from .geometry import gauss_rule, ring_shares
from .kernels.disc import TERM, disc_rule, ray_weights
from .kernels.reduce import TRANSIT, bin_spectra, project
from .kernels.simd import LANES
from .kernels.tables import TILE
from .orbit import TIME, View, follow_orbit, lambert_phase_function, orbital_phases

if TYPE_CHECKING:
    from .model import Model


def _find_runs(view_of: np.ndarray, band_of: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, (np.diff(view_of) != 0) | (np.diff(band_of) != 1)))
    return np.column_stack([view_of[starts], band_of[starts], np.diff(starts, append=len(view_of)), starts])


def _samples_per_bin(width: float, eccentricity: float) -> int:
    """Enough Gauss points for a phase bin, even where the planet turns fastest."""
    turns = width * math.sqrt((1 + eccentricity) / (1 - eccentricity) ** 3)
    return min(3 + int(16 * turns), 200) if width else 1


class Observer:
    """Predicts points, each of one band (a window on the model's grid) and one view (or TRANSIT).

    It is fastest when consecutive points share a view and step through the bands.
    """

    def __init__(
        self, model: "Model", windows: Sequence[Window], views: Sequence[View], view_of: np.ndarray, band_of: np.ndarray
    ) -> None:
        self._model, self._windows, self._view_of, self._band_of = model, windows, view_of, band_of
        self._runs = _find_runs(view_of, band_of)
        self._emission, self._transit = bool(views), bool((view_of == TRANSIT).any())
        self._term = int(model.column_of[TERM])
        self._arcs = model.geometry.projection == "arc"
        self._prepare_bands()
        self._prepare_views(views)
        layout = model.layout
        moving = [model.orbit_part, model.geometry_part, *([model.planet_part] if model.planet.albedo != 0 else [])]
        self._fixed_track = self._fixed_weights = self._fixed_starlight = None
        constants = layout.fixed(slice(None))
        if layout.is_fixed(model.orbit_part):
            self._fixed_track = self._track(constants)
        if all(map(layout.is_fixed, moving)):
            self._fixed_weights = self._weights(constants)
        if not math.isnan(constants[model.star_part][1]):
            self._fixed_starlight = self._per_starlight(constants)

    def _prepare_bands(self) -> None:
        windows = self._windows
        lengths = np.array([len(window.weights) for window in windows])
        padded, starts = -(-lengths // LANES) * LANES, np.array([window.start for window in windows])
        self._padded_windows = np.column_stack([starts, padded.cumsum() - padded, padded])
        self._firsts = lengths.cumsum() - lengths
        within = np.arange(lengths.sum()) - self._firsts.repeat(lengths)
        self._cells, self._shares = starts.repeat(lengths) + within, np.concatenate([w.weights for w in windows])
        self._padded_shares = np.zeros(padded.sum(), np.float32)
        self._padded_shares[self._padded_windows[:, 1].repeat(lengths) + within] = self._shares
        self._planck_nodes = self._model.grid.planck_nodes()

    def _prepare_views(self, views: Sequence[View]) -> None:
        """Spread each view over its bin, as Gauss points."""
        model = self._model
        if any(view.clock == TIME for view in views) and (model.orbit.period is None or model.orbit.t0 is None):
            raise ModelError("observations given by time need orbit.period and orbit.t0")
        eccentricity, *_, period, _, _ = model.layout.fixed(model.orbit_part)
        # Where those are fitted, plan for a hard case.
        eccentricity, period = np.nan_to_num(eccentricity, nan=0.6), np.nan_to_num(period, nan=0.5)
        counts = [_samples_per_bin(v.width / (period if v.clock == TIME else 1), eccentricity) for v in views]
        rules = {count: np.polynomial.legendre.leggauss(count) for count in set(counts)}
        self._moments = np.concatenate([[], *(v.moment + v.width * rules[n][0] / 2 for v, n in zip(views, counts))])
        self._sample_shares = np.concatenate([[], *(rules[count][1] / 2 for count in counts)])
        self._sample_view = np.arange(len(views)).repeat(counts)
        self._clocks = np.array([view.clock for view in views], np.intp)[self._sample_view]
        self._no_reflection = np.zeros(len(views))
        self._rule = disc_rule() if views else np.empty(0)

    def band_means(self, spectra: np.ndarray) -> np.ndarray:
        """(..., wavelength) -> (..., band), in float64."""
        return np.add.reduceat(spectra[..., self._cells] * self._shares, self._firsts, axis=-1)

    def planck(self, temperature: float) -> np.ndarray:
        """A blackbody's intensity in each band, in units of FIRST_RADIATION."""
        return self.band_means(mean_planck(*self._planck_nodes, temperature))

    def starlight(self, values: np.ndarray) -> np.ndarray:
        spectrum = self._model.star_spectrum
        return self.planck(values[self._model.star_part][1]) if spectrum is None else self.band_means(spectrum)

    def area_ratio(self, values: np.ndarray) -> float:
        radii = values.item(self._model.planet_part.start) / values.item(self._model.star_part.start)
        return (radii * JUPITER_RADIUS / SOLAR_RADIUS) ** 2

    def phases(self, values: np.ndarray) -> np.ndarray:
        """The orbital phase at the middle of each view."""
        return self._over_bins(orbital_phases(self._moments, self._clocks, values[self._model.orbit_part]))

    def _over_bins(self, samples: np.ndarray) -> np.ndarray:
        return np.bincount(self._sample_view, samples * self._sample_shares)

    def _per_starlight(self, values: np.ndarray) -> np.ndarray:
        return np.append(1 / self.starlight(values), np.zeros(TILE)).astype(np.float32)

    def _track(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        orbit = values[self._model.orbit_part]
        return self._fixed_track or follow_orbit(orbital_phases(self._moments, self._clocks, orbit), orbit)

    def _reflected(self, values: np.ndarray, angles: np.ndarray, distances: np.ndarray) -> np.ndarray:
        if self._model.planet.albedo == 0:
            return self._no_reflection
        (radius, _, albedo), orbit = values[self._model.planet_part], values[self._model.orbit_part]
        dilution = (radius * JUPITER_RADIUS / (orbit[7] * ASTRONOMICAL_UNIT * distances)) ** 2
        return self._over_bins(albedo * dilution * lambert_phase_function(angles, orbit[2]))

    def _weights(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rays' weights and the reflected light, in each view."""
        if not self._emission:
            return np.empty((0, 0, 0), np.float32), self._no_reflection
        model = self._model
        angles, distances, longitudes = self._track(values)
        weights = ray_weights(
            self._rule, longitudes, self._sample_view, self._sample_shares, values.item(model.orbit_part.start + 2),
            values[model.geometry_part], self._arcs, model.column_of,
        )  # fmt: skip
        return weights, self._reflected(values, angles, distances)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Every point, for a parameter vector. Raises `Unphysical` if it describes no atmosphere."""
        model = self._model
        if model.geometry.gauss_points:
            return self.plainly(x, model.geometry.gauss_points)
        values = model.layout.values(x)
        intensities, areas = model.fast(model.states(values), self._emission, self._term if self._transit else -1)
        binned = bin_spectra(intensities, self._padded_windows, self._padded_shares)
        binned_areas = bin_spectra(areas, self._padded_windows, self._padded_shares) if self._transit else areas
        weights, reflected = self._fixed_weights or self._weights(values)
        per_starlight = self._per_starlight(values) if self._fixed_starlight is None else self._fixed_starlight
        return project(self._runs, weights, reflected, binned, per_starlight, binned_areas, self.area_ratio(values))

    def plainly(self, x: np.ndarray, gauss_points: int) -> np.ndarray:
        """The same points by the paper's method: exact rays at Gauss points, in float64."""
        model = self._model
        values = model.layout.values(x)
        states = model.states(values)
        table = np.zeros((len(self._no_reflection) + 1, len(self._windows)))  # the last row is TRANSIT
        if self._transit:
            table[TRANSIT] = self.band_means(model.plain.blocked_area(states[self._term])) * self.area_ratio(values)
        if self._emission:
            mu, areas = gauss_rule(gauss_points)
            binned = np.array([self.band_means(model.plain.intensities(state, mu)) for state in states])
            ratios = binned[model.column_of] * self.area_ratio(values) / self.starlight(values)
            angles, distances, longitudes = self._track(values)
            inclination = math.radians(values[model.orbit_part][2])
            for view, share, longitude in zip(self._sample_view, self._sample_shares, longitudes):
                rings = ring_shares(mu, longitude, inclination, values[model.geometry_part], self._arcs)
                table[view] += share * np.tensordot(rings * areas, ratios)
            table[:-1] += self._reflected(values, angles, distances)[:, None]
        return table[self._view_of, self._band_of]

"""What the model says at one parameter vector: of the data, of whole phase curves, and of the derived quantities."""

from typing import Any, NamedTuple

import numpy as np

from forward.observing.observer import Observables
from forward.surface.orbit import ANGLE, View, eclipse_phase, seen_phases

from ..likelihood.joint import Shown
from ..posterior.brightness import brightness_temperatures
from ..posterior.formats import CURVE_PHASES
from ..posterior.statistics import evenly
from ..posterior.white_light import WhiteLight
from ..retrieval import Retrieval
from . import derived
from .as_given import AsGiven, Rows, fitted_rows
from .coverage import SIDES, Coverage
from .extrema import TURNS, degrees_before, extrema
from .structure import Structure

_MOST_CURVES = 120


class _Spectra(NamedTuple):
    """The planet's flux ratios, before any observation's dilution, scale and offset."""

    points: np.ndarray  # those of the retrieval's own observer
    by_phase: np.ndarray  # (CURVE_PHASES, emitting band)
    by_angle: np.ndarray  # (TURNS, curve band); even steps of angle resolve the peak on any orbit
    thermal: np.ndarray  # (SIDES, curve band): the planet's own heat, at eclipse and at transit


class Draw(NamedTuple):
    """All that is kept of one draw from the posterior."""

    arrays: dict[tuple[str, str], np.ndarray]  # by the group and the key under which their quantiles are stored
    derived: dict[str, float]
    flux_observed: dict[str, float]  # by side: the share of its flux that the data's bands hold
    log_likelihood_points: np.ndarray
    log_likelihood_phases: np.ndarray
    beyond_tables: dict[str, list[str]]


class Predictor:
    """Call it with a draw. What the data cover is judged once, on the orbit of the `best` fit."""

    curve_bands: np.ndarray  # up to _MOST_CURVES of the bands of emission, in order of wavelength
    wavelength: np.ndarray  # (band)
    extents: np.ndarray  # (band, 2): where each band's response is over half of its peak, in µm

    def __init__(self, problem: Retrieval, best: np.ndarray) -> None:
        self._problem = problem
        points = problem.points
        model = problem.model
        self._orbit = model.globe.system(model.globe.layout.values(best)).orbit
        self._light_travel = model.globe.orbit.light_travel

        first_rows = np.unique(points.row_band, return_index=True)[1]
        self.wavelength = points.rows["wavelength"][first_rows]
        emitting = np.flatnonzero(~points.is_transit[first_rows])
        self._emitting = emitting[np.argsort(self.wavelength[emitting], kind="stable")]
        self._stored_curves = evenly(len(emitting), _MOST_CURVES)
        self.curve_bands = self._emitting[self._stored_curves]
        self.extents = np.array([b.wavelength[b.response >= b.response.max() / 2][[0, -1]] for b in points.bands])

        self.as_given = AsGiven(problem)
        fitted = fitted_rows(problem)
        self._phase_groups = fitted.phase_groups()
        self.data = self._columns(fitted)
        self.given = self._columns(self.as_given.given)
        self.given["is_filter"] = np.array([len(band.wavelength) > 2 for band in points.bands])[self.given["band"]]
        self.white = WhiteLight(self.given, [observation.kind for observation in points.observations])
        self._white_weights = self.white.band_weights(len(points.bands))[self._emitting]
        self.coverage = Coverage.of(self.as_given.given, self._orbit, eclipse_phase(self._orbit, self._light_travel))

        self._add_views()
        self._thermometer = derived.Thermometer(model, self._observer)
        self.structure = Structure(problem, self._observer, self._thermometer, self.curve_bands)

    def _columns(self, rows: Rows) -> dict[str, np.ndarray]:
        """As the posterior's groups `data` and `given` hold them."""
        columns = {key: rows.rows[key].copy() for key in ("moment", "wavelength", "value", "error_low", "error_high")}
        return columns | {
            "observation": rows.observation_of,
            "phase": rows.phases(self._orbit),
            "is_transit": rows.is_transit,
            "band": rows.band_of,
            "width": np.ptp(self.extents, axis=1)[rows.band_of],
            "phase_group": rows.phase_groups(),
        }

    def _add_views(self) -> None:
        """Observe the curves after the data's own points, so that one tracing of the columns serves both."""
        points = self._problem.points
        model = self._problem.model
        views = list(points.views)
        view_of = [points.view_of]
        band_of = [points.band_of]
        added = (
            ([View(phase) for phase in CURVE_PHASES], self._emitting),
            ([View(turns, ANGLE) for turns in TURNS], self.curve_bands),
            ([View(0.5, ANGLE, thermal=True), View(0, ANGLE, thermal=True)], self.curve_bands),
        )
        for new_views, bands in added:
            view_of.append(len(views) + np.arange(len(new_views)).repeat(len(bands)))
            band_of.append(np.tile(bands, len(new_views)))
            if len(bands):
                views += new_views
        self._part_ends = np.cumsum([len(part) for part in view_of[:-1]])
        self._observer = model.observer(Observables(views, np.concatenate(view_of), np.concatenate(band_of)))

    def _spectra(self, x: np.ndarray) -> _Spectra:
        points, by_phase, by_angle, thermal = np.split(self._observer(x), self._part_ends)
        return _Spectra(
            points,
            by_phase.reshape(len(CURVE_PHASES), len(self._emitting)),
            by_angle.reshape(len(TURNS), len(self.curve_bands)),
            thermal.reshape(len(SIDES), len(self.curve_bands)),
        )

    def _peak_phases(self, turns: np.ndarray, values: np.ndarray) -> np.ndarray:
        return seen_phases(turns, values[self._problem.model.globe.parts.orbit], self._light_travel)

    def _derived(self, values: np.ndarray, spectra: _Spectra) -> tuple[dict[str, float], dict[str, float]]:
        """The quantities that follow from the spectra, and the share of each side's flux that was observed."""
        bands = self.curve_bands
        blackbodies = self._thermometer.blackbodies(values)[:, bands]
        found = {}
        observed = {}
        for side, spectrum in zip(SIDES, spectra.thermal):
            sees_side = self.coverage.sees(side)
            used = sees_side[bands]
            if used.any():
                found[f"T_bright_{side}"] = derived.mean_temperature(blackbodies[:, used], spectrum[None, used])[0]
                brightness = brightness_temperatures(blackbodies[:, used], spectrum[used])
                found[f"T_eff_{side}"], observed[side] = derived.effective_temperature(
                    self.wavelength[bands[used]], brightness, self.extents[sees_side]
                )
        if len(observed) == len(SIDES):
            system = self._problem.model.globe.system(values)
            found |= derived.energy_budget(system, found["T_eff_day"], found["T_eff_night"])
        is_whole = self.coverage.is_whole[bands]
        if is_whole.any():
            peak = extrema(spectra.by_angle[:, is_whole].sum(axis=1, keepdims=True)).peak
            found["peak_phase"] = self._peak_phases(peak, values).item() % 1
        return found, observed

    def of_spectra(self, x: np.ndarray) -> dict[str, float]:
        """Only the derived quantities that follow from the spectra."""
        return self._derived(self._problem.model.globe.layout.values(x), self._spectra(x))[0]

    def shown(self, x: np.ndarray, points: np.ndarray) -> tuple[Shown, Shown]:
        """By row of the groups `data` and `given`."""
        fitted = self._problem.likelihood.shown(x, points)
        return fitted, self.as_given(x, points, fitted)

    def _curves(self, x: np.ndarray, values: np.ndarray, spectra: _Spectra) -> dict[tuple[str, str], np.ndarray]:
        gains, offsets = self._problem.likelihood.response(x)
        as_observed = gains[self._emitting] * spectra.by_phase + offsets[self._emitting]
        peaks, amplitudes = extrema(spectra.by_angle)
        eclipse = eclipse_phase(values[self._problem.model.globe.parts.orbit], self._light_travel)
        is_whole = self.coverage.is_whole[self.curve_bands]
        return {
            ("curves", "quantiles"): as_observed[:, self._stored_curves],
            ("curves", "offset"): np.where(is_whole, degrees_before(eclipse, self._peak_phases(peaks, values)), np.nan),
            ("curves", "amplitude"): np.where(is_whole, amplitudes, np.nan),
            ("white", "curves"): as_observed @ self._white_weights,
        }

    def __call__(self, x: np.ndarray) -> Draw:
        model = self._problem.model
        values = model.globe.layout.values(x)
        spectra = self._spectra(x)
        landmarks = model.globe.region_columns(values)
        arrays: dict[tuple[str, str], Any] = self._curves(x, values, spectra)
        arrays |= {("profiles", key): array for key, array in self.structure.profiles(values, landmarks).items()}
        arrays = {place: array.astype(np.float32) for place, array in arrays.items()}
        fitted, given = self.shown(x, spectra.points)
        fitted_model = fitted.model.copy()  # so that the rest of what is shown can be freed
        arrays["fit", "quantiles"] = fitted_model
        arrays["given", "quantiles"] = fitted_model if given is fitted else given.model.copy()
        arrays["white", "quantiles"] = self.white.at_points(given.model)
        of_spectra, flux_observed = self._derived(values, spectra)
        of_points, of_phases = self._problem.likelihood.left_out(x, spectra.points, self._phase_groups)
        return Draw(
            arrays=arrays,
            derived=derived.elemental_ratios(landmarks, model.globe.species, model.pressure) | of_spectra,
            flux_observed=flux_observed,
            log_likelihood_points=of_points,
            log_likelihood_phases=of_phases,
            beyond_tables=model.beyond_tables(x),
        )

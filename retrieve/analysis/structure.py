"""The planet itself at one parameter vector: its profiles, where its light comes from, and its map."""

import numpy as np

from forward.atmosphere.column import Columns
from forward.globe import RegionColumns
from forward.observing.observer import Observer
from forward.surface.band_rings import PATTERN
from forward.surface.orbit import eclipse_phase, follow_orbit
from forward.system import ORBIT
from forward.transfer.rays import whole_disc

from ..posterior.formats import CURVE_PHASES, MAP_LATITUDE, MAP_LONGITUDE
from ..posterior.statistics import evenly
from ..retrieval import Retrieval
from . import derived

EQUATOR = np.arange(-177.5, 180, 5)  # degrees east
_MOST_LEVELS = 40
_COLUMNS_AT_ONCE = 4096


class Structure:
    """`bands` are those of the `observer` in which light is reported."""

    levels: np.ndarray  # the layers at which abundances and the equator are stored
    gases: list[str]  # those that absorb

    def __init__(
        self, problem: Retrieval, observer: Observer, thermometer: derived.Thermometer, bands: np.ndarray
    ) -> None:
        self._problem = problem
        self._observer = observer
        self._thermometer = thermometer
        self._bands = bands
        model = problem.model
        self.levels = evenly(len(model.pressure), _MOST_LEVELS)
        self.gases = [gas for gas in model.globe.species if gas in model.optics.files]

    def profiles(self, values: np.ndarray, landmarks: RegionColumns) -> dict[str, np.ndarray]:
        """One draw's arrays, of which the posterior's group `profiles` holds the quantiles."""
        globe = self._problem.model.globe
        regions = list(landmarks.column_of.values())
        equator = np.zeros((len(EQUATOR), len(self.levels)))
        for piece in globe.surface.batches(values, True, False, _COLUMNS_AT_ONCE):
            painted = globe.surface.paint(piece.cover, np.radians(EQUATOR), np.zeros(len(EQUATOR)))
            equator += painted @ piece.profiles.temperature[: piece.emitting, self.levels]
        gases = [globe.species.index(gas) for gas in self.gases]
        return {
            "temperature": landmarks.temperature[regions],
            "equator": equator,
            "abundance": landmarks.columns.ratios[regions][:, self.levels][..., gases],
            "clouds": landmarks.clouds[regions],
        }

    def _disc_intensities(self, columns: Columns, count: int) -> np.ndarray:
        """The mean intensity of a planet that is covered by each of the first columns, (column, band)."""
        light = self._problem.model.optics.fast(columns, count)
        rays = self._observer.bands(light.intensities)[..., self._bands]
        return whole_disc()[: rays.shape[1]] @ rays

    def contributions(self, columns: Columns, index: int) -> np.ndarray:
        """The contribution function: the share of each band's flux that each layer of a column emits, (layer, band).

        The emission above a level is that of the column cut off there, over a floor at 1 K.
        """
        if not len(self._bands):
            return np.zeros((columns.layers.shape[1], 0))
        column = columns.select(np.array([index]))
        # The true floor counts with the lowest layer.
        from_above = self._disc_intensities(column, 1).repeat(column.layers.size, axis=0)
        skies = [column, column.clear] if column.clear else [column]
        depths = [sky.skies["layers"][0] for sky in skies]
        for layer in range(depths[-1] - 1):
            for sky, depth in zip(skies, depths):
                sky.skies["layers"] = min(layer + 1, depth)
                sky.layers["floor_temperature"][:, : depth - 1] = 1
            from_above[layer] = self._disc_intensities(column, 1)
        shares = np.maximum(np.diff(from_above, axis=0, prepend=0), 0)
        return shares / np.maximum(shares.sum(axis=0), 1e-300)

    def _temperature_map(self, values: np.ndarray) -> np.ndarray:
        """Each place's brightness temperature in the data's bands; or, with only a transit, its layers' mean."""
        model = self._problem.model
        longitude, latitude = np.meshgrid(np.radians(MAP_LONGITUDE), np.radians(MAP_LATITUDE))
        total = np.zeros(longitude.size)
        for piece, columns in model.globe.columns(values, True, False, model.optics.fast.batch):
            if not piece.emitting:
                continue
            if len(self._bands):
                spectra = self._disc_intensities(columns, piece.emitting) * self._thermometer.scale(values)[self._bands]
                temperatures = derived.mean_temperature(self._thermometer.blackbodies(values)[:, self._bands], spectra)
            else:
                temperatures = piece.profiles.temperature[: piece.emitting].mean(axis=1)
            total += model.globe.surface.paint(piece.cover, longitude.ravel(), latitude.ravel()) @ temperatures
        return total.reshape(longitude.shape).astype(np.float32)

    def appearance(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """What is needed to draw the planet at each of CURVE_PHASES, and to turn the data into temperatures."""
        globe = self._problem.model.globe
        values = globe.layout.values(x)
        orbit = values[globe.parts.orbit]
        gains, offsets = self._problem.likelihood.response(x)
        return {
            "longitude": np.degrees(follow_orbit(CURVE_PHASES, orbit)[2]),
            "inclination": orbit[ORBIT.inclination],
            "eclipse_phase": np.array(eclipse_phase(orbit, globe.orbit.light_travel)),
            "geometry": values[globe.parts.geometry][PATTERN],
            "map": self._temperature_map(values),
            "blackbodies": gains * self._thermometer.blackbodies(values) + offsets,
        }

"""What the model must predict for all observations: one list of points, each with a band and a view."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from forward.observing.observer import Observables
from forward.observing.reduce import TRANSIT
from forward.observing.windows import BandWeights, OutsideTables, band_weights_of
from forward.surface.orbit import View
from forward.wavelengths import Band, WavelengthGrid

from ..config.load import Config, DataSource
from ..errors import Faults, InputError
from .bands import bands_of
from .grouping import channels_of, distinct
from .harmonics import Projection, from_coefficients, from_points
from .light_curves import LightCurve, without_transit
from .observation import Observation
from .prepare import prepare
from .settled import SettledChoice


@dataclass(frozen=True, eq=False)
class Dataset:
    """An observation, ready to fit. A spectrum's points are its rows; the others' are every band in some views."""

    observation: Observation
    settled: list[SettledChoice]
    projection: Projection | None = None
    curve: LightCurve | None = None

    @classmethod
    def of(cls, config: Config, source: DataSource, observation: Observation) -> "Dataset":
        section = source.section
        observation, settled = prepare(config, observation, section)
        if section.kind == "light_curve":
            observation, choice = without_transit(config, observation)
            return cls(observation, [*settled, choice], curve=LightCurve(config, observation, section))
        projection = None
        if section.kind == "harmonics":
            covariance = Path(config.locate(section.covariance)) if section.covariance else None
            observation, projection = from_coefficients(observation, covariance)
        elif section.harmonics:
            observation, projection = from_points(observation, section.harmonics)
        return cls(observation, settled, projection)

    @property
    def clock(self) -> int:
        """That of the shown rows' moments."""
        return self.projection.clock if self.projection else self.observation.clock

    @property
    def shown(self) -> np.ndarray:
        """The rows that results hold and plots show. A light curve's are binned."""
        return self.curve.shown if self.curve else self.observation.rows

    def points(self, bands: int, band_of: np.ndarray) -> tuple[list[View], np.ndarray, np.ndarray, np.ndarray]:
        """The views; and each point's view, band and the error to which the data measure it."""
        rows, clock = self.observation.rows, self.clock
        errors = self.observation.errors
        if not (self.curve or self.projection):
            firsts, view_of = distinct(rows["moment"], rows["moment_width"])
            return [View(row["moment"], clock, row["moment_width"]) for row in rows[firsts]], view_of, band_of, errors
        if self.curve:
            views, telling, errors = self.curve.timeline.views, self.curve.timeline.whole_views, errors / rows["value"]
        elif self.projection:
            bins = zip(self.projection.moments, self.projection.widths)
            views, telling = [View(moment, clock, width) for moment, width in bins], len(self.projection.moments)
        view_of, every_band = np.divmod(np.arange(len(views) * bands), bands)
        errors = np.sqrt(telling / np.bincount(band_of, errors**-2.0))[every_band]
        return views, view_of, every_band, np.where(view_of < telling, errors, np.inf)


def _spans(parts: Sequence[np.ndarray]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, parts)]).tolist())]


class Points:
    """`view_of`, `band_of` and `errors` are by point, and the other arrays by shown row."""

    def __init__(self, datasets: Sequence[Dataset]) -> None:
        self.datasets, self.observations = list(datasets), [dataset.observation for dataset in datasets]
        self.views: list[View] = []
        self.bands: list[Band] = []  # known once `observe` has seen the tables' grid
        self.band_rows: list[np.ndarray] = []
        parts = []
        for dataset in datasets:
            (firsts, band_of), before = channels_of(dataset.observation.rows), sum(map(len, self.band_rows))
            views, view_of, point_band, errors = dataset.points(len(firsts), band_of)
            is_transit = dataset.observation.kind == "transit"
            shown_band = dataset.curve.band_of[dataset.curve.shown_channel] if dataset.curve else band_of
            view_of = np.full_like(view_of, TRANSIT) if is_transit else view_of + len(self.views)
            parts.append((view_of, point_band + before, errors, shown_band + before))
            self.views += [] if is_transit else views
            self.band_rows.append(firsts)
        self.view_of, self.band_of, self.errors, self.row_band = map(np.concatenate, zip(*parts))
        self.spans, self.row_spans = _spans([part[0] for part in parts]), _spans([part[3] for part in parts])
        self.band_spans = _spans(self.band_rows)
        self.observation_of_band = np.arange(len(datasets)).repeat([len(rows) for rows in self.band_rows])
        self.rows = np.concatenate([dataset.shown for dataset in datasets])
        self.observation_of = np.arange(len(datasets)).repeat([len(dataset.shown) for dataset in datasets])
        self.clocks = np.array([dataset.clock for dataset in datasets], np.intp)[self.observation_of]
        self.is_transit = np.array([each.kind == "transit" for each in self.observations])[self.observation_of]
        self.data_count = sum(len(each.rows) for each in self.observations)

    @property
    def observables(self) -> Observables:
        return Observables(self.views, self.view_of, self.band_of)

    def observe(self, grid: WavelengthGrid) -> list[BandWeights]:
        """Every band as a window on the opacity tables' grid."""
        faults, windows = Faults(), []
        for observation, rows in zip(self.observations, self.band_rows):
            with faults.at():
                bands = bands_of(observation, rows, grid)
                self.bands += bands
                try:
                    windows += band_weights_of(bands, grid, observation.name)
                except OutsideTables as error:
                    raise InputError(f"{observation.place(rows[error.band])}: {error}") from None
        faults.raise_any()
        return windows

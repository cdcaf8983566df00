"""A planet is any number of columns, and a surface that weights them.

Angles are in radians. Longitude is east of the substellar point.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..atmosphere.column import ColumnProfiles

# The regions that a config may name, in the order in which they are listed and drawn.
REGIONS = ("day", "term", "morning", "evening", "night", "spot")
_AZIMUTHS = 720


class ColumnBatch(NamedTuple):
    """Some of a planet's columns. Only a large grid comes in more than one piece, and its first has the limb."""

    profiles: ColumnProfiles
    emitting: int  # the first so many columns are seen on the disc
    limb: np.ndarray  # each column's share of the limb in transit; empty if it was not asked for
    # Where the shining columns lie, in the surface's own terms. It is hashable, and holds every number on which
    # their weights depend, because those are memoised by it.
    cover: Any


class Sightlines(NamedTuple):
    """How the planet is seen: from above each of `longitudes`, for `shares` of the view `view_of`."""

    longitudes: np.ndarray
    view_of: np.ndarray
    shares: np.ndarray
    inclination: float  # degrees


def seen_at(x: np.ndarray, y: np.ndarray, longitude: float, inclination: float) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude behind points of the unit disc, which has east to the right and north up."""
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    north = z * np.cos(inclination) + y * np.sin(inclination)
    return longitude + np.arctan2(x, z * np.sin(inclination) - y * np.cos(inclination)), np.arcsin(north.clip(-1, 1))


class Surface(ABC):
    """`values` is always the model's array of all numbers."""

    is_uniform = False  # whether one column covers the planet
    mesh_step = 0.055  # between the points on which an eclipse is summed
    limb_regions: tuple[str, ...]  # the regions whose numbers reach the transit

    @abstractmethod
    def batches(self, values: np.ndarray, disc: bool, limb: bool, batch: int) -> Iterable[ColumnBatch]:
        """The columns that the disc, the limb or both need, about `batch` at a time."""

    @abstractmethod
    def region_columns(self, values: np.ndarray) -> tuple[dict[str, int], ColumnProfiles]:
        """A few columns by which to describe the planet: their names, from REGIONS, with their indices in the air."""

    @abstractmethod
    def weights(self, cover: Any, sight: Sightlines) -> np.ndarray:
        """The weight of each row of each shining column in each view's flux: float32 (view, column, LANES)."""

    @abstractmethod
    def paint(self, cover: Any, longitude: np.ndarray, latitude: np.ndarray, blur: float = 0) -> Any:
        """The matrix (point, column) that gives the light at points of the sphere from that of the columns.

        Each point stands for a patch of the width `blur`.
        """

    def ring_shares(self, cover: Any, mu: np.ndarray, longitude: float, inclination: float) -> np.ndarray:
        """Each column's share of each ring of the disc, (column, mu). From these comes the twin of `weights`."""
        azimuths = np.exp(2j * np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS)
        rings = (azimuths * np.sqrt(1 - cosine**2) for cosine in mu)
        painted = (self.paint(cover, *seen_at(ring.real, ring.imag, longitude, inclination)) for ring in rings)
        return np.array([ring.sum(axis=0) / _AZIMUTHS for ring in painted]).T

"""The moments at which a planet is seen, turned into the faces that it shows and the parts that the star hides."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..globe import Globe
from ..surface.base import Sightlines
from ..surface.eclipse import EclipseGeometry, EclipseWeights, contact_angles, eclipse_weights
from ..surface.orbit import CONTACT, TIME, View, emission_phases, fastest_turning, follow_orbit
from ..system import ORBIT, PLANET, Orbit

_MOST_SAMPLES = 200  # Gauss points in one phase bin


class Viewpoint(NamedTuple):
    """Every number on which a `Scene` depends. It is hashable, so it is also the key under which a scene is kept."""

    orbit: tuple[float, ...]  # at the positions ORBIT
    elongation: float
    eclipse: EclipseGeometry | None  # None if no view is in ingress or egress; the radii then do not matter


class Scene(NamedTuple):
    """Where the planet is, and how it is seen, at every sample of every view."""

    sight: Sightlines  # of the whole disc; the samples at a CONTACT have no share in it
    eclipse: EclipseWeights | None  # of the views that are at a CONTACT, if there are any
    angles: np.ndarray  # (sample), radians travelled since transit
    distances: np.ndarray  # (sample), from the star, in semi-major axes
    shares: np.ndarray  # (sample), of its view, times the area that tidal elongation adds; also at a CONTACT


def _samples_in_bin(view: View, orbit: Orbit) -> int:
    """Enough Gauss points to average over a view's bin, on any orbit that the priors allow."""
    if view.width == 0:
        return 1
    width_in_orbits = view.width
    if view.clock == TIME:
        shortest_period = orbit.span("period")[0]
        width_in_orbits = view.width / shortest_period
    turns = width_in_orbits * fastest_turning(orbit.span("eccentricity")[1])
    return min(3 + int(16 * turns), _MOST_SAMPLES)


class Views:
    """A fixed list of views. Each is spread over its bin as Gauss points, which are called samples here."""

    at_contact: np.ndarray  # (sample): whether it is in ingress or egress; such a view has one sample
    is_thermal: np.ndarray  # (sample): whether its view is `thermal`
    contact_views: np.ndarray  # the indices of the views that are in ingress or egress
    _globe: Globe
    _count: int  # of the views
    _moments: np.ndarray  # (sample), each on its clock
    _clocks: np.ndarray  # (sample)
    _shares: np.ndarray  # (sample): its Gauss weight
    _view_of: np.ndarray  # (sample)

    def __init__(self, globe: Globe, views: Sequence[View]) -> None:
        if any(view.clock == TIME for view in views):
            globe.orbit.require_ephemeris()
        self._globe = globe
        self._count = len(views)

        counts = [_samples_in_bin(view, globe.orbit) for view in views]
        rules = {count: np.polynomial.legendre.leggauss(count) for count in set(counts)}
        moments: list[float] = []
        shares: list[float] = []
        for view, count in zip(views, counts):
            nodes, weights = rules[count]
            moments.extend(view.moment + view.width * nodes / 2)
            shares.extend(weights / 2)
        self._moments = np.array(moments)
        self._shares = np.array(shares)
        self._view_of = np.arange(len(views)).repeat(counts)
        self._clocks = np.array([view.clock for view in views], np.intp)[self._view_of]
        self.is_thermal = np.array([view.thermal for view in views], bool)[self._view_of]
        self.at_contact = self._clocks == CONTACT
        self.contact_views = self._view_of[self.at_contact]

    def __len__(self) -> int:
        return self._count

    def viewpoint(self, values: np.ndarray) -> Viewpoint:
        """The numbers on which the scene depends, from the model's array of values."""
        parts = self._globe.parts
        orbit = values[parts.orbit]
        eclipse = None
        if len(self.contact_views):
            eclipse = EclipseGeometry.of(values[parts.star], values[parts.planet], orbit)
        return Viewpoint(tuple(orbit.tolist()), values.item(parts.planet.start + PLANET.elongation), eclipse)

    def scene(self, viewpoint: Viewpoint) -> Scene:
        """Follow the orbit to every sample of every view."""
        globe = self._globe
        orbit = np.array(viewpoint.orbit)
        inclination = viewpoint.orbit[ORBIT.inclination]
        at_contact = self.at_contact

        moments = self._moments
        if viewpoint.eclipse is not None:
            moments = np.where(at_contact, contact_angles(viewpoint.eclipse, moments) / (2 * np.pi), moments)
        phases = emission_phases(moments, self._clocks, orbit, globe.orbit.light_travel)
        angles, distances, longitudes = follow_orbit(phases, orbit)

        shares = self._shares
        if viewpoint.elongation != 1:
            # The projected area of a prolate spheroid that points at the star, over that of its short axes' circle.
            broadside = 1 - (np.cos(angles) * math.sin(math.radians(inclination))) ** 2
            area = np.sqrt(1 + (viewpoint.elongation**2 - 1) * broadside)
            shares = np.where(self.is_thermal, shares, shares * area)
        sight = Sightlines(longitudes, self._view_of, np.where(at_contact, 0.0, shares), inclination)

        eclipse = None
        if viewpoint.eclipse is not None:
            step = globe.surface.mesh_step
            eclipse = eclipse_weights(viewpoint.eclipse, angles[at_contact], longitudes[at_contact], step)
        return Scene(sight, eclipse, angles, distances, shares)

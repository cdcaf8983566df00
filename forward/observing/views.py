"""The moments at which a planet is seen, turned into the faces that it shows and the starlight that it reflects."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..basics.constants import ASTRONOMICAL_UNIT, JUPITER_RADIUS
from ..globe import Globe
from ..surface.base import Sightlines
from ..surface.eclipse import EclipseGeometry, EclipseWeights, contact_angles, eclipse_weights, sunlit
from ..surface.orbit import CONTACT, TIME, View, emission_phases, fastest_turning, follow_orbit, lambert_phase_function
from ..system import ORBIT, PLANET, Orbit
from .reflection import ReflectionWeights, reflection_weights

_MOST_SAMPLES = 200  # Gauss points in one phase bin


class Viewpoint(NamedTuple):
    """Every number on which a `Scene` depends. It is hashable, so it is also the key under which a scene is kept."""

    orbit: tuple[float, ...]  # at the positions ORBIT
    elongation: float
    stage: EclipseGeometry | None  # None if no view is in ingress or egress; the radii then do not matter


class Scene(NamedTuple):
    """How the planet is seen and lit in every view. Reflected light is that of a planet of one Jupiter radius."""

    sight: Sightlines  # of the views that are not at a CONTACT; those have no share
    lambert: np.ndarray  # (view): the flux ratio that a geometric albedo of 1 adds
    shadow: EclipseWeights | None  # of the views that are at a CONTACT
    glints: list[ReflectionWeights]  # of all views, and then of those at a CONTACT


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

    def __init__(self, globe: Globe, views: Sequence[View]) -> None:
        if any(view.clock == TIME for view in views):
            globe.orbit.require_ephemeris()
        self._globe = globe
        self._count = len(views)
        self._reflects = (globe.has_albedo or globe.scatters_starlight) and len(views) > 0

        counts = [_samples_in_bin(view, globe.orbit) for view in views]
        rules = {count: np.polynomial.legendre.leggauss(count) for count in set(counts)}
        moments: list[float] = []
        shares: list[float] = []
        for view, count in zip(views, counts):
            nodes, weights = rules[count]
            moments.extend(view.moment + view.width * nodes / 2)
            shares.extend(weights / 2)
        # All of these are by sample.
        self._moments = np.array(moments)
        self._shares = np.array(shares)
        self._view_of = np.arange(len(views)).repeat(counts)
        self._clocks = np.array([view.clock for view in views], np.intp)[self._view_of]
        self._is_thermal = np.array([view.thermal for view in views], bool)[self._view_of]
        self._at_contact = self._clocks == CONTACT
        self.shadowed = self._view_of[self._at_contact]  # the views that are in ingress or egress

    def __len__(self) -> int:
        return self._count

    def viewpoint(self, values: np.ndarray) -> Viewpoint:
        """Pick what the scene depends on out of the model's array of values."""
        parts = self._globe.parts
        orbit = values[parts.orbit]
        stage = None
        if len(self.shadowed):
            stage = EclipseGeometry.of(values[parts.star], values[parts.planet], orbit)
        return Viewpoint(tuple(orbit.tolist()), values.item(parts.planet.start + PLANET.elongation), stage)

    def scene(self, viewpoint: Viewpoint) -> Scene:
        """Follow the orbit to every sample of every view."""
        globe = self._globe
        orbit = np.array(viewpoint.orbit)
        inclination = viewpoint.orbit[ORBIT.inclination]
        at_contact = self._at_contact

        moments = self._moments
        if viewpoint.stage:
            moments = np.where(at_contact, contact_angles(viewpoint.stage, moments) / (2 * np.pi), moments)
        phases = emission_phases(moments, self._clocks, orbit, globe.orbit.light_travel)
        angles, distances, longitudes = follow_orbit(phases, orbit)

        shares = self._shares
        if viewpoint.elongation != 1:
            # The projected area of a prolate spheroid that points at the star, over that of its short axes' circle.
            broadside = 1 - (np.cos(angles) * math.sin(math.radians(inclination))) ** 2
            area = np.sqrt(1 + (viewpoint.elongation**2 - 1) * broadside)
            shares = np.where(self._is_thermal, shares, shares * area)
        sight = Sightlines(longitudes, self._view_of, np.where(at_contact, 0.0, shares), inclination)

        shadow = None
        if viewpoint.stage:
            shadow = eclipse_weights(
                viewpoint.stage, angles[at_contact], longitudes[at_contact], globe.surface.mesh_step
            )
        if not self._reflects:
            return Scene(sight, np.zeros(len(self)), shadow, [])

        distances_in_metres = orbit[ORBIT.semi_major_axis] * ASTRONOMICAL_UNIT * distances
        lighting = np.where(self._is_thermal, 0.0, shares * (JUPITER_RADIUS / distances_in_metres) ** 2)
        return self._lit_scene(sight, shadow, angles, lighting)

    def _lit_scene(
        self, sight: Sightlines, shadow: EclipseWeights | None, angles: np.ndarray, lighting: np.ndarray
    ) -> Scene:
        """Add reflected starlight. `lighting` is each sample's share of its view, times (R_J / distance)^2."""
        at_contact = self._at_contact
        of_whole_disc = np.where(at_contact, 0.0, lighting)
        lambert = np.bincount(self._view_of, of_whole_disc * lambert_phase_function(angles, sight.inclination))
        glints = []
        if self._globe.scatters_starlight:
            glints.append(reflection_weights(sight, angles, of_whole_disc))
        if shadow:
            longitudes = sight.longitudes[at_contact]
            lit_area = (shadow.areas * sunlit(shadow.vectors, angles[at_contact], longitudes)).sum(axis=1)
            # A Lambert surface's own albedo is 3/2 of the sphere's geometric albedo.
            lambert[self.shadowed] = 1.5 * lighting[at_contact] * lit_area
            if self._globe.scatters_starlight:
                hidden = sight._replace(longitudes=longitudes, view_of=np.arange(len(longitudes)))
                glints.append(reflection_weights(hidden, angles[at_contact], lighting[at_contact], shadow))
        return Scene(sight, lambert, shadow, glints)

"""The Keplerian orbit: where the planet is at a given moment, and which face it shows.

A *phase* is the time since the transit at t0, in orbits. An *angle* is the true anomaly that has been travelled since
that transit, in radians. Neither is wrapped. `orbit` is always an array with the numbers of an `Orbit`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basics.constants import ASTRONOMICAL_UNIT, LIGHT_DAY
from ..basics.errors import warn
from ..basics.jit import compiled, inlined
from ..system import ORBIT

# The clocks on which a moment may be given. Runs' fingerprints hold these numbers, so they must not change.
PHASE = 0  # orbits since the transit at t0
TIME = 1  # days
ECLIPSE = 2  # the eclipse itself, whatever the moment
ANGLE = 3  # turns travelled since the transit at t0
CONTACT = 4  # the progress through ingress and egress; see `eclipse.contact_angles`
ABOUT_ECLIPSE = 5  # orbits, counted so that the eclipse is seen at 0.5, also on an eccentric orbit

LARGEST_LIKELY_PHASE = 5  # orbits; a larger number with no unit is probably in degrees


def warn_if_degrees(phases: ArrayLike) -> None:
    """Warn about phases that are too large to be meant as orbits."""
    if np.abs(phases).max() > LARGEST_LIKELY_PHASE:
        warn("phases are taken in orbits (0.5 is the eclipse), though these look like degrees")


class View(NamedTuple):
    """A moment at which the planet is seen, and the width of its bin.

    At a CONTACT, what is wanted is how far the unhidden light departs from that of a uniform disc. A `thermal` view
    has the planet's thermal emission alone, as if it were a sphere: no reflected starlight, and no tidal elongation.
    """

    moment: float
    clock: int = PHASE
    width: float = 0.0  # on the same clock
    thermal: bool = False


def fastest_turning(eccentricity: float) -> float:
    """The angular speed at periastron, over its mean."""
    return math.sqrt((1 + eccentricity) / (1 - eccentricity) ** 3)


@compiled
def eccentric_anomaly(mean_anomaly: float, eccentricity: float) -> float:
    """The root E of Kepler's equation, M = E − e sin E, for |M| ≤ π, by Newton's method from Danby's starting point."""
    anomaly = mean_anomaly + math.copysign(0.85 * eccentricity, mean_anomaly)
    for _ in range(60):
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_anomaly) / (1 - eccentricity * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-9:  # convergence is quadratic, so what is left is far smaller
            break
    return anomaly


@inlined
def _beta(e: float) -> float:
    """The β that relates the true anomaly f to the eccentric anomaly E without a jump, over any number of turns:

    f = E + 2 arctan(β sin E / (1 − β cos E)),        E = f − 2 arctan(β sin f / (1 + β cos f)).
    """
    return e / (1 + math.sqrt(1 - e * e))


@inlined
def _transit_anomaly(orbit: np.ndarray) -> float:
    """The true anomaly at transit, in radians."""
    return math.radians(90 - orbit[ORBIT.omega])


@compiled
def _mean_anomaly(true_anomaly: float, e: float) -> float:
    """The mean anomaly, which is continuous in the true anomaly over any number of turns."""
    beta = _beta(e)
    eccentric = true_anomaly - 2 * math.atan2(beta * math.sin(true_anomaly), 1 + beta * math.cos(true_anomaly))
    return eccentric - e * math.sin(eccentric)


@compiled
def orbital_phases(moments: np.ndarray, clocks: np.ndarray, orbit: np.ndarray) -> np.ndarray:
    """The phases of moments that are each on their own clock. A moment at a CONTACT must be given as an ANGLE is."""
    e = orbit[ORBIT.eccentricity]
    transit_anomaly = _transit_anomaly(orbit)
    mean_at_transit = _mean_anomaly(transit_anomaly, e)
    phase_of_eclipse = (_mean_anomaly(transit_anomaly + math.pi, e) - mean_at_transit) / (2 * math.pi)
    phases = moments.copy()
    for index, clock in enumerate(clocks):
        if clock == TIME:
            phases[index] = (moments[index] - orbit[ORBIT.t0]) / orbit[ORBIT.period]
        elif clock == ECLIPSE:
            phases[index] = phase_of_eclipse
        elif clock == ABOUT_ECLIPSE:
            phases[index] = moments[index] + (phase_of_eclipse - 0.5)
        elif clock != PHASE:  # ANGLE or CONTACT
            true_anomaly = transit_anomaly + 2 * math.pi * moments[index]
            phases[index] = (_mean_anomaly(true_anomaly, e) - mean_at_transit) / (2 * math.pi)
    return phases


@compiled
def follow_orbit(phases: np.ndarray, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each phase: the angle, the distance from the star over the semi-major axis, and the sub-observer longitude.

    That longitude is π − (spin_ratio × angle + spin_angle), in radians.
    """
    e = orbit[ORBIT.eccentricity]
    beta = _beta(e)
    transit_anomaly = _transit_anomaly(orbit)
    mean_at_transit = _mean_anomaly(transit_anomaly, e)
    angles = np.empty(len(phases))
    distances = np.ones(len(phases))
    longitudes = np.empty(len(phases))
    for index, phase in enumerate(phases):
        angle = 2 * math.pi * phase
        if e > 0:
            mean = mean_at_transit + angle
            whole_turns = 2 * math.pi * math.floor(mean / (2 * math.pi) + 0.5)
            eccentric = eccentric_anomaly(mean - whole_turns, e)
            sine = math.sin(eccentric)
            cosine = math.cos(eccentric)
            true_anomaly = whole_turns + eccentric + 2 * math.atan2(beta * sine, 1 - beta * cosine)
            angle = true_anomaly - transit_anomaly
            distances[index] = 1 - e * cosine
        angles[index] = angle
        longitudes[index] = math.pi - (orbit[ORBIT.spin_ratio] * angle + math.radians(orbit[ORBIT.spin_angle]))
    return angles, distances, longitudes


def _light_delay(phases: np.ndarray, orbit: np.ndarray) -> np.ndarray:
    """The Rømer delay: how much longer the planet's light takes to reach us than at transit, in orbits."""
    phases_and_transit = np.append(phases, 0)
    angles, distances, _ = follow_orbit(phases_and_transit, orbit)
    towards_us = distances * np.cos(angles) * math.sin(math.radians(orbit[ORBIT.inclination]))  # in semi-major axes
    crossing_time = orbit[ORBIT.semi_major_axis] * ASTRONOMICAL_UNIT / LIGHT_DAY / orbit[ORBIT.period]
    return crossing_time * (towards_us[-1] - towards_us[:-1])


def when_light_left(phases: np.ndarray, orbit: np.ndarray) -> np.ndarray:
    """The phases at which the light that arrives at these left the planet. The transit is still seen at t0."""
    return phases - _light_delay(phases, orbit)


def seen_phases(turns: np.ndarray, orbit: np.ndarray, light_travel: bool) -> np.ndarray:
    """The phases at which we see the planet when it has travelled so many turns since transit."""
    phases = orbital_phases(turns, np.full(len(turns), ANGLE), orbit)
    return phases + _light_delay(phases, orbit) if light_travel else phases


def eclipse_phase(orbit: np.ndarray, light_travel: bool) -> float:
    """The phase at which the eclipse is seen: half a turn after transit."""
    return seen_phases(np.array([0.5]), orbit, light_travel).item()


def emission_phases(moments: np.ndarray, clocks: np.ndarray, orbit: np.ndarray, light_travel: bool) -> np.ndarray:
    """The phases at which the light of these moments left the planet."""
    phases = orbital_phases(moments, clocks, orbit)
    if not light_travel:
        return phases
    phases = np.where(clocks == ABOUT_ECLIPSE, moments + eclipse_phase(orbit, True) - 0.5, phases)
    # The other clocks name a place on the orbit, and not a moment at the telescope.
    is_at_telescope = (clocks == PHASE) | (clocks == TIME) | (clocks == ABOUT_ECLIPSE)
    return np.where(is_at_telescope, when_light_left(phases, orbit), phases)


def lambert_phase_function(angles: np.ndarray, inclination: float) -> np.ndarray:
    """The brightness of a Lambert sphere relative to full phase, at these angles and this inclination (degrees).

    It is (sin α + (π − α) cos α) / π, where the phase angle α has cos α = −cos(angle) sin i.
    """
    cos_alpha = -np.cos(angles) * math.sin(math.radians(inclination))
    return (np.sqrt(1 - cos_alpha**2) + (np.pi - np.arccos(cos_alpha)) * cos_alpha) / np.pi

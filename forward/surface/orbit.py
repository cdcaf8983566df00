"""Where the planet is, and which face it shows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basics.constants import ASTRONOMICAL_UNIT, LIGHT_DAY
from ..basics.errors import warn
from ..basics.jit import compiled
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
    if np.abs(phases).max() > LARGEST_LIKELY_PHASE:
        warn("phases are taken in orbits (0.5 is the eclipse), though these look like degrees")


class View(NamedTuple):
    """A moment at which the planet is seen, and the width of its bin.

    At a CONTACT, what is wanted is how far the unhidden light departs from that of a uniform disc. A `thermal` view
    has the planet's own heat alone, as if it were a sphere: no reflected starlight, and no tidal elongation.
    """

    moment: float
    clock: int = PHASE
    width: float = 0.0
    thermal: bool = False


def fastest_turning(eccentricity: float) -> float:
    """The angular speed at periastron, over its mean."""
    return math.sqrt((1 + eccentricity) / (1 - eccentricity) ** 3)


@compiled
def eccentric_anomaly(mean_anomaly: float, eccentricity: float) -> float:
    """The root of Kepler's equation, by Newton's method from Danby's starting point, for |M| <= pi."""
    anomaly = mean_anomaly + math.copysign(0.85 * eccentricity, mean_anomaly)
    for _ in range(60):
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_anomaly) / (1 - eccentricity * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-9:  # convergence is quadratic, so what is left is far smaller
            break
    return anomaly


@compiled
def _mean_anomaly(true_anomaly: float, e: float) -> float:
    """Continuous in the true anomaly, over any number of turns."""
    beta = e / (1 + math.sqrt(1 - e * e))
    anomaly = true_anomaly - 2 * math.atan2(beta * math.sin(true_anomaly), 1 + beta * math.cos(true_anomaly))
    return anomaly - e * math.sin(anomaly)


@compiled
def orbital_phases(moments: np.ndarray, clocks: np.ndarray, orbit: np.ndarray) -> np.ndarray:
    """Orbits since the transit at t0, not wrapped. `orbit` holds the numbers of an `Orbit`."""
    e, at_transit = orbit[ORBIT.eccentricity], math.radians(90 - orbit[ORBIT.omega])
    first = _mean_anomaly(at_transit, e)
    eclipse = (_mean_anomaly(at_transit + math.pi, e) - first) / (2 * math.pi)
    phases = moments.copy()
    for index, clock in enumerate(clocks):
        if clock == TIME:
            phases[index] = (moments[index] - orbit[ORBIT.t0]) / orbit[ORBIT.period]
        elif clock == ECLIPSE:
            phases[index] = eclipse
        elif clock == ABOUT_ECLIPSE:
            phases[index] = moments[index] + (eclipse - 0.5)
        elif clock != PHASE:
            phases[index] = (_mean_anomaly(at_transit + 2 * math.pi * moments[index], e) - first) / (2 * math.pi)
    return phases


@compiled
def follow_orbit(phases: np.ndarray, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The angle travelled since transit (radians, not wrapped), distance over a, and the sub-observer longitude."""
    e, at_transit = orbit[ORBIT.eccentricity], math.radians(90 - orbit[ORBIT.omega])
    first_mean, beta = _mean_anomaly(at_transit, e), e / (1 + math.sqrt(1 - e * e))
    angles, distances, longitudes = np.empty(len(phases)), np.ones(len(phases)), np.empty(len(phases))
    for index, phase in enumerate(phases):
        angles[index] = 2 * math.pi * phase
        if e > 0:
            mean = first_mean + angles[index]
            turns = 2 * math.pi * math.floor(mean / (2 * math.pi) + 0.5)
            anomaly = eccentric_anomaly(mean - turns, e)
            sine, cosine = math.sin(anomaly), math.cos(anomaly)
            angles[index] = turns + anomaly + 2 * math.atan2(beta * sine, 1 - beta * cosine) - at_transit
            distances[index] = 1 - e * cosine
        longitudes[index] = math.pi - (orbit[ORBIT.spin_ratio] * angles[index] + math.radians(orbit[ORBIT.spin_angle]))
    return angles, distances, longitudes


def _light_delay(phases: np.ndarray, orbit: np.ndarray) -> np.ndarray:
    """How much longer the planet's light takes to reach us than at transit, in orbits."""
    angles, distances, _ = follow_orbit(np.append(phases, 0), orbit)
    nearness = distances * np.cos(angles) * math.sin(math.radians(orbit[ORBIT.inclination]))
    crossing = orbit[ORBIT.semi_major_axis] * ASTRONOMICAL_UNIT / LIGHT_DAY / orbit[ORBIT.period]
    return crossing * (nearness[-1] - nearness[:-1])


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
    """The brightness of a Lambert sphere relative to full phase, at angles (radians) travelled since transit."""
    cosine = -np.cos(angles) * math.sin(math.radians(inclination))
    return (np.sqrt(1 - cosine**2) + (np.pi - np.arccos(cosine)) * cosine) / np.pi

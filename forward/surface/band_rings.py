"""The bands' shares of each ring of the disc, in plain float64. This is the reference for `band_weights`.

Angles are in radians, except in `geometry`, which holds the numbers of a `Geometry`. `band_places` defines the places.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..system import GEOMETRY
from .band_places import DAY, EVENING, MORNING, NIGHT, SPOT

# The positions of the geometry's numbers that place the bands.
PATTERN = [GEOMETRY.theta_K, GEOMETRY.offset, GEOMETRY.spot_longitude, GEOMETRY.spot_radius]


class _RingArc(NamedTuple):
    """The part of each ring that a cap holds."""

    share: np.ndarray  # (mu), of the ring; also the arc's half-length in half turns
    bearing: float  # the position angle of its middle on the disc, in half turns


def _ring_share(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """arccos(numerator / denominator) / π, which is 0 or 1 for a ring that does not meet the boundary."""
    return np.arccos(np.clip(numerator / np.maximum(denominator, 1e-300), -1, 1)) / np.pi


def cap_share(mu: np.ndarray, radius: float, cos_g: float) -> np.ndarray:
    """The share of each ring in a spherical cap whose centre is at the angle g from the sub-observer point:

    C = arccos((cos radius − mu cos g) / (√(1 − mu²) sin g)) / π.
    """
    return _ring_share(np.cos(radius) - mu * cos_g, np.sqrt((1 - mu**2) * max(1 - cos_g**2, 0)))


def _share_beyond_arc(mu: np.ndarray, c: float, k: float) -> np.ndarray:
    """The share of each ring beyond the paper's circular arc at the signed distance k from the mean terminator.

    c is the cosine of the phase angle. The paper's fraction is expanded by c, which keeps it finite at 90°.
    """
    if 1 + c**2 + 2 * c * k <= 0:  # the arc's radius has shrunk to nothing
        return np.ones_like(mu)
    return _ring_share(c * (mu**2 + k**2) + k * (1 + c**2), (1 - c**2) * np.sqrt(1 - mu**2))


def arc_shares(mu: np.ndarray, phase_angle: float, theta_k: float) -> np.ndarray:
    """The coefficients C of Changeat & Al-Refaie (2020) for day, terminator and night: (3, mu).

    The night side faces us at a phase angle of 0.
    """
    if phase_angle > np.pi / 2:
        return arc_shares(mu, np.pi - phase_angle, theta_k)[::-1]
    c = np.cos(phase_angle)
    day = _share_beyond_arc(mu, c, abs(c - np.cos(phase_angle - theta_k)))
    night = 1 - _share_beyond_arc(mu, c, -abs(c - np.cos(phase_angle + theta_k)))
    return np.array([day, 1 - day - night, night])


def _overlap(first: _RingArc, *others: _RingArc) -> np.ndarray:
    """The share of each ring that lies in all of these arcs."""
    total = np.zeros_like(first.share)
    # Bearings are counted from the first arc's. Each other arc may also reach it from a turn before or after.
    for shifts in product((-2, 0, 2), repeat=len(others)):
        start = -first.share
        stop = first.share
        for arc, shift in zip(others, shifts):
            middle = (arc.bearing - first.bearing + 1) % 2 - 1 + shift
            start = np.maximum(start, middle - arc.share)
            stop = np.minimum(stop, middle + arc.share)
        total += np.maximum(stop - start, 0) / 2
    return total


def ring_shares(mu: np.ndarray, longitude: float, inclination: float, geometry: np.ndarray, arcs: bool) -> np.ndarray:
    """Each place's share of each ring, (place, mu), for an observer above this longitude.

    `arcs` chooses the paper's circular arcs, which have no spot and do not tell morning from evening.
    """
    theta_k, offset, spot_longitude, spot_radius = np.radians(geometry[PATTERN])
    if arcs:
        phase_angle = np.arccos(-np.sin(inclination) * np.cos(longitude - offset))
        day, terminator, night = arc_shares(mu, phase_angle, theta_k)
        return np.array([day, terminator / 2, night, np.zeros_like(mu), terminator / 2])

    def cap(centre: float, radius: float) -> _RingArc:
        share = cap_share(mu, radius, np.sin(inclination) * np.cos(longitude - centre))
        bearing = np.arctan2(np.cos(inclination) * np.cos(centre - longitude), np.sin(centre - longitude))
        return _RingArc(share, bearing / np.pi)

    day_cap = cap(offset, np.pi / 2 - theta_k)
    night_cap = cap(offset + np.pi, np.pi / 2 - theta_k)
    eastern_half = cap(offset + np.pi / 2, np.pi / 2)
    spot = cap(spot_longitude, spot_radius)

    def outside_spot(*caps: _RingArc) -> np.ndarray:
        return _overlap(*caps) - _overlap(*caps, spot)

    day = outside_spot(day_cap)
    night = outside_spot(night_cap)
    eastern_day_and_night = outside_spot(eastern_half, day_cap) + outside_spot(eastern_half, night_cap)
    evening = outside_spot(eastern_half) - eastern_day_and_night
    morning = 1 - day - evening - night - spot.share
    return np.array([day, evening, night, spot.share, morning])


def places_at(longitude: np.ndarray, latitude: np.ndarray, geometry: np.ndarray) -> np.ndarray:
    """The place that holds each point of the sphere."""
    theta_k, offset, spot_longitude, spot_radius = np.radians(geometry[PATTERN])
    towards_day = np.cos(latitude) * np.cos(longitude - offset)
    is_spot = np.cos(latitude) * np.cos(longitude - spot_longitude) > np.cos(spot_radius)
    is_day = towards_day > np.sin(theta_k)
    is_night = towards_day < -np.sin(theta_k)
    is_east = np.sin(longitude - offset) > 0
    return np.select([is_spot, is_day, is_night, is_east], [SPOT, DAY, NIGHT, EVENING], MORNING)

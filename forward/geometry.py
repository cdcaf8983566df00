"""The regions' shares of each ring of the disc, in plain float64. `kernels.disc` is the fast twin.

Angles are in radians, except in `geometry`: theta_K, offset, spot longitude and spot radius, in degrees.
"""

import numpy as np


def gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes mu on [0, 1], and weights that include the ring's area, 2 mu, and so sum to 1."""
    from scipy.special import roots_legendre  # slow to import, and not needed on the fast path

    x, w = roots_legendre(points)
    return (x + 1) / 2, w * (x + 1) / 2


def _ring_share(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """arccos(numerator / denominator) / pi, which is 0 or 1 for a ring that does not meet the boundary."""
    return np.arccos(np.clip(numerator / np.maximum(denominator, 1e-300), -1, 1)) / np.pi


def cap_share(mu: np.ndarray, radius: float, cos_g: float) -> np.ndarray:
    """The share of each ring in a spherical cap whose centre is at angle g from the sub-observer point."""
    return _ring_share(np.cos(radius) - mu * cos_g, np.sqrt((1 - mu**2) * max(1 - cos_g**2, 0)))


def arc_shares(mu: np.ndarray, phase_angle: float, theta_k: float) -> np.ndarray:
    """The coefficients of Changeat & Al-Refaie (2020), (day, terminator, night; mu). Night faces us at angle 0."""
    if phase_angle > np.pi / 2:
        return arc_shares(mu, np.pi - phase_angle, theta_k)[::-1]
    c = np.cos(phase_angle)

    def beyond(k: float) -> np.ndarray:
        # The paper's formula times cos(phase angle), which keeps it finite at 90°.
        if 1 + c**2 + 2 * c * k <= 0:
            return np.ones_like(mu)
        return _ring_share(c * (mu**2 + k**2) + k * (1 + c**2), (1 - c**2) * np.sqrt(1 - mu**2))

    day = beyond(abs(c - np.cos(phase_angle - theta_k)))
    night = 1 - beyond(-abs(c - np.cos(phase_angle + theta_k)))
    return np.array([day, 1 - day - night, night])


def _common_share(first: np.ndarray, second: np.ndarray, apart: float) -> np.ndarray:
    """The share of a ring in both of two arcs, whose middles are `apart` half turns from each other."""
    spans = [np.minimum(first, middle + second) - np.maximum(-first, middle - second) for middle in (apart, apart - 2)]
    return np.maximum(spans, 0).sum(axis=0) / 2


def ring_shares(mu: np.ndarray, longitude: float, inclination: float, geometry: np.ndarray, arcs: bool) -> np.ndarray:
    """(day, terminator, night, spot; mu), seen from above this longitude."""
    theta_k, offset, spot_longitude, spot_radius = np.radians(geometry)
    cos_g = np.sin(inclination) * np.cos(longitude - offset)
    if arcs:
        return np.vstack([arc_shares(mu, np.arccos(-cos_g), theta_k), np.zeros_like(mu)])
    day, night = (cap_share(mu, np.pi / 2 - theta_k, side * cos_g) for side in (1, -1))
    spot = cap_share(mu, spot_radius, np.sin(inclination) * np.cos(longitude - spot_longitude))
    to_day, to_spot = (
        complex(np.sin(centre - longitude), np.cos(inclination) * np.cos(centre - longitude))
        for centre in (offset, spot_longitude)
    )
    apart = float(abs(np.angle(to_day * to_spot.conjugate()))) / np.pi
    day, night = day - _common_share(day, spot, apart), night - _common_share(night, spot, 1 - apart)
    return np.array([day, 1 - day - night - spot, night, spot])


def region_map(longitude: float, inclination: float, geometry: np.ndarray, pixels: int = 201) -> np.ndarray:
    """An image of the sphere, with east to the right and north in the last row: the region's index, or -1 for sky."""
    theta_k, offset, spot_longitude, spot_radius = np.radians(geometry)
    x, y = np.meshgrid(*[np.linspace(-1, 1, pixels)] * 2)
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))

    def cosine_from(centre: float) -> np.ndarray:
        towards_us = z * np.sin(inclination) - y * np.cos(inclination)
        return towards_us * np.cos(centre - longitude) + x * np.sin(centre - longitude)

    height = cosine_from(offset)
    inside = [
        z == 0,
        cosine_from(spot_longitude) > np.cos(spot_radius),
        height > np.sin(theta_k),
        height < -np.sin(theta_k),
    ]
    return np.select(inside, [-1, 3, 0, 2], 1)

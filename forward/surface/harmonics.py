"""The flux from a smooth pattern, by spherical harmonics about its centre.

A point at mu adds mu c_k(mu) to the weight of ray k. That is a sum of Legendre polynomials in mu, which the addition
theorem splits into a factor for the point and a factor for the observer. So the pattern is integrated once, and each
view costs only a short sum.
"""

import math

import numpy as np

from ..basics.jit import compiled
from ..transfer.rays import gauss_rule, row_coefficients
from ..transfer.simd import LANES, load, store, zeros

_DEGREES, _ORDERS = 2 * LANES, 4
# Of the points on each ring, from east through north. A pattern's south mirrors its north.
AZIMUTHS = (np.arange(6) + 0.5) * np.pi / 6
_WAVES = np.cos(np.outer(np.arange(_ORDERS), AZIMUTHS)) / len(AZIMUTHS)

_l, _m = np.meshgrid(np.arange(_DEGREES), np.arange(_ORDERS))
_ROOTS = np.sqrt(np.maximum(_l**2 - _m**2, 0))


def visibility() -> np.ndarray:
    """How much each degree of a pattern adds to each row's weight, (degree, LANES)."""
    mu, areas = gauss_rule(100)
    legendre = np.polynomial.legendre.legvander(mu, _DEGREES - 1) * (2 * np.arange(_DEGREES) + 1) / (4 * np.pi)
    return np.ascontiguousarray((legendre.T * areas) @ row_coefficients(mu), np.float32)


@compiled
def _legendre(cosines: np.ndarray) -> np.ndarray:
    """Schmidt's semi-normalised functions, (point, order, degree)."""
    out = np.zeros((len(cosines), _ORDERS, _DEGREES), np.float32)
    sines, corner = np.sqrt(np.maximum(1 - cosines**2, 0)), np.ones(len(cosines))
    for order in range(_ORDERS):
        if order:
            corner *= sines * (math.sqrt(1 - 0.5 / order) if order > 1 else 1.0)
        before, now = np.zeros(len(cosines)), corner.copy()
        for degree in range(order, _DEGREES):
            if degree > order:
                ahead = (2 * degree - 1) / _ROOTS[order, degree]
                back = _ROOTS[order, degree - 1] / _ROOTS[order, degree]
                for point in range(len(cosines)):
                    before[point], now[point] = now[point], ahead * cosines[point] * now[point] - back * before[point]
            for point in range(len(cosines)):
                out[point, order, degree] = now[point]
    return out


@compiled
def ring_moments(patterns: np.ndarray, angles: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """(pattern, order, degree), of patterns (pattern, ring x AZIMUTHS) on rings at these angles from the centre."""
    legendre, moments = _legendre(np.cos(angles)), np.empty((len(patterns), _ORDERS, _DEGREES), np.float32)
    for pattern in range(len(patterns)):
        for order in range(_ORDERS):
            total = zeros(_DEGREES)
            for ring in range(len(angles)):
                wave = 0.0
                for turn in range(len(AZIMUTHS)):
                    wave += patterns[pattern, ring * len(AZIMUTHS) + turn] * _WAVES[order, turn]
                total += (wave * areas[ring]) * load(legendre, (ring * _ORDERS + order) * _DEGREES, _DEGREES)
            store(moments, (pattern * _ORDERS + order) * _DEGREES, total)
    return moments


@compiled
def ray_weights(
    visibility: np.ndarray, moments: np.ndarray, centre: float, longitudes: np.ndarray, view_of: np.ndarray,
    shares: np.ndarray, inclination: float,
) -> np.ndarray:  # fmt: skip
    """(view, pattern, LANES), for patterns about this longitude. The last four arguments are a `Sightlines`."""
    sin_i, cos_i = math.sin(math.radians(inclination)), math.cos(math.radians(inclination))
    legendre = _legendre(sin_i * np.cos(longitudes - centre))
    seen = np.zeros((view_of[-1] + 1, _ORDERS, _DEGREES), np.float32)
    for sample, longitude in enumerate(longitudes):
        bearing = math.atan2(cos_i, sin_i * math.sin(longitude - centre))
        for order in range(_ORDERS):
            at, own = (view_of[sample] * _ORDERS + order) * _DEGREES, (sample * _ORDERS + order) * _DEGREES
            wave = shares[sample] * math.cos(order * bearing)
            store(seen, at, load(seen, at, _DEGREES) + wave * load(legendre, own, _DEGREES))
    out, by_degree = np.empty((len(seen), len(moments), LANES), np.float32), np.empty(_DEGREES, np.float32)
    for view in range(len(seen)):
        for pattern in range(len(moments)):
            total = zeros(_DEGREES)
            for order in range(_ORDERS):
                at, own = (view * _ORDERS + order) * _DEGREES, (pattern * _ORDERS + order) * _DEGREES
                total += load(seen, at, _DEGREES) * load(moments, own, _DEGREES)
            store(by_degree, 0, total)
            weights = zeros(LANES)
            for degree in range(_DEGREES):
                weights += by_degree[degree] * load(visibility, degree * LANES, LANES)
            store(out, (view * len(moments) + pattern) * LANES, weights)
    return out

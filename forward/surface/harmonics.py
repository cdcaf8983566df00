"""The weights of a smooth pattern in each view, by spherical harmonics about the pattern's centre.

An area dA that is seen at mu adds mu c_k(mu) dA / π to the weight of row k (see `base`), or nothing if mu < 0. Expand
that in Legendre polynomials, as Σ_l V_lk P_l(mu) dA. The addition theorem splits each P_l into a factor for the point
and a factor for the observer:

    P_l(mu) = Σ_m P_l^m(cos γ) P_l^m(cos γ') cos m(φ − φ').

γ is the angle from the centre, φ is the azimuth about it, and primes mark the observer. The P_l^m have Schmidt's
semi-normalisation. A pattern f is symmetric about the equator, so the sines of φ drop out, and

    weight_k = Σ_l V_lk Σ_m M_lm P_l^m(cos γ') cos mφ',        M_lm = ∫ f P_l^m(cos γ) cos mφ dA.

V is the `visibility`, and M the `ring_moments`. So a pattern is integrated once, and each view costs a short sum.
"""

import math

import numpy as np

from ..basics.jit import compiled, inlined
from ..transfer.rays import gauss_rule, row_coefficients
from ..transfer.simd import LANES, load, store, zeros
from .base import Sightlines

_DEGREES = 2 * LANES  # the number of l; they fill one vector
_ORDERS = 4  # the number of m; few will do, as a pattern is nearly symmetric about its centre

# The φ of the points on each ring, from east through north. A pattern's south is the mirror image of its north.
AZIMUTHS = (np.arange(6) + 0.5) * np.pi / 6
# The weights (order, azimuth) that give the mean of f cos mφ round a ring.
_FOURIER_WEIGHTS = np.cos(np.outer(np.arange(_ORDERS), AZIMUTHS)) / len(AZIMUTHS)
# √(l² − m²), (order, degree).
_ROOTS = np.sqrt(np.maximum(np.arange(_DEGREES) ** 2 - np.arange(_ORDERS)[:, None] ** 2, 0))


def visibility() -> np.ndarray:
    """V: how much each degree of a pattern adds to each row's weight, float32 (degree, LANES)."""
    mu, areas = gauss_rule(100)
    legendre = np.polynomial.legendre.legvander(mu, _DEGREES - 1) * (2 * np.arange(_DEGREES) + 1) / (4 * np.pi)
    return np.ascontiguousarray((legendre.T * areas) @ row_coefficients(mu), np.float32)


@inlined
def _first_degree(index: int, order: int) -> int:
    """Where the vector [index, order, :] starts in a flattened array of the shape (..., order, degree)."""
    return (index * _ORDERS + order) * _DEGREES


@compiled
def _associated_legendre(cosines: np.ndarray) -> np.ndarray:
    """Schmidt's semi-normalised P_l^m, float32 (point, order, degree). Each order starts from P_m^m, and then

    √(l² − m²) P_l^m = (2l − 1) cos γ P_(l−1)^m − √((l − 1)² − m²) P_(l−2)^m.
    """
    count = len(cosines)
    out = np.zeros((count, _ORDERS, _DEGREES), np.float32)
    sines = np.sqrt(np.maximum(1 - cosines**2, 0))
    sectoral = np.ones(count)  # P_m^m
    for order in range(_ORDERS):
        if order > 0:
            normalisation = math.sqrt(1 - 0.5 / order) if order > 1 else 1.0
            sectoral *= sines * normalisation
        previous = np.zeros(count)
        current = sectoral.copy()
        for degree in range(order, _DEGREES):
            if degree > order:
                of_current = (2 * degree - 1) / _ROOTS[order, degree]
                of_previous = _ROOTS[order, degree - 1] / _ROOTS[order, degree]
                for point in range(count):
                    following = of_current * cosines[point] * current[point] - of_previous * previous[point]
                    previous[point] = current[point]
                    current[point] = following
            for point in range(count):
                out[point, order, degree] = current[point]
    return out


@compiled
def ring_moments(patterns: np.ndarray, angles: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """M: the spherical harmonics of some patterns, float32 (pattern, order, degree).

    `patterns` (pattern, ring × azimuth) are their values at AZIMUTHS, on rings that have these `angles` from the
    centre and these `areas`.
    """
    legendre = _associated_legendre(np.cos(angles))
    moments = np.empty((len(patterns), _ORDERS, _DEGREES), np.float32)
    for pattern in range(len(patterns)):
        for order in range(_ORDERS):
            total = zeros(_DEGREES)
            for ring in range(len(angles)):
                amplitude = 0.0
                for azimuth in range(len(AZIMUTHS)):
                    amplitude += patterns[pattern, ring * len(AZIMUTHS) + azimuth] * _FOURIER_WEIGHTS[order, azimuth]
                total += (amplitude * areas[ring]) * load(legendre, _first_degree(ring, order), _DEGREES)
            store(moments, _first_degree(pattern, order), total)
    return moments


@inlined
def _observer_harmonics(sight: Sightlines, centre: float) -> np.ndarray:
    """P_l^m(cos γ') cos mφ', averaged over each view's samples: float32 (view, order, degree)."""
    sin_i = math.sin(math.radians(sight.inclination))
    cos_i = math.cos(math.radians(sight.inclination))
    legendre = _associated_legendre(sin_i * np.cos(sight.longitudes - centre))
    harmonics = np.zeros((sight.view_of[-1] + 1, _ORDERS, _DEGREES), np.float32)
    for sample, longitude in enumerate(sight.longitudes):
        azimuth = math.atan2(cos_i, sin_i * math.sin(longitude - centre))
        for order in range(_ORDERS):
            weight = sight.shares[sample] * math.cos(order * azimuth)
            of_sample = load(legendre, _first_degree(sample, order), _DEGREES)
            in_view = _first_degree(sight.view_of[sample], order)
            store(harmonics, in_view, load(harmonics, in_view, _DEGREES) + weight * of_sample)
    return harmonics


@compiled
def ray_weights(visibility: np.ndarray, moments: np.ndarray, centre: float, sightlines: tuple) -> np.ndarray:
    """The weights of patterns that are centred on this longitude of the equator, float32 (view, pattern, LANES)."""
    observer = _observer_harmonics(Sightlines(*sightlines), centre)
    out = np.empty((len(observer), len(moments), LANES), np.float32)
    by_degree = np.empty(_DEGREES, np.float32)
    for view in range(len(observer)):
        for pattern in range(len(moments)):
            over_orders = zeros(_DEGREES)
            for order in range(_ORDERS):
                of_observer = load(observer, _first_degree(view, order), _DEGREES)
                of_pattern = load(moments, _first_degree(pattern, order), _DEGREES)
                over_orders += of_observer * of_pattern
            store(by_degree, 0, over_orders)
            weights = zeros(LANES)
            for degree in range(_DEGREES):
                weights += by_degree[degree] * load(visibility, degree * LANES, LANES)
            store(out, (view * len(moments) + pattern) * LANES, weights)
    return out

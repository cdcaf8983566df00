"""How one homogeneous layer reflects and transmits four streams (discrete ordinates, averaged over azimuth).

Light goes up and down at the two Gauss angles MU_1 and MU_2, so a layer's reflection R and transmission T are 2 x 2
matrices. They are symmetric because each intensity is multiplied by the root of its mu. The phase function is cut off
after four Legendre moments, and a cloud's forward peak counts as not scattered (delta-M; Wiscombe 1977).

Every number here is a vector, with one independent problem in each lane.
"""

import math
from typing import NamedTuple

from ..basics.jit import inlined
from .elementary import exp2_and_complement
from .rays import LOG2_E
from .simd import Vector, all_above, at_least, sqrt, zeros
from .tables import TILE

MU_1 = 0.5 - 0.5 / math.sqrt(3)
MU_2 = 0.5 + 0.5 / math.sqrt(3)
ROOT_MU_1 = math.sqrt(MU_1)
ROOT_MU_2 = math.sqrt(MU_2)
ROOT_MU_12 = math.sqrt(MU_1 * MU_2)
# The Legendre polynomials at the streams. P_2 is -sqrt(3) / 4 at one and +sqrt(3) / 4 at the other.
FIVE_P2_SQUARED = 15 / 16
_P3_1 = 2.5 * MU_1**3 - 1.5 * MU_1
_P3_2 = 2.5 * MU_2**3 - 1.5 * MU_2

LEAST_ABSORBED = 1e-6  # of the extinction; float32 cannot tell less from a gain
LEAST_DEPTH = 1e-12  # stands for an optical depth of zero in a denominator
_LINEAR_BELOW = 0.004  # the optical depth below which tanh is taken as linear
HALF_TILE = TILE // 2  # the width of the vectors; a whole tile's state would not fit in the registers


class Symmetric(NamedTuple):
    """A symmetric 2 x 2 matrix between the streams."""

    m11: Vector
    m12: Vector
    m22: Vector


class Moments(NamedTuple):
    """A layer's scattering optical depth times each Legendre moment of its phase function, after delta-M scaling."""

    zeroth: Vector
    first: Vector
    second: Vector
    third: Vector


@inlined
def forward_peak(asymmetry: Vector) -> Vector:
    """The share of a cloud's scattering that goes straight on: f = g^4, or 0 if the asymmetry g is negative."""
    square = at_least(asymmetry, 0.0) * asymmetry
    return square * square


@inlined
def phase_moments(rayleigh: Vector, cloud: Vector, g: Vector) -> Moments:
    """Mix two scattering depths. Rayleigh's moments are 1, 0, 0.1 and 0, and Henyey and Greenstein's are g^l."""
    f = forward_peak(g)
    return Moments(
        zeroth=rayleigh + cloud * (1.0 - f),
        first=cloud * (g - f),
        second=0.1 * rayleigh + cloud * (g * g - f),
        third=cloud * (g * g * g - f),
    )


@inlined
def odd_phase(first: Vector, third: Vector) -> Symmetric:
    """Half of the phase function's odd part between the streams, from its first and third moments."""
    return Symmetric(
        (1.5 * MU_1**2) * first + (3.5 * _P3_1**2) * third,
        (1.5 * MU_1 * MU_2) * first + (3.5 * _P3_1 * _P3_2) * third,
        (1.5 * MU_2**2) * first + (3.5 * _P3_2**2) * third,
    )


@inlined
def _tanh_over_k(k_squared: Vector, depth: Vector) -> Vector:
    """tanh(k depth / 2) / k."""
    k = sqrt(k_squared)
    transmitted, absorbed = exp2_and_complement(k * depth * -LOG2_E)
    return absorbed / ((1.0 + transmitted) * k)


@inlined
def _over_one_plus(x11: Vector, x12: Vector, x22: Vector) -> Symmetric:
    """X (1 + X)^-1, for a symmetric matrix X."""
    determinant = x11 * x22 - x12 * x12
    scale = 1.0 / (1.0 + x11 + x22 + determinant)
    return Symmetric((x11 + determinant) * scale, x12 * scale, (x22 + determinant) * scale)


@inlined
def even_and_odd_response(absorption: Vector, depth: Vector, moments: Moments) -> tuple[Symmetric, Symmetric]:
    """(1 - R - T) / 2 and (1 + R - T) / 2: what a layer makes of light that is alike, or opposite, on its two faces.

    `absorption` and `depth` are the optical depths of absorption and of extinction. The sum u and the difference v of
    the upward and downward streams obey du/dtau = O v and dv/dtau = E u, where the matrices E and O hold the even and
    the odd part of the phase function. With F(k^2) = tanh(k depth / 2) / k, the results are X (1 + X)^-1 for

        X = E F(O E)    and    X = O F(E O).

    A function of a 2 x 2 matrix M is the straight line through its values at the two eigenvalues. With c that line's
    value at the trace of M, F(M) = c - slope adj(M). So the first X is c E - slope det(E) adj(O), and the second has E
    and O exchanged.
    """
    per_depth = 1.0 / at_least(depth, LEAST_DEPTH)
    # The rates at which the streams' sum, and their difference between the two angles, are lost.
    isotropic_loss = at_least(absorption * per_depth, LEAST_ABSORBED)
    anisotropic_loss = 1.0 - FIVE_P2_SQUARED * moments.second * per_depth
    e11 = (0.5 / MU_1) * (isotropic_loss + anisotropic_loss)
    e12 = (0.5 / ROOT_MU_12) * (isotropic_loss - anisotropic_loss)
    e22 = (0.5 / MU_2) * (isotropic_loss + anisotropic_loss)
    phase = odd_phase(moments.first * per_depth, moments.third * per_depth)
    o11 = (1.0 - phase.m11) * (1 / MU_1)
    o12 = phase.m12 * (-1 / ROOT_MU_12)
    o22 = (1.0 - phase.m22) * (1 / MU_2)

    # In a thin layer F is depth / 2, whatever k is.
    slope_det_o = zeros(HALF_TILE)
    slope_det_e = zeros(HALF_TILE)
    c = 0.5 * depth
    if not all_above(_LINEAR_BELOW - depth, 0.0):
        det_e = isotropic_loss * anisotropic_loss * (1 / ROOT_MU_12**2)
        det_o = o11 * o22 - o12 * o12
        trace = o11 * e11 + 2.0 * o12 * e12 + o22 * e22
        eigenvalue_gap = sqrt(trace * trace - 4.0 * det_e * det_o)
        larger_eigenvalue = 0.5 * (trace + eigenvalue_gap)
        smaller_eigenvalue = det_e * det_o / larger_eigenvalue
        at_larger = _tanh_over_k(larger_eigenvalue, depth)
        slope = (at_larger - _tanh_over_k(smaller_eigenvalue, depth)) / eigenvalue_gap
        slope_det_o = slope * det_o
        slope_det_e = slope * det_e
        c = at_larger + slope * smaller_eigenvalue
    even = _over_one_plus(c * e11 - slope_det_e * o22, c * e12 + slope_det_e * o12, c * e22 - slope_det_e * o11)
    odd = _over_one_plus(c * o11 - slope_det_o * e22, c * o12 + slope_det_o * e12, c * o22 - slope_det_o * e11)
    return even, odd

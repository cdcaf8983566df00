"""Elementary functions of vectors, as polynomials. Those that numba offers work on one number at a time."""

from ..basics.jit import inlined
from .simd import Vector, at_least, at_most, is_below, low_bits_to_exponent, sqrt

# Adding 1.5 * 2^23 rounds a float32 to a whole number, which is left in the low bits. 127 is the exponent's bias.
_ROUNDER = 1.5 * 2**23 + 127


@inlined
def _split_power(x: Vector) -> tuple[Vector, Vector]:
    """(p, q) such that 2^x = p (1 + q), where p is a whole power of two. It holds for |x| < 126."""
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    # This is a least-squares fit of (2^f - 1) / f on |f| <= 1/2, with a relative error below 5e-7.
    ratio = (((0.00133240053 * f + 0.00966620486) * f + 0.0555052395) * f + 0.240223521) * f + 0.693147136
    return low_bits_to_exponent(rounded), ratio * f


@inlined
def exp2(x: Vector) -> Vector:
    """2^x, for |x| < 126."""
    power, rest = _split_power(x)
    return power * rest + power


@inlined
def exp2_and_complement(x: Vector) -> tuple[Vector, Vector]:
    """2^x and 1 - 2^x for x <= 0, each to full relative precision. Below -100, x counts as -100."""
    power, rest = _split_power(at_least(x, -100.0))
    return power * rest + power, (1.0 - power) - power * rest


@inlined
def arccos_over_pi(x: Vector) -> Vector:
    """arccos(x) / pi, with x clipped to [-1, 1]."""
    size = at_most(at_least(x, 0.0 - x), 1.0)
    # This is a least-squares fit of arccos(x) / (pi sqrt(1 - x)) on [0, 1], good to 1e-8.
    high_orders = ((-0.000393750874 * size + 0.00209476083) * size - 0.00540027745) * size + 0.00980657164
    ratio = (((high_orders * size - 0.0159616572) * size + 0.0283213354) * size - 0.0683088223) * size + 0.499999992
    angle = ratio * sqrt(1.0 - size)
    # arccos(-x) = pi - arccos(x).
    return angle + is_below(x, 0.0) * (1.0 - 2.0 * angle)

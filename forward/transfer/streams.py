"""Four streams through scattering layers, for TILE problems at once.

Light goes up and down at two Gauss angles, so a layer reflects and transmits by 2 x 2 matrices, which are symmetric if
each intensity is multiplied by the root of its mu. Such a matrix is held as three vectors. The layers are added from
the floor up, and the light is then followed down. The forward peak of a cloud counts as not scattered (delta-M).
"""

import math

import numpy as np

from ..basics.jit import compiled, inlined
from .elementary import decay
from .rays import LOG2_E, absorptance, in_series
from .simd import Vector, all_above, at_least, load, sqrt, store, zeros
from .tables import TILE

Matrix = tuple[Vector, Vector, Vector]

MU = MU_1, MU_2 = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)
_ROOT_1, _ROOT_2, _ROOTS = math.sqrt(MU_1), math.sqrt(MU_2), math.sqrt(MU_1 * MU_2)
_P3_1, _P3_2 = (2.5 * mu**3 - 1.5 * mu for mu in MU)
LEAST_ABSORBED = 1e-6  # of the extinction; float32 cannot tell less from a gain
THINNEST = 1e-5  # a layer that absorbs less than this along a stream keeps its own source
_UNNOTICED = 4e-4  # a scattering depth from space, or a layer's albedo
_HALF = TILE // 2  # a whole tile's state would not fit in the registers
# The rows of a layer in `medium`; in `work`; and in what is found, which has a pair for each stream.
ABSORPTION, RAYLEIGH, CLOUD, SOURCE, MEDIUM = range(5)
_PASS, _SHINE, _UP, _BACK, _LOST, WORK = 0, 4, 6, 8, 11, 13
EXCESS, ABSORBED, FOUND = 0, 1, 4
# The rows of reflected light. See `observing.reflection`.
BY_GAS, BY_CLOUD, FORWARD, MULTIPLE = 0, 4, 8, 9
REFLECTED_SECANTS = 1 / MU_2, 2 / MU_2, 1 / MU_1 + 1 / MU_2, 4 / MU_1


@inlined
def get(array: np.ndarray, row: int) -> Vector:
    return load(array, row * TILE, TILE)


@inlined
def _half(array: np.ndarray, row: int) -> Vector:
    return load(array, row * TILE, _HALF)


@inlined
def put(array: np.ndarray, row: int, values: tuple) -> None:
    for index, value in enumerate(values):
        store(array, (row + index) * TILE, value)


@inlined
def peak(asymmetry: Vector) -> Vector:
    """The share of a cloud's scattering that goes straight on."""
    square = at_least(asymmetry, 0.0) * asymmetry
    return square * square


@inlined
def _moments(gas: Vector, cloud: Vector, g: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """The scattering depth times each of the phase function's Legendre moments."""
    f = peak(g)
    return gas + cloud * (1.0 - f), cloud * (g - f), 0.1 * gas + cloud * (g * g - f), cloud * (g * g * g - f)


@inlined
def _odd(first: Vector, third: Vector) -> Matrix:
    """Half of the phase function's odd part, between the streams."""
    return (
        (1.5 * MU_1**2) * first + (3.5 * _P3_1**2) * third,
        (1.5 * MU_1 * MU_2) * first + (3.5 * _P3_1 * _P3_2) * third,
        (1.5 * MU_2**2) * first + (3.5 * _P3_2**2) * third,
    )


@inlined
def _tanh_over(square: Vector, depth: Vector) -> Vector:
    """tanh(k depth / 2) / k."""
    rate = sqrt(square)
    left, gone = decay(rate * depth * -LOG2_E)
    return gone / ((1.0 + left) * rate)


@inlined
def _share(a: Vector, b: Vector, c: Vector) -> Matrix:
    """X / (1 + X)."""
    determinant = a * c - b * b
    per = 1.0 / (1.0 + a + c + determinant)
    return (a + determinant) * per, b * per, (c + determinant) * per


@inlined
def _halves(absorption: Vector, depth: Vector, moments: tuple) -> tuple[Matrix, Matrix]:
    """(1 - R - T) / 2 and (1 + R - T) / 2: what a layer makes of light that is alike, or opposite, on its two faces."""
    per = 1.0 / at_least(depth, 1e-12)
    lost, spread = at_least(absorption * per, LEAST_ABSORBED), 1.0 - (15 / 16) * moments[2] * per
    e1, e2, e3 = (0.5 / MU_1) * (lost + spread), (0.5 / _ROOTS) * (lost - spread), (0.5 / MU_2) * (lost + spread)
    o1, o2, o3 = _odd(moments[1] * per, moments[3] * per)
    o1, o2, o3 = (1.0 - o1) * (1 / MU_1), o2 * (-1 / _ROOTS), (1.0 - o3) * (1 / MU_2)
    own, of_even, of_odd = 0.5 * depth, zeros(_HALF), zeros(_HALF)
    if not all_above(0.004 - depth, 0.0):  # else tanh is linear
        even, odd, trace = lost * spread * (1 / _ROOTS**2), o1 * o3 - o2 * o2, o1 * e1 + 2.0 * o2 * e2 + o3 * e3
        gap = sqrt(trace * trace - 4.0 * even * odd)
        fast = 0.5 * (trace + gap)
        slow, of_fast = even * odd / fast, _tanh_over(fast, depth)
        slope = (of_fast - _tanh_over(slow, depth)) / gap
        own, of_even, of_odd = of_fast + slope * slow, slope * even, slope * odd
    return (
        _share(own * e1 - of_even * o3, own * e2 + of_even * o2, own * e3 - of_even * o1),
        _share(own * o1 - of_odd * e3, own * o2 + of_odd * e2, own * o3 - of_odd * e1),
    )


@inlined
def _solve_half(medium: np.ndarray, layers: int, asymmetry: np.ndarray, work: np.ndarray, found: np.ndarray) -> None:
    g, floor, nothing = _half(asymmetry, 0), _half(medium, layers * MEDIUM + SOURCE), zeros(_HALF)
    u1, u2, b1, b2, b3 = _ROOT_1 * floor, _ROOT_2 * floor, nothing, nothing, nothing
    put(work, layers * WORK + _UP, (u1, u2, b1, b2, b3))
    top, so_far = 0, _half(medium, RAYLEIGH) + _half(medium, CLOUD)
    while top < layers - 1 and all_above(_UNNOTICED - so_far, 0.0):
        top += 1
        so_far += _half(medium, top * MEDIUM + RAYLEIGH) + _half(medium, top * MEDIUM + CLOUD)
    for layer in range(layers - 1, -1, -1):
        absorption, source = _half(medium, layer * MEDIUM + ABSORPTION), _half(medium, layer * MEDIUM + SOURCE)
        moments = _moments(_half(medium, layer * MEDIUM + RAYLEIGH), _half(medium, layer * MEDIUM + CLOUD), g)
        depth = absorption + moments[0]
        a1, a2 = absorptance(depth * (1 / MU_1)), absorptance(depth * (1 / MU_2))
        if layer < top or all_above(_UNNOTICED * depth - moments[0], 0.0):  # what little it scatters goes straight on
            missed = moments[0] / at_least(depth, 1e-12)
            g1, g2, g3, g4 = (1.0 - a1) * (1.0 + missed * a1), nothing, nothing, (1.0 - a2) * (1.0 + missed * a2)
            d1 = _ROOT_1 * source * (a1 - missed * a1 * (1.0 - a1))
            d2 = _ROOT_2 * source * (a2 - missed * a2 * (1.0 - a2))
            u1, u2 = d1 + g1 * (u1 + b1 * d1 + b2 * d2), d2 + g4 * (u2 + b2 * d1 + b3 * d2)
            b1, b2, b3 = b1 * g1 * g1, b2 * g1 * g4, b3 * g4 * g4
        else:
            (p1, p2, p3), (q1, q2, q3) = _halves(absorption, depth, moments)
            r1, r2, r3, t1, t2, t3 = q1 - p1, q2 - p2, q3 - p3, 1.0 - p1 - q1, 0.0 - p2 - q2, 1.0 - p3 - q3
            e1, e2 = source * (2 * _ROOT_1 * p1 + 2 * _ROOT_2 * p2), source * (2 * _ROOT_1 * p2 + 2 * _ROOT_2 * p3)
            # The sum over the bounces between this layer and all that lies below.
            z1, z2, z3, z4 = 1.0 - r2 * b2 - r3 * b3, r1 * b2 + r2 * b3, r2 * b1 + r3 * b2, 1.0 - r1 * b1 - r2 * b2
            per = 1.0 / (z1 * z4 - z2 * z3)
            z1, z2, z3, z4 = z1 * per, z2 * per, z3 * per, z4 * per
            s1, s2 = e1 + r1 * u1 + r2 * u2, e2 + r2 * u1 + r3 * u2
            g1, g2, g3, g4 = z1 * t1 + z2 * t2, z1 * t2 + z2 * t3, z3 * t1 + z4 * t2, z3 * t2 + z4 * t3
            d1, d2 = z1 * s1 + z2 * s2, z3 * s1 + z4 * s2
            s1, s2 = u1 + b1 * d1 + b2 * d2, u2 + b2 * d1 + b3 * d2
            u1, u2 = e1 + t1 * s1 + t2 * s2, e2 + t2 * s1 + t3 * s2
            z1, z2, z3, z4 = b1 * g1 + b2 * g3, b1 * g2 + b2 * g4, b2 * g1 + b3 * g3, b2 * g2 + b3 * g4
            b1, b2, b3 = r1 + t1 * z1 + t2 * z3, r2 + t1 * z2 + t2 * z4, r3 + t2 * z2 + t3 * z4
        put(work, layer * WORK + _PASS, (g1, g2, g3, g4, d1, d2, u1, u2, b1, b2, b3, a1, a2))
    d1, d2, seen_1, seen_2 = nothing, nothing, nothing + 1.0, nothing + 1.0
    for layer in range(layers):
        at, below, source = layer * WORK, (layer + 1) * WORK, _half(medium, layer * MEDIUM + SOURCE)
        d1, d2 = (
            _half(work, at + _SHINE) + _half(work, at + _PASS) * d1 + _half(work, at + _PASS + 1) * d2,
            _half(work, at + _SHINE + 1) + _half(work, at + _PASS + 2) * d1 + _half(work, at + _PASS + 3) * d2,
        )
        s1 = _half(work, below + _UP) + _half(work, below + _BACK) * d1 + _half(work, below + _BACK + 1) * d2
        s2 = _half(work, below + _UP + 1) + _half(work, below + _BACK + 1) * d1 + _half(work, below + _BACK + 2) * d2
        a1, a2 = _half(work, at + _LOST), _half(work, at + _LOST + 1)
        e1, e2 = (u1 - s1 + a1 * s1) * (1 / _ROOT_1) - a1 * source, (u2 - s2 + a2 * s2) * (1 / _ROOT_2) - a2 * source
        weights = seen_1 * at_least(a1, THINNEST), seen_2 * at_least(a2, THINNEST)
        put(found, layer * FOUND, (seen_1 * e1, weights[0], seen_2 * e2, weights[1]))
        u1, u2, seen_1, seen_2 = s1, s2, at_least(seen_1 * (1.0 - a1), 1e-8), at_least(seen_2 * (1.0 - a2), 1e-8)


@compiled
def solve(medium: np.ndarray, layers: int, asymmetry: np.ndarray, work: np.ndarray, found: np.ndarray) -> None:
    """Fill `found` (layer, FOUND, TILE). For each stream, the EXCESS over the ABSORBED is how much scattering adds to
    the layer's source. Both are dimmed by the layers above, so that they can be averaged over g-points.

    `medium` is (layer + 1, MEDIUM, TILE), and ends with the floor's source. `work` is (layer + 1, WORK, TILE).
    """
    for lane in range(0, TILE, _HALF):
        _solve_half(medium[lane:], layers, asymmetry[lane:], work[lane:], found[lane:])


@compiled
def reflect(medium: np.ndarray, layers: int, asymmetry: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """Fill out (ROWS, TILE), after `solve`. Light that is scattered once is kept apart, for its true phase function."""
    g, nothing = get(asymmetry, 0), zeros(TILE)
    a1 = a2 = a11 = a12 = a22 = steep = n1 = n2 = n3 = nothing
    for row in range(FORWARD):
        store(out, row * TILE, nothing)
    for layer in range(layers):
        gas, cloud = get(medium, layer * MEDIUM + RAYLEIGH), get(medium, layer * MEDIUM + CLOUD)
        moments = _moments(gas, cloud, g)
        per = 1.0 / at_least(get(medium, layer * MEDIUM + ABSORPTION) + moments[0], 1e-12)
        gas, cloud = gas * per, cloud * per
        above = a2, a22, a12, steep, a11
        a1, a2 = in_series(a1, get(work, layer * WORK + _LOST)), in_series(a2, get(work, layer * WORK + _LOST + 1))
        a11, a12, a22 = in_series(a1, a1), in_series(a1, a2), in_series(a2, a2)
        steep = in_series(a11, a11)
        for row, step in enumerate((a2 - above[0], a22 - above[1], a12 - above[2], steep - above[3])):
            store(out, (BY_GAS + row) * TILE, get(out, BY_GAS + row) + gas * step)
            store(out, (BY_CLOUD + row) * TILE, get(out, BY_CLOUD + row) + cloud * step)
        (o1, o2, o3), second = _odd(moments[1], moments[3]), (15 / 16) * moments[2]
        n1 += (moments[0] + second - 2.0 * o1) * per * (a11 - above[4])
        n2 += (moments[0] - second - 2.0 * o2) * per * (a12 - above[2])
        n3 += (moments[0] + second - 2.0 * o3) * per * (a22 - above[1])
        if all_above(a22, 0.99999):
            break
    n1, n2, n3 = 8.0 * get(work, _BACK) - n1, (4 / _ROOTS) * get(work, _BACK + 1) - n2, 8.0 * get(work, _BACK + 2) - n3
    put(out, FORWARD, (g * get(out, BY_CLOUD + 1), n1, n2, n3))

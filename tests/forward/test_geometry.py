import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import floats
from scipy.optimize import brentq

from forward import Geometry, ModelError, Orbit
from forward.surface.band_rings import PATTERN, arc_shares, places_at, ring_shares
from forward.surface.band_weights import disc_rule, ray_weights
from forward.surface.base import Sightlines, seen_at
from forward.surface.orbit import ECLIPSE, eccentric_anomaly, follow_orbit, orbital_phases
from forward.system import GEOMETRY
from forward.transfer.rays import SECANTS, gauss_rule
from helpers import isothermal, make_model

RULE = disc_rule()
MU, AREAS = gauss_rule(4000)
THREE = {"day": isothermal(1800), "term": isothermal(1200), "night": isothermal(600)}

# Shares of the disc (day, terminator, night) for theta_K = 15°: on a sphere, and by the paper's arcs.
SHARES = {
    22.5: ((0.0024, 0.1333, 0.8644), (0.0018, 0.2368, 0.7614)),
    45: ((0.0536, 0.2331, 0.7133), (0.0555, 0.3060, 0.6385)),
    90: ((0.3371, 0.3258, 0.3371),) * 2,
    135: ((0.7133, 0.2331, 0.0536), (0.6385, 0.3060, 0.0555)),
    180: ((0.9330, 0.0670, 0),) * 2,
    0: ((0, 0.0670, 0.9330),) * 2,
}


FOUR, FIVE = np.array([0, 1, 2, 3, 1]), np.arange(5)  # with the terminator whole, and as morning and evening


def numbers(pattern):
    geometry = np.zeros(len(GEOMETRY))
    geometry[PATTERN] = pattern
    return geometry


def fast_weights(longitude, inclination, pattern, arcs=False, columns=FOUR):
    one_view = Sightlines(np.radians([longitude]), np.zeros(1, np.intp), np.ones(1), float(inclination))
    return ray_weights(RULE, tuple(one_view), numbers(pattern), arcs, columns)[0, :, : len(SECANTS)]


def orbit_numbers(**numbers):
    return np.array([value for _, value, _ in Orbit(**numbers).numbers()], float)


@pytest.mark.parametrize("arcs", [False, True])
@pytest.mark.parametrize("angle", SHARES)
def test_shares_of_the_disc(angle, arcs):
    plain = ring_shares(MU, np.radians(180 - angle), np.pi / 2, numbers([15, 0, 0, 0]), arcs) @ AREAS
    np.testing.assert_allclose(np.bincount(FOUR, plain)[:3], SHARES[angle][arcs], atol=1.5e-4)
    np.testing.assert_allclose(
        fast_weights(180 - angle, 90, [15, 0, 0, 0], arcs).sum(axis=1)[:3], SHARES[angle][arcs], atol=6e-5
    )


@settings(max_examples=60)
@given(floats(-180, 180), floats(1, 179), floats(0, 89), floats(-90, 90), floats(-180, 180), floats(0, 170))
def test_a_spot_anywhere_matches_the_twin_and_a_count_of_pixels(longitude, inclination, theta_k, offset, spot, radius):
    geometry = theta_k, offset, spot, radius
    view, (x, y) = np.radians([longitude, inclination]), np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)
    rings = ring_shares(MU, *view, numbers(geometry), False) * AREAS
    pixels = np.bincount(places_at(*seen_at(x, y, *view), numbers(geometry))[x**2 + y**2 < 1], minlength=5)
    for columns in (FOUR, FIVE):
        weights = fast_weights(longitude, inclination, geometry, columns=columns)
        for depth in (0, 0.1, 1):
            plain = np.bincount(columns, rings @ np.exp(-depth / MU))
            np.testing.assert_allclose(weights @ np.exp(-depth * np.array(SECANTS)), plain, atol=3e-4)
        np.testing.assert_allclose(weights.sum(axis=1), np.bincount(columns, pixels) / pixels.sum(), atol=4e-3)


@settings(max_examples=60)
@given(floats(0, 180), floats(0, 90))
def test_arcs_of_any_width(angle, theta_k):
    rings = arc_shares(MU, np.radians(angle), np.radians(theta_k))
    assert rings.min() > -1e-7
    np.testing.assert_allclose(
        fast_weights(180 - angle, 90, [theta_k, 0, 0, 0], True).sum(axis=1)[:3], rings @ AREAS, atol=3e-4
    )


def test_the_five_cases_of_the_paper():
    wholly_one = arc_shares(np.array([0.99]), np.radians(45), np.radians(15))[:, 0]
    wholly_terminator = arc_shares(np.array([0.999]), np.radians(85), np.radians(15))[:, 0]
    two, three = arc_shares(np.array([0.75, 0.2]), np.radians(45), np.radians(15)).T
    assert list(wholly_one) == [0, 0, 1] and list(wholly_terminator) == [0, 1, 0]
    assert list(two > 0) == [False, True, True] and (three > 0).all()
    side = np.arccos(np.sin(np.radians(15)) / 0.8) / np.pi
    np.testing.assert_allclose(arc_shares(np.array([0.6]), np.pi / 2, np.radians(15))[:, 0], [side, 1 - 2 * side, side])


def test_the_gauss_rule_converges_on_ours():
    ours = make_model(THREE).flux_ratio([0.1, 0.3])
    errors = [
        np.abs(make_model(THREE, geometry=Geometry(gauss_points=n)).flux_ratio([0.1, 0.3]) / ours - 1).max()
        for n in (4, 30, 300)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] and errors[2] < 1e-3


def test_an_eastward_offset_peaks_before_the_eclipse():
    phases = np.arange(360) / 360
    assert make_model(THREE, geometry=Geometry(offset=20)).flux_ratio(phases)[:, 0].argmax() == 160


def test_spin_acts_on_the_unwrapped_angle():
    spinning = make_model(THREE, orbit=Orbit(spin_ratio=1.5, spin_angle=36, inclination=70))
    locked = make_model(THREE, orbit=Orbit(inclination=70))
    phases = np.array([-0.2, 0.3, 1.3])
    np.testing.assert_allclose(spinning.flux_ratio(phases), locked.flux_ratio(1.5 * phases + 0.1), rtol=1e-5)


def test_two_hemispheres_transit_by_the_day_side_in_any_order():
    halves = make_model({"night": THREE["night"], "day": THREE["day"]}, geometry=Geometry(theta_K=0))
    np.testing.assert_array_equal(halves.transit_depth(), make_model(THREE["day"]).transit_depth())


def test_each_limb_is_half_of_the_transit_and_the_evening_comes_round_before_the_eclipse():
    sides = {"day": THREE["day"], "night": THREE["night"]}
    limbs = make_model(sides | {"morning": isothermal(900), "evening": isothermal(1500)})
    halves = [make_model(isothermal(temperature)).transit_depth() for temperature in (900, 1500)]
    np.testing.assert_allclose(limbs.transit_depth(), np.mean(halves, axis=0), rtol=1e-7)
    evening = make_model(sides | {"term": isothermal(1500)})
    before, after = limbs.flux_ratio([0.25, 0.75])
    np.testing.assert_allclose(before, evening.flux_ratio(0.25)[0], rtol=1e-4)
    assert (after < 0.9 * before).all()


def test_keplers_equation():
    assert eccentric_anomaly(1.0, 0.2) == pytest.approx(1.1853, abs=5e-5)
    for e in (0.01, 0.5, 0.95, 0.999):
        for mean in np.r_[np.linspace(-np.pi, np.pi, 41), 1e-6, -1e-3]:
            assert eccentric_anomaly(mean, e) == pytest.approx(
                brentq(lambda x, e=e, m=mean: x - e * np.sin(x) - m, -4, 4), abs=1e-8
            )


@pytest.mark.parametrize("e, omega", [(0.3, 40), (0.95, -100), (0.6, 270)])
def test_an_orbit_sweeps_equal_areas_from_transit_to_eclipse(e, omega):
    orbit, phases = orbit_numbers(eccentricity=e, omega=omega), np.linspace(-1, 2, 600_001)
    angles, distances, _ = follow_orbit(phases, orbit)
    np.testing.assert_allclose(angles[::200_000] / (2 * np.pi), [-1, 0, 1, 2], atol=1e-9)
    np.testing.assert_allclose(
        (np.gradient(angles, phases) * distances**2)[1:-1], 2 * np.pi * np.sqrt(1 - e * e), rtol=1e-4
    )
    assert distances[200_000] == pytest.approx((1 - e * e) / (1 + e * np.sin(np.radians(omega))))
    assert follow_orbit(orbital_phases(np.zeros(1), np.array([ECLIPSE]), orbit), orbit)[0][0] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: Geometry(projection="arc", offset=5), "no offset"),
        (lambda: make_model({"day": THREE["day"], "night": THREE["night"]}), "no 'term'"),
        (lambda: make_model(THREE | {"spot": THREE["day"]}), "spot_radius"),
        (lambda: make_model({"dayside": THREE["day"]}), "unknown region"),
    ],
)
def test_impossible_layouts_are_refused(build, words):
    with pytest.raises(ModelError, match=words):
        build()

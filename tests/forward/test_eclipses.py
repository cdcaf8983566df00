"""Light curves, against batman and against a picture of the planet, pixel by pixel."""

import batman
import numpy as np
import pytest
from scipy.optimize import brentq

from forward import Atmosphere, Geometry, Grid, Orbit, Planet
from helpers import BUILTIN, isothermal, make_model, write_grid

STAR = 0.667 * 695700 / (1.036 * 71492)  # in planet radii
AXIS = 0.0153 * 149597870.7 / (1.036 * 71492)
ORBITS = {
    "central": {},
    "inclined": {"inclination": 82.1},
    "grazing": {"inclination": 78.3},
    "eccentric": {"inclination": 84, "eccentricity": 0.3, "omega": 40},
}


def model_of(regions, orbit, **parts):
    orbit = Orbit(semi_major_axis=0.0153, period=0.81, **orbit)
    return make_model(regions, BUILTIN, orbit=orbit, atmosphere=Atmosphere(layers=4), **parts)


def by_batman(orbit):
    """The phases round the eclipse, and the share of a uniform disc that is in sight."""
    given = batman.TransitParams()
    given.t0, given.per, given.rp, given.a, given.fp, given.limb_dark, given.u = (
        0,
        1,
        1 / STAR,
        AXIS / STAR,
        1,
        "uniform",
        [],
    )
    given.inc, given.ecc, given.w = orbit.get("inclination", 90), orbit.get("eccentricity", 0), orbit.get("omega", 90)
    given.t_secondary = batman.TransitModel(given, np.zeros(1)).get_t_secondary(given) % 1
    phases = given.t_secondary + np.linspace(-0.07, 0.07, 281)
    return phases, batman.TransitModel(given, phases, transittype="secondary").light_curve(given) - 1


@pytest.mark.parametrize("orbit", ORBITS.values(), ids=ORBITS)
def test_a_uniform_planet_against_batman(orbit):
    model, (phases, want) = model_of(isothermal(1700), orbit), by_batman(orbit)
    assert want.min() < 0.7
    np.testing.assert_allclose((model.light_curve(phases)[:, -1] - 1) / model.flux_ratio(0.5)[0, -1], want, atol=2e-5)


def picture(orbit, phase, brightness):
    """The mean over the disc of a brightness that depends on longitude, latitude and mu, without what is hidden."""
    e, start, tilt = orbit.get("eccentricity", 0), np.radians(90 - orbit.get("omega", 90)), orbit.get("inclination", 90)
    first = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(start / 2))
    anomaly = brentq(lambda E: E - e * np.sin(E) - (first - e * np.sin(first) + 2 * np.pi * phase), -9, 9)
    angle = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2)) - start
    # The planet's own axes on the sky, as (right, up, towards us). It turns anticlockwise about its north.
    sin_i, cos_i = np.sin(np.radians(tilt)), np.cos(np.radians(tilt))
    north, to_star = (
        np.array([0, sin_i, cos_i]),
        -np.array([np.sin(angle), -cos_i * np.cos(angle), sin_i * np.cos(angle)]),
    )
    x, y = (axis.ravel() for axis in np.meshgrid(*[(np.arange(600) + 0.5) / 300 - 1] * 2))
    x, y = x[x**2 + y**2 < 1], y[x**2 + y**2 < 1]
    points, star = np.column_stack([x, y, np.sqrt(1 - x**2 - y**2)]), to_star * AXIS * (1 - e * np.cos(anomaly))
    longitude = np.arctan2(points @ np.cross(north, to_star), points @ to_star)
    light = brightness(np.degrees(longitude), np.degrees(np.arcsin(points @ north)), points[:, 2])
    return light[np.hypot(x - star[0], y - star[1]) > STAR].sum() / len(x)


def apart(longitude, latitude, centre):
    return np.degrees(np.arccos(np.cos(np.radians(latitude)) * np.cos(np.radians(longitude - centre))))


def compare(model, orbit, temperature):
    """For columns that are isothermal, and so as bright in every direction."""
    known = np.arange(500, 2700, 100)
    fluxes = [model_of(isothermal(t), {}).flux_ratio(0.5)[0, -1] for t in known]
    phases, uniform = by_batman(orbit)
    phases = np.append(phases[(uniform > 0) & (uniform < 1)][::4], [0.1, 0.3, 0.81])
    want = [picture(orbit, phase, lambda *at: np.interp(temperature(*at[:2]), known, fluxes)) for phase in phases]
    np.testing.assert_allclose(model.light_curve(phases)[:, -1] - 1, want, atol=2e-3 * model.flux_ratio(0.5)[0, -1])


@pytest.mark.parametrize("orbit", ORBITS.values(), ids=ORBITS)
def test_bands_with_an_offset_and_a_spot_against_a_picture(orbit):
    def temperature(*at):
        inside = [apart(*at, 35) < 25, apart(*at, 15) < 70, apart(*at, 15) < 110]
        return np.select(inside, [2500, 1700, 1200], 600)

    regions = {name: isothermal(t) for name, t in (("spot", 2500), ("day", 1700), ("term", 1200), ("night", 600))}
    geometry = Geometry(theta_K=20, offset=15, spot_longitude=35, spot_radius=25)
    compare(model_of(regions, orbit, geometry=geometry), orbit, temperature)


def test_a_sharp_map_against_a_picture():
    geometry, orbit = Geometry(surface="map", offset=30, edge=60, edge_width=0), ORBITS["inclined"]
    model = model_of({"day": isothermal(2000), "night": isothermal(900)}, orbit, geometry=geometry)
    compare(model, orbit, lambda *at: np.where(apart(*at, 30) < 60, 2000, 900))


def test_a_grid_that_is_hotter_in_the_north_against_a_picture(tmp_path):
    def temperature(longitude, latitude):
        return np.where((longitude > 0) & (longitude < 60) & (latitude > 0), 2400, 1000)

    lon, lat, orbit = np.arange(-165, 180, 30), np.arange(-75, 90, 30), ORBITS["inclined"]
    cube = temperature(lon[:, None], lat)[..., None].repeat(2, axis=2)
    grid = Grid(file=write_grid(tmp_path / "grid.h5", lon=lon, lat=lat, pressure=[1e-7, 100], temperature=cube))
    compare(model_of({}, orbit, grid=grid), orbit, temperature)


def test_reflected_light_is_hidden_too():
    orbit, planet = ORBITS["inclined"], Planet(radius=1.036, mass=2.05, albedo=0.3)
    model, (phases, uniform) = model_of(isothermal(100), orbit, planet=planet), by_batman(orbit)
    phases = phases[(uniform > 0) & (uniform < 1)][::6]

    def lambert(longitude, latitude, _):
        return 1.5 * 0.3 / AXIS**2 * np.cos(np.radians(apart(longitude, latitude, 0))).clip(0)

    want = [picture(orbit, phase, lambert) for phase in phases]
    np.testing.assert_allclose(model.light_curve(phases)[:, 0] - 1, want, atol=2e-3 * 0.3 / AXIS**2)


def test_light_takes_time_to_cross_the_orbit():
    phases, delay = np.linspace(0.46, 0.54, 41), 2 * 0.0153 * 499.005 / (0.81 * 86400)
    late, prompt = (model_of(isothermal(1700), {"light_travel": late}) for late in (True, False))
    np.testing.assert_allclose(late.light_curve(phases + delay), prompt.light_curve(phases), atol=2e-6)
    assert np.abs(late.light_curve(phases) - prompt.light_curve(phases)).max() > 5e-5

"""Radiative transfer against answers that are known in closed form."""

import h5py
import numpy as np
import pytest
from scipy.integrate import quad

from forward import (
    Atmosphere,
    Chemistry,
    Clouds,
    Geometry,
    ModelError,
    ModelWarning,
    Opacity,
    Orbit,
    Planet,
    Region,
    Star,
    Temperature,
    Unphysical,
    register_profile,
)
from forward.sources.builtin import DATA
from helpers import AREA_RATIO, BUILTIN, GRAVITY, isothermal, make_model, planck, write_table

WAVELENGTHS = np.array([1.0, 2.0, 5.0])
MASS = 2.016 * 1.66054e-27
PURE_H2 = Atmosphere(pressure_range=(1e-8, 10), layers=400, He_H2=0, rayleigh=False)
HEAVY = Planet(radius=1.036, mass=20.5)  # its atmosphere is thin, so gravity is all but constant
SCALE_HEIGHT = 1.380649e-23 * 1000 / (MASS * 10 * GRAVITY)


@pytest.fixture
def grey(tmp_path):
    return lambda values: Opacity(gases=write_table(tmp_path / "grey.h5", values, WAVELENGTHS))


def transit_radii(model):
    return np.sqrt(model.transit_depth()) * 0.667 * 6.957e8


def test_an_isothermal_planet_is_a_blackbody_at_every_phase():
    model = make_model(isothermal(1400), geometry=Geometry(offset=20), orbit=Orbit(inclination=70))
    want = AREA_RATIO * planck(model.wavelength, 1400) / planck(model.wavelength, 4520)
    np.testing.assert_allclose(model.flux_ratio([0, 0.3, 0.5]), [want] * 3, rtol=1e-5)


@pytest.mark.parametrize("spectrum", [None, "builtin:wasp43"])
def test_a_wide_channel_is_the_ratio_of_photon_weighted_means(spectrum):
    model = make_model(isothermal(600), BUILTIN, star=Star(radius=0.667, temperature=4520, spectrum=spectrum))
    with h5py.File(DATA / "filters.h5") as filters, h5py.File(DATA / "wasp43.h5") as tables:
        fine = np.linspace(3, 4.2, 50_000)
        photons = fine * np.interp(fine, *filters["irac1"][()], left=0, right=0)
        star = np.interp(fine, *tables["star"][()]) / (np.pi * 1.191042972e8) if spectrum else planck(fine, 4520)
    assert model.flux_ratio(0.5)[0, 15] == pytest.approx(
        AREA_RATIO * (photons @ planck(fine, 600)) / (photons @ star), rel=3e-5
    )


def test_a_source_linear_in_depth_shines_as_at_two_thirds(grey):
    """Eddington and Barbier's relation, which is exact for B = a + b tau."""
    per_bar = 1e-6 * 1e-19 * 1e-4 * 1e5 / (MASS * 10 * GRAVITY) * 100

    def profile(pressure):
        source = planck(2.0, 1000) * (1 + per_bar * pressure)
        return 14387.76877 / (2.0 * np.log1p(1 / (2.0**5 * source)))

    register_profile("linear_source", profile)
    atmosphere = Atmosphere(pressure_range=(1e-6, 30 / per_bar), layers=600, He_H2=0, rayleigh=False)
    model = make_model(
        Region(Temperature("linear_source"), Chemistry(H2O=1e-6)), grey(1e-17), atmosphere=atmosphere, planet=HEAVY
    )
    assert model.flux_ratio(0.5)[0, 1] == pytest.approx(
        AREA_RATIO * planck(2.0, 1000) * 5 / 3 / planck(2.0, 4520), rel=1e-3
    )


def test_the_transit_radius_of_an_isothermal_atmosphere(grey):
    """It lies where the slant depth is exp(-Euler's constant) (de Wit & Seager 2013)."""
    sections = np.array([1e-19, 1e-18, 1e-17])
    model = make_model(isothermal(1000, H2O=1e-6), grey(sections), atmosphere=PURE_H2, planet=HEAVY)
    radius = 1.036 * 7.1492e7
    at_bottom = 1e-6 * sections * 1e-4 * 1e6 / (1.380649e-23 * 1000) * np.sqrt(2 * np.pi * radius * SCALE_HEIGHT)
    scale_heights = (1 - radius / transit_radii(model)) * radius / SCALE_HEIGHT  # each is a little taller than the last
    np.testing.assert_allclose(scale_heights, np.log(at_bottom) + np.euler_gamma, atol=0.01)


@pytest.mark.parametrize("slope", [-4, -1.5])
def test_a_haze_gives_the_transit_its_slope(grey, slope):
    model = make_model(
        isothermal(1000, Clouds(haze_factor=1e5, haze_slope=slope)), grey(0), atmosphere=PURE_H2, planet=HEAVY
    )
    per_mass = 2.016 / (0.999 * 2.016 + 0.001 * 18.015)
    np.testing.assert_allclose(
        np.diff(transit_radii(model)) / np.diff(np.log(WAVELENGTHS)), slope * SCALE_HEIGHT * per_mass, rtol=5e-3
    )


def test_rayleigh_scattering_is_a_haze_of_factor_one(tmp_path):
    clear = Opacity(gases=write_table(tmp_path / "clear.h5", 0, [0.35, 0.36]))
    hazy = make_model(isothermal(1000, Clouds(haze_factor=1), H2O=0), clear, atmosphere=PURE_H2, planet=HEAVY)
    air = Atmosphere(pressure_range=(1e-8, 10), layers=400, He_H2=0)
    scattering = make_model(isothermal(1000, H2O=0), clear, atmosphere=air, planet=HEAVY)
    assert abs(transit_radii(hazy)[0] - transit_radii(scattering)[0]) < 0.2 * SCALE_HEIGHT


@pytest.mark.parametrize("deck", [3.3e-4, 1e-2, 0.77])
def test_a_deck_in_a_clear_sky_is_a_solid_surface(grey, deck):
    profile = Temperature("npoint", T_surf=2000, T_top=1000, P_top=1e-4)
    sky = Atmosphere(layers=35, rayleigh=False, He_H2=0)
    model = make_model(Region(profile, clouds=Clouds(P_deck=deck)), grey(0), atmosphere=sky)
    there = 1000 + 200 * np.log10(deck / 1e-4)
    np.testing.assert_allclose(
        model.flux_ratio(0.5)[0], AREA_RATIO * planck(WAVELENGTHS, there) / planck(WAVELENGTHS, 4520), rtol=1e-4
    )
    cold = make_model(isothermal(1000, Clouds(P_deck=deck), H2O=0), grey(0), atmosphere=sky)
    radius = 1.036 * 7.1492e7
    np.testing.assert_allclose(
        transit_radii(cold), radius / (1 - 10 * SCALE_HEIGHT / radius * np.log(10 / deck)), rtol=1e-6
    )


def test_altitudes_follow_gravity_that_falls_with_height():
    light = Planet(radius=1.036, mass=0.205)
    model = make_model(isothermal(1000, H2O=0), atmosphere=PURE_H2, planet=light)
    radius = 1.036 * 7.1492e7
    want = radius / (1 - 100 * SCALE_HEIGHT / radius * np.log(10 / model.pressure)) - radius
    np.testing.assert_allclose(model.profiles()["day"]["altitude"] * 1e3, want, rtol=2e-4)


def test_an_unbound_atmosphere_is_unphysical():
    with pytest.raises(Unphysical, match="unbound"):
        make_model(isothermal(3000), planet=Planet(radius=2, mass=0.02)).flux_ratio(0.5)


def test_reflected_light_is_that_of_a_lambert_sphere():
    orbit = Orbit(semi_major_axis=0.015, eccentricity=0.3, omega=90)
    shiny = make_model(isothermal(300), planet=Planet(radius=1.036, mass=2.05, albedo=0.2), orbit=orbit)
    full = 0.2 * (1.036 * 7.1492e7 / (0.015 * 1.495978707e11)) ** 2
    assert shiny.flux_ratio(0.5)[0, 0] == pytest.approx(full / 1.3**2, rel=1e-5)  # the eclipse is at apastron
    circular = make_model(isothermal(300), planet=shiny.globe.planet, orbit=Orbit(semi_major_axis=0.015))
    at_quadrature = quad(lambda x: np.cos(x) * np.sin(x), 0, np.pi / 2)[0] / (np.pi / 2)
    np.testing.assert_allclose(circular.flux_ratio([0.25, 0])[:, 0], [full * at_quadrature, 0], atol=1e-5 * full)
    with pytest.raises(ModelError, match="semi_major_axis"):
        make_model(isothermal(300), planet=shiny.globe.planet)


def test_leaving_the_tables_is_reported():
    with pytest.warns(ModelWarning, match=r"day region's temperatures leave.*H2O \(100-2950 K\)"):
        make_model(isothermal(3500), BUILTIN).flux_ratio(0.5)
    with pytest.warns(ModelWarning, match="its nearest pressure is used"):
        make_model(isothermal(1000), BUILTIN, atmosphere=Atmosphere(pressure_range=(1e-9, 10)))

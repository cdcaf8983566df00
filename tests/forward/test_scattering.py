"""Scattering and clouds, against PythonicDISORT, classical results, and the plain float64 reference."""

import miepython
import numpy as np
import pytest

from forward import Atmosphere, Chemistry, Clouds, Geometry, ModelError, Opacity, Orbit, Planet, Region, Temperature
from forward.observing.reflection import reflected_points, reflection_weights
from forward.opacity.particles import cloud_table
from forward.surface.base import Sightlines
from forward.surface.orbit import lambert_phase_function
from forward.transfer.streams import MU, MULTIPLE
from helpers import AREA_RATIO, BUILTIN, CROSS_SECTIONS, GRAVITY, isothermal, make_model, write_indices, write_table
from study_scattering import COLUMNS, against_many_streams, k_table_errors, reflection_against_many_streams

LIT, ORBIT = (1.036 * 71492 / (0.0153 * 149597870.7)) ** 2, Orbit(semi_major_axis=0.0153)
SCATTERING = Atmosphere(layers=30, scattering=True)
FALLING = Temperature("npoint", T_surf=2000, T_1=1500, P_1=0.1, T_top=700, P_top=1e-3)


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("depth, albedo, asymmetry", [(0.3, 0.95, 0.8), (3, 0.95, 0), (100, 0.95, 0.8), (10, 0.5, 0.4)])
def test_flux_and_intensity_against_many_streams(tmp_path, column, depth, albedo, asymmetry):
    flux, intensity = against_many_streams(tmp_path, column, depth, albedo, asymmetry)
    assert flux < 0.02 and intensity < 0.04


def test_k_tables_against_the_cross_sections_that_they_were_made_of(tmp_path):
    assert k_table_errors(tmp_path, draws=4).max() < 0.02


@pytest.mark.parametrize("opacity", [CROSS_SECTIONS, BUILTIN], ids=["cross-sections", "k-tables"])
@pytest.mark.parametrize("emission", ["plane_parallel", "spherical"])
def test_the_kernel_against_the_plain_reference(tmp_path, opacity, emission):
    grey = Clouds(kappa=0.5, single_scattering_albedo=0.9, asymmetry=0.6, P_base=0.3, thickness=2, fraction=0.7)
    grains = Clouds(particles=write_indices(tmp_path), particle_radius=0.8, mass_fraction=1e-4, haze_factor=30)
    regions = {
        name: Region(FALLING, Chemistry(H2O=1e-3, CO=1e-3), clouds)
        for name, clouds in (("day", grey), ("night", grains))
    }
    parts = {"atmosphere": Atmosphere(layers=12, scattering=True, emission=emission), "orbit": ORBIT}
    fast, plain = (
        make_model(regions, opacity, geometry=Geometry(theta_K=0, gauss_points=points), **parts)
        for points in (None, 80)
    )
    np.testing.assert_allclose(fast.flux_ratio([0.1, 0.45]), plain.flux_ratio([0.1, 0.45]), rtol=1e-3)
    np.testing.assert_allclose(fast.transit_depth(), plain.transit_depth(), rtol=2e-6)


@pytest.mark.parametrize("surface", ["bands", "map"])
def test_a_cloud_that_does_not_scatter_changes_nothing_when_scattering_is_on(surface):
    regions = {"day": Region(FALLING, Chemistry(H2O=1e-3), Clouds(kappa=0.1)), "night": isothermal(900)}
    geometry = Geometry(surface="map") if surface == "map" else Geometry(theta_K=0)
    on, off = (
        make_model(regions, geometry=geometry, atmosphere=Atmosphere(layers=30, rayleigh=False, scattering=flag))
        for flag in (True, False)
    )
    np.testing.assert_array_equal(on.flux_ratio([0, 0.4]), off.flux_ratio([0, 0.4]))


def dark(folder, clouds, **parts):
    """A cold planet with no absorption, in the optical."""
    tables = Opacity(gases=write_table(folder / "H2O.h5", 0, [0.4, 0.5]))
    return make_model(isothermal(100, clouds), tables, **{"atmosphere": SCATTERING, "orbit": ORBIT} | parts)


def test_the_classical_geometric_albedos(tmp_path):
    rayleigh, isotropic = (
        dark(tmp_path, each) for each in (Clouds(haze_factor=1e3), Clouds(kappa=1e3, single_scattering_albedo=1))
    )
    assert rayleigh.flux_ratio(0.5)[0] / LIT == pytest.approx(0.75, rel=0.015)
    assert isotropic.flux_ratio(0.5)[0] / LIT == pytest.approx(0.690, rel=0.015)
    phases = np.linspace(0, 0.5, 91)
    spherical = 2 * np.trapezoid(
        rayleigh.flux_ratio(phases)[:, 0] / LIT * np.sin(2 * np.pi * phases), 2 * np.pi * phases
    )
    assert spherical == pytest.approx(1, abs=0.015)


def test_columns_that_reflect_alike_in_all_directions_make_a_lambert_sphere():
    angles = np.linspace(0.5, np.pi, 8)
    rows = np.zeros((1, 12, 1))
    rows[0, MULTIPLE:, 0] = 8 * MU[0], 4 * sum(MU), 8 * MU[1]
    reflection = reflection_weights(Sightlines(np.pi - angles, np.arange(8), np.ones(8), 80.0), angles, np.ones(8))
    weights = reflection.weights.sum(axis=0)[:, None]
    got = reflected_points(weights, reflection.cosines, rows, np.arange(8), np.zeros(8, int))
    np.testing.assert_allclose(got, 2 / 3 * lambert_phase_function(angles, 80), atol=5e-4)


@pytest.mark.parametrize("depth, albedo, asymmetry", [(0.3, 0.9, 0.5), (100, 0.95, 0)])
def test_reflection_against_many_streams(tmp_path, depth, albedo, asymmetry):
    ours, theirs = reflection_against_many_streams(tmp_path, depth, albedo, asymmetry)
    np.testing.assert_allclose(ours, theirs, atol=0.003)


def test_a_cloudy_morning_is_bright_after_eclipse_and_is_hidden_in_it(tmp_path):
    tables = Opacity(gases=write_table(tmp_path / "H2O.h5", 1e-19, [0.4, 0.5]))
    regions = {"morning": isothermal(100, Clouds(kappa=1e5, single_scattering_albedo=1)), "evening": isothermal(100)}
    model = make_model(regions, tables, atmosphere=SCATTERING, orbit=ORBIT, geometry=Geometry(theta_K=90))
    (before, after), light = (
        model.flux_ratio([0.3, 0.7])[:, 0],
        model.light_curve(np.linspace(0.45, 0.55, 101))[:, 0] - 1,
    )
    assert after > 10 * before and abs(light[50]) < 1e-12 and light.min() > -5e-3 * light.max()
    assert light[17] / light[0] < 0.05 and light[83] / light[-1] > 0.85  # half hidden: the west goes and returns first


def test_a_grey_cloud_is_an_absorber_of_its_kappa_in_transit(tmp_path):
    mass = (0.999 * (2.016 + 0.17 * 4.0026) / 1.17 + 1e-3 * 18.015) * 1.66054e-24
    clear, gas = (write_table(tmp_path / f"{size}.h5", size * mass * 1e3, [1, 2]) for size in (0, 0.02))
    cloudy = make_model(
        isothermal(1500, Clouds(kappa=0.02, single_scattering_albedo=0.9, asymmetry=0.8)),
        Opacity(gases=clear),
        atmosphere=SCATTERING,
    )
    twin = make_model(isothermal(1500), Opacity(gases=gas), atmosphere=SCATTERING)
    np.testing.assert_allclose(cloudy.transit_depth() - AREA_RATIO, twin.transit_depth() - AREA_RATIO, rtol=1e-4)


def test_a_cloud_slab_has_the_optical_depth_of_its_kappa():
    model = make_model(isothermal(300, Clouds(kappa=2, P_base=0.05, thickness=1.3)))
    depth = model.globe.region_columns(model.globe.layout.values(np.empty(0))).columns.visible(0)["cloud"].sum()
    assert depth == pytest.approx(2 * 0.05 * (1 - 10**-1.3) * 1e4 / GRAVITY, rel=0.01)


@pytest.mark.parametrize(
    "keys", [{"P_deck": 0.01}, {"haze_factor": 1e4}, {"kappa": 3, "single_scattering_albedo": 0.8}]
)
def test_any_cloud_can_cover_a_fraction(keys):
    clear, part, whole = (
        make_model(Region(FALLING, Chemistry(H2O=1e-3), clouds), atmosphere=SCATTERING, orbit=ORBIT)
        for clouds in (Clouds(), Clouds(**keys, fraction=0.3), Clouds(**keys))
    )
    for spectrum in (lambda model: model.flux_ratio(0.4), lambda model: model.transit_depth()):
        assert not np.allclose(spectrum(clear), spectrum(whole), rtol=1e-4, atol=0)
        np.testing.assert_allclose(spectrum(part), 0.7 * spectrum(clear) + 0.3 * spectrum(whole), rtol=1e-5)


def test_particles_against_the_limits_and_a_direct_sum(tmp_path):
    wavelength, index = np.array([2.0, 8.0]), 1.6 - 0.1j
    table = cloud_table([(write_indices(tmp_path, 1.6, 0.1), 1.5)], wavelength)[1:]
    small = 6 * np.pi / (wavelength * 1e-4) * -((index**2 - 1) / (index**2 + 2)).imag
    np.testing.assert_allclose(2 ** table[0, 0], small, rtol=5e-3)
    np.testing.assert_allclose(2 ** table[-1, 0, 0], 1.5 / 100e-4, rtol=0.03)
    radii = np.exp(np.linspace(-2.5, 2.5, 1001))
    number = np.exp(-0.5 * (np.log(radii) / np.log(1.5) + 2.5 * np.log(1.5)) ** 2)
    extinction, scattering, _, g = miepython.efficiencies_mx(index, np.pi * radii) * number * radii**2
    assert (number @ radii**3) / (number @ radii**2) == pytest.approx(1)
    want = 0.75e4 * extinction.sum() / (number @ radii**3), scattering.sum() / extinction.sum()
    assert 2 ** table[32, :2, 0] == pytest.approx(want, rel=2e-3)
    assert table[32, 2, 0] == pytest.approx((g / (number * radii**2)) @ scattering / scattering.sum(), rel=2e-3)


def test_bad_particles_are_refused(tmp_path):
    def refused(words, text=None, **keys):
        path = write_indices(tmp_path)
        if text:
            path.write_text(text)
        with pytest.raises(ModelError, match=words):
            make_model(
                isothermal(900, Clouds(**{"particles": path, "particle_radius": 1, "mass_fraction": 1e-4} | keys))
            )

    refused("row 2.*k not negative", "0.3 1.5 0\n30 1.5 -0.1\n")
    refused("three columns", "0.3 1.5\n30 1.5\n")
    refused("line 2", "0.3 1.5 0\n30 nan 0\n")
    refused("covers 2-30 µm, but the model needs", "2 1.5 0\n30 1.5 0\n")
    refused("0.01 to 100 um", particle_radius=500)
    refused("either grey", kappa=1)
    with pytest.raises(ModelError, match="cannot be combined"):
        dark(tmp_path, None, planet=Planet(radius=1, mass=1, albedo=0.1))

"""Spherical emission, against Kirchhoff's law and against chords that are followed step by step."""

import numpy as np
import pytest

from forward import Atmosphere, Chemistry, Clouds, Geometry, Opacity, Planet, Region, Star, Temperature
from helpers import BUILTIN, CROSS_SECTIONS, isothermal, make_model, planck, write_table

STAR, PUFFY = Star(radius=1.46, temperature=6460), Planet(radius=1.7, mass=1.16)  # about WASP-121 b
SPHERE = Atmosphere(pressure_range=(1e-8, 100), layers=100, emission="spherical")


@pytest.mark.parametrize("opacity", [CROSS_SECTIONS, BUILTIN], ids=["cross-sections", "k-tables"])
@pytest.mark.parametrize("clouds", [None, Clouds(P_deck=3e-3)])
def test_an_isothermal_planet_emits_from_the_area_that_it_blocks(opacity, clouds):
    region = isothermal(2500, clouds, H2O=1e-3, CO=1e-3)
    model = make_model(region, opacity, star=STAR, planet=PUFFY, atmosphere=SPHERE)
    flat = (
        make_model(region, opacity, star=STAR, planet=PUFFY).flux_ratio(0.5)[0] / (1.7 * 71492 / (1.46 * 695700)) ** 2
    )
    np.testing.assert_allclose(model.flux_ratio([0.1, 0.5]), [model.transit_depth() * flat] * 2, rtol=1e-3)


@pytest.mark.parametrize("power", [0, 1], ids=["lines", "wings"])
def test_a_puffy_inverted_planet_against_exact_chords(tmp_path, power):
    wavelength, sections, nodes = (
        np.array([1.0, 2.0, 4.0, 8.0]),
        np.array([1e-24, 1e-22, 1e-20, 1e-18]),
        np.geomspace(1e-8, 100, 400),
    )
    tables = Opacity(
        gases=write_table(tmp_path / "H2O.h5", (nodes[:, None, None] / 0.01) ** power * sections, wavelength, nodes)
    )
    profile = Temperature("npoint", T_surf=2300, T_1=2100, P_1=0.3, T_top=3400, P_top=1e-4)
    atmosphere = Atmosphere(pressure_range=(1e-8, 100), layers=100, emission="spherical", rayleigh=False, He_H2=0)
    model = make_model(Region(profile, Chemistry(H2O=1e-3)), tables, star=STAR, planet=PUFFY, atmosphere=atmosphere)

    pressure = np.geomspace(100, 1e-8, 4001)
    temperature = np.interp(np.log10(pressure), [-4, np.log10(0.3), 2], [3400, 2100, 2300])
    mass, bottom = (0.999 * 2.016 + 1e-3 * 18.015) * 1.66054e-27, 1.7 * 7.1492e7
    heat = np.append(0, np.cumsum((temperature[1:] + temperature[:-1]) / 2)) * np.log(pressure[0] / pressure[1])
    radius = 1 / (1 / bottom - 1.380649e-23 * heat / (mass * 1.16 * 1.2668653e17))
    per_metre = (1e-3 * pressure * 1e5 / (1.380649e-23 * temperature) * 1e-4 * (pressure / 0.01) ** power)[
        :, None
    ] * sections
    source = planck(wavelength, temperature[:, None])
    impacts, seen = np.append(bottom * np.sin(np.linspace(0, np.pi / 2, 200))[:-1], radius[:-10:10]), []
    for impact in impacts:
        first = np.searchsorted(radius, impact)
        depths = (
            np.diff(np.sqrt(radius[first:] ** 2 - impact**2))[:, None]
            * (per_metre[first:-1] + per_metre[first + 1 :])
            / 2
        )
        sources = (source[first:-1] + source[first + 1 :]) / 2
        far = (depths, sources) if impact >= bottom else (np.full((1, 4), np.inf), source[:1])
        passed = np.exp(-np.vstack([np.zeros(4), depths[::-1], far[0]]).cumsum(axis=0))
        seen.append((-np.diff(passed, axis=0) * np.vstack([sources[::-1], far[1]])).sum(axis=0))
    want = np.trapezoid(seen, impacts**2, axis=0) / (1.46 * 6.957e8) ** 2 / planck(wavelength, 6460)
    np.testing.assert_allclose(model.flux_ratio(0.5)[0], want, rtol=1e-2)


@pytest.mark.parametrize("surface", ["bands", "map"])
def test_with_a_reference_pressure_the_bottom_does_not_matter(surface):
    regions = {"day": isothermal(2000), "night": isothermal(2000)} | (
        {"term": isothermal(2000)} if surface == "bands" else {}
    )
    planet, found = Planet(radius=1.7, mass=1.16, reference_pressure=0.01), []
    for bottom, layers in ((100, 80), (1000, 90)):
        atmosphere = Atmosphere(pressure_range=(1e-6, bottom), layers=layers, emission="spherical")
        model = make_model(regions, star=STAR, planet=planet, atmosphere=atmosphere, geometry=Geometry(surface=surface))
        found.append([model.flux_ratio(0.5)[0], model.transit_depth()])
        assert abs(np.interp(np.log(0.01), np.log(model.pressure), model.profiles()["day"]["altitude"])) < 1
    np.testing.assert_allclose(*found, rtol=1e-5)

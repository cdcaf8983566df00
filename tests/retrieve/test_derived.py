"""Each derived quantity against an independent calculation, with reflection, dilution, elongation and eccentricity."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from helpers import load, planck, posterior_from, write_table
from retrieve.report.summary import parameter_table, summary

DAY, NIGHT, STAR = 1700, 900, 4520
ECCENTRICITY, OMEGA, ELONGATION, ALBEDO, OFFSET = 0.4, 30, 1.3, 0.3, 20
A_OVER_STAR = 0.03 * 149597870.7 / (0.667 * 695700)
RADIUS_RATIO = 1.036 * 71492 / (0.667 * 695700)
WAVELENGTHS = np.array([0.8, 1.5, 3, 6, 12])


def anomaly_of(angle):
    return angle + np.radians(90 - OMEGA)


def phase_of(angle):
    """Kepler's second law, integrated."""
    speed = lambda at: (1 + ECCENTRICITY * np.cos(anomaly_of(at))) ** 2 / (1 - ECCENTRICITY**2) ** 1.5  # noqa: E731
    return quad(lambda at: 1 / speed(at), 0, angle)[0] / (2 * np.pi)


def thermal(angle, wavelength):
    """Of a sphere with two uniform hemispheres, seen edge on."""
    day_share = (1 - np.cos(angle + np.radians(OFFSET))) / 2
    intensity = day_share * planck(wavelength, DAY) + (1 - day_share) * planck(wavelength, NIGHT)
    return RADIUS_RATIO**2 * intensity / planck(wavelength, STAR)


def whole(angle, wavelength):
    distance = A_OVER_STAR * (1 - ECCENTRICITY**2) / (1 + ECCENTRICITY * np.cos(anomaly_of(angle)))
    alpha = np.arccos(-np.cos(angle))
    reflected = ALBEDO * (RADIUS_RATIO / distance) ** 2 * (np.sin(alpha) + (np.pi - alpha) * np.cos(alpha)) / np.pi
    return (thermal(angle, wavelength) + reflected) * np.hypot(np.cos(angle), ELONGATION * np.sin(angle))


def highest(function):
    angles = np.linspace(0, 2 * np.pi, 400)
    start = angles[np.argmax([function(angle) for angle in angles])]
    found = minimize_scalar(lambda at: -1e6 * function(at), bounds=(start - 0.05, start + 0.05), method="bounded")
    return found.x, function(found.x)


def brightness(flux_ratio, wavelength):
    blackbody = lambda t: RADIUS_RATIO**2 * np.sum(planck(wavelength, t) / planck(wavelength, STAR))  # noqa: E731
    return brentq(lambda t: blackbody(t) - np.sum(flux_ratio), 200, 5000)


def effective(angle):
    known = [brightness(thermal(angle, wavelength), wavelength) for wavelength in WAVELENGTHS]
    wavelength = np.geomspace(0.1, 3000, 20_000)
    flux = np.trapezoid(planck(wavelength, np.interp(wavelength, WAVELENGTHS, known)), wavelength)
    return (flux * 15 / np.pi**4) ** 0.25 * 14387.76877


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derived")
    write_table(folder / "H2O.h5", 1e-22, np.geomspace(0.7, 13, 6000))
    angles = np.linspace(0.1, 6.2, 16)
    rows = [[phase_of(a), w, w / 500, 0.9 * whole(a, w) / 1.25 + 3e-5, 1e-6] for a in angles for w in WAVELENGTHS]
    np.savetxt(folder / "data.txt", rows, header="phase wavelength width flux_ratio error")
    changes = {
        "opacity": {"gases": "H2O.h5"},
        "planet.albedo": ALBEDO,
        "planet.elongation": ELONGATION,
        "orbit": {"eccentricity": ECCENTRICITY, "omega": OMEGA, "semi_major_axis": 0.03},
        "geometry": {"theta_K": 0, "offset": OFFSET},
        "observations": [{"file": "data.txt", "dilution": 0.25, "scale": 0.9, "offset": 3e-5, "flux_unit": "fraction"}],
    }
    return posterior_from(load(folder, changes), np.tile([DAY, NIGHT], (60, 1)))


def test_the_model_is_the_one_that_the_other_tests_assume(posterior):
    np.testing.assert_allclose(posterior.fit["best"], posterior.data["value"], rtol=1e-3)


@pytest.mark.parametrize("side, angle", [("day", np.pi), ("night", 0)])
def test_temperatures_are_those_of_the_heat_alone(posterior, side, angle):
    want = brightness(thermal(angle, WAVELENGTHS), WAVELENGTHS)
    assert posterior.derived[f"T_bright_{side}"][0] == pytest.approx(want, rel=1e-3)
    assert posterior.derived[f"T_eff_{side}"][0] == pytest.approx(effective(angle), rel=1e-3)


def test_the_energy_budget(posterior):
    day, night = effective(np.pi), effective(0)
    outline = lambda cosine: np.hypot(cosine, ELONGATION * np.sqrt(1 - cosine**2))  # noqa: E731
    area = quad(outline, 0, 1)[0]  # a convex body's surface is four times its mean outline (Cauchy)
    angles = np.linspace(0, 2 * np.pi, 200)
    distances = A_OVER_STAR * (1 - ECCENTRICITY**2) / (1 + ECCENTRICITY * np.cos(anomaly_of(angles)))
    received = STAR**4 * np.trapezoid(distances**-2.0, [phase_of(angle) for angle in angles])
    albedo, recirculation = posterior.derived["bond_albedo"][0], posterior.derived["recirculation"][0]
    absorbed = (1 - albedo) * received / area
    # Equations 4 and 5 of Cowan & Agol (2011), forwards.
    assert (absorbed * (2 / 3 - 5 / 12 * recirculation)) ** 0.25 == pytest.approx(day, rel=1e-3)
    assert (absorbed * recirculation / 4) ** 0.25 == pytest.approx(night, rel=1e-3)


def test_the_peak_its_offset_and_its_height_are_those_of_all_the_planets_light(posterior):
    peak = highest(lambda angle: whole(angle, WAVELENGTHS).sum())[0]
    assert posterior.derived["peak_phase"][0] == pytest.approx(phase_of(peak), abs=2e-4)
    for index, wavelength in enumerate(WAVELENGTHS):
        peak, top = highest(lambda angle, at=wavelength: whole(angle, at))
        amplitude = top + highest(lambda angle, at=wavelength: -whole(angle, at))[1]
        offset = 360 * (phase_of(np.pi) - phase_of(peak))
        assert posterior.curves["offset"][2, index] == pytest.approx(offset, abs=0.1)
        assert posterior.curves["amplitude"][2, index] == pytest.approx(amplitude, rel=2e-3)


def test_scattered_starlight_is_not_heat_either(tmp_path):
    changes = {"atmosphere.scattering": True, "regions.all.clouds": {"kappa": 10, "single_scattering_albedo": 0.99}}
    samples = np.tile([1200, 700], (60, 1))
    dark, lit = (
        posterior_from(load(tmp_path, changes | orbit), samples) for orbit in ({}, {"orbit.semi_major_axis": 0.015})
    )
    assert lit.curves["amplitude"][2, 0] > 3 * dark.curves["amplitude"][2, 0]
    assert lit.derived["T_eff_day"] == pytest.approx(dark.derived["T_eff_day"], rel=1e-6)


def test_elemental_ratios_are_those_at_a_tenth_of_a_bar(tmp_path):
    free = {"log_uniform": [1e-8, 1e-2]}
    gases = {"H2O": free, "H2O_top": 1e-6, "H2O_P_break": 0.1, "H2O_width": 4, "CO": free, "CH4": 2e-5}
    problem = load(tmp_path, {"regions.all.chemistry": gases})
    values = {"H2O": 1e-2, "CO": 3e-4, "day_T": DAY, "night_T": NIGHT}
    derived = posterior_from(problem, np.tile([values[name] for name in problem.names], (60, 1))).derived
    water, hydrogen = 1e-4, 2 * (1 - 4.2e-4) / 1.17
    assert derived["C/O"][0] == pytest.approx((3e-4 + 2e-5) / (3e-4 + water))
    metals = (water + 2 * 3e-4 + 2e-5) / (hydrogen + 2 * water + 4 * 2e-5)
    assert derived["[M/H]"][0] == pytest.approx(np.log10(metals / (10**-3.57 + 10**-3.31)), abs=1e-4)


def test_a_night_that_no_point_is_near_is_called_an_extrapolation(tmp_path):
    rows = [[phase, 4.5, 2e-3, 1e-4] for phase in (0.14, 0.3, 0.5, 0.7, 0.86)]
    np.savetxt(tmp_path / "data.txt", rows, header="phase wavelength flux_ratio error")
    problem = load(tmp_path, {"observations.0.file": "data.txt", "observations.0.harmonics": 1})
    posterior = posterior_from(problem, np.random.default_rng(0).normal([DAY, NIGHT], 5, (60, 2)))
    assert "0.14 of an orbit from the night side" in summary(posterior)["extrapolated"]["T_bright_night"]
    origins = {row[0]: row[2] for row in parameter_table(posterior)}
    assert (origins["T_bright_day"], origins["T_bright_night"]) == ("derived", "derived, extrapolated")
    assert any(warning.startswith("T_eff_night is an extrapolation") for warning in posterior.info["warnings"])

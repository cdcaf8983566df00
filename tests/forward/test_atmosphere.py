"""Temperature profiles, chemistry, opacities from formulae, and how their numbers reach compiled code."""

import cantera
import numpy as np
import pytest

from build_equilibrium import directly
from forward import Atmosphere, Chemistry, Clouds, ModelError, Opacity, Region, Temperature, Unphysical
from forward.atmosphere.clouds import CLOUDS
from forward.atmosphere.equilibrium import EquilibriumTable
from forward.atmosphere.temperature import PROFILES
from forward.basics.jit import _source_digest
from forward.basics.quantities import NOT_GIVEN, Free, Layout
from forward.opacity import continuum
from helpers import BUILTIN, GRAVITY, isothermal, make_model, write_table
from support.gibbs import KEPT, atoms, gas_species


def profile(name, pressure, **values):
    numbers = np.array([value for _, value, _ in Temperature(name, **values).numbers()], float)
    return PROFILES[name].function(np.log(pressure), numbers, 1e-6, 10.0, GRAVITY)


def gases(chemistry, temperature=None):
    model = make_model(Region(temperature or Temperature("isothermal", T=1500), chemistry), BUILTIN)
    return model.pressure, model.profiles()["day"]


def test_npoint_is_linear_in_log_pressure_and_can_be_smoothed():
    nodes = {"T_surf": 2000, "T_1": 1000, "P_1": 0.1, "T_top": 1500, "P_top": 1e-3}
    pressure = np.geomspace(1e-6, 10, 71)

    def sharp(x):
        return np.interp(x, [-3, -1, 1], [1500, 1000, 2000])

    np.testing.assert_allclose(profile("npoint", pressure, **nodes), sharp(np.log10(pressure)))
    averaged = sharp(np.log10(pressure)[:, None] + np.linspace(-0.4, 0.4, 2001)).mean(axis=1)
    np.testing.assert_allclose(profile("npoint", pressure, smoothing=0.8, **nodes), averaged, atol=0.1)
    assert profile("npoint", np.array([1e-6, 10**-2.5]), T_surf=2000, T_top=1000) == pytest.approx([1000, 1500])


def test_smooth_profiles_are_a_gaussian_process_that_fades_into_one_interior():
    pressure, fixed = np.geomspace(1e-5, 1e3, 81), {"T": 1200, "T_deep": 2000, "P_deep": 3}
    plain = profile("smooth", pressure, **fixed)
    assert plain[[0, -1]] == pytest.approx([1200, 2000], rel=2e-3) and (np.diff(plain) > 0).all()
    units = [{f"shape_{order + 1}": float(order == chosen) for order in range(14)} for chosen in range(14)]
    modes = np.log([profile("smooth", pressure, **fixed, **unit) / plain for unit in units]) * (1 + pressure / 3)
    decades, probed = np.log10(pressure), (pressure > 1e-4) & (pressure < 10)
    kernel = 0.25**2 * np.exp(-0.5 * ((decades[:, None] - decades) / 1.5) ** 2)
    np.testing.assert_allclose((modes.T @ modes)[np.ix_(probed, probed)], kernel[np.ix_(probed, probed)], atol=1e-5)


def test_guillot_matches_taurex():
    got = profile("guillot", np.array([10, 1, 0.1, 1e-4]), T_eq=1400, T_int=200, kappa_ir=1e-2, gamma=0.4)
    np.testing.assert_allclose(got, [1611.778, 1521.385, 1322.844, 1280.660], rtol=1e-5)  # from TauREx 3.3.2


def test_madhusudhan_and_seager_satisfies_its_defining_equations():
    pressure = np.array([1e-5, 1e-3 * (1 - 1e-9), 1e-3, 0.01, 0.3, 1, 5])
    t = profile("madhusudhan", pressure, T_top=1000, alpha_1=0.4, alpha_2=0.2, P_1=1e-3, P_2=0.01, P_3=1)
    assert 1e-6 * np.exp(0.4 * np.sqrt(t[0] - 1000)) == pytest.approx(1e-5)
    assert 0.01 * np.exp(0.2 * np.sqrt(t[4] - t[3])) == pytest.approx(0.3)
    assert t[1] == pytest.approx(t[2]) and t[2] > t[3] and t[5] == t[6]


def test_hydrogen_and_helium_fill_the_rest_and_a_gas_can_change_with_height():
    pressure, found = gases(Chemistry(H2O=0.1, H2O_top=1e-5, H2O_P_break=1e-2, H2O_width=2, CO=0.2))
    np.testing.assert_allclose(found["H2O"], 10 ** np.interp(np.log10(pressure), [-3, -1], [-5, -1]))
    np.testing.assert_allclose(found["H2"] + found["He"] + found["H2O"] + found["CO"], 1)
    np.testing.assert_allclose(found["He"] / found["H2"], 0.17)
    with pytest.raises(Unphysical, match="mixing ratios above 1"):
        gases(Chemistry(H2O=0.6, CO=0.6))


@pytest.mark.parametrize("condensation", [False, True])
def test_the_equilibrium_table_matches_direct_solutions(condensation):
    table, rng, errors = EquilibriumTable.load(condensation), np.random.default_rng(0), []
    for _ in range(60):
        t, p, z, c = rng.uniform(500, 4000), 10 ** rng.uniform(-6, 2), 10 ** rng.uniform(-1, 2), rng.uniform(0.2, 1.8)
        direct = directly(t, p, z, c, condensation)
        ours = table.mixing_ratios(np.log([p]), np.array([[t]]), z, c, NOT_GIVEN)
        errors += list(np.abs(np.log10(ours[0, 0, direct > 1e-9] / direct[direct > 1e-9])))
    assert np.median(errors) < 0.01 and np.quantile(errors, 0.99) < 0.15


@pytest.mark.parametrize("t, p, z, c", [(1500, 0.1, 1, 0.55), (3500, 1e-3, 10, 0.9), (900, 10, 30, 1.2)])
def test_the_equilibrium_solver_against_cantera(t, p, z, c):
    gas = cantera.Solution(thermo="ideal-gas", species=gas_species())
    gas.TPX = t, p * 1e5, {name.capitalize(): amount for name, amount in atoms(z, c).items() if name != "E" and amount}
    gas.equilibrate("TP")
    ours = dict(zip(KEPT, directly(t, p, z, c, False)))
    for name in ("H2O", "CO", "CH4", "SiO", "Fe", "TiO"):
        assert ours[name] == pytest.approx(gas[name].X[0], rel=1e-3, abs=1e-14)


def test_silicon_takes_water_metals_give_electrons_and_the_cold_lose_what_condenses():
    def at(temperature, C_O=0.55, **keys):
        chemistry = Chemistry("equilibrium", metallicity=1, C_O=C_O, **keys)
        return {
            gas: ratios[28] for gas, ratios in gases(chemistry, Temperature("isothermal", T=temperature))[1].items()
        }

    rich, gaseous, rained = at(1800, 0.88), at(1000), at(1000, condensation=True)
    assert rich["SiO"] == pytest.approx(2 * 10 ** (7.51 - 12) / 1.17, rel=0.25) and rich["SiO"] > rich["H2O"]
    assert rained["TiO"] < 1e-15 and rained["VO"] < 1e-13 and 0.5 < rained["H2O"] / gaseous["H2O"] < 0.85
    assert at(2500, condensation=True)["TiO"] == pytest.approx(at(2500)["TiO"], rel=0.02)
    assert at(3500)["e-"] > 1.3 * 10 ** (6.24 - 12) + 10 ** (5.03 - 12)  # more than all the sodium and potassium


def test_equilibrium_conserves_the_elements_and_dissociates_when_hot():
    _, warm = gases(Chemistry("equilibrium", metallicity=1, C_O=0.55))
    assert warm["CO"][10] / sum(warm[gas][10] for gas in ("CO", "H2O", "SiO")) == pytest.approx(0.55, abs=0.01)
    assert warm["CO"][10] / warm["H2"][10] == pytest.approx(2 * 10 ** (8.43 - 12), rel=0.02)
    _, hot = gases(Chemistry("equilibrium", metallicity=1, C_O=0.55), Temperature("isothermal", T=3500))
    assert hot["H"][0] > 0.9 and hot["H2O"][0] < 1e-9 and hot["e-"][0] > 1e-6


def test_quenching_and_overriding():
    cooling = Temperature("npoint", T_surf=2000, T_top=500, P_top=1e-3)
    pressure, plain = gases(Chemistry("equilibrium", metallicity=1, C_O=0.55), cooling)
    _, found = gases(Chemistry("equilibrium", metallicity=1, C_O=0.55, P_quench=pressure[33], H2O=0.01), cooling)
    np.testing.assert_allclose(found["CH4"], np.append([plain["CH4"][33]] * 33, plain["CH4"][33:]), rtol=0.012)
    np.testing.assert_allclose(found["H2O"], 0.01)
    np.testing.assert_allclose(sum(ratio for gas, ratio in found.items() if gas not in ("temperature", "altitude")), 1)


def test_h_minus_against_published_values():
    # Wishart (1979) gives 39.9e-18 cm^2 at the peak.
    assert continuum.h_minus_bound_free(np.array([0.85, 1.65])) == pytest.approx([39.9e-18, 0], rel=5e-3, abs=0)
    # Gray (2005, equation 8.13) is an independent fit to the same calculations of Bell & Berrington (1987).
    wavelength = np.array([0.8, 1.2, 2, 5])
    x, theta = np.log10(wavelength * 1e4), np.log10(5040 / 3500)
    terms = [
        [-2.2763, -1.6850, 0.76661, -0.053346],
        [15.2827, -9.2846, 1.99381, -0.142631],
        [-197.789, 190.266, -67.9775, 10.6913, -0.625151],
    ]
    gray = 1e-26 * 10 ** sum(
        np.polynomial.polynomial.polyval(x, term) * theta**power for power, term in enumerate(terms)
    )
    np.testing.assert_allclose(continuum.h_minus_free_free(wavelength, 3500), gray, rtol=0.03)


def test_h_minus_absorbs_as_the_ions_that_the_saha_equation_gives(tmp_path):
    wavelength, temperature = np.array([0.6, 0.85]), 2500
    tables = write_table(tmp_path / "H2O.h5", 0, wavelength)
    ions = make_model(
        isothermal(temperature, H=0.1, **{"e-": 1e-6}),
        Opacity(gases=tables),
        atmosphere=Atmosphere(H_minus=True, rayleigh=False),
    )
    # The same absorption, as the cross-section of a gas, which grows with the electrons' density.
    pressure = np.geomspace(1e-7, 100, 400)
    thermal = (6.62607e-34**2 / (2 * np.pi * 9.10938e-31 * 1.380649e-23 * temperature)) ** 1.5
    per_atom = (
        1e-6 * pressure * 1e5 / (1.380649e-23 * temperature) * thermal / 4 * np.exp(0.7551 * 11604.5 / temperature)
    )
    sections = per_atom[:, None, None] * continuum.h_minus_bound_free(wavelength)
    atoms = Opacity(gases=write_table(tmp_path / "H.h5", sections, wavelength, pressure, gas="H"))
    twin = make_model(isothermal(temperature, H=0.1), atoms, atmosphere=Atmosphere(rayleigh=False))
    bare = (1.036 * 71492 / (0.667 * 695700)) ** 2
    np.testing.assert_allclose(ions.transit_depth() - bare, twin.transit_depth() - bare, rtol=4e-3)
    with pytest.raises(ModelError, match="atomic hydrogen and electrons"):
        make_model(isothermal(2500), atmosphere=Atmosphere(H_minus=True))


def test_a_layout_puts_parameters_among_fixed_numbers_and_can_still_grow_once_it_has_been_used():
    layout = Layout()
    deck = layout.add(Clouds(P_deck=Free(1), kappa=2).numbers())
    values = layout.values(np.array([0.5, 0.1]))[deck]
    assert values[[CLOUDS.P_deck, CLOUDS.kappa, CLOUDS.P_base]].tolist() == [0.1, 2, NOT_GIVEN]

    patchy = layout.add(Clouds(fraction=Free(0)).numbers())
    assert layout.values(np.array([0.5, 0.1]))[patchy][CLOUDS.fraction] == 0.5
    assert layout.unchecked_values(np.array([1.5, 0.1]))[patchy][CLOUDS.fraction] == 1.5
    with pytest.raises(Unphysical, match="fraction outside its allowed range"):
        layout.values(np.array([1.5, 0.1]))


@pytest.mark.parametrize(
    "statement, edited",
    [
        ("from .near import NAME", "inner/near.py"),
        ("from . import near", "inner/near.py"),
        ("from . import (\n    other,\n    near as alias,\n)", "inner/near.py"),
        ("from ..outer import far", "outer/far.py"),
        ("from . import other", "outer/far.py"),
    ],
)
def test_compiled_code_is_cached_under_the_digest_of_all_that_it_imports(tmp_path, statement, edited):
    def digest(version, edited_file):
        sources = {
            "inner/kernel.py": statement,
            "inner/near.py": "from . import kernel",  # A cycle must do no harm.
            "inner/other.py": "from ..outer.far import NAME",
            "outer/far.py": "",
            "outer/unrelated.py": "",
        }
        sources[edited_file] += "\nNAME = 1"
        for name, source in sources.items():
            path = tmp_path / version / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        return _source_digest(tmp_path / version / "inner/kernel.py")

    assert digest("first", "outer/unrelated.py") == digest("moved", "outer/unrelated.py") != digest("edited", edited)

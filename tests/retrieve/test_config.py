import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import CASES, SMALL, load, middle, write_config
from retrieve import InputError, Retrieval
from retrieve.config.load import load_config
from retrieve.retrieval import build_model

FREE_T = {"uniform": [500, 2000]}
NODES = {"profile": "npoint", "T_surf": 1500, "T_1": 1200, "T_top": 900}


def test_names_follow_the_declaring_region(tmp_path):
    problem = load(
        tmp_path,
        {
            "planet.radius": {"normal": [1.036, 0.019]},
            "star.temperature": {"truncated_normal": [4520, 100, 4000, 5000]},
            "orbit": {"eccentricity": {"uniform": [0, 0.5]}, "omega": 10},
            "geometry.theta_K": {"uniform": [5, 30]},
            "regions.all.chemistry.CO": {"log_uniform": [1e-8, 1e-2]},
            "regions.term.chemistry.H2O": {"log_uniform": [1e-8, 1e-2]},
            "regions.night.chemistry": {"same_as": "term", "CH4": 1e-5},
            "regions.night.clouds.P_deck": {"log_uniform": [1e-3, 10]},
            "regions.night.temperature": {"profile": "npoint", "T_surf": FREE_T, "T_top": 500},
            "regions.term.temperature": {"profile": "npoint", "T_surf": {"same_as": "night"}, "T_top": 500},
            "observations.0.offset": {"uniform": [-1e-4, 1e-4]},
        },
    )
    others = {"planet_radius", "star_temperature", "orbit_eccentricity", "data_offset", "theta_K"}
    assert sorted(problem.names) == sorted(others | {"CO", "term_H2O", "day_T", "night_T_surf", "night_P_deck"})
    regions = problem.model.globe.regions
    assert (
        regions["night"].chemistry.values["H2O"]
        == regions["term"].chemistry.values["H2O"]
        != regions["day"].chemistry.values["H2O"]
    )
    assert regions["night"].temperature == regions["term"].temperature
    x = middle(problem)
    for index in range(len(x)):  # every parameter reaches the likelihood
        moved = x.copy()
        moved[index] = problem.prior_transform(np.full(len(x), 0.3))[index]
        assert problem.log_likelihood(moved) != problem.log_likelihood(x)


def test_a_chain_is_one_parameter_and_one_column(tmp_path):
    problem = load(
        tmp_path, {"regions.term.temperature": {"same_as": "day"}, "regions.night.temperature": {"same_as": "term"}}
    )
    assert problem.names == ["day_T"] and problem.model.globe.surface.is_uniform


def test_keys_beside_same_as_replace_single_entries():
    regions = build_model(load_config(CASES / "spot_eccentric.toml", use_values=True)).globe.regions
    assert regions["day"].temperature.values == {"T_surf": 1900, "T_1": 1600, "P_1": 0.3, "T_top": 1300, "P_top": 1e-3}
    assert regions["night"].chemistry.values == {"H2O": 3e-4, "CO": 5e-4, "CH4": 1e-4}


def test_ordered_and_clr_priors_waste_no_draws(tmp_path):
    node = {"log_uniform": [1e-4, 5], "ordered": True}
    changes = {
        "regions.day.temperature": NODES | {"P_top": node, "P_1": node},
        "regions.all.chemistry": {"H2O": {"clr": 1e-8}, "CO": {"clr": 1e-8}},
    }
    assert not load(tmp_path, changes).physical_draws(300, np.random.default_rng(0))[1]


def test_ordered_nodes_keep_their_order_when_one_region_overrides_the_first(tmp_path):
    node = {"log_uniform": [1e-4, 1], "ordered": True}
    regions = {"all": {"temperature": NODES | {"P_1": node, "P_top": node}}, "day": {"temperature": {"P_1": 5}}}
    assert not load(tmp_path, {"regions": regions}).physical_draws(50, np.random.default_rng(0))[1]


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"planet.raduis": 1}, "planet.raduis: unknown key; did you mean 'radius'"),
        ({"geometry.inclination": 80}, "belongs under [orbit]"),
        ({"regions.dya": {}}, "did you mean 'day'"),
        ({"regions.day.temperature.t": 5}, "did you mean 'T'"),
        ({"regions.all.temperature.T_deep": 5}, "regions.all.temperature.T_deep"),
        ({"regions.all.chemistry.h2o": 1e-3}, "did you mean 'H2O'"),
        ({"regions.all.chemistry.H2O": -3}, "not its logarithm"),
        ({"regions.all.chemistry.H2O": {"log_uniform": [-10, -2]}}, "not their logs"),
        ({"regions.all.chemistry.H2O": {"uniform": [0, 2]}}, "outside the allowed range"),
        ({"regions.all.chemistry.H2O": {"loguniform": [1e-5, 1e-2]}}, "did you mean 'log_uniform'"),
        ({"regions.all.chemistry.NH3": 1e-5}, "no opacity table for NH3"),
        ({"regions.all.chemistry.CO": 1.0}, "add up to more than 1"),
        ({"regions.day.temperature.T": {"uniform": [2000, 1000]}}, "lower bound must come first"),
        ({"regions.day.temperature.T": {"uniform": [-100, 1000]}}, "outside the allowed range"),
        ({"regions.day.temperature.T": "1500"}, "is not a number"),
        ({"regions.day.temperature": NODES}, "also needs P_1"),
        ({"regions.day.temperature": NODES | {"P_1": 0.01, "P_top": 0.1}}, "must be a lower pressure than P_1"),
        ({"regions.day.temperature": NODES | {"P_1": 1e4}}, "in Pa"),
        ({"regions.day.chemistry.same_as": "night", "regions.night.chemistry.same_as": "day"}, "day -> night -> day"),
        (
            {"regions.day.temperature.T": {"same_as": "term"}, "regions.term.temperature.T": {"same_as": "day"}},
            "day -> term -> day",
        ),
        ({"regions.day.chemistry.CO": {"same_as": "term"}}, "has no CO"),
        ({"regions.day.chemistry.same_as": "spot"}, "not a region here"),
        ({"atmosphere.pressure_range": [0.1, 1e6]}, "in Pa"),
        ({"atmosphere.layers": 10**9}, "limit of 2000"),
        ({"atmosphere.layers": {"uniform": [10, 20]}}, "atmosphere.layers"),
        ({"orbit.eccentricity": 0.2}, "orbit.omega"),
        ({"orbit.eccentricity": {"uniform": [0, 1]}, "orbit.omega": 0}, "0 to 0.999"),
        ({"star.temperature": {"uniform": [4000, 5000]}, "star.spectrum": "builtin:wasp43"}, "cannot be fitted"),
        ({"star.temperature": None}, "'temperature' or a 'spectrum'"),
        ({"opacity.gases": "builtin:wasp34"}, "did you mean 'wasp43'"),
        ({"sampler.name": "dinesty"}, "did you mean 'dynesty'"),
        ({"sampler.name": "emcee", "sampler.options.nwalkers": 3}, "nwalkers of at least 4"),
        ({"sampler.options.dlogz": np.nan}, "finite numbers"),
        ({"opacity.inert": ["H2o"]}, "not a chemical formula"),
        (
            {
                "regions.day.chemistry": {"model": "equilibrium", "metallicity": 1, "C_O": 0.5, "gases": ["H2O"]},
                "regions.night.chemistry.CO": 1e-4,
            },
            "CO absorbs in one region",
        ),
        ({"sampler.max_time": "soon"}, '"12h"'),
        ({"observations": None}, "[[observations]]"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_mend(tmp_path, changes, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        load(tmp_path, changes)
    assert "config.toml" in str(caught.value)


def test_all_faults_are_reported_together(tmp_path):
    changes = {
        "planet.mass": -1,
        "star.radios": 1,
        "regions.day.temperature.T": {"uniform": [5, 1]},
        "sampler.seed": "a",
    }
    with pytest.raises(InputError) as caught:
        load(tmp_path, changes | {"observations.0.file": "absent.csv", "regions.all.chemistry.NH3": 1e-5})
    assert len(caught.value.args) == 6


def test_too_many_parameters_are_refused(tmp_path):
    nodes = {f"{kind}_{node}": value for node in range(1, 600) for kind, value in (("T", FREE_T), ("P", 5 / node))}
    with pytest.raises(InputError, match="limit of 500"):
        load(tmp_path, {"regions.day.temperature": NODES | nodes})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_config_as_windows_saves_it(tmp_path, encoding):
    path = write_config(tmp_path)
    path.write_bytes(("# µm\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert Retrieval.from_toml(path).names == ["day_T", "night_T"]


def places(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from places(value, f"{prefix}{key}.")


MORE_PLACES = """
geometry.theta_K geometry.projection geometry.spot_radius geometry.gauss_points orbit.period orbit.t0
regions.day.clouds.P_deck regions.day.chemistry.model regions.day.chemistry.gases regions.day.chemistry.same_as
opacity.inert star.spectrum sampler.options observations.0.mask observations.0.phase observations.0.filter
observations.0.covariance observations.0.kind observations.0.width observations.0.flux_unit observations.0.scale
observations.0.file observations.0.name
"""
WORDS = st.sampled_from(
    ["uniform", "normal", "clr", "value", "same_as", "day", "all", "ordered", "equilibrium", "npoint", "", ".", "ppm"]
)
SCALARS = st.one_of(WORDS, st.text(max_size=4), st.booleans(), st.integers(-3, 300), st.floats(), st.dates())
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=2), max_leaves=5
)


@settings(max_examples=400)
@given(st.sampled_from([*places(SMALL), *MORE_PLACES.split()]), VALUES)
def test_any_value_anywhere_loads_or_is_refused(tmp_path, place, value):
    try:
        problem = load(tmp_path, {place: value})
    except InputError as error:
        assert str(tmp_path) in str(error) or "observation" in str(error) or ".csv" in str(error)
    else:
        assert problem.log_likelihood(middle(problem)) < np.inf


@settings(max_examples=100)
@given(st.integers(0, 600), st.binary(max_size=6), st.integers(0, 10))
def test_a_damaged_config_loads_or_is_refused(tmp_path, at, junk, cut):
    path = write_config(tmp_path)
    path.write_bytes(path.read_bytes()[:at] + junk + path.read_bytes()[at + cut :])
    try:
        assert isinstance(Retrieval.from_toml(path).names, list)
    except InputError as error:
        assert str(error)


def test_ordered_on_another_profile_is_a_fault_and_no_crash(tmp_path):
    day = {"profile": "smooth", "T": 1500, "T_deep": 2000, "P_deep": {"log_uniform": [1, 5], "ordered": True}}
    with pytest.raises(InputError, match="nodes of the npoint profile"):
        load(tmp_path, {"regions.day.temperature": day})

"""Configs that once gave a wrong number in silence, each with its right value."""

import shutil
import tomllib

import numpy as np
import pytest
import tomli_w

import retrieve
from helpers import ROOT, load, posterior_from, posterior_on_grid
from retrieve import Retrieval
from retrieve.cli import main
from retrieve.config.load import load_config
from retrieve.config.reduced import without_each_cloud
from retrieve.report.summary import summary

CASES = ROOT / "tests/wrong_numbers"


def case(name, which="config"):
    return Retrieval.from_toml(CASES / name / f"{which}.toml")


def test_a_map_with_a_fixed_geometry_does_not_remember_its_first_call():
    want = case("map_fixed_geometry", "twin").log_likelihood([10, 1500, 400])
    problem = case("map_fixed_geometry")
    problem.log_likelihood([1500, 800])
    assert problem.log_likelihood([1500, 400]) == want == pytest.approx(242.6, abs=0.05)


@pytest.mark.parametrize("which", ["config", "twin"])
def test_the_stars_ellipsoidal_signal_follows_a_fitted_orbit(which):
    problem = case("ellipsoidal_fitted_orbit", which)
    assert problem.log_likelihood([0, 180, 10, 5e-4]) == pytest.approx(5073.6, abs=0.05)
    assert not any("outlier" in note for note in problem.notes)


@pytest.mark.parametrize("which", ["config", "twin"])
def test_the_model_error_follows_a_fitted_orbit(which):
    assert case("model_error_fitted_orbit", which).log_likelihood([0, 180]) == pytest.approx(6743.6, abs=0.1)


def test_the_width_of_the_radius_prior_does_not_change_the_likelihood():
    wide, narrow = (case("wide_radius_light_curve", which) for which in ("config", "twin"))
    for radius in (1.036, 0.6, 1.9):  # the last two lie outside the narrow prior
        assert wide.log_likelihood([radius]) == pytest.approx(narrow.log_likelihood([radius]), abs=1e-5)


def test_an_offset_is_measured_from_each_draws_own_eclipse():
    problem = case("offset_fitted_orbit")
    posterior = posterior_from(problem, np.column_stack([np.linspace(0, 1e-4, 60), np.linspace(0, 360, 60)]))
    np.testing.assert_allclose(posterior.curves["offset"], 10, atol=0.01)
    np.testing.assert_allclose(posterior.curves["measured_offset"][1], 10, atol=0.5)


@pytest.mark.parametrize("which", ["config", "twin"])
def test_harmonics_of_an_eccentric_orbit_refer_to_its_eclipse(which):
    problem, offsets = case("harmonics_eccentric", which), np.arange(0, 30, 0.1)
    assert offsets[np.argmax([problem.log_likelihood([offset]) for offset in offsets])] == pytest.approx(10, abs=0.05)


def test_simulated_harmonics_of_an_eccentric_orbit_keep_their_eclipse(tmp_path):
    config = CASES / "harmonics_eccentric/config.toml"
    assert main(["simulate", str(config), "--no-noise", "--output", str(tmp_path / "made")]) == 0
    made, original = Retrieval.from_toml(tmp_path / "made/config.toml"), Retrieval.from_toml(config)
    for offset in (10, 12):
        assert made.log_likelihood([offset]) == pytest.approx(original.log_likelihood([offset]), abs=0.02)


@pytest.mark.parametrize("which", ["config", "twin"])
def test_reflected_light_is_not_heat(which):
    derived = posterior_from(case("bond_albedo_reflection", which), np.linspace(1499, 1501, 60)[:, None]).derived
    assert np.median(derived["T_eff_day"]) == pytest.approx(1503, abs=0.5)
    assert np.median(derived["bond_albedo"]) == pytest.approx(0.495, abs=0.005)


@pytest.mark.parametrize("which", ["config", "twin"])
def test_an_absent_gas_is_a_limit_under_any_prior(which, tmp_path, monkeypatch):
    monkeypatch.setattr("retrieve.running.runner.plot_names", lambda _: [])
    folder = shutil.copytree(CASES / "clr_undetected_gas", tmp_path / "case")
    with (folder / f"{which}.toml").open("a") as config:
        config.write("\n[sampler]\nseed = 1\nlive_points = 100\n")
    posterior = retrieve.run(folder / f"{which}.toml", quiet=True)
    assert [posterior.limit(name) for name in ("H2O", "CO", "C/O")] == [None, "upper", "upper"]


@pytest.mark.parametrize("which", ["config", "twin"])
def test_data_that_say_nothing_measure_nothing(which):
    posterior = posterior_on_grid(case("limits_from_prior", which), count=12_000, kept=2000)
    names = [*posterior.names, *posterior.derived]
    assert {name: posterior.limit(name) for name in names} == dict.fromkeys(names, "none")
    assert len(posterior.mode_weights) == 1
    assert summary(posterior)["limits"].keys() == set(names)
    assert posterior.latex_table(names).count("not measured") == len(names)
    assert f"Set by the prior, so not measured: {', '.join(names)}" in posterior.info["warnings"]


def test_what_follows_from_a_limit_is_a_limit():
    posterior = posterior_on_grid(case("night_limit_derived"), count=1000)
    names = ["night_T", "T_bright_night", "T_eff_night", "recirculation", "bond_albedo", "T_eff_day"]
    assert [posterior.limit(name) for name in names] == ["upper", "upper", "upper", "upper", "lower", None]


def test_an_evidence_does_not_depend_on_a_light_curves_unit(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("retrieve.running.runner.plot_names", lambda _: [])
    folders = [tmp_path / which for which in ("config", "twin")]
    runs = [
        retrieve.run(CASES / f"compare_light_curve_unit/{folder.name}.toml", folder, quiet=True) for folder in folders
    ]
    assert runs[0].log_evidence == pytest.approx(runs[1].log_evidence, abs=1e-3)
    assert main(["compare", *map(str, folders)]) == 0
    assert "0.00 +- " in capsys.readouterr().out


def test_without_the_nights_deck_the_night_has_none():
    path = CASES / "significance_inherited_deck/config.toml"
    reduced = dict(without_each_cloud(load_config(path)))
    decks = {}
    for name, raw in reduced.items():
        config = load_config(path, text=tomli_w.dumps(raw))
        config.raise_faults()
        decks[name] = [region for region, own in config.model["regions"].items() if own.clouds.P_deck is not None]
    assert decks == {"deck": ["night"], "night_deck": ["day"]}
    assert tomllib.loads(path.read_text())["observations"] == reduced["deck"]["observations"]


@pytest.mark.parametrize("floor, spread", [(1e-12, 0.15), (1e-8, 0.15), (1e-8, 0.5), (5e-8, 0.1)])
def test_the_gap_between_two_modes_is_no_tail(tmp_path, floor, spread):
    rng = np.random.default_rng(0)
    logs = np.where(rng.random(3000) < 0.92, rng.normal(-3, 0.15, 3000), rng.normal(-7, spread, 3000))
    problem = load(tmp_path, {"regions.all.chemistry.H2O": {"log_uniform": [floor, 1e-1]}})
    columns = {
        "H2O": np.maximum(10**logs, floor),
        "day_T": rng.normal(1500, 9, 3000),
        "night_T": rng.normal(700, 9, 3000),
    }
    posterior = posterior_from(problem, np.column_stack([columns[name] for name in problem.names]))
    assert posterior.limit("H2O") is None and "several modes" in posterior.latex_table(["H2O"])
    assert summary(posterior)["several_modes"] == ["H2O"] and summary(posterior)["limits"] == {}

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import retrieve
from forward.sources import public
from helpers import CASES, MPIRUN, RUNS, execute, write_config, write_phoenix, write_table
from retrieve.cli import main
from retrieve.config.load import load_config

EXAMPLES = sorted(path.stem for path in RUNS.glob("*.toml") if path.stem != "jwst")


def test_help_and_version_load_nothing_heavy():
    done = execute("--help", program=("-X", "importtime", "-m", "retrieve"))
    assert done.returncode == 0 and "simulate" in done.stdout and "numpy" not in done.stderr
    assert retrieve.__version__ in execute("--version").stdout


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_example_can_be_written_checked_simulated_and_run(example, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("retrieve.running.runner.plot_names", lambda _: ["temperature"])
    config = tmp_path / f"{example}.toml"
    assert main(["init", example]) == main(["check", config.name]) == main(["simulate", config.name]) == 0
    assert "CPU minutes" in capsys.readouterr().out
    assert main(["forward", config.name, "--phases", "-0.25,0.5"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 35
    config.write_text(config.read_text() + "shortcuts = false\noptions = { maxiter = 20 }\n")
    assert main(["run", config.name]) == 0 and "NOT converged" in capsys.readouterr().out
    assert main(["init", example]) == 2  # it would overwrite the edit


def test_the_jwst_example_runs_on_what_download_would_fetch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RETRIEVE_CACHE", str(tmp_path / "cache"))
    assert main(["init", "jwst"]) == 0 and "Next: python -m retrieve download" in capsys.readouterr().out
    assert main(["download", "jwst.toml", "--list"]) == 0
    assert "0 of 9 files" in capsys.readouterr().out and main(["check", "jwst.toml"]) == 2
    shutil.copytree(CASES / "tables", tmp_path / "cache/hitran")
    (tmp_path / "cache/exomolop").mkdir()
    for gas, download in public.GAS_SETS["exomolop"].items():
        write_table(download.path, 1e-22, np.geomspace(2, 12, 200), gas=gas)
    for temperature in (4500, 4600):
        write_phoenix(public.phoenix(temperature).path, temperature)
    assert main(["check", "jwst.toml"]) == 0


@pytest.mark.parametrize("path", sorted(RUNS.glob("published/*.toml")), ids=lambda path: path.stem)
def test_the_configs_of_the_published_data_are_sound(path):
    assert load_config(path).faults.found == []


def test_the_command_is_installed():
    assert retrieve.__version__ in subprocess.check_output([Path(MPIRUN).with_name("retrieve"), "--version"], text=True)


def test_a_transit_alone_runs_and_plots(tmp_path):
    (tmp_path / "transit.txt").write_text("wavelength depth error\n1.2125 0.0256 1e-4\n1.3875 0.0258 1e-4\n")
    changes = {"observations": [{"file": "transit.txt", "kind": "transit"}], "planet.radius": {"uniform": [1, 1.1]}}
    posterior = retrieve.run(
        write_config(tmp_path, changes | {"regions": {"term": {"temperature": {"profile": "isothermal", "T": 1200}}}}),
        quiet=True,
    )
    assert posterior.best["planet_radius"] == pytest.approx(1.038, abs=0.004)
    assert {path.stem for path in (tmp_path / "config_output").glob("*.png")} == {"corner", "spectra", "temperature"}


def test_opacities_lists_gases_ranges_and_resolution(capsys):
    assert main(["opacities", str(CASES / "tables")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert {"cross-sections", "60", "24", "3200"} <= set(next(line for line in lines if "H2O" in line).split())
    assert sum("collisions" in line for line in lines) == 2


@pytest.mark.parametrize(
    "words", ["check absent.toml", "status .", "plot .", "compare . .", "opacities .", "init nonesuch", "run ."]
)
def test_a_wrong_path_is_a_fault_of_the_input(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2 and capsys.readouterr().err.startswith("error: ")


def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ultranest", None)
    assert main(["run", str(write_config(tmp_path, {"sampler.name": "ultranest"}))]) == 2
    assert "pip install ultranest" in capsys.readouterr().err


def test_forward_needs_a_value_for_each_prior(tmp_path, capsys):
    assert main(["forward", str(write_config(tmp_path, {"regions.day.temperature.T.value": None})), "--transit"]) == 2
    assert "regions.day.temperature.T: has a prior but no value" in capsys.readouterr().err

import json

import numpy as np
from helpers import CASES, ROOT, execute, write_config
from injection_recovery import judge
from scipy.stats import norm


def script(name, *words, **options):
    done = execute(*words, program=(ROOT / "scripts" / f"{name}.py",), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_verdict_catches_bias_and_wrong_widths():
    z = np.random.default_rng(0).standard_normal(100)
    verdicts = [judge({"x": norm.cdf(scores).tolist()})["verdict"] for scores in (z, z * 2, z / 2, z + 1)]
    assert verdicts == ["calibrated"] + ["not calibrated"] * 3


def test_calibration_is_shared_among_ranks_and_resumes(tmp_path):
    config, output = write_config(tmp_path, {"sampler.live_points": 30}), tmp_path / "out"
    script("injection_recovery", config, "--trials", 2, "--output", output, ranks=2)
    before = json.loads((output / "calibration.json").read_text())["ranks"]
    assert script("injection_recovery", config, "--trials", 3, "--output", output).count("is done") == 1
    after = json.loads((output / "calibration.json").read_text())["ranks"]
    assert (
        list(after) == ["day_T", "night_T"] and after["day_T"][:2] == before["day_T"] and len(set(after["day_T"])) == 3
    )


def test_one_trial_reports_recovered_against_true(tmp_path):
    assert "recovered median" in script("injection_recovery", write_config(tmp_path), "--output", tmp_path / "out")
    assert 0.001 < json.loads((tmp_path / "out/calibration.json").read_text())["ranks"]["day_T"][0] < 0.999


def test_the_papers_figures(tmp_path):
    said = script("reproduce_paper", "--gases", CASES / "tables", "--output", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 7 and float(said.split("our rule ")[1].split()[0]) < 1e-4

import numpy as np
import pytest

from helpers import CASES
from retrieve.cli import main


def forward(case, folder, *flags):
    assert main(["forward", str(CASES / f"{case}.toml"), *flags, "--output", str(folder / "out.csv")]) == 0
    return np.loadtxt(folder / "out.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize("case", ["table1_ktables", "table1_xsec", "spot_eccentric"])
def test_emission(case, tmp_path):
    want = np.loadtxt(CASES / f"{case}.emission.csv", delimiter=",", skiprows=1)
    phases = np.unique(want[:, 0])
    want = want.reshape(len(phases), -1, 3)
    got = forward(case, tmp_path, "--phases", ",".join(map(str, phases))).reshape(len(phases), -1, 3)[
        :, : want.shape[1]
    ]
    np.testing.assert_allclose(got[..., :2], want[..., :2], rtol=1e-5)
    assert (np.abs(got - want)[..., 2] / want[..., 2].max(axis=0)).max() < 0.003


@pytest.mark.parametrize("case", ["table1_xsec", "spot_eccentric"])
def test_transit(case, tmp_path):
    want = np.loadtxt(CASES / f"{case}.transit.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.abs(forward(case, tmp_path, "--transit")[:, 1] - want).max() < 0.005 * np.ptp(want)


def test_a_circulation_model(tmp_path):
    want = np.loadtxt(CASES / "gcm_band_averaged.csv", delimiter=",", skiprows=4)[:, 2].reshape(15, 17)
    got = forward("gcm_band_averaged", tmp_path, "--phases", ",".join(str(n / 16) for n in range(1, 16)))
    np.testing.assert_allclose(got[:, 2].reshape(15, 17), want, rtol=2e-3)

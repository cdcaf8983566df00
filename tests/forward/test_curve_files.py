"""Refractive indices, filters, stellar grids and collision files, as other tools save them."""

import shutil
from dataclasses import astuple

import numpy as np
import pytest
from astropy.table import Table

from forward import ModelError, Star
from forward.basics.quantities import Free
from forward.files.curves import read_refractive_indices, read_response
from forward.observing.starlight import Starlight
from forward.opacity import hitran, parsed_pairs
from forward.sources import public
from forward.wavelengths import WavelengthGrid
from helpers import CASES, planck

MICRONS = np.array([1.0, 2, 4, 8, 16])
N, K = np.array([1.6, 1.5, 1.4, 1.1, 2.2]), np.array([0, 1e-3, 0.01, 0.7, 0.4])


@pytest.mark.parametrize(
    "header, columns",
    [
        ("", [MICRONS, N, K]),
        ("", [np.arange(1, 6), MICRONS, N, K]),  # virga
        ("index,wavelength,real,imaginary", [np.arange(5), MICRONS, N, K]),
        ("# Made up, at 300 K, on 5 nm grains\n# lam n k\n  5  3.30", [MICRONS, N, K]),  # optool
        ("# Made up\n# Wavelength (um) | Real Index | Imaginary Index", [MICRONS, N, K]),  # POSEIDON
        ("# first measured by wavelength in nm\n# Wavelength (micron) n k", [MICRONS, N, K]),
        ("# The wavelengths are in Angstrom.\n# wl n k", [1e4 * MICRONS, N, K]),
        ("# k is the imaginary part and n the real part of the index at each wavelength", [MICRONS, N, K]),
        ("wavelength_nm k n", [1e3 * MICRONS, K, N]),
        ("k, n, wavenumber (cm^-1)", [K, N, 1e4 / MICRONS]),
        ("wavenumber n k", [1e4 / MICRONS, N, K]),
        ("lambda [m] n k", [MICRONS / 1e6, N, K]),
        ("energy (eV) n k", [1.239841984 / MICRONS, N, K]),
        ("nm n k", [1e3 * MICRONS, N, K]),
    ],
)
def test_refractive_indices_obey_their_header(tmp_path, header, columns):
    np.savetxt(tmp_path / "indices.txt", np.column_stack(columns), header=header, comments="")
    np.testing.assert_allclose(read_refractive_indices(tmp_path / "indices.txt"), [MICRONS, N, K])


def test_an_unknown_unit_or_a_further_column_is_refused(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.column_stack([MICRONS, N, K]), header="frequency (THz) n k")
    with pytest.raises(ModelError, match="unknown unit 'thz'"):
        read_refractive_indices(tmp_path / "a.txt")
    np.savetxt(tmp_path / "b.txt", np.column_stack([MICRONS, N, K, K]))
    with pytest.raises(ModelError, match="found 4 columns"):
        read_refractive_indices(tmp_path / "b.txt")


@pytest.mark.parametrize(
    "header, columns",
    [("Wavelength (Angstrom) Throughput", [1e4 * MICRONS, N]), ("transmission, wavelength [nm]", [N, 1e3 * MICRONS])],
)
def test_a_filter_obeys_its_header(tmp_path, header, columns):
    np.savetxt(tmp_path / "filter.txt", np.column_stack(columns), header=header)
    np.testing.assert_allclose(read_response(tmp_path / "filter.txt"), [MICRONS, N])


def test_phoenix_is_interpolated_between_the_gravities_that_exist(tmp_path, monkeypatch):
    monkeypatch.setenv("RETRIEVE_CACHE", str(tmp_path))
    microns = np.geomspace(0.3, 30, 2000)
    for temperature, lacking in ((5000, "g60"), (5100, "g55")):
        flux = np.pi * 1.191042972e7 * planck(microns, temperature)
        columns = {f"g{step}": flux * 1.1 ** (step / 10) * (f"g{step}" != lacking) for step in (45, 50, 55, 60)}
        public.phoenix(temperature).path.parent.mkdir(exist_ok=True)
        Table({"WAVELENGTH": microns * 1e4} | columns).write(public.phoenix(temperature).path)
    grid = WavelengthGrid(np.array([2.0]), np.array([1.99]), np.array([2.01]), True)
    star = {"radius": 1, "spectrum": "phoenix", "temperature": Free(0, (5000, 5100))}
    light = Starlight(Star(**star, log_g=5.2), grid)
    assert light(5100, 5.2) == pytest.approx(1.1**5.2 * planck(2, 5100), rel=1e-3)
    with pytest.raises(ModelError, match=r"only 4\.5-5\.5"):
        Starlight(Star(**star, log_g=5.7), grid)


def test_a_large_collision_file_is_parsed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("RETRIEVE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(parsed_pairs, "LEAST_BYTES", 0)
    path, parsed, parse = shutil.copy(CASES / "tables/H2-H2_2011.cia", tmp_path / "H2-H2.cia"), [], hitran._parse_blocks
    monkeypatch.setattr(hitran, "_parse_blocks", lambda path: parsed.append(path) or parse(path))
    first, second = hitran.read_pair(path), hitran.read_pair(path)
    assert len(parsed) == 1
    np.testing.assert_equal([astuple(block) for block in second.blocks], [astuple(block) for block in first.blocks])
    (kept,) = (tmp_path / "cache/parsed").glob("*.npz")
    kept.write_bytes(kept.read_bytes()[:1000])
    assert len(hitran.read_pair(path).blocks) == len(first.blocks) and len(parsed) == 2
    shutil.copy(CASES / "tables/H2-He_2011.cia", path)
    assert hitran.read_pair(path).blocks[0].absorption.sum() != first.blocks[0].absorption.sum()
    monkeypatch.setenv("RETRIEVE_CACHE", str(path))  # a file, so that nothing can be kept
    assert len(hitran.read_pair(path).blocks) and len(parsed) == 4

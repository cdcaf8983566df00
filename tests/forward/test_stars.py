"""Stars from files in any units, with gaps, and from the PHOENIX grid."""

import numpy as np
import pytest
from astropy.table import Table

from forward import ModelError, ModelWarning, Star
from forward.observing.starlight import Starlight
from forward.sources import public
from forward.wavelengths import WavelengthGrid
from helpers import load, planck, write_phoenix
from retrieve import InputError

EDGES = np.linspace(1, 12, 45)
GRID = WavelengthGrid((EDGES[1:] + EDGES[:-1]) / 2, EDGES[:-1], EDGES[1:], True)
MICRONS = np.geomspace(0.3, 30, 3000)
FLUX = np.pi * 1.191042972e8 * planck(MICRONS, 5000)
PER_HERTZ = FLUX * MICRONS**2 / 2.99792458e14


def light(**keys):
    star = Star(radius=1, **keys)
    return Starlight(star, GRID)(star.temperature, star.log_g)


def from_file(folder, wavelength, flux, header="", **keys):
    np.savetxt(folder / "star.txt", np.column_stack([wavelength, flux]), header=header, encoding="utf-8")
    return light(spectrum=folder / "star.txt", **keys)


@pytest.mark.parametrize(
    "wavelength, flux, header, keys",
    [
        (MICRONS * 1e4, FLUX / 10, "WAVELENGTH (ANGSTROM)\nFLUX (ERG/CM2/S/A)", {}),
        (MICRONS * 1e3, FLUX / 1e3, "wavelength [nm], flux [W m^-2 nm^-1]", {}),
        (MICRONS, PER_HERTZ * 1e3, "lambda (µm)  F_nu (erg s-1 cm-2 Hz-1)", {}),
        (MICRONS, FLUX / np.pi, "micron; intensity in W/m2/um/sr", {}),
        (MICRONS * 1e4, FLUX / 10, "", {"wavelength_unit": "Å", "flux_unit": "erg/s/cm2/angstrom"}),
        (2.99792458e14 / MICRONS, PER_HERTZ * 1e26, "", {"wavelength_unit": "Hz", "flux_unit": "Jy"}),
    ],
)
def test_units_come_from_the_header_or_the_config(tmp_path, wavelength, flux, header, keys):
    np.testing.assert_allclose(
        from_file(tmp_path, wavelength, flux, header, **keys), light(temperature=5000), rtol=1e-4
    )


def test_a_fits_table(tmp_path):
    Table({"WAVELENGTH": MICRONS * 1e4, "FLUX": FLUX / 10}, units=["Angstrom", "erg/(s cm2 Angstrom)"]).write(
        tmp_path / "star.fits"
    )
    np.testing.assert_allclose(light(spectrum=tmp_path / "star.fits"), light(temperature=5000), rtol=1e-4)


def test_cgs_with_no_unit_and_no_temperature_is_caught(tmp_path):
    for factor in (0.1, 0.3, 10):
        with pytest.raises(ModelError, match=r"too faint or too bright|colour of (50|49)\d\d K"):
            from_file(tmp_path, MICRONS, FLUX * factor)


@pytest.mark.parametrize("filled", [False, True])
def test_a_gap_is_bridged_in_brightness_temperature_even_if_someone_ruled_a_line_across(tmp_path, filled):
    real = (MICRONS < 8) | (MICRONS > 20)
    points = (MICRONS, np.interp(MICRONS, MICRONS[real], FLUX[real])) if filled else (MICRONS[real], FLUX[real])
    with pytest.warns(ModelWarning, match=r"gap from (7\.9|8)\S* to 20"):
        np.testing.assert_allclose(from_file(tmp_path, *points, temperature=5000), light(temperature=5000), rtol=1e-3)


def test_the_built_in_star_keeps_its_brightness_temperature_through_miri():
    ratio = (light(spectrum="builtin:wasp43") / light(temperature=4000))[GRID.wavelength > 9]
    assert np.abs(ratio - 1).max() < 0.03


def test_the_phoenix_grid_is_interpolated_and_can_be_fitted(tmp_path, monkeypatch):
    monkeypatch.setenv("RETRIEVE_CACHE", str(tmp_path))
    star = {"radius": 0.667, "spectrum": "phoenix", "log_g": 4.6, "temperature": {"uniform": [4410, 4590]}}
    with pytest.raises(InputError, match="retrieve download"):
        load(tmp_path, {"star": star})
    for temperature in (4400, 4500, 4600):
        write_phoenix(public.phoenix(temperature).path, temperature)
    np.testing.assert_allclose(
        load(tmp_path, {"star": star}).predict([4520, 1700, 700]), load(tmp_path).predict([1700, 700]), rtol=3e-4
    )

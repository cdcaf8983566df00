import fcntl
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import integers, sampled_from

from forward import Chemistry, ModelError, ModelWarning, Opacity, Region, Temperature
from forward.atmosphere.species import molecular_mass
from forward.opacity.catalog import find_gases, find_pairs
from forward.opacity.labels import gas_in_label
from forward.wavelengths import edges_between
from helpers import CASES, FILES, isothermal, make_model, write_table


def open_table(path):
    (entry,) = find_gases([path])
    return entry.open()


@pytest.mark.parametrize("name", ["exo_k_ktable.h5", "exo_k_ktable.kta", "exo_k_xsec.h5"])
def test_tables_that_exo_k_wrote(name, tmp_path):
    table = open_table(shutil.copy(FILES / name, tmp_path / f"CO_{name}"))
    assert table.gas == "CO"
    np.testing.assert_allclose(table.grid.wavelength, 1e4 / np.array([6500, 4500, 3250, 2250]), rtol=1e-6)
    # exo_k writes bar where NEMESIS means atm.
    np.testing.assert_allclose(table.pressure / (1.01325 if name.endswith("kta") else 1), [1e-4, 0.1, 100], rtol=1e-6)
    np.testing.assert_allclose(table.read(2, slice(1, 3))[1].reshape(2, -1)[:, 0], [213e-24, 113e-24], rtol=1e-6)


def test_exotransmit(tmp_path):
    rows = "".join(
        f"{w}\n" + "".join(f"{p} {n}e-26 {n + 1}e-26\n" for p, n in ((0, at), (5, at + 2)))
        for w, at in ((1e-6, 1), (2e-6, 5))
    )
    (tmp_path / "opacCH4.dat").write_text("500 1000\n1 1e5\n" + rows)
    table = open_table(tmp_path)
    assert (table.gas, list(table.pressure), list(table.grid.wavelength)) == ("CH4", [1e-5, 1], [1, 2])
    np.testing.assert_allclose(table.read(1, slice(0, 2)), [[3e-22, 7e-22], [4e-22, 8e-22]])


def test_hitran_bands_keep_their_own_temperatures(tmp_path):
    blocks = [(100, 200, 200, 1), (100, 200, 400, 3), (1000, 2000, 300, 10), (1000, 2000, 900, -1)]
    text = "".join(
        f"{'CO2-CO2':>20}{a:10.3f}{b:10.3f}{2:7}{t:7.1f} 1e-44\n{a} {k}e-45\n{b} {k}e-45\n" for a, b, t, k in blocks
    )
    (tmp_path / "pair.cia").write_text(text)
    with pytest.warns(ModelWarning) as caught:
        temperature, absorption, valid = find_pairs([tmp_path])[0].open().on_grid(1e4 / np.array([1500, 500, 150]))
    assert list(temperature) == [200, 300, 400, 900] and valid == (300, 400)
    np.testing.assert_allclose(absorption.T * 1e45, [[10, 10, 10 * 5 / 6, 0], [0] * 4, [1, 2, 3, 3]])
    assert {"negative" in str(warning.message) for warning in caught} == {True, False}


@pytest.mark.parametrize(
    "label, gas",
    [
        ("1H2-16O__POKAZATEL__R15000_0.3-50mu.xsec.TauREx", "H2O"),
        ("12C-16O2__UCL", "CO2"),
        ("48Ti-16O__Toto", "TiO"),
        ("23Na__Allard", "Na"),
        ("opacH2O", "H2O"),
        ("co_R1000", "CO"),
        ("TIO", "TiO"),
        ("ktable_CH4", "CH4"),
        ("k_H2O", "H2O"),
        ("notes", None),
        ("1H-2H-16O__HITRAN.R1000_0.1-250mu", "HDO"),
        ("HDO_R1000", "HDO"),
        ("13C-16O__HITRAN", "13C-16O"),
        ("CO_36", "13C-16O"),
        ("16O-1H_p__MoLLIST", "OH+"),
        ("H-Br__HITRAN", "HBr"),
        ("C-H3-Cl-NatAbund__OYT", "CH3Cl"),
        ("C-O-NatAbund__HITEMP", "CO"),
        ("56Fe_p__Kurucz", "Fe+"),
        ("Fe+_R1000", "Fe+"),
        ("FeII", "Fe+"),
        ("Fe_p_p", None),
    ],
)
def test_gases_are_recognised_by_name(label, gas):
    assert gas_in_label(label) == gas


def test_contents_prevail_over_the_name_and_units_are_obeyed(tmp_path):
    with h5py.File(write_table(tmp_path / "H2O.h5", 1e-22, [1, 2], pressure=[1, 1e6], gas=[b"CO"]), "r+") as file:
        file["p"].attrs["units"] = "Pa"
        file["bin_edges"].attrs["units"], file["xsecarr"].attrs["units"] = "wavenumbers", "cm^2/molecule"  # as ExoMolOP
    table = open_table(tmp_path)
    assert table.gas == "CO" and table.pressure == pytest.approx([1e-5, 10])


def test_gases_on_differing_grids(tmp_path):
    fine, coarse = np.linspace(1, 3, 81), np.linspace(0.5, 2.5, 5)
    for folder, grid in (("same", fine), ("differing", coarse)):
        (tmp_path / folder).mkdir()
        write_table(tmp_path / folder / "a.h5", 1e-22 * fine**2, fine)
        write_table(tmp_path / folder / "b.h5", 1e-22 * grid, grid, (1e-7, 1, 100), (200, 900, 4000), "CO")
    region = isothermal(1200, H2O=1e-4, CO=1e-3)
    with pytest.warns(ModelWarning, match="interpolated linearly"):
        differing = make_model(region, Opacity(gases=tmp_path / "differing")).transit_depth()
    np.testing.assert_allclose(
        differing[:61], make_model(region, Opacity(gases=tmp_path / "same")).transit_depth()[:61], rtol=1e-7
    )


def test_tables_beyond_the_memory_limit_are_refused_before_they_are_read(tmp_path):
    with h5py.File(tmp_path / "H2O.h5", "w") as file:
        file.update(
            bin_edges=np.linspace(1e3, 1e4, 200_000), p=np.geomspace(1e-6, 10, 400), t=np.linspace(100, 3000, 400)
        )
        file.create_dataset("xsecarr", (400, 400, 200_000), float, chunks=(1, 1, 1000))
    with pytest.raises(ModelError, match="limit of 64 GiB"):
        make_model(isothermal(1000), Opacity(gases=tmp_path))


def test_edges_leave_a_gap_between_instruments():
    lower, upper = edges_between(np.array([1.1, 1.2, 1.3, 5.0, 5.5, 6.0]))
    np.testing.assert_allclose(
        [lower, upper], [[1.05, 1.15, 1.25, 4.75, 5.25, 5.75], [1.15, 1.25, 1.35, 5.25, 5.75, 6.25]]
    )


def test_faults_of_a_folder_are_named(tmp_path):
    def refused(words, region=None, **options):
        with pytest.raises(ModelError, match=words):
            make_model(region or isothermal(1000), Opacity(gases=tmp_path, **options))

    (tmp_path / "H2O.pickle").write_bytes(b"")
    refused("pickle can run code")
    write_table(tmp_path / "first.h5", 1e-22, [1, 2])
    refused("no opacity table for N2.*inert", isothermal(1000, H2O=1e-3, N2=0.1))
    (tmp_path / "CO.h5").write_text("damaged, but only a fault if CO is needed")
    assert make_model(
        isothermal(1000, H2O=1e-3, N2=0.1), Opacity(gases=tmp_path, inert=["N2"])
    ).optics.files.keys() == {"H2O"}
    refused(r"CO\.h5: is not an HDF5", isothermal(1000, CO=1e-3))
    write_table(tmp_path / "CH4.h5", 1e-22, [1, 1.5, 2], gas="CH4", weights=[1.0])
    refused("use one kind", isothermal(1000, H2O=1e-3, CH4=1e-3))
    write_table(tmp_path / "first.h5", np.nan, [1, 2])
    refused(r"nan cm\^2 at 1e-08 bar, 100 K and 1 µm")
    write_table(tmp_path / "second.h5", 1e-22, [1, 2])
    refused(r"two tables for H2O.*first\.h5.*second\.h5")


@settings(max_examples=30)
@given(
    sampled_from([FILES / "exo_k_ktable.kta", FILES / "exo_k_ktable.h5", CASES / "tables/H2-H2_2011.cia"]),
    integers(0, 1000),
)
def test_a_truncated_table_is_refused(tmp_path, source, length):
    cut = tmp_path / f"CO_{source.name}"
    cut.write_bytes(source.read_bytes()[:length])
    with pytest.raises(ModelError, match="damaged"):
        (find_pairs if cut.suffix == ".cia" else find_gases)([cut])[0].open()


def test_a_ktas_isotope_word_is_obeyed(tmp_path):
    words = np.fromfile(FILES / "exo_k_ktable.kta", "<i4")
    words[8:10] = 5, 2
    words.tofile(tmp_path / "CO.kta")
    assert open_table(tmp_path).gas == "13C-16O"
    words[9] = 17
    words.tofile(tmp_path / "CO.kta")
    with pytest.raises(ModelError, match="isotope 17 of CO"):
        open_table(tmp_path)


def test_a_name_that_is_not_understood_is_an_error(tmp_path):
    write_table(tmp_path / "mystery.h5", 1e-22, [1, 2], gas=None)
    with pytest.raises(ModelError, match="neither its contents nor its name"):
        open_table(tmp_path)


@pytest.mark.parametrize("label, gas, mass", [("13C-16O", "13CO", 29.002), ("56Fe_p", "Fe+", 55.845)])
def test_ions_and_isotopologues_are_gases_of_their_own(tmp_path, label, gas, mass):
    write_table(tmp_path / f"{label}__list.h5", 1e-22, [1, 2], gas=None)
    assert list(make_model(isothermal(1000, **{gas: 1e-4}), Opacity(gases=tmp_path)).optics.files) == [gas]
    assert molecular_mass(gas) == pytest.approx(mass, abs=2e-3)
    with pytest.raises(ModelError, match="no opacity table for"):
        make_model(isothermal(1000, **{gas.strip("13+"): 1e-4}), Opacity(gases=tmp_path))


def test_only_a_damaged_file_is_called_so(tmp_path):
    path = write_table(tmp_path / "H2O.h5", 1e-22, [1, 2])
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # so HDF5 cannot take its own lock
        assert open_table(path).read(0, slice(0, 2)) == pytest.approx(1e-22)
    with h5py.File(path, "w") as file:
        file["sigma"] = [1.0]
    with pytest.raises(ModelError, match=r"is intact.*has sigma"):
        open_table(path)


def test_tables_over_different_wavelengths_and_of_both_kinds_are_joined(tmp_path):
    rng, gases = np.random.default_rng(0), {"H2O": 1e-3, "CO": 1e-4}
    for folder, wavelength, weights in (
        ("near", np.linspace(1, 2, 9), [0.7, 0.3]),
        ("far", np.linspace(5, 9, 70), None),
    ):
        (tmp_path / folder).mkdir()
        for gas in gases:
            values = 10 ** rng.uniform(-24, -20, (8, 2) if weights else 70)
            write_table(tmp_path / folder / f"{gas}.h5", values, wavelength, gas=gas, weights=weights)
    region = Region(Temperature("npoint", T_surf=2000, T_top=900), Chemistry(**gases))
    near, far, both = (
        make_model(region, Opacity(gases=[tmp_path / name for name in names]))
        for names in (["near"], ["far"], ["far", "near"])
    )
    for spectrum in (lambda model: model.flux_ratio(0.5)[0], lambda model: model.transit_depth()):
        np.testing.assert_allclose(spectrum(both), np.append(spectrum(near), spectrum(far)), rtol=1e-6)


def test_a_partial_gas_is_transparent_only_where_it_has_no_table(tmp_path):
    wavelength, gases = np.linspace(1, 5, 41), {"H2O": 1e-4, "CO": 1e-2}
    tables = [
        write_table(tmp_path / "a.h5", 1e-22, wavelength),
        write_table(tmp_path / "b.h5", 1e-22, wavelength[:11], gas="CO"),
    ]
    with pytest.warns(ModelWarning, match=r"CO has no table, and is taken as transparent, at 2\.05-5\.05"):
        joined = make_model(isothermal(1000, **gases), Opacity(gases=tables, partial=["CO"])).transit_depth()
    near, far = (make_model(isothermal(1000, **gases), Opacity(gases=tables, inert=inert)) for inert in ([], ["CO"]))
    np.testing.assert_allclose(joined, np.append(near.transit_depth(), far.transit_depth()[11:]), rtol=1e-7)


def test_the_built_in_pair_claims_only_what_was_computed():
    table = next(entry for entry in find_pairs(["builtin:wasp43"]) if entry.subject == ("H2", "H2")).open()
    with pytest.warns(ModelWarning, match="not tabulated at 1 wavelengths"):
        _, absorption, valid = table.on_grid(np.array([0.9, 1.2, 2.3]))
    assert valid[1] == 3000 and not absorption[:, 0].any() and (np.diff(absorption[-10:, 1]) > 0).all()

"""The fast kernels against their plain float64 references."""

from itertools import pairwise

import numba
import numpy as np
import pytest

from forward import Atmosphere, Chemistry, Clouds, Geometry, Opacity, Orbit, Region, Temperature
from forward.basics.quantities import Free
from forward.observing.band_weights import band_weights_of
from forward.observing.observer import Observables
from forward.surface.orbit import View
from forward.transfer.elementary import arccos_over_pi, exp2_and_complement
from forward.transfer.rays import SECANTS, quarter_absorptance, ray_absorptances
from forward.transfer.simd import LANES, load, store
from forward.wavelengths import Band
from helpers import BUILTIN, CASES, CROSS_SECTIONS, ENVIRONMENT, execute, make_model, write_table

GASES = ("H2O", "CO", "CH4")


def free_regions():
    regions = {}
    for index, name in enumerate(("day", "term", "night", "spot")):
        t = [Free(4 * index + node) for node in range(4)]
        profile = Temperature("npoint", T_surf=t[0], T_1=t[1], P_1=1, T_2=t[2], P_2=0.1, T_top=t[3], P_top=1e-3)
        clouds = Clouds(P_deck=Free(19), haze_factor=Free(20)) if name == "term" else Clouds()
        regions[name] = Region(profile, Chemistry(**{gas: Free(16 + at) for at, gas in enumerate(GASES)}), clouds)
    return regions


def draw(rng, extreme):
    temperatures = rng.choice([300, 3000], 16) if extreme else rng.uniform(300, 3000, 16)
    amounts = 10 ** rng.uniform([-10, -10, -10, -3, -2], [-1, -1, -1, 2, 4])
    return np.r_[temperatures, amounts, rng.uniform([0, -60, -90, 5, 50], [50, 60, 90, 100, 130])]


def observe(opacity, edges, **parts):
    geometry = Geometry(theta_K=Free(21), offset=Free(22), spot_longitude=Free(23), spot_radius=Free(24))
    parts = {"atmosphere": Atmosphere(layers=15), "geometry": geometry, "orbit": Orbit(inclination=Free(25))} | parts
    model = make_model(free_regions(), opacity, **parts)
    windows = band_weights_of([Band.top_hat(*pair) for pair in pairwise(edges)], model.optics.grid)
    view_of, band_of = np.divmod(np.arange(9 * len(windows)), len(windows))
    views = [View(phase / 8 + 0.03) for phase in range(8)]
    observables = Observables(views, view_of - 1, band_of)  # the view -1 is the transit
    return model.observer(observables, windows=windows), view_of == 0


@pytest.fixture(scope="module")
def mismatched_ktables(tmp_path_factory):
    """More channels than a tile, and gases with differing pressures, temperatures and g-points."""
    folder, rng = tmp_path_factory.mktemp("ktables"), np.random.default_rng(0)
    for index, (gas, points) in enumerate(zip(GASES, (3, 4, 6))):
        pressure, temperature = np.geomspace(1e-5, 50, 3 + index), np.linspace(400, 2800, 5 - index)
        values = np.sort(10 ** rng.uniform(-26, -20, (len(pressure), len(temperature), 70, points)))
        values[:, 0, ::7] = 0
        weights = np.polynomial.legendre.leggauss(points)[1] / 2
        write_table(folder / f"{gas}.h5", values, np.geomspace(1, 10, 71), pressure, temperature, gas, weights)
    return Opacity(gases=folder)


@pytest.mark.parametrize(
    "kind, draws", [("cross-sections", 10), ("no continuum", 4), ("builtin", 2), ("mismatched", 2)]
)
@pytest.mark.parametrize("emission", ["plane_parallel", "spherical"])
def test_fast_and_plain_agree_over_wide_priors(kind, draws, emission, mismatched_ktables):
    opacities = {
        "cross-sections": CROSS_SECTIONS,
        "no continuum": Opacity(gases=CROSS_SECTIONS.gases),
        "builtin": BUILTIN,
    }
    edges = np.linspace(1.125, 1.65, 16) if kind == "builtin" else np.geomspace(1.1, 9.9, 12)
    observer, transit = observe(
        opacities.get(kind, mismatched_ktables), edges, atmosphere=Atmosphere(layers=15, emission=emission)
    )
    rng = np.random.default_rng(1)
    for number in range(draws):
        x = draw(rng, number % 2)
        fast, plain = observer(x), observer.reference(x, 1000)
        assert np.abs(fast - plain)[~transit].sum() / plain[~transit].sum() < 1e-4
        np.testing.assert_allclose(fast[transit], plain[transit], rtol=1e-6)


def test_many_tiles_threads_and_an_opaque_column(tmp_path):
    rng, wavelength = np.random.default_rng(2), np.geomspace(1, 10, 333)
    for gas in GASES:
        write_table(tmp_path / f"{gas}.h5", 10 ** rng.normal(-21, 1, (2, 2, 333)), wavelength, gas=gas)
    edges = np.geomspace(1, 10, 7)
    (single, transit), (threaded, _) = (observe(Opacity(gases=tmp_path), edges, threads=count) for count in (1, 3))
    x = draw(rng, False)
    x[16:19] = 0.1
    np.testing.assert_array_equal(single(x), threaded(x))
    np.testing.assert_allclose(single(x), single.reference(x, 1000), rtol=3e-4)
    np.testing.assert_allclose(single(x)[transit], single.reference(x, 1)[transit], rtol=1e-6)


def test_a_processor_with_only_baseline_instructions_gives_the_same(tmp_path):
    """Without wide registers or fused multiply-adds, on x86-64 or on ARM."""
    environment = ENVIRONMENT | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    words = "forward", CASES / "table1_ktables.toml", "--phases", "0.1,0.4"
    generic, native = (execute(*words, env=variables) for variables in (environment, ENVIRONMENT))
    assert "Compiling" in generic.stderr
    spectra = [np.loadtxt(done.stdout.splitlines()[1:], delimiter=",") for done in (generic, native)]
    np.testing.assert_allclose(*spectra, rtol=2e-5)


@numba.njit
def elementary(x, out):
    power, complement = exp2_and_complement(load(x, 0, LANES))
    store(out, 0, power)
    store(out, LANES, complement)
    store(out, 2 * LANES, arccos_over_pi(load(x, LANES, LANES)))
    store(out, 3 * LANES, ray_absorptances(quarter_absorptance(0.0 - load(x, 0, LANES))))


def test_the_polynomials_and_the_absorptances_of_the_rays():
    rng, out = np.random.default_rng(3), np.empty((3 + len(SECANTS), LANES), np.float32)
    for _ in range(200):
        x = np.array([-(10 ** rng.uniform(-12, 1.9, LANES)), rng.uniform(-1.1, 1.1, LANES)], np.float32)
        elementary(x, out)
        power, cosine = x.astype(float)
        np.testing.assert_allclose(out[:2], [2**power, -np.expm1(power * np.log(2))], rtol=1e-6)
        np.testing.assert_allclose(out[2], np.arccos(cosine.clip(-1, 1)) / np.pi, atol=3e-7)
        np.testing.assert_allclose(out[3:], -np.expm1(np.outer(SECANTS, power)), rtol=2e-6)

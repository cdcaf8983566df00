"""The 3D grid and the smooth map, against direct sums over their columns."""

import h5py
import numpy as np
import pytest

from forward import Atmosphere, Chemistry, Clouds, Geometry, Grid, ModelError, ModelWarning, Orbit, Region, Temperature
from forward.surface.base import seen_at
from helpers import AREA_RATIO, BUILTIN, isothermal, make_model, planck, write_grid

PHASES = np.array([0, 0.15, 0.3, 0.5, 0.8])
LON, LAT, PRESSURE = np.arange(-170.0, 180, 20), np.arange(-80.0, 90, 20), np.geomspace(1e-6, 10, 8)
WATER = {"all": Region(chemistry=Chemistry(H2O=1e-3))}
FEW_LAYERS, TILTED = Atmosphere(layers=14), Orbit(inclination=70)


def warmth(lon, lat, pressure):
    """It has no symmetry that could hide a mirrored or swapped axis."""
    sun = np.cos(np.radians(lat)) * np.cos(np.radians(lon - 25))
    return 1300 + 500 * sun / (1 + pressure) + 2 * lat + 60 * np.log10(pressure)


def planet(path, lon=LON, lat=LAT, pressure=PRESSURE, **arrays):
    temperature = warmth(*np.meshgrid(lon, lat, pressure, indexing="ij"))
    return write_grid(path, **{"lon": lon, "lat": lat, "pressure": pressure, "temperature": temperature} | arrays)


def grid_model(path, regions=WATER, **parts):
    return make_model(regions, grid=path, **{"atmosphere": FEW_LAYERS, "orbit": TILTED} | parts)


def test_an_uneven_grid_is_the_sum_over_pixels_of_its_nearest_columns(tmp_path):
    lon, lat = np.array([0, 20, 50, 100, 160, 200, 250, 300, 340.0]), np.array([-70, -30, -5, 10, 45, 80.0])
    temperature = warmth(*np.meshgrid(lon, lat, [0.1, 0.1], indexing="ij"))
    model = grid_model(planet(tmp_path / "grid.h5", lon, lat, np.array([1e-6, 10]), temperature=temperature))
    x, y = np.meshgrid(*[np.linspace(-1, 1, 500)] * 2)
    for phase, got in zip(PHASES, model.flux_ratio(PHASES)):
        east, north = (
            np.degrees(a[x**2 + y**2 < 1, None]) for a in seen_at(x, y, np.pi * (1 - 2 * phase), np.radians(70))
        )
        cells = np.abs((east - lon + 180) % 360 - 180).argmin(axis=1), np.abs(north - lat).argmin(axis=1)
        seen, counts = np.unique(temperature[(*cells, 0)], return_counts=True)
        want = counts @ planck(model.wavelength, seen[:, None]) / counts.sum() / planck(model.wavelength, 4520)
        np.testing.assert_allclose(got, AREA_RATIO * want, rtol=2e-3)


@pytest.mark.parametrize("emission", ["plane_parallel", "spherical"])
def test_a_grid_matches_the_plain_twin_in_any_number_of_pieces(tmp_path, emission):
    path, atmosphere = planet(tmp_path / "grid.h5", LON[::3], LAT[::2]), Atmosphere(layers=10, emission=emission)
    fast, plain = (grid_model(path, atmosphere=atmosphere, geometry=Geometry(gauss_points=n)) for n in (None, 100))
    whole = fast.flux_ratio(PHASES[:2])
    np.testing.assert_allclose(whole, plain.flux_ratio(PHASES[:2]), rtol=3e-3)
    fast.optics.fast.batch = 7
    np.testing.assert_allclose(fast.flux_ratio(PHASES[:2]), whole, rtol=1e-5)


def test_the_transit_of_a_grid_goes_round_the_whole_limb(tmp_path):
    lon, lat = np.array([-90, 0, 90, 180.0]), np.array([-60, 0, 60.0])
    temperature = np.full((4, 3, 2), 2000.0)
    temperature[[0, 2]] = np.array([[600, 800, 1000], [1200, 1400, 1600]])[..., None]
    model = grid_model(planet(tmp_path / "grid.h5", lon, lat, np.array([1e-6, 10]), temperature=temperature))
    columns = [make_model(isothermal(t), atmosphere=FEW_LAYERS).transit_depth() for t in range(600, 1700, 200)]
    np.testing.assert_allclose(model.transit_depth(), np.mean(columns, axis=0), rtol=1e-7)


def test_orders_units_dimensions_and_gases_of_a_grid(tmp_path):
    want = grid_model(planet(tmp_path / "plain.h5")).flux_ratio(PHASES)
    lon, lat, pressure = np.sort(LON % 360), LAT[::-1], PRESSURE[::-1]
    temperature = warmth(*np.meshgrid(lon, lat, pressure, indexing="ij")).T[None]
    path = planet(tmp_path / "other.nc", lon, lat, pressure * 1e5, temperature=temperature, H2O=np.full(8, 1e3))
    with h5py.File(path, "r+") as file:
        file["pressure"].attrs["units"], file["H2O"].attrs["units"] = "Pa", "ppmv"
        for axis, name in zip(file["temperature"].dims, ("time", "pressure", "lat", "lon")):
            axis.label = name
    np.testing.assert_allclose(grid_model(path, {}).flux_ratio(PHASES), want, rtol=1e-5)
    with pytest.warns(ModelWarning, match="own H2O are not used"):
        drier = grid_model(Grid(file=path), {"all": Region(chemistry=Chemistry(H2O=1e-6))})
    assert np.abs(drier.flux_ratio(PHASES) / want - 1).max() > 0.1


def with_a_nan():
    temperature = np.full((len(LON), len(LAT), len(PRESSURE)), 1000.0)
    temperature[2, 1, 5] = np.nan
    return temperature


@pytest.mark.parametrize(
    "arrays, words",
    [
        ({"temperature": with_a_nan()}, "longitude -130°, latitude -60° and 0.1 bar.*NaN"),
        ({"lon": LON[:9]}, "no columns from longitude -10° to 190°"),
        ({"lon": np.radians(LON)}, "in degrees"),
        ({"lat": LAT[5:]}, "both hemispheres"),
        ({"pressure": PRESSURE * 1e5}, 'units = "Pa"'),
        ({"temperature": np.ones((8, 9, 18))}, "name its dimensions"),
        ({"H2O": np.full(8, -3.0)}, "not its logarithm"),
    ],
)
def test_a_faulty_grid_is_refused(tmp_path, arrays, words):
    with pytest.raises(ModelError, match="grid.h5.*" + words):
        grid_model(planet(tmp_path / "grid.h5", **arrays), {})


def side(top, **others):
    others.setdefault("chemistry", Chemistry(H2O=1e-3, CO=1e-3))
    return Region(Temperature("smooth", T=top, T_deep=1900, P_deep=2, shape_1=0.5, shape_2=-0.5), **others)


@pytest.mark.parametrize(
    "chemistry",
    [Chemistry(H2O=1e-3, CO=1e-3), Chemistry("equilibrium", metallicity=1, C_O=0.5)],
    ids=["free", "equilibrium"],
)
def test_a_map_is_the_grid_of_its_own_formula(tmp_path, chemistry):
    geometry = Geometry(surface="map", offset=20, shear=30, P_shear=0.05, edge=80, edge_width=15)
    regions = {"day": side(1900, chemistry=chemistry), "night": side(700, chemistry=chemistry)}
    parts = {"atmosphere": Atmosphere(pressure_range=(1e-5, 30), layers=20, emission="spherical"), "orbit": TILTED}
    model = make_model(regions, BUILTIN, geometry=geometry, **parts)
    lon, lat = np.arange(0, 360, 5.0), np.arange(-87.5, 90, 5)

    def dayness(centre):
        def step(cosine):
            return 1 / (
                1 + np.exp((np.cos(np.radians(80)) - cosine) / (np.radians(np.hypot(15, 15)) * np.sin(np.radians(80))))
            )

        return (step(np.outer(np.cos(np.radians(lon - centre)), np.cos(np.radians(lat)))) - step(-1)) / (
            step(1) - step(-1)
        )

    deep = (1 + np.tanh(np.log10(model.pressure / 0.05))) / 2
    share, profiles = deep * dayness(35)[..., None] + (1 - deep) * dayness(5)[..., None], model.profiles()
    temperature = np.sqrt(
        share * profiles["day"]["temperature"] ** 2 + (1 - share) * profiles["night"]["temperature"] ** 2
    )
    path = planet(tmp_path / "map.h5", lon, lat, model.pressure, temperature=temperature)
    dense = make_model({"all": Region(chemistry=chemistry)}, BUILTIN, grid=path, **parts)
    want = dense.flux_ratio(PHASES)
    assert (np.abs(model.flux_ratio(PHASES) - want) / want.max(axis=0)).max() < 3e-3
    np.testing.assert_allclose(model.transit_depth(), dense.transit_depth(), atol=2e-6)
    assert profiles["evening"]["temperature"][10] > profiles["morning"]["temperature"][10] + 100


def test_a_sharp_map_is_bands_and_keeps_its_cloud_to_the_night():
    day, night = side(1900), side(900, clouds=Clouds(P_deck=0.01))
    sharp = Geometry(surface="map", offset=15, edge=70, edge_width=0)
    got = make_model({"day": day, "night": night}, geometry=sharp, orbit=TILTED)
    want = make_model(
        {"day": day, "term": night, "night": night}, geometry=Geometry(theta_K=20, offset=15), orbit=TILTED
    )
    fluxes = want.flux_ratio(PHASES)
    assert (np.abs(got.flux_ratio(PHASES) - fluxes) / fluxes.max(axis=0)).max() < 1e-3
    np.testing.assert_allclose(got.transit_depth(), want.transit_depth(), rtol=1e-6)


@pytest.mark.parametrize("edge", [30, 50, 130])
def test_a_sharp_map_is_bands_however_wide_its_bright_side(edge):
    day, night = (side(2600), side(400))[:: 1 if edge > 90 else -1]
    sharp = Geometry(surface="map", offset=-25, edge=edge, edge_width=0)
    got = make_model({"day": day, "night": night}, geometry=sharp).flux_ratio(PHASES)
    regions = {"day": day, "term": day if edge > 90 else night, "night": night}
    want = make_model(regions, geometry=Geometry(theta_K=abs(edge - 90), offset=-25)).flux_ratio(PHASES)
    assert (np.abs(got - want) / want.max(axis=0)).max() < 1e-3


def test_a_map_matches_its_plain_twin():
    regions = {"day": side(1900), "night": side(900, clouds=Clouds(P_deck=0.1))}
    fast, plain = (
        make_model(
            regions,
            geometry=Geometry(surface="map", offset=15, shear=-20, gauss_points=n),
            orbit=TILTED,
            atmosphere=FEW_LAYERS,
        )
        for n in (None, 60)
    )
    want = plain.flux_ratio(PHASES)
    assert (np.abs(fast.flux_ratio(PHASES) - want) / want.max(axis=0)).max() < 1e-3

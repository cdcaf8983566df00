"""Radiative transfer in plain float64 numpy, with exact rays: the twin against which the kernels are tested.

It reads the absorbers itself, not the packed tables, so it also checks the packing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..atmosphere.clouds import HAZE_WAVELENGTH
from ..atmosphere.column import Columns
from ..basics.interpolation import interpolation_matrix
from ..opacity.absorbers import Absorber
from ..system import Atmosphere
from ..wavelengths import WavelengthGrid, mean_planck
from .plain_scattering import Depths, Medium, reflected_rows, scattered_sources
from .rays import gauss_rule, limb_coefficient
from .scattering import tilt

_SMALLEST_K = 1e-40  # cm^2; stands in for zero under the logarithm


def _log_transmission(parts: Sequence[Depths]) -> np.ndarray:
    """ln of the product over parts of sum_g w exp(-depth), accurate for thin paths and for thick ones."""
    total = 0.0
    for depth, weights in parts:
        least = depth.min(axis=-1)
        total = total - least + np.log1p(np.expm1(least[..., None] - depth) @ weights)
    return np.asarray(total)


def _chord_paths(column: np.ndarray) -> np.ndarray:
    """The length of the chord through each layer's middle, in each layer, over that layer's thickness."""
    top, bottom = column["top"], column["bottom"]
    impact = (top + bottom)[:, None] / 2
    lengths = 2 * (np.sqrt(np.maximum(top**2 - impact**2, 0)) - np.sqrt(np.maximum(bottom**2 - impact**2, 0)))
    return lengths / np.maximum(top - bottom, 1e-15)


def _grazing_paths(column: np.ndarray) -> np.ndarray:
    """As `_chord_paths`, with one length for all the layers above, and right for opacities that go as 1 and as P."""
    exact, paths = _chord_paths(column), np.zeros((len(column), len(column)))
    depths = column["amount"] * (column["density"] * column["temperature"]) ** np.arange(2)[:, None]
    paths[0, 0] = exact[0, 0]
    for chord in np.flatnonzero(column["amount"][1:]) + 1:
        scaled = depths / depths[:, [chord]]
        parts = np.column_stack([scaled[:, :chord].sum(axis=1), scaled[:, chord]])
        paths[chord, :chord], paths[chord, chord] = np.linalg.solve(parts, scaled @ exact[chord])
    return paths


def _absorptances(paths: np.ndarray, depths: Sequence[Depths]) -> np.ndarray:
    """(path, wavelength), for paths that cross each layer so many times its thickness, (path, layer)."""
    return -np.expm1(_log_transmission([(np.tensordot(paths, depth, 1), weights) for depth, weights in depths]))


class PlainTransfer:
    def __init__(
        self,
        absorbers: Sequence[Absorber],
        grid: WavelengthGrid,
        clouds: np.ndarray,
        species: list[str],
        atmosphere: Atmosphere,
    ) -> None:
        self._absorbers, self._species, self._grid, self._pressure = absorbers, species, grid, atmosphere.pressure
        self._clouds = clouds
        self._spherical = atmosphere.emission == "spherical"
        self._scatters = atmosphere.scattering
        self._tables = [np.array([a.slab(index) for index in range(len(a.pressure))], float) for a in absorbers]

    def _medium(self, columns: Columns, index: int) -> Medium:
        column, sky = columns.visible(index), columns.skies[index]
        ratios = dict(zip(self._species, columns.ratios[index, : len(column)].T))
        haze = sky["haze"] * (self._grid.wavelength / HAZE_WAVELENGTH) ** sky["haze_slope"]
        blend = interpolation_matrix(np.arange(len(self._clouds)), np.array([sky["cloud_row"]]))[0]
        extinction, albedo, asymmetry = np.tensordot(blend, self._clouds, 1)
        cloud, albedo = np.outer(column["cloud"], 2**extinction), sky["albedo"] * 2**albedo
        linear, gases = [cloud * (1 - albedo), np.outer(column["amount"], haze)], []
        for absorber, table in zip(self._absorbers, self._tables):
            amount = column["amount"] * sum(factor * ratios[gas] for gas, factor in absorber.carriers.items())
            if absorber.partner:
                amount = amount * column["density"] * ratios[absorber.partner]
            by_pressure = interpolation_matrix(np.log(absorber.pressure), np.log(self._pressure[: len(column)]))
            by_temperature = interpolation_matrix(absorber.temperature, column["temperature"])
            blend = by_pressure[:, :, None] * by_temperature[:, None, :]
            if absorber.g_weights is None:
                linear[absorber.scatters] += amount[:, None] * np.tensordot(blend, table)
            else:
                k = np.exp(np.tensordot(blend, np.log(np.maximum(table, _SMALLEST_K))))
                gases.append((amount[:, None, None] * k, absorber.g_weights / absorber.g_weights.sum()))
        return Medium(linear[0], linear[1], cloud * albedo, sky["asymmetry"] + asymmetry, gases)

    def _absorbed(self, depths: Sequence[Depths], mu: np.ndarray) -> Iterator[np.ndarray]:
        """For each mu, the share of a ray from space that each layer and then the floor absorb."""
        from_space = [(depth.cumsum(axis=0), weights) for depth, weights in depths]
        for cosine in mu:
            below = _log_transmission([(depth / cosine, weights) for depth, weights in from_space])
            above = np.vstack([np.zeros(len(self._grid)), below])
            yield np.exp(above) * np.vstack([-np.expm1(below - above[:-1]), np.ones(len(self._grid))])

    def intensities(self, columns: Columns, index: int, mu: np.ndarray) -> np.ndarray:
        """(mu, wavelength), in units of FIRST_RADIATION, and times the area over that of planet.radius."""
        column, medium = columns.visible(index), self._medium(columns, index)
        temperature = np.append(column["temperature"], column["floor_temperature"][-1])
        source = mean_planck(*self._grid.planck_nodes(), temperature[:, None, None])
        depths = medium.depths(self._scatters)
        source, slope = scattered_sources(medium, source) if self._scatters else (source, 0)
        outer, inner = column["top"] ** 2, column["bottom"] ** 2
        areas = np.append((outer + inner) / 2, inner[-1]) if self._spherical else np.full(len(source), columns.base**2)
        intensities = np.array(
            [areas @ ((source + slope * x) * own) for x, own in zip(tilt(mu), self._absorbed(depths, mu))]
        )
        if not self._spherical:
            return intensities
        nodes, rings = gauss_rule(100)
        mean = sum(ring * absorbed[:-1] for ring, absorbed in zip(rings, self._absorbed(depths, nodes)))
        excess = _absorptances(_grazing_paths(column), depths) - (np.cumsum(mean, axis=0) - mean / 2)
        return intensities + np.outer(limb_coefficient(mu), (outer - inner) @ (source[:-1] * excess))

    def blocked_area(self, columns: Columns, index: int) -> np.ndarray:
        """The area of the equal opaque disc, over that of planet.radius: (wavelength)."""
        column = columns.visible(index)
        absorbed = _absorptances(_chord_paths(column), self._medium(columns, index).depths(False))
        return column["bottom"][-1] ** 2 + (column["top"] ** 2 - column["bottom"] ** 2) @ absorbed

    def reflectance(self, columns: Columns, index: int) -> np.ndarray:
        """(ROWS, wavelength)."""
        return reflected_rows(self._medium(columns, index))

"""Starlight that the columns reflect, from the rows that `streams.reflect` gives for each of them.

Lit at mu0 and seen at mu, a column's reflectance is (P_gas S_gas + P_cloud S_cloud + M) / (4 (mu + mu0)). The P are the
true phase functions, which are the same all over the disc. Each S is what is scattered once, a function of
1 / mu + 1 / mu0 that is interpolated between four rows. M is scattered more often, and is bilinear in mu and mu0.
Its change with azimuth is that of a uniform medium, by Hapke's (1981) approximation of the H-function.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..basics.jit import compiled
from ..surface.base import Sightlines
from ..surface.eclipse import EclipseWeights, Mesh, lattice, sunlit
from ..transfer.rays import ROWS
from ..transfer.streams import BY_CLOUD, BY_GAS, FORWARD, MU_1, MU_2, MULTIPLE, REFLECTED_SECANTS

_STEP, _STEPS = 0.09, 256  # of the mesh; and of the table over 1 / (1 / mu + 1 / mu0)


class ReflectionWeights(NamedTuple):
    """What the rows at each point of a mesh add to some views."""

    mesh: Mesh
    weights: np.ndarray  # (point, view, ROWS)
    cosines: np.ndarray  # (view), of the angle through which the light is turned


@cache
def _secant_table() -> np.ndarray:
    """The weights (step, 4) that make the absorptance along any path from those along REFLECTED_SECANTS."""
    depth, wanted = np.geomspace(1e-3, 8, 200)[:, None], 2 * _STEPS / np.arange(0.5, _STEPS + 1)
    known, weight = np.exp(-depth * REFLECTED_SECANTS), (1 - np.exp(-3 * depth)) ** -0.7
    basis, target = known[:, 1:] - known[:, :1], np.exp(-depth * wanted) - known[:, :1]
    others = np.linalg.lstsq(basis * weight, target * weight)[0]
    return np.column_stack([1 - others.sum(axis=0), *others])


@compiled
def _weights(
    mu: np.ndarray, mu0: np.ndarray, areas: np.ndarray, cosines: np.ndarray, view_of: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """The first three are (sample, point)."""
    out = np.zeros((mu.shape[1], view_of[-1] + 1, ROWS), np.float32)
    for sample, view in enumerate(view_of):
        for point in range(mu.shape[1]):
            seen, lit = mu[sample, point], mu0[sample, point]
            if seen > 0 and lit > 0 and areas[sample, point]:
                own, size = out[point, view], areas[sample, point] * lit / (4 * (seen + lit))
                for row, weight in enumerate(table[int(2 * _STEPS * seen * lit / (seen + lit))]):
                    own[BY_GAS + row] += size * weight * 0.75 * (1 + cosines[sample] ** 2)
                    own[BY_CLOUD + row] += size * weight
                own[FORWARD] += size * (cosines[sample] + seen * lit)  # the sines, times the azimuth's cosine
                a, b = (seen - MU_1) / (MU_2 - MU_1), (lit - MU_1) / (MU_2 - MU_1)
                for row, weight in enumerate(((1 - a) * (1 - b), a + b - 2 * a * b, a * b)):
                    own[MULTIPLE + row] += size * weight
    return out


def reflection_weights(
    sight: Sightlines, angles: np.ndarray, lighting: np.ndarray, shadow: EclipseWeights | None = None
) -> ReflectionWeights:
    """Of the whole disc, or of a shadow's departures. `lighting` is each sample's (radius / distance)^2."""
    tilt = math.radians(sight.inclination)
    if shadow:
        mesh, vectors, mu, areas, _ = shadow
    else:
        (mesh, vectors), level = lattice(_STEP), np.column_stack([np.cos(sight.longitudes), np.sin(sight.longitudes)])
        mu = level @ vectors[:2] * math.sin(tilt) + vectors[2] * math.cos(tilt)
        areas = mu * 4 / len(mesh.longitude)
    cosines, mu0 = np.cos(angles) * math.sin(tilt), sunlit(vectors, angles, sight.longitudes)
    weights = _weights(mu, mu0, areas * lighting[:, None], cosines, sight.view_of, _secant_table())
    return ReflectionWeights(mesh, weights, np.bincount(sight.view_of, cosines) / np.bincount(sight.view_of))


@compiled
def reflected_points(
    weights: np.ndarray, cosines: np.ndarray, mirrors: np.ndarray, view_of: np.ndarray, band_of: np.ndarray
) -> np.ndarray:
    """Flux ratios, from weights (view, column, ROWS) and mirrors (column, ROWS, band)."""
    out = np.zeros(len(view_of))
    for point, (view, band) in enumerate(zip(view_of, band_of)):
        for column in range(len(mirrors) if view >= 0 else 0):
            rows, cloudy = mirrors[column, :, band], mirrors[column, BY_CLOUD + 1, band]
            g = rows[FORWARD] / cloudy if cloudy > 1e-30 else 0.0
            turned = 1 + g * g - 2 * g * cosines[view]
            phase = (1 - g * g) / (turned * math.sqrt(turned))  # Henyey and Greenstein's
            onward = min(cloudy * (g - max(g, 0.0) ** 4), 1.0)
            for row in range(ROWS):
                value = 2.4 * onward * (4 / (1 + math.sqrt(1 - onward)) ** 2 - 1) if row == FORWARD else rows[row]
                out[point] += weights[view, column, row] * value * (phase if BY_CLOUD <= row < FORWARD else 1.0)
    return out

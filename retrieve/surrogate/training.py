"""Chooses each band's picks and their weights, so that they give the full model's points at some draws."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from forward import Unphysical
from forward.observing.observer import Observables
from forward.observing.windows import BandWeights
from forward.transfer.sampled_wavelengths import SampledWavelengths, sample_wavelengths
from forward.transfer.tables import TILE

from ..data.grouping import members
from ..parallel.pool import Pool
from ..posterior.statistics import evenly
from ..retrieval import Retrieval
from .model import Features, Surrogate, TrainedSurrogate

# From coarse to fine: the mean of the picks in a band, and the decades of pressure in a layer.
LEVELS = ((3, 0.45), (5, 0.3), (7, 0.2), (14, 0.15), (28, 0.12))
_CANDIDATES = 128  # in a band
_NEEDIEST = 3  # a band may have this many times its even share of the picks
_BANDS_AT_ONCE = 12
_VIEWS = 6  # of each band, in training
_LINEAR_PART = 0.3  # the weight of errors that the correction will remove
_FAR_PART = 0.7  # the weight of draws from the prior, beside draws from the posterior


def size_at(problem: Retrieval, level: int) -> tuple[int, int]:
    """The picks of all bands, which fill whole tiles, and the layers."""
    (picks, spacing), atmosphere = LEVELS[level], problem.model.globe.atmosphere
    decades = abs(math.log10(atmosphere.pressure_range[1] / atmosphere.pressure_range[0]))
    layers = min(atmosphere.layers, max(math.ceil(decades / spacing - 1e-9), 2))
    return math.ceil(picks * len(problem.points.bands) / TILE) * TILE, layers


def _or_nan(observer: Callable[[np.ndarray], np.ndarray], size: int, x: np.ndarray) -> np.ndarray:
    try:
        return observer(x)
    except Unphysical:  # other layers can tip a draw over a limit
        return np.full(size, np.nan)


def full_points(pool: Pool, x: np.ndarray) -> np.ndarray:
    return _or_nan(pool.problem.observer, len(pool.problem.points.view_of), x)


def greedy_nnls(candidates: np.ndarray, target: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Non-negative weights (count - 1, column) of up to 1, 2, ... `most` columns, and the squared error of each.

    A column is added because it leaves the least residual.
    """
    from scipy.optimize import nnls  # slow to import

    square = np.asarray(np.linalg.qr(np.column_stack([candidates, target]), "r"))  # the same problem, in few rows
    columns, wanted = square[:, :-1], square[:, -1]
    sizes, weights = np.linalg.norm(columns, axis=0), np.zeros(columns.shape[1])
    found = np.zeros((most, len(weights)))
    for _ in range(2 * most):
        chosen = np.flatnonzero(weights)
        basis = np.linalg.qr(columns[:, chosen])[0]
        fresh = columns - basis @ (basis.T @ columns)
        gains = fresh.T @ (wanted - columns @ weights) / (np.linalg.norm(fresh, axis=0) + 1e-7 * sizes + 1e-300)
        gains[chosen] = 0
        if len(chosen) == most or gains.max() <= 0:
            break
        chosen = np.append(chosen, gains.argmax())
        weights[chosen] = nnls(columns[:, chosen], wanted, maxiter=100 * len(chosen))[0]
        found[np.count_nonzero(weights) - 1 :] = weights
    return found, ((found @ columns.T - wanted) ** 2).sum(axis=1)


def share_out(errors: np.ndarray, total: int) -> np.ndarray:
    """How many of `total` picks each band gets, given its errors (band, count - 1). They go where they gain most."""
    counts, steps = np.ones(len(errors), np.intp), np.arange(1, errors.shape[1] + 1)

    def gain(band: int) -> float:  # for each pick; the next may do little, and the one after it much
        ahead = errors[band, counts[band] - 1 :]
        return np.max((ahead[0] - ahead[1:]) / steps[: len(ahead) - 1], initial=0)

    gains = np.array(list(map(gain, range(len(errors)))))
    for _ in range(total - len(errors)):
        if gains[band := int(gains.argmax())] > 0:
            counts[band] += 1
            gains[band] = gain(band)
    return counts


class _Candidates(NamedTuple):
    """A band's candidates, with what `ever_more_weights` found for them."""

    picks: SampledWavelengths
    weights: np.ndarray
    errors: np.ndarray


class _TrainingSet(NamedTuple):
    """What some bands are to be fitted to."""

    bands: np.ndarray
    points: list[np.ndarray]  # of each band, those that are used
    targets: list[np.ndarray]  # of each band, (draw, point)


def _fit_bands(
    pool: Pool, draws: np.ndarray, design: np.ndarray, level: int, lesson: _TrainingSet
) -> list[_Candidates]:
    """The first draws are of the posterior, and have rows in the design."""
    problem: Retrieval = pool.problem
    model, (total, layers) = problem.model, size_at(problem, level)
    most = min(_NEEDIEST * total // len(problem.points.bands), _CANDIDATES // 2)
    offered = []
    for band in lesson.bands:
        window, rng = model.optics.windows[band], np.random.default_rng(band)
        cells = np.arange(window.cells.start, window.cells.stop)
        offered.append(sample_wavelengths(model.optics.fast, cells, window.weights, _CANDIDATES, rng))
    # Each candidate is observed as a band of its own, in each of its band's views.
    counts = np.array([len(picks.cell) for picks in offered])
    view_of = [problem.points.view_of[points].repeat(count) for points, count in zip(lesson.points, counts)]
    own = np.split(np.arange(counts.sum()), counts.cumsum()[:-1])
    band_of = [np.tile(indices, len(points)) for points, indices in zip(lesson.points, own)]
    used, renumbered = np.unique(np.append(-1, np.concatenate(view_of)), return_inverse=True)  # -1 is TRANSIT
    observer = model.observer(
        Observables([problem.points.views[view] for view in used[1:]], renumbered[1:] - 1, np.concatenate(band_of)),
        windows=[BandWeights(index, np.ones(1)) for index in range(counts.sum())],
        globe=model.globe.varied(layers),
        sampled=SampledWavelengths.joined(offered),
    )
    ratios = np.array([_or_nan(observer, len(renumbered) - 1, x) for x in draws], np.float32)
    star = observer.starlight(model.globe.layout.values(draws[0])[model.globe.parts.star])
    projection, near, found = np.linalg.qr(design)[0], len(design), []
    blocks = np.split(ratios, np.cumsum(list(map(len, view_of)))[:-1], axis=1)
    for picks, indices, block, band, points, target in zip(offered, own, blocks, *lesson):
        both = np.dstack([block.reshape(len(draws), len(points), -1), target]) / problem.points.errors[points, None]
        both[np.isnan(both).any(axis=(1, 2))] = 0
        # An error matters in proportion to how well its draw fits.
        misfit = both[..., -1] - np.median(both[: near or None, :, -1], axis=0)
        both[:near] -= (1 - _LINEAR_PART) * np.tensordot(projection, np.tensordot(projection.T, both[:near], 1), 1)
        both[near:] *= _FAR_PART / np.sqrt(1 + (misfit[near:] ** 2).mean(axis=1))[:, None, None]
        rows = both.reshape(-1, len(indices) + 1)
        weights, errors = greedy_nnls(rows[:, :-1], rows[:, -1], most)
        weights[:, 0] += ~weights.any(axis=1)  # a band that never has any light
        weights /= star[indices]  # a window averages the planet and the star apart
        share = np.count_nonzero(problem.points.band_of == band) / len(points)
        found.append(_Candidates(picks, weights / weights.sum(axis=1, keepdims=True), errors * share))
    return found


def _uncorrected(pool: Pool, plan: TrainedSurrogate, draws: np.ndarray) -> list[np.ndarray]:
    observer = Surrogate(pool.problem, plan).uncorrected
    return [_or_nan(observer, len(pool.problem.points.view_of), x) for x in draws]


def train(pool: Pool, level: int, draws: np.ndarray, targets: np.ndarray, near: int) -> TrainedSurrogate:
    """`targets` (draw, point) are the full model's. The first `near` are of the posterior, the rest of the prior."""
    problem: Retrieval = pool.problem
    band_of, features = problem.points.band_of, Features.of(problem, draws[: near or None])
    design = features.design(draws[:near]) if near else np.empty((0, 0))
    telling = [points[np.isfinite(problem.points.errors[points])] for points in members(band_of)]
    used = [points[evenly(len(points), _VIEWS)] for points in telling]
    lessons = [
        _TrainingSet(bands, [used[band] for band in bands], [targets[:, used[band]] for band in bands])
        for bands in np.array_split(np.arange(len(used)), math.ceil(len(used) / _BANDS_AT_ONCE))
    ]
    offers = [offer for part in pool.map(partial(_fit_bands, pool, draws, design, level), lessons) for offer in part]
    total, layers = size_at(problem, level)
    counts = share_out(np.array([offer.errors for offer in offers]), total)
    weights = [offer.weights[count - 1] for offer, count in zip(offers, counts)]
    picks = SampledWavelengths.joined([offer.picks.select(own > 0) for offer, own in zip(offers, weights)])
    correction = np.zeros((draws.shape[1] + 1, len(band_of)), np.float32)
    plan = TrainedSurrogate(layers, picks, [own[own > 0] for own in weights], features, correction)
    if not near:
        return plan
    shortfall = np.nan_to_num(targets[:near] - _uncorrected(pool, plan, draws[:near]))
    ridge = np.diag([0, *np.ones(draws.shape[1])])
    correction = np.linalg.solve(design.T @ design + ridge, design.T @ shortfall)
    return replace(plan, correction=np.ascontiguousarray(correction, np.float32))

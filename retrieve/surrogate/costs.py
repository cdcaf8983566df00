"""What a run will cost, with shortcuts and without. Costs are counted and not timed, so that a run is reproducible."""

import math
from typing import Any

import numpy as np

from forward.transfer.tables import TILE

from ..retrieval import Retrieval
from ..samplers import BUILT_IN
from ..samplers.forecast import default_walks, folds_left, short_walks
from .training import size_at

FEWEST_REWEIGHTED = 4000
_OVERHEAD = 1.5e5  # what a call costs besides its columns, in the units of `FastTransfer.work`
_PLOTTING = 25  # seconds


def call_costs(problem: Retrieval, level: int) -> tuple[float, float]:
    """Of a call of the full model and of a stand-in."""
    globe, optics = problem.model.globe, problem.model.optics
    values = globe.layout.values(problem.physical_draws(1, np.random.default_rng(0))[0][0])
    columns = sum(len(each.layers) for _, each in globe.columns(values, bool(problem.points.views), False, 4096))
    (picks, layers), part = size_at(problem, level), optics.fast.parts[0]
    tiles = math.ceil((picks if part.k_absorbers else min(picks, len(optics.grid))) / TILE)
    cheap = layers * tiles * 4 * (60 + 3 * len(part.linear_absorbers + part.k_absorbers))
    cheap *= 3 if globe.atmosphere.scattering else 1
    return _OVERHEAD + columns * globe.atmosphere.layers * optics.fast.work, _OVERHEAD + columns * cheap


def pilot_size(problem: Retrieval) -> tuple[int, int]:
    """Live points, and steps in a walk. Few points lose minor modes, where the stand-in would then be untrained."""
    fewest = max(40, 2 * len(problem.names) + 4)
    points = max(fewest, problem.config.sampler.live_points // 10)
    return points, max(15, round(1.5 * len(problem.names) * math.sqrt(fewest / points)))


def sampler_options(problem: Retrieval) -> dict[str, Any]:
    settings = problem.config.sampler
    shortens = settings.shortcuts and settings.name == "dynesty" and "sample" not in settings.options
    return ({"walks": short_walks(len(problem.names), settings.live_points)} if shortens else {}) | settings.options


def _calls_per_fold(problem: Retrieval) -> tuple[float, float]:
    """Of the user's sampler, and of two pilots. UltraNest's slices take about three times as many as the walks."""
    settings, walks = problem.config.sampler, sampler_options(problem).get("walks")
    if not isinstance(walks, int):
        walks = default_walks(len(problem.names)) * (3 if settings.name == "ultranest" else 1)
    return settings.live_points * walks, 2 * math.prod(pilot_size(problem))


def expected_gain(problem: Retrieval) -> float:
    """By how much shortcuts should shorten the run, with all that they cost; 1 if they are not taken."""
    settings = problem.config.sampler
    if not settings.shortcuts or settings.name not in BUILT_IN or problem.model.globe.geometry.gauss_points:
        return 1.0
    full, cheap = call_costs(problem, 0)
    calls, pilots = (3 * len(problem.names) * each for each in _calls_per_fold(problem))
    gain = calls * full / ((calls + pilots) * cheap + 2 * FEWEST_REWEIGHTED * full)
    return gain if gain > 1.3 else 1.0


def forecast(problem: Retrieval, log_likelihoods: np.ndarray, seconds: float) -> tuple[float, float]:
    """The calls and the CPU seconds of a whole run, from ln L at draws from the prior and the time of one."""
    calls, pilots = (folds_left(log_likelihoods, len(problem.names)) * each for each in _calls_per_fold(problem))
    if expected_gain(problem) == 1:
        return calls, (calls + FEWEST_REWEIGHTED) * seconds + _PLOTTING
    full, cheap = call_costs(problem, 1)
    return calls + pilots, ((calls + pilots) * cheap / full + 2 * FEWEST_REWEIGHTED) * seconds + _PLOTTING

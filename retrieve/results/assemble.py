"""Makes a `Posterior` of a sampler's samples."""

import platform
from collections import Counter
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from forward import Unphysical
from forward.kernels.reduce import TRANSIT

from .. import __version__
from ..posterior import Posterior
from ..retrieval import Retrieval
from ..running.pool import Pool
from ..samplers import SAMPLERS
from ..samplers.interface import Samples
from . import derived
from .diagnostics import referee
from .predictive import CURVE_PHASES, Predictor
from .statistics import bands, resample

_DRAWS = 2000
_MOST_POINTWISE = 2e7  # draws x points that are stored
_PRIOR_DRAWS = 4000


def package_versions() -> dict[str, str]:
    found = {"retrieve": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "scipy", "h5py", "dynesty", "ultranest", "emcee", "mpi4py"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _predict(pool: Pool, draws: np.ndarray) -> list[dict[str, Any]]:
    return list(map(Predictor(pool.problem), draws))


def _data(problem: Retrieval, predictor: Predictor, best: np.ndarray) -> dict[str, np.ndarray]:
    points, values = problem.points, problem.model.layout.values(best)
    extents = np.array([band.wavelength[band.response >= band.response.max() / 2][[0, -1]] for band in points.bands])
    return problem.data | {
        "phase": np.append(problem.observer.phases(values), 0)[points.view_of],
        "is_transit": points.view_of == TRANSIT,
        "band": points.band_of,
        "width": np.ptp(extents, axis=1)[points.band_of],
        "phase_group": predictor.group_of,
    }


def _info(pool: Pool, samples: Samples, best: np.ndarray) -> dict[str, Any]:
    problem, settings = pool.problem, pool.problem.config.sampler
    citations = [*problem.model.citations(), SAMPLERS[settings.name].citation]
    if settings.name == "dynesty" and "sample" not in settings.options:
        citations.append("ter Braak (2006), Statistics and Computing 16, 239 (the differential-evolution walk)")
    if any(parameter.fitted.describe().startswith("clr") for parameter in problem.parameters):
        citations.append("Benneke & Seager (2012), ApJ 753, 100")
    truths = [observation.truth for observation in problem.points.observations if observation.truth]
    return {
        "name": problem.config.path.stem,
        "sampler": settings.name,
        "log_evidence": samples.log_evidence,
        "log_evidence_error": samples.log_evidence_error,
        "chi2_best": problem.likelihood.chi2(best, problem.observer(best)),
        "n_data": len(problem.points),
        "n_calls": pool.tally.calls,
        "effective_samples": samples.effective_samples,
        "converged": not samples.warnings,
        "rejections": dict(pool.tally.rejections),
        "parameters": {
            p.name: {"unit": p.unit, "prior": p.fitted.describe(), "logarithmic": p.fitted.prior.logarithmic}
            for p in problem.parameters
        },
        "observations": [observation.name for observation in problem.points.observations],
        "regions": list(problem.model.named_states(best)),
        "truth": truths[0] if truths and all(truth == truths[0] for truth in truths) else {},
        "notes": problem.notes,
        "citations": [citation for citation in citations if citation],
        "versions": package_versions(),
    }


def assemble(pool: Pool, samples: Samples, facts: dict[str, Any]) -> Posterior:
    problem: Retrieval = pool.problem
    rng = np.random.default_rng(0)
    chosen = resample(samples.weights, int(np.clip(_MOST_POINTWISE / len(problem.points), 50, _DRAWS)), rng)
    shares = np.array_split(samples.points[chosen], min(pool.world.size, 32))
    predictions = [prediction for share in pool.map(partial(_predict, pool), shares) for prediction in share]

    def stacked(key: str) -> np.ndarray:
        return np.array([prediction[key] for prediction in predictions])

    best, predictor = samples.points[samples.log_likelihood.argmax()], Predictor(problem)
    at_best, states = predictor(best), problem.model.named_states(best)
    ratios = {
        name: np.array([prediction["derived"][name] for prediction in predictions]) for name in at_best["derived"]
    }
    ratios = derived.merge_regions(ratios, list(states))
    info = _info(pool, samples, best) | facts
    info["seconds"] = info.get("seconds", {}) | {"likelihood": pool.tally.seconds}
    info["derived_units"] = {
        name: next((unit for end, unit in derived.UNITS.items() if name.endswith(end)), "") for name in ratios
    }
    truth = info["truth"]
    true_profiles = {}
    if truth.keys() == set(problem.names):
        with suppress(Unphysical, FloatingPointError):  # the data may have been simulated with another model
            true_states = problem.model.named_states(np.array([truth[name] for name in problem.names]))
            true_profiles = {"true_temperature": np.array([state.temperature for state in true_states.values()])}
    posterior = Posterior(
        problem.names,
        samples.points,
        samples.weights,
        samples.log_likelihood,
        problem.config.text,
        info,
        prior={
            "samples": problem.prior_transform(rng.random((_PRIOR_DRAWS, len(problem.names)))),
            "bounds": np.array([parameter.fitted.prior.support for parameter in problem.parameters]),
        },
        data=_data(problem, predictor, best),
        fit={
            "draws": chosen,
            "best": at_best["model"],
            "residuals": problem.likelihood.residuals(best, problem.observer(best)),
            "quantiles": bands(stacked("model")),
            "log_likelihood_points": stacked("by_point"),
            "log_likelihood_phases": stacked("by_phase"),
        },
        curves={
            "phase": CURVE_PHASES,
            "band": problem.points.band_of[predictor.curve_points],
            "wavelength": problem.points.rows["wavelength"][predictor.curve_points],
            "quantiles": bands(stacked("curves")),
            **predictor.viewpoint(best),
        },
        profiles={
            "pressure": problem.model.pressure,
            "temperature": bands(stacked("temperature")),
            "contribution": np.array([predictor.contributions(state) for state in states.values()]),
            **true_profiles,
        },
        derived=ratios,
    )
    beyond = Counter(
        (region, table) for p in predictions for region, tables in p["beyond_tables"].items() for table in tables
    )
    info["warnings"] = samples.warnings + referee(
        posterior, {key: count / len(chosen) for key, count in beyond.items()}
    )
    return posterior

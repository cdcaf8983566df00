"""Makes a `Posterior` of a sampler's samples."""

import platform
from collections import Counter
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from forward import Unphysical
from forward.transfer.sampled_wavelengths import resample
from priors import CentredLogRatio

from ..parallel.pool import Pool
from ..plausibility import flat_emission
from ..posterior.formats import CURVE_PHASES, Groups
from ..posterior.limits import share_of_prior_below
from ..posterior.modes import find_modes
from ..posterior.posterior import Posterior
from ..posterior.statistics import bands
from ..retrieval import Retrieval
from ..samplers import SAMPLERS
from ..samplers.interface import Samples
from ..version import __version__
from . import derived
from .diagnostics import hidden_layers, referee
from .goodness import by_observation
from .measured import measure
from .numerics import numerical_error, too_coarse
from .predictive import Draw, Predictor
from .structure import EQUATOR

_DRAWS = 2000
_MOST_POINTWISE = 2e7  # draws x points that are stored
_PRIOR_DRAWS = 4000
_PRIOR_SPECTRA = 500  # of those draws, at which the derived quantities are computed


def package_versions() -> dict[str, str]:
    found = {"retrieve": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "scipy", "h5py", "dynesty", "ultranest", "emcee", "mpi4py"):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def _predict(pool: Pool, best: np.ndarray, draws: np.ndarray) -> list[Draw]:
    return list(map(Predictor(pool.problem, best), draws))


def _derive(pool: Pool, best: np.ndarray, draws: np.ndarray) -> list[dict[str, float]]:
    return list(map(Predictor(pool.problem, best).of_spectra, draws))


def _on_all_ranks(pool: Pool, function: Any, best: np.ndarray, draws: np.ndarray) -> list[Any]:
    shares = np.array_split(draws, min(pool.world.size, 32))
    return [result for share in pool.map(partial(function, pool, best), shares) for result in share]


def _info(pool: Pool, samples: Samples, best: np.ndarray) -> dict[str, Any]:
    problem, settings = pool.problem, pool.problem.config.sampler
    citations = [*problem.model.citations(), SAMPLERS[settings.name].citation]
    if settings.name == "dynesty" and "sample" not in settings.options:
        citations.append("ter Braak (2006), Statistics and Computing 16, 239 (the differential-evolution walk)")
    if any(parameter.fitted.describe().startswith("clr") for parameter in problem.parameters):
        citations.append("Benneke & Seager (2012), ApJ 753, 100")
    if problem.points.views:
        citations.append("Cowan & Agol (2011), ApJ 729, 54 (the Bond albedo and the recirculation)")
    truths = [observation.truth for observation in problem.points.observations if observation.truth]
    return {
        "name": problem.config.path.stem,
        "sampler": settings.name,
        "log_evidence": None if samples.log_evidence is None else samples.log_evidence + problem.likelihood.log_unit,
        "log_unit": problem.likelihood.log_unit,
        "log_evidence_error": samples.log_evidence_error,
        "chi2_best": float(problem.likelihood.chi2(best, problem.observer(best)).sum()),
        "chi2_plain": float(problem.likelihood.plain_chi2(best, problem.observer(best)).sum()),
        "n_data": problem.points.data_count,
        "n_calls": pool.tally.calls,
        "effective_samples": samples.effective_samples,
        "converged": not samples.warnings,
        "shortcuts": samples._shortcuts,
        "rejections": dict(pool.tally.rejections),
        "parameters": {
            p.name: {"unit": p.unit, "prior": p.fitted.describe(), "logarithmic": p.fitted.prior.logarithmic}
            for p in problem.parameters
        },
        "observations": [observation.name for observation in problem.points.observations],
        "truth": truths[0] if truths and all(truth == truths[0] for truth in truths) else {},
        "notes": problem.notes,
        "citations": [citation for citation in citations if citation],
        "versions": package_versions(),
    }


def _of_one_mode(problem: Retrieval, predictor: Predictor, draws: list[Draw], best: np.ndarray) -> Groups:
    """The arrays that the whole posterior has, and that each of its modes has too."""
    groups: Groups = {name: {} for name in ("fit", "given", "white", "curves", "profiles")}
    for group, key in draws[0].arrays:
        groups[group][key] = bands(np.array([draw.arrays[group, key] for draw in draws]))

    points = problem.observer(best)
    fitted, given = predictor.shown(best, points)
    for group, shown in (("fit", fitted), ("given", given)):
        groups[group]["best"] = shown.model
        groups[group]["baseline"] = shown.baseline
        groups[group]["residuals"] = (shown.values - shown.model) / shown.errors
    groups["fit"]["chi2"] = problem.likelihood.chi2(best, points).sum()
    groups["fit"]["chi2_plain"] = problem.likelihood.plain_chi2(best, points).sum()

    white_baseline = predictor.white.at_points(given.baseline)
    groups["white"]["value"] = predictor.white.at_points(given.values) - white_baseline
    groups["white"]["best"] = predictor.white.at_points(given.model) - white_baseline
    groups["white"]["quantiles"] -= white_baseline

    globe = problem.model.globe
    landmarks = globe.region_columns(globe.layout.values(best))
    contributions = [predictor.structure.contributions(landmarks.columns, at) for at in landmarks.column_of.values()]
    groups["profiles"]["contribution"] = np.array(contributions)
    groups["curves"] |= predictor.structure.appearance(best)
    return groups


def _derived(
    problem: Retrieval, predictor: Predictor, draws: list[Draw], info: dict[str, Any]
) -> dict[str, np.ndarray]:
    """Each derived quantity at the draws. What must be said of them is added to `info`."""
    globe = problem.model.globe
    sources = derived.measured_ratios(globe, info["regions"])
    wanted = [name for name in draws[0].derived if name in sources or not name.endswith(("C/O", "[M/H]"))]
    values = {name: np.array([draw.derived[name] for draw in draws]) for name in wanted}
    names = derived.merged_names(values, len(info["regions"] if globe.grid else globe.regions))
    info["derived_from"] = {}
    info["other_carriers"] = {}
    info["derived_units"] = {}
    for name, merged in names.items():
        info["derived_units"][merged] = next((unit for end, unit in derived.UNITS.items() if name.endswith(end)), "")
        if name in sources:
            info["derived_from"][merged] = [problem.names[index] for index in sources[name].main]
            carriers = sources[name].other_carriers
            info["other_carriers"][merged] = {problem.names[index]: carriers[index] for index in carriers}
    info["flux_observed"] = {
        side: float(np.median([draw.flux_observed[side] for draw in draws])) for side in draws[0].flux_observed
    }
    extrapolations = predictor.coverage.extrapolations(info["flux_observed"])
    info["extrapolated"] = {name: reason for name, reason in extrapolations.items() if name in names}
    return {merged: values[name] for name, merged in names.items()}


def _prior(pool: Pool, best: np.ndarray, derived_names: list[str], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws from the part of the prior that describes an atmosphere. The posterior is judged against them."""
    problem: Retrieval = pool.problem
    draws = problem.physical_draws(_PRIOR_DRAWS, rng)[0]
    found = _on_all_ranks(pool, _derive, best, draws[:_PRIOR_SPECTRA]) if problem.points.views else []
    # The elemental ratios are not among these, as they are judged by their gases.
    by_quantity = [[of_draw.get(name, np.nan) for of_draw in found] for name in derived_names]
    return {
        "samples": draws,
        "bounds": np.array([parameter.fitted.prior.support for parameter in problem.parameters]),
        "derived": np.reshape(by_quantity, (len(derived_names), len(found))),
    }


def _log_odds(mixing_ratios: np.ndarray) -> np.ndarray:
    """The scale on which a clr prior is smooth."""
    return np.log(mixing_ratios) - np.log(np.maximum(1 - mixing_ratios, 1e-16))


def _find_modes(problem: Retrieval, samples: Samples, prior_draws: np.ndarray) -> tuple[np.ndarray, list[int]]:
    columns = []
    for parameter, values, draws in zip(problem.parameters, samples.points.T, prior_draws.T):
        prior = parameter.fitted.prior
        if isinstance(prior, CentredLogRatio):  # its prior has a peak at each end, which the data did not make
            columns.append(share_of_prior_below(_log_odds(values), _log_odds(draws)))
        else:
            columns.append(np.log10(values) if prior.logarithmic else values)
    return find_modes(np.column_stack(columns), samples.weights)


def _true_profiles(problem: Retrieval, truth: dict[str, float]) -> dict[str, np.ndarray]:
    globe = problem.model.globe
    with suppress(Unphysical, FloatingPointError):  # the data may have been simulated with another model
        if truth.keys() == set(problem.names):
            true = globe.region_columns(globe.layout.values(np.array([truth[name] for name in problem.names])))
            return {"true_temperature": true.temperature[list(true.column_of.values())]}
    return {}


def _review(problem: Retrieval, posterior: Posterior, draws: list[Draw], best: np.ndarray) -> None:
    """Add the warnings."""
    info = posterior.info
    globe = problem.model.globe
    info["by_observation"], of_the_fit = by_observation(problem, best)
    info["numerical_error"] = numerical_error(problem, best)

    beyond_tables = Counter(
        (region, table) for draw in draws for region, tables in draw.beyond_tables.items() for table in tables
    )
    veiling = [p.name for p in problem.parameters if p.place.split(".")[-2] in ("chemistry", "clouds")]
    temperatures = np.array([draw.arrays["profiles", "temperature"] for draw in draws])
    system = globe.system(globe.layout.values(best))
    objections = [check(system) for dataset in problem.points.datasets for check in dataset.settled]

    info["warnings"] += [objection for objection in objections if objection]
    info["warnings"] += referee(posterior, {key: count / len(draws) for key, count in beyond_tables.items()})
    info["warnings"] += of_the_fit
    info["warnings"] += hidden_layers(posterior, temperatures, veiling)
    info["warnings"] += too_coarse(info["numerical_error"])
    info["warnings"] += [
        f"At the best fit, {text}" for text in flat_emission(problem.model, problem.points, best[None])
    ]


def assemble(pool: Pool, samples: Samples, facts: dict[str, Any]) -> Posterior:
    """Predict from draws of the samples, and review the result. `facts` are the run's, and are added to its `info`."""
    problem: Retrieval = pool.problem
    globe = problem.model.globe
    rng = np.random.default_rng(0)
    best = samples.points[samples.log_likelihood.argmax()]
    predictor = Predictor(problem, best)
    rows = max(len(predictor.data["value"]), len(predictor.given["value"]))
    count = min(_DRAWS, 2 * len(samples.weights), _MOST_POINTWISE // rows)
    chosen = resample(samples.weights, max(int(count), 50), rng)
    draws: list[Draw] = _on_all_ranks(pool, _predict, best, samples.points[chosen])

    info = _info(pool, samples, best) | facts
    info["gases"] = predictor.structure.gases
    info["warnings"] = list(samples.warnings)
    info["regions"] = list(globe.region_columns(globe.layout.values(best)).column_of)
    info["seconds"] = info.get("seconds", {}) | {"likelihood": pool.tally.seconds}

    groups = _of_one_mode(problem, predictor, draws, best)
    groups["data"] = predictor.data
    groups["given"] |= predictor.given
    groups["white"] |= predictor.white.description()
    groups["fit"] |= {
        "draws": chosen,
        "log_likelihood_points": np.array([draw.log_likelihood_points for draw in draws]),
        "log_likelihood_phases": np.array([draw.log_likelihood_phases for draw in draws]),
    }
    curve_bands = predictor.curve_bands
    measured = measure(problem, best, curve_bands[predictor.coverage.is_whole[curve_bands]])
    groups["curves"] |= {
        "phase": CURVE_PHASES,
        "band": curve_bands,
        "wavelength": predictor.wavelength[curve_bands],
        "measured_offset": measured.offset[:, curve_bands],
        "measured_amplitude": measured.amplitude[:, curve_bands],
    }
    groups["profiles"] |= {
        "pressure": problem.model.pressure,
        "levels": predictor.structure.levels,
        "longitude": EQUATOR,
    }
    groups["profiles"] |= _true_profiles(problem, info["truth"])
    groups["derived"] = _derived(problem, predictor, draws, info)
    groups["prior"] = _prior(pool, best, list(groups["derived"]), rng)

    mode_of_sample, parting = _find_modes(problem, samples, groups["prior"]["samples"])
    groups["fit"] |= {"mode_of_sample": mode_of_sample, "parting": np.array(parting, np.intp)}

    arrays: dict[str, Any] = {"weights": samples.weights, "log_likelihood": samples.log_likelihood} | groups
    posterior = Posterior(problem.names, samples.points, config=problem.config.text, info=info, **arrays)
    if len(posterior.mode_weights) > 1:
        mode_of_draw = mode_of_sample[chosen]
        for index in range(len(posterior.mode_weights)):
            own_draws = [draw for draw, mode in zip(draws, mode_of_draw) if mode == index]
            own_best = posterior.samples[np.where(mode_of_sample == index, samples.log_likelihood, -np.inf).argmax()]
            of_mode = _of_one_mode(problem, predictor, own_draws or [predictor(own_best)], own_best)
            for group, found in of_mode.items():
                groups[group] |= {f"{key}@{index}": array for key, array in found.items()}
    _review(problem, posterior, draws, best)
    return posterior

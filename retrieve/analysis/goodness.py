"""How well the best fit describes each observation, and what the allowances for error hide."""

from typing import Any

import numpy as np

from ..data.grouping import channels_of
from ..likelihood.light_curve import LightCurves
from ..likelihood.model_error import SHAPES
from ..likelihood.residuals import missing_eclipse, outliers, red_noise, scatter_by_bin
from ..likelihood.term import NUISANCE, Prediction, Term
from ..posterior.formatting import HIDDEN_MISFIT
from ..retrieval import Retrieval

UNLIKELY = 1e-3  # the chance of a chi² below which it is reported
_NOTICEABLE = 1.2  # chi² / N; with very many points a smaller excess is significant, but harmless


def _is_poor(chi2: float, points: int, tests: int) -> bool:
    from scipy.special import chdtrc

    return chi2 > _NOTICEABLE * points and chdtrc(points, chi2) < UNLIKELY / tests


def _widenings(prediction: Prediction) -> list[str]:
    """The keys that make this observation's errors larger than its file has them."""
    neutral_values = {"model_error": 0, "error_inflation": 1, "error_floor": 0}
    return [key for key, neutral in neutral_values.items() if prediction.nuisances[getattr(NUISANCE, key)] > neutral]


def _hidden_misfit(problem: Retrieval, best: np.ndarray) -> list[str]:
    """Where the errors had to be widened to fit. They keep their correlations, which hide nothing."""
    observations = problem.points.observations
    poor = []
    keys: list[str] = []
    total = 0.0
    plain_total = 0.0
    for observation, (term, prediction) in zip(observations, problem.likelihood.each(best, problem.observer(best))):
        chi2 = term.chi2_and_norm(prediction.without_widening())[0]
        total += chi2
        plain_total += term.plain_chi2(prediction)
        keys += _widenings(prediction)
        if _widenings(prediction) and _is_poor(chi2, len(term.values), len(observations)):
            poor.append(observation.name)
    count = problem.points.data_count
    if not keys or not (poor or _is_poor(total, count, 1)):
        return []
    where = f", with the misfit in {', '.join(poor)}" if poor and len(observations) > 1 else ""
    return [
        f"{HIDDEN_MISFIT}: chi2_plain = {plain_total:.1f} for {count:,} points{where}. chi2 is lower only through "
        f"{' and '.join(dict.fromkeys(keys))}. Look at the residuals, and quote both"
    ]


def _model_error_over_precision(rows: np.ndarray, term: Term, prediction: Prediction) -> np.ndarray:
    """In each band of one observation.

    The model error is a smooth curve of SHAPES numbers. So it is set against the error of the data in as many bins.
    """
    band_of = channels_of(rows)[1]
    errors = (rows["error_low"] + rows["error_high"]) / 2
    if isinstance(term, LightCurves):
        errors = errors / np.abs(term.values)
        rms_flux = term.rms_flux(prediction)
    else:
        flux = term.as_observed(prediction) - prediction.nuisances[NUISANCE.offset]
        rms_flux = np.sqrt(np.bincount(band_of, flux**2) / np.bincount(band_of))
    bins = np.minimum(np.bincount(band_of), SHAPES)
    precision = np.sqrt(bins / np.bincount(band_of, errors**-2.0))
    return prediction.nuisances[NUISANCE.model_error] * rms_flux / precision


def _lost_precision(problem: Retrieval, best: np.ndarray) -> list[str]:
    ratios = []
    model_error = 0.0
    each = problem.likelihood.each(best, problem.observer(best))
    for observation, (term, prediction) in zip(problem.points.observations, each):
        if prediction.nuisances[NUISANCE.model_error] > 0:
            model_error = prediction.nuisances[NUISANCE.model_error]
            ratios += _model_error_over_precision(observation.rows, term, prediction).tolist()
    exceeding = [ratio for ratio in ratios if ratio > 1]
    if not exceeding:
        return []
    return [
        f"The best fit's model_error, {model_error:.1%}, exceeds the data's precision in {len(exceeding)} of "
        f"{len(ratios)} channels, by up to {max(exceeding):.1f} times. There it sets the intervals, and the data's "
        "own errors do not"
    ]


def by_observation(problem: Retrieval, best: np.ndarray) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The facts of each observation's fit, and the warnings that follow from them."""
    facts: dict[str, dict[str, Any]] = {}
    warnings = _hidden_misfit(problem, best) + _lost_precision(problem, best)
    for dataset, (term, prediction) in zip(
        problem.points.datasets, problem.likelihood.each(best, problem.observer(best))
    ):
        name = dataset.observation.name
        facts[name] = {
            "kind": dataset.observation.kind,
            "n_data": len(term.values),
            "chi2": float(term.chi2_and_norm(prediction)[0]),
            "chi2_plain": float(term.plain_chi2(prediction)),
        }
        curve = dataset.curve
        if curve:
            errors = prediction.nuisances[NUISANCE.error_inflation] * curve.errors
            residuals = (term.values - term.as_observed(prediction))[curve.order] / errors
            facts[name]["scatter"] = scatter_by_bin(curve, residuals)
            warnings += missing_eclipse(curve, prediction.system)
            warnings += outliers(curve, residuals)
            warnings += red_noise(name, facts[name]["scatter"])
    return facts, warnings

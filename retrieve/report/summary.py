"""What is said of a posterior: in the terminal, in the report and in summary.json."""

from typing import Any

from ..posterior.formatting import BLACKBODY_STAR, chi2_text
from ..posterior.posterior import Posterior
from ..posterior.statistics import LEVELS

_FACTS = [
    "log_evidence",
    "log_evidence_error",
    "chi2_best",
    "chi2_plain",
    "n_data",
    "n_calls",
    "sampler",
    "seed",
    "converged",
    "effective_samples",
    "rejections",
    "seconds",
    "warnings",
    "notes",
    "citations",
    "shortcuts",
    "numerical_error",
    "by_observation",
    "flux_observed",
    "extrapolated",
]


def parameter_table(posterior: Posterior) -> list[list[str]]:
    """Headings, and then rows."""
    headings, *rows = posterior._table([*posterior.names, *posterior.derived])
    marks = {"Best": posterior.best}
    if posterior.info["truth"]:
        marks["Truth"] = posterior.info["truth"]
    for name, row in zip([*posterior.names, *posterior.derived], rows):
        for values in marks.values():
            is_given = name in posterior.names and name in values
            row.append(f"{posterior._display(name)(values[name]):.5g}" if is_given else "")
    return [[*headings, *marks], *rows]


def observation_table(posterior: Posterior) -> list[list[str]]:
    rows = [["Observation", "Kind", "Points", "chi2", "chi2 / N", "chi2_plain", "chi2_plain / N"]]
    for name, about in posterior.info["by_observation"].items():
        row = [name, about["kind"], f"{about['n_data']:,}"]
        for chi2 in (about["chi2"], about["chi2_plain"]):
            row += [chi2_text(chi2), "" if chi2 is None else f"{chi2 / about['n_data']:.3f}"]
        rows.append(row)
    return rows


def significance_table(found: dict[str, dict[str, Any]]) -> list[list[str]]:
    """Of the entries of significance.json. Older ones lack some keys."""
    rows = [["Gas or cloud", "ln Bayes factor", "chi2 gained", "chi2_plain gained", "Sigma", "Evidence for it"]]
    for name, entry in found.items():
        factor = f"{entry['log_bayes_factor']:.1f} +- {entry['error']:.1f}"
        gains = [chi2_text(entry["chi2_gain"]), chi2_text(entry.get("chi2_plain_gain"))]
        sigma = "-" if entry.get("prior_driven") else f"{entry['sigma']:.1f}"
        rows.append([name, factor, *gains, sigma, entry["verdict"]])
    return rows


def significance_notes(found: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    """For each gas or cloud: what stands against its Bayes factor."""
    notes = {}
    for name, entry in found.items():
        notes[name] = [entry["prior_driven"]] if entry.get("prior_driven") else []
        notes[name] += entry.get("warnings", [])
    return notes


def facts(posterior: Posterior) -> list[str]:
    info, seconds, lines = posterior.info, posterior.info["seconds"], []
    if posterior.log_evidence is not None:
        lines.append(
            f"ln Z = {posterior.log_evidence:.2f} +- {posterior.log_evidence_error or 0:.2f} (with several modes, "
            "other seeds can differ by more: repeat the run before comparing models)"
        )
    allowance = posterior.best.get("model_error", posterior._settings.get("likelihood", {}).get("model_error"))
    lines += [
        f"chi2 = {info['chi2_best']:.1f} for {info['n_data']:,} points"
        + (f", allowing for a model_error of {allowance:.1%}" if isinstance(allowance, float) and allowance else "")
        + f"; against the errors as stated, chi2_plain = {chi2_text(info['chi2_plain'])}",
        f"{info['effective_samples']:,.0f} effective samples",
        f"{info['n_calls']:,} likelihood calls in {seconds['sampling']:.0f} s of sampling, "
        f"{seconds['likelihood'] / max(seconds['ranks'], 1e-9):.0%} of it in the likelihood",
    ]
    if shares := [f"{share:.0%} of the {side} side's" for side, share in info["flux_observed"].items()]:
        lines.append(
            f"The data's bands hold {' and '.join(shares)} flux; the effective temperatures extrapolate to the rest"
        )
    if not posterior._settings["star"].get("spectrum") and not posterior.data["is_transit"].all():
        lines.append(BLACKBODY_STAR[0].upper() + BLACKBODY_STAR[1:])
    if shortcuts := info["shortcuts"]:
        lines.append(
            f"Shortcuts: {shortcuts['picks']:,} wavelengths and {shortcuts['layers']} layers, whose ln L was off by "
            f"{shortcuts['log_likelihood_error']:.2f}. Reweighting with the full model kept "
            f"{shortcuts['samples_kept']:.0%} of the effective samples"
        )
    if changes := [f"{error['chi2']:+.2f} with {name}" for name, error in info["numerical_error"].items()]:
        lines.append(f"Numerical error: chi2 at the best fit changes by {', '.join(changes)}")
    return lines


def _numbers(posterior: Posterior) -> dict[str, Any]:
    def quantiles(name: str) -> dict[str, float]:
        return dict(zip(LEVELS, posterior.quantile(name, list(LEVELS.values())).tolist()))

    derived, limits = [name for name, values in posterior.derived.items() if len(values)], {}
    for name in [*posterior.names, *derived]:
        if kind := posterior.limit(name):
            value = None if kind == "none" else posterior.upper_limit(name, 0.95 if kind == "upper" else 0.05)
            limits[name] = {"limit": kind, "value": value}
    return {
        "parameters": {name: quantiles(name) for name in posterior.names},
        "derived": {name: quantiles(name) for name in derived},
        "limits": limits,
        "several_modes": [name for name in [*posterior.names, *derived] if posterior._differs_by_mode(name)],
    }


def summary(posterior: Posterior) -> dict[str, Any]:
    modes = []
    for weight, mode in zip(posterior.mode_weights, posterior._modes or [posterior]):
        modes.append({"weight": weight} | {key: mode.info[key] for key in ("chi2_best", "chi2_plain")} | _numbers(mode))
    return {key: posterior.info[key] for key in _FACTS} | _numbers(posterior) | {"modes": modes}

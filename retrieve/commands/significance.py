"""`significance`: runs a config again without each of its gases and clouds, and compares the evidences."""

import math
import re
from argparse import Namespace
from typing import Any

import tomli_w

from forward.basics.errors import suggest

from ..config.load import load_config
from ..config.reduced import without_each_cloud, without_each_gas
from ..errors import InputError, noting
from ..posterior.posterior import Posterior
from ..report.html import write_report
from ..report.summary import significance_notes, significance_table
from ..report.terminal import print_list, print_table
from ..running.runner import folder_of, run_edited
from ..storage.folder import SIGNIFICANCE, RunFolder, write_json

# By the least ln B, after the scale of Trotta (2008), Contemporary Physics 49, 71.
_VERDICTS = {5: "strong", 2.5: "moderate", 1: "weak", -1: "none", -math.inf: "against"}
_CLEAR_GAIN = 9  # in chi²: three sigma for one parameter


def _doubt(factor: float, error: float, chi2_gain: float, log_likelihood_gain: float) -> tuple[str, str] | None:
    """A verdict and its reason, if the gain in chi² does not explain this ln B.

    A better fit explains a ln B of up to half the gain in chi². The new parameter's prior takes some of that back.
    """
    explained = max(chi2_gain, 0) / 2
    if factor >= 1 and factor > explained + max(1, 2 * error):
        gain = f"chi2 gains {chi2_gain:.1f}, which explains a ln B of at most {explained:.1f}"
        if log_likelihood_gain >= factor:
            return "rests on the fitted errors", (
                f"{gain}. The rest comes from smaller fitted errors, such as model_error, so their form and their "
                "prior drive this Bayes factor. It has no sigma"
            )
        return "driven by the prior", (
            f"{gain}. The prior drives this Bayes factor: with it, more of the other parameters' prior fits. Do not "
            "call it a detection"
        )
    if factor < 1 and chi2_gain > _CLEAR_GAIN:
        return "driven by the prior", (
            f"chi2 gains {chi2_gain:.1f}, but the prior drives this Bayes factor: its width takes that gain back, and "
            "a narrower one would give another answer"
        )
    return None


def compared(full: Posterior, reduced: Posterior) -> dict[str, Any]:
    """One entry of significance.json."""
    # Both runs are of the same files, but one may be of a release that left their unit in its evidence.
    with_it, without_it = (run.info["log_evidence"] - (run.info["log_unit"] or 0) for run in (full, reduced))
    factor = with_it - without_it
    error = math.hypot(full.log_evidence_error or 0, reduced.log_evidence_error or 0)
    chi2_gain = reduced.info["chi2_best"] - full.info["chi2_best"]
    log_likelihood_gain = float(full.log_likelihood.max() - reduced.log_likelihood.max())
    plain_gain = None
    if full.info["chi2_plain"] is not None and reduced.info["chi2_plain"] is not None:
        plain_gain = reduced.info["chi2_plain"] - full.info["chi2_plain"]

    verdict = next(word for least, word in _VERDICTS.items() if factor >= least)
    prior_driven = None
    if doubt := _doubt(factor, error, chi2_gain, log_likelihood_gain):
        verdict, prior_driven = doubt
    if not (full.info["converged"] and reduced.info["converged"]):
        verdict = "NOT converged"
    warnings = [f"With it: {warning}" for warning in full.info["warnings"]]
    warnings += [
        f"Without it: {warning}" for warning in reduced.info["warnings"] if warning not in full.info["warnings"]
    ]
    return {
        "log_bayes_factor": factor,
        "error": error,
        "chi2_gain": chi2_gain,
        "chi2_plain_gain": plain_gain,
        "sigma": math.sqrt(2 * max(factor, 0)),
        "verdict": verdict,
        "prior_driven": prior_driven,
        "warnings": warnings,
    }


def main(arguments: Namespace) -> None:
    with noting([]):  # the run will give them
        config = load_config(arguments.config)
        config.raise_faults()
        reduced = dict([*without_each_gas(config), *without_each_cloud(config)])
    if config.sampler.name == "emcee" or not reduced:
        raise InputError(f"{config.path}: significances need a nested sampler, and a fitted gas or a cloud")
    if unknown := [name for name in arguments.names if name not in reduced]:
        raise InputError(f"there is no '{unknown[0]}' to leave out; {suggest(unknown[0], reduced)}")

    folder = folder_of(config.path, arguments.output)
    full = run_edited(config.path, folder, None, False, arguments.threads, False)
    found = {}
    for name in arguments.names or reduced:
        own_folder = RunFolder(folder / f"without_{re.sub(r'[^A-Za-z0-9_+-]', '_', name)}")
        other = run_edited(config.path, own_folder, tomli_w.dumps(reduced[name]), False, arguments.threads, True)
        if other and full:  # only the first rank has them
            if full.log_evidence is None:
                raise InputError(f"{config.path}: the sampler gives no evidence")
            found[name] = compared(full, other)
            print(f"Without {name}: ln Z = {other.log_evidence:.2f}, in {own_folder.path}")
    if full:
        write_json(folder / SIGNIFICANCE, found)
        write_report(full, folder.path)
        headings, *rows = significance_table(found)
        print_table(headings, rows)
        for name, notes in significance_notes(found).items():
            print_list(f"Beside the Bayes factor of {name}", notes)
        print("Sigma is sqrt(2 ln B). Quote the Bayes factor and the gain in chi2 with it: it depends on the priors.")

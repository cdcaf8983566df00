"""Model comparison between runs on the same data."""

import math
from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..posterior.formatting import chi2_text
from ..posterior.posterior import Posterior
from ..report.terminal import print_list, print_table

# A light curve is stored as its flux over the median, less 1. So its rounding is that of 1, whatever its own size.
_ROUNDING = 1e-8


def _sorted_data(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The data in an order that does not depend on how they were split into observations, and that order."""
    table = np.array(
        [posterior.data[key] for key in ("value", "error_low", "error_high", "wavelength", "moment", "is_transit")]
    )
    # Times need all of their digits to be told apart. The rest are rounded, so that noise does not decide the order.
    order = np.lexsort([*table[:4].astype(np.float32), table[4].round(8), table[5]])
    return table[:, order], order


def _require_same_data(runs: dict[str, Posterior]) -> None:
    (first, reference), *others = ((name, _sorted_data(run)[0]) for name, run in runs.items())
    for name, data in others:
        if data.shape != reference.shape or not np.allclose(data, reference, rtol=1e-9, atol=_ROUNDING):
            sizes = data.shape[1], reference.shape[1]
            how = "other values" if sizes[0] == sizes[1] else "{} points against {}".format(*sizes)
            raise InputError(
                f"{name} was fitted to different data than {first} ({how}), so their evidences cannot be compared"
            )


def _evidences(runs: dict[str, Posterior]) -> dict[str, float]:
    """ln Z of the runs that have one, all for the same unit of flux.

    Before format 3, the evidence of a light curve was for its file's own unit, which was not stored.
    """
    found = {name: run.log_evidence for name, run in runs.items() if run.log_evidence is not None}
    older = [name for name in found if runs[name].info["log_unit"] is None]
    if not older:
        return found
    files = {name: sorted(v for k, v in runs[name].info["hashes"].items() if k.startswith("data of")) for name in found}
    if other := next((name for name in found if files[name] != files[older[0]]), None):
        raise InputError(
            f"{older[0]} is of an earlier release, whose ln Z depends on a light curve's unit, and its files are not "
            f"the very same as those of {other}. Run it again, into another folder, and compare that"
        )
    return {name: value - (runs[name].info["log_unit"] or 0) for name, value in found.items()}


def _score_cells(runs: dict[str, Posterior], by: str) -> list[str]:
    """Each run's score less the best one's. The error is that of the paired differences."""
    scores = [run.loo(by) for run in runs.values()]
    terms = [
        s["pointwise"][_sorted_data(run)[1]] if by == "point" else s["pointwise"]
        for s, run in zip(scores, runs.values())
    ]
    best = max(terms, key=np.sum)
    cells = []
    for score, own in zip(scores, terms):
        flag = f" ({score['unreliable']} of {len(own)} unreliable)" if score["unreliable"] else ""
        cells.append(f"{(own - best).sum():.1f} +- {math.sqrt(len(own) * np.var(own - best)):.1f}{flag}")
    return cells


def main(arguments: Namespace) -> None:
    runs = {str(folder): Posterior.load(folder) for folder in arguments.folders}
    _require_same_data(runs)
    evidences = [(value, runs[name].log_evidence_error or 0.0, name) for name, value in _evidences(runs).items()]
    rows = {}
    for name, run in runs.items():
        misfits = [chi2_text(run.info["chi2_best"]), chi2_text(run.info["chi2_plain"])]
        rows[name] = [name, str(len(run.names)), *misfits, "none", ""]
    for value, error, name in evidences:
        best, best_error, winner = max(evidences)
        factor = "0 (best)" if name == winner else f"{value - best:.2f} +- {math.hypot(error, best_error):.2f}"
        rows[name][4:] = [f"{value:.2f} +- {error:.2f}", factor]
    headings = ["run", "free", "chi2", "chi2_plain", "ln Z", "ln Bayes factor"]
    notes = [f"{name} has not converged" for name, run in runs.items() if not run.info["converged"]]
    notes.append("The errors of ln Z are the samplers' own. With several modes, other seeds can differ by more.")
    try:
        for by in ("point", "phase"):
            for row, cell in zip(rows.values(), _score_cells(runs, by)):
                row.append(cell)
            headings.append(f"leave one {by} out")
        notes.append(
            "Leave-out scores are elpd less the best run's. Do not trust one with unreliable terms (Pareto k over 0.7)."
        )
    except InputError as missing:
        notes.append(str(missing))
    print_table(headings, rows.values())
    print_list("Notes", notes)

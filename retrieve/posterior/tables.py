"""The table of a posterior's values and limits, as rows of text and in LaTeX."""

from collections.abc import Sequence

from .assessment import Assessment
from .formatting import latex_text


def _prior_text(assessment: Assessment, name: str) -> str:
    """What stands in the column "Prior"."""
    if name in assessment.parameters:
        return assessment.info["parameters"][name]["prior"]
    if assessment.is_fixed(name):
        return "fixed by the config"
    if name in assessment.info["extrapolated"]:
        return "derived, extrapolated"
    return "derived"


def estimate_table(assessment: Assessment, names: Sequence[str], latex: bool = False) -> list[list[str]]:
    """The headings, and then a row for each name: its label, its unit, its prior, the whole posterior and any modes."""
    escape = latex_text if latex else str
    log_prefix = r"$\log_{10}$ " if latex else "log10 "

    headings = ["Parameter", "Unit", "Prior", "Posterior"]
    if assessment.modes:
        for index, weight in enumerate(assessment.mode_weights):
            headings.append(escape(f"Mode {index} ({100 * weight:.0f} %)"))
    rows = [headings]
    for name in names:
        estimates = [column.estimate(name).text(latex) for column in (assessment, *assessment.modes)]
        display = assessment.display(name)
        label = escape(name)
        if display.logarithmic:
            label = log_prefix + label
        rows.append([label, escape(display.unit), escape(_prior_text(assessment, name)), *estimates])
    return rows


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_tabular(assessment: Assessment, names: Sequence[str]) -> str:
    """That table as a `tabular` environment, with each unit beside its name."""
    headings, *rows = estimate_table(assessment, names, latex=True)
    headings.remove("Unit")
    alignments = "l" * len(headings)
    lines = [rf"\begin{{tabular}}{{{alignments}}}", r"\hline", _latex_row(headings), r"\hline"]
    for label, unit, *cells in rows:
        # Without the braces, the \\ before it would take a label such as [M/H] for its optional argument.
        first_cell = "{" + label + "}"
        if unit:
            first_cell += f" ({unit})"
        lines.append(_latex_row([first_cell, *cells]))
    lines += [r"\hline", r"\end{tabular}"]
    return "\n".join(lines)

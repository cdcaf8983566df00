"""Numbers with their errors, and users' names as plain text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {char: "\\" + char for char in "_$%&#{}"}
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


HIDDEN_MISFIT = "A poor fit against the stated errors"
BLACKBODY_STAR = (
    "the star is taken to be a blackbody. A real one differs by up to tens of per cent in a band, and every flux "
    'ratio with it; give star.spectrum, such as "phoenix"'
)


def chi2_text(chi2: float | None) -> str:
    """Runs of earlier releases may lack chi2_plain."""
    return "not stored" if chi2 is None else f"{chi2:.1f}"


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def plot_text(text: str) -> str:
    """For matplotlib, which reads what lies between dollars as mathematics, and hides labels that start with _."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def interval(low: float, middle: float, high: float) -> tuple[str, str, str]:
    """The middle, and the distances up and down, to two figures of the smaller distance."""
    smaller = min(high - middle, middle - low)
    if not smaller > 0:
        return f"{middle:.4g}", f"{high - middle:.2g}", f"{middle - low:.2g}"
    decimals = max(1 - math.floor(math.log10(smaller)), 0)
    return f"{middle:.{decimals}f}", f"{high - middle:.{decimals}f}", f"{middle - low:.{decimals}f}"


def latex_interval(low: float, middle: float, high: float) -> str:
    return "${}^{{+{}}}_{{-{}}}$".format(*interval(low, middle, high))


class Estimate(NamedTuple):
    """What can be said of one quantity. `limit` is as `Posterior.limit` gives it, or "modes", or "fixed"."""

    quantiles: Sequence[float]  # at 5, 16, 50, 84 and 95 %
    limit: str | None

    def text(self, latex: bool = False) -> str:
        lowest, low, middle, high, highest = self.quantiles
        if self.limit in ("none", "modes"):
            return "not measured" if self.limit == "none" else "several modes"
        if self.limit == "fixed":
            return f"{middle:.4g}"
        if not self.limit:
            return latex_interval(low, middle, high) if latex else "{} +{} -{}".format(*interval(low, middle, high))
        sign, bound = ("<", highest) if self.limit == "upper" else (">", lowest)
        shown = f"{sign} {interval(bound - (high - low), bound, bound + (high - low))[0]}"
        return f"${shown}$ (95\\,\\%)" if latex else f"{shown} (95 %)"

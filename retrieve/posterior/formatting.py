"""Numbers with their errors as text, and users' names made safe for LaTeX and matplotlib."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# The report's verdict knows this warning by its first words.
HIDDEN_MISFIT = "A poor fit against the stated errors"
# This is said when a config is loaded, and again with its results.
BLACKBODY_STAR = (
    "the star is taken to be a blackbody. A real one differs by up to tens of per cent in a band, and every flux "
    'ratio with it; give star.spectrum, such as "phoenix"'
)
ESTIMATE_LEVELS = [0.05, 0.16, 0.5, 0.84, 0.95]  # the quantiles that an `Estimate` holds

_LATEX_ESCAPES = {
    "_": r"\_",
    "$": r"\$",
    "%": r"\%",
    "&": r"\&",
    "#": r"\#",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def chi2_text(chi2: float | None) -> str:
    """A chi² to one decimal. Runs of earlier releases may lack chi2_plain."""
    return "not stored" if chi2 is None else f"{chi2:.1f}"


def latex_text(text: str) -> str:
    """Escape text so that LaTeX prints it as it is."""
    return text.translate(str.maketrans(_LATEX_ESCAPES))


def plot_text(text: str) -> str:
    """Escape text for matplotlib, which reads what lies between dollars as mathematics."""
    if text.startswith("_"):  # a legend would hide this label, so a space of no width goes first
        text = "\u200b" + text
    return text.replace("$", r"\$")


def interval(low: float, middle: float, high: float) -> tuple[str, str, str]:
    """The middle, and the distances up and down, all rounded to two figures of the smaller distance."""
    up = high - middle
    down = middle - low
    smaller = min(up, down)
    if not smaller > 0:
        return f"{middle:.4g}", f"{up:.2g}", f"{down:.2g}"
    decimals = max(1 - math.floor(math.log10(smaller)), 0)
    return f"{middle:.{decimals}f}", f"{up:.{decimals}f}", f"{down:.{decimals}f}"


class Estimate(NamedTuple):
    """What can be said of one quantity."""

    quantiles: Sequence[float]  # at ESTIMATE_LEVELS
    limit: str | None  # as `Posterior.limit` gives it; or "modes" if those differ, or "fixed" if the config sets it

    def text(self, latex: bool = False) -> str:
        """The entry of a table: a median with its 68 % interval, a 95 % limit, or why there is neither."""
        lower_limit, low, median, high, upper_limit = self.quantiles
        if self.limit == "none":
            return "not measured"
        if self.limit == "modes":
            return "several modes"
        if self.limit == "fixed":
            return f"{median:.4g}"
        if self.limit == "upper":
            return _limit_text("<", upper_limit, high - low, latex)
        if self.limit == "lower":
            return _limit_text(">", lower_limit, high - low, latex)
        middle, up, down = interval(low, median, high)
        if latex:
            return f"${middle}^{{+{up}}}_{{-{down}}}$"
        return f"{middle} +{up} -{down}"


def _limit_text(sign: str, bound: float, width: float, latex: bool) -> str:
    """A 95 % limit, rounded to two figures of the `width` of the 68 % interval."""
    rounded, _, _ = interval(bound - width, bound, bound + width)
    if latex:
        return rf"${sign} {rounded}$ (95\,\%)"
    return f"{sign} {rounded} (95 %)"

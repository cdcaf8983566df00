"""Numbers with their errors, and users' names as plain text."""

import math

_LATEX = {char: "\\" + char for char in "_$%&#{}"}
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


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

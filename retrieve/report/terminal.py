"""Tables and lists for the terminal and for batch logs."""

import sys
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from ..posterior.display import Display
from ..posterior.formatting import interval
from ..posterior.posterior import Posterior
from .summary import facts, observation_table, parameter_table

_TABLE_WIDTH_IN_LOGS = 200  # characters
_LIST_WIDTH = 118


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells as plain text. One that is too long for the terminal is folded, and never cut short."""
    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else _TABLE_WIDTH_IN_LOGS
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_list(title: str, entries: Sequence[str]) -> None:
    """Print a title and its entries as bullet points; or nothing, if there are no entries."""
    if not entries:
        return
    print(f"{title}:")
    for entry in entries:
        print(
            textwrap.fill(entry, _LIST_WIDTH, initial_indent="  - ", subsequent_indent="    ", break_long_words=False)
        )


def interval_row(name: str, quantiles: np.ndarray, display: Display) -> list[str]:
    """A table's row from the 16, 50 and 84 % quantiles: the name, the unit, the median and the 68 % interval."""
    median, up, down = interval(*display(quantiles))
    label = f"log10 {name}" if display.logarithmic else name
    return [label, display.unit, median, f"+{up} -{down}"]


def print_results(posterior: Posterior) -> None:
    """Print all that is said at the end of a run."""
    info = posterior.info
    for headings, *rows in (parameter_table(posterior), observation_table(posterior)):
        print_table(headings, rows)
    print("\n".join(facts(posterior)))
    print_list("Draws given zero likelihood", [f"{cause}: {count:,}" for cause, count in info["rejections"].items()])
    print_list("Warnings", info["warnings"])
    print_list("Please cite", info["citations"])

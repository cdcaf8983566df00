"""Tables for the terminal and for batch logs."""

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


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_list(title: str, entries: Sequence[str]) -> None:
    if entries:
        print(f"{title}:")
        for entry in entries:
            print(textwrap.fill(entry, 118, initial_indent="  - ", subsequent_indent="    ", break_long_words=False))


def interval_row(name: str, quantiles: np.ndarray, display: Display) -> list[str]:
    """The name, the unit, the median and the 68 % interval."""
    middle, up, down = interval(*display(quantiles))
    return [f"log10 {name}" if display.logarithmic else name, display.unit, middle, f"+{up} -{down}"]


def print_results(posterior: Posterior) -> None:
    info = posterior.info
    for headings, *rows in (parameter_table(posterior), observation_table(posterior)):
        print_table(headings, rows)
    print("\n".join(facts(posterior)))
    print_list("Draws given zero likelihood", [f"{cause}: {count:,}" for cause, count in info["rejections"].items()])
    print_list("Warnings", info["warnings"])
    print_list("Please cite", info["citations"])

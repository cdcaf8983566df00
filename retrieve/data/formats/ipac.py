"""IPAC tables (.tbl), as the NASA Exoplanet Archive serves them."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..columns import HeadingReader
from ..table import Table
from ..units import plain_unit

# Any keyword lines, which start with a backslash; then the names between bars; then the types between bars.
_START = re.compile(r"(\s*\\.*\n)*\s*\|.*\|\s*\n\| *(double|float|real|int|long|char|[dric]) *\|")


def is_ipac(head: str) -> bool:
    """Whether a file that starts with this text is an IPAC table."""
    return _START.match(head) is not None


def _line_numbers_of_rows(lines: list[str]) -> list[int]:
    return [number for number, line in enumerate(lines, 1) if line.strip() and not line.startswith(("\\", "|"))]


def _is_cut_short(lines: list[str], line_numbers: list[int]) -> bool:
    """The columns have fixed widths, so the last row must be as long as the first."""
    first_row = lines[line_numbers[0] - 1]
    last_row = lines[line_numbers[-1] - 1]
    return len(last_row) < len(first_row.rstrip())


def parse_ipac(path: Path, text: str, read: HeadingReader) -> Table:
    """The table in an IPAC file's text. Its cells are kept as text, in which a null is "--"."""
    from astropy.io import ascii  # slow to import

    lines = text.split("\n")
    line_numbers = _line_numbers_of_rows(lines)
    try:
        parsed = ascii.read(lines, format="ipac", guess=False)
    except Exception as error:
        raise InputError(f"{path}: starts as an IPAC table, but cannot be read as one: {error}") from None
    if len(parsed) == 0 or _is_cut_short(lines, line_numbers):
        raise InputError(f"{path}: has no rows, or is cut short")
    headings = []
    columns = []
    for name in parsed.colnames:
        column = parsed[name]
        headings.append(read(name).with_unit(plain_unit(str(column.unit or ""))))
        columns.append([str(cell) for cell in column])
    return Table(
        path=path,
        headings=headings,
        header_line=line_numbers[0] - 1,
        columns=columns,
        lines=np.array(line_numbers),
        comments=[],
    )

"""Finds a text table's header, and any row of units, among the lines before its first row of numbers."""

import re
from functools import cache
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ..columns import Heading, HeadingReader, read_heading, units_of
from ..units import plain_unit
from .cells import WHITESPACE, Line, is_comment, split_cells

_LINES_SEARCHED = 200  # the last before the rows
_MOST_HEADINGS = 100
_MOST_WORDS_TO_GROUP = 14  # as every way to group them is tried

# A word, with a unit that follows it after a space, as in "Wavelength (nm)" or "Depth %".
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+(?:[(\[][^)\]/]*[)\]]|%)(?=\s|$))?")


class Header(NamedTuple):
    headings: list[Heading]
    line: int  # its number in the file


def _group_words(words: list[str], column_count: int) -> list[str] | None:
    """The words joined into one known name for each column, if there is exactly one way to do that."""
    if not column_count < len(words) <= _MOST_WORDS_TO_GROUP:
        return None

    @cache
    def is_known(name: str) -> bool:
        return read_heading(name).role is not None

    groupings = []
    for cuts in combinations(range(1, len(words)), max(column_count - 1, 0)):
        names = [" ".join(words[start:stop]) for start, stop in pairwise([0, *cuts, len(words)])]
        if all(map(is_known, names)):
            groupings.append(names)
    return groupings[0] if len(groupings) == 1 else None


def _ways_to_split(line: str, delimiter: str, column_count: int) -> list[list[str]]:
    """The ways to split a line as a header. Its names may hold spaces, and its delimiter may differ from the rows'."""
    text = re.sub(r'^\s*"?[#%!]+ *', "", line)  # A header may be commented out.
    text = re.sub(r"^columns?\s*:", "", text, flags=re.IGNORECASE)
    at_wide_gaps = re.split(r"\s*\t\s*| {2,}", text.strip())
    words = _WORD_WITH_UNIT.findall(text)
    ways = [split_cells(text, delimiter), at_wide_gaps, words]
    if delimiter in (WHITESPACE, "\t"):
        grouped = _group_words(words, column_count)
        if grouped:
            ways.append(grouped)
    ways.append(split_cells(text, ","))
    ways.append(split_cells(text, ";"))
    for cells in ways:
        while len(cells) > column_count and not cells[-1]:  # A delimiter may end the line.
            cells.pop()
    return ways


def _best_header(
    path: Path, preamble: list[Line], delimiter: str, column_count: int, read: HeadingReader
) -> Header | None:
    """Of the lines that have a name for each column, the last of those with the most known names."""
    best = None
    best_score = (0, 0)
    line_of_misfit = None  # of a line that is clearly a header, but of another number of columns
    for number, line in preamble[-_LINES_SEARCHED:]:
        for cells in _ways_to_split(line, delimiter, column_count):
            headings = [read(cell) for cell in cells[:_MOST_HEADINGS]]
            known = len([heading for heading in headings if heading.role])
            # A single known word is no header, as in "# Spectrum at phase 0.25".
            if len(cells) == column_count and known >= 2:
                if (known, number) > best_score:
                    best = Header(headings, number)
                    best_score = (known, number)
            elif known >= 3 and known > len(cells) / 2:
                line_of_misfit = number
    if best is None and line_of_misfit is not None:
        raise InputError(
            f"{path}, line {line_of_misfit}: the header does not have the {column_count} columns that the rows have"
        )
    return best


def _with_row_of_units(header: Header, line: str, delimiter: str) -> Header | None:
    """The header with this line's units, or None if the line is no row of units."""
    units = [plain_unit(cell) for cell in split_cells(line.lstrip("# "), delimiter)]
    if len(units) != len(header.headings):
        return None
    if not any(unit in units_of(heading.role) for heading, unit in zip(header.headings, units)):
        return None
    return header._replace(headings=[heading.with_unit(unit) for heading, unit in zip(header.headings, units)])


def _is_damaged_row(line: str, is_after_header: bool) -> bool:
    """Whether a line before the first row of numbers was meant as one. With no header, words may be a title."""
    if is_comment(line) or not re.search(r"\w", line):
        return False
    return is_after_header or re.match(r"\W*\d", line) is not None


def find_header(
    path: Path, preamble: list[Line], delimiter: str, column_count: int, read: HeadingReader
) -> Header | None:
    """The header of a table with so many columns, or None. `preamble` holds the lines before its first row."""
    header = _best_header(path, preamble, delimiter, column_count, read)
    for number, line in preamble:
        if header is not None:
            if number <= header.line:
                continue
            with_units = _with_row_of_units(header, line, delimiter)
            if with_units is not None:
                header = with_units
                continue
        if _is_damaged_row(line, is_after_header=header is not None):
            raise InputError(
                f"{path}, line {number}: expected a row of {column_count} numbers; mend it, or start it with #"
            )
    return header

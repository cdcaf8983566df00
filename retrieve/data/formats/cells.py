"""Splits the lines of a text table into cells, and tells rows of numbers from comments and headers."""

import csv

from ..table import MISSING_CELLS, NUMBER

Line = tuple[int, str]  # its number in the file, from 1, and its text

WHITESPACE = " "  # as a delimiter, it stands for any run of spaces and tabs
_DELIMITERS = (";", "\t", ",", "|", WHITESPACE)  # in order of preference


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment's mark. A spreadsheet's "#N/A" is a missing value, and no comment."""
    return line.lstrip(' \t"').startswith(("#", "%", "!", "//")) and not line.upper().startswith("#N/A")


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, without their quotes and the spaces around them."""
    if '"' in line:
        if delimiter == WHITESPACE:
            line = line.replace("\t", " ").strip()
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if delimiter == WHITESPACE:
        return line.split()
    return [cell.strip() for cell in line.split(delimiter)]


def _count_numbers(cells: list[str]) -> int:
    return len([cell for cell in cells if NUMBER.fullmatch(cell)])


def is_data_row(cells: list[str]) -> bool:
    """Whether at least two cells are filled, one is a number, and most are numbers or marks of missing ones."""
    numbers = _count_numbers(cells)
    filled = [cell for cell in cells if cell]
    missing = [cell for cell in filled if cell.lower() in MISSING_CELLS]
    return numbers >= 1 and len(filled) >= 2 and numbers + len(missing) > len(filled) / 2


def choose_delimiter(lines: list[str]) -> str:
    """The delimiter that finds the most numbers. Ties go to the most even rows, and then to the fewest empty cells."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        split = [split_cells(line, delimiter) for line in lines]
        rows = [cells for cells in split if is_data_row(cells)]
        numbers = sum(_count_numbers(row) for row in rows)
        distinct_lengths = len({len(row) for row in rows})
        empty_cells = sum(row[:-1].count("") for row in rows)
        return numbers, -distinct_lengths, -empty_cells

    return max(_DELIMITERS, key=merit)

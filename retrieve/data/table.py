"""Finds the heading and the rows of a text table, however it was saved."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from forward.errors import warn
from forward.textfiles import read_text

from ..errors import InputError
from .columns import UNITS, Heading, plain_unit, read_heading

MAX_ROWS = 2_000_000
_MAX_LINE = 10_000
_DELIMITERS = (";", "\t", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?%?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""})


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[Heading] | None  # None if there is no header
    header_line: int
    rows: list[list[str]]
    lines: np.ndarray  # the line number of each row
    comments: list[str]

    def numbers(self, column: int) -> np.ndarray:
        """A column's values, with NaN where one is missing."""
        cells = [row[column] for row in self.rows]
        for line, cell in zip(self.lines, cells):
            if not _NUMBER.fullmatch(cell) and cell.lower() not in _MISSING:
                raise InputError(
                    f"{self.path}, line {line}: {cell[:30]!r} is not a finite number; mend or remove the row"
                )
        usable = str.maketrans({",": ".", "d": "e", "D": "e", "%": ""})
        values = np.array(["nan" if cell.lower() in _MISSING else cell.translate(usable) for cell in cells], float)
        if np.isinf(values).any():
            raise InputError(f"{self.path}, line {self.lines[np.isinf(values).argmax()]}: the number is too large")
        return values


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        source = line if delimiter != " " else line.replace("\t", " ").strip()
        return [cell.strip() for cell in next(csv.reader([source], delimiter=delimiter, skipinitialspace=True))]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_row(cells: list[str]) -> bool:
    numbers = _count_numbers(cells)
    filled = [cell.lower() for cell in cells if cell]
    return numbers >= 1 and 2 * (numbers + sum(cell in _MISSING for cell in filled)) > len(filled) > 1


def _choose_delimiter(lines: list[str]) -> str:
    """The one that finds the most numbers; then, the most even rows; then, the fewest empty cells."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [cells for line in lines if _is_row(cells := _split(line, delimiter))]
        return sum(map(_count_numbers, rows)), -len(set(map(len, rows))), -sum(row[:-1].count("") for row in rows)

    return max(_DELIMITERS, key=merit)


def _group_words(words: list[str], width: int) -> list[str]:
    """The words as `width` known names, if there is just one way to join them so."""
    if not width < len(words) <= 14:
        return []
    groupings = (
        [" ".join(words[a:b]) for a, b in pairwise([0, *cuts, len(words)])]
        for cuts in combinations(range(1, len(words)), max(width - 1, 0))
    )
    role_of = cache(lambda name: read_heading(name).role)
    known = [names for names in groupings if all(map(role_of, names))]
    return known[0] if len(known) == 1 else []


def _header_cells(line: str, delimiter: str, width: int) -> list[list[str]]:
    """Ways to split a header, whose names may hold spaces and whose delimiter may differ from the rows'."""
    text = re.sub(r'^\s*"?[#%!]+ *', "", line)
    text = re.sub(r"^columns?\s*:", "", text, flags=re.IGNORECASE)
    with_units = re.findall(r"\S+(?:\s+(?:[(\[][^)\]/]*[)\]]|%)(?=\s|$))?", text)
    return [
        _split(text, delimiter),
        re.split(r"\s*\t\s*| {2,}", text.strip()),
        with_units,
        _group_words(with_units, width) if delimiter in " \t" else [],
        *(_split(text, d) for d in ",;"),
    ]


def _find_header(
    path: Path, preamble: list[tuple[int, str]], delimiter: str, width: int
) -> tuple[list[Heading] | None, int]:
    """The line before the rows whose names fit them best, with the units of a row of units under it."""
    best: tuple[int, int, list[Heading]] = (0, 0, [])
    misfit = 0
    for number, line in preamble[-200:]:
        for cells in _header_cells(line, delimiter, width):
            while len(cells) > width and not cells[-1]:
                cells.pop()
            headings = [read_heading(cell) for cell in cells[:100]]
            known = sum(heading.role is not None for heading in headings)
            # A single known word is no header, as in "# Spectrum at phase 0.25".
            if len(cells) == width and known >= 2 and (known, number) > best[:2]:
                best = (known, number, headings)
            elif known >= 3 and known > len(cells) / 2:
                misfit = number
    known, found, headings = best
    if misfit and known < 2:
        raise InputError(f"{path}, line {misfit}: the header does not have the {width} columns that the rows have")
    for number, line in preamble:
        cells = _split(line.lstrip("# "), delimiter)
        units = [plain_unit(cell) for cell in cells]
        if (
            number > found
            and len(units) == len(headings)
            and any(u in UNITS.get(h.role or "", {}) for u, h in zip(units, headings))
        ):
            headings = [heading._replace(unit=unit or heading.unit) for heading, unit in zip(headings, units)]
        elif (
            number > found and not _is_comment(line) and re.search(r"\w", line) and (found or re.match(r"\W*\d", line))
        ):
            raise InputError(f"{path}, line {number}: expected a row of {width} numbers; mend it, or start it with #")
    return headings or None, found


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "!", "//")) and not line.upper().startswith("#N/A")


def _ecsv_units(comments: list[str], headings: list[Heading]) -> list[Heading]:
    entries = re.split(r"-\s*\{?\s*name:", "\n".join(line.lstrip("# ") for line in comments))[1:]
    units = {}
    for entry in entries:
        if unit := re.search(r"\bunit:\s*([^,}\n]+)", entry):
            units[re.split(r"[,}\n]", entry)[0].strip(" '\"")] = plain_unit(unit[1].strip(" '\""))
    return [heading._replace(unit=units.get(heading.text) or heading.unit) for heading in headings]


def read_table(path: Path) -> Table:
    text = read_text(path).translate(_TYPOGRAPHY)
    if text.count("\n") > MAX_ROWS + 10_000:
        raise InputError(f"{path}: has more rows than the limit of {MAX_ROWS:,}; bin the data in time or wavelength")
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    comments = [line for _, line in numbered if _is_comment(line)]
    body = [(number, re.sub(r"\s#(?!N/A).*", "", line)) for number, line in numbered if not _is_comment(line)]
    if too_long := next((number for number, line in body if len(line) > _MAX_LINE), None):
        raise InputError(f"{path}, line {too_long}: is too long for a row of a table; give one row for each point")
    delimiter = _choose_delimiter([line for _, line in body[-200:]])
    split = [(number, _split(line, delimiter)) for number, line in body]
    first = next((index for index, (_, cells) in enumerate(split) if _is_row(cells)), None)
    if first is None:
        raise InputError(
            f"{path}: is empty, or has no rows of numbers; expected columns such as wavelength, flux_ratio, error"
        )
    lines, rows = np.array([number for number, _ in split[first:]]), [cells for _, cells in split[first:]]
    width = len(rows[0])
    while width and all(len(row) < width or not row[width - 1] for row in rows):  # a delimiter that ends every row
        width -= 1
    preamble = [(number, line[:_MAX_LINE]) for number, line in numbered if number < lines[0]]
    try:
        headings, header_line = _find_header(path, preamble, delimiter, len(rows[0]))
    except InputError:
        headings = None
    if headings is None:
        headings, header_line = _find_header(path, preamble, delimiter, width)
    width = len(headings) if headings else width
    for line, row in zip(lines, rows):
        if len(row) < width or any(row[width:]):
            mend = "is the file cut short?" if line == lines[-1] else "mend the row, or start it with #"
            raise InputError(f"{path}, line {line}: has {len(row)} columns where {width} are expected; {mend}")
        del row[width:]
    if headings and comments and "%ECSV" in comments[0]:
        headings = _ecsv_units(comments, headings)
    _check_number_style(path, rows, lines, text.endswith("\n"))
    return Table(path, headings, header_line, rows, lines, comments)


def _check_number_style(path: Path, rows: list[list[str]], lines: np.ndarray, ends_cleanly: bool) -> None:
    commas, points = (
        [cell for row in rows for cell in row if mark in cell and _NUMBER.fullmatch(cell)] for mark in ",."
    )
    if commas and (points or all(map(_MAYBE_THOUSANDS.fullmatch, commas))):
        for line, row in zip(lines, rows):
            if cell := next((cell for cell in row if _MAYBE_THOUSANDS.fullmatch(cell)), None):
                raise InputError(
                    f"{path}, line {line}: the mark in '{cell}' could be for decimals or for thousands; "
                    "use one decimal mark, and no thousands separators"
                )
    if not ends_cleanly and not rows[-1][-1] and all(row[-1] for row in rows[:-1]):
        raise InputError(f"{path}, line {lines[-1]}: the file ends before the row's last value; is it cut short?")
    if not ends_cleanly and len(rows) > 2 and len(rows[-1][-1]) < min(len(row[-1]) for row in rows[:-1]):
        warn(f"{path}, line {lines[-1]}: the file ends on an unusually short number; check that it is not cut short")

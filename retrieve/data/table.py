"""Finds the heading and the rows of a text table, however it was saved."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from forward.basics.errors import warn
from forward.files.text import read_text

from ..errors import InputError
from .columns import UNITS, Heading, Reader, plain_unit, read_heading

MAX_ROWS, MAX_UNTIDY_ROWS = 20_000_000, 2_000_000
_HEAD_BYTES = 1 << 17
_MAX_LINE = 10_000
_DELIMITERS = (";", "\t", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?%?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""})


def place_in(path: Path, line: int) -> str:
    """The elements of an array are counted as negative lines."""
    return f"{path}, line {line}" if line > 0 else f"{path}, element {-line}" if line else str(path)


@dataclass(frozen=True)
class Table:
    path: Path
    headings: list[Heading] | None  # None if there is no header
    header_line: int
    columns: Sequence[Sequence[str] | np.ndarray]  # of text, or of numbers
    lines: np.ndarray  # the line number of each row
    comments: list[str]

    def texts(self, column: int) -> Sequence[str]:
        return [] if isinstance(cells := self.columns[column], np.ndarray) else cells

    def numbers(self, column: int) -> np.ndarray:
        """A column's values, with NaN where one is missing."""
        values = cells if isinstance(cells := self.columns[column], np.ndarray) else self._parsed(cells)
        if np.isinf(values).any():
            raise InputError(f"{place_in(self.path, self.lines[np.isinf(values).argmax()])}: the number is too large")
        return values

    def _parsed(self, cells: Sequence[str]) -> np.ndarray:
        for line, cell in zip(self.lines, cells):
            if not _NUMBER.fullmatch(cell) and cell.lower() not in _MISSING:
                raise InputError(
                    f"{self.path}, line {line}: {cell[:30]!r} is not a finite number; mend or remove the row"
                )
        usable = str.maketrans({",": ".", "d": "e", "D": "e", "%": ""})
        return np.array(["nan" if cell.lower() in _MISSING else cell.translate(usable) for cell in cells], float)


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
    path: Path, preamble: list[tuple[int, str]], delimiter: str, width: int, read: Reader
) -> tuple[list[Heading] | None, int]:
    """The line before the rows whose names fit them best, with the units of a row of units under it."""
    best: tuple[int, int, list[Heading]] = (0, 0, [])
    misfit = 0
    for number, line in preamble[-200:]:
        for cells in _header_cells(line, delimiter, width):
            while len(cells) > width and not cells[-1]:
                cells.pop()
            headings = [read(cell) for cell in cells[:100]]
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
        if number <= found:
            continue
        if len(units) == len(headings) and any(u in UNITS.get(h.role or "", {}) for u, h in zip(units, headings)):
            headings = [heading._replace(unit=unit or heading.unit) for heading, unit in zip(headings, units)]
        elif not _is_comment(line) and re.search(r"\w", line) and (found or re.match(r"\W*\d", line)):
            raise InputError(f"{path}, line {number}: expected a row of {width} numbers; mend it, or start it with #")
    return headings or None, found


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "!", "//")) and not line.upper().startswith("#N/A")


def _with_ecsv_units(path: Path, comments: list[str], headings: list[Heading]) -> list[Heading]:
    from astropy.table.meta import get_header_from_yaml  # slow to import

    try:
        declared = get_header_from_yaml([line[2:] for line in comments[1:] if line.startswith("# ")])["datatype"]
        units = {entry["name"]: plain_unit(str(entry.get("unit", ""))) for entry in declared}
    except Exception:
        raise InputError(f"{path}: its ECSV header cannot be read; mend it, or remove it and state the units") from None
    return [heading._replace(unit=units.get(heading.text) or heading.unit) for heading in headings]


def _read_ipac(path: Path, text: str, read: Reader) -> Table:
    """As the NASA Exoplanet Archive serves it."""
    from astropy.io import ascii

    lines = [number for number, line in enumerate(text.split("\n"), 1) if line.strip() and line[0] not in "\\|"]
    try:
        table = ascii.read(text.split("\n"), format="ipac", guess=False)
    except Exception as error:
        raise InputError(f"{path}: starts as an IPAC table, but cannot be read as one: {error}") from None
    if not len(table) or len(text.split("\n")[lines[-1] - 1]) < len(text.split("\n")[lines[0] - 1].rstrip()):
        raise InputError(f"{path}: has no rows, or is cut short")
    headings = [read(name) for name in table.colnames]
    headings = [
        h._replace(unit=plain_unit(str(column.unit or "")) or h.unit) for h, column in zip(headings, table.itercols())
    ]
    columns = [[str(cell) for cell in column] for column in table.itercols()]
    return Table(path, headings, lines[0] - 1, columns, np.array(lines), [])


def _read_quickly(path: Path, read: Reader) -> Table | None:
    """A long table whose rows are nothing but plain numbers, one to a line."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).rpartition(b"\n")[0].decode(errors="replace").replace("\r\n", "\n")
        file.seek(0)
        count = sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 24), b""))
    if count > MAX_ROWS + 10_000:
        raise InputError(f"{path}: has more rows than the limit of {MAX_ROWS:,}; bin the data in time or wavelength")
    try:
        table, delimiter = _parse(path, head.translate(_TYPOGRAPHY) + "\n", read)
        first = int(table.lines[0])
        numbers = np.loadtxt(
            path, delimiter=delimiter.strip(" ") or None, skiprows=first - 1, encoding="latin-1", ndmin=2
        )
    except ValueError:
        return None
    is_whole = numbers.shape == (count - first + 1, len(table.columns))
    return replace(table, columns=list(numbers.T), lines=first + np.arange(len(numbers))) if is_whole else None


def read_table(path: Path, read: Reader) -> Table:
    if path.is_file() and path.stat().st_size > _HEAD_BYTES and (table := _read_quickly(path, read)):
        return table
    text = read_text(path).translate(_TYPOGRAPHY)
    if text.count("\n") > MAX_UNTIDY_ROWS + 10_000:
        raise InputError(
            f"{path}: has more than the limit of {MAX_UNTIDY_ROWS:,} rows for a table that is not just plain numbers; "
            "remove its text, blank lines and empty cells, or save it as .npz"
        )
    if re.match(r"(\s*\\.*\n)*\s*\|.*\|\s*\n\| *(double|float|real|int|long|char|[dric]) *\|", text[:_HEAD_BYTES]):
        return _read_ipac(path, text, read)
    return _parse(path, text, read)[0]


def _parse(path: Path, text: str, read: Reader) -> tuple[Table, str]:
    """And the delimiter."""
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
        headings, header_line = _find_header(path, preamble, delimiter, len(rows[0]), read)
    except InputError:
        headings = None
    if headings is None:
        headings, header_line = _find_header(path, preamble, delimiter, width, read)
    width = len(headings) if headings else width
    for line, row in zip(lines, rows):
        if len(row) < width or any(row[width:]):
            mend = "is the file cut short?" if line == lines[-1] else "mend the row, or start it with #"
            raise InputError(f"{path}, line {line}: has {len(row)} columns where {width} are expected; {mend}")
        del row[width:]
    if headings and comments and "%ECSV" in comments[0]:
        headings = _with_ecsv_units(path, comments, headings)
    _check_number_style(path, rows, lines, text.endswith("\n"))
    return Table(path, headings, header_line, list(zip(*rows)), lines, comments), delimiter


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

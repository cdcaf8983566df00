"""Reads text files, and plain tables of numbers in them. This is the one place where text is decoded."""

import codecs
import re
from pathlib import Path

import numpy as np

from ..basics.errors import ModelError, warn

MAX_TEXT_BYTES = 1 << 30

STARTS_WITH_NUMBER = re.compile(r"\s*[-+.]*\d")  # tells the first row of a table from the header above it
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")  # the D of 1.5D-3


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            fault = "is not a regular file" if path.exists() else "no such file"
            raise ModelError(f"{path}: {fault}; check the path")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise ModelError(f"{path}: larger than the limit of 1 GiB for a text file")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None


def _likely_encodings(raw: bytes) -> list[str]:
    """The encodings to try, in order, judged by a file's first bytes."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if 0 in raw[:2]:  # In UTF-16 without a byte-order mark, one byte of an ASCII character is zero.
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252", "latin-1"]


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western code page, with plain newlines."""
    raw = _read_bytes(path)
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ModelError(f"{path}: is not a text file, or is damaged; save it as CSV or plain text")


def read_numbers(path: Path) -> np.ndarray:
    """A file's table (row, column) of finite numbers between commas or spaces. A header and # comments are skipped."""
    return numbers_in(path, read_text(path).split("\n"))


def numbers_in(path: Path, lines: list[str]) -> np.ndarray:
    """As `read_numbers`, from the lines of that file."""
    rows: list[np.ndarray] = []
    for line_number, line in enumerate(lines, 1):
        uncommented = line.partition("#")[0]
        cells = _FORTRAN_EXPONENT.sub("e", uncommented).replace(",", " ").split()
        if not cells:
            continue
        is_header = not rows and not STARTS_WITH_NUMBER.match(cells[0])
        if is_header:
            continue
        try:
            row = np.array(cells, float)
        except ValueError:
            raise ModelError(f"{path}, line {line_number}: expected numbers between commas or spaces") from None
        rows.append(row)
        width = len(rows[0])
        if len(row) != width or not np.isfinite(row).all():
            raise ModelError(f"{path}, line {line_number}: expected {width} finite numbers; is the file cut short?")
    if not rows:
        raise ModelError(f"{path}: holds no numbers")
    return np.array(rows)


def as_curve(path: Path, wavelength: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Check and tidy a file's spectrum or response: its distinct wavelengths, sorted, and the mean value at each."""
    requirement = f"{path}: wavelengths must be positive, and values not negative or all zero"
    is_valid = (wavelength > 0) & (value >= 0) & np.isfinite(wavelength + value)
    if not is_valid.all():
        row = is_valid.argmin()
        raise ModelError(f"{requirement}, not {wavelength[row]:g} and {value[row]:g} as in row {row + 1}")
    if not value.any():
        raise ModelError(requirement)

    distinct, of_row = np.unique(wavelength, return_inverse=True)
    means = np.bincount(of_row, value) / np.bincount(of_row)
    differs = ~np.isclose(means[of_row], value, rtol=1e-9, atol=0)
    if differs.any():
        row = differs.argmax()
        warn(
            f"{path.name}: {differs.sum()} rows share a wavelength, the first {wavelength[row]:g} in row {row + 1}, "
            "but not their values, which are averaged"
        )
    if len(distinct) < 2:
        raise ModelError(f"{path}: needs at least two wavelengths")
    return distinct, means


def read_curve(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The wavelengths and values in a file of two columns, as `as_curve` leaves them."""
    numbers = read_numbers(path)
    if numbers.shape[1] != 2:
        raise ModelError(f"{path}: expected two columns, a wavelength and a value, but found {numbers.shape[1]}")
    return as_curve(path, numbers[:, 0], numbers[:, 1])

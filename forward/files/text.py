"""The one place where text files are decoded."""

import codecs
import re
from pathlib import Path

import numpy as np

from ..basics.errors import ModelError, warn

MAX_TEXT_BYTES = 1 << 30


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Western code page, with plain newlines."""
    try:
        if not path.is_file():
            raise ModelError(f"{path}: {'is not a regular file' if path.exists() else 'no such file'}; check the path")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise ModelError(f"{path}: larger than the limit of 1 GiB for a text file")
        raw = path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ModelError(f"{path}: is not a text file, or is damaged; save it as CSV or plain text")


def read_numbers(path: Path) -> np.ndarray:
    """A rectangle of finite numbers between commas or spaces, after any header and apart from # comments."""
    rows: list[np.ndarray] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", line.partition("#")[0]).replace(",", " ").split()
        if not cells or (not rows and not re.match(r"[-+.]*\d", cells[0])):
            continue
        try:
            rows.append(np.array(cells, float))
        except ValueError:
            raise ModelError(f"{path}, line {number}: expected numbers between commas or spaces") from None
        if len(rows[-1]) != len(rows[0]) or not np.isfinite(rows[-1]).all():
            raise ModelError(f"{path}, line {number}: expected {len(rows[0])} finite numbers; is the file cut short?")
    if not rows:
        raise ModelError(f"{path}: holds no numbers")
    return np.array(rows)


def as_curve(path: Path, wavelength: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted by wavelength, with one value for each, which is never negative."""
    if (bad := ~((wavelength > 0) & (value >= 0) & np.isfinite(wavelength + value))).any() or not value.any():
        where = f", not {wavelength[bad][0]:g} and {value[bad][0]:g} as in row {bad.argmax() + 1}" if bad.any() else ""
        raise ModelError(f"{path}: wavelengths must be positive, and values not negative or all zero{where}")
    distinct, inverse = np.unique(wavelength, return_inverse=True)
    means = np.bincount(inverse, value) / np.bincount(inverse)
    if (differs := ~np.isclose(means[inverse], value, rtol=1e-9, atol=0)).any():
        warn(
            f"{path.name}: {differs.sum()} rows share a wavelength, the first {wavelength[differs][0]:g} in row "
            f"{differs.argmax() + 1}, but not their values, which are averaged"
        )
    if len(distinct) < 2:
        raise ModelError(f"{path}: needs at least two wavelengths")
    return distinct, means


def read_curve(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if (numbers := read_numbers(path)).shape[1] != 2:
        raise ModelError(f"{path}: expected two columns, a wavelength and a value, but found {numbers.shape[1]}")
    return as_curve(path, numbers[:, 0], numbers[:, 1])
